"""Wind on the microphones: gusts of low rumble that differ from each to the next."""

import numpy as np
import scipy.fft

from sshybrid.base.aliases import Complex, Real
from sshybrid.geometry.directions import to_vectors

_ALONG, _ACROSS = 0.125, 0.7  # how fast coherence decays
_CONVECTION = 0.8  # the eddies' speed over the wind's
_CORNER = 25  # hertz for each metre a second, above which power falls by 12 dB an octave
_GUSTS, _FLUTTER = (5, 1.5), (2, 15)  # deviation in dB, and hertz: shared, and each one's own


def wind_noise(
    positions: Real, speed: float, azimuth: float, samples: int, rate: int, rng: np.random.Generator
) -> Real:
    """(samples, mic) at unit power each, for a wind from this azimuth."""
    freqs, mics = scipy.fft.rfftfreq(samples, 1 / rate), len(positions)
    spectra = scipy.fft.rfft(rng.standard_normal((samples, mics)), axis=0)
    step = max(1, 2**18 // mics**2)
    for start in range(0, len(freqs), step):
        part = slice(start, start + step)
        coherence = corcos(positions, speed, azimuth, freqs[part]) + 1e-9 * np.eye(mics)
        spectra[part] = np.einsum("fqp,fp->fq", np.linalg.cholesky(coherence), spectra[part])
    shape = freqs**2 / (freqs**2 + 20**2) / np.hypot(1, (freqs / (_CORNER * speed)) ** 2)
    sound = scipy.fft.irfft(spectra * shape[:, None], samples, axis=0)
    sound *= _swell(*_GUSTS, (samples, 1), rate, rng) * _swell(*_FLUTTER, sound.shape, rate, rng)
    return sound / np.sqrt(np.mean(sound**2, axis=0))


def corcos(positions: Real, speed: float, azimuth: float, freqs: Real) -> Complex:
    """Corcos's coherence (freq, mic, mic2) of turbulence that is carried past the microphones.

    γ = exp(-κ (0.125 |x| + 0.7 |y|) + jκx), where κ = 2πf / (0.8 speed), and the first
    microphone lies x upwind of the second and y across.
    """
    upwind, apart = to_vectors(azimuth, 0), positions[:, None] - positions
    x = apart @ upwind
    y = np.linalg.norm(apart - x[..., None] * upwind, axis=-1)
    kappa = 2 * np.pi * freqs[:, None, None] / (_CONVECTION * speed)
    return np.exp(kappa * (1j * x - _ALONG * np.abs(x) - _ACROSS * y))


def _swell(
    decibels: float, hertz: float, shape: tuple[int, ...], rate: int, rng: np.random.Generator
) -> Real:
    """Gains (samples, n) that wander, log-normally, through a new value `hertz` times a second."""
    from scipy.interpolate import CubicSpline

    place = np.arange(shape[0]) * hertz / rate
    knots = np.arange(place[-1] + 3)
    levels = CubicSpline(knots, decibels * rng.standard_normal((len(knots), shape[1])))
    return 10 ** (levels(place) / 20)
