"""What the network sees of each bin: ratios and phase differences, so never a level."""

from typing import Any

import numpy as np

from sshybrid.toolkit import kernel
from sshybrid_plugins.neural.arithmetic import (
    FAST,
    TINY,
    Complex,
    Real,
    copy,
    f4,
    inline,
    log,
    power,
)
from sshybrid_plugins.neural.layout import (
    ADAPTIVE,
    BAND,
    BEAMS,
    DIFFUSE,
    DRY,
    FEATURES,
    HYBRID,
    INPUT,
    ISO,
    MEAN,
    MISFIT,
    POWERS,
    SUM,
    UNEVEN,
)

_SLOW = 125  # frames in the slow averages: one second
_SCALE = f4(0.4)  # brings log ratios to about unit size
_LEAST = f4(1e-8)  # of the band's power
_RISE = f4(0.003)  # of the noise floor in a frame: 4 dB a second

# Filters along the last five frames that split a bin in two, to resolve a low voice's harmonics.
_ZOOM = np.array([1, 1, 0.8, 0.55, 0.3]) / 3 * np.exp(0.25j * np.pi * np.outer([-1, 1], range(5)))
_ZOOM = _ZOOM.astype(np.complex64)


class Features:
    """Describes the bins of one stream."""

    def __init__(self, freqs: int) -> None:
        self._slow = np.zeros((6, freqs), f4)
        self._previous = np.zeros(freqs, np.complex64)
        self._dry = np.zeros((_ZOOM.shape[1], freqs), np.complex64)
        self._level = np.zeros(2)  # the band's slow power, and the frames that went into it

    def __call__(self, beams: Complex, powers: Real) -> Real:
        """(frame, feature, freq)."""
        features = np.zeros((len(beams), FEATURES, beams.shape[2]), f4)
        _describe(beams, powers, self._slow, self._previous, self._dry, self._level, features)
        return features


@inline
def _turn(a: Any, b: Any) -> Any:
    """The phase of a b*, as a unit complex number that fades to 0 with either."""
    product = a * b.conjugate()
    return product * (f4(1) / np.sqrt(power(product) + f4(1e-16)))


@inline
def _of_iso(
    z: Complex, logs: Real, previous: Complex, slow: Real, shift: f4, rate: f4, x: Real
) -> None:
    """Features 0 to 5: the Iso beam's level and phase."""
    freqs, iso, log_iso = len(previous), z[ISO], logs[ISO]
    for f in range(freqs):
        slow[0, f] += rate * (log_iso[f] + shift - slow[0, f])
    for f in range(freqs):
        x[0, f] = f4(0.5) * log_iso[f] + f4(0.5)
        x[1, f] = log_iso[f] + shift - slow[0, f]
    for f in range(freqs):  # the frequency within the bin; a hop turns odd bins by π
        turn = _turn(iso[f], previous[f]) * f4(1 - 2 * (f & 1))
        x[2, f], x[3, f] = turn.real, turn.imag
    for f in range(freqs):  # the time within the frame
        turn = _turn(iso[f], iso[f + 1])
        x[4, f], x[5, f] = turn.real, turn.imag
    copy(iso[:freqs], previous)


@inline
def _subtract(a: Real, b: Real, out: Real) -> None:
    for f in range(len(out)):
        out[f] = a[f] - b[f]


@inline
def _average(x: Real, rate: f4, slow: Real, out: Real) -> None:
    for f in range(len(out)):
        slow[f] += rate * (x[f] - slow[f])
    copy(slow, out)


@inline
def _agree(a: Complex, b: Complex, out: Real) -> None:
    for f in range(len(out)):
        out[f] = _turn(a[f], b[f]).real


@inline
def _of_space(z: Complex, logs: Real, slow: Real, rate: f4, x: Real) -> None:
    """Features 6 to 21: how the beams and powers differ."""
    log_powers = logs[BEAMS:]
    _subtract(logs[HYBRID], logs[ISO], x[6])
    _subtract(log_powers[MEAN], logs[ISO], x[7])
    _subtract(logs[ADAPTIVE], logs[ISO], x[8])
    _subtract(log_powers[INPUT], logs[ISO], x[9])
    _subtract(logs[SUM], log_powers[INPUT], x[10])
    _average(x[9], rate, slow[1], x[11])
    _average(x[6], rate, slow[2], x[12])
    for beam in (HYBRID, ADAPTIVE, SUM):
        _agree(z[beam], z[ISO], x[12 + beam])
    _subtract(log_powers[DIFFUSE], logs[ISO], x[16])
    _average(x[16], rate, slow[3], x[17])
    for row, kind in ((18, MISFIT), (19, UNEVEN)):
        for f in range(x.shape[1]):
            x[row, f] = log_powers[kind, f] - log_powers[INPUT, f] + f4(1)
    _subtract(logs[DRY], logs[ADAPTIVE], x[20])
    _agree(z[DRY], z[ISO], x[21])


