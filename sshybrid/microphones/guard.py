"""Decide, frame by frame, which microphones have failed.

A microphone is judged against the others, so no verdict depends on the level or on the sound.

- It is *held* out for a moment if it is far louder or quieter than any wave could make it, or
  loses phase with close neighbours. One frame is enough, so that no burst gets through.
- It is *cut* if it has disagreed with its neighbours for a while, and they agree with each other.
  It stays out until it agrees again: a silent room proves nothing.
- Of two microphones there is no majority. The one that leapt is blamed, or the quieter; but if
  the other turns out to be steady noise, they change places.
"""

import math

import numpy as np

from sshybrid.base.aliases import Complex, Integer, Real
from sshybrid.kernels.jit import kernel
from sshybrid.microphones import signs
from sshybrid.microphones.findings import Fault
from sshybrid.microphones.model import BANDS, LOW_BINS, Model
from sshybrid.microphones.signs import (
    AGREEMENT,
    BINS,
    EXCESS,
    LEVEL,
    PAST,
    POWER,
    SCORE,
    SUDDEN,
    SUDDEN_SCORE,
    f4,
    step,
)

# Decibels beyond `Model.bounds` in each band. Higher up, a housing shades more than is described.
_LEAP_UP, _LEAP_DOWN = (13.0, 16.0, 18.0), (16.0, 22.0, 25.0)
_LASTING_UP, _LASTING_DOWN = (6.0, 10.0, 12.0), (7.0, 10.0, 15.0)
_OF_TWO = 1.5  # widens the lasting ones: a phone's two microphones differ that much for its user
_DISAGREES, _AGREES, _WITNESS = 0.33, 0.55, 0.75
_OUT_OF_BAND = 3e-4  # a frame with less of its power in the watched bins says nothing
_FADING_DB = 10  # a second, of the memory of the loudest frame
_MEMORY, _MOMENT, _PROBATION = 0.05, 0.05, 0.12  # seconds

# More columns for each microphone:
_HOLD = signs.MIC_COLUMNS  # the seconds for which it stays out
_CUT, _BANNED = _HOLD + 1, _HOLD + 2  # a flag; the fault for which the caller keeps it out
_TWIN, _SAME_FOR, _UNLIKE_FOR = _HOLD + 3, _HOLD + 4, _HOLD + 5  # its original; and how long
_LAST, _VARIETY = _HOLD + 6, _HOLD + 7  # its last middle level; how unlike the others' that changes
_PEAK = _HOLD + 8  # in the first row alone: the power of the loudest frame of late
_MIC_COLUMNS = _HOLD + 9
_ONE, _ANOTHER = 2, LOW_BINS + 3  # the bins in which twins are compared
_DEAD, _NOISE, _WEAK, _LOUD, _INVERTED, _LATE, _DUPLICATE = map(int, list(Fault)[:7])
SILENT = -1
"""The verdict on a microphone that stays out while all are silent."""

_SHIFT = 4  # a duplicate's verdict holds its original's index above these bits


class Guard:
    """Watches one stream of frames that are `interval` seconds apart."""

    def __init__(self, model: Model, interval: float) -> None:
        self._model, self._interval, self._scale = model, interval, model.scale
        self._mic = np.zeros((len(model.mics), _MIC_COLUMNS), np.float32)
        self._pair = np.zeros((len(model.pairs), signs.PAIR_COLUMNS), np.float32)
        self._pair[:, signs.COUNT] = count = np.count_nonzero(model.weights, axis=1)
        self._pair[:, signs.RATE] = 1 - np.exp(-interval * count / (_MEMORY * LOW_BINS))
        self._pair[:, AGREEMENT] = (_DISAGREES + _WITNESS) / 2
        self._weights = np.stack([model.weights.real, model.weights.imag], axis=1)
        self._drift = np.zeros((len(model.pairs), LOW_BINS), np.complex64)

    def __call__(self, spectra: Complex) -> Integer | None:
        """The verdicts (frame, mic) on spectra (frame, mic, freq); None if all are 0: healthy."""
        model, verdicts = self._model, np.zeros(spectra.shape[:2], np.int16)
        expected = model.bins, self._scale, model.bounds, model.pairs, self._weights
        state = self._mic, self._pair, self._drift
        faulty = _watch(spectra, *expected, model.reference, self._interval, *state, verdicts)
        return verdicts if faulty else None

    def trim(self, factors: Real) -> None:
        """Judge the microphones as if they were multiplied by these."""
        flipped = np.signbit(factors) != np.signbit(self._scale[:, 0])
        self._scale = self._model.scale * factors[:, None].astype(np.float32)
        if flipped.any():
            self._pair[flipped[self._model.pairs].sum(axis=1) == 1, AGREEMENT] *= -1

    def ban(self, index: int, fault: Fault | None) -> None:
        """Keep a microphone out, however it seems; or with None, no longer."""
        self._mic[index, _BANNED] = fault or 0


