"""Keep built dictionaries on disk, so that a repeated command starts at once.

An entry is named by a hash of all that went into it, this package's own source included. It is
written atomically and checked when read. Whatever goes wrong, the dictionary is simply built.
"""

import dataclasses
import functools
import hashlib
import importlib.util
import os
import time
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path

import numpy as np
import scipy

from sshybrid import registry
from sshybrid.acoustics.array import Array
from sshybrid.dictionary import snapshot
from sshybrid.dictionary.build import Builder, build
from sshybrid.dictionary.dictionary import Dictionary, parts_of
from sshybrid.errors import collect_warnings, warn
from sshybrid.kernels.simd import LANES

MOST_BYTES = 2**30

_BUILT_IN = "sshybrid_plugins"
_SUFFIX = ".dictionary"
_ABANDONED_SECONDS = 3600


def cache_folder() -> Path | None:
    """$SSHYBRID_CACHE, by default the user's cache folder; None if it is off."""
    setting = os.environ.get("SSHYBRID_CACHE", "").strip()
    if setting.lower() in ("off", "0", "no", "false", "none"):
        return None
    if setting.lower() not in ("", "on", "1", "yes", "true"):
        return Path(os.path.expanduser(setting))  # noqa: PTH111, which cannot fail
    import platformdirs

    return platformdirs.user_cache_path("sshybrid", appauthor=False)


def cached_dictionary(array: Array, rate: int, builder: Builder) -> Dictionary:
    """What `build` gives for an array's responses, with the same warnings."""
    folder, entry = cache_folder(), None
    if folder and _is_repeatable(builder):
        with suppress(TypeError, OSError):
            made_of = _describe((array, rate, builder))
            entry = folder / (hashlib.sha256(b"".join([_code(), *made_of])).hexdigest() + _SUFFIX)
    if entry and (found := snapshot.read(entry)):
        dictionary, warnings = Dictionary(*found[0]), found[1]
        with suppress(OSError):
            os.utime(entry)
    else:
        with collect_warnings() as warnings:
            dictionary = build(array.atf(rate), builder)
        if entry:
            _store(entry, dictionary, warnings)
    for message in warnings:
        warn(message)
    return dictionary


def _is_repeatable(builder: Builder) -> bool:
    """Whether only our own code and numbers go in. A plugin may read anything; text names files."""
    options = dict(builder.options)
    fields = options.pop("fields", ())
    if not isinstance(fields, Mapping | list | tuple):
        return False
    used = [registry.lookup("noise field", name) for name in fields]
    used.append(registry.lookup("builder", builder.name))
    tables = [options, *(fields.values() if isinstance(fields, Mapping) else ())]
    return all(entry.installed and entry.origin == _BUILT_IN for entry in used) and all(
        _is_numbers(value) for table in tables for value in (table or {}).values()
    )


def _is_numbers(value: object) -> bool:
    if isinstance(value, list | tuple):
        return all(map(_is_numbers, value))
    return isinstance(value, int | float | None)


def _describe(value: object) -> Iterator[bytes]:
    """Bytes that differ whenever values do."""
    yield f"<{type(value).__name__}".encode()
    if isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
        yield f"{value.dtype}{value.shape}".encode() + value.tobytes()
    elif isinstance(value, str | int | float | None):
        yield ascii(value).encode()
    elif isinstance(value, list | tuple | Mapping):
        for item in value.items() if isinstance(value, Mapping) else value:
            yield from _describe(item)
    elif dataclasses.is_dataclass(value):
        yield from _describe([getattr(value, field.name) for field in dataclasses.fields(value)])
    else:
        raise TypeError(value)
    yield b">"


@functools.cache
def _code() -> bytes:
    """A hash of the code that builds dictionaries, and of the registers that lay them out."""
    digest = hashlib.sha256(f"{np.__version__} {scipy.__version__} {LANES}".encode())
    for package in ("sshybrid", _BUILT_IN):
        spec = importlib.util.find_spec(package)
        if not (spec and spec.origin and spec.origin.endswith(".py")):
            raise FileNotFoundError(f"the source of {package}")
        digest.update(Path(spec.origin).read_bytes())  # fails inside a zip, which rglob would not
        for source in sorted(Path(spec.origin).parent.rglob("*.py")):
            digest.update(source.read_bytes())
    return digest.digest()


def _store(entry: Path, dictionary: Dictionary, warnings: list[str]) -> None:
    parts = parts_of(dictionary)
    size = parts.atf.values.nbytes + parts.packed.nbytes + parts.factors.nbytes
    with suppress(OSError):
        if size <= MOST_BYTES:
            entry.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            _evict(entry.parent, MOST_BYTES - size)
            snapshot.write(entry, parts, warnings)
            _evict(entry.parent, MOST_BYTES)  # others may have written meanwhile


def _evict(folder: Path, room: int) -> None:
    """Remove the entries used longest ago, and what killed runs left. Other files are spared."""
    entries = []
    for file in folder.glob(f"{'[0-9a-f]' * 64}{_SUFFIX}*"):
        with suppress(OSError):
            status = file.stat()
            if file.suffix == _SUFFIX:
                entries.append((status.st_mtime, status.st_size, file))
            elif status.st_mtime < time.time() - _ABANDONED_SECONDS:
                file.unlink()
    for _, size, file in sorted(entries, reverse=True):
        if (room := room - size) < 0:
            with suppress(OSError):
                file.unlink()
