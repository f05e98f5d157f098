"""Simulate training examples, a shard at a time: one array in one room, in several scenes."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

import sshybrid
from sshybrid.toolkit import atomic_path
from sshybrid_plugins.neural.beams import BEAMS, Beams
from sshybrid_plugins.neural.features import Features
from sshybrid_plugins.neural.training.arrays import miscalibrate, random_array
from sshybrid_plugins.neural.weights import FEATURES

SCENES = 6  # in a shard
FRAMES = 500  # in an example

_MIXES = 2  # examples from each scene


def make_shard(
    path: Path,
    seed: Sequence[int],
    speech: Sequence[Path],
    noise: Sequence[Path] | None,
    array: sshybrid.Array | None,
) -> None:
    """Write the examples of one shard, as records of half-precision arrays."""
    rng = np.random.default_rng(seed)
    array, worn = random_array(rng) if array is None else (array, rng.random() < 0.6)
    rate = 16_000 if rng.random() < 0.22 and len(array.mics) <= 16 else 10_000
    dictionary = sshybrid.build_dictionary(array.atf(rate))
    size = rng.uniform([4.5, 4, 2.6], [10, 8, 3.8])
    room = {"size": size.tolist(), "rt60": rng.uniform(0.25, 0.8)}
    examples = []
    for _ in range(SCENES):
        with warnings.catch_warnings(action="ignore", category=sshybrid.SSHybridWarning):
            scene = sshybrid.simulate(
                _random_scene(rng, room, worn),
                array,
                seed=int(rng.integers(2**31)),
                speech=speech,
                clatter=noise if rng.random() < 0.3 else None,
                sample_rate=rate,
            )
            examples += [_example(scene, dictionary, remix, rng) for remix in range(_MIXES)]
    with atomic_path(path) as partial:
        np.save(partial, np.stack(examples), allow_pickle=False)


def _random_scene(rng: np.random.Generator, room: dict[str, Any], worn: bool) -> dict[str, Any]:
    radius = rng.uniform(0.6, 0.95) if worn else rng.uniform(0.6, 1.4)
    offset = radius * worn
    babble = rng.random() < 0.8
    return {
        "duration": FRAMES * 0.008,
        "room": room if rng.random() < 0.93 else {**room, "rt60": 0},
        "wearer": {
            "position": [room["size"][0] / 2 - offset, room["size"][1] / 2, 1.2 if worn else 0.8],
            "jitter": 0.4,
            "turn_degrees": rng.choice([0, 30, 50, 70]) * worn,
        },
        "talkers": {
            "count": [1, 3],
            "table_offset": offset,
            "table_radius": radius,
            "height": 0 if worn else rng.uniform(0.1, 0.5),
            "onset": max(0, rng.uniform(-0.8, 1.4)),
            "interferer_db": rng.uniform(-6, 2),
        },
        "noise": {
            "loudspeakers": int(rng.choice([1, 3, 6, 8, 10], p=[0.08, 0.12, 0.3, 0.3, 0.2])),
            "voices": int(rng.integers(2, 6)) * babble,
            "clatter_db": rng.uniform(-20, -3),
            "steady_db": rng.uniform(-30, -5) if babble else 0,
            "snr_db": rng.uniform(-4, 10),
            "sensor_snr_db": rng.uniform(25, 50),
        },
        "errors": {
            "position_mm": rng.choice([0, 1, 2, 4], p=[0.5, 0.2, 0.2, 0.1]),
            "direction_degrees": rng.choice([0, 3, 6, 11], p=[0.45, 0.2, 0.2, 0.15]),
        },
    }


def _example(
    scene: sshybrid.Scene, dictionary: sshybrid.Dictionary, remix: int, rng: np.random.Generator
) -> Any:
    """The scene as it is, or with its parts in other proportions."""
    noise, target, rate = scene.noise, scene.target, scene.sample_rate
    if remix:
        others = sum(scene.interferers)
        ambient = noise - scene.reverberation - others
        quiet = rng.random() < 0.2
        gains = 10 ** (rng.uniform([-8, -10, -12], [0, 3, 3]) / 20)
        if quiet:
            gains[1:] *= 10 ** (rng.uniform(-50, -5, 2) / 20)
            gains[0] *= rng.choice([0, 0.3, 1])
        noise = gains[0] * scene.reverberation + gains[1] * others + gains[2] * ambient
        tilt = rng.uniform(-0.5, 0.7)  # the target brighter or duller
        target = target - tilt * np.roll(target, 1, axis=0)
        target *= scene.target.std() / target.std()
        noise = noise - rng.uniform(tilt - 0.3, tilt + 0.2) * np.roll(noise, 1, axis=0)
    mixture = miscalibrate(target + noise, scene.array, rate, rng)
    gain = 0.1 / scene.at_reference(mixture).std()

    freqs, mics, _ = dictionary.atf.shape
    form, describe, runs = Beams(mics, freqs), Features(freqs), []

    def record(frames: sshybrid.Frames) -> Any:
        beams, input_power, responses = form(frames)
        runs.append((describe(beams, input_power, frames.mean_power), beams, responses))
        return frames.iso

    sshybrid.Enhancer(dictionary, postfilter=lambda _: record).process(gain * mixture, scene.track)
    features, beams, responses = map(np.concatenate, zip(*runs, strict=True))
    layout = [
        ("features", "f2", (FRAMES, freqs, FEATURES)),
        ("beams", "f2", (FRAMES, BEAMS, 2 * freqs)),
        ("response", "f2", (FRAMES, 2 * freqs)),
        ("target", "f4", len(target)),
    ]
    parts = features.swapaxes(1, 2), beams.view("f4"), responses[:, 0].view("f4")
    return np.array((*parts, gain * scene.at_reference(target)), layout)
