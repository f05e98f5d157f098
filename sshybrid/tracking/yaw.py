"""Yaw estimation: how an array turned during a whole recording, from seated talkers' detections.

The talkers' azimuths in the room and the yaw are estimated together. For given azimuths, the
Viterbi algorithm (Forney, 1973) finds the smooth yaw that brings most detections onto them; talkers
are added greedily while each gains more than its cost. The array counts as still unless turning
explains clearly more, and somebody is heard during the turns. Otherwise two talkers who take turns
would pass for one, with an array that swings between them.
"""

from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.ndimage import gaussian_filter1d

from sshybrid.base.aliases import Integer, Real
from sshybrid.geometry.directions import wrap
from sshybrid.kernels.jit import kernel
from sshybrid.localization.detections import Detections

Support: TypeAlias = Real  # (slot, cell): the log likelihood that a talker there would add

SLOT = 0.072  # seconds: three steps of the spatial likelihood
_CELL, _CELLS = 3, 120  # degrees, and so many around
_APART = 6  # cells between talkers
_MAX_SPEED, _MAX_CHANGE = 6, 3  # cells a slot (250° a second), and the change of that in a slot
_MAX_TALKERS = 8
_EXCERPT, _EXCERPTS = 12, 6  # seconds, and at most so many, in which talkers are looked for
_SPAN, _MARGIN = 800, 100  # slots that are decoded at a time


class _Parameters(NamedTuple):
    """Costs are in nats. These were set by trial on simulated scenes; no script tunes them."""

    # The test of whether the array turns favours few talkers. If it does turn, a new voice is
    # rather a new talker than an old one after a turn that nobody heard.
    test_talker_cost: float = 11
    talker_cost: float = 6
    unheard_cost: float = 0.5  # of each cell that is passed while nobody is heard
    turning_cost: float = 0.15  # of each slot spent turning
    acceleration_cost: float = 0.5  # of each change of speed by a cell a slot
    tempering: float = 0.4  # factor on detections' log likelihoods, which overlap in time
    # Of a mirror image behind, against the frontal one. Two ears otherwise fit a turn either way:
    # in 21 scenes their yaw was within 10° for 50% of the time at 1, 75% at 0.1 and 72% at 0.03.
    rear_odds: float = 0.1
    min_support: float = 0.5  # nats that count for nothing, or false alarms would make a talker
    # Shares of the still array's score: that turning must gain, and that may count as proof.
    min_gain: float = 0.05
    max_gain: float = 0.19
    worn_proof: float = 0.2  # that gain, plus the root of the share that is heard during turns
    unworn_proof: float = 0.32


_P = _Parameters(*map(float, _Parameters()))


