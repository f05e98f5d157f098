"""What depends on frequency: air, a talker's mouth, and a microphone's own response.

A colour is a gain at the centre of each octave band, and changes linearly between them.
"""

import functools
from collections.abc import Iterable

import numpy as np
import scipy.fft

from sshybrid.acoustics.sphere import RigidSphere, scattered_waves
from sshybrid.base.aliases import Real
from sshybrid.geometry.directions import to_vectors

BANDS = 125 * 2.0 ** np.arange(8)
RESPONSE_BANDS = 31.25 * 2.0 ** np.arange(10)

_HEAD = RigidSphere(0.0875)
_ANGLES = np.arange(0, 181, 2)
_RINGING = 0.032  # seconds


def bands_at(rate: int) -> int:
    """How many of the bands reach below half this rate."""
    return int(np.searchsorted(BANDS, rate))


def join_bands(signals: Iterable[Real], rate: int) -> Real:
    """Each band taken from its own signal (..., sample), with zero phase, and added up."""
    total = 0
    for band, signal in zip(np.eye(len(BANDS)), signals, strict=False):
        size = scipy.fft.next_fast_len(signal.shape[-1] + round(_RINGING * rate), real=True)
        share = _between(BANDS, band, scipy.fft.rfftfreq(size, 1 / rate))
        total += scipy.fft.rfft(signal, size) * share.astype(signal.dtype)
    return scipy.fft.irfft(total, size)[..., : signal.shape[-1]]


def coloured(signal: Real, colour: Real, rate: int) -> Real:
    """A signal (sample,) with a colour (band,)."""
    return join_bands((gain * signal for gain in colour), rate)


def air_loss(freqs: Real, humidity: float) -> Real:
    """Decibels a metre at 20 °C and sea level, by ISO 9613-1; humidity is relative, in percent."""
    kelvin = 293.15
    vapour = humidity * 10 ** (4.6151 - 6.8346 * (273.16 / kelvin) ** 1.261)
    oxygen = 24 + 4.04e4 * vapour * (0.02 + vapour) / (0.391 + vapour)  # relaxation, in hertz
    nitrogen = 9 + 280 * vapour
    relaxing = 0.01275 * np.exp(-2239.1 / kelvin) / (oxygen + freqs**2 / oxygen)
    relaxing += 0.1068 * np.exp(-3352 / kelvin) / (nitrogen + freqs**2 / nitrogen)
    return 8.686 * freqs**2 * (1.84e-11 + relaxing)


def mouth(cosine: Real) -> Real:
    """The colour (..., band) of speech at an angle from straight ahead, where it is 1."""
    angle = np.rad2deg(np.arccos(np.clip(cosine, -1, 1)))
    return np.stack([np.interp(angle, _ANGLES, band) for band in _mouth_pattern()], axis=-1)


def microphone_filters(levels_db: Real, rate: int) -> Real:
    """Filters (sample, mic) of minimum phase with levels (mic, band) at `RESPONSE_BANDS`."""
    size = 2 * (rate // 4)
    freqs = scipy.fft.rfftfreq(size, 1 / rate)
    nepers = [_between(RESPONSE_BANDS, level * np.log(10) / 20, freqs) for level in levels_db]
    cepstrum = scipy.fft.irfft(nepers)[:, : size // 2 + 1]
    cepstrum[:, 1:-1] *= 2
    return scipy.fft.irfft(np.exp(scipy.fft.rfft(cepstrum, size)))[:, : size // 4].T


def _between(centres: Real, values: Real, freqs: Real) -> Real:
    return np.interp(np.log(np.maximum(freqs, 1)), np.log(centres), values)


@functools.cache
def _mouth_pattern() -> Real:
    """(band, angle) of a point on a rigid head, which sends as a microphone there receives."""
    freqs = np.outer(BANDS, 2 ** np.linspace(-0.4, 0.4, 5))
    lips = np.array([[_HEAD.radius, 0, 0]])
    waves = scattered_waves(_HEAD, lips, freqs.ravel(), to_vectors(_ANGLES, 0))
    power = (np.abs(waves) ** 2).reshape(*freqs.shape, -1).mean(axis=1)
    return np.sqrt(power / power[:, :1])
