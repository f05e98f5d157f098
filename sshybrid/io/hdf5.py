"""What SOFA and dictionary files share, both being netCDF-4 and so HDF5."""

import io
import mmap
import shutil
import struct
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from sshybrid.base import limits
from sshybrid.base.aliases import FilePath, Real
from sshybrid.errors import InputError
from sshybrid.io.atomic import atomic_path

if TYPE_CHECKING:
    import h5py
    import xarray as xr

Variable: TypeAlias = tuple[str, Real, Mapping[str, str]]
"""A letter for each axis, the values, and the attributes."""

_HEAP = b"GCOL\1\0\0\0"
_ENTRY = struct.Struct("<H6xQ")  # an object's index and size; the heap's own header is as long


def write_netcdf(path: FilePath, dataset: "xr.Dataset", encoding: dict[str, Any]) -> None:
    """Write atomically. HDF5 can crash on a full disk, so it writes to memory first."""
    image: Any = io.BytesIO()
    dataset.to_netcdf(image, engine="h5netcdf", encoding=encoding)
    with atomic_path(path) as partial:
        partial.write_bytes(image.getbuffer())


def write_plain_netcdf(
    path: FilePath, variables: Mapping[str, Variable], attributes: Mapping[str, str]
) -> None:
    """Write atomically by netCDF-C itself, with attributes of characters rather than strings.

    libmysofa has a small HDF5 reader of its own, which knows only the files written so.
    """
    import netCDF4

    def characters(texts: Mapping[str, str]) -> dict[str, bytes]:
        return {name: text.encode(errors="replace") for name, text in texts.items()}

    with atomic_path(path) as partial, tempfile.TemporaryDirectory() as folder:
        draft = Path(folder, "draft.nc")  # it takes only names that are UTF-8
        try:
            with netCDF4.Dataset(draft, "w") as file:
                file.setncatts(characters(attributes))
                for name, (axes, values, labels) in variables.items():
                    for axis, size in zip(axes, values.shape, strict=True):
                        if axis not in file.dimensions:
                            file.createDimension(axis, size)
                    file.createVariable(name, "f8", tuple(axes)).setncatts(characters(labels))
                file.sync()  # libmysofa follows no pointer to attributes far into the file
                for name, (_, values, _) in variables.items():
                    file[name][:] = values
        except RuntimeError as error:
            raise OSError(str(error)) from error
        shutil.copyfile(draft, partial)


def read_values(dataset: "h5py.Dataset") -> Real:
    """An HDF5 dataset as floats, if it is of a sane size and has no holes."""
    size = 8 * int(np.prod(dataset.shape, dtype=object))
    limits.check_limit(f"The size of {dataset.name}", size, limits.RESPONSE_BYTES, "Is it damaged?")
    values = np.asarray(dataset[()], float)
    if not np.all(np.abs(values) < 1e30):  # netCDF fills what was never written with 1e37
        raise InputError(f"{dataset.name[1:]} has missing or infinite values. Export it again.")
    return values


def read_attribute(holder: "h5py.HLObject", name: str) -> str:
    """A text attribute, however it is stored; "" if there is none."""
    value = holder.attrs.get(name, "")
    value = value.item() if isinstance(value, np.ndarray) and value.size == 1 else value
    if isinstance(value, bytes):
        return value.decode(errors="replace").strip()
    return value.strip() if isinstance(value, str) else ""


def check_heaps(path: Path) -> None:
    """Raise ValueError if a heap of strings is damaged, for HDF5 would read it for ever."""
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        if data[:4] == b"\x89HDF" and data[13 if data[8:9] < b"\2" else 9] != 8:
            return  # sizes are not the usual 8 bytes
        start = -1
        while (start := data.find(_HEAP, start + 1)) >= 0:
            end = start + int.from_bytes(data[start + 8 : start + 16], "little")
            place = start + _ENTRY.size
            while place + _ENTRY.size <= min(end, len(data)):
                index, size = _ENTRY.unpack_from(data, place)
                step = _ENTRY.size + -(-size // 8) * 8 if index else size  # 0 is the free space
                if not 0 < step <= end - place:
                    raise ValueError("its table of strings is damaged")
                place += step
