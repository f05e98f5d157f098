"""The Hybrid beamformer: in each bin, the quietest of all the dictionary's beams.

Z_Hyb = w_jᴴy with j = argmin_m |w_mᴴy|², Hafezi et al. (2023), eqs. 10 and 11.

Two identities save work without changing the result. Every beam has wᴴh = 1, so for any
microphone p, the pivot,

    wᴴy = s + Σ_{q≠p} w_q* (y_q - h_q s),   s = y_p / h_p,

which is one product shorter, and passes the target whole however w is rounded. And the output
at a reference microphone is h_ref wᴴy, so one choice serves all references.
"""

from collections.abc import Sequence
from typing import TypeAlias

import numba
import numpy as np

from sshybrid.base.aliases import Complex, Integer, Real
from sshybrid.dictionary.solver import BeamSolver
from sshybrid.engine.frames import Frames
from sshybrid.kernels import simd
from sshybrid.kernels.jit import kernel
from sshybrid.kernels.layout import Tiled
from sshybrid.kernels.simd import (
    LANES,
    Block,
    full_like,
    load,
    load_rows,
    minus_product,
    plus_product,
    store,
    where_less,
)

Run = tuple[int, int, int]
"""The first frame, the frame after the last, and the index of their one direction."""

# The frames and models tried at a time. Without AVX-512, four frames' sums and their best so far
# overflow the registers.
_ROWS, _MODELS = (4, 1) if LANES == 16 else (2, 2)
_BATCH = 32  # frames that share each trip of the weights into the cache


def select(spectra: Complex, runs: Sequence[Run], solver: BeamSolver, reference: Integer) -> Frames:
    """Beamform spectra (frame, mic, freq)."""
    count, _, freqs = spectra.shape
    steering = np.empty_like(spectra)
    iso = np.empty((count, len(reference), freqs), np.complex64)
    hybrid = np.empty_like(iso)
    model = np.empty((count, freqs), np.int32)
    mean = np.empty((count, freqs), np.float32)
    for start, stop, direction in runs:
        beams = solver.beams(direction)
        steering[start:stop] = beams.steering
        _select(spectra, start, stop, *beams, reference, iso, hybrid, model, mean)
    return Frames(
        input=spectra,
        steering=steering,
        iso=iso,
        hybrid=hybrid,
        model=model,
        mean_power=mean,
        reference=reference,
    )


# Each lane is a frequency and each row a frame, so no step looks across a register, and any
# number of models costs its share. The scratch arrays end in (row, lane):
#   blocked (mic, real and imaginary, ...): y_q - h_q s for each q ≠ p, and then s
#   found   (what, ...), `what` being one of:
_ISO_RE, _ISO_IM, _HYBRID_RE, _HYBRID_IM, _MODEL, _MEAN_POWER = range(6)

Pair: TypeAlias = tuple[Block, Block]  # real and imaginary
Best: TypeAlias = tuple[Block, Block, Block, Block]  # a beam's real and imaginary, model, power

_step = numba.njit(inline="always")


@_step
def _block(blocking: Tiled, pivot: Tiled, tile: int, blocked: Real) -> None:
    """Take the target, as the pivot hears it, out of the other microphones."""
    others, p = len(blocked) - 1, load(pivot, (tile, 0))
    y_re, y_im = load_rows(blocked, (0, 0, 0, 0), _ROWS), load_rows(blocked, (0, 1, 0, 0), _ROWS)
    for q in range(others):
        here = full_like(p, q)
        y_re = where_less(here, p, load_rows(blocked, (q + 1, 0, 0, 0), _ROWS), y_re)
        y_im = where_less(here, p, load_rows(blocked, (q + 1, 1, 0, 0), _ROWS), y_im)
    h_re, h_im = load(blocking, (tile, others, 0, 0)), load(blocking, (tile, others, 1, 0))
    s_re, s_im = y_re * h_re - y_im * h_im, y_re * h_im + y_im * h_re
    for q in range(others):
        h_re, h_im = load(blocking, (tile, q, 0, 0)), load(blocking, (tile, q, 1, 0))
        heard = h_re * s_re - h_im * s_im, h_re * s_im + h_im * s_re
        for part in range(2):
            before = load_rows(blocked, (q, part, 0, 0), _ROWS)
            after = load_rows(blocked, (q + 1, part, 0, 0), _ROWS)
            y = where_less(full_like(p, q), p, before, after)
            store(blocked, (q, part, 0, 0), y - heard[part])
    store(blocked, (others, 0, 0, 0), s_re)
    store(blocked, (others, 1, 0, 0), s_im)


@_step
def _plus_term(z: Pair, w: Pair, u: Pair) -> Pair:
    """z + w* u."""
    re = plus_product(plus_product(z[0], w[0], u[0]), w[1], u[1])
    return re, minus_product(plus_product(z[1], w[0], u[1]), w[1], u[0])