@inline
def _of_dry(z: Complex, log_dry: Real, past: Complex, root: f4, scratch: Complex, x: Real) -> None:
    """Features 22 to 26: the dry beam's echo, and the fine structure of its spectrum."""
    freqs = past.shape[1]
    for f in range(freqs):
        echo = _SCALE * log(power(z[ADAPTIVE, f] - z[DRY, f]) + _LEAST)
        x[22, f] = max(f4(0.5) * (echo - log_dry[f]) + f4(0.5), f4(-2))
    for f in range(freqs):
        turn = _turn(z[DRY, f], past[1, f] * root)
        x[23, f], x[24, f] = turn.real, turn.imag
    for half in range(2):
        scratch[:] = 0
        for lag in range(len(past)):
            tap, older = _ZOOM[half, lag] * root, past[lag]
            for f in range(freqs):
                scratch[f] += tap * older[f]
        for f in range(freqs):
            x[25 + half, f] = _SCALE * log(power(scratch[f]) + _LEAST) - log_dry[f]


@inline
def _over_floor(
    log_dry: Real, shift: f4, settled: bool, smooth: Real, floor: Real, out: Real
) -> None:
    """Feature 27: the height over the least that the bin has lately been."""
    rate, rise = (f4(0.15), _RISE) if settled else (f4(1), f4(1e3))
    for f in range(len(out)):
        smooth[f] += rate * (log_dry[f] + shift - smooth[f])
    for f in range(len(out)):
        floor[f] = max(min(smooth[f], floor[f] + rise), smooth[f] - f4(5))
    for f in range(len(out)):
        out[f] = f4(0.5) * (log_dry[f] + shift - floor[f])


@kernel(
    "void(c8[:, :, ::1], f4[:, :, ::1], f4[:, ::1], c8[::1], c8[:, ::1], f8[::1], f4[:, :, ::1])",
    fastmath=FAST,
)
def _describe(
    beams: Complex,
    powers: Real,
    slow: Real,
    previous: Complex,
    dry: Complex,
    level: Real,
    out: Real,
) -> None:
    count, _, freqs = beams.shape
    z, scratch = np.zeros((BEAMS, freqs + 1), np.complex64), np.empty(freqs, np.complex64)
    logs = np.empty((BEAMS + POWERS, freqs), f4)
    for t in range(count):
        now = 0.0
        for f in range(min(BAND, freqs)):
            now += power(beams[t, ISO, f]) / BAND
        if now <= TINY:  # digital silence tells nothing, and must not drag the averages down
            continue
        level[1] = min(level[1] + 1, _SLOW)
        rate = f4(1 / level[1])
        level[0] += rate * (now - level[0])
        unit, root = f4(1 / level[0]), f4(level[0] ** -0.5)
        shift = _SCALE * f4(np.log(level[0]))

        for beam in range(BEAMS):
            for f in range(freqs):
                z[beam, f] = beams[t, beam, f] * root
            for f in range(freqs):
                logs[beam, f] = _SCALE * log(power(z[beam, f]) + _LEAST)
        for kind in range(POWERS):
            given, result = powers[t, kind], logs[BEAMS + kind]
            for f in range(freqs):
                result[f] = _SCALE * log(given[f] * unit + _LEAST)
        for lag in range(len(dry) - 1, 0, -1):
            older, newer = dry[lag], dry[lag - 1]
            for f in range(freqs):
                older[f] = newer[f] * f4(1 - 2 * (f & 1))
        copy(beams[t, DRY], dry[0])

        _of_iso(z, logs, previous, slow, shift, rate, out[t])
        _of_space(z, logs, slow, rate, out[t])
        _of_dry(z, logs[DRY], dry, root, scratch, out[t])
        _over_floor(logs[DRY], shift, level[1] > 2, slow[4], slow[5], out[t, 27])
