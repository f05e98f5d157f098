"""An entry of the cache: a Dictionary's arrays as they lie in memory, to be read in one go.

A zip of .npy files would copy each array twice and check it at 1 GB/s; netCDF needs xarray.
The file is a checksum, the length of a JSON header, that header, and the arrays, each starting
on a multiple of 64 bytes. Only the code that wrote an entry ever reads it.
"""

import hashlib
import json
import os
import uuid
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sshybrid.dictionary.dictionary import Parts
from sshybrid.dictionary.plain import Plain
from sshybrid.kernels.layout import aligned

VERSION = 1

_LINE = 64
_PAGE = 4096


def write(path: Path, parts: Parts, warnings: list[str]) -> None:
    """Write an entry, whole or not at all."""
    arrays: list[NDArray[Any]] = []

    def placed(array: NDArray[Any]) -> list[Any]:
        array = array.astype(str) if array.dtype.hasobject else array
        start = sum(_lines(earlier.nbytes) for earlier in arrays)
        arrays.append(np.ascontiguousarray(array).reshape(-1).view(np.uint8))
        return [start, array.nbytes, array.dtype.str, array.shape]

    def described(plain: Plain) -> list[Any]:
        coords = {name: described(coord) for name, coord in plain.coords.items()}
        attrs = {name: np.asarray(value).tolist() for name, value in plain.attrs.items()}
        return [placed(plain.values), plain.dims, attrs, plain.name, coords]

    atf, packed, models, max_condition, factors = parts
    contents = described(atf), placed(packed), described(models), max_condition, placed(factors)
    header = json.dumps([VERSION, [*contents, warnings], [a.nbytes for a in arrays]]).encode()
    header = header.ljust(_lines(len(header)))
    start = _checksum(path, header, arrays) + len(header).to_bytes(32, "little")
    partial = path.with_name(f"{path.name}.{uuid.uuid4().hex}")
    try:
        with partial.open("xb") as file:
            file.write(start + header)
            for array in arrays:
                file.write(array.data)
                file.write(bytes(-len(array) % _LINE))
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def read(path: Path) -> tuple[Parts, list[str]] | None:
    """What `write` was given, or None if the entry is missing or damaged."""

    def array(start: int, size: int, dtype: str, shape: list[int]) -> NDArray[Any]:
        return body[start : start + size].view(dtype).reshape(shape)

    def plain(place: Any, dims: list[str], attrs: Any, name: str | None, coords: Any) -> Plain:
        labels = {key: plain(*coord) for key, coord in coords.items()}
        return Plain(array(*place), tuple(dims), attrs, name, labels)

    try:
        with path.open("rb") as file:
            data = aligned((os.fstat(file.fileno()).st_size,), np.uint8)
            file.readinto(data.data)
        end = _LINE + int.from_bytes(data[32:_LINE].tobytes(), "little")
        header, body = data[_LINE:end].tobytes(), data[end:]
        version, (atf, packed, models, max_condition, factors, warnings), sizes = json.loads(header)
        starts = np.cumsum([0, *map(_lines, sizes)])
        arrays = (body[start : start + size] for start, size in zip(starts, sizes, strict=False))
        if version != VERSION or data[:32].tobytes() != _checksum(path, header, arrays):
            return None
    except (OSError, ValueError, TypeError):
        return None
    parts = Parts(plain(*atf), array(*packed), plain(*models), max_condition, array(*factors))
    return parts, warnings


def _lines(size: int) -> int:
    return size + -size % _LINE


def _checksum(path: Path, header: bytes, arrays: Iterable[NDArray[np.uint8]]) -> bytes:
    """A hash of the entry's name, its header and each page's sum, as fast as memory is read."""
    digest = hashlib.sha256(path.name.encode() + header)
    for array in arrays:
        whole = len(array) // _PAGE * _PAGE
        digest.update(array[:whole].view(np.uint64).reshape(-1, _PAGE // 8).sum(axis=1).data)
        digest.update(array[whole:].data)
    return digest.digest()
