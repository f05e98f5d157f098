"""Compile a kernel once, before it is needed, and keep it on disk."""

from collections.abc import Callable
from typing import Any


def kernel(
    signature: str | list[str], **options: Any
) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Decorate a function as `numba.njit` does, but so that it is safe in a live stream.

    The function is compiled where it is defined, for this signature alone, so never in the
    middle of a stream. It releases the GIL. The machine code is cached beside the source or,
    in a read-only install, in the user's cache folder; with neither it still runs.

    Parameters
    ----------
    signature
        A numba signature, such as ``"void(f4[::1], f4)"``, or a list of them.
    options
        Passed to `numba.njit`.
    """
    import numba

    options = {"nogil": True, "error_model": "numpy", **options}

    def compile_now(function: Callable[..., Any]) -> Callable[..., Any]:
        try:
            return numba.njit(signature, cache=True, **options)(function)
        except (RuntimeError, OSError):  # nowhere to keep a cache
            return numba.njit(signature, **options)(function)

    return compile_now
