"""Which of the dictionary's directions each frame is steered to."""

import math
from collections.abc import Sequence
from os import PathLike
from typing import TypeAlias

import numpy as np

from sshybrid.base.aliases import Complex, Integer, Real
from sshybrid.engine.selection import Run
from sshybrid.errors import InputError, warn
from sshybrid.geometry.directions import as_directions, nearest, to_vectors
from sshybrid.geometry.track import Track, held_samples

Target: TypeAlias = Track | Sequence[float] | Real | float

_FAR_DEGREES = 20


class Steering:
    """Follows a fixed direction or a track over a grid of unit vectors."""

    def __init__(self, grid: Real, hop: int, sample_rate: int) -> None:
        self._grid, self._hop, self._sample_rate = grid, hop, sample_rate
        self._track: Track | None = None
        self._angles: tuple[float, ...] = ()
        self._index = 0
        self._warned = False

    def aim(self, target: Target) -> None:
        """Follow this target from the next frame on."""
        if isinstance(target, Track):
            self._track = target
            return
        if isinstance(target, str | PathLike):
            raise InputError(
                f"Cannot steer to {target!r}. Give (azimuth, elevation) in degrees, or a Track, "
                "which load_track reads from a file."
            )
        if not (type(target) is tuple and target == self._angles):
            angles = as_directions((target, 0) if isinstance(target, int | float) else target)
            if len(angles) > 1:
                raise InputError("Give one direction. For a moving target, give a Track.")
            self._index = int(self._snap(angles[:, 0], angles[:, 1])[0])
            self._angles = tuple(angles[0].tolist())
        self._track = None

    def runs(self, first: int, spectra: Complex) -> list[Run]:
        """Split the spectra (frame, mic, freq) from frame `first` on into runs of one direction."""
        count = len(spectra)
        if self._track is None or not count:
            return [(0, count, self._index)]
        # A frame takes the direction in force at its last sample.
        ends = ((first + 1 + np.arange(count)) * self._hop - 1) / self._sample_rate
        samples, of_frame = np.unique(held_samples(self._track, ends), return_inverse=True)
        index = self._snap(self._track.azimuth[samples], self._track.elevation[samples])[of_frame]
        starts = [0, *(np.flatnonzero(np.diff(index)) + 1).tolist()]
        return list(zip(starts, [*starts[1:], count], index[starts].tolist(), strict=True))

    def _snap(self, azimuth: Real, elevation: Real) -> Integer:
        vectors = to_vectors(azimuth, elevation)
        index = nearest(self._grid, vectors)
        cosine = (self._grid[index] * vectors).sum(axis=1)
        if not self._warned and cosine.min() < math.cos(math.radians(_FAR_DEGREES)):
            self._warned, worst = True, cosine.argmin()
            warn(
                f"The array has no response near ({azimuth[worst]:.0f}°, {elevation[worst]:.0f}°). "
                f"The nearest, {np.degrees(np.arccos(cosine[worst])):.0f}° away, is used."
            )
        return index
