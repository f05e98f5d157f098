"""What all plots share."""

from typing import Any

from matplotlib.axes import Axes


def axes_or_new(ax: Axes | None, polar: bool = False) -> Any:
    """The given axes, or those of a new pyplot figure."""
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.figure(layout="constrained").add_subplot(polar=polar)


def literal(text: object) -> str:
    """A user's text, which matplotlib must not read as mathematics."""
    return str(text).replace("$", r"\$")
