"""Bare microphones that do not disturb the sound."""

from dataclasses import dataclass

import numpy as np

from sshybrid.base.aliases import Complex, Real

SPEED_OF_SOUND = 343.0


@dataclass(frozen=True)
class FreeField:
    """The response of omnidirectional microphones in open air."""


def plane_waves(positions: Real, freqs: Real, vectors: Real) -> Complex:
    """h = exp(+j 2πf u·r / c): a wave from direction u reaches r earlier than the origin.

    Parameters
    ----------
    positions : (mic, xyz)
    freqs : (freq,)
    vectors : (direction, xyz)

    Returns
    -------
    (freq, mic, direction)
    """
    lead = positions @ vectors.T / SPEED_OF_SOUND
    return np.exp(2j * np.pi * freqs[:, None, None] * lead)
