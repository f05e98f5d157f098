"""Random arrays, and the ways in which real ones differ from their descriptions."""

from typing import Any

import numpy as np

import sshybrid

_COUNTS = (2, 3, 4, 5, 6, 7, 8, 12, 16, 24, 32)
_ODDS = np.array([3, 3, 7, 2, 5, 2, 3, 1, 1, 0.5, 0.7])


def random_array(rng: np.random.Generator) -> tuple[sshybrid.Array, bool]:
    """An array of 2 to 32 microphones, and whether it is worn on a head."""
    kind = rng.choice(["glasses", "head", "open", "sphere"], p=[0.3, 0.25, 0.32, 0.13])
    if kind == "glasses":
        return sshybrid.load_array("easycom"), True
    condition = 10 ** rng.choice([2, 3, 3, 3, 4])
    count = rng.choice(_COUNTS, p=_ODDS / _ODDS.sum())
    if kind == "head":
        return _head(rng, condition), True
    if kind == "sphere":
        radius, outward = rng.uniform(0.03, 0.1), _spread(rng, rng.choice(_COUNTS[2:]))
        sphere = sshybrid.RigidSphere(radius)
        return sshybrid.Array(radius * outward, response=sphere, max_condition=condition), False
    size, shape = np.exp(rng.uniform(np.log(0.025), np.log(0.15))), rng.integers(4)
    angle = 2 * np.pi * (np.arange(count) + rng.random()) / count
    positions = [
        np.outer(
            np.linspace(-1, 1, count), [np.cos(angle[0] * count), np.sin(angle[0] * count), 0]
        ),
        np.stack([np.cos(angle), np.sin(angle), 0 * angle], axis=1),
        _spread(rng, count) * rng.uniform(0.4, 1, (count, 1)) * [1, 1, 0],
        _spread(rng, count) * rng.uniform(0.4, 1, (count, 1)),
    ][shape]
    positions = size * (positions + rng.normal(0, 0.03, positions.shape))
    try:
        return sshybrid.Array(positions, max_condition=condition), False
    except sshybrid.InputError:  # two microphones coincide
        return random_array(rng)


def miscalibrate(signal: Any, array: sshybrid.Array, rate: int, rng: np.random.Generator) -> Any:
    """The signal through microphones with smooth random errors; the reference has none.

    A microphone that the array calls uncertain may also resonate, as an ear does.
    """
    freqs = np.fft.rfftfreq(len(signal), 1 / rate)[:, None]
    mics = signal.shape[1]
    ripples = np.cos(np.pi * np.arange(5) * freqs / 6000) / np.sqrt(1 + np.arange(5))
    size_db = rng.choice([0, 0.3, 0.7, 1.2], p=[0.4, 0.25, 0.25, 0.1])
    error_db = size_db * ripples @ rng.standard_normal((5, mics))
    if rng.random() < 0.5:
        octaves = np.log2((freqs + 1) / (rng.uniform(1800, 4200) * rng.uniform(0.9, 1.1, mics)))
        peak = rng.uniform(4, 15) * np.exp(-((octaves / rng.uniform(0.3, 0.9)) ** 2))
        error_db += np.minimum(array.uncertainty, 1) * peak
    error_db[:, array.mics.index(array.reference)] = 0
    cepstrum = np.fft.irfft(error_db * np.log(10) / 20, len(signal), axis=0)
    cepstrum[1:] *= 2  # folded onto positive time, for the minimum phase
    cepstrum[len(signal) // 2 :] = 0
    response = np.exp(np.fft.rfft(cepstrum, axis=0))
    return np.fft.irfft(np.fft.rfft(signal, axis=0) * response, len(signal), axis=0)


def _head(rng: np.random.Generator, condition: float) -> sshybrid.Array:
    """Two ears, hearing aids with two microphones each, or a frame with or without the ears."""
    radius = rng.uniform(0.075, 0.1)
    ears = np.deg2rad(rng.uniform(88, 102)) * np.array([1, -1])
    kind = rng.choice(["ears", "aids", "frame", "both"], p=[0.4, 0.15, 0.2, 0.25])
    frame = np.deg2rad(np.linspace(-80, 80, rng.integers(3, 7)))
    frame += rng.normal(0, 0.1, len(frame))
    azimuth = np.r_[
        {"ears": ears, "aids": [*ears, *(ears * 1.09)], "frame": frame, "both": [*frame, *ears]}[
            kind
        ]
    ]
    on_ear = np.isin(azimuth, ears) | (kind == "aids")
    distance = radius + np.where(on_ear, 0, rng.uniform(0.005, 0.035, len(azimuth)))
    height = np.where(on_ear, -0.005, 0.025)
    return sshybrid.Array(
        np.stack([distance * np.cos(azimuth), distance * np.sin(azimuth), height], axis=1),
        response=sshybrid.RigidSphere(radius),
        reference=int(rng.integers(1, 3)),
        uncertainty=on_ear * (kind == "both") * rng.integers(2),
        max_condition=condition,
    )


def _spread(rng: np.random.Generator, count: int) -> Any:
    """Unit vectors on a jittered golden spiral."""
    z = 1 - 2 * (np.arange(count) + 0.5) / count
    angle = np.pi * (3 - np.sqrt(5)) * np.arange(count) + rng.uniform(0, 2 * np.pi)
    vectors = np.stack([np.sqrt(1 - z**2) * np.cos(angle), np.sqrt(1 - z**2) * np.sin(angle), z], 1)
    vectors += rng.normal(0, 0.3 / np.sqrt(count), vectors.shape)
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
