"""Catch the usual mistakes in microphone positions."""

import numpy as np
from numpy.typing import ArrayLike

from sshybrid.base import limits
from sshybrid.base.aliases import Real
from sshybrid.errors import InputError


def check_positions(positions: ArrayLike | None) -> Real:
    """Positions as (mic, xyz), if they can be those of distinct microphones in metres."""
    try:
        xyz = np.array(positions, float)
    except (TypeError, ValueError):
        xyz = np.empty(0)
    if xyz.ndim != 2 or xyz.shape[1] != 3 or len(xyz) < 2 or not np.isfinite(xyz).all():
        raise InputError("positions must list [x, y, z] in metres for two or more microphones.")
    limits.check_limit("The number of microphones", len(xyz), limits.MICROPHONES, "Use fewer.")
    gaps = np.linalg.norm(xyz[:, None] - xyz, axis=-1)
    width = gaps.max()
    np.fill_diagonal(gaps, np.inf)
    if gaps.min() < 1e-4:
        first, second = np.argwhere(gaps == gaps.min())[0] + 1
        raise InputError(f"Microphones {first} and {second} coincide. Correct their positions.")
    if width > 5 or gaps.min() >= 0.8:
        raise InputError(
            f"The array would be {width:.3g} m wide, so its positions seem to be in mm or cm. "
            "Give them in metres: divide by 1000 or 100."
        )
    return xyz
