"""Every model's beam towards one direction, laid out for the selection kernel.

The whole table of weights is never stored. Each model keeps its Cholesky factor; a direction
is solved in float64 when first needed, rounded to float32, and held in a cache of bounded size.
Models lie side by side in *tiles* of one vector register; the last is padded with model 0.
"""

import math
import threading
from collections import OrderedDict
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from sshybrid.base.aliases import Complex, Integer, Real
from sshybrid.dictionary.mvdr import unit_steering
from sshybrid.dictionary.packing import pack
from sshybrid.kernels.jit import kernel
from sshybrid.kernels.simd import LANES, full_like, load, minus_product, plus_product, store

CACHE_BYTES = 128 * 2**20


class Beams(NamedTuple):
    """The beams of one direction.

    Since wᴴh = 1, one weight of each beam follows from the others and is left out: that of the
    *pivot*, the microphone that hears the direction best.
    """

    weights: Real  # (freq, tile, mic but the pivot, real and imaginary, lane)
    steering: Complex  # (mic, freq), with a mean square of 1 over the microphones
    pivot: Integer  # (freq,)


class BeamSolver:
    """Solves and caches `Beams`. Threads may share one."""

    def __init__(self, atf: Complex, models: int, ncms: Iterable[Complex]) -> None:
        """Factorise regularised NCMs, given as one (model, mic, mic2) for each frequency."""
        freqs, mics, _ = atf.shape
        tiles = math.ceil(models / LANES)
        padded = np.pad(np.arange(models), (0, tiles * LANES - models))
        self.models, self.cache_bytes = models, CACHE_BYTES
        self._atf = atf
        self._factors = _aligned((freqs, tiles, mics, mics, LANES), np.float64)
        for factors, ncm in zip(self._factors, ncms, strict=True):
            lower = pack(np.linalg.cholesky(ncm))[padded]
            lower[:, range(mics), range(mics)] **= -1
            factors[:] = lower.reshape(tiles, LANES, mics, mics).transpose(0, 2, 3, 1)
        self._cache: OrderedDict[int, Beams] = OrderedDict()
        self._lock = threading.Lock()

    def beams(self, direction: int) -> Beams:
        """The beams towards one of the ATF's directions."""
        with self._lock:
            if (beams := self._cache.get(direction)) is not None:
                self._cache.move_to_end(direction)
                return beams
        beams = self._solve(direction)
        with self._lock:
            self._cache[direction] = beams
            size = beams.weights.nbytes + beams.steering.nbytes
            while len(self._cache) > max(1, self.cache_bytes // size):
                self._cache.popitem(last=False)
        return beams

    def forget(self) -> None:
        """Empty the cache."""
        with self._lock:
            self._cache.clear()

    def _solve(self, direction: int) -> Beams:
        steering = unit_steering(self._atf[..., direction])
        pivot = np.abs(steering).argmax(axis=1)
        freqs, tiles, mics = self._factors.shape[:3]
        weights = _aligned((freqs, tiles, mics - 1, 2, LANES), np.float32)
        _substitute(self._factors, steering, pivot, weights)
        return Beams(weights, np.ascontiguousarray(steering.T, np.complex64), pivot)


def _aligned(shape: tuple[int, ...], dtype: Any) -> Real:
    """An empty array that starts on a cache line, so that no register straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.empty(size + 64, np.uint8)
    start = -memory.ctypes.data % 64
    return memory[start : start + size].view(dtype).reshape(shape)


@kernel("void(f8[:, :, :, :, ::1], c16[:, ::1], i8[::1], f4[:, :, :, :, ::1])")
def _substitute(factors: Any, steering: Any, pivot: Any, weights: Any) -> None:
    """w = L⁻ᴴx / ‖x‖² with x = L⁻¹h, which is R⁻¹h / (hᴴR⁻¹h) for R = LLᴴ.

    `factors` holds each L packed, with its diagonal inverted.
    """
    freqs, tiles, mics = factors.shape[:3]
    x = np.zeros((mics, 2, LANES))
    zero = load(x, (0, 0, 0))
    for f in range(freqs):
        for tile in range(tiles):
            norm = zero
            for i in range(mics):
                re, im = full_like(zero, steering[f, i].real), full_like(zero, steering[f, i].imag)
                for j in range(i):
                    l_re, l_im = (
                        load(factors, (f, tile, i, j, 0)),
                        load(factors, (f, tile, j, i, 0)),
                    )
                    x_re, x_im = load(x, (j, 0, 0)), load(x, (j, 1, 0))
                    re = plus_product(minus_product(re, l_re, x_re), l_im, x_im)
                    im = minus_product(minus_product(im, l_re, x_im), l_im, x_re)
                diagonal = load(factors, (f, tile, i, i, 0))
                re, im = re * diagonal, im * diagonal
                store(x, (i, 0, 0), re)
                store(x, (i, 1, 0), im)
                norm = plus_product(plus_product(norm, re, re), im, im)

            scale = full_like(zero, 1.0) / norm
            for i in range(mics - 1, -1, -1):
                re, im = load(x, (i, 0, 0)), load(x, (i, 1, 0))
                for j in range(i + 1, mics):
                    l_re, l_im = (
                        load(factors, (f, tile, j, i, 0)),
                        load(factors, (f, tile, i, j, 0)),
                    )
                    x_re, x_im = load(x, (j, 0, 0)), load(x, (j, 1, 0))
                    re = minus_product(minus_product(re, l_re, x_re), l_im, x_im)
                    im = plus_product(minus_product(im, l_re, x_im), l_im, x_re)
                diagonal = load(factors, (f, tile, i, i, 0))
                re, im = re * diagonal, im * diagonal
                store(x, (i, 0, 0), re)
                store(x, (i, 1, 0), im)
                if i != pivot[f]:
                    store(weights, (f, tile, i - (i > pivot[f]), 0, 0), re * scale)
                    store(weights, (f, tile, i - (i > pivot[f]), 1, 0), im * scale)
