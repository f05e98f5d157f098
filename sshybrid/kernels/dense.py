"""A matrix product for small networks inside kernels."""

from typing import Any

from sshybrid.kernels.jit import kernel
from sshybrid.kernels.simd import LANES, full_like, load, plus_product, spread, store

# Eight sums in flight: of outputs by registers of columns. Two registers need fewer loads.
_ROWS, _WIDTH = (8, 1) if LANES == 16 else (4, 2)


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
    if outputs % 8 or columns % 16 or len(x) != inputs or out.shape != (outputs, columns):
        raise ValueError("dense needs matching shapes, with outputs in 8s and columns in 16s.")
    for column in range(0, columns, _WIDTH * LANES):
        for output in range(0, outputs, _ROWS):
            left = right = full_like(spread(weights, (0, output), _ROWS), 0)
            for k in range(inputs):
                w = spread(weights, (k, output), _ROWS)
                left = plus_product(left, w, load(x, (k, column)))
                if _WIDTH == 2:
                    right = plus_product(right, w, load(x, (k, column + LANES)))
            store(out, (output, column), left)
            if _WIDTH == 2:
                store(out, (output, column + LANES), right)
