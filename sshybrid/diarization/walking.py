"""Merge the places that one person passes through.

Somebody who walks is verified at several places, one after another, as are talkers who take
turns. The difference is that a walker is heard on the way. So whenever the speech passes from
one place to another, two models compete for the detections around that moment: two fixed points,
and one point that moves steadily, which is found by a Hough transform. Places that are heard at
the same time are never one person's.
"""

import itertools
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from sshybrid.base.aliases import Integer, Real
from sshybrid.diarization.candidates import Activity
from sshybrid.diarization.clustering import Cluster
from sshybrid.diarization.outputs import STEP
from sshybrid.diarization.parameters import WALKING
from sshybrid.diarization.search import arc, normalised

_SPEEDS = np.outer([1, -1], np.geomspace(3, 90, 18)).ravel()  # degrees a second
_SLOT = 0.5  # seconds, in each of which one place has the floor
_TESTED = 12  # handovers between two places, at most


class Bearings(NamedTuple):
    """Detections as directions in the room, in order of time, each given to the nearest cluster."""

    time: Real
    vectors: Real  # (detection, xyz)
    weight: Real
    cluster: Integer

    def of(self, clusters: list[int]) -> "Bearings":
        """Those that were given to these clusters."""
        own = np.isin(self.cluster, clusters)
        return Bearings(self.time[own], self.vectors[own], self.weight[own], self.cluster[own])


def walks_among(clusters: list[Cluster], bearings: Bearings) -> list[list[int]]:
    """The clusters of each person, as indices. They must be in order, the surest first."""
    shares = np.zeros((len(clusters), len(clusters)))
    for (i, a), (j, b) in itertools.combinations(enumerate(clusters), 2):
        if a.odds > 0 and 1 < arc(a.vector, b.vector) < WALKING.reach_degrees:
            if _overlap(a.activity, b.activity) > WALKING.overlap:
                continue
            shares[i, j] = shares[j, i] = _walking_share(a, b, bearings.of([i, j]))
    walker = (shares > WALKING.fit_share).any(axis=0)
    linked = shares > np.where(walker, WALKING.further_share, np.inf)
    count, person = connected_components(linked, directed=False) if clusters else (0, np.empty(0))
    return [np.flatnonzero(person == k).tolist() for k in range(count)]


def _overlap(a: Activity, b: Activity) -> float:
    """Of the steps with speech at either of two places, the share with speech at both."""
    first, second = (one.time[one.chance > 0.5] // STEP for one in (a, b))
    return len(np.intersect1d(first, second)) / max(len(np.union1d(first, second)), 1)


def _walking_share(a: Cluster, b: Cluster, bearings: Bearings) -> float:
    """How well a moving point fits the handovers between two places, against two fixed points."""
    length = float(arc(a.vector, b.vector))
    normal = normalised(np.cross(a.vector, b.vector))
    x, y, z = np.array([a.vector, np.cross(normal, a.vector), normal]) @ bearings.vectors.T
    along, weight = np.rad2deg(np.arctan2(y, x)), bearings.weight * np.exp(-((z / 0.3) ** 2))

    def fits(paths: Real, near: slice) -> Real:
        return np.exp(-0.5 * ((along[near] - paths) / WALKING.spread_degrees) ** 2)

    walking = seated = 0.0
    for start, stop in _handovers(bearings, along > length / 2):
        span = start - WALKING.around_seconds, stop + WALKING.around_seconds
        near = slice(*np.searchsorted(bearings.time, span))
        time, shifts = bearings.time[near] - (start + stop) / 2, np.linspace(-4, 4, 5)[:, None]
        fixed = np.maximum(fits(shifts[:, None], near), fits(length + shifts, near)) @ weight[near]
        lines = np.arange(0.3 * length, 0.7 * length, 2)[:, None, None] + _SPEEDS[:, None] * time
        walking, seated = walking + (fits(lines, near) @ weight[near]).max(), seated + fixed.max()
    return (walking - WALKING.least_detections) / max(seated, 1)


def _handovers(bearings: Bearings, at_b: Real) -> list[tuple[float, float]]:
    """When the speech at one place ends, and when that at the other begins."""
    slots = (bearings.time / _SLOT).astype(int)
    first, second = (np.bincount(slots, bearings.weight * there) for there in (1 - at_b, at_b))
    heard = np.flatnonzero(np.maximum(first, second) > 1)
    changes = np.diff((second > first)[heard])
    found = np.flatnonzero(changes & (np.diff(heard) * _SLOT <= WALKING.silent_seconds))
    found = found[:: 1 + len(found) // _TESTED]
    return [(_SLOT * (heard[i] + 1), _SLOT * heard[i + 1]) for i in found]