def yaw_of(
    detections: Detections, seconds: float, worn: bool, *, proven: bool = True
) -> Real | None:
    """The degrees that the array faces left of its usual way in each `SLOT`; None if still.

    Without `proven`, any yaw that explains more is given, for a caller who will test it.
    """
    count, slots = max(1, round(seconds / _EXCERPT)), int(seconds / SLOT) + 1
    edges = [i * slots // count for i in range(count + 1)]
    chosen = np.linspace(0, count - 1, min(count, _EXCERPTS)).round().astype(int)
    excerpts = [_support(detections, edges[i], edges[i + 1]) for i in chosen]
    still = _still_score(np.vstack(excerpts).sum(axis=0))
    talkers, turning = _best_talkers(excerpts, _P.test_talker_cost, 0)
    scale = still + 3 * _P.test_talker_cost
    gain = (turning - still) / scale
    motion = sum(_heard_moving(_fit(support, talkers)) for support in excerpts) / scale
    proof = min(gain, _P.max_gain) + motion**0.5
    if gain < _P.min_gain or (proven and proof < (_P.worn_proof if worn else _P.unworn_proof)):
        return None

    # Over a longer time, more false alarms would pay for a talker.
    talkers, _ = _best_talkers(excerpts, _P.talker_cost * len(excerpts) ** 0.5, _P.unheard_cost)
    path = []
    for start in range(0, slots, _SPAN):
        first = max(start - _MARGIN, 0)
        support = _support(detections, first, min(start + _SPAN + _MARGIN, slots))
        path.append(_viterbi(_fit(support, talkers), _P.unheard_cost)[1][start - first :][:_SPAN])
    yaw = gaussian_filter1d(np.unwrap(-1.0 * _CELL * np.concatenate(path), period=360), 1)
    return yaw - np.median(yaw)


def _support(detections: Detections, first: int, stop: int) -> Support:
    near = detections.between(first * SLOT, stop * SLOT)
    cells = _CELL * np.arange(_CELLS)
    width, chance = np.hypot(near.spread, 3)[:, None], 0.9 * near.chance[:, None] ** 2
    front, back = (
        np.exp(-0.5 * (wrap(cells - a[:, None]) / width) ** 2) for a in (near.azimuth, near.twin)
    )
    density = 60 / width * np.maximum(front, _P.rear_odds * back)  # against that of a false alarm
    support = np.zeros((stop - first, _CELLS), np.float32)
    slots = (near.time / SLOT).astype(int).clip(first, stop - 1) - first
    np.add.at(support, slots, _P.tempering * np.log1p(density * chance / (1 - chance)))
    return np.maximum(support - np.float32(_P.min_support), 0)


def _free(talkers: list[int]) -> Integer:
    """The cells that leave room to all these talkers."""
    apart = (np.arange(_CELLS)[:, None] - np.array(talkers, int) + _CELLS // 2) % _CELLS
    return np.flatnonzero((np.abs(apart - _CELLS // 2) >= _APART).all(axis=1))


def _still_score(total: Real) -> float:
    """The score of the best talkers for an array that does not turn."""
    talkers: list[int] = []
    cost = _P.test_talker_cost
    while len(talkers) < _MAX_TALKERS and total[free := _free(talkers)].max() > cost:
        talkers.append(free[total[free].argmax()])
    return float((total[talkers] - cost).sum())


def _best_talkers(excerpts: list[Support], cost: float, unheard: float) -> tuple[list[int], float]:
    """The talkers' azimuths, in cells from the first, and their score."""

    def score(talkers: list[int]) -> float:
        paths = (_viterbi(_fit(support, talkers), unheard) for support in excerpts)
        return sum(likelihood for likelihood, _ in paths) - cost * len(talkers)

    def refined(talkers: list[int]) -> list[int]:
        for _ in talkers:
            talker, *others = talkers
            moves = np.intersect1d((talker + np.arange(-2, 3)) % _CELLS, _free(others))
            talkers = max(([*others, move] for move in moves), key=score)
        return talkers

    talkers, best = [0], score([0])
    while len(talkers) < _MAX_TALKERS:
        more = refined(max(([*talkers, cell] for cell in _free(talkers)[::2]), key=score))
        if (better := score(more)) <= best:
            break
        talkers, best = more, better
    return talkers, best


def _heard_moving(fit: Real) -> float:
    """What the best path gains during its turns, over jumping from their starts to their ends."""
    path = _viterbi(fit, 0)[1]
    moves, total = np.flatnonzero(np.diff(path)) + 1, 0.0
    for turn in np.split(moves, np.flatnonzero(np.diff(moves) > 3) + 1) if len(moves) else ():
        slots = np.arange(turn[0], turn[-1] + 1)
        jumping = np.maximum(fit[slots, path[turn[0] - 1]], fit[slots, path[turn[-1]]])
        total += max((fit[slots, path[slots]] - jumping).sum(), 0)
    return total


def _fit(support: Support, talkers: list[int]) -> Real:
    """What all talkers gain in each slot, if they are shifted by each number of cells."""
    return np.sum([np.roll(support, -talker, axis=1) for talker in talkers], axis=0)


@kernel("Tuple((f8, i8[::1]))(f4[:, ::1], f4)")
def _viterbi(fit: Real, unheard: float) -> tuple[float, Integer]:
    """The best path through the cells, which form a circle, and its fit less its costs."""
    slots, speeds = len(fit), 2 * _MAX_SPEED + 1
    score = np.zeros((slots + 1, speeds, _CELLS), np.float32)  # before each slot
    best, heard = np.empty(_CELLS, np.float32), fit.sum(axis=1) > 0
    for t in range(slots):
        silent = not heard[max(t - 1, 0) : t + 2].any()
        for v in range(speeds):
            best[:] = -np.inf
            penalty = _P.turning_cost * (v != _MAX_SPEED) + unheard * silent * abs(v - _MAX_SPEED)
            for u in range(max(v - _MAX_CHANGE, 0), min(v + _MAX_CHANGE + 1, speeds)):
                cost = np.float32(_P.acceleration_cost * abs(v - u) + penalty)
                before = score[t, u]
                for c in range(_CELLS):
                    best[c] = max(best[c], before[c] - cost)
            shift, after, gain = (v - _MAX_SPEED) % _CELLS, score[t + 1, v], fit[t]
            ahead, behind, wrapped = after[shift:], gain[shift:], best[_CELLS - shift :]
            for c in range(_CELLS - shift):
                ahead[c] = best[c] + behind[c]
            for c in range(shift):
                after[c] = wrapped[c] + gain[c]

    path = np.empty(slots, np.int64)
    v, c = divmod(score[slots].argmax(), _CELLS)
    total = score[slots, v, c]
    for t in range(slots - 1, -1, -1):
        path[t], c = c, (c - v + _MAX_SPEED) % _CELLS
        came, most = v, -np.inf
        for u in range(max(v - _MAX_CHANGE, 0), min(v + _MAX_CHANGE + 1, speeds)):
            if score[t, u, c] - _P.acceleration_cost * abs(v - u) > most:
                came, most = u, score[t, u, c] - _P.acceleration_cost * abs(v - u)
        v = came
    return total, path
