"""What the network sees of each bin: ratios and phase differences, so never a level."""

from typing import Any

import numpy as np

from sshybrid.toolkit import kernel
from sshybrid_plugins.neural.arithmetic import FAST, f4, inline, log, power
from sshybrid_plugins.neural.beams import ADAPTIVE, HYBRID, ISO, SUM, TINY
from sshybrid_plugins.neural.weights import BAND, FEATURES

ISO_FEATURES = 6
"""The first features need nothing but the Iso beam."""

_SLOW = 125  # frames in the slow averages: one second
_SCALE = f4(0.4)  # brings log ratios to about unit size


class Features:
    """Describes the bins of one stream."""

    def __init__(self, freqs: int) -> None:
        self._slow = np.zeros((3, freqs), f4)
        self._previous = np.zeros(freqs, np.complex64)
        self._level = np.zeros(2)  # the band's slow power, and the frames that went into it

    def __call__(self, beams: Any, input_power: Any, mean_power: Any) -> Any:
        """(frame, feature, freq)."""
        features = np.zeros((len(beams), FEATURES, beams.shape[2]), f4)
        _describe(beams, input_power, mean_power, self._slow, self._previous, self._level, features)
        return features


@inline
def _turn(a: Any, b: Any) -> Any:
    """The phase of a b*, as a unit complex number that fades to 0 with either."""
    product = a * b.conjugate()
    return product * (f4(1) / np.sqrt(power(product) + f4(1e-16)))


@kernel(
    "void(c8[:, :, ::1], f4[:, ::1], f4[:, ::1], f4[:, ::1], c8[::1], f8[::1], f4[:, :, ::1])",
    fastmath=FAST,
)
def _describe(
    beams: Any, input_power: Any, mean_power: Any, slow: Any, previous: Any, level: Any, out: Any
) -> None:
    count, _, freqs = beams.shape
    z = np.zeros((beams.shape[1], freqs + 1), np.complex64)
    logs = np.empty((6, freqs), f4)
    log_sum, log_input, log_mean = logs[SUM], logs[4], logs[5]
    log_iso, log_hybrid, log_adaptive = logs[ISO], logs[HYBRID], logs[ADAPTIVE]
    for t in range(count):
        now = 0.0
        for f in range(min(BAND, freqs)):
            now += power(beams[t, ISO, f]) / BAND
        if now <= TINY:  # digital silence tells nothing, and must not drag the averages down
            continue
        level[1] = min(level[1] + 1, _SLOW)
        rate = f4(1 / level[1])
        level[0] += rate * (now - level[0])
        unit, root, floor = f4(1 / level[0]), f4(level[0] ** -0.5), f4(1e-8)

        for beam in range(len(z)):
            for f in range(freqs):
                z[beam, f] = beams[t, beam, f] * root
            for f in range(freqs):
                logs[beam, f] = _SCALE * log(power(z[beam, f]) + floor)
        for f in range(freqs):
            log_input[f] = _SCALE * log(input_power[t, f] * unit + floor)
        for f in range(freqs):
            log_mean[f] = _SCALE * log(mean_power[t, f] * unit + floor)

        x, shift = out[t], _SCALE * f4(np.log(level[0]))
        for f in range(freqs):
            slow[0, f] += rate * (log_iso[f] + shift - slow[0, f])
            slow[1, f] += rate * (log_input[f] - log_iso[f] - slow[1, f])
        for f in range(freqs):
            x[0, f] = f4(0.5) * log_iso[f] + f4(0.5)
            x[1, f] = log_iso[f] + shift - slow[0, f]
        for f in range(freqs):  # the frequency within the bin; a hop turns odd bins by π
            turn = _turn(z[ISO, f], previous[f]) * f4(1 - 2 * (f & 1))
            x[2, f], x[3, f] = turn.real, turn.imag
        for f in range(freqs):  # the time within the frame
            turn = _turn(z[ISO, f], z[ISO, f + 1])
            x[4, f], x[5, f] = turn.real, turn.imag
        for f in range(freqs):
            x[6, f] = log_hybrid[f] - log_iso[f]
            x[7, f] = log_mean[f] - log_iso[f]
            x[8, f] = log_adaptive[f] - log_iso[f]
        for f in range(freqs):
            x[9, f] = log_input[f] - log_iso[f]
            x[10, f] = log_sum[f] - log_input[f]
            x[11, f] = slow[1, f]
        for f in range(freqs):
            slow[2, f] += rate * (x[6, f] - slow[2, f])
            x[12, f] = slow[2, f]
        for beam in (HYBRID, ADAPTIVE, SUM):
            agreement, other = x[12 + beam], z[beam]
            for f in range(freqs):
                agreement[f] = _turn(other[f], z[ISO, f]).real
        previous[:] = z[ISO, :freqs]
