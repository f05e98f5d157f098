"""What SOFA and dictionary files share, both being netCDF-4 and so HDF5."""

import io
import mmap
import struct
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sshybrid.base.aliases import FilePath
from sshybrid.io.atomic import atomic_path

if TYPE_CHECKING:
    import xarray as xr

_HEAP = b"GCOL\1\0\0\0"
_ENTRY = struct.Struct("<H6xQ")  # an object's index and size; the heap's own header is as long


def write_netcdf(path: FilePath, dataset: "xr.Dataset", encoding: dict[str, Any]) -> None:
    """Write atomically. HDF5 can crash on a full disk, so it writes to memory first."""
    image: Any = io.BytesIO()
    dataset.to_netcdf(image, engine="h5netcdf", encoding=encoding)
    with atomic_path(path) as partial:
        partial.write_bytes(image.getbuffer())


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
