"""Directions as angles and as unit vectors.

x is forward, y left and z up. Azimuth is 0° ahead and +90° to the left; elevation is +90° up.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sshybrid.base.aliases import Integer, Real
from sshybrid.errors import InputError


def to_vectors(azimuth: ArrayLike, elevation: ArrayLike) -> Real:
    """Unit vectors (..., xyz) that point in the given directions."""
    phi, theta = np.broadcast_arrays(np.deg2rad(azimuth), np.deg2rad(elevation))
    return np.stack([np.cos(theta) * np.cos(phi), np.cos(theta) * np.sin(phi), np.sin(theta)], -1)


def to_angles(vectors: ArrayLike) -> tuple[Real, Real]:
    """The azimuth, in ±180°, and elevation of vectors (..., xyz) of any length."""
    x, y, z = np.moveaxis(np.asarray(vectors, float), -1, 0)
    return np.rad2deg(np.arctan2(y, x)), np.rad2deg(np.arctan2(z, np.hypot(x, y)))


def wrap(azimuth: ArrayLike) -> Real:
    """The same azimuth in (-180°, 180°]."""
    return 180 - (180 - np.asarray(azimuth, float)) % 360


def nearest(grid: Real, vectors: Real) -> Integer:
    """For each of `vectors` (n, xyz), the index of the closest of `grid` (direction, xyz).

    Of two equally close the first is taken, however the arithmetic rounds.
    """
    step = max(1, 2**16 // len(grid))
    index = np.empty(len(vectors), np.intp)
    for start in range(0, len(vectors), step):
        cosine = vectors[start : start + step] @ grid.T
        closest = cosine >= cosine.max(axis=1, keepdims=True) - 1e-12
        index[start : start + step] = closest.argmax(axis=1)
    return index


def check_angles(azimuth: ArrayLike, elevation: ArrayLike) -> None:
    """Refuse angles that are no direction. Azimuth may count whole turns, as head trackers do."""
    for name, angles, limit in (("azimuth", azimuth, 1e9), ("elevation", elevation, 90)):
        wrong = np.extract(~(np.abs(angles) <= limit + 1e-6), angles)
        if wrong.size:
            raise InputError(
                f"An {name} of {wrong[0]:g}° is impossible. A direction is (azimuth, elevation) "
                "in degrees, with elevation from -90 to 90."
            )


def as_directions(directions: Any) -> Real:
    """One or many (azimuth, elevation) pairs, checked, as an array (direction, 2)."""
    try:
        angles = np.atleast_2d(np.asarray(directions, float))
    except (TypeError, ValueError):
        angles = np.empty(0)
    if angles.ndim != 2 or angles.shape[1] != 2 or not angles.size:
        raise InputError(
            f"Cannot read {directions!r} as directions. "
            "Give (azimuth, elevation) in degrees, such as (30, 0)."
        )
    check_angles(*angles.T)
    return angles
