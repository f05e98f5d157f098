"""The distributions of scores."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from sshybrid.base.aliases import Real
from sshybrid.errors import unknown
from sshybrid.plots.canvas import axes_or_new, literal

_PERFECT_DB = 120  # beyond this a ratio measures only rounding, as the input's own SAR does


def scores(
    results: xr.Dataset, metric: str, *, relative_to: str | None = None, ax: Axes | None = None
) -> Axes:
    """Box plots of one of `compare`'s metrics, by the number of talkers. Dots are means.

    With `relative_to`, each scene's score less that method's. A star then marks a difference
    that a paired t-test does not find significant at 5%. Ratios that are infinite but for
    rounding are left out.
    """
    methods = [str(method) for method in results.algorithm.values]
    if metric not in results:
        raise unknown("metric", metric, map(str, results))
    if relative_to is not None and relative_to not in methods:
        raise unknown("method", relative_to, methods)
    ax, values = axes_or_new(ax), results[metric].transpose("scene", "algorithm")
    values = values.where(values < _PERFECT_DB)
    if relative_to is not None:
        values = values - values.sel(algorithm=relative_to, drop=True)
        ax.axhline(0, color="0.3", linestyle="--", linewidth=0.8)
    counts, width = np.unique(results.talkers), 0.84 / len(methods)
    for i, method in enumerate(methods):
        for group, count in enumerate(counts):
            data = values.values[results.talkers.values == count, i]
            data, place = data[np.isfinite(data)], group + (i - (len(methods) - 1) / 2) * width
            if method == relative_to or not data.size:
                continue
            ax.boxplot(
                data,
                positions=[place],
                widths=0.8 * width,
                patch_artist=True,
                showfliers=False,
                boxprops={"facecolor": f"C{i}", "linewidth": 0.6},
                medianprops={"color": "k"},
                label=literal(method) if group == 0 else None,
            )
            ax.plot(place, data.mean(), "k.", markersize=4)
            if relative_to is not None and not _significant(data):
                ax.plot(place, 0.97, "k*", markersize=6, transform=ax.get_xaxis_transform())
    ax.set_xticks(range(len(counts)), map(str, counts))
    ax.set(xlabel="Talkers", xlim=(-0.55, len(counts) - 0.45))
    ax.set_title(
        metric if relative_to is None else f"{metric} − {literal(relative_to)}", size="medium"
    )
    ax.margins(y=0.1)
    ax.grid(axis="y", alpha=0.3)
    return ax


def _significant(differences: Real) -> bool:
    from scipy.stats import ttest_1samp

    if len(differences) < 2 or not np.ptp(differences):
        return len(differences) > 1 and bool(differences.any())
    return bool(ttest_1samp(differences, 0).pvalue < 0.05)
