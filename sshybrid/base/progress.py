"""Progress bars, on terminals only."""

import sys
from collections.abc import Iterable
from typing import TypeVar

Item = TypeVar("Item")


def progress(items: Iterable[Item], description: str, total: int | None = None) -> Iterable[Item]:
    """The same items, with a bar on standard error where that is a terminal."""
    if not (sys.stderr and sys.stderr.isatty()):  # spares importing rich
        return items
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import track

    console = Console(stderr=True)
    if not console.is_terminal:
        return items
    return track(items, escape(description), total=total, console=console, transient=True)
