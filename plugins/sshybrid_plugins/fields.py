"""The paper's noise fields, Hafezi et al. (2023), section V-A."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

import sshybrid

if TYPE_CHECKING:
    import xarray as xr

RANGES_DB = (8, 16, 24, 32, 40)


def isotropic(atf: xr.DataArray) -> xr.DataArray:
    """Equal power from every direction.

    P(Ω) = 1, eq. 22.
    """
    return sshybrid.ncm_from_power(atf, 1.0)


def identity(atf: xr.DataArray, *, powers: ArrayLike = 1.0) -> xr.DataArray:
    """Noise that is uncorrelated between microphones, as their own is.

    R = diag(powers), eq. 21.

    Parameters
    ----------
    powers : (), (mic,) or (freq, mic)
        The microphones' relative noise powers, before the array's `gains_db`.
    """
    import xarray as xr

    freqs, mics = atf.sizes["freq"], atf.sizes["mic"]
    powers = np.asarray(powers, float)
    if powers.shape not in ((), (mics,), (freqs, mics)) or not np.all(powers > 0):
        raise sshybrid.InputError(
            f"The identity field's powers must be positive: one for each of the {mics} microphones."
        )
    gains_db = np.asarray(atf.coords.get("gain_db", 0))
    diagonal = np.broadcast_to(powers * 10 ** (gains_db / 10), (freqs, mics))
    coords = {"freq": atf.freq.values, "mic": atf.mic.values, "mic2": atf.mic.values}
    return xr.DataArray(diagonal[..., None] * np.eye(mics), dims=list(coords), coords=coords)


def anisotropic(
    atf: xr.DataArray,
    *,
    azimuths: ArrayLike | None = None,
    ranges_db: ArrayLike = RANGES_DB,
) -> xr.DataArray:
    """Power that falls evenly, in decibels, from a peak to the opposite azimuth.

    P(Ω) = 10^(-A Δφ / 10π), with Δφ the radians from the peak; eq. 23.

    Parameters
    ----------
    azimuths
        The peaks; by default every 6°.
    ranges_db
        The falls A. There is a model for each pair of peak and fall.
    """
    peak = _axis("peak_azimuth", np.arange(0, 360, 6) if azimuths is None else azimuths)
    return sshybrid.ncm_from_power(atf, falling_power(atf, peak, _axis("range_db", ranges_db)))


def falling_power(atf: xr.DataArray, peak: xr.DataArray, range_db: xr.DataArray) -> xr.DataArray:
    """The anisotropic field's P(Ω)."""
    angle = abs((atf.azimuth - peak + 180) % 360 - 180)
    return 10 ** (-angle / 180 * range_db / 10)


def plane_wave(
    atf: xr.DataArray, *, azimuths: ArrayLike | None = None, elevations: ArrayLike = 0
) -> xr.DataArray:
    """One plane wave. These models suppress reverberation poorly, so are not a default.

    R = h(Ω_p) h(Ω_p)ᴴ, eq. 24.

    Parameters
    ----------
    azimuths, elevations
        There is a model for each pair, at the ATF's nearest direction; by default every 6° of
        the horizontal plane.
    """
    import xarray as xr

    azimuth = _axis("peak_azimuth", np.arange(0, 360, 6) if azimuths is None else azimuths)
    elevation = _axis("peak_elevation", elevations)
    up, peak_up = np.deg2rad(atf.elevation), np.deg2rad(elevation)
    around = np.cos(np.deg2rad(atf.azimuth - azimuth))
    cosine = around * np.cos(up) * np.cos(peak_up) + np.sin(up) * np.sin(peak_up)
    nearest = cosine.argmax("direction")
    h = atf.transpose("direction", "freq", "mic").values[np.ravel(nearest)]
    peaks = np.meshgrid(azimuth, elevation, indexing="ij")
    return xr.DataArray(
        np.einsum("mfq,mfp->mfqp", h, h.conj()),
        dims=("model", "freq", "mic", "mic2"),
        coords={
            "peak_azimuth": ("model", peaks[0].ravel()),
            "peak_elevation": ("model", peaks[1].ravel()),
        },
    )


def _axis(name: str, values: ArrayLike) -> xr.DataArray:
    import xarray as xr

    values = np.atleast_1d(np.asarray(values, float))
    return xr.DataArray(values, coords={name: values})
