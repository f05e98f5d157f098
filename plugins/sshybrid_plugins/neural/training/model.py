"""The network of ../network.py, in PyTorch."""

from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from sshybrid_plugins.neural import weights as size
from sshybrid_plugins.neural.beams import BEAMS, ISO
from sshybrid_plugins.neural.features import ISO_FEATURES


class Model(nn.Module):
    """With `iso_only`, it sees only the Iso beam's features, and mixes only that beam."""

    def __init__(self, iso_only: bool = False) -> None:
        super().__init__()
        self.local = nn.Linear(3 * size.FEATURES, size.LOCAL, bias=False)
        self.place = nn.Parameter(torch.zeros(size.PLACES, size.LOCAL))
        self.squeeze = nn.Linear(size.LOCAL, size.SQUEEZED)
        self.band = nn.LSTM(size.SQUEEZED * size.BAND, size.BAND_STATE)
        self.expand = nn.Linear(size.BAND_STATE, size.CONTEXT * (size.BAND + 1))
        self.bin = nn.LSTM(size.LOCAL + size.CONTEXT, size.BIN_STATE)
        self.gains = nn.Linear(size.BIN_STATE, size.GAINS)
        self.gains.weight.data *= 0.1
        self.gains.bias.data[:] = 0.15 * (torch.arange(size.GAINS) < 3)
        self.seen, self.mixed = torch.ones(3, size.FEATURES), torch.ones(size.GAINS)
        if iso_only:
            self.seen[:, ISO_FEATURES:] = self.mixed[ISO + 1 : BEAMS] = 0

    def forward(self, features: Tensor) -> Tensor:
        """Gains (batch, frame, gain, bin) from features (batch, frame, freq, feature)."""
        x = features[:, :, :-1].transpose(0, 1)
        frames, batch, bins, _ = x.shape
        padded = pad(x, (0, 0, 1, 1))
        window = torch.cat([padded[:, :, :-2], x, padded[:, :, 2:]], -1)
        place = self.place[torch.arange(bins).clamp(max=size.PLACES - 1)].to(x.dtype)
        local = torch.relu(window @ (self.local.weight * self.seen.flatten()).T + place)

        band, _ = self.band(self.squeeze(local[:, :, : size.BAND]).transpose(2, 3).flatten(2))
        context = self.expand(band).unflatten(2, (size.CONTEXT, -1)).transpose(2, 3)
        above = context[:, :, -1:].expand(-1, -1, bins - size.BAND, -1)
        context = torch.cat([context[:, :, :-1], above], 2)

        state, _ = self.bin(torch.cat([local, context], -1).flatten(1, 2))
        gains = self.gains(state).view(frames, batch, bins, -1).permute(1, 0, 3, 2)
        return gains.to(torch.float32, memory_format=torch.contiguous_format) * self.mixed[:, None]

    def export(self) -> dict[str, Any]:
        """The arrays of the weights file."""
        matrices = {"local": (self.local.weight * self.seen.flatten()).T, "place": self.place}
        for name, parts in self._layers().items():
            matrices[name] = torch.vstack([part.t() for part in parts])
        for name in ("band", "bin"):
            matrices[name][-1] += getattr(self, name).bias_hh_l0
        matrices["gains"] = matrices["gains"] * self.mixed
        return {name: matrix.detach().numpy() for name, matrix in matrices.items()}

    @torch.no_grad()
    def adopt(self, weights: Mapping[str, Any]) -> None:
        """The reverse of `export`."""
        self.local.weight[:] = torch.tensor(weights["local"].T)
        self.place[:] = torch.tensor(weights["place"])
        self.band.bias_hh_l0[:] = self.bin.bias_hh_l0[:] = 0
        for name, parts in self._layers().items():
            rows = torch.tensor(weights[name]).split([part[0].numel() for part in parts])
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


def mix(gains: Tensor, beams: Tensor) -> Tensor:
    """The target (batch, frame, freq) from complex beams (batch, frame, beam, freq)."""
    iso, bins = beams[:, :, ISO], gains.shape[-1]
    sign = 1 - 2 * (torch.arange(bins) % 2)
    neighbours = pad(iso, (1, -2)), iso[..., 1:], pad(iso, (0, -1, 1, -1)) * sign
    terms = [beams[..., :-1], *(torch.stack([z, 1j * z], 2) for z in neighbours)]
    target = (torch.view_as_real(torch.cat(terms, 2)) * gains[..., None]).sum(2)
    return pad(torch.view_as_complex(target), (0, 1))
