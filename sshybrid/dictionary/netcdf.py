"""The dictionary file: netCDF-4 with real, checksummed variables only. See docs/formats.md."""

import io
from typing import Any

import numpy as np
import xarray as xr

from sshybrid import limits
from sshybrid.aliases import FilePath, Real
from sshybrid.dictionary.covariance import NCM_DIMS
from sshybrid.errors import InputError, SSHybridError
from sshybrid.io.atomic import atomic_path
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
    # HDF5 can crash on a full disk, so it writes to memory and Python writes the file.
    image: Any = io.BytesIO()
    checksums = {name: {"fletcher32": True} for name in variables}
    dataset.to_netcdf(image, engine="h5netcdf", encoding=checksums)
    with atomic_path(path) as partial:
        partial.write_bytes(image.getbuffer())


def read(path: FilePath) -> tuple[xr.DataArray, Real, xr.DataArray, float]:
    """The ATF, packed NCMs, model labels and condition limit in a file."""
    file = existing_file(path)
    try:
        with xr.open_dataset(file, engine="h5netcdf", phony_dims="sort") as dataset:
            _check_header(dataset, path)
            dataset.load()
        atf = (dataset.atf_real + 1j * dataset.atf_imag).rename("atf")
        atf.attrs = {k: np.asarray(v).tolist() for k, v in dataset.atf_real.attrs.items()}
        packed = dataset.ncm_packed.transpose(*NCM_DIMS).values
        if not np.isfinite(packed).all():
            raise ValueError("its covariances are not finite")
        return atf, packed, dataset.model, float(dataset.attrs["max_condition"])
    except SSHybridError:
        raise
    except (OSError, ValueError, KeyError, AttributeError, RuntimeError, TypeError) as error:
        raise InputError(
            f"{path} is truncated, damaged or not a dictionary. "
            "Copy it again, or build it anew with `sshybrid dictionary`."
        ) from error


def _check_header(dataset: xr.Dataset, path: FilePath) -> None:
    if dataset.attrs.get("format") != FORMAT:
        raise InputError(f"{path} is not a dictionary. Build one with `sshybrid dictionary`.")
    if (version := dataset.attrs["format_version"]) > VERSION:
        raise InputError(
            f"{path} has format version {version}, newer than this sshybrid reads ({VERSION}). "
            "Upgrade sshybrid, or build the dictionary again."
        )
    limits.check_limit(
        f"The size of {path} in bytes", dataset.nbytes, limits.DICTIONARY_BYTES, "Is it damaged?"
    )
