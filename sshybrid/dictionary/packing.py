"""A Hermitian or triangular matrix of Q × Q complex values, held as Q × Q real ones.

The real parts of the lower triangle stay in place, and its imaginary parts mirror them above
the diagonal. Nothing is lost, and half the memory is saved.
"""

import numpy as np

from sshybrid.base.aliases import Complex, Real


def pack(matrices: Complex) -> Real:
    """The real form of (..., mic, mic2) matrices whose diagonal is real."""
    lower = np.tri(matrices.shape[-1], dtype=bool)
    return np.where(lower, matrices.real, matrices.imag.swapaxes(-1, -2))


def unpack(packed: Real) -> Complex:
    """The Hermitian matrices of a real form."""
    lower = np.tri(packed.shape[-1], dtype=bool)
    matrices = np.empty(packed.shape, complex)
    matrices.real = np.where(lower, packed, packed.swapaxes(-1, -2))
    above = np.where(lower, 0, packed)
    matrices.imag = above.swapaxes(-1, -2) - above
    return matrices
