"""Noise covariance matrices (NCMs) from the power that arrives from each direction."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from sshybrid.acoustics.array import far_field
from sshybrid.base import limits
from sshybrid.base.aliases import Complex, Real
from sshybrid.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

NCM_DIMS = ("model", "freq", "mic", "mic2")
_BAND = 2**18  # responses worked on at a time, to stay in the cache and bound the memory
_ATF_ATTRS = {"array", "sample_rate", "reference", "mic_count", "channel_count", "max_condition"}


def ncm_from_power(atf: xr.DataArray, power: xr.DataArray | ArrayLike) -> xr.DataArray:
    """The covariance of uncorrelated plane waves with the given powers.

    R = Σ_i P(Ω_i) q_i h(Ω_i) h(Ω_i)ᴴ, Hafezi et al. (2023), eq. 20.

    Parameters
    ----------
    atf : (freq, mic, direction)
    power : (direction,) or (..., direction)
        P, not in decibels; a single number is isotropic. Each further dimension makes many
        models, and its coordinates become their labels.

    Returns
    -------
    (freq, mic, mic2) or (model, freq, mic, mic2)
    """
    atf = far_field(check_atf(atf))
    power = _label_power(power, atf.sizes["direction"])
    many = [dim for dim in power.dims if dim != "direction"]
    rows = power.transpose(*many, "direction").values.reshape(-1, atf.sizes["direction"])
    check_size(len(rows), atf)
    ncm = label_ncm(_sum_outer_products(atf.values, atf.weight.values, rows), atf)
    if not many:
        return ncm[0]
    one = power.isel(direction=0, drop=True).transpose(*many)
    for name, coord in one.coords.items():
        if name != "model":
            ncm.coords[name] = "model", coord.broadcast_like(one).transpose(*many).values.ravel()
    return ncm


def label_ncm(values: Complex, atf: xr.DataArray) -> xr.DataArray:
    """Matrices (model, freq, mic, mic2) with the labels of an ATF."""
    import xarray as xr

    coords = {"freq": atf.freq.variable, "mic": atf.mic.values, "mic2": atf.mic.values}
    return xr.DataArray(values, dims=NCM_DIMS, coords=coords, name="ncm")


def check_atf(atf: xr.DataArray) -> xr.DataArray:
    """An ATF in the order (freq, mic, direction), if it is as `Array.atf` makes them."""
    import xarray as xr

    if not (
        isinstance(atf, xr.DataArray)
        and set(atf.dims) == {"freq", "mic", "direction"}
        and {"azimuth", "elevation", "weight", "channel", "uncertainty"} <= set(atf.coords)
        and set(atf.attrs) >= _ATF_ATTRS
    ):
        raise InputError(
            f"Expected an ATF with its labels and attributes, not this {type(atf).__name__}. "
            "Make one with load_array(NAME).atf(sample_rate), and alter it with .copy(data=...)."
        )
    if not np.isfinite(atf.values).all():
        raise InputError("The ATF holds NaN or infinity. Repair the array's responses.")
    return atf.transpose("freq", "mic", "direction")


def check_size(models: int, atf: xr.DataArray) -> None:
    """Refuse a dictionary that would be too large to hold."""
    limits.check_limit("The number of models", models, limits.MODELS, "Use fewer.")
    limits.check_limit(
        "The size of the dictionary in bytes",
        16 * models * atf.sizes["freq"] * atf.sizes["mic"] ** 2,
        limits.DICTIONARY_BYTES,
        "Use a lower processing rate, or fewer microphones or models.",
    )


def _label_power(power: xr.DataArray | ArrayLike, directions: int) -> xr.DataArray:
    import xarray as xr

    if not isinstance(power, xr.DataArray):
        values = np.asarray(power) if np.ndim(power) else np.full(directions, power)
        power = xr.DataArray(values, dims=[*(f"_{i}" for i in range(values.ndim - 1)), "direction"])
    if power.sizes.get("direction") != directions or {"freq", "mic"} & set(power.dims):
        raise InputError(
            f"The power has the dimensions {dict(power.sizes)}, but needs one value for each of "
            f"the ATF's {directions} directions, the same at all frequencies and microphones."
        )
    if np.iscomplexobj(power) or not np.all(np.isfinite(power.values) & (power.values >= 0)):
        raise InputError("The power must be real, finite and not negative. Is it in decibels?")
    return power


def _sum_outer_products(h: Complex, weight: Real, power: Real) -> Complex:
    """Σ_d power[m, d] weight[d] h[f, :, d] h[f, :, d]ᴴ, as (model, freq, mic, mic2)."""
    # Directions that have the same power in every model, as along a meridian, are summed once.
    groups: dict[bytes, list[int]] = {}
    for direction, column in enumerate(power.T):
        groups.setdefault(column.tobytes(), []).append(direction)
    gains, levels = power * weight, None
    if len(groups) < len(power) or (len(power) > 2 and 8 * len(groups) < len(weight)):
        gains = np.zeros((len(groups), len(weight)))
        for gain, members in zip(gains, groups.values(), strict=True):
            gain[members] = weight[members]
        levels = power[:, [members[0] for members in groups.values()]].astype(float)
    used = [slice(None) if gain.all() else np.flatnonzero(gain) for gain in gains]

    freqs, mics, _ = h.shape
    ncm, step = np.empty((len(power), freqs, mics, mics), complex), max(1, _BAND // h[0].size)
    for band in (slice(f, f + step) for f in range(0, freqs, step)):
        grams = np.empty((len(gains), *ncm[0, band].shape), complex)
        for gram, gain, directions in zip(grams, gains, used, strict=True):
            waves = h[band][..., directions]
            np.matmul(waves * gain[directions], waves.conj().swapaxes(1, 2), out=gram)
        summed = grams if levels is None else np.tensordot(levels, grams.view(float), 1)
        ncm[:, band] = summed.view(complex)
    return ncm
