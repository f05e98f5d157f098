"""The network's sizes, and its file: a NumPy archive of plain arrays. See docs/formats.md."""

import zipfile
import zlib
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

import sshybrid
from sshybrid.toolkit import atomic_path

BUNDLED = Path(__file__).with_name("weights.npz")
VERSION = 1

FEATURES = 16  # of a bin
BAND = 64  # the bins below 4 kHz, which every sample rate has
PLACES = 128  # bins with a bias of their own; higher ones share the last
LOCAL, SQUEEZED, BAND_STATE, CONTEXT, BIN_STATE = 24, 4, 96, 8, 32
GAINS = 10  # real ones for the four beams, and complex ones for three neighbours

# Each matrix is (input, output), and but for the first two its last row is the bias.
SHAPES = {
    "local": (3 * FEATURES, LOCAL),
    "place": (PLACES, LOCAL),
    "squeeze": (LOCAL + 1, SQUEEZED),
    "band": (SQUEEZED * BAND + BAND_STATE + 1, 4 * BAND_STATE),
    "expand": (BAND_STATE + 1, CONTEXT * (BAND + 1)),
    "bin": (LOCAL + CONTEXT + BIN_STATE + 1, 4 * BIN_STATE),
    "gains": (BIN_STATE + 1, GAINS),
}

_MOST_BYTES = 2**24


def save_weights(path: str | PathLike[str], weights: Mapping[str, Any]) -> None:
    """Write the arrays of `SHAPES` in half precision."""
    arrays: dict[str, Any] = {name: np.asarray(weights[name], np.float16) for name in SHAPES}
    with atomic_path(path) as partial, partial.open("wb") as file:
        np.savez_compressed(file, format_version=VERSION, **arrays)


def load_weights(path: str | PathLike[str]) -> dict[str, Any]:
    """Read the arrays of `SHAPES`, as float32."""
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > _MOST_BYTES:
                raise ValueError("it is far too large")
        with np.load(path, allow_pickle=False) as arrays:
            version = int(arrays["format_version"])
            names = SHAPES if version <= VERSION else ()
            weights = {name: np.ascontiguousarray(arrays[name], np.float32) for name in names}
        for name, values in weights.items():
            if values.shape != SHAPES[name] or not np.isfinite(values).all():
                raise ValueError(f"{name} is of the wrong shape, or not finite")
    except (OSError, ValueError, KeyError, TypeError, zipfile.BadZipFile, zlib.error) as error:
        raise sshybrid.InputError(
            f"Cannot read {path} as a post-filter's weights ({error}). "
            "Give a file that `sshybrid train` wrote."
        ) from error
    if version > VERSION:
        raise sshybrid.InputError(
            f"{path} has format version {version}, newer than this sshybrid reads ({VERSION}). "
            "Upgrade sshybrid."
        )
    return weights
