"""The few of the paper's models that matter most to one array.

Noise y is drawn from each of the paper's fields, with the target at several azimuths and
frequencies. The kept models are those that minimise the mean of

    min_m log |w_mᴴy|²,

the decibels that the Hybrid beamformer leaves of it. This is the k-medoids problem, solved
greedily and then by swaps. One set serves all frequencies, so each model keeps its labels.
"""

from __future__ import annotations

from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

import sshybrid
from sshybrid import toolkit
from sshybrid_plugins import fields

if TYPE_CHECKING:
    import xarray as xr

_PAPER = 302
_PROBES_HZ = (300, 700, 1500, 3000)  # where speech is understood
_TARGETS = 5  # azimuths at each of those
_DRAWS = 3  # of noise from each field
_SWAPS = 2  # rounds


def compact(atf: xr.DataArray, *, size: int = 24) -> list[xr.DataArray]:
    """The few of the paper's models that leave this array the least noise; nearly as good.

    Parameters
    ----------
    size
        The number of models, the isotropic and identity ones included: from 3 to 302.
    """
    import xarray as xr

    if not isinstance(size, Integral) or not 3 <= size <= _PAPER:
        raise sshybrid.InputError(
            f"The compact builder's size is {size!r}, but must be a whole number of models from "
            f"3 to {_PAPER}."
        )
    step = 6 if size > 60 else 12  # a few models need no finer choice, and it builds faster
    peaks, ranges_db = np.meshgrid(np.arange(0.0, 360, step), fields.RANGES_DB, indexing="ij")
    labels = {"peak_azimuth": ("model", peaks.ravel()), "range_db": ("model", ranges_db.ravel())}
    models = xr.Dataset(coords=labels)
    power = fields.falling_power(atf, models.peak_azimuth, models.range_db)

    probe = atf.isel(freq=[int(np.abs(atf.freq.values - hz).argmin()) for hz in _PROBES_HZ])
    if "gain_db" in probe.coords:  # calibration changes no beam, so nor the choice
        probe = probe.copy(data=probe / 10 ** (probe.gain_db / 20)).drop_vars("gain_db")
    always = [fields.isotropic(probe).values, fields.identity(probe).values]
    candidates = np.concatenate([always, sshybrid.ncm_from_power(probe, power).values])
    kept = _medoids(_noise_left(probe, candidates), len(always), size)
    chosen = sshybrid.ncm_from_power(atf, power.isel(model=np.sort(kept) - len(always)))
    return [
        fields.identity(atf).assign_coords(field="identity"),
        chosen.assign_coords(field="anisotropic"),
    ]


def _noise_left(atf: xr.DataArray, ncm: NDArray[Any]) -> NDArray[np.float32]:
    """log |wᴴy|² as (model of w, case), from covariances (model, freq, mic, mic2)."""
    (models, freqs, mics, _), rng = ncm.shape, np.random.default_rng(0)
    around = np.exp(1j * np.deg2rad(atf.azimuth.values)) * np.cos(np.deg2rad(atf.elevation.values))
    cases = []
    for f in range(freqs):
        turns = (np.arange(_TARGETS) + f / freqs) / _TARGETS
        targets = (around[:, None] * np.exp(-2j * np.pi * turns)).real.argmax(axis=0)
        r = toolkit.regularise(ncm[:, f], atf.uncertainty.values, atf.attrs["max_condition"])
        h = atf.values[f][:, targets] + 1e-30  # a measured response may end below a probe
        h /= np.linalg.norm(h, axis=0)
        w = np.linalg.solve(r, h[None])
        w /= np.einsum("qd,mqd->md", h.conj(), w)[:, None]
        white = rng.standard_normal((models, mics, 2 * _DRAWS)).view(complex)
        y = np.hstack(np.linalg.cholesky(r) @ white)
        beams = w.conj().swapaxes(1, 2).reshape(-1, mics).astype(np.complex64) @ y.astype(
            np.complex64
        )
        left = np.log(beams.real**2 + beams.imag**2 + np.float32(1e-35)).reshape(models, -1)
        cases.append(left - left.min(axis=0))
    return np.concatenate(cases, axis=1)


def _medoids(cost: NDArray[np.float32], fixed: int, size: int) -> list[int]:
    """The rows to add to the first `fixed`, so that the columns' minima have the least sum."""
    scratch, share = np.empty_like(cost), np.full(cost.shape[1], 1 / cost.shape[1], np.float32)

    def best_beside(rows: list[int]) -> int:
        mean = np.minimum(cost, cost[rows].min(axis=0), out=scratch) @ share
        mean[rows] = np.inf
        return int((mean <= mean.min() + 1e-5).argmax())  # of equals the first, on any machine

    kept = list(range(fixed))
    while len(kept) < size:
        kept.append(best_beside(kept))
    for place in [*range(fixed, size)] * _SWAPS:
        kept[place] = best_beside(kept[:place] + kept[place + 1 :])
    return kept[fixed:]
