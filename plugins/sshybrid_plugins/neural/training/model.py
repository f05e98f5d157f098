"""The network of ../network.py, in PyTorch."""

from collections.abc import Sequence
from typing import TypeAlias

import torch
from torch import Tensor, nn
from torch.nn.functional import conv2d, linear

from sshybrid_plugins.neural import weights as size
from sshybrid_plugins.neural.layout import BAND, FEATURES, GAINS, ISO_FEATURES
from sshybrid_plugins.neural.training.lstm import lstm
from sshybrid_plugins.neural.weights import Layers

Memory: TypeAlias = dict[nn.Module, Tensor]
"""Each LSTM's state and cell after the frames so far; empty at the start."""


class Model(nn.Module):
    """With `iso_only`, it sees only the Iso beam's features, and mixes only that beam."""

    def __init__(self, iso_only: bool = False, stages: int = 2) -> None:
        super().__init__()
        self.first = Stage(*size.STAGES[0], iso_only)
        self.second = Stage(*size.STAGES[1], iso_only) if stages > 1 else None
        self.first.gains.bias.data[:3] = 0.15

    def forward(self, features: Tensor, memory: Memory) -> Tensor:
        """Gains (frame, batch, bin, gain) from features (frame, batch, bin, feature)."""
        state, gains, gate = self.first([features], memory)
        if self.second:
            _, more, further = self.second([features, state], memory)
            gains, gate = gains + more, gate + further
        gated: Tensor = gains * (1 + gate.tanh())
        return gated

    def export(self) -> list[Layers]:
        """The matrices of the weights file."""
        return [stage.export() for stage in self.children()]

    def adopt(self, stages: Sequence[Layers]) -> None:
        """The reverse of `export`. A stage that is not given stays new, and so adds nothing yet."""
        for stage, layers in zip(self.children(), stages, strict=False):
            stage.adopt(layers)


class Stage(nn.Module):
    """One of the two."""

    def __init__(self, inputs: int, band_state: int, iso_only: bool) -> None:
        super().__init__()
        self.local = nn.Linear(3 * inputs, size.LOCAL, bias=False)
        self.place = nn.Parameter(torch.zeros(size.PLACES, size.LOCAL))
        self.wide = nn.Linear(size.SQUEEZED * (2 * size.REACH + 1), size.CONTEXT, bias=False)
        self.narrow = nn.Linear(size.LOCAL, size.SQUEEZED)
        self.squeeze = nn.Linear(size.LOCAL, size.SQUEEZED)
        self.band = nn.LSTM(size.SQUEEZED * BAND, band_state)
        self.expand = nn.Linear(band_state, size.CONTEXT * (BAND + 1))
        self.bin = nn.LSTM(size.LOCAL + size.CONTEXT, size.BIN_STATE)
        self.gains = nn.Linear(size.BIN_STATE, GAINS)
        self.gate = nn.Linear(size.BIN_STATE, 1)
        for parameter in (*self.gains.parameters(), *self.gate.parameters()):
            parameter.data[:] = 0
        self.seen, self.mixed = torch.ones(3, inputs), torch.ones(GAINS)
        if iso_only:
            self.seen[:, ISO_FEATURES:FEATURES] = self.mixed[1:4] = self.mixed[10:] = 0

    def forward(self, inputs: Sequence[Tensor], memory: Memory) -> tuple[Tensor, Tensor, Tensor]:
        """The bins' state, their gains and their gate. All are (frame, batch, bin, channel)."""
        frames, batch, bins, _ = inputs[0].shape
        kernel = (self.local.weight.unflatten(1, (3, -1)) * self.seen).transpose(1, 2)
        local = self.place[torch.arange(bins).clamp(max=size.PLACES - 1)]
        for x, part in zip(inputs, kernel.split([x.shape[-1] for x in inputs], 1), strict=True):
            local = local + _along_bins(x, part)
        local = local.relu_()

        both = torch.cat([local, self._context(local, memory)], -1).flatten(1, 2)
        last = memory.setdefault(self.bin, torch.zeros(2, batch * bins, size.BIN_STATE))
        state = lstm(self._matrix("bin"), both, last).view(frames, batch, bins, -1)
        weight, bias = self.gains.weight * self.mixed[:, None], self.gains.bias * self.mixed
        return state, linear(state, weight, bias), self.gate(state)

    def _context(self, local: Tensor, memory: Memory) -> Tensor:
        few = torch.hstack([self._matrix("squeeze"), self._matrix("narrow")])
        squeezed, narrow = linear(local, few[:-1].T, few[-1]).chunk(2, -1)
        last = tuple(memory[self.band]) if self.band in memory else None
        band, last = self.band(squeezed[:, :, :BAND].transpose(2, 3).flatten(2), last)
        memory[self.band] = torch.stack(last).detach()
        # Reordering the weights is much cheaper than reordering what they give.
        places = torch.arange(local.shape[2]).clamp(max=BAND)
        rows = (places[:, None] + torch.arange(size.CONTEXT) * (BAND + 1)).flatten()
        whole = linear(band, self.expand.weight[rows], self.expand.bias[rows])
        near = _along_bins(narrow.contiguous(), self.wide.weight.unflatten(1, (size.SQUEEZED, -1)))
        return near + whole.view(near.shape)

    def export(self) -> Layers:
        """The matrices of the weights file."""
        matrices = {name: self._matrix(name) for name in self._layers()}
        matrices["local"] = (self.local.weight * self.seen.flatten()).T
        matrices["place"], matrices["gains"] = self.place, matrices["gains"] * self.mixed
        return {name: matrix.detach().numpy() for name, matrix in matrices.items()}

    @torch.no_grad()
    def adopt(self, layers: Layers) -> None:
        """The reverse of `export`."""
        self.place[:] = torch.tensor(layers["place"])
        self.band.bias_hh_l0[:] = self.bin.bias_hh_l0[:] = 0
        for name, parts in self._layers().items():
            rows = torch.tensor(layers[name]).split([part[0].numel() for part in parts])
            for part, values in zip(parts, rows, strict=True):
                part[:] = values.T.reshape(part.shape)

    def _matrix(self, name: str) -> Tensor:
        parts = [part.t() for part in self._layers()[name]]
        if isinstance(layer := getattr(self, name), nn.LSTM):
            parts[-1] = parts[-1] + layer.bias_hh_l0
        return torch.vstack(parts)

    def _layers(self) -> dict[str, list[Tensor]]:
        """The parameters that stand below each other in each matrix of the file."""
        return {name: list(layer.parameters())[:3] for name, layer in self.named_children()}


def _along_bins(x: Tensor, kernel: Tensor) -> Tensor:
    """Convolve (frame, batch, bin, channel) with (output, channel, bin)."""
    padding = 0, kernel.shape[2] // 2
    return conv2d(x.permute(0, 3, 1, 2), kernel[:, :, None], padding=padding).permute(0, 2, 3, 1)


def mix(gains: Tensor, terms: Tensor) -> Tensor:
    """The target (batch, frame, freq), from `mixing.terms` of each example."""
    parts = (terms * gains.permute(1, 0, 3, 2).contiguous()[:, :, None]).sum(3)
    return nn.functional.pad(torch.complex(parts[:, :, 0], parts[:, :, 1]), (0, 1))
