"""Five estimates of the target in each bin, whatever the array.

Beside the engine's Iso and Hybrid there are delay-and-sum, an adaptive beam, and that beam less
its echoes (echoes.py). All are scaled as `Frames.steering` is, with the first microphone's phase,
so none depends on the reference.

The adaptive beam is a weighted MPDR in sidelobe-canceller form, z = z_Iso - gᴴu with
u = y - h z_Iso. g minimises the running mean of |z|² / λ, where λ is the Hybrid power, so it
learns while the target is quiet. One Gauss-Seidel sweep a frame tracks g, and cannot diverge.
"""

from typing import Any

import numpy as np

import sshybrid
from sshybrid.toolkit import kernel
from sshybrid_plugins.neural.arithmetic import (
    FAST,
    TINY,
    Complex,
    Integer,
    Real,
    f4,
    inline,
    power,
)
from sshybrid_plugins.neural.echoes import Echoes
from sshybrid_plugins.neural.layout import (
    ADAPTIVE,
    BEAMS,
    HYBRID,
    INPUT,
    ISO,
    MEAN,
    MISFIT,
    POWERS,
    SUM,
    UNEVEN,
)

_MEMORY = f4(0.99)  # a frame, so 0.8 s
_LOADING = f4(5e-4)  # of the input's power; spares a target that is slightly mis-steered


class Beams:
    """Forms the beams of one stream."""

    def __init__(self, dictionary: sshybrid.Dictionary) -> None:
        mics, freqs = len(dictionary.mics), dictionary.hop + 1
        self._covariance = np.zeros((mics, mics + 1, freqs), np.complex64)  # [u uᴴ, u z_Iso*] / λ
        self._filter = np.zeros((mics + 1, freqs), np.complex64)  # [g, -1]
        self._filter[mics] = -1
        self._loading = np.zeros(freqs, f4)
        self._echoes = Echoes(dictionary)

    def __call__(self, frames: sshybrid.Frames) -> tuple[Complex, Real, Complex]:
        """The beams (frame, beam, freq); the powers (frame, power, freq); and the responses
        (frame, output, freq) that carry a beam to each reference microphone."""
        count, _, freqs = frames.input.shape
        beams = np.empty((count, BEAMS, freqs), np.complex64)
        powers = np.empty((count, POWERS, freqs), f4)
        powers[:, MEAN] = frames.mean_power
        responses = np.empty_like(frames.iso)
        given = frames.input, frames.steering, frames.iso, frames.hybrid, frames.reference
        _form(*given, self._covariance, self._filter, self._loading, beams, powers)
        self._echoes.remove(frames, beams, powers)
        _align(frames.steering, frames.reference, beams, responses)
        return beams, powers, responses


@inline
def _scaled(z: Any, factor: Any) -> Any:
    return complex(z.real * factor, z.imag * factor)


@inline
def _adapt(
    u: Complex, weight: Real, covariance: Complex, g: Complex, loading: Real, scratch: Complex
) -> None:
    """Add this frame to the covariance, and move each g_i to its best value given the rest."""
    mics, _, freqs = covariance.shape
    weighted, gradient = scratch[0], scratch[1]
    for i in range(mics):
        for f in range(freqs):
            weighted[f] = _scaled(u[i, f], weight[f])
        for f in range(freqs):
            gradient[f] = _scaled(g[i, f], loading[f])
        for j in range(mics + 1):
            row, other, gain = covariance[i, j], u[j], g[j]
            for f in range(freqs):
                row[f] = _scaled(row[f], _MEMORY) + weighted[f] * other[f].conjugate()
            for f in range(freqs):  # short loops vectorise, where one long one would not
                gradient[f] += row[f] * gain[f]
        for f in range(freqs):
            curvature = covariance[i, i, f].real + loading[f] + f4(1e-6)
            g[i, f] -= _scaled(gradient[f], f4(1) / curvature)


@inline
def _unevenness(y: Complex, h: Complex, level: Real, out: Real) -> None:
    """The power that the microphones' magnitudes alone leave unexplained by the target's."""
    mics, freqs = y.shape
    out[:] = 0
    for q in range(mics):
        for f in range(freqs):
            out[f] += np.sqrt(power(y[q, f]) * power(h[q, f])) * f4(1 / mics)
    for f in range(freqs):
        out[f] = max(level[f] - out[f] * out[f], f4(1e-4) * level[f])


@kernel(
    "void(c8[:, :, ::1], c8[:, :, ::1], c8[:, :, ::1], c8[:, :, ::1], i8[::1],"
    " c8[:, :, ::1], c8[:, ::1], f4[::1], c8[:, :, ::1], f4[:, :, ::1])",
    fastmath=FAST,
)
def _form(
    y: Complex,
    h: Complex,
    iso: Complex,
    hybrid: Complex,
    reference: Integer,
    covariance: Complex,
    g: Complex,
    loading: Real,
    beams: Complex,
    powers: Real,
) -> None:
    count, mics, freqs = y.shape
    u = np.empty((mics + 1, freqs), np.complex64)  # the last is z_Iso
    weight, scratch = np.empty(freqs, f4), np.empty((2, freqs), np.complex64)
    for t in range(count):
        z, level, misfit = beams[t], powers[t, INPUT], powers[t, MISFIT]
        z[:], level[:], weight[:] = 0, 0, TINY
        for r in range(len(reference)):  # undo the references, by least squares
            to = h[t, reference[r]]
            for f in range(freqs):
                z[ISO, f] += to[f].conjugate() * iso[t, r, f]
                z[HYBRID, f] += to[f].conjugate() * hybrid[t, r, f]
                weight[f] += power(to[f])
        for f in range(freqs):
            z[ISO, f] *= f4(1) / weight[f]
            z[HYBRID, f] *= f4(1) / weight[f]
            z[ADAPTIVE, f] = u[mics, f] = z[ISO, f]
        for q in range(mics):
            for f in range(freqs):
                u[q, f] = y[t, q, f] - h[t, q, f] * u[mics, f]
            for f in range(freqs):
                z[ADAPTIVE, f] -= g[q, f].conjugate() * u[q, f]
            for f in range(freqs):
                z[SUM, f] += h[t, q, f].conjugate() * y[t, q, f] * f4(1 / mics)
                level[f] += power(y[t, q, f]) * f4(1 / mics)
        for f in range(freqs):
            weight[f] = f4(1) / (power(z[HYBRID, f]) + f4(0.02) * level[f] + TINY)
            loading[f] = _MEMORY * loading[f] + _LOADING * weight[f] * level[f]
        _adapt(u, weight, covariance, g, loading, scratch)
        for f in range(freqs):
            misfit[f] = max(level[f] - power(z[SUM, f]), f4(1e-4) * level[f])
        _unevenness(y[t], h[t], level, powers[t, UNEVEN])


@kernel("void(c8[:, :, ::1], i8[::1], c8[:, :, ::1], c8[:, :, ::1])", fastmath=FAST)
def _align(h: Complex, reference: Integer, beams: Complex, responses: Complex) -> None:
    """Give the beams the first microphone's phase."""
    count, _, freqs = h.shape
    phase = np.empty(freqs, np.complex64)
    for t in range(count):
        for f in range(freqs):
            first = h[t, 0, f] + f4(1e-9)
            phase[f] = _scaled(first, f4(1) / np.sqrt(power(first) + TINY))
        for beam in range(BEAMS):
            z = beams[t, beam]
            for f in range(freqs):
                z[f] *= phase[f]
        for r in range(len(reference)):
            to, response = h[t, reference[r]], responses[t, r]
            for f in range(freqs):
                response[f] = to[f] * phase[f].conjugate()
