"""The dictionary file: netCDF-4 with real, checksummed variables only. See docs/formats.md."""

from typing import Any

import numpy as np
import xarray as xr

from sshybrid.base import limits
from sshybrid.base.aliases import FilePath, Real
from sshybrid.dictionary.covariance import NCM_DIMS
from sshybrid.errors import InputError, SSHybridError
from sshybrid.io.hdf5 import check_heaps, write_netcdf
from sshybrid.io.text import existing_file

FORMAT = "sshybrid dictionary"
VERSION = 1


def write(
    path: FilePath, atf: xr.DataArray, packed: Real, models: xr.DataArray, max_condition: float
) -> None:
    """Store what a `Dictionary` is made from."""
    variables = {"atf_real": atf.real, "atf_imag": atf.imag, "ncm_packed": (NCM_DIMS, packed)}
    header = {"format": FORMAT, "format_version": VERSION, "max_condition": max_condition}
    dataset = xr.Dataset(variables, coords=models.coords, attrs=header)
    write_netcdf(path, dataset, {name: {"fletcher32": True} for name in variables})


def read(path: FilePath) -> tuple[xr.DataArray, Real, xr.DataArray, float]:
    """The ATF, packed NCMs, model labels and condition limit in a file."""
    import h5py

    file = existing_file(path)
    try:
        check_heaps(file)
        with h5py.File(file, "r") as raw:  # h5netcdf fails untidily on a damaged header
            _check_header(dict(raw.attrs), path)
        with xr.open_dataset(file, engine="h5netcdf", phony_dims="sort") as dataset:
            what = f"The size of {path} in bytes"
            limits.check_limit(what, dataset.nbytes, limits.DICTIONARY_BYTES, "Is it damaged?")
            dataset.load()
        atf = (dataset.atf_real + 1j * dataset.atf_imag).rename("atf")
        atf.attrs = {k: np.asarray(v).tolist() for k, v in dataset.atf_real.attrs.items()}
        packed = dataset.ncm_packed.transpose(*NCM_DIMS).values
        if not np.isfinite(packed).all():
            raise ValueError("its covariances are not finite")
        return atf, packed, dataset.model, float(dataset.attrs["max_condition"])
    except SSHybridError:
        raise
    except (OSError, ValueError, LookupError, AttributeError, RuntimeError, TypeError) as error:
        raise InputError(
            f"{path} is truncated, damaged or not a dictionary. "
            "Copy it again, or build it anew with `sshybrid dictionary`."
        ) from error


def _check_header(header: dict[str, Any], path: FilePath) -> None:
    if header.get("format") != FORMAT:
        raise InputError(f"{path} is not a dictionary. Build one with `sshybrid dictionary`.")
    if (version := np.asarray(header["format_version"]).item()) > VERSION:
        raise InputError(
            f"{path} has format version {version}, newer than this sshybrid reads ({VERSION}). "
            "Upgrade sshybrid, or build the dictionary again."
        )
