"""List the files in a tree."""

from collections import deque
from pathlib import Path


def files_below(folder: Path) -> list[Path]:
    """The files that are not hidden, sorted. Links are followed, but to each folder only once."""
    files, seen, waiting = [], set(), deque([folder])
    while waiting:
        if (real := (place := waiting.popleft()).resolve()) in seen:
            continue
        seen.add(real)
        for entry in sorted(place.glob("[!.]*")):
            if entry.is_file():
                files.append(entry)
            elif not entry.is_symlink():
                waiting.appendleft(entry)
            elif entry.is_dir() and not folder.resolve().is_relative_to(entry.resolve()):
                waiting.append(entry)  # last, so that a folder goes by its own name if it can
    return sorted(files)
