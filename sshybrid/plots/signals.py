"""Time-frequency pictures."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.image import AxesImage
from numpy.typing import ArrayLike

from sshybrid.errors import InputError
from sshybrid.plots.canvas import axes_or_new, literal
from sshybrid.spectra.stft import stft


def spectrograms(
    signals: Mapping[str, ArrayLike],
    sample_rate: int,
    *,
    range_db: float = 60,
    axes: Sequence[Axes] | None = None,
) -> list[Axes]:
    """Named signals on one colour scale, in dB below the loudest bin. Channels are averaged."""
    if not isinstance(signals, Mapping) or not signals:
        raise InputError('Give the signals by name, as in {"before": signal, "after": speech}.')
    if axes is None:
        import matplotlib.pyplot as plt

        figure = plt.figure(figsize=(9, 0.6 + 1.6 * len(signals)), layout="constrained")
        axes = list(figure.subplots(len(signals), sharex=True, squeeze=False)[:, 0])
    if len(axes) != len(signals):
        raise InputError(f"There are {len(signals)} signals and {len(axes)} axes. Give one each.")
    powers = [abs(stft(signal, sample_rate, window=0.032)) ** 2 for signal in signals.values()]
    powers = [power.mean("mic") if "mic" in power.dims else power for power in powers]
    top = max(float(power.max()) for power in powers) or 1
    for ax, name, power in zip(axes, signals, powers, strict=True):
        level = power.copy(data=10 * np.log10(power.values / top + 1e-20))
        image = _show(ax, level, vmin=-range_db, vmax=0, cmap="magma")
        ax.set_title(literal(name), loc="left", size="medium", pad=3)
    axes[-1].set_xlabel("Time (s)")
    axes[-1].figure.colorbar(image, ax=list(axes), label="Level (dB)", aspect=12 * len(axes))
    return list(axes)


def chosen_models(models: xr.DataArray, *, by: str | None = None, ax: Axes | None = None) -> Axes:
    """Which model won each bin, from ``enhance(..., return_models=True)``.

    Bins are coloured `by` one of the models' labels, by default `peak_azimuth` or else `field`.
    Those whose model lacks that label are grey.
    """
    ax = axes_or_new(ax)
    by = by or ("peak_azimuth" if "peak_azimuth" in models.coords else "field")
    if by == "field" and np.unique(models.field).size <= 2 < np.unique(models).size:
        labels, by = models, "model"  # one field has nearly all of them
    elif by in models.coords:
        labels = models[by]
    else:
        raise InputError(f"The models have no label {by!r}. Choose from {list(models.coords)}.")
    if labels.dtype.kind in "UO":
        names, codes = np.unique(labels.values, return_inverse=True)
        colours = colormaps["tab10"]
        image = _show(
            ax, models.copy(data=codes.reshape(labels.shape)), cmap=colours, vmin=-0.5, vmax=9.5
        )
        bar = ax.figure.colorbar(image, ax=ax, boundaries=np.arange(len(names) + 1) - 0.5)
        bar.set_ticks(range(len(names)), labels=[literal(name) for name in names])
    else:
        circular = by.endswith("azimuth")
        colours = colormaps["twilight_shifted" if circular else "viridis"].with_extremes(bad="0.6")
        values = models.copy(data=(labels.values + 180) % 360 - 180 if circular else labels.values)
        limits = {"vmin": -180, "vmax": 180} if circular else {}
        ax.figure.colorbar(
            _show(ax, values, cmap=colours, **limits), ax=ax, label=literal(by) + " (°)" * circular
        )
    ax.set_xlabel("Time (s)")
    return ax


def draw_evidence(evidence: xr.DataArray, ax: Axes) -> None:
    """Shade the (time, azimuth) at which a talker seems to be, as a ground for a track."""
    top = max(float(evidence.quantile(0.995)), 5)
    mesh = ax.pcolormesh(
        evidence.time, evidence.azimuth, evidence.T, cmap="Greys", vmin=1, vmax=top, rasterized=True
    )
    ax.figure.colorbar(mesh, ax=ax, label="Evidence (log likelihood)")
    ax.set(ylim=(-180, 180), yticks=range(-180, 181, 90))


def _show(ax: Axes, values: xr.DataArray, **style: Any) -> AxesImage:
    time, kilohertz = values.time.values, values.freq.values / 1000
    if len(time) < 2:
        raise InputError("The signal is too short to plot. Give at least two frames.")
    ax.set_ylabel("kHz")
    extent = (time[0], time[-1], kilohertz[0], kilohertz[-1])
    image = values.transpose("freq", "time").values
    return ax.imshow(
        image, origin="lower", aspect="auto", extent=extent, interpolation="nearest", **style
    )
