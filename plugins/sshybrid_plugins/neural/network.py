"""The network, a frame at a time. training/model.py is the same in PyTorch.

1. A dense layer reads each bin's features and its two neighbours'.
2. One LSTM reads the whole band below 4 kHz, and gives each bin a context. Higher bins share one.
3. Another LSTM, the same for every bin, keeps each bin's own history.
4. It gives a real gain for each beam, and complex gains for the Iso beam's two neighbouring
   bins and its previous frame, which together resolve more than one bin can.

The bin at half the sample rate is dropped, which leaves whole vector registers at usual rates.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sshybrid.toolkit import dense, kernel
from sshybrid_plugins.neural.arithmetic import FAST, f4, inline, power, sigmoid, tanh
from sshybrid_plugins.neural.beams import BEAMS, ISO, TINY
from sshybrid_plugins.neural.weights import (
    BAND,
    BAND_STATE,
    BIN_STATE,
    CONTEXT,
    FEATURES,
    LOCAL,
    PLACES,
    SQUEEZED,
)

# The rows of the bin LSTM's input are: local, ones, context, state.
_CONTEXT, _STATE = LOCAL + 1, LOCAL + 1 + CONTEXT


class Network:
    """The network's state in one stream."""

    def __init__(self, weights: Mapping[str, Any], freqs: int, floor: float) -> None:
        columns = max(-(-(freqs - 1) // 16) * 16, BAND)
        place = weights["place"][np.minimum(np.arange(columns), PLACES - 1)]
        bins = np.insert(weights["bin"][:-1], LOCAL, weights["bin"][-1], axis=0)
        matrices = weights["local"], place.T, weights["squeeze"], bins, weights["gains"]
        self._layers = (
            *(_aligned(np.pad(m, ((0, 0), (0, -m.shape[1] % 8)))) for m in matrices),
            *(_aligned(weights[name]) for name in ("band", "expand")),
        )
        self._bin_input = _aligned(np.zeros((_STATE + BIN_STATE + 1, columns)))
        self._band_input = np.zeros(SQUEEZED * BAND + BAND_STATE + 1, f4)
        self._bin_input[[LOCAL, -1]] = self._band_input[-1] = 1  # for the biases
        self._cells = np.zeros(BIN_STATE * columns, f4), np.zeros(BAND_STATE, f4)
        self._previous = np.zeros(freqs, np.complex64)
        self._floor = floor

    def __call__(self, features: Any, beams: Any) -> Any:
        """The target (frame, freq), scaled as the beams are."""
        target = np.zeros_like(beams[:, ISO])
        state = self._bin_input, self._band_input, *self._cells, self._previous
        _run(features, beams, *self._layers, *state, self._floor, target)
        return target


def _aligned(values: Any) -> Any:
    """A float32 copy that starts on a cache line."""
    memory = np.empty(values.size + 16, f4)
    copy = memory[-memory.ctypes.data % 64 // 4 :][: values.size].reshape(values.shape)
    copy[:] = values
    return copy


@inline
def _copy(source: Any, target: Any) -> None:
    """Several times faster than numba's slice assignment."""
    for i in range(len(source)):
        target[i] = source[i]


@inline
def _multiply(weights: Any, x: Any, out: Any) -> None:
    """out = weightsᵀ x, for a vector x of 4n values and then a 1."""
    _copy(weights[-1], out)
    for k in range(0, len(x) - 1, 4):
        w, v = weights[k : k + 4], x[k : k + 4]
        a, b, c, d = v[0], v[1], v[2], v[3]
        for n in range(len(out)):
            out[n] += a * w[0, n] + b * w[1, n] + c * w[2, n] + d * w[3, n]


@inline
def _remember(gates: Any, cell: Any, state: Any) -> None:
    """An LSTM's step, from its input, forget, cell and output gates (4, unit)."""
    for i in range(len(cell)):
        cell[i] = sigmoid(gates[1, i]) * cell[i] + sigmoid(gates[0, i]) * tanh(gates[2, i])
    for i in range(len(cell)):
        state[i] = sigmoid(gates[3, i]) * tanh(cell[i])


@inline
def _mix(beams: Any, previous: Any, gains: Any, floor: Any, target: Any) -> None:
    iso, bins = beams[ISO], len(target) - 1
    for beam in range(BEAMS):
        for f in range(bins):
            target[f] += gains[beam, f] * beams[beam, f]
    higher = target[1:]
    for f in range(bins - 1):
        higher[f] += complex(gains[4, f + 1], gains[5, f + 1]) * iso[f]
    for f in range(bins):
        target[f] += complex(gains[6, f], gains[7, f]) * iso[f + 1]
        target[f] += complex(gains[8, f], gains[9, f]) * previous[f] * f4(1 - 2 * (f & 1))
    if floor > 0:
        for f in range(bins + 1):
            kept = (target[f] * iso[f].conjugate()).real / (power(iso[f]) + TINY)
            target[f] += max(floor - kept, f4(0)) * iso[f]
    _copy(iso, previous)


@kernel(
    f"void(f4[:, :, ::1], c8[:, :, ::1], {'f4[:, ::1], ' * 8}{'f4[::1], ' * 3}"
    "c8[::1], f4, c8[:, ::1])",
    fastmath=FAST,
)
def _run(
    features: Any,
    beams: Any,
    local: Any,
    place: Any,
    squeeze: Any,
    bin_lstm: Any,
    to_gains: Any,
    band_lstm: Any,
    expand: Any,
    bin_input: Any,
    band_input: Any,
    bin_cell: Any,
    band_cell: Any,
    previous: Any,
    floor: Any,
    target: Any,
) -> None:
    bins, columns = features.shape[2] - 1, bin_input.shape[1]
    window = np.zeros((3, FEATURES, columns), f4)
    squeezed, gains = np.empty((8, columns), f4), np.empty((16, columns), f4)
    gates, band_gates = np.empty((4 * BIN_STATE, columns), f4), np.empty(4 * BAND_STATE, f4)
    context = np.empty((CONTEXT, BAND + 1), f4)
    hidden, biases = bin_input[:LOCAL].reshape(-1), place.reshape(-1)
    bin_state, band_state = bin_input[_STATE:].reshape(-1), band_input[SQUEEZED * BAND :]

    for t in range(len(features)):
        for i in range(FEATURES):
            _copy(features[t, i, : bins - 1], window[0, i, 1:])
            _copy(features[t, i, :bins], window[1, i])
            _copy(features[t, i, 1:bins], window[2, i])
        dense(local, window.reshape(-1, columns), bin_input[:LOCAL])
        for i in range(len(hidden)):
            hidden[i] = max(hidden[i] + biases[i], f4(0))

        dense(squeeze, bin_input[:_CONTEXT], squeezed)
        for i in range(SQUEEZED):
            _copy(squeezed[i, :BAND], band_input[i * BAND :])
        _multiply(band_lstm, band_input, band_gates)
        _remember(band_gates.reshape(4, -1), band_cell, band_state)
        _multiply(expand, band_state, context.reshape(-1))
        for i in range(CONTEXT):
            _copy(context[i, :BAND], bin_input[_CONTEXT + i])
            bin_input[_CONTEXT + i, BAND:] = context[i, BAND]

        dense(bin_lstm, bin_input[:-1], gates)
        _remember(gates.reshape(4, -1), bin_cell, bin_state)
        dense(to_gains, bin_input[_STATE:], gains)
        _mix(beams[t], previous, gains, floor, target[t])
