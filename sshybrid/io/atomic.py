"""Write a file whole or not at all."""

import os
import uuid
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from sshybrid.base.aliases import FilePath
from sshybrid.errors import InputError, SSHybridError, WriteError


@contextmanager
def atomic_path(path: FilePath) -> Iterator[Path]:
    """A temporary path that replaces `path` if the block succeeds, and vanishes if not."""
    target = Path(path).resolve()
    if target.exists() and not target.is_file():
        raise InputError(f"The output {path} is a folder or a device. Give the name of a file.")
    if blocker := next(filter(Path.is_file, target.parents), None):
        raise InputError(f"Cannot write {path}: {blocker} is a file, not a folder. Choose another.")
    partial = target.with_name(f"{_prefix(target)}{uuid.uuid4().hex[:8]}{target.suffix}")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        partial.touch()
        yield partial
        with partial.open("r+b") as file:  # a full disk may show only now
            os.fsync(file.fileno())
        if target.exists():
            partial.chmod(target.stat().st_mode)
        partial.replace(target)
    except SSHybridError:
        raise
    except OSError as error:
        raise WriteError(
            f"Cannot write {path}: {error.strerror or error}. "
            "Check that the folder is writable and the disk has room."
        ) from error
    finally:
        with suppress(OSError):
            partial.unlink()


def remove_partials(paths: Iterable[Path]) -> None:
    """Remove what killed processes left of their attempts at these files."""
    prefixes: dict[Path, set[str]] = {}
    for path in map(Path.resolve, paths):
        prefixes.setdefault(path.parent, set()).add(_prefix(path))
    for folder, wanted in prefixes.items():
        for file in folder.glob(".partial-*"):
            if file.name[: len(_prefix(file))] in wanted:
                file.unlink(missing_ok=True)


def write_text(path: FilePath, text: str) -> None:
    """Write UTF-8 text atomically. Bytes of a file's name that are not UTF-8 become "?"."""
    with atomic_path(path) as partial:
        partial.write_text(text, encoding="utf-8", errors="replace", newline="")


def check_not_input(output: FilePath, inputs: Iterable[FilePath | None]) -> None:
    """Refuse an output that is one of the inputs, by whatever name or link."""
    for source in inputs:
        if source and Path(output).exists() and Path(source).exists():  # noqa: SIM102
            if Path(output).samefile(source):
                raise InputError(
                    f"The output {output} is also an input and would be overwritten. "
                    "Choose another name for it."
                )


def _prefix(target: Path) -> str:
    return f".partial-{zlib.crc32(os.fsencode(target.name)):08x}-"
