"""Dereverberation: take from the adaptive beam what earlier frames predict of it.

z_Dry = z - Σ_k g_k* x_k, where x holds the microphones 16 ms ago and earlier, and what was not the
target 8 ms ago. As in weighted prediction error (Nakatani et al., 2010), g minimises the running
mean of |z_Dry|² / λ, here with λ the Hybrid power. Whitening the microphones by the isotropic model
leaves the taps' covariance nearly diagonal, so recursive least squares needs only that diagonal,
E, and costs no more than the prediction:

    g_k += x_k z_Dry* / (λ E_k (1 + Σ_j |x_j|² / (λ E_j))).
"""

import numpy as np

import sshybrid
from sshybrid.toolkit import kernel, regularise
from sshybrid_plugins.neural.arithmetic import FAST, TINY, Complex, Integer, Real, f4, inline, power
from sshybrid_plugins.neural.layout import ADAPTIVE, DIFFUSE, DRY, HYBRID, INPUT, ISO

_CHANNELS = 8  # the strongest components of a larger array
_TAPS, _LAGS = 48, 12  # at most
_MEMORY = f4(0.996)  # a frame, so 2 s
_LEAK = f4(0.9988)
_PRIOR = f4(400)  # the least E, which keeps g small until there is evidence


class Echoes:
    """The echoes of one stream. Its arrays hold real and imaginary parts in rows of their own."""

    def __init__(self, dictionary: sshybrid.Dictionary) -> None:
        mics, freqs = len(dictionary.mics), dictionary.hop + 1
        ncm = regularise(dictionary.isotropic_ncm, dictionary.uncertainty, dictionary.max_condition)
        values, vectors = np.linalg.eigh(mics * ncm)
        whitener = (vectors / np.sqrt(values + 3e-3)[:, None])[:, :, -_CHANNELS:].conj().T
        self._whitener = np.ascontiguousarray(np.stack([whitener.real, whitener.imag], 2), f4)
        channels = len(whitener)
        lags = min(_TAPS // channels, _LAGS)
        self._past = np.zeros((lags + 2, channels, 2, freqs), f4)  # a ring of frames, then the rest
        self._taps = np.zeros((lags + 1, channels, 3, freqs), f4)  # g and E
        self._taps[:, :, 2] = _PRIOR
        self._peak, self._clock = np.zeros(freqs, f4), np.zeros(1, np.int64)

    def remove(self, frames: sshybrid.Frames, beams: Complex, powers: Real) -> None:
        """Fill in the dry beam, and the diffuse noise's power."""
        state = self._past, self._taps, self._peak, self._clock
        _remove(frames.input, frames.steering, self._whitener, *state, beams, powers)


@inline
def _whiten(whitener: Real, y: Complex, parts: Real, out: Real) -> None:
    channels, mics, _, freqs = whitener.shape
    out[:] = 0
    re, im = parts[0], parts[1]
    for q in range(mics):
        for f in range(freqs):
            re[f], im[f] = y[q, f].real, y[q, f].imag
        for k in range(channels):
            w, x = whitener[k, q], out[k]
            for f in range(freqs):
                x[0, f] += w[0, f] * re[f] - w[1, f] * im[f]
            for f in range(freqs):
                x[1, f] += w[0, f] * im[f] + w[1, f] * re[f]


@inline
def _block(x: Real, h: Real, iso: Complex, rest: Real, parts: Real, diffuse: Real) -> None:
    """rest = x - h z_Iso, whose power tells how much diffuse noise is in the Iso beam."""
    channels, _, freqs = x.shape
    re, im, gain = parts[0], parts[1], parts[2]
    for f in range(freqs):
        re[f], im[f] = iso[f].real, iso[f].imag
    diffuse[:], gain[:] = 0, f4(1e-6)
    for k in range(channels):
        u, to = rest[k], h[k]
        for f in range(freqs):
            u[0, f] = x[k, 0, f] - to[0, f] * re[f] + to[1, f] * im[f]
        for f in range(freqs):
            u[1, f] = x[k, 1, f] - to[0, f] * im[f] - to[1, f] * re[f]
        for f in range(freqs):
            diffuse[f] += u[0, f] * u[0, f] + u[1, f] * u[1, f]
        for f in range(freqs):
            gain[f] += to[0, f] * to[0, f] + to[1, f] * to[1, f]
    for f in range(freqs):
        diffuse[f] /= gain[f] * f4(max(channels - 1, 1))


@inline
def _predict(x: Real, tap: Real, weight: Real, error: Real) -> None:
    """Take one tap's echo from the error, whose third row gathers the step's divisor."""
    for f in range(len(weight)):
        error[0, f] -= tap[0, f] * x[0, f] + tap[1, f] * x[1, f]
    for f in range(len(weight)):
        error[1, f] -= tap[0, f] * x[1, f] - tap[1, f] * x[0, f]
    for f in range(len(weight)):
        share = (x[0, f] * x[0, f] + x[1, f] * x[1, f]) * weight[f]
        tap[2, f] = energy = _MEMORY * tap[2, f] + share + (f4(1) - _MEMORY) * _PRIOR
        error[2, f] += share / energy


@inline
def _learn(x: Real, tap: Real, step: Real) -> None:
    for f in range(x.shape[1]):
        along = x[0, f] * step[0, f] + x[1, f] * step[1, f]
        tap[0, f] = _LEAK * tap[0, f] + along / tap[2, f]
    for f in range(x.shape[1]):
        across = x[1, f] * step[0, f] - x[0, f] * step[1, f]
        tap[1, f] = _LEAK * tap[1, f] + across / tap[2, f]


@kernel(
    "void(c8[:, :, ::1], c8[:, :, ::1], f4[:, :, :, ::1], f4[:, :, :, ::1], f4[:, :, :, ::1],"
    " f4[::1], i8[::1], c8[:, :, ::1], f4[:, :, ::1])",
    fastmath=FAST,
)
def _remove(
    y: Complex,
    h: Complex,
    whitener: Real,
    past: Real,
    taps: Real,
    peak: Real,
    clock: Integer,
    beams: Complex,
    powers: Real,
) -> None:
    ring, channels, _, freqs = taps.shape
    steering, error = np.empty((channels, 2, freqs), f4), np.empty((3, freqs), f4)
    weight, slots = np.empty(freqs, f4), np.full(ring, ring)
    for t in range(len(y)):
        z, level = beams[t], powers[t, INPUT]
        for lag in range(2, ring + 1):
            slots[lag - 1] = (clock[0] - lag) % ring
        for f in range(freqs):  # the peak bounds the weight where sound stops dead
            peak[f] = max(level[f], f4(0.9) * peak[f], TINY)
            weight[f] = f4(1) / (power(z[HYBRID, f]) + f4(0.02) * level[f] + f4(1e-4) * peak[f])
        for f in range(freqs):
            error[0, f], error[1, f], error[2, f] = z[ADAPTIVE, f].real, z[ADAPTIVE, f].imag, 1
        for i in range(ring):
            for k in range(channels):
                _predict(past[slots[i], k], taps[i, k], weight, error)
        for f in range(freqs):
            z[DRY, f] = complex(error[0, f], error[1, f])
        for part in range(2):
            for f in range(freqs):
                error[part, f] *= weight[f] / error[2, f]
        for i in range(ring):
            for k in range(channels):
                _learn(past[slots[i], k], taps[i, k], error)

        now = past[clock[0] % ring]
        _whiten(whitener, y[t], error, now)
        _whiten(whitener, h[t], error, steering)
        _block(now, steering, z[ISO], past[ring], error, powers[t, DIFFUSE])
        clock[0] += 1
