"""What both trackers share: turning their decisions into a direction for every frame."""

import math
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from sshybrid import toolkit

Angles: TypeAlias = NDArray[np.float64]  # (frame, 2): azimuth and elevation, or NaN
Spectra: TypeAlias = NDArray[np.complex64]  # (frame, mic, freq)
Direction: TypeAlias = tuple[float, float]

NOWHERE = math.nan, math.nan
LEAD = 0.02  # seconds from the middle of a step to that of the frames which it steers


def wrapped(degrees: Any) -> Any:
    """The same angle within ±180°."""
    return (degrees + 180) % 360 - 180


def offset(a: Direction, b: Direction) -> tuple[float, float]:
    """How far one direction is left of and above another, in degrees of arc."""
    scale = math.sqrt(abs(math.cos(math.radians(a[1])) * math.cos(math.radians(b[1]))))
    return scale * wrapped(a[0] - b[0]), a[1] - b[1]


def distance(a: Direction, b: Direction) -> float:
    """Degrees of arc, in which elevation counts half, as arrays resolve it less well."""
    left, up = offset(a, b)
    return math.hypot(left, up / 2)


def nearest_track(tracks: list[Direction], direction: Direction, reach: float) -> Direction:
    """The nearest track within so many degrees of a direction, or else that direction."""
    near = [track for track in tracks if distance(track, direction) < reach]
    return min(near, key=lambda track: distance(track, direction), default=direction)


class Pointer:
    """Takes directions in a grid's axes, and gives them in the array's.

    It holds each until the next is a quarter of the grid's spacing away, as a new direction costs
    the engine a solve.
    """

    def __init__(self, grid: toolkit.SteeringGrid) -> None:
        self._grid, self._direction = grid, NOWHERE
        self._moves: list[tuple[int, Any]] = [(0, NOWHERE)]

    def point(self, frame: int, direction: Direction) -> None:
        """Give this direction from a frame of the present run on."""
        near = distance(direction, self._direction) < self._grid.spacing / 4
        if not near and direction is not self._direction:
            self._direction = direction
            self._moves.append((frame, self._grid.to_array(*direction)))

    def angles(self, frames: int) -> Angles:
        """End the run."""
        angles = np.empty((frames, 2))
        stops = [frame for frame, _ in self._moves[1:]]
        for (start, direction), stop in zip(self._moves, [*stops, frames], strict=True):
            angles[start:stop] = direction
        self._moves = [(0, self._moves[-1][1])]
        return angles