def fault_of(verdict: int) -> tuple[Fault, int]:
    """What a verdict other than 0 says, and for a duplicate the index of its original."""
    return Fault(verdict % 2**_SHIFT), verdict >> _SHIFT


@step
def _hold(mic: Real, q: int, seconds: float) -> None:
    mic[q, _HOLD] = max(mic[q, _HOLD], f4(seconds))


@step
def _mark(mic: Real, out: Integer) -> int:
    """Fill `out`, and return how many work."""
    working = 0
    for q in range(len(mic)):
        out[q] = mic[q, _HOLD] > 0 or mic[q, _CUT] > 0 or mic[q, _BANNED] > 0
        working += not out[q]
    return working


@step
def _first_working(out: Integer, start: int) -> int:
    for q in range(start, len(out)):
        if not out[q]:
            return q
    return 0


@step
def _middle(mic: Real, out: Integer, column: int, ranked: Real) -> tuple[np.float32, np.float32]:
    """The lower and upper median of a column, over the working microphones."""
    count = 0
    for q in range(len(mic)):
        if not out[q]:
            value = mic[q, column]
            for place in range(count):  # an insertion sort without branches
                ranked[place], value = min(ranked[place], value), max(ranked[place], value)
            ranked[count] = value
            count += 1
    return ranked[(count - 1) // 2], ranked[count // 2]


@step
def _leap(mic: Real, q: int) -> np.float32:
    leap = f4(0)
    for band in range(len(BANDS)):
        leap += abs(mic[q, LEVEL + band] - mic[q, PAST + band])
    return leap


@step
def _judge_levels(
    mic: Real,
    out: Integer,
    working: int,
    bounds: Real,
    floor: np.float32,
    rate: np.float32,
    ranked: Real,
) -> None:
    first = _first_working(out, 0)
    second = _first_working(out, first + 1)
    for band in range(len(BANDS)):
        lower, upper = _middle(mic, out, LEVEL + band, ranked)
        for q in range(len(mic)):
            level, paired = max(mic[q, LEVEL + band], floor), working == 2 and not out[q]
            other = second if q == first else first
            low, high = lower, upper
            if paired:
                low = high = mic[other, LEVEL + band]
            excess = max(level - max(high, floor) - bounds[1, q, band], f4(0)) + min(
                level - max(low, floor) - bounds[0, q, band], f4(0)
            )
            width = (_OF_TWO if len(mic) == 2 else 1) * (0.7 if out[q] else 1)
            up, down = f4(width * _LASTING_UP[band]), f4(-width * _LASTING_DOWN[band])
            lately = mic[q, EXCESS + band]
            lately += rate * (min(max(excess, 2 * down), 2 * up) - lately)
            mic[q, EXCESS + band] = lately
            if lately < down or (lately > up and not paired):
                _hold(mic, q, _PROBATION)
            elif not -_LEAP_DOWN[band] < excess < _LEAP_UP[band]:
                sudden = mic[q, signs.SLOW] and abs(lately) < 0.6 * up
                blamed = not paired or (_leap(mic, q) > _leap(mic, other) if sudden else excess < 0)
                if blamed:
                    _hold(mic, q, _MOMENT)


@step
def _best_pair(pairs: Integer, pair: Real, out: Integer, without: int, column: int) -> np.float32:
    """The greatest agreement between working microphones other than one."""
    best = f4(-1)
    for p in range(len(pairs)):
        i, j = pairs[p, 0], pairs[p, 1]
        if not (out[i] or out[j] or without in (i, j)):
            best = max(best, pair[p, column])
    return best


@step
def _coherence(pairs: Integer, pair: Real, drift: Complex, out: Integer, q: int) -> float:
    """How steady q's phase has been against a working neighbour's, whatever it is."""
    best = 0.0
    for p in range(len(pairs)):
        i, j = pairs[p, 0], pairs[p, 1]
        if (i == q and not out[j]) or (j == q and not out[i]):
            count, total = int(pair[p, signs.COUNT]), 0.0
            for k in range(count):
                total += drift[p, k].real ** 2 + drift[p, k].imag ** 2
            best = max(best, total / count)
    return best


@step
def _follow_drift(phases: Real, pairs: Integer, pair: Real, drift: Complex) -> None:
    for p in range(len(pairs)):
        i, j, rate = pairs[p, 0], pairs[p, 1], pair[p, signs.RATE] * f4(0.5)
        for k in range(LOW_BINS):
            cross = complex(phases[i, 0, k], phases[i, 1, k]) * complex(
                phases[j, 0, k], -phases[j, 1, k]
            )
            drift[p, k] += rate * (cross - drift[p, k])


@step
def _judge_phases(
    mic: Real,
    out: Integer,
    working: int,
    pairs: Integer,
    pair: Real,
    drift: Complex,
    reference: int,
) -> None:
    signs.score(pairs, pair, out, mic)
    worst = sudden = -1
    for q in range(len(mic)):
        if not mic[q, BINS]:  # too far from the others to share their phase
            other = _first_working(out, 0)
            mic[q, _CUT] = signs.hisses(mic, q, other if other != q else _first_working(out, q + 1))
        elif mic[q, _CUT] and mic[q, SCORE] > _AGREES:
            mic[q, _CUT] = 0
            _hold(mic, q, _PROBATION)
        elif out[q]:
            if mic[q, SCORE] < _DISAGREES and mic[q, _HOLD] > _MOMENT:
                mic[q, _CUT] = 1
        else:
            if worst < 0 or mic[q, SCORE] < mic[worst, SCORE]:
                worst = q
            if sudden < 0 or mic[q, SUDDEN_SCORE] < mic[sudden, SUDDEN_SCORE]:
                sudden = q
    if worst < 0 or working < 2:
        return
    if (
        mic[sudden, SUDDEN_SCORE] < 0.4
        and mic[sudden, SCORE] > 0.78
        and mic[sudden, BINS] >= 2 * LOW_BINS
        and _best_pair(pairs, pair, out, sudden, SUDDEN) > 0.97
        and _best_pair(pairs, pair, out, sudden, AGREEMENT) > 0.9
    ):
        _hold(mic, sudden, _MOMENT)
    if mic[worst, SCORE] >= _DISAGREES:
        return
    first = _first_working(out, 0)
    second = _first_working(out, first + 1)
    if working > 2:
        other = second if worst == first else first
        witnessed = _best_pair(pairs, pair, out, worst, AGREEMENT) > _WITNESS
        # Wind parts them all, and is no reason to leave out most.
        if witnessed and (2 * working > len(mic) + 1 or signs.hisses(mic, worst, other)):
            mic[worst, _CUT] = 1
    elif signs.is_duller(mic, first, second):
        mic[first, _CUT] = 1
    elif signs.is_duller(mic, second, first):
        mic[second, _CUT] = 1
    elif mic[worst, SCORE] < -0.45 or (
        mic[worst, SCORE] < 0.15 and _coherence(pairs, pair, drift, out, worst) > 0.6
    ):  # they hear the same, out of phase. Blame a muffled one, or else spare the reference
        muffled = mic[first, EXCESS + 1] < -3 or (
            second == reference and mic[second, EXCESS + 1] > -3
        )
        mic[first if muffled else second, _CUT] = 1


@step
def _rescue(mic: Real, out: Integer, pairs: Integer, pair: Real, rescued: Integer) -> None:
    """If those that are out hear a room and the rest do not, let them change places."""
    if _best_pair(pairs, pair, out, -1, AGREEMENT) > _DISAGREES:
        return
    kept = _first_working(out, 0)
    for q in range(len(mic)):
        rescued[q] = out[q] and mic[q, SCORE] < _DISAGREES and signs.is_duller(mic, kept, q)
    alone = _first_working(out, kept + 1) == 0
    for p in range(len(pairs)):
        if not alone and out[pairs[p, 0]] and out[pairs[p, 1]] and pair[p, AGREEMENT] > _WITNESS:
            rescued[pairs[p, 0]] = rescued[pairs[p, 1]] = 1
    found = False
    for q in range(len(mic)):
        rescued[q] &= mic[q, POWER] > 0 and not mic[q, _BANNED] and mic[q, _SAME_FOR] <= 0
        found |= rescued[q] > 0
    for q in range(len(mic) if found else 0):
        if rescued[q] or not out[q]:
            mic[q, _CUT], mic[q, _HOLD] = not out[q], 0
            for band in range(len(BANDS)):
                mic[q, EXCESS + band] = 0


@step
def _twin(y: Complex, bins: Integer, shape: Real, q: int) -> int:
    """The first microphone whose spectrum is q's, but for a gain; or else -1."""
    for p in range(q):
        if abs(shape[q] - shape[p]) < f4(1e-4) * shape[q]:
            left = complex(y[q, bins[_ONE]]) * y[p, bins[_ANOTHER]]
            right = complex(y[p, bins[_ONE]]) * y[q, bins[_ANOTHER]]
            if abs(left.real - right.real) + abs(left.imag - right.imag) < 1e-4 * (
                abs(left.real) + abs(left.imag)
            ):
                return p
    return -1


@step
def _judge_twins(
    y: Complex, bins: Integer, mic: Real, interval: np.float32, floor: float, shape: Real
) -> None:
    for q in range(len(mic)):
        one = signs.power_of(y[q, bins[_ONE]])
        leaking = one < f4(5e-4) * signs.power_of(y[q, 0])  # all offsets have one shape
        shape[q] = 0 if leaking else one / (signs.power_of(y[q, bins[_ANOTHER]]) + signs.TINY)
    for q in range(1, len(mic)):
        twin = _twin(y, bins, shape, q)
        telling = mic[q, LEVEL + 1] > floor and abs(mic[q, LEVEL + 1] - mic[q, _LAST]) < 6
        if twin < 0:
            mic[q, _SAME_FOR] = max(min(mic[q, _SAME_FOR], f4(2 * _MOMENT)) - interval, f4(0))
            mic[q, _UNLIKE_FOR] += interval if telling else 0
            continue
        # A lone simulated wave may reach some microphones alike from the start. But then the
        # differences in level stand still, which in a room they never do.
        variety = f4(0)
        for p in range(len(mic)):
            change = mic[q, LEVEL + 1] - mic[q, _LAST] - mic[p, LEVEL + 1] + mic[p, _LAST]
            variety = max(variety, min(abs(change), f4(1.5)) if mic[p, POWER] else f4(0))
        if telling:
            mic[q, _VARIETY] += (variety - mic[q, _VARIETY]) * interval / (interval + 2 * _MEMORY)
        mic[q, _TWIN], mic[q, _SAME_FOR] = twin, mic[q, _SAME_FOR] + interval
        proven = mic[q, _VARIETY] > 0.8 or mic[q, _UNLIKE_FOR] > 0.3 or len(mic) == 2
        if mic[q, _SAME_FOR] > _MOMENT / 2 and (proven or mic[q, _HOLD] > 0):
            _hold(mic, q, _MOMENT)
    for q in range(len(mic)):
        mic[q, _LAST] = mic[q, LEVEL + 1]


@step
def _verdict(mic: Real, out: Integer, q: int, pairs: Integer, pair: Real, drift: Complex) -> int:
    """What is wrong with a microphone that is out."""
    if mic[q, _BANNED]:
        return int(mic[q, _BANNED])
    if mic[q, _SAME_FOR] > 0:
        return _DUPLICATE + (int(mic[q, _TWIN]) << _SHIFT)
    if mic[q, POWER] <= 1e-4 * mic[_first_working(out, 0), POWER]:
        return _DEAD
    if mic[q, SCORE] < -0.65:
        return _INVERTED
    if mic[q, _CUT]:
        return _LATE if _coherence(pairs, pair, drift, out, q) > 0.45 else _NOISE
    if mic[q, EXCESS] + mic[q, EXCESS + 1] + mic[q, EXCESS + 2] < 0:
        return _WEAK
    return _LOUD if mic[q, EXCESS] > 3 and mic[q, EXCESS + 1] > 1 else _NOISE


@kernel(
    "b1(c8[:, :, ::1], i8[::1], f4[:, ::1], f4[:, :, ::1], i8[:, ::1], f4[:, :, ::1], i8, f4,"
    " f4[:, ::1], f4[:, ::1], c8[:, ::1], i2[:, ::1])",
    fastmath=True,
)
def _watch(
    spectra: Complex,
    bins: Integer,
    scale: Real,
    bounds: Real,
    pairs: Integer,
    weights: Real,
    reference: int,
    interval: np.float32,
    mic: Real,
    pair: Real,
    drift: Complex,
    verdicts: Integer,
) -> bool:
    mics, faulty, rate = len(mic), False, f4(1 - math.exp(-interval / _MEMORY))
    power, phases = np.empty((mics, len(bins)), f4), np.empty((mics, 2, LOW_BINS), f4)
    out, marks, scratch = np.empty(mics, np.int8), np.empty(mics, np.int8), np.empty(mics, f4)
    fading = f4(10 ** (-interval * _FADING_DB / 10))
    bits = power.view(np.int32)
    for t in range(len(spectra)):
        y = spectra[t]
        signs.measure_levels(y, bins, scale, power, bits, mic)
        sounding = trusted = loudest = 0
        for q in range(mics):
            sounding += mic[q, POWER] > 0
            trusted += mic[q, POWER] > 0 and not mic[q, _CUT]
            loudest = q if mic[q, POWER] > mic[loudest, POWER] else loudest
        total = signs.total_power(y[loudest]) * scale[loudest, 0] ** 2
        if sounding == 1 and mics > 2 and not trusted:  # the rest have fallen silent, not died
            sounding = 0
        if mic[loudest, POWER] < _OUT_OF_BAND * total:
            sounding = 0
        if sounding:
            for q in range(mics):
                mic[q, _HOLD] = max(
                    mic[q, _HOLD] - interval, f4(0) if mic[q, POWER] else f4(_MOMENT)
                )
            working = _mark(mic, out)
            if not working:  # the last one has died too, so any that sounds is the best there is
                for q in range(mics):
                    if mic[q, POWER] > 0:
                        mic[q, _HOLD] = mic[q, _CUT] = mic[q, _BANNED] = 0
                working = _mark(mic, out)
            typical = _first_working(out, 0)
            total *= mic[typical, POWER] / mic[loudest, POWER]
            peak = mic[0, _PEAK] = max(total, mic[0, _PEAK] * fading)
            clear = total > f4(1e-3) * peak
            total = max(total, f4(1e-3) * peak)
            signs.measure_phases(y, bins, scale, power, total, phases)
            least = signs.compare_phases(phases, pairs, weights, pair)
            floor = f4(10) * np.log10(total + f4(1e-30)) - f4(60)
            _judge_levels(mic, out, working, bounds, floor, rate, scratch)
            _judge_twins(y, bins, mic, interval, floor + (20 if clear else 99), scratch)
            signs.remember(mic, interval)
            if not _mark(mic, marks):
                mic[typical, _HOLD] = 0
            working = _mark(mic, out)
            if working < mics or least < 0.4 or len(pairs) < mics - 1:
                _follow_drift(phases, pairs, pair, drift)
                _judge_phases(mic, out, working, pairs, pair, drift, reference)
                if working < mics:
                    _rescue(mic, out, pairs, pair, marks)
                if not _mark(mic, marks):
                    kept = _first_working(out, 0)
                    mic[kept, _HOLD] = mic[kept, _CUT] = 0
        if _mark(mic, out) < mics:
            faulty = True
            for q in range(mics):
                if out[q]:
                    verdicts[t, q] = (
                        _verdict(mic, out, q, pairs, pair, drift) if sounding else SILENT
                    )
    return faulty
