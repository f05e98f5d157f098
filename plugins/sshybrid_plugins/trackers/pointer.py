"""Turn a tracker's decisions into a direction for every frame."""

import math
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Angles: TypeAlias = NDArray[np.float64]  # (frame, 2): azimuth and elevation, or NaN
Spectra: TypeAlias = NDArray[np.complex64]  # (frame, mic, freq)

LEAD = 0.02  # seconds from the middle of a step to that of the frames which it steers
_SLACK = 1.5  # degrees of azimuth, and twice as many of elevation


def turned(degrees: float) -> float:
    """The same angle within ±180°."""
    return (degrees + 180) % 360 - 180


class Pointer:
    """Holds a direction until it has moved noticeably, as each new one costs the engine a solve."""

    def __init__(self) -> None:
        self._angles = math.nan, math.nan
        self._moves = [(0, self._angles)]

    def point(self, frame: int, azimuth: float, elevation: float) -> None:
        """Give this direction from a frame of the present run on."""
        left, up = turned(azimuth - self._angles[0]), elevation - self._angles[1]
        if not (abs(left) < _SLACK and abs(up) < 2 * _SLACK):
            self._angles = turned(azimuth), elevation
            self._moves.append((frame, self._angles))

    def angles(self, frames: int) -> Angles:
        """End the run."""
        angles = np.empty((frames, 2))
        stops = [frame for frame, _ in self._moves[1:]]
        for (start, direction), stop in zip(self._moves, [*stops, frames], strict=True):
            angles[start:stop] = direction
        self._moves = [(0, self._angles)]
        return angles
