"""A direction that changes over time."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sshybrid.aliases import Integer, Real
from sshybrid.errors import InputError
from sshybrid.geometry.directions import check_angles


@dataclass(frozen=True, eq=False, init=False)
class Track:
    """The target's direction over time, relative to the array.

    Each sample is held until the next, so following a track is causal. The first sample also
    stands for all time before it.

    Parameters
    ----------
    time
        Seconds from the start of the signal, in order.
    azimuth, elevation
        Degrees: one value for each time, or one for all.
    """

    time: Real
    azimuth: Real
    elevation: Real

    def __init__(self, time: ArrayLike, azimuth: ArrayLike, elevation: ArrayLike = 0.0) -> None:
        try:
            time = np.array(time, float, ndmin=1)
            azimuth = np.broadcast_to(np.array(azimuth, float), time.shape)
            elevation = np.broadcast_to(np.array(elevation, float), time.shape)
        except (TypeError, ValueError):
            raise InputError(
                "A track needs numbers, with one azimuth and one elevation for each time."
            ) from None
        if time.ndim != 1 or not time.size or not np.isfinite(time).all():
            raise InputError("A track's time must be a list of one or more finite seconds.")
        if (back := np.flatnonzero(np.diff(time) < 0)).size:
            raise InputError(
                f"The track's time runs backwards, from {time[back[0]]:g} s to "
                f"{time[back[0] + 1]:g} s. Sort it by time, and keep one target in a track."
            )
        check_angles(azimuth, elevation)
        time.flags.writeable = False
        vars(self).update(time=time, azimuth=azimuth, elevation=elevation)

    def __len__(self) -> int:
        return len(self.time)

    def __repr__(self) -> str:
        return (
            f"<Track: {len(self)} samples from {self.time[0]:g} to {self.time[-1]:g} s, azimuth "
            f"{self.azimuth.min():.0f}° to {self.azimuth.max():.0f}°>"
        )

    def at(self, time: ArrayLike) -> tuple[Real, Real]:
        """The azimuth and elevation in force at the given times."""
        index = held_samples(self, time)
        return self.azimuth[index], self.elevation[index]


def held_samples(track: Track, time: ArrayLike) -> Integer:
    """The index of the track's sample that is in force at each time."""
    return np.maximum(np.searchsorted(track.time, time, side="right") - 1, 0)