@_step
def _quieter(best: Best, z: Pair, power: Block, model: int) -> Best:
    """The better of the best so far and another beam; of equals, the first."""
    re, im, chosen, least = best
    return (
        where_less(power, least, z[0], re),
        where_less(power, least, z[1], im),
        where_less(power, least, full_like(power, model), chosen),
        where_less(power, least, power, least),
    )


@_step
def _search(weights: Tiled, tile: int, blocked: Real, rows: int, found: Real) -> None:
    """Try every beam on the first `rows` frames."""
    _, models, others, _, _ = weights.shape
    zero = full_like(load_rows(blocked, (0, 0, 0, 0), rows), 0)
    best, total = (zero, zero, zero, full_like(zero, np.inf)), zero
    for m in range(0, models, _MODELS):
        n = min(m + 1, models - 1)
        a = b = (
            load_rows(blocked, (others, 0, 0, 0), rows),
            load_rows(blocked, (others, 1, 0, 0), rows),
        )
        for q in range(others):
            u = load_rows(blocked, (q, 0, 0, 0), rows), load_rows(blocked, (q, 1, 0, 0), rows)
            w_m = load(weights, (tile, m, q, 0, 0)), load(weights, (tile, m, q, 1, 0))
            w_n = load(weights, (tile, n, q, 0, 0)), load(weights, (tile, n, q, 1, 0))
            a, b = _plus_term(a, w_m, u), _plus_term(b, w_n, u)
        if m == 0:
            store(found, (_ISO_RE, 0, 0), a[0])
            store(found, (_ISO_IM, 0, 0), a[1])
        power = plus_product(a[0] * a[0], a[1], a[1])
        best, total = _quieter(best, a, power, m), total + power
        if _MODELS == 2 and n > m:  # otherwise the compiler drops all of b
            power = plus_product(b[0] * b[0], b[1], b[1])
            best, total = _quieter(best, b, power, n), total + power
    store(found, (_HYBRID_RE, 0, 0), best[0])
    store(found, (_HYBRID_IM, 0, 0), best[1])
    store(found, (_MODEL, 0, 0), best[2])
    store(found, (_MEAN_POWER, 0, 0), total * full_like(zero, 1 / models))


@_step
def _scratch(size: int) -> Real:
    """Zeros that start on a cache line."""
    memory = np.zeros(size + 16, np.float32)
    start = -np.intp(memory.ctypes.data) % 64 // 4
    return memory[start : start + size]


@kernel(
    "void(c8[:, :, ::1], i8, i8, f4[:, :, :, :, ::1], f4[:, :, :, ::1], f4[:, ::1], c8[:, ::1],"
    " i8[::1], c8[:, :, ::1], c8[:, :, ::1], i4[:, ::1], f4[:, ::1])"
)
def _select(
    spectra: Complex,
    start: int,
    stop: int,
    weights: Tiled,
    blocking: Tiled,
    pivot: Tiled,
    steering: Complex,
    reference: Integer,
    iso: Complex,
    hybrid: Complex,
    model: Integer,
    mean_power: Real,
) -> None:
    mics = spectra.shape[1]
    blocked = _scratch(mics * 2 * _ROWS * LANES).reshape(mics, 2, _ROWS, LANES)
    found = _scratch(6 * _ROWS * LANES).reshape(6, _ROWS, LANES)
    for batch in range(start, stop, _BATCH):
        for tile in range(len(weights)):
            f = tile * LANES
            for first in range(batch, min(batch + _BATCH, stop), _ROWS):
                rows = min(_ROWS, stop - first)
                for row in range(rows):
                    for q in range(mics):
                        re, im = simd.load_complex(spectra, (first + row, q, f))
                        store(blocked, (q, 0, row, 0), re)
                        store(blocked, (q, 1, row, 0), im)
                _block(blocking, pivot, tile, blocked)
                if rows == 1:
                    _search(weights, tile, blocked, 1, found)
                else:
                    _search(weights, tile, blocked, _ROWS, found)
                for row in range(rows):
                    t = first + row
                    simd.store_real(model, (t, f), load(found, (_MODEL, row, 0)))
                    simd.store_real(mean_power, (t, f), load(found, (_MEAN_POWER, row, 0)))
                    for r in range(len(reference)):
                        h_re, h_im = simd.load_complex(steering, (reference[r], f))
                        for output, what in ((iso, _ISO_RE), (hybrid, _HYBRID_RE)):
                            re, im = load(found, (what, row, 0)), load(found, (what + 1, row, 0))
                            z_re, z_im = h_re * re - h_im * im, h_re * im + h_im * re
                            simd.store_complex(output, (t, r, f), z_re, z_im)
