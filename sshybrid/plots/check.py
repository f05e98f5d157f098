"""What `sshybrid.check` has found."""

import textwrap
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sshybrid.plots.canvas import axes_or_new, literal

if TYPE_CHECKING:
    from sshybrid.pipeline.check import Report

_RANGE_DB = 60
_LINES = 14  # of findings, under the figure


def microphones(report: "Report", *, ax: Axes | None = None) -> Axes:
    """Each microphone's level through a checked recording, with its faults shaded and named."""
    ax, mics, levels = axes_or_new(ax), report.array.mics, report.levels_db
    time = (np.arange(len(levels)) + 0.5) * report.seconds / len(levels)
    floor = max(levels.max() - _RANGE_DB, np.percentile(np.median(levels, axis=1), 2) - 10)
    heights = np.maximum(levels - floor, 0) / (levels.max() - floor + 1e-9)
    for row, (mic, height) in enumerate(zip(mics, heights.T, strict=True)):
        ax.fill_between(time, row + 0.45, row + 0.45 - 0.9 * height, color="C0", linewidth=0)
        names: dict[float, list[str]] = {}
        for finding in (each for each in report.findings if mic in each.mics):
            start, stop = finding.start or 0, finding.stop or report.seconds
            used = finding.start is None and mic in report.working
            ax.fill_between(
                [start, stop],
                row - 0.48,
                row + 0.48,
                color="C1" if used else "C3",
                alpha=0.25,
                linewidth=0,
            )
            names.setdefault(start, []).append(finding.kind)
        for start, kinds in names.items():
            box = {"facecolor": "white", "linewidth": 0, "alpha": 0.85, "pad": 1.5}
            ax.annotate(
                ", ".join(kinds),
                (start, row),
                (4, 0),
                textcoords="offset points",
                va="center",
                bbox=box,
                size=8,
            )
    ax.set_yticks(range(len(mics)), list(map(str, mics)))
    ax.set(
        xlim=(0, report.seconds),
        ylim=(len(mics) - 0.5, -0.5),
        xlabel="Time (s)",
        ylabel="Microphone",
    )
    return ax


def report_figure(report: "Report") -> Figure:
    """The levels beside the gains, above the findings."""
    lines = [line for finding in report.findings for line in textwrap.wrap(str(finding), 125)]
    lines = [*lines[: _LINES - 1], "…"] if len(lines) > _LINES else lines
    rows = len(report.array.mics)
    figure = Figure(
        (9, 1.5 + min(0.45 * rows, 4 + 0.1 * rows) + 0.16 * len(lines)), layout="constrained"
    )
    left, right = figure.subplots(1, 2, sharey=True, width_ratios=(3, 1))
    microphones(report, ax=left)
    reach = max(4, 1.15 * np.abs(report.gains_db).max())
    right.axvspan(-3, 3, color="0.92")
    right.axvline(0, color="0.4", linewidth=0.8)
    right.barh(range(rows), report.gains_db, 0.6)
    right.set(xlim=(-reach, reach), xlabel="Gain (dB)")
    fit = "not judged" if report.fit is None else f"{report.fit:.2f} of 1"
    figure.suptitle(f"{literal(report.array.name)}: fit {fit}")
    figure.supxlabel(
        literal("\n".join(lines) or "Nothing was found wrong."), x=0.01, ha="left", size=9
    )
    return figure
