"""A matrix product for small networks inside kernels."""

from typing import Any

from sshybrid.kernels.jit import kernel
from sshybrid.kernels.simd import LANES, full_like, load, plus_product, spread, store

_ROWS = 8


@kernel("void(f4[:, ::1], f4[:, ::1], f4[:, ::1])")
def dense(weights: Any, x: Any, out: Any) -> None:
    """out = weightsᵀ x in float32, callable from other kernels. Unlike BLAS, it starts no threads.

    Parameters
    ----------
    weights : (input, output)
        The outputs must be a multiple of 8.
    x : (input, column)
        The columns must be a multiple of 16.
    out : (output, column)
    """
    (inputs, outputs), columns = weights.shape, x.shape[1]
    if outputs % _ROWS or columns % 16 or len(x) != inputs or out.shape != (outputs, columns):
        raise ValueError("dense needs matching shapes, with outputs in 8s and columns in 16s.")
    for output in range(0, outputs, _ROWS):
        for column in range(0, columns, LANES):
            total = full_like(spread(weights, (0, output), _ROWS), 0)
            for k in range(inputs):
                total = plus_product(
                    total, spread(weights, (k, output), _ROWS), load(x, (k, column))
                )
            store(out, (output, column), total)
