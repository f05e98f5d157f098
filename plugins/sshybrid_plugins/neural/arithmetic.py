"""Elementary functions in float32, written so that loops over them vectorise."""

from typing import Any, TypeAlias

import numba
import numpy as np
from numpy.typing import NDArray

Real: TypeAlias = NDArray[np.floating[Any]]
Complex: TypeAlias = NDArray[np.complexfloating[Any, Any]]
Integer: TypeAlias = NDArray[np.integer[Any]]

f4 = np.float32
FAST = {"contract", "reassoc", "nsz", "arcp", "nnan"}
TINY = f4(1e-30)
inline = numba.njit(inline="always")


@numba.njit(fastmath=FAST, error_model="numpy")
def log(x: Any) -> Any:
    """ln x to within 1e-5, for positive normal x = 2ᵉ m: e ln 2 + 2 artanh((m - 1) / (m + 1))."""
    bits = f4(x).view(np.int32)
    m = np.int32((bits & 0x7FFFFF) | 0x3F800000).view(f4)
    r = (m - f4(1)) / (m + f4(1))
    s = r * r
    series = r * (f4(2) + s * (f4(2 / 3) + s * (f4(2 / 5) + s * f4(0.31))))
    return f4(np.int32((bits >> 23) - 127)) * f4(0.69314718) + series


@inline
def tanh(x: Any) -> Any:
    """tanh x to within 1e-4, by Lambert's continued fraction."""
    x = min(max(x, f4(-4.97)), f4(4.97))
    s = x * x
    above = f4(135135) + s * (f4(17325) + s * (f4(378) + s))
    return x * above / (f4(135135) + s * (f4(62370) + s * (f4(3150) + s * f4(28))))


@inline
def sigmoid(x: Any) -> Any:
    """1 / (1 + exp(-x))."""
    return f4(0.5) + f4(0.5) * tanh(f4(0.5) * x)


@inline
def power(z: Any) -> Any:
    """|z|²."""
    return z.real * z.real + z.imag * z.imag


@inline
def copy(source: Any, target: Any) -> None:
    """Several times faster than numba's slice assignment."""
    for i in range(len(source)):
        target[i] = source[i]
