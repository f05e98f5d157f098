"""The network's sizes, and its file: a NumPy archive of plain arrays. See docs/formats.md."""

from __future__ import annotations

import functools
import zipfile
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

import sshybrid
from sshybrid.toolkit import atomic_path
from sshybrid_plugins.neural.layout import BAND, FEATURES, GAINS

if TYPE_CHECKING:
    from sshybrid_plugins.neural.arithmetic import Real

BUNDLED = Path(__file__).with_name("weights.npz")
BUNDLED_5MS = BUNDLED.with_name("weights_5ms.npz")
VERSION = 3

PLACES = 129  # each bin below 8 kHz has a bias of its own; higher ones share the last
LOCAL, SQUEEZED, CONTEXT, BIN_STATE = 24, 4, 8, 32
REACH = 8  # bins on either side that the wide layer reads: two or more harmonics of most voices
STAGES = (FEATURES, 96), (FEATURES + BIN_STATE, 128)  # the inputs of a bin, and the band's state

Layers: TypeAlias = "Mapping[str, Real]"

_MOST_BYTES = 2**24


@dataclass(frozen=True, eq=False)
class Weights:
    """The matrices of each stage, and the version of the file that they came from."""

    stages: Sequence[Layers]
    version: int = VERSION

    def has(self, layer: str) -> bool:
        """Whether a layer does anything in some stage. One that a file lacks is all zeros."""
        return any(layers[layer].any() for layers in self.stages)


def shapes(inputs: int, band_state: int) -> dict[str, tuple[int, int]]:
    """A stage's matrices. Each is (input, output); but for the first three, it ends in the bias."""
    return {
        "local": (3 * inputs, LOCAL),
        "place": (PLACES, LOCAL),
        "wide": (SQUEEZED * (2 * REACH + 1), CONTEXT),
        "narrow": (LOCAL + 1, SQUEEZED),
        "squeeze": (LOCAL + 1, SQUEEZED),
        "band": (SQUEEZED * BAND + band_state + 1, 4 * band_state),
        "expand": (band_state + 1, CONTEXT * (BAND + 1)),
        "bin": (LOCAL + CONTEXT + BIN_STATE + 1, 4 * BIN_STATE),
        "gains": (BIN_STATE + 1, GAINS),
        "gate": (BIN_STATE + 1, 1),
    }


def bundled(stages: int | None) -> Path:
    """The bundled weights: two stages for every latency, or one that was trained for 5 ms."""
    return BUNDLED_5MS if stages == 1 else BUNDLED


def choose_weights(path: str | PathLike[str] | None, stages: int | None) -> Weights:
    """The weights that the post-filter's options ask for."""
    if stages not in (None, 1, 2):
        raise sshybrid.InputError(f"stages is {stages!r}, but must be 1 or 2.")
    weights = load_weights(path or bundled(stages))
    if stages not in (None, len(weights.stages)):
        raise sshybrid.InputError(
            f"stages is {stages}, but {path} holds {len(weights.stages)}. Leave out stages, which "
            "picks among the bundled weights."
        )
    return weights


def save_weights(path: str | PathLike[str], stages: Sequence[Layers]) -> None:
    """Write the stages' matrices in half precision."""
    arrays: dict[str, Any] = {
        f"{name}{number}": np.asarray(matrix, np.float16)
        for number, layers in enumerate(stages, 1)
        for name, matrix in layers.items()
    }
    with atomic_path(path) as partial, partial.open("wb") as file:
        np.savez_compressed(file, format_version=VERSION, **arrays)


def load_weights(path: str | PathLike[str]) -> Weights:
    """Read a file of any version, as float32. While it is unchanged, callers share the result."""
    try:
        status = Path(path).stat()
        stamp = status.st_ino, status.st_mtime_ns, status.st_size
    except (OSError, ValueError, TypeError) as error:
        raise _unreadable(path, error) from error
    return _load(Path(path), stamp)


@functools.lru_cache(maxsize=2)
def _load(path: Path, _stamp: tuple[int, ...]) -> Weights:
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > _MOST_BYTES:
                raise ValueError("it is far too large")
        with np.load(path, allow_pickle=False) as arrays:
            if (version := int(arrays["format_version"])) == 1:
                return Weights([_from_version_1(arrays)], version)
            if version <= VERSION:
                read = _from_version_2 if version == 2 else _read
                count = 2 if any(name.endswith("2") for name in arrays) else 1
                stages = [read(arrays, shapes(*STAGES[n]), str(n + 1)) for n in range(count)]
                return Weights(stages, version)
    except (OSError, ValueError, KeyError, TypeError, zipfile.BadZipFile, zlib.error) as error:
        raise _unreadable(path, error) from error
    raise sshybrid.InputError(
        f"{path} has format version {version}, newer than this sshybrid reads ({VERSION}). "
        "Upgrade sshybrid."
    )


def _unreadable(path: str | PathLike[str], error: Exception) -> sshybrid.InputError:
    return sshybrid.InputError(
        f"Cannot read {path} as a post-filter's weights ({error}). "
        "Give a file that `sshybrid train` wrote."
    )


def _read(arrays: Layers, expected: Mapping[str, tuple[int, int]], suffix: str) -> dict[str, Real]:
    layers = {name: np.ascontiguousarray(arrays[name + suffix], np.float32) for name in expected}
    for name, matrix in layers.items():
        if matrix.shape != expected[name] or not np.isfinite(matrix).all():
            raise ValueError(f"{name}{suffix} is of the wrong shape, or not finite")
    return dict(layers)


def _from_version_2(
    arrays: Layers, expected: Mapping[str, tuple[int, int]], suffix: str
) -> dict[str, Real]:
    """It has no wide layer and no gate. `narrow` is not left at 0, so that training can begin."""
    new = {name: np.zeros(expected[name], np.float32) for name in ("wide", "narrow", "gate")}
    layers = _read(arrays, {name: expected[name] for name in expected if name not in new}, suffix)
    return layers | new | {"narrow": layers["squeeze"]}


def _from_version_1(arrays: Layers) -> Layers:
    """It is a first stage that reads the first 16 features, and gives the first 10 gains."""
    smaller = {"place": (128, LOCAL), "gains": (BIN_STATE + 1, 10)}
    layers = _from_version_2(arrays, shapes(16, STAGES[0][1]) | smaller, "")
    local = np.pad(layers["local"].reshape(3, 16, LOCAL), ((0, 0), (0, FEATURES - 16), (0, 0)))
    return layers | {
        "local": local.reshape(-1, LOCAL),
        "place": np.pad(layers["place"], ((0, PLACES - 128), (0, 0)), "edge"),
        "gains": np.pad(layers["gains"], ((0, 0), (0, GAINS - 10))),
    }
