"""Bare microphones that do not disturb the sound."""

from dataclasses import dataclass

import numpy as np

from sshybrid.base.aliases import Complex, Real
from sshybrid.errors import InputError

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
    # Symmetric arrays and grids repeat most leads, but for their sign. Each is worked out once.
    sizes, places = np.unique(np.abs(lead), return_inverse=True)
    places = places.reshape(lead.shape) + len(sizes) * (lead < 0)
    h, step = np.empty((len(freqs), *lead.shape), complex), 1 + 2**16 // max(lead.size, 1)
    for band in (slice(f, f + step) for f in range(0, len(freqs), step)):
        waves = np.exp(2j * np.pi * freqs[band, None] * sizes)
        np.take(np.hstack([waves, waves.conj()]), places, axis=1, out=h[band], mode="clip")
    return h


def spherical_waves(positions: Real, freqs: Real, sources: Real) -> Complex:
    """h = (|s| / |s - r|) exp(-j 2πf (|s - r| - |s|) / c): a source at s, against the origin.

    Parameters
    ----------
    positions : (mic, xyz)
    freqs : (freq,)
    sources : (source, xyz)

    Returns
    -------
    (freq, mic, source)
    """
    to_origin = np.linalg.norm(sources, axis=1)
    to_mic = np.linalg.norm(sources - positions[:, None], axis=2)
    if to_mic.min() < 0.005:
        raise InputError("A source is within 5 mm of a microphone. Move it away.")
    lag = (to_mic - to_origin) / SPEED_OF_SOUND
    return to_origin / to_mic * np.exp(-2j * np.pi * freqs[:, None, None] * lag)
