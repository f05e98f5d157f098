"""The network, a frame at a time. training/model.py is the same in PyTorch.

It has one or two stages, whose gains add up. The second also reads the first's state. In each:

1. A dense layer reads each bin's inputs and its two neighbours'.
2. One LSTM reads the whole band below 4 kHz, and gives each bin a context. Higher bins share one.
3. Another LSTM, the same for every bin, keeps each bin's own history, and gives its gains.

The bin at half the sample rate is dropped, which leaves whole vector registers at usual rates.
"""

import functools
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from sshybrid.toolkit import dense, kernel
from sshybrid_plugins.neural.arithmetic import FAST, Real, copy, f4, inline, sigmoid, tanh
from sshybrid_plugins.neural.layout import BAND, GAINS
from sshybrid_plugins.neural.weights import (
    BIN_STATE,
    CONTEXT,
    LOCAL,
    PLACES,
    SQUEEZED,
    Weights,
)

# The rows of the bin LSTM's input are: local, ones, context, state.
_CONTEXT, _STATE = LOCAL + 1, LOCAL + 1 + CONTEXT
_RELAY = 16  # frames that one stage hands to the next, when they run side by side


class Network:
    """The network's state in one stream."""

    def __init__(self, weights: Weights, freqs: int) -> None:
        self.side_by_side = False
        self._columns = max(-(-(freqs - 1) // 16) * 16, BAND)
        self._stages = [_Stage(weights, n, self._columns) for n in range(len(weights.stages))]

    def __call__(self, features: Real) -> Real:
        """The gains (frame, gain, column), in at least as many columns as there are bins."""
        gains = np.zeros((len(features), GAINS, self._columns), f4)
        states = np.empty((len(features), BIN_STATE, self._columns), f4)
        if self.side_by_side and len(self._stages) == 2 and len(features) >= 2 * _RELAY:
            self._relay(features, states, gains)
        else:
            for stage in self._stages:
                stage.run(features, states, gains)
        return gains

    def _relay(self, *arrays: Real) -> None:
        runs = [[x[t : t + _RELAY] for x in arrays] for t in range(0, len(arrays[0]), _RELAY)]
        first, second = self._stages
        with ThreadPoolExecutor(1) as thread:
            for run, ahead in [(run, thread.submit(first.run, *run)) for run in runs]:
                ahead.result()
                second.run(*run)


class _Stage:
    def __init__(self, weights: Weights, number: int, columns: int) -> None:
        self._layers = _laid_out(weights, number, columns)
        layers = weights.stages[number]
        self._window = _aligned(np.zeros((len(layers["local"]), columns)))
        self._bin_input = _aligned(np.zeros((_STATE + BIN_STATE + 1, columns)))
        self._gates = _aligned(np.zeros((4 * BIN_STATE, columns)))
        self._band_input = np.zeros(len(layers["band"]), f4)
        self._bin_input[[LOCAL, -1]] = self._band_input[-1] = 1  # for the biases
        self._cells = np.zeros(BIN_STATE * columns, f4), np.zeros(len(layers["expand"]) - 1, f4)

    def run(self, features: Real, states: Real, gains: Real) -> None:
        """Add to the gains, and put this stage's states in place of the last one's."""
        memory = self._window, self._bin_input, self._gates, self._band_input, *self._cells
        _run(features, states, *self._layers, *memory, gains)


@functools.lru_cache(maxsize=4)
def _laid_out(weights: Weights, number: int, columns: int) -> tuple[Real, ...]:
    """A stage's matrices as `_run` takes them. Streams share them, and so the processor's cache."""
    layers = weights.stages[number]
    place = layers["place"][np.minimum(np.arange(columns), PLACES - 1)]
    bins = np.insert(layers["bin"][:-1], LOCAL, layers["bin"][-1], axis=0)
    matrices = layers["local"], place.T, layers["squeeze"], bins, layers["gains"]
    padded = (np.pad(matrix, ((0, 0), (0, -matrix.shape[1] % 8))) for matrix in matrices)
    return tuple(map(_aligned, (*padded, layers["band"], layers["expand"])))


def _aligned(values: Real) -> Real:
    """A float32 copy that starts on a cache line."""
    memory = np.empty(values.size + 16, f4)
    copy = memory[-memory.ctypes.data % 64 // 4 :][: values.size].reshape(values.shape)
    copy[:] = values
    return copy


@inline
def _multiply(weights: Real, x: Real, out: Real) -> None:
    """out = weightsᵀ x, for a vector x of 4n values and then a 1."""
    copy(weights[-1], out)
    for k in range(0, len(x) - 1, 4):
        w, v = weights[k : k + 4], x[k : k + 4]
        a, b, c, d = v[0], v[1], v[2], v[3]
        for n in range(len(out)):
            out[n] += a * w[0, n] + b * w[1, n] + c * w[2, n] + d * w[3, n]


@inline
def _remember(gates: Real, cell: Real, state: Real) -> None:
    """An LSTM's step, from its input, forget, cell and output gates (4, unit)."""
    for i in range(len(cell)):
        cell[i] = sigmoid(gates[1, i]) * cell[i] + sigmoid(gates[0, i]) * tanh(gates[2, i])
    for i in range(len(cell)):
        state[i] = sigmoid(gates[3, i]) * tanh(cell[i])


@kernel(
    f"void({'f4[:, :, ::1], ' * 2}{'f4[:, ::1], ' * 10}{'f4[::1], ' * 3}f4[:, :, ::1])",
    fastmath=FAST,
)
def _run(
    features: Real,
    states: Real,
    local: Real,
    place: Real,
    squeeze: Real,
    bin_lstm: Real,
    to_gains: Real,
    band_lstm: Real,
    expand: Real,
    window: Real,
    bin_input: Real,
    gates: Real,
    band_input: Real,
    bin_cell: Real,
    band_cell: Real,
    gains: Real,
) -> None:
    (count, given, freqs), columns = features.shape, bin_input.shape[1]
    bins, inputs = freqs - 1, len(window) // 3
    squeezed, own = np.empty((8, columns), f4), np.empty((GAINS, columns), f4)
    band_gates, context = np.empty(4 * len(band_cell), f4), np.empty((CONTEXT, BAND + 1), f4)
    hidden, biases, added = bin_input[:LOCAL].reshape(-1), place.reshape(-1), own.reshape(-1)
    bin_state, band_state = bin_input[_STATE:-1].reshape(-1), band_input[SQUEEZED * BAND :]

    for t in range(count):
        for i in range(inputs):
            row = features[t, i] if i < given else states[t, i - given]
            copy(row[: bins - 1], window[i, 1:])
            copy(row[:bins], window[inputs + i])
            copy(row[1:bins], window[2 * inputs + i])
        dense(local, window, bin_input[:LOCAL])
        for i in range(len(hidden)):
            hidden[i] = max(hidden[i] + biases[i], f4(0))

        dense(squeeze, bin_input[:_CONTEXT], squeezed)
        for i in range(SQUEEZED):
            copy(squeezed[i, :BAND], band_input[i * BAND :])
        _multiply(band_lstm, band_input, band_gates)
        _remember(band_gates.reshape(4, -1), band_cell, band_state)
        _multiply(expand, band_state, context.reshape(-1))
        for i in range(CONTEXT):
            copy(context[i, :BAND], bin_input[_CONTEXT + i])
            bin_input[_CONTEXT + i, BAND:] = context[i, BAND]

        dense(bin_lstm, bin_input[:-1], gates)
        _remember(gates.reshape(4, -1), bin_cell, bin_state)
        copy(bin_state, states[t].reshape(-1))
        dense(to_gains, bin_input[_STATE:], own)
        total = gains[t].reshape(-1)
        for i in range(len(total)):
            total[i] += added[i]
