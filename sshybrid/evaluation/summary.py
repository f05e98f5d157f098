"""Scores as tables."""

import math
from collections.abc import Mapping, Sequence

import xarray as xr

from sshybrid.base.aliases import FilePath
from sshybrid.io.tables import write_table

ScoreRows = Mapping[str, Mapping[str, float]]

_PERFECT_DB = 100  # beyond this a ratio measures only rounding, as the input's own SAR does


def mean_scores(results: xr.Dataset) -> ScoreRows:
    """Each method's mean of each metric, over the scenes where any method has that score.

    So a method that alone has none, as for a silent output, gains nothing by it: its mean is NaN.
    """
    scored = results.notnull()
    means = results.mean("scene").where((scored == scored.any("algorithm")).all("scene"))
    return {
        str(method): {str(name): float(means[name][i]) for name in means}
        for i, method in enumerate(results.algorithm.values)
    }


def cells(scores: ScoreRows) -> list[list[str]]:
    """A header and a row for each method, rounded to the digits that matter."""
    names = list(next(iter(scores.values())))
    rows = [
        [label, *(_rounded(name, row[name]) for name in names)] for label, row in scores.items()
    ]
    return [["", *names], *rows]


def markdown(rows: Sequence[Sequence[str]]) -> str:
    """A table that reads well as plain text too."""
    rows = [[" ".join(cell.split()).replace("|", r"\|") for cell in row] for row in rows]
    widths = [max(3, *map(len, column)) for column in zip(*rows, strict=True)]
    rule = ["-" * widths[0], *("-" * (width - 1) + ":" for width in widths[1:])]
    lines = [
        [row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]
        for row in (rows[0], rule, *rows[1:])
    ]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def write_scores(results: xr.Dataset, path: FilePath) -> None:
    """Write a CSV with a row for each scene and method."""
    frame = results.to_dataframe(["scene", "algorithm"]).reset_index()
    header = ["scene", "seed", "talkers", "algorithm", *map(str, results)]
    write_table(path, header, frame[header].itertuples(index=False))


def _rounded(metric: str, value: float) -> str:
    if value > _PERFECT_DB:
        return f">{_PERFECT_DB}"
    digits = 3 if metric.endswith("stoi") else 2 if metric.startswith(("pesq", "dnsmos")) else 1
    return "NaN" if math.isnan(value) else f"{value:.{digits}f}"
