"""The Hybrid beamformer: in each bin, the quietest of all the dictionary's beams.

Z_Hyb = w_jᴴy with j = argmin_m |w_mᴴy|², Hafezi et al. (2023), eqs. 10 and 11.

Two identities save work without changing the result. Every beam has wᴴh = 1, so for any
microphone p, the pivot,

    wᴴy = s + Σ_{q≠p} w_q* (y_q - h_q s),   s = y_p / h_p,

which is one product shorter, and passes the target whole however w is rounded. And the output
at a reference microphone is h_ref wᴴy, so one choice serves all references.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numba
import numpy as np
from numpy import uintp  # an unsigned index spares numba the test for a negative one

from sshybrid.base.aliases import Complex, Integer
from sshybrid.dictionary.beams import BeamSolver
from sshybrid.engine.frames import Frames
from sshybrid.kernels import simd
from sshybrid.kernels.jit import kernel
from sshybrid.kernels.simd import LANES, load, minus_product, plus_product, spread, where_less

Run = tuple[int, int, int]
"""The first frame, the frame after the last, and the index of their one direction."""

_ROWS = 4  # frames that share each load of the weights


def select(spectra: Complex, runs: Sequence[Run], solver: BeamSolver, reference: Integer) -> Frames:
    """Beamform spectra (frame, mic, freq)."""
    count, mics, freqs = spectra.shape
    select_run = _compile(mics)
    steering = np.empty_like(spectra)
    iso = np.empty((count, len(reference), freqs), np.complex64)
    hybrid = np.empty_like(iso)
    model = np.empty((count, freqs), np.int32)
    mean = np.empty((count, freqs), np.float32)
    for start, stop, direction in runs:
        beams = solver.beams(direction)
        steering[start:stop] = beams.steering
        select_run(spectra, start, stop, *beams, solver.models, reference, iso, hybrid, model, mean)
    return Frames(
        input=spectra,
        steering=steering,
        iso=iso,
        hybrid=hybrid,
        model=model,
        mean_power=mean,
        reference=reference,
    )


# The kernel works one frequency at a time, so that its weights stay in the first-level cache,
# on groups of _ROWS frames. Its scratch arrays end in the frame's row within its group:
#   blocked (group, mic, real and imaginary, row): y_q - h_q s for each q ≠ p, and then s
#   found   (group, what, row), `what` being one of:
_MODEL, _TOTAL_POWER, _ISO_RE, _ISO_IM = range(4)

_step = numba.njit(inline="always")


@_step
def _place(t: int) -> tuple[Any, Any]:
    """A frame's group, and its row in that."""
    return uintp(t) // uintp(_ROWS), uintp(t) % uintp(_ROWS)


@_step
def _block(spectra: Any, steering: Any, f: int, p: int, mics: int, blocked: Any) -> None:
    """Take the target, as the pivot hears it, out of the other microphones."""
    h = steering[p, f]
    inverse = h.conjugate() * (np.float32(1) / (h.real * h.real + h.imag * h.imag))
    for t in range(len(spectra)):
        group, row = _place(t)
        s = spectra[t, p, f] * inverse
        blocked[group, uintp(mics - 1), 0, row] = s.real
        blocked[group, uintp(mics - 1), 1, row] = s.imag
        for i in range(mics - 1):
            q = uintp(i + (i >= p))
            u = spectra[t, q, f] - steering[q, f] * s
            blocked[group, i, 0, row], blocked[group, i, 1, row] = u.real, u.imag


