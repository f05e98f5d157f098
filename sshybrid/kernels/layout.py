"""Arrays as kernels want them."""

import math
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import DTypeLike, NDArray

from sshybrid.kernels.simd import LANES

Tiled: TypeAlias = NDArray[np.floating[Any]]
"""(tile, ..., lane): frequencies side by side, a vector register of them to each tile."""


def aligned(shape: tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
    """An empty array that starts on a cache line, so that no register straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.empty(size + 64, np.uint8)
    start = -memory.ctypes.data % 64
    return memory[start : start + size].view(dtype).reshape(shape)


def tile_freqs(freqs: int) -> NDArray[np.intp]:
    """The frequency in each (tile, lane). The last repeats to fill its tile."""
    return np.minimum(np.arange(-(-freqs // LANES) * LANES), freqs - 1).reshape(-1, LANES)
