"""How gradients change the weights, and the checkpoint that holds both them and its own state."""

import functools
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

import numpy as np
import torch
from pytorch_optimizer import SOAP
from torch import Tensor

from sshybrid.toolkit import atomic_path

# The output is most sensitive to the gains, and least to the gate.
_SHARES = {"gains.weight": 0.4, "gains.bias": 0.15, "gate.weight": 2, "gate.bias": 2}
_DECAY = 0.1  # of the inner matrices, which would otherwise fill with the gradients' noise
_SOAP = functools.partial(SOAP, betas=(0.95, 0.99), precondition_frequency=20, eps=1e-12)


class Optimiser:
    """SOAP (Vyas et al., 2024): Adam along the axes in which a matrix's gradient is uncorrelated.

    The features of a bin are much alike, and so are the beams, which slows Adam and Muon.
    """

    def __init__(self, model: torch.nn.Module) -> None:
        self._parameters, self._shares, self._each = list(model.parameters()), [], []
        for name, parameter in model.named_parameters():
            share = _SHARES.get(name.partition(".")[2], 1)
            decay = _DECAY * (share == 1 and "weight" in name)
            self._each.append(_SOAP([parameter], weight_decay=decay))
            self._shares.append(share)

    def step(self, gradients: Sequence[Sequence[Tensor]], rate: float, pool: Executor) -> None:
        """Follow the mean of several gradients, each cut to a norm of 1 at most."""
        norms = (torch.nn.utils.get_total_norm(gradient).item() for gradient in gradients)
        scales = [1 / max(norm, 1) / len(gradients) for norm in norms]

        def move(i: int) -> None:
            parts = (scale * each[i] for scale, each in zip(scales, gradients, strict=True))
            self._parameters[i].grad = sum(parts)
            self._each[i].param_groups[0]["lr"] = rate * self._shares[i]
            self._each[i].step()

        largest_first = np.argsort([-parameter.numel() for parameter in self._parameters])
        list(pool.map(move, largest_first))

    def store(self, path: Path, step: int) -> None:
        """Write the checkpoint."""
        with atomic_path(path) as partial:
            np.savez(partial, *(tensor.detach().numpy() for tensor in self._tensors()), step=step)

    @torch.no_grad()
    def restore(self, path: Path) -> int:
        """Read the checkpoint, and give its step."""
        with np.load(path, allow_pickle=False) as arrays:
            step = int(arrays["step"])
            for parameter, each in zip(self._parameters, self._each, strict=True):
                parameter.grad = torch.ones_like(parameter)
                each.step()  # makes room for its state
                each.param_groups[0]["step"] = step
            for number, tensor in enumerate(self._tensors()):
                tensor.set_(torch.tensor(arrays[f"arr_{number}"]))
        return step

    def _tensors(self) -> Iterator[Any]:
        for parameter, each in zip(self._parameters, self._each, strict=True):
            for value in (parameter, *each.state[parameter].values()):
                parts = value if isinstance(value, list) else [value]
                yield from filter(torch.is_tensor, parts)