@_step
def _search(
    weights: Any, f: int, others: int, blocked: Any, g: int, rows: int, lanes: Any, found: Any
) -> None:
    """Try every beam on the first `rows` frames of group g."""
    zero = simd.full_like(spread(blocked, (g, 0, 0, 0), rows), 0)
    never = simd.full_like(zero, np.inf)
    least, chosen, total = never, zero, zero
    number = load(lanes, (0,))
    for tile in range(weights.shape[1]):
        re, im = spread(blocked, (g, others, 0, 0), rows), spread(blocked, (g, others, 1, 0), rows)
        for q in range(others):
            if rows > 1:  # a turning head leaves few frames to hide the wait for memory behind
                simd.prefetch(weights, (f + 1, tile, q, g % 2, 0))
            w_re, w_im = load(weights, (f, tile, q, 0, 0)), load(weights, (f, tile, q, 1, 0))
            u_re, u_im = spread(blocked, (g, q, 0, 0), rows), spread(blocked, (g, q, 1, 0), rows)
            re = plus_product(plus_product(re, w_re, u_re), w_im, u_im)
            im = minus_product(plus_product(im, w_re, u_im), w_im, u_re)
        if tile == 0:
            simd.gather(found, (g, _ISO_RE, 0), re)
            simd.gather(found, (g, _ISO_IM, 0), im)
        power = plus_product(re * re, im, im)
        chosen = where_less(power, least, number, chosen)
        least = where_less(power, least, power, least)
        total = total + power
        number = number + simd.full_like(number, LANES)
    winners = where_less(simd.row_min(least), least, never, chosen)
    simd.gather(found, (g, _MODEL, 0), simd.row_min(winners))  # of equals, the first
    simd.gather(found, (g, _TOTAL_POWER, 0), simd.row_sum(total))


@_step
def _beam(weights: Any, f: int, others: int, model: int, blocked: Any, t: int) -> Any:
    """One model's output in one bin."""
    group, row = _place(t)
    tile, lane = uintp(model) // uintp(LANES), uintp(model) % uintp(LANES)
    re, im = blocked[group, others, 0, row], blocked[group, others, 1, row]
    for q in range(others):
        w_re, w_im = weights[f, tile, q, 0, lane], weights[f, tile, q, 1, lane]
        u_re, u_im = blocked[group, q, 0, row], blocked[group, q, 1, row]
        re += w_re * u_re + w_im * u_im
        im += w_re * u_im - w_im * u_re
    return complex(re, im)


@functools.cache
def _compile(mics: int) -> Callable[..., None]:
    """The kernel for this many microphones. As a constant, it makes the whole 15% faster."""

    def select_run(
        spectra: Any,
        start: int,
        stop: int,
        weights: Any,
        steering: Any,
        pivot: Any,
        models: int,
        reference: Any,
        iso: Any,
        hybrid: Any,
        model: Any,
        mean_power: Any,
    ) -> None:
        spectra, iso, hybrid = spectra[start:stop], iso[start:stop], hybrid[start:stop]
        model, mean_power = model[start:stop], mean_power[start:stop]
        count, _, freqs = spectra.shape
        groups = (count + _ROWS - 1) // _ROWS
        padding = np.float32(weights.shape[1] * LANES - models)
        lanes = np.arange(LANES).astype(np.float32)
        blocked = np.zeros((groups, mics, 2, _ROWS), np.float32)
        found = np.empty((groups, 4, _ROWS), np.float32)

        for f in range(freqs):
            _block(spectra, steering, f, uintp(pivot[f]), mics, blocked)
            for g in range(groups):
                if g * _ROWS == count - 1:
                    _search(weights, f, mics - 1, blocked, g, 1, lanes, found)
                else:
                    _search(weights, f, mics - 1, blocked, g, _ROWS, lanes, found)
            for t in range(count):
                group, row = _place(t)
                model[t, f] = chosen = np.int32(found[group, _MODEL, row])
                z_iso = complex(found[group, _ISO_RE, row], found[group, _ISO_IM, row])
                z_hybrid = _beam(weights, f, mics - 1, chosen, blocked, t)
                total = found[group, _TOTAL_POWER, row] - padding * (z_iso * z_iso.conjugate()).real
                mean_power[t, f] = max(total, np.float32(0)) * np.float32(1 / models)
                for r in range(len(reference)):
                    h = steering[uintp(reference[r]), f]
                    iso[t, r, f], hybrid[t, r, f] = h * z_iso, h * z_hybrid

    select_run.__qualname__ += f"_{mics}"  # its own cache file, so that processes cannot mix them
    return kernel(
        "void(c8[:, :, ::1], i8, i8, f4[:, :, :, :, ::1], c8[:, ::1], i8[::1], i8, i8[::1],"
        " c8[:, :, ::1], c8[:, :, ::1], i4[:, ::1], f4[:, ::1])"
    )(select_run)
