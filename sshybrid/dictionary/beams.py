"""Every model's beam towards one direction, laid out for the selection kernel.

Each model keeps its Cholesky factor. A direction is solved from these in float64, and rounded
to float32.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from sshybrid.base.aliases import Complex, Integer
from sshybrid.dictionary.mvdr import unit_steering
from sshybrid.kernels.jit import kernel
from sshybrid.kernels.layout import Tiled, aligned, tile_freqs
from sshybrid.kernels.simd import (
    LANES,
    full_like,
    load,
    minus_product,
    plus_product,
    store,
    where_less,
)


class Beams(NamedTuple):
    """The beams of one direction.

    Since wᴴh = 1, one weight of each beam follows from the others and is left out: that of the
    *pivot*, the microphone that hears the direction best.
    """

    weights: Tiled  # (tile, model, mic but the pivot, real and imaginary, lane)
    blocking: Tiled  # (tile, mic, real and imaginary, lane): h but the pivot's, and then 1 / that
    pivot: Tiled  # (tile, lane)
    steering: Complex  # (mic, freq): h, with a mean square of 1 over the microphones


def factorise(ncms: Iterable[Complex], models: int, freqs: int, mics: int) -> Tiled:
    """The Cholesky factors of regularised NCMs, given as (model, mic, mic2) for each frequency.

    Returns
    -------
    (tile, model, mic², lane)
        Row i starts at i². It holds i pairs of real and imaginary parts, and then the inverse
        of its diagonal, so that a solve reads memory in order.
    """
    tiles = tile_freqs(freqs)
    factors = aligned((len(tiles), models, mics * mics, LANES), np.float64)
    used = np.flatnonzero(np.arange(2 * mics) <= 2 * np.arange(mics)[:, None])
    rows, diagonal = np.empty((LANES, models, mics * mics)), np.arange(1, mics + 1) ** 2 - 1
    for f, ncm in enumerate(ncms):
        tile, lane = divmod(f, LANES)
        rows[lane] = np.linalg.cholesky(ncm).view(float).reshape(models, -1)[:, used]
        rows[lane][:, diagonal] **= -1
        if lane == LANES - 1 or f == freqs - 1:
            rows[lane + 1 :] = rows[lane]
            factors[tile] = rows.transpose(1, 2, 0)
    return factors


def solve(factors: Tiled, response: Complex) -> Beams:
    """The beams towards the direction with this response (freq, mic)."""
    h = unit_steering(np.ascontiguousarray(response))
    (tiles, models, _, _), mics = factors.shape, h.shape[1]
    beams = Beams(
        aligned((tiles, models, mics - 1, 2, LANES), np.float32),
        aligned((tiles, mics, 2, LANES), np.float32),
        np.empty((tiles, LANES), np.float32),
        np.ascontiguousarray(h.T, np.complex64),
    )
    _substitute(factors, h, np.abs(h).argmax(axis=1), *beams[:3])
    return beams


@kernel(
    "void(f8[:, :, :, ::1], c16[:, ::1], i8[::1], "
    "f4[:, :, :, :, ::1], f4[:, :, :, ::1], f4[:, ::1])"
)
def _substitute(
    factors: Tiled,
    steering: Complex,
    pivots: Integer,
    weights: Tiled,
    blocking: Tiled,
    pivot: Tiled,
) -> None:
    """w = L⁻ᴴx / ‖x‖² with x = L⁻¹h, which is R⁻¹h / (hᴴR⁻¹h) for R = LLᴴ."""
    (tiles, models, _, _), (freqs, mics) = factors.shape, steering.shape
    h, x, wide_pivot = np.empty((mics, 2, LANES)), np.zeros((mics, 2, LANES)), np.empty(LANES)
    zero = load(x, (0, 0, 0))
    for tile in range(tiles):
        for lane in range(LANES):
            f = min(tile * LANES + lane, freqs - 1)
            pivot[tile, lane] = wide_pivot[lane] = p = pivots[f]
            for q in range(mics):
                h[q, 0, lane], h[q, 1, lane] = steering[f, q].real, steering[f, q].imag
                z = np.complex64(steering[f, q])
                if q == p:
                    z = z.conjugate() * (np.float32(1) / (z.real * z.real + z.imag * z.imag))
                place = mics - 1 if q == p else q - (q > p)
                blocking[tile, place, 0, lane], blocking[tile, place, 1, lane] = z.real, z.imag

        for m in range(models):
            norm = zero
            for i in range(mics):
                re, im = load(h, (i, 0, 0)), load(h, (i, 1, 0))
                for j in range(i):
                    l_re = load(factors, (tile, m, i * i + 2 * j, 0))
                    l_im = load(factors, (tile, m, i * i + 2 * j + 1, 0))
                    x_re, x_im = load(x, (j, 0, 0)), load(x, (j, 1, 0))
                    re = plus_product(minus_product(re, l_re, x_re), l_im, x_im)
                    im = minus_product(minus_product(im, l_re, x_im), l_im, x_re)
                diagonal = load(factors, (tile, m, i * i + 2 * i, 0))
                re, im = re * diagonal, im * diagonal
                store(x, (i, 0, 0), re)
                store(x, (i, 1, 0), im)
                norm = plus_product(plus_product(norm, re, re), im, im)

            for i in range(mics - 1, -1, -1):
                re, im = load(x, (i, 0, 0)), load(x, (i, 1, 0))
                for j in range(i + 1, mics):
                    l_re = load(factors, (tile, m, j * j + 2 * i, 0))
                    l_im = load(factors, (tile, m, j * j + 2 * i + 1, 0))
                    x_re, x_im = load(x, (j, 0, 0)), load(x, (j, 1, 0))
                    re = minus_product(minus_product(re, l_re, x_re), l_im, x_im)
                    im = plus_product(minus_product(im, l_re, x_im), l_im, x_re)
                diagonal = load(factors, (tile, m, i * i + 2 * i, 0))
                store(x, (i, 0, 0), re * diagonal)
                store(x, (i, 1, 0), im * diagonal)

            scale, at_pivot = full_like(zero, 1.0) / norm, load(wide_pivot, (0,))
            for i in range(mics - 1):
                for part in range(2):
                    here, after = load(x, (i, part, 0)), load(x, (i + 1, part, 0))
                    w = where_less(full_like(zero, i), at_pivot, here, after)
                    store(weights, (tile, m, i, part, 0), w * scale)
