"""Random scenes for fitting and scoring the source counting: any array, attitude and elevation.

A scene is simulated once, with each talker's sound kept apart. `remix` then makes many recordings
of it, with other talkers left out, other levels, other faults of the microphones and electrical
noise.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import scipy.fft
import xarray as xr
from scipy.signal import fftconvolve, lfilter
from scipy.spatial.distance import pdist
from scipy.spatial.transform import Rotation

import sshybrid
from sshybrid.base.aliases import Real
from sshybrid.diarization.search import normalised
from sshybrid.dictionary.dictionary import grid_of
from sshybrid.geometry.directions import nearest, to_vectors
from sshybrid.io.audio import audio_files, read_audio
from sshybrid_plugins.neural.training.arrays import random_array

Arrays = dict[str, Real]
"""A scene: `images` (talker, samples, mic), `noise` and `rate`; each talker's `clean` sound at the
reference; and their `azimuth`, `elevation` and whether they are `active`, 100 times a second."""

SECONDS = 8
APART = 2 * np.sin(np.deg2rad(25 / 2))  # the least chord between talkers, along the array's axes
WITH_VOICES = ("coffee", "fishin")  # sounds/train has a restaurant and a song


def cached(path: Path | None, make: Callable[[], Arrays]) -> Arrays:
    """What `make` returns, kept in a file if there is a path."""
    if path and path.exists():
        with np.load(path) as file:
            return dict(file)
    arrays: Arrays = {key: np.asarray(value, np.float32) for key, value in make().items()}
    if path:
        path.parent.mkdir(parents=True, exist_ok=True)
        np.savez(path, allow_pickle=False, **arrays)
    return arrays


def array_of(seed: int) -> sshybrid.Array:
    """A random array. Most that are not worn are tilted at random."""
    rng = np.random.default_rng([seed, 21])
    array, worn = random_array(rng)
    while len(array.mics) > 16 or (worn and rng.random() < 0.65):
        array, worn = random_array(rng)
    if worn:
        return array.replace(worn=True)
    if rng.random() < 0.25:  # a small board
        count = rng.choice([4, 4, 6])
        array = sshybrid.Array(
            rng.uniform(0.028, 0.048) * to_vectors(np.r_[:count] * 360 / count, 0)
        )
    if rng.random() < 0.7:
        array = turned(array, Rotation.random(rng=rng))
    return array.replace(worn=False)


def turned(array: sshybrid.Array, rotation: Rotation) -> sshybrid.Array:
    """The same bare array or sphere, described in other axes."""
    positions = rotation.apply(np.array(array.positions))
    return sshybrid.Array(positions, response=array.response, max_condition=array.max_condition)


def places(
    rng: np.random.Generator, count: int, array: sshybrid.Array, worn: bool, room: tuple[Real, Real]
) -> Real:
    """Up to `count` places in a room (size, the array's place) that the array can tell apart.

    Their directions are `APART` when projected onto the array's line or plane, if it has one.
    """
    positions = np.array(array.positions)
    _, extent, axes = np.linalg.svd(positions - positions.mean(axis=0))
    axes = axes[: np.sum(extent > 0.25 * extent[0])]
    (size, centre), reach, seated = room, rng.uniform(0.5, 2), worn or rng.random() < 0.3
    found, heard = list[Real](), list[Real]()
    for _ in range(500):
        elevation = rng.uniform(-10, 25) if seated else np.rad2deg(np.arcsin(rng.uniform(-0.7, 1)))
        way = to_vectors(rng.uniform(-1, 1) * (90 if worn else 180), elevation)
        place = centre + reach * rng.uniform(0.8, 1.2) * way
        inside = np.all((place > 0.25) & (place < size - 0.25))
        if inside and all(np.linalg.norm(axes @ way - other) >= APART for other in heard):
            found.append(place)
            heard.append(axes @ way)
    return np.array(found[:count])


def draw(seed: int, data: Path, speech: str = "", at_once: int = 0) -> Arrays:
    """A random room with some kind of noise. With `at_once`, so many talk throughout, and stay."""
    rng, array = np.random.default_rng([seed, 22]), array_of(seed)
    worn = array.worn
    size = rng.uniform([4, 4, 2.5], [9, 7, 3.4])
    centre = np.r_[size[:2] * rng.uniform(0.2, 0.8, 2), rng.uniform(0.75, 1.5)]
    in_turn = not at_once and rng.random() < 0.4
    seats = places(rng, at_once or (4 if in_turn else 3), array, worn, (size, centre))
    talkers: dict[str, Any] = {"positions": seats.tolist(), "onset": 0}
    if in_turn:
        turns = {"turn_seconds": [0.6, rng.uniform(1.2, 2.2)], "gap_seconds": [-0.4, 0.4]}
        talkers |= turns | {"onset": 0.2}
    elif not at_once:
        talkers["onset"] = rng.choice([0, 0, 2, 4, 6.5])
    if with_heads := rng.random() < 0.4:
        talkers |= {"directivity": True, "facing_degrees": [0, 90]}
    kinds = {"babble": 0.25, "steady": 0.1, "sounds": 0.25, "near": 0.1, "crowd": 0.08}
    kinds |= {"distant": 0.12, "quiet": 0.1}
    kind = rng.choice(list(kinds), p=list(kinds.values()))
    near = centre + rng.uniform(0.2, 0.4) * to_vectors(
        *rng.uniform([-180, -60], [180, 0], (2, 2)).T
    )
    noises: dict[str, dict[str, Any]] = {
        "babble": {"loudspeakers": int(rng.integers(6, 11)), "clatter_db": rng.uniform(-15, 0)},
        "steady": {"loudspeakers": int(rng.integers(1, 4)), "voices": 0, "steady_db": 0},
        "sounds": {"loudspeakers": int(rng.integers(1, 4)), "voices": 0},
        "near": {"positions": near[: rng.integers(1, 3)].tolist(), "voices": 0, "steady_db": 0},
        "crowd": {"loudspeakers": int(rng.integers(1, 4)), "voices": int(rng.integers(6, 13))},
    }
    quiet = {"loudspeakers": 1, "voices": 0, "clatter_db": 0}
    snr_db = rng.uniform(0, 18) + 12 * (kind == "quiet")
    rate = int(rng.choice([8000, 10_000, 16_000, 16_000, 16_000]))
    keys = {
        "duration": SECONDS,
        "sample_rate": rate,
        "near_field": with_heads,
        "room": {"size": size.tolist(), "rt60": rng.choice([0, 0.2, 0.3, 0.3, 0.45, 0.6, 0.8])},
        "wearer": {"position": centre.tolist(), "turn_degrees": 50 * (worn and rng.random() < 0.6)},
        "talkers": talkers,
        "noise": noises.get(kind, quiet)
        | {"snr_db": 60 if kind == "distant" else snr_db, "sensor_snr_db": rng.uniform(25, 55)},
        "errors": {"gain_db": rng.choice([0, 0.5, 1]), "position_mm": rng.choice([0, 1, 2])},
    }
    sounds = audio_files(data / "sounds" / ("test" if speech == "test" else "train"))
    sounds = [file for file in sounds if not any(name in file.name for name in WITH_VOICES)]
    clatter = [sounds[i] for i in rng.choice(len(sounds), 2)] if kind == "sounds" else None
    voices = data / "speech" / (speech or ("more" if seed % 3 == 2 else "train"))
    scene = parts_of(sshybrid.simulate(keys, array, seed=seed, speech=voices, clatter=clatter))
    if kind == "distant":
        babble = distant_babble(array.atf(rate), audio_files(voices), rng)
        level = speech_level(scene)
        scene["noise"] += babble * (level * 10 ** (-snr_db / 20) / babble.std())
    return scene | {"in_turn": np.array(in_turn)}


def board_of(seed: int) -> sshybrid.Array:
    """A ring of three to six microphones, 5 to 10 cm across."""
    rng = np.random.default_rng([seed, 23])
    count = rng.choice([3, 4, 4, 4, 6])
    return sshybrid.Array(rng.uniform(0.025, 0.05) * to_vectors(np.r_[:count] * 360 / count, 0))


def draw_neighbours(seed: int, data: Path) -> Arrays:
    """Three who talk at once on one side of a small board, each barely apart from the next."""
    rng = np.random.default_rng([seed, 24])
    ways: Real = np.zeros((3, 3))
    while pdist(ways[:, :2]).min() < APART:
        azimuths = rng.uniform(-180, 180) + np.cumsum(rng.uniform(20, 70, 3))
        ways = to_vectors(azimuths, rng.uniform(0, 60, 3))
    size = rng.uniform([4.5, 4.5, 2.7], [9, 7, 3.4])
    centre = np.r_[size[:2] * rng.uniform(0.45, 0.55, 2), rng.uniform(0.7, 0.85)]
    seats = centre + rng.uniform(0.5, 1.6) * rng.uniform(0.85, 1.15, (3, 1)) * ways
    noise = {"loudspeakers": 2, "voices": 0, "steady_db": 0, "snr_db": rng.uniform(8, 35)}
    keys = {
        "duration": rng.choice([5, SECONDS]),
        "sample_rate": 16_000,
        "room": {"size": size.tolist(), "rt60": rng.uniform(0.2, 0.6)},
        "wearer": {"position": centre.tolist()},
        "talkers": {"positions": rng.permutation(seats).tolist(), "onset": 0},
        "noise": noise | {"sensor_snr_db": rng.uniform(15, 45)},
        "errors": {"gain_db": rng.choice([0, 0.5, 1]), "position_mm": rng.choice([0, 1, 2])},
    }
    voices = data / "speech" / ("more" if seed % 3 == 2 else "train")
    scene = sshybrid.simulate(keys, board_of(seed), seed=seed, speech=voices)
    return parts_of(scene) | {"in_turn": np.array(False)}


def parts_of(scene: sshybrid.Scene) -> Arrays:
    """A simulated scene's sounds and truth."""
    time = scene.truth[0].track.time
    return {
        "images": np.array([scene.target + scene.reverberation, *scene.interferers]),
        "noise": scene.noise - scene.reverberation - sum(scene.interferers),
        "rate": np.array(scene.sample_rate),
        "clean": np.array([scene.at_reference(talker.direct) for talker in scene.truth]),
        "azimuth": np.array([talker.track.azimuth for talker in scene.truth]),
        "elevation": np.array([talker.track.elevation for talker in scene.truth]),
        "active": np.array(
            [np.ravel(t.turns).searchsorted(time, "right") % 2 for t in scene.truth]
        ),
    }


def speech_level(scene: Arrays) -> float:
    """The RMS of the first talker's direct sound, while they speak."""
    return np.sqrt(np.mean(scene["clean"][0] ** 2) / scene["active"][0].mean())


def distant_babble(
    atf: xr.DataArray, files: list[Path], rng: np.random.Generator, echoes: float = 0
) -> Real:
    """Voices with no direct sound: each through its own tail of diffuse, decaying noise.

    Distinct reflections add about the share `echoes` to each tail's energy.
    """
    samples = SECONDS * (rate := atf.attrs["sample_rate"])
    diffuse = (atf.values * atf.weight.values) @ atf.values.conj().swapaxes(1, 2)
    values, axes = np.linalg.eigh(diffuse)
    roots = (axes * np.sqrt(values.clip(0))[:, None]) @ axes.conj().swapaxes(1, 2)
    spread = scipy.fft.rfft(np.fft.fftshift(np.fft.irfft(roots, axis=0), axes=0), rate, axis=0)
    decay = 10 ** (-3 * np.arange(rate // 2)[:, None] / rate / rng.uniform(0.35, 0.9))
    total = np.zeros((samples // 2 + 1, atf.sizes["mic"]), np.complex64)
    walls = Rotation.random(rng=rng).as_matrix() if echoes else np.eye(3)
    for i in rng.choice(len(files), rng.integers(6, 15)):
        voice = np.resize(read_audio(files[i], rate)[0][:, 0], samples)
        tail = scipy.fft.rfft(decay * rng.standard_normal((len(decay), total.shape[1])), rate, 0)
        tail = scipy.fft.irfft(np.einsum("fqp,fp->fq", spread, tail), axis=0).astype(np.float32)
        if echoes:
            distinct = _reflections(atf, walls, rng)
            tail += distinct * (echoes * rng.lognormal(-0.5)) ** 0.5 * tail.std() / distinct.std()
        total += scipy.fft.rfft(tail, samples, 0) * scipy.fft.rfft(voice / voice.std())[:, None]
    return scipy.fft.irfft(total, axis=0)


def _reflections(atf: xr.DataArray, walls: Real, rng: np.random.Generator) -> Real:
    """A second of response: a few echoes from anywhere, or a flutter between two of the walls."""
    rate, count = atf.attrs["sample_rate"], rng.integers(3, 12)
    delays, ways = np.sort(rng.uniform(0, 0.15, count)), rng.standard_normal((count, 3))
    if rng.random() < 0.5:
        delays = np.cumsum(np.resize(rng.uniform(0.005, 0.03, 2), count))
        axis = walls[rng.choice(3, p=[0.7, 0.2, 0.1])] * rng.choice([-1, 1])
        ways = 0.05 * ways + np.outer((-1) ** np.arange(count), axis)
    spectra = atf.values[..., nearest(grid_of(atf), normalised(ways))]
    response = np.zeros((rate, atf.sizes["mic"]))
    for delay, taps in zip(delays, np.fft.fftshift(np.fft.irfft(spectra.T), axes=2), strict=True):
        response[round(delay * rate) :][: taps.shape[1]] += taps.T * np.exp(-delay / 0.06)
    return response


def remix(scene: Arrays, rng: np.random.Generator, hissing: bool = False) -> Arrays:
    """A `mixture` of some of a scene's talkers, with their truth; `hissing` adds much hiss."""
    images, rate = scene["images"], int(scene["rate"])
    count = min(rng.choice([0, 1, 1, 2, 2, 3, 3, 4]), len(images))
    kept = np.sort(rng.permutation(len(images))[:count])
    gains_db, noise_db = rng.uniform(-4, 4, count), rng.choice([0, 0, 0, -10])
    if count > 1 and rng.random() < (0.5 if scene["in_turn"] else 0.15):  # one is much quieter
        drop_db = rng.uniform(8, 30 if scene["in_turn"] else 14)
        gains_db[rng.integers(count)] -= drop_db
        noise_db -= drop_db
    noise_db -= 15 * hissing
    gains = (10 ** (gains_db / 20)).astype(np.float32)
    noise = scene["noise"] * np.float32(10 ** (noise_db / 20))
    common, own = rng.choice([0, 0.03, 0.08]), rng.choice([0, 0.05, 0.12])
    mixture = noise + sum(
        _coloured(gain * image, own, rng) for gain, image in zip(gains, images[kept], strict=True)
    )
    mixture = _coloured(mixture, common, rng)
    if rng.random() < 0.15 or hissing:
        level = speech_level(scene)
        level *= 10 ** ((noise_db + (rng.uniform(10, 25) if hissing else rng.uniform(-20, 3))) / 20)
        mixture = mixture + level * electrical_noise(len(mixture), rate, rng)[:, None]
    truth = {key: scene[key][kept] for key in ("azimuth", "elevation", "active")}
    clean = gains[:, None] * scene["clean"][kept]
    return truth | {"mixture": mixture.astype(np.float32), "rate": scene["rate"], "clean": clean}


def nobody(atf: xr.DataArray, rng: np.random.Generator) -> Real:
    """Up to 4 s of what people test with: hiss, and noise, bursts or a tone from one direction."""
    rate, mics = atf.attrs["sample_rate"], atf.sizes["mic"]
    time = np.arange(round(rng.uniform(0.4, 4) * rate)) / rate
    sound = lfilter([1], [1, -rng.choice([0, 0.9])], rng.standard_normal(len(time)))
    if rng.random() < 0.25:
        sound = np.sin(2 * np.pi * rng.uniform(150, 2000) * time * (1 + rng.choice([0, 1]) * time))
    if rng.random() < 0.4:
        sound *= time * rng.uniform(0.5, 5) % 1 < rng.uniform(0.05, 0.7)
    response = np.fft.irfft(atf.values[..., rng.integers(atf.sizes["direction"])], axis=0)
    wave = fftconvolve(sound[:, None], np.fft.fftshift(response, axes=0), axes=0)[: len(time)]
    hiss = rng.choice([0.003, 0.1, 1, 100]) * wave.std() * rng.standard_normal((len(time), mics))
    return wave + hiss


def electrical_noise(samples: int, rate: int, rng: np.random.Generator) -> Real:
    """Hiss, or the buzz of the mains, with a mean square of 1."""
    noise = lfilter([1], [1, -rng.choice([0, 0.8])], rng.standard_normal(samples))
    if rng.random() < 0.3:
        noise = np.resize(noise[: rate // rng.choice([50, 100])], samples)
    return noise / noise.std()


def _coloured(signal: Real, size: float, rng: np.random.Generator) -> Real:
    """Add faint, early echoes that differ between the microphones, as a case or a table does."""
    result = signal.copy()
    for lag in rng.integers(1, 12, 3) if size else ():
        result[lag:] += (
            np.asarray(size * rng.standard_normal(signal.shape[1]), "f4") * signal[:-lag]
        )
    return result
