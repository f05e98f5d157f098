"""From the network's gains to the outputs.

The target is a sum of terms, each times a real gain: the beams, and then, in phase and in
quadrature, neighbours in frequency and time that together resolve more than one bin can.

Every output gets that one estimate times its own response, which keeps the target's interaural
cues but gives them to the remaining noise too. To keep the room, a bin that the network turned
down takes the microphones' own cues instead, at the same power.
"""

import numpy as np

import sshybrid
from sshybrid.toolkit import kernel
from sshybrid_plugins.neural.arithmetic import (
    FAST,
    TINY,
    Complex,
    Integer,
    Real,
    copy,
    f4,
    inline,
    power,
)
from sshybrid_plugins.neural.layout import DRY, GAINS, ISO

_HALFWAY = f4(0.04)  # the power gain at which a bin has as much of either's cues: -14 dB


class Mixer:
    """Mixes one stream. `floor` is the least gain, relative to the Iso beam."""

    def __init__(self, freqs: int, floor: float, keep_room: bool) -> None:
        self._previous, self._floor, self._keep_room = (
            np.zeros(freqs, np.complex64),
            floor,
            keep_room,
        )

    def __call__(
        self, frames: sshybrid.Frames, beams: Complex, responses: Complex, gains: Real
    ) -> Complex:
        """(frame, output, freq)."""
        target = self.target(beams, gains)
        outputs: Complex = responses * target[:, None]
        if self._keep_room and len(frames.reference) > 1:
            _restore_cues(frames.input, frames.reference, beams, target, outputs)
        return outputs

    def target(self, beams: Complex, gains: Real) -> Complex:
        """(frame, freq), scaled as the beams are."""
        target = np.empty_like(beams[:, ISO])
        _mix(beams, gains, self._previous, self._floor, target)
        return target


def terms(beams: Complex, previous: Complex) -> Real:
    """(batch, frame, real and imaginary, gain, bin), for training on several streams at once.

    `previous` (batch, freq) is the Iso beam's last frame, and moves on.
    """
    out = np.zeros((*beams.shape[:2], 2, GAINS, beams.shape[3] - 1), f4)
    for stream in zip(beams, previous, out, strict=True):
        _all_terms(*stream)
    return out


@inline
def _in_phase(z: Complex, re: Real, im: Real) -> None:
    for f in range(min(len(z), len(re))):
        re[f], im[f] = z[f].real, z[f].imag


@inline
def _terms(z: Complex, previous: Complex, out: Real) -> None:
    """Neighbours that do not exist are left as they were."""
    re, im = out[0], out[1]
    for beam in range(DRY):
        _in_phase(z[beam], re[beam], im[beam])
    for f in range(1, len(previous), 2):  # a hop turns odd bins by π
        previous[f] = -previous[f]
    _in_phase(previous, re[8], im[8])
    copy(z[ISO], previous)
    _in_phase(z[DRY], re[10], im[10])
    for row, beam in ((4, ISO), (12, DRY)):
        _in_phase(z[beam], re[row, 1:], im[row, 1:])
        _in_phase(z[beam, 1:], re[row + 2], im[row + 2])
    for row in range(4, GAINS, 2):  # j times the row before
        copy(re[row], im[row + 1])
        source, turned = im[row], re[row + 1]
        for f in range(len(turned)):
            turned[f] = -source[f]


@kernel("void(c8[:, :, ::1], c8[::1], f4[:, :, :, ::1])", fastmath=FAST)
def _all_terms(beams: Complex, previous: Complex, out: Real) -> None:
    for t in range(len(beams)):
        _terms(beams[t], previous, out[t])


@kernel("void(c8[:, :, ::1], f4[:, :, ::1], c8[::1], f4, c8[:, ::1])", fastmath=FAST)
def _mix(beams: Complex, gains: Real, previous: Complex, floor: f4, target: Complex) -> None:
    count, _, freqs = beams.shape
    parts, total = np.zeros((2, GAINS, freqs - 1), f4), np.empty((2, freqs), f4)
    for t in range(count):
        _terms(beams[t], previous, parts)
        total[:] = 0
        for part in range(2):
            for row in range(GAINS):
                gain, term, into = gains[t, row], parts[part, row], total[part]
                for f in range(freqs - 1):
                    into[f] += gain[f] * term[f]
        iso, z = beams[t, ISO], target[t]
        for f in range(freqs):
            z[f] = complex(total[0, f], total[1, f])
        if floor > 0:
            for f in range(freqs):
                kept = (z[f] * iso[f].conjugate()).real / (power(iso[f]) + TINY)
                z[f] += max(floor - kept, f4(0)) * iso[f]


@kernel("void(c8[:, :, ::1], i8[::1], c8[:, :, ::1], c8[:, ::1], c8[:, :, ::1])", fastmath=FAST)
def _restore_cues(
    y: Complex, reference: Integer, beams: Complex, target: Complex, out: Complex
) -> None:
    count, outputs, freqs = out.shape
    heard, made, share = np.empty(freqs, f4), np.empty(freqs, f4), np.empty(freqs, f4)
    for t in range(count):
        heard[:], made[:] = TINY, 0
        for r in range(outputs):
            ear, output = y[t, reference[r]], out[t, r]
            for f in range(freqs):
                heard[f] += power(ear[f])
                made[f] += power(output[f])
        for f in range(freqs):
            kept = min(power(target[t, f]) / (_HALFWAY * power(beams[t, ISO, f]) + TINY), f4(1e3))
            share[f] = f4(1) / (f4(1) + kept * kept)
            heard[f] = share[f] * np.sqrt(min(made[f] / heard[f], f4(1)))
        for r in range(outputs):
            ear, output = y[t, reference[r]], out[t, r]
            for f in range(freqs):
                output[f] = (f4(1) - share[f]) * output[f] + heard[f] * ear[f]
