"""What an array's microphones hear of a plane wave, whatever its kind of response."""

from typing import Protocol

import numpy as np

from sshybrid.acoustics.free_field import FreeField, plane_waves
from sshybrid.acoustics.measured import Measured, interpolated_spectra
from sshybrid.acoustics.sphere import RigidSphere, scattered_waves
from sshybrid.base import limits
from sshybrid.base.aliases import Complex, Real


class Receivers(Protocol):
    """As much of an `Array` as its responses depend on."""

    @property
    def mics(self) -> tuple[int, ...]: ...
    @property
    def positions(self) -> Real | None: ...
    @property
    def response(self) -> FreeField | RigidSphere | Measured: ...


def transfer(array: Receivers, freqs: Real, vectors: Real) -> Complex:
    """The response (freq, mic, direction) to plane waves from any unit vectors (direction, xyz)."""
    check_size(array, freqs, vectors)
    if isinstance(array.response, Measured):
        return interpolated_spectra(array.response, freqs, vectors)[:, np.subtract(array.mics, 1)]
    assert array.positions is not None
    if isinstance(array.response, RigidSphere):
        return scattered_waves(array.response, array.positions, freqs, vectors)
    return plane_waves(array.positions, freqs, vectors)


def check_size(array: Receivers, freqs: Real, directions: Real) -> None:
    """Refuse responses that would not fit in memory."""
    limits.check_limit("The number of directions", len(directions), limits.DIRECTIONS, "Use fewer.")
    limits.check_limit(
        "The size of the array's responses in bytes",
        16 * len(freqs) * len(array.mics) * len(directions),
        limits.RESPONSE_BYTES,
        "Use a lower sample rate, a shorter window or fewer directions.",
    )
