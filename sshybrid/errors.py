"""What goes wrong, and how it is said: every message names the cause and the remedy."""

import difflib
import importlib
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import ModuleType

_collected: ContextVar[list[str] | None] = ContextVar("warnings", default=None)


class SSHybridError(Exception):
    """The base of every error that sshybrid raises on purpose."""


class InputError(SSHybridError, ValueError):
    """A signal, option or file that cannot be used as it is."""


class MissingFileError(InputError, FileNotFoundError):
    """A file or folder that is not there."""


class WriteError(SSHybridError, OSError):
    """An output that could not be written. Whatever was at its path is unharmed."""


class PluginError(SSHybridError, ValueError):
    """A plugin that does not load or breaks its hook's contract."""


class MissingExtraError(SSHybridError, ImportError):
    """An optional dependency that is not installed."""


class SSHybridWarning(UserWarning):
    """Something doubtful that did not stop the work."""


def warn(message: str) -> None:
    """Issue an `SSHybridWarning`, unless this thread is collecting them."""
    if (collected := _collected.get()) is None:
        warnings.warn(message, SSHybridWarning, stacklevel=3)
    else:
        collected.append(message)


@contextmanager
def collect_warnings() -> Iterator[list[str]]:
    """Gather this thread's warnings instead of issuing them; `warnings` cannot do so by thread."""
    messages: list[str] = []
    token = _collected.set(messages)
    try:
        yield messages
    finally:
        _collected.reset(token)


def suggest(name: object, known: Iterable[str]) -> str:
    """The remedy for a wrong name: the nearest right one, and all of them."""
    names = sorted(known)
    nearest = difflib.get_close_matches(str(name).lower(), names, n=1)
    hint = f"Did you mean {nearest[0]!r}? " if nearest else ""
    return f"{hint}Choose from: {', '.join(names)}."


def unknown(kind: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among those known."""
    return InputError(f"Unknown {kind} {name!r}. {suggest(name, known)}")


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"This needs {module}, which is not installed. "
            f'Run pip install {module}, or in a checkout of sshybrid pip install ".[{extra}]".'
        ) from error
