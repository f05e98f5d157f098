"""The Muon optimiser (Jordan et al., 2024), in float32.

PyTorch's own works in bfloat16. On a processor without it, that takes twice as long as all the
rest of a step.
"""

from collections.abc import Iterable
from typing import Any

import torch
from torch import Tensor

_MOMENTUM = 0.95
_QUINTIC = 3.4445, -4.775, 2.0315  # five rounds of it take every singular value to about 1
_SIZE = 0.2  # of a step's elements: that of AdamW's, so that both take the same learning rate


class Muon(torch.optim.Optimizer):  # type: ignore[misc, unused-ignore]
    """Steps along each matrix's smoothed gradient, with all its singular values made alike."""

    def __init__(self, matrices: Iterable[Tensor], weight_decay: float) -> None:
        super().__init__(matrices, {"lr": 1e-3, "weight_decay": weight_decay})

    def step(self, closure: Any = None) -> Any:
        """Change the matrices by their gradients."""
        (group,) = self.param_groups
        for matrix in group["params"]:
            state, gradient = self.state[matrix], matrix.grad
            average = state.setdefault("momentum_buffer", torch.zeros_like(gradient))
            average += (1 - _MOMENTUM) * (gradient - average)
            ahead = _MOMENTUM * average + (1 - _MOMENTUM) * gradient
            change = _SIZE * max(matrix.shape) ** 0.5 * _flattened(ahead)
            matrix.data -= group["lr"] * (change + group["weight_decay"] * matrix.data)


def _flattened(matrix: Tensor) -> Tensor:
    if matrix.shape[0] > matrix.shape[1]:
        return _flattened(matrix.T).T
    linear, cubic, quintic = _QUINTIC
    x = matrix / (matrix.square().sum().sqrt() + 1e-7)
    for _ in range(5):
        square = x @ x.T
        x = linear * x + (cubic * square + quintic * square @ square) @ x
    return x
