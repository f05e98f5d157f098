"""The network of ../network.py, in PyTorch."""

from collections.abc import Sequence
from typing import TypeAlias

import torch
from torch import Tensor, nn
from torch.nn.functional import conv2d

from sshybrid_plugins.neural import weights as size
from sshybrid_plugins.neural.layout import BAND, FEATURES, GAINS, ISO_FEATURES
from sshybrid_plugins.neural.weights import Layers

Memory: TypeAlias = dict[nn.Module, tuple[Tensor, ...]]
"""Each LSTM's state after the frames so far; empty at the start."""


class Model(nn.Module):
    """With `iso_only`, it sees only the Iso beam's features, and mixes only that beam."""

    def __init__(self, iso_only: bool = False, stages: int = 2) -> None:
        super().__init__()
        self.first = Stage(*size.STAGES[0], iso_only)
        self.second = Stage(*size.STAGES[1], iso_only) if stages > 1 else None
        self.first.gains.bias.data[:3] = 0.15

    def forward(self, features: Tensor, memory: Memory) -> Tensor:
        """Gains (frame, batch, bin, gain) from features (frame, batch, bin, feature)."""
        state, gains = self.first([features], memory)
        total: Tensor = gains.float()
        return total + self.second([features, state], memory)[1] if self.second else total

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
        self.squeeze = nn.Linear(size.LOCAL, size.SQUEEZED)
        self.band = nn.LSTM(size.SQUEEZED * BAND, band_state)
        self.expand = nn.Linear(band_state, size.CONTEXT * (BAND + 1))
        self.bin = nn.LSTM(size.LOCAL + size.CONTEXT, size.BIN_STATE)
        self.gains = nn.Linear(size.BIN_STATE, GAINS)
        self.gains.weight.data[:] = self.gains.bias.data[:] = 0
        self.seen, self.mixed = torch.ones(3, inputs), torch.ones(GAINS)
        if iso_only:
            self.seen[:, ISO_FEATURES:FEATURES] = self.mixed[1:4] = self.mixed[10:] = 0

    def forward(self, inputs: Sequence[Tensor], memory: Memory) -> tuple[Tensor, Tensor]:
        """The bins' state and their gains. All are (frame, batch, bin, channel)."""
        frames, batch, bins, _ = inputs[0].shape
        kernel = (self.local.weight.unflatten(1, (3, -1)) * self.seen).transpose(1, 2)[:, :, None]
        local = self.place[torch.arange(bins).clamp(max=size.PLACES - 1)].to(inputs[0].dtype)
        for x, part in zip(inputs, kernel.split([x.shape[-1] for x in inputs], 1), strict=True):
            local = local + conv2d(x.permute(0, 3, 1, 2), part, padding=(0, 1)).permute(0, 2, 3, 1)
        local = local.relu_()

        squeezed = self.squeeze(local)[:, :, :BAND].transpose(2, 3).flatten(2)
        band = _recur(self.band, squeezed, memory)
        # Reordering the weights is much cheaper than reordering what they give.
        rows = torch.arange(bins).clamp(max=BAND)[:, None] + torch.arange(size.CONTEXT) * (BAND + 1)
        context = nn.functional.linear(
            band, self.expand.weight[rows.flatten()], self.expand.bias[rows.flatten()]
        )
        both = torch.cat([local, context.unflatten(2, (bins, -1))], -1)
        state = _recur(self.bin, both.flatten(1, 2), memory).view(frames, batch, bins, -1)
        weight, bias = self.gains.weight * self.mixed[:, None], self.gains.bias * self.mixed
        return state, nn.functional.linear(state, weight, bias)

    def export(self) -> Layers:
        """The matrices of the weights file."""
        matrices = {"local": (self.local.weight * self.seen.flatten()).T, "place": self.place}
        for name, parts in self._layers().items():
            matrices[name] = torch.vstack([part.t() for part in parts])
        for name in ("band", "bin"):
            matrices[name][-1] += getattr(self, name).bias_hh_l0
        matrices["gains"] = matrices["gains"] * self.mixed
        return {name: matrix.detach().numpy() for name, matrix in matrices.items()}

    @torch.no_grad()
    def adopt(self, layers: Layers) -> None:
        """The reverse of `export`."""
        self.local.weight[:] = torch.tensor(layers["local"].T)
        self.place[:] = torch.tensor(layers["place"])
        self.band.bias_hh_l0[:] = self.bin.bias_hh_l0[:] = 0
        for name, parts in self._layers().items():
            rows = torch.tensor(layers[name]).split([part[0].numel() for part in parts])
            for part, values in zip(parts, rows, strict=True):
                part[:] = values.T.reshape(part.shape)

    def _layers(self) -> dict[str, list[Tensor]]:
        """The parameters that stand below each other in each matrix of the file."""
        layers = {
            name: getattr(self, name) for name in ("squeeze", "band", "expand", "bin", "gains")
        }
        return {
            name: [layer.weight_ih_l0, layer.weight_hh_l0, layer.bias_ih_l0]
            if isinstance(layer, nn.LSTM)
            else [layer.weight, layer.bias]
            for name, layer in layers.items()
        }


def _recur(lstm: nn.LSTM, x: Tensor, memory: Memory) -> Tensor:
    output: Tensor
    output, last = lstm(x, memory.get(lstm))
    memory[lstm] = tuple(part.detach() for part in last)
    return output


def mix(gains: Tensor, terms: Tensor) -> Tensor:
    """The target (batch, frame, freq), from `mixing.terms` of each example."""
    parts = (terms * gains.permute(1, 0, 3, 2).contiguous()[:, :, None]).sum(3)
    return nn.functional.pad(torch.complex(parts[:, :, 0], parts[:, :, 1]), (0, 1))
