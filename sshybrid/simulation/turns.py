"""Who speaks when, and who has the floor."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from sshybrid.base.aliases import Integer, Real
from sshybrid.errors import InputError
from sshybrid.simulation.spec import Spec

Turns: TypeAlias = tuple[tuple[float, float], ...]
"""When one talker starts and stops, in seconds and in order."""

_GAP = (0.1, 0.6)
_SHORTEST = 0.1  # seconds of a turn that the scene's end may leave


def draw_turns(spec: Spec, count: int, rng: np.random.Generator) -> list[Turns] | None:
    """Each talker's turns; None if they all talk at once."""
    talkers = spec.talkers
    if talkers.turns is not None:
        turns = [(talker - 1, start, stop) for talker, start, stop in talkers.turns]
    elif talkers.turn_seconds is not None:
        turns, now, order = [], talkers.onset, [0, *(1 + rng.permutation(count - 1))]
        while now <= spec.duration - _SHORTEST:
            talker, seconds = int(order.pop(0)), rng.uniform(*talkers.turn_seconds)
            turns.append((talker, now, now + seconds))
            now += max(seconds + rng.uniform(*(talkers.gap_seconds or _GAP)), seconds / 2)
            order = order or [(talker + rng.integers(1, max(count, 2))) % count]
    else:
        return None
    each = [
        _tidy([(start, stop) for who, start, stop in turns if who == talker], spec.duration)
        for talker in range(count)
    ]
    if not each[0]:
        raise InputError("Talker 1, the target, has no turn in the scene. Add to talkers.turns.")
    return each


def draw_own_turns(spec: Spec, rng: np.random.Generator) -> Turns:
    """When the wearer speaks: by default for about a third of the time."""
    if spec.own_voice is None:
        return ()
    if spec.own_voice.turns is not None:
        return _tidy(spec.own_voice.turns, spec.duration)
    turns, now = [], rng.uniform(0, min(3, spec.duration / 2))
    while now < spec.duration:
        turns.append((now, now + rng.uniform(1, 3)))
        now = turns[-1][1] + rng.uniform(2, 6)
    return _tidy(turns, spec.duration)


def _tidy(turns: Sequence[tuple[float, float]], seconds: float) -> Turns:
    """Turns in order, joined where they overlap, and cut off at the scene's end."""
    joined: list[tuple[float, float]] = []
    for start, stop in sorted(turns):
        if start > seconds - _SHORTEST:
            break
        if joined and start <= joined[-1][1]:
            stop, start = max(stop, joined[-1][1]), joined.pop()[0]
        joined.append((float(start), float(min(stop, seconds))))
    return tuple(joined)


def speaking(turns: Turns, samples: int, rate: int) -> np.ndarray:
    """Whether each sample lies in a turn."""
    within = np.zeros(samples, bool)
    for start, stop in turns:
        within[round(start * rate) : round(stop * rate)] = True
    return within


def floor(turns: Sequence[Turns], time: Real) -> Integer:
    """At each time, which of those who are speaking began last; in a pause, who spoke last."""
    holder = np.full(len(time), -1)
    # Of two who begin together the lower number is written last, and so has the floor.
    spoken = sorted((a, -talker, b) for talker, own in enumerate(turns) for a, b in own)
    for start, talker, stop in spoken:
        holder[slice(*np.searchsorted(time, [start, stop]))] = -talker
    last = np.maximum.accumulate(np.where(holder < 0, 0, np.arange(len(time))))
    return np.where(holder[last] < 0, -spoken[0][1], holder[last])
