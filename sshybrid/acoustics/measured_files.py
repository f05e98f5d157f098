"""Files of measured responses: SOFA, EasyCom's HDF5, and NumPy archives."""

import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from sshybrid.acoustics.measured import Measured, check_shape
from sshybrid.acoustics.sofa import read_sofa
from sshybrid.base import limits
from sshybrid.errors import InputError, SSHybridError
from sshybrid.io.hdf5 import check_heaps, read_values
from sshybrid.io.text import existing_file

SUFFIXES = (".sofa", ".h5", ".hdf5", ".npz")

_NPZ_KEYS = ("impulse_responses", "directions", "sample_rate")
_DAMAGE = (OSError, ValueError, LookupError, TypeError, RuntimeError, EOFError, AttributeError)


def read_measured(path: Path) -> dict[str, Any]:
    """The arguments of `Array` that a file gives."""
    import h5py

    existing_file(path)
    try:
        if path.suffix.lower() == ".npz":
            return _read_npz(path)
        check_heaps(path)
        with h5py.File(path, "r") as file:
            if "IR" in file:
                return _read_easycom(file)
            if "DataType" in file.attrs:
                return read_sofa(file)
            raise InputError("It is neither SOFA nor EasyCom's ATFs. Is it the right file?")
    except SSHybridError as error:
        raise InputError(f"{path}: {error}") from None
    except (*_DAMAGE, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(
            f"{path} is damaged, incomplete or not a file of responses ({error}). "
            "Download or export it again."
        ) from error


def _read_easycom(file: Any) -> dict[str, Any]:
    samples, directions, mics = file["IR"].shape
    check_shape(directions, mics, samples)
    azimuth, inclination = (np.rad2deg(read_values(file[key]).ravel()) for key in ("Phi", "Theta"))
    response = Measured(
        read_values(file["IR"]).transpose(1, 2, 0),
        np.column_stack([azimuth, np.round(90 - inclination, 4)]),
        read_values(file["SamplingFreq_Hz"]).item(),
    )
    return {"response": response, "reference": 2 if mics == 6 else 1}


def _read_npz(path: Path) -> dict[str, Any]:
    with zipfile.ZipFile(path) as archive:
        size = sum(member.file_size for member in archive.infolist())
    limits.check_limit("Its size in bytes", size, limits.RESPONSE_BYTES, "Shorten the responses.")
    with np.load(path, allow_pickle=False) as arrays:
        if not set(_NPZ_KEYS) <= set(arrays):
            raise InputError(f"It must hold the arrays {', '.join(_NPZ_KEYS)}. Save it again.")
        responses, directions, rate = (arrays[key] for key in _NPZ_KEYS)
        response = Measured(responses, directions, rate.item(), arrays.get("delays", 0))
    if len(directions) > 2 and np.abs(response.directions).max() <= 2 * np.pi + 0.01:
        raise InputError("Its directions are so small that they seem to be radians. Give degrees.")
    return {"response": response}
