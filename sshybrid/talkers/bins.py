"""Whiten each bin, and describe it so that a network can tell direct sound from the rest.

Direct sound rises above the recent past, and comes from where its neighbours in time and
frequency do. No feature depends on the level, or on any direction.
"""

from typing import NamedTuple, TypeAlias

import numpy as np

from sshybrid.base.aliases import Complex, Integer, Real
from sshybrid.kernels.jit import kernel
from sshybrid.talkers.scan import Scan

Unit: TypeAlias = Real  # (part, mic, bin): whitened spectra of length 1

_OWN, _TRAITS = 8, 4  # features of a bin's sound, and of the array
_NEAR = 3  # so many of its own are also averaged over its neighbours, and over the band
FEATURES = _OWN + 2 * _NEAR + _TRAITS

_MEMORIES = (0.025, 0.12, 1.0, 3.0)  # seconds: of three past levels, and of the balance
_TOLERANCE = 0.5  # of a microphone's log power (2 dB), which a talker's direction may explain
f4 = np.float32


class Past(NamedTuple):
    """One stream's memory."""

    units: Real  # (age, part, mic, bin): of this frame and the two before
    levels: Real  # (memory, bin): the last log power, and its three running means
    balance: Real  # (mic, bin): mean log power, less the scan's `shares`
    gains: Real  # (mic, bin): which undo the balance
    rates: Real  # (memory,)
    frames: Integer  # (1,): how many were heard


def new_past(scan: Scan, interval: float) -> Past:
    """The memory at the start of a stream whose frames are `interval` seconds apart."""
    mics, bins = scan.shares.shape
    return Past(
        np.zeros((3, 2, mics, bins), f4),
        np.zeros((4, bins), f4),
        np.zeros((mics, bins), f4),
        np.ones((mics, bins), f4),
        -np.expm1(-interval / np.array(_MEMORIES)).astype(f4),
        np.zeros(1, np.int64),
    )


@kernel("void(f4[:, :, ::1], f4[:, ::1], f4[:, ::1], f4[:, ::1], f4)", fastmath=True)
def _rebalance(y: Real, shares: Real, balance: Real, gains: Real, rate: float) -> None:
    """Learn which microphones are louder than their description, as an ear's resonance is."""
    mics, bins = shares.shape
    for f in range(bins):
        mean = f4(0)
        for q in range(mics):
            gains[q, f] = np.log(y[0, q, f] ** 2 + y[1, q, f] ** 2 + f4(1e-12)) - shares[q, f]
            mean += gains[q, f] / f4(mics)
        for q in range(mics):
            balance[q, f] += rate * (gains[q, f] - mean - balance[q, f])
    for q in range(mics):
        for f in range(bins):
            off = (balance[q, max(f - 1, 0)] + balance[q, f] + balance[q, min(f + 1, bins - 1)]) / 3
            beyond = off - min(max(off, -_TOLERANCE), _TOLERANCE)
            gains[q, f] = np.exp(f4(-0.5 * min(max(beyond, -4), 4)))


@kernel("void(f4[:, :, ::1], f4[:, :, ::1], i8, f4[::1])", fastmath=True)
def _agreement(a: Unit, b: Unit, shift: int, out: Real) -> None:
    """The squared cosine between each bin of a, and the one `shift` above it of b."""
    bins = a.shape[2] - shift
    re, im = np.zeros(bins, f4), np.zeros(bins, f4)
    for q in range(a.shape[1]):
        ar, ai, br, bi = a[0, q], a[1, q], b[0, q, shift:], b[1, q, shift:]
        for f in range(bins):
            re[f] += ar[f] * br[f] + ai[f] * bi[f]
            im[f] += ar[f] * bi[f] - ai[f] * br[f]
    for f in range(bins):
        out[f] = f4(4) * (re[f] * re[f] + im[f] * im[f]) - f4(2)


PAST = "f4[:, :, :, ::1], f4[:, ::1], f4[:, ::1], f4[:, ::1], f4[::1], i8[::1]"
SCAN = "i8[::1], f4[:, :, :, ::1], f4[:, ::1], f4[:, ::1]"


@kernel(f"b1(Array(c8, 2, 'C', True), {SCAN}, {PAST}, f4[:, ::1])", fastmath=True)
def describe(
    spectrum: Complex,
    used: Integer,
    whitener: Real,
    shares: Real,
    traits: Real,
    units: Real,
    levels: Real,
    balance: Real,
    gains: Real,
    rates: Real,
    count: Integer,
    features: Real,
) -> bool:
    """Fill `units[0]` and `features` (feature, bin) from a spectrum; false if it is silent."""
    mics, bins = shares.shape
    y, largest = np.empty((2, mics, bins), f4), f4(0)
    for q in range(mics):
        for f in range(bins):
            y[0, q, f], y[1, q, f] = spectrum[q, used[f]].real, spectrum[q, used[f]].imag
            largest = max(largest, abs(y[0, q, f]) + abs(y[1, q, f]))
    if largest < 1e-30:
        return False
    flat, ages = y.reshape(-1), units.reshape(3, -1)
    for i in range(len(flat)):
        flat[i] *= f4(1) / largest
        ages[2, i], ages[1, i], ages[0, i] = ages[1, i], ages[0, i], 0
    if count[0] % 4 == 0:
        _rebalance(y, shares, balance, gains, max(4 * rates[3], 4 / (count[0] + 40)))
    count[0] += 1

    white, u = np.full(bins, 1e-12, f4), units[0]
    for p in range(mics):
        re, im = y[0, p], y[1, p]
        for f in range(bins):
            re[f] *= gains[p, f]
            im[f] *= gains[p, f]
        for q in range(mics):
            a, b, to_re, to_im = whitener[0, q, p], whitener[1, q, p], u[0, q], u[1, q]
            for f in range(bins):
                to_re[f] += a[f] * re[f] - b[f] * im[f]
            for f in range(bins):
                to_im[f] += a[f] * im[f] + b[f] * re[f]
    rows = u.reshape(-1, bins)
    for row in rows:
        for f in range(bins):
            white[f] += row[f] * row[f]
    for row in rows:
        for f in range(bins):
            row[f] /= np.sqrt(white[f])

    offset, mean = f4(2) * np.log(largest), np.log(white.sum() / f4(bins))
    for f in range(bins):
        relative = np.log(white[f])
        for row, memory in enumerate((1, 3, 0, 2)):  # the first are shared with the neighbours
            rise = relative + offset - levels[memory, f]
            features[row + (row > 1), f] = min(max(rise, -8), 8) / 2 if count[0] > 1 else 0
            levels[memory, f] += rise * (max(rates[memory - 1], 1 / count[0]) if memory else 1)
        features[6, f] = max(relative - mean, f4(-12)) / 3
    _agreement(u, units[1], 0, features[2])
    _agreement(u, units[2], 0, features[5])
    _agreement(u, u, 1, white)
    for f in range(bins):
        features[7, f] = (white[max(f - 1, 0)] + white[min(f, bins - 2)]) / 2
    for i in range(_NEAR):
        own, band = features[i], features[i, :bins].sum() / f4(bins)
        for f in range(bins):
            features[_OWN + i, f] = (own[max(f - 1, 0)] + own[min(f + 1, bins - 1)]) / 2
            features[_OWN + _NEAR + i, f] = 2 * band
    for i in range(_TRAITS):
        for f in range(bins):
            features[FEATURES - _TRAITS + i, f] = traits[i, f]
    return True
