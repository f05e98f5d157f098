"""Redraw the pictures in docs/images."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

import sshybrid
from sshybrid import plots

FOLDER = Path(__file__).parents[1] / "docs" / "images"


def before_and_after() -> Figure:
    """The scene of `sshybrid demo`."""
    scene = sshybrid.simulate("cocktail_party", "easycom", seed=0, talkers=2)
    signals = {
        "Before: one microphone. The target starts at 2 s": scene.at_reference(scene.mixture)
    }
    for label, name in (("After: the paper's method", "pca"), ("After: neural", "neural")):
        signals[label] = sshybrid.enhance(
            scene.mixture, scene.sample_rate, scene.array, direction=scene.track, postfilter=name
        )
    figure = Figure((9, 3.8), layout="constrained")
    axes = list(figure.subplots(3, sharex=True))
    plots.spectrograms(signals, scene.sample_rate, range_db=50, axes=axes)
    return figure


def noise_models() -> Figure:
    """The paper's four kinds of model on em32, at 8 kHz and on a grid of 3°."""
    grid = [(az, el) for az in range(-177, 181, 3) for el in range(-87, 88, 3)]
    atf = sshybrid.load_array("em32").atf(8000, directions=grid)
    fields: dict[str, dict[str, Any]] = {
        "identity": {},
        "anisotropic": {"azimuths": [90], "ranges_db": [40]},
        "plane_wave": {"azimuths": [90]},
    }
    dictionary = sshybrid.build_dictionary(atf, fields=fields)
    rows = {
        "Identity": (1, None),
        "Isotropic": (0, xr.ones_like(atf.weight)),
        "Anisotropic": (2, 10 ** (-4 * abs((atf.azimuth + 90) % 360 - 180) / 180)),
        "Plane wave": (3, 1.0 * (np.hypot(atf.azimuth - 90, atf.elevation) < 1)),
    }
    titles = ("Noise, horizontal", "Noise, all directions", "Narrowband beam", "A-weighted beam")
    figure = Figure((12.5, 9.5), layout="constrained")
    cells = figure.add_gridspec(4, 4, width_ratios=(1, 1.4, 1.4, 1))
    for row, (name, (model, power)) in enumerate(rows.items()):
        axes = [figure.add_subplot(cells[row, i], polar=i in (0, 3)) for i in range(4)]
        for ax in axes[:2]:
            if power is None:
                ax.set_axis_off()
                ax.text(0.5, 0.5, "has no direction", ha="center", transform=ax.transAxes)
            else:
                plots.noise_power(power, ax=ax)
        plots.beam_map(dictionary, model=model, ax=axes[2])
        plots.beam_pattern(dictionary, model=model, ax=axes[3])
        side: dict[str, Any] = {"rotation": 90, "va": "center", "weight": "bold", "size": 12}
        axes[0].text(-0.4, 0.5, name, transform=axes[0].transAxes, **side)
        for ax, title in zip(axes, titles if row == 0 else (), strict=False):
            ax.set_title(title, y=1.18)
    return figure


def glasses() -> Figure:
    """The bundled glasses, and how directive and how robust their beams are."""
    array = sshybrid.load_array("easycom")
    dictionary = sshybrid.build_dictionary(array.atf(10_000))
    figure = Figure((12, 3.8), layout="constrained")
    left, middle, right = figure.subplots(1, 3)
    plots.array(array, ax=left)
    plots.directivity(dictionary, models=(0, 1, 156), ax=middle)
    plots.white_noise_gain(dictionary, models=(0, 1, 156), ax=right)
    return figure


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    for draw in (before_and_after, noise_models, glasses):
        draw().savefig(FOLDER / f"{draw.__name__}.png", dpi=90)
