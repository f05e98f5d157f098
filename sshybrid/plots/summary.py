"""What `enhance --plot` shows, gathered while the engine runs."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from sshybrid.base.aliases import Real
from sshybrid.engine.engine import Engine
from sshybrid.engine.steering import Target
from sshybrid.geometry.directions import as_directions
from sshybrid.geometry.track import Track
from sshybrid.plots.figures import summary_figure

_SECONDS = 30


class Summary:
    """An observer that keeps the start of a run."""

    def __init__(self) -> None:
        self._blocks: list[tuple[Real, Real, xr.DataArray]] = []
        self._samples = self._rate = 0

    def __call__(self, engine: Engine, block: Real, output: Real) -> None:
        self._rate = engine.sample_rate
        if self._samples < _SECONDS * self._rate:
            self._blocks.append((engine.bare(block), output, engine.models))
            self._samples += len(output)

    def figure(self, direction: Target) -> Figure:
        """Input, output, the chosen models and the direction."""
        *signals, models = zip(*self._blocks, strict=True)
        before, after = (
            np.concatenate(x)[: min(self._samples, _SECONDS * self._rate)] for x in signals
        )
        if not isinstance(direction, Track):
            direction = Track([0, len(after) / self._rate], *as_directions(direction)[0])
        return summary_figure(before, after, self._rate, xr.concat(models, "time"), direction)
