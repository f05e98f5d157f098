"""Put a scene's people and noise in its room, and record them with an array."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from sshybrid.acoustics.array import Array, array_wiring
from sshybrid.acoustics.files import load_array
from sshybrid.base import limits
from sshybrid.base.aliases import FilePath, Real
from sshybrid.errors import InputError
from sshybrid.geometry.directions import wrap
from sshybrid.geometry.track import Track
from sshybrid.io.audio import audio_files
from sshybrid.simulation import sounds
from sshybrid.simulation.layout import draw_layout
from sshybrid.simulation.motion import Route, draw_head, draw_routes
from sshybrid.simulation.scene import Scene
from sshybrid.simulation.spec import SceneChoice, load_spec
from sshybrid.simulation.stage import Stage
from sshybrid.simulation.truth import Truth, bearings, track_times, tracked
from sshybrid.simulation.turns import draw_turns, speaking
from sshybrid.spectra.framing import check_rate

_LEVEL = 0.03  # the mixture's root mean square, which leaves room for peaks


def simulate(
    scene: SceneChoice,
    array: Array | FilePath,
    *,
    seed: int = 0,
    speech: sounds.Sounds | None = None,
    clatter: sounds.Sounds | None = None,
    talkers: int | Mapping[str, Any] | None = None,
    sample_rate: int | None = None,
    **changes: Any,
) -> Scene:
    """Simulate what an array hears in a scene.

    Parameters
    ----------
    scene
        A bundled name, a TOML file, or a dict with the same keys.
    array
        An `Array`, or what `load_array` takes.
    seed
        Sets the seats, the speech, the motion and the errors.
    speech
        A folder, or a list, of audio files; by default the bundled synthetic voices.
    clatter
        Noise recordings for the loudspeakers, in place of synthetic clatter.
    talkers
        How many talk, the target included; or changes to the scene's `talkers` table.
    sample_rate
        By default the scene's.
    changes
        Any other of the scene's keys, such as ``room={"rt60": 0.3}`` or ``duration=10``.
    """
    if talkers is not None:
        changes["talkers"] = talkers if isinstance(talkers, Mapping) else {"count": talkers}
    if sample_rate is not None:
        changes["sample_rate"] = check_rate(sample_rate)
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"The seed is {seed!r}, but must be a whole number, 0 or more.")
    name, spec = load_spec(scene, changes)
    array, rate = load_array(array), check_rate(spec.sample_rate)
    # A generator for each purpose, so that changing one part of a scene leaves the rest as it was.
    generators = np.random.default_rng(seed).spawn(9)
    seats, motion, voices, babble, echoes, hiss, faults, walks, talk = generators
    layout = draw_layout(spec, seats)
    samples, onset = round(spec.duration * rate), round(spec.talkers.onset * rate)
    limits.check_limit(
        "The size of the scene's signals in bytes",
        8 * samples * len(array.mics) * (len(layout.talkers) + 5),
        limits.SCENE_BYTES,
        "Use a shorter duration or a lower sample rate.",
    )
    *cast, crowd = sounds.cast(speech, len(layout.talkers), voices)
    recordings = [] if clatter is None else audio_files(clatter)
    head, routes = draw_head(spec, layout, samples, motion), draw_routes(spec, layout, walks)
    stage = Stage(spec, layout, array, head, echoes, faults)
    turns = draw_turns(spec, len(routes), talk)

    directs, interferers = [], []
    for talker, (files, route) in enumerate(zip(cast, routes, strict=True)):
        if turns:
            said = sounds.in_turns(files, turns[talker], samples, rate, voices)
        elif talker:
            said = sounds.utterance(files, stage.history + samples, rate, voices)
        else:
            said = sounds.utterance(files, samples - onset, rate, voices, cut_in=False)
            said = np.pad(said, (onset, 0))
        if talker:
            direct, reflected = stage.play(said * 10 ** (spec.talkers.interferer_db / 20), route)
            interferers.append(direct + reflected)
        else:
            direct, reverberation = stage.play(said, route)
        directs.append(direct)
    target = directs[0]
    turns = turns or [
        ((0.0 if talker else spec.talkers.onset, spec.duration),) for talker in range(len(routes))
    ]
    ambient = np.zeros_like(target)
    for position in layout.loudspeakers:
        sound = sounds.ambience(
            spec.noise, crowd, recordings, stage.history + samples, rate, babble
        )
        ambient += np.add(*stage.play(sound, Route.still(position)))

    reference = array.mics.index(array.reference)
    level = _rms(target[speaking(turns[0], samples, rate), reference])
    ambient *= level * 10 ** (-spec.noise.snr_db / 20) / (_rms(ambient[:, reference]) or 1)
    noise = reverberation + sum(interferers) + ambient
    if (snr_db := spec.noise.sensor_snr_db) is not None:
        noise += level * 10 ** (-snr_db / 20) * hiss.standard_normal(noise.shape)
    gain, order = (
        _LEVEL / (_rms(target + noise) or 1),
        np.argsort(array_wiring(array).own_columns()),
    )
    target, noise, reverberation, *interferers = (
        gain * part[:, order].astype(float) for part in (target, noise, reverberation, *interferers)
    )
    directs = [target, *(gain * direct[:, order].astype(float) for direct in directs[1:])]
    time = track_times(spec)
    paths = [route.at(time) for route in routes]
    angles = [bearings(spec, path - layout.wearer, head) for path in paths]
    return Scene(
        truth=tuple(
            Truth(direct, Track(time, wrap(azimuth), elevation), own, path)
            for direct, (azimuth, elevation), own, path in zip(
                directs, angles, turns, paths, strict=True
            )
        ),
        mixture=target + noise,
        target=target,
        noise=noise,
        reverberation=reverberation,
        interferers=tuple(interferers),
        track=tracked(time, *angles[0], spec.errors, faults),
        sample_rate=rate,
        onset=turns[0][0][0],
        rt60=stage.rt60,
        array=array,
        info={
            "name": name,
            "seed": int(seed),
            "array": array.name,
            "reference": array.reference,
            "sample_rate": rate,
            "speech": "synthetic" if speech is None else [files[0].name for files in cast],
            "rt60": stage.rt60,
            "positions": {key: value.tolist() for key, value in vars(layout).items()},
            "scene": spec.model_dump(exclude_none=True),
        },
    )


def _rms(signal: Real) -> float:
    return math.sqrt(np.mean(np.square(signal, dtype=float)))
