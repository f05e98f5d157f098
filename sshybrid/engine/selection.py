"""The Hybrid beamformer: in each bin, the quietest of all the dictionary's beams.

Z_Hyb = w_jᴴy with j = argmin_m |w_mᴴy|², Hafezi et al. (2023), eqs. 10 and 11.

Two identities save work without changing the result. Every beam has wᴴh = 1, so for any
microphone p, the pivot,

    wᴴy = s + Σ_{q≠p} w_q* (y_q - h_q s),   s = y_p / h_p,

which is one product shorter, and passes the target whole however w is rounded. And the output
at a reference microphone is h_ref wᴴy, so one choice serves all references.
"""

from collections.abc import Sequence
from typing import Any

import numba
import numpy as np

from sshybrid import simd
from sshybrid.aliases import Complex, Integer
from sshybrid.dictionary.beams import BeamSolver
from sshybrid.engine.frames import Frames
from sshybrid.jit import kernel
from sshybrid.simd import LANES, load, minus_product, plus_product, spread, where_less

Run = tuple[int, int, int]
"""The first frame, the frame after the last, and the index of their one direction."""

_ROWS = 4  # frames that share each load of the weights


def select(
    spectra: Complex, runs: Sequence[Run], solver: BeamSolver, models: int, reference: Integer
) -> Frames:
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
        _select(spectra, start, stop, *beams, models, reference, iso, hybrid, model, mean)
    return Frames(
        input=spectra,
        steering=steering,
        iso=iso,
        hybrid=hybrid,
        model=model,
        mean_power=mean,
        reference=reference,
    )


@numba.njit(inline="always")
def _search(weights: Any, f: int, blocked: Any, t: int, rows: int, lanes: Any, found: Any) -> None:
    """For `rows` frames from t: the quietest model and the sum of all powers, into `found`."""
    tiles, others = weights.shape[1:3]
    s_re, s_im = spread(blocked, (others, 0, t), rows), spread(blocked, (others, 1, t), rows)
    never = simd.full_like(s_re, np.inf)
    least, chosen, total = never, simd.full_like(s_re, 0), simd.full_like(s_re, 0)
    number = load(lanes, (0,))
    for tile in range(tiles):
        re, im = s_re, s_im
        for q in range(others):
            w_re, w_im = load(weights, (f, tile, q, 0, 0)), load(weights, (f, tile, q, 1, 0))
            u_re, u_im = spread(blocked, (q, 0, t), rows), spread(blocked, (q, 1, t), rows)
            re = plus_product(plus_product(re, w_re, u_re), w_im, u_im)
            im = minus_product(plus_product(im, w_re, u_im), w_im, u_re)
        power = plus_product(re * re, im, im)
        chosen = where_less(power, least, number, chosen)
        least = where_less(power, least, power, least)
        total = total + power
        number = number + simd.full_like(number, LANES)
    simd.gather(found, (0, t), simd.row_min(where_less(simd.row_min(least), least, never, chosen)))
    simd.gather(found, (1, t), simd.row_sum(total))


@numba.njit(inline="always")
def _beam(weights: Any, f: int, model: int, blocked: Any, t: int) -> Any:
    """One model's output in one bin."""
    others = weights.shape[2]
    tile, lane = np.uint64(model) // np.uint64(LANES), np.uint64(model) % np.uint64(LANES)
    re, im = blocked[others, 0, t], blocked[others, 1, t]
    for q in range(others):
        w_re, w_im = weights[f, tile, q, 0, lane], weights[f, tile, q, 1, lane]
        re += w_re * blocked[q, 0, t] + w_im * blocked[q, 1, t]
        im += w_re * blocked[q, 1, t] - w_im * blocked[q, 0, t]
    return complex(re, im)


@kernel(
    "void(c8[:, :, ::1], i8, i8, f4[:, :, :, :, ::1], c8[:, ::1], i8[::1], i8, i8[::1],"
    " c8[:, :, ::1], c8[:, :, ::1], i4[:, ::1], f4[:, ::1])"
)
def _select(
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
    count, mics, freqs = spectra.shape
    padding = np.float32(weights.shape[1] * LANES - models)
    lanes = np.arange(LANES).astype(np.float32)
    blocked = np.zeros((mics, 2, count + _ROWS), np.float32)  # y_q - h_q s for each q ≠ p; then s
    found = np.empty((2, count + _ROWS), np.float32)

    for f in range(freqs):
        p = pivot[f]
        inverse = np.complex64(1) / steering[p, f]
        for t in range(count):
            s = spectra[t, p, f] * inverse
            blocked[mics - 1, 0, t], blocked[mics - 1, 1, t] = s.real, s.imag
            for i in range(mics - 1):
                q = i + (i >= p)
                u = spectra[t, q, f] - steering[q, f] * s
                blocked[i, 0, t], blocked[i, 1, t] = u.real, u.imag

        for t in range(0, count, _ROWS):
            if t == count - 1:
                _search(weights, f, blocked, t, 1, lanes, found)
            else:
                _search(weights, f, blocked, t, _ROWS, lanes, found)

        for t in range(count):
            model[t, f] = found[0, t]
            z_iso = _beam(weights, f, 0, blocked, t)
            z_hybrid = _beam(weights, f, model[t, f], blocked, t)
            total = found[1, t] - padding * (z_iso.real**2 + z_iso.imag**2)
            mean_power[t, f] = max(total, np.float32(0)) / np.float32(models)
            for r in range(len(reference)):
                iso[t, r, f] = steering[reference[r], f] * z_iso
                hybrid[t, r, f] = steering[reference[r], f] * z_hybrid
