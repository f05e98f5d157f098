"""The bins' LSTM and its gradient, in two thirds of the time of PyTorch's general one.

Each frame is one matrix product and a few passes that stay in the cache. Arrays are (frame, row,
channel), with a row for each bin of the batch. Both the weights and the gates are in the order of
the weights file, but the gates are kept as tanh: a sigmoid is (1 + tanh(x / 2)) / 2.
"""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from sshybrid.toolkit import kernel
from sshybrid_plugins.neural.arithmetic import FAST, Real, f4, inline, tanh
from sshybrid_plugins.neural.weights import BIN_STATE

_HALF, _ONE = f4(0.5), f4(1)
_SLOPES = torch.tensor([0.5, 0.5, 1, 0.5]).repeat_interleave(BIN_STATE)


def lstm(weights: Tensor, x: Tensor, last: Tensor) -> Tensor:
    """The states. `last` (state and cell, row, unit) moves on, and passes no gradient back."""
    states: Tensor = _Function.apply(weights * _SLOPES, x.contiguous(), last)
    return states


class _Function(torch.autograd.Function):  # type: ignore[misc, unused-ignore]
    @staticmethod
    def forward(context: Any, weights: Tensor, x: Tensor, last: Tensor) -> Tensor:
        frames, rows, _ = x.shape
        states, cells = (torch.empty(frames + 1, rows, BIN_STATE) for _ in range(2))
        states[0], cells[0] = last
        parts = weights.contiguous(), x, states, cells, torch.empty(frames, rows, 4 * BIN_STATE)
        context.arrays = [part.detach().numpy() for part in parts]
        _forward(*context.arrays)
        last[0], last[1] = states[-1], cells[-1]
        return states[1:]

    @staticmethod
    def backward(context: Any, to_states: Tensor) -> tuple[Tensor, Tensor, None]:
        to_weights, to_x = np.zeros_like(context.arrays[0]), np.empty_like(context.arrays[1])
        _backward(*context.arrays, to_states.contiguous().numpy(), to_weights, to_x)
        return torch.from_numpy(to_weights), torch.from_numpy(to_x), None


@inline
def _join(x: Real, state: Real, joined: Real) -> None:
    for n in range(len(x)):
        for k in range(x.shape[1]):
            joined[n, k] = x[n, k]
        rest = joined[n, x.shape[1] :]
        for k in range(state.shape[1]):
            rest[k] = state[n, k]


@inline
def _sigmoid(gate: Any) -> Any:
    return _HALF + _HALF * gate


@inline
def _slope(gate: Any) -> Any:
    return _ONE - gate * gate


@kernel(f"void(f4[:, ::1]{', f4[:, :, ::1]' * 4})", fastmath=FAST)
def _forward(weights: Real, x: Real, states: Real, cells: Real, gates: Real) -> None:
    _, rows, units = states.shape
    joined, sums = np.ones((rows, len(weights)), f4), np.empty_like(gates[0])
    for t in range(len(x)):
        _join(x[t], states[t], joined)
        np.dot(joined, weights, sums)
        given, squashed = sums.reshape(-1), gates[t].reshape(-1)
        for i in range(len(given)):
            squashed[i] = tanh(given[i])
        g, old, cell, state = (
            gates[t].reshape(rows, 4, units),
            cells[t],
            cells[t + 1],
            states[t + 1],
        )
        for n in range(rows):
            for k in range(units):
                cell[n, k] = _sigmoid(g[n, 1, k]) * old[n, k] + _sigmoid(g[n, 0, k]) * g[n, 2, k]
            for k in range(units):
                state[n, k] = _sigmoid(g[n, 3, k]) * tanh(cell[n, k])


@kernel(f"void(f4[:, ::1]{', f4[:, :, ::1]' * 5}, f4[:, ::1], f4[:, :, ::1])", fastmath=FAST)
def _backward(
    weights: Real,
    x: Real,
    states: Real,
    cells: Real,
    gates: Real,
    to_states: Real,
    to_weights: Real,
    to_x: Real,
) -> None:
    (_, rows, units), inputs = states.shape, x.shape[2]
    joined, to_joined = np.ones((rows, len(weights)), f4), np.zeros((rows, len(weights) - 1), f4)
    to_sums, to_cell = np.empty_like(gates[0]), np.zeros((rows, units), f4)
    d, heard = to_sums.reshape(rows, 4, units), np.empty(units, f4)
    for t in range(len(x) - 1, -1, -1):
        g, old, cell, given = gates[t].reshape(rows, 4, units), cells[t], cells[t + 1], to_states[t]
        for n in range(rows):
            later, dc = to_joined[n, inputs:], to_cell[n]
            for k in range(units):
                heard[k] = tanh(cell[n, k])
            for k in range(units):
                d[n, 3, k] = (given[n, k] + later[k]) * heard[k] * _HALF * _slope(g[n, 3, k])
            for k in range(units):
                dc[k] += (given[n, k] + later[k]) * _sigmoid(g[n, 3, k]) * _slope(heard[k])
            for k in range(units):
                d[n, 0, k] = dc[k] * g[n, 2, k] * _HALF * _slope(g[n, 0, k])
            for k in range(units):
                d[n, 1, k] = dc[k] * old[n, k] * _HALF * _slope(g[n, 1, k])
            for k in range(units):
                d[n, 2, k] = dc[k] * _sigmoid(g[n, 0, k]) * _slope(g[n, 2, k])
            for k in range(units):
                dc[k] *= _sigmoid(g[n, 1, k])
        _join(x[t], states[t], joined)
        to_weights += np.dot(joined.T, to_sums)
        np.dot(to_sums, weights[:-1].T, to_joined)
        for n in range(rows):
            for k in range(inputs):
                to_x[t, n, k] = to_joined[n, k]
