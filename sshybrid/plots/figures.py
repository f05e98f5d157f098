"""The figures that the commands write. They do not touch pyplot, so need no screen."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

from sshybrid import plots
from sshybrid.base.aliases import FilePath, Real
from sshybrid.errors import InputError
from sshybrid.geometry.track import Track
from sshybrid.io.atomic import atomic_path
from sshybrid.plots.signals import draw_evidence
from sshybrid.simulation.scene import Scene

_PAPER_METRICS = ("stoi", "pesq", "fwsegsnr_raw", "si_sdr", "sdr", "sir", "sar")


def check_name(path: FilePath) -> None:
    """Refuse a name that says no format that figures can be saved in."""
    if Path(path).suffix[1:].lower() not in FigureCanvasBase.get_supported_filetypes():
        raise InputError(f"Cannot tell an image format from {path}. End it in .png, .svg or .pdf.")


def save(figure: Figure, path: FilePath) -> None:
    """Write a figure atomically."""
    with atomic_path(path) as partial:
        figure.savefig(partial, dpi=110)


def spectrogram_figure(signals: Mapping[str, Real], rate: int) -> Figure:
    """One row for each signal."""
    figure = Figure((9, 0.6 + 1.5 * len(signals)), layout="constrained")
    axes = figure.subplots(len(signals), sharex=True, squeeze=False)[:, 0]
    plots.spectrograms(signals, rate, axes=list(axes))
    return figure


def scene_figure(scene: Scene) -> Figure:
    """The floor plan beside the target's track."""
    figure = Figure((9, 3.2), layout="constrained")
    left, right = figure.subplots(1, 2, width_ratios=(1.1, 1))
    plots.floor_plan(scene, ax=left)
    plots.track(scene.track, ax=right)
    return figure


def summary_figure(
    before: Real,
    after: Real,
    rate: int,
    models: xr.DataArray,
    track: Track,
    evidence: xr.DataArray | None = None,
) -> Figure:
    """What `enhance --plot` shows: input, output, models, and the track over the evidence."""
    rows = 3 + (models.size > 0)
    figure = Figure((9, 2 * rows + 1), layout="constrained")
    axes = figure.subplots(rows, sharex=True, height_ratios=[2] * (rows - 1) + [3])
    plots.spectrograms({"input": before, "output": after}, rate, axes=list(axes[:2]))
    if models.size:
        plots.chosen_models(models, ax=axes[2]).set_title("chosen model", loc="left", size="medium")
    if evidence is not None and len(evidence) > 1:
        draw_evidence(evidence, axes[-1])
    plots.track(track, ax=axes[-1]).set_xlim(0, len(before) / rate)
    for ax in axes[:-1]:
        ax.set_xlabel("")
    return figure


def score_figure(results: xr.Dataset) -> Figure:
    """The paper's figure: scores above, and below the same relative to Iso."""
    known = [str(name) for name in results if np.isfinite(results[name]).any()]
    metrics = (
        [name for name in _PAPER_METRICS if name in known] or known or [str(*list(results)[:1])]
    )
    baselines = [None, "iso"] if "iso" in results.algorithm.values else [None]
    figure = Figure((1 + 2.2 * len(metrics), 0.7 + 3 * len(baselines)), layout="constrained")
    axes = figure.subplots(len(baselines), len(metrics), squeeze=False)
    for row, baseline in zip(axes, baselines, strict=True):
        for ax, metric in zip(row, metrics, strict=True):
            plots.scores(results, metric, relative_to=baseline, ax=ax)
    handles, labels = axes[0, 0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside upper center", ncols=6, frameon=False)
    if len(baselines) > 1:
        figure.supxlabel("★ not significantly different from iso (paired t-test, 5%)", size="small")
    return figure
