"""The weights as the C version takes them; see dense.h and network.h in sshybrid/export/c."""

from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import NDArray

import sshybrid
from sshybrid_plugins.neural.arithmetic import Real
from sshybrid_plugins.neural.echoes import whitener
from sshybrid_plugins.neural.layout import BAND
from sshybrid_plugins.neural.weights import (
    BIN_STATE,
    CONTEXT,
    PLACES,
    Layers,
    choose_weights,
)

_PANEL, _BAND_PANEL, _COLUMNS = 8, 64, 32
_BAND_FACTOR = 1024  # takes half precision's least number to its least normal one
_HALVED = np.array([0.5, 0.5, 1, 0.5])  # the sigmoid gates: σ(x) = (1 + tanh(x / 2)) / 2


def c_tables(
    dictionary: sshybrid.Dictionary,
    *,
    floor_db: float | None,
    weights: str | PathLike[str] | None,
    keep_room: bool | None,
    latency: float | None,
    stages: int | None = None,
) -> dict[str, Any]:
    """The constants and tables for the options of `Neural`. No table depends on `latency`."""
    loaded = choose_weights(weights, stages)
    columns = max(dictionary.hop + -dictionary.hop % _COLUMNS, BAND)
    return {
        "sources": "neural",
        "constants": {
            "STAGES": len(loaded.stages),
            "HAS_WIDE_LAYER": int(loaded.has("wide")),
            "HAS_GATE": int(loaded.has("gate")),
            "LEAST_GAIN": 0 if floor_db is None else 10 ** (floor_db / 20),
            "KEEP_ROOM": int(loaded.version > 1 if keep_room is None else bool(keep_room)),
        },
        "by_frequency": {"whitener": whitener(dictionary).swapaxes(1, 2)},
        "arrays": {
            f"{name}_{number}": matrix.ravel()
            for number, layers in enumerate(loaded.stages, 1)
            for name, matrix in _stage(layers, columns).items()
        },
    }


def _stage(layers: Layers, columns: int) -> dict[str, NDArray[Any]]:
    by_unit = layers["bin"].reshape(-1, 4, BIN_STATE).swapaxes(1, 2) * _HALVED
    places = layers["expand"].reshape(-1, CONTEXT, BAND + 1)
    expand = np.hstack([places[..., :BAND].reshape(len(places), -1), places[..., BAND]])
    return {
        "local": _for_bins(layers["local"]),
        "place": layers["place"][np.minimum(np.arange(columns), PLACES - 1)].T,
        "squeeze": _for_bins(np.hstack([layers["squeeze"], layers["narrow"]])),
        "wide": _for_bins(layers["wide"]),
        "band": _for_band(layers["band"]),
        "expand": _for_band(expand),
        "bin": _for_bins(by_unit.reshape(len(by_unit), -1)),
        "gains": _for_bins(np.hstack([layers["gains"], layers["gate"]])),
    }


def _in_panels(matrix: Real, width: int) -> Real:
    """(input, output) as (panel, input, output in the panel)."""
    padded = np.pad(matrix, ((0, 0), (0, -matrix.shape[1] % width)))
    return padded.reshape(len(matrix), -1, width).swapaxes(0, 1)


def _for_bins(matrix: Real) -> Real:
    return _in_panels(matrix, _PANEL).astype(np.float32)


def _for_band(matrix: Real) -> NDArray[np.uint16]:
    """The bits of half precision. What `save_weights` wrote loses nothing."""
    half, scaled = np.finfo(np.float16), _BAND_FACTOR * _in_panels(matrix, _BAND_PANEL)
    if np.abs(scaled).max() > half.max:
        raise sshybrid.InputError(
            f"These weights cannot be exported: one is {np.abs(matrix).max():g}, where the C holds "
            f"less than {half.max / _BAND_FACTOR:.0f}. Their training diverged; train again."
        )
    return np.where(np.abs(scaled) < half.tiny, 0, scaled).astype(np.float16).view(np.uint16)
