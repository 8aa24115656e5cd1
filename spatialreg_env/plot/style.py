"""What all figures share."""

import math
from collections.abc import Callable

import numpy as np
from matplotlib import pyplot, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from spatialreg_env._language import say

INK, ACCENT, FAINT, ALERT = "#1f2933", "#1f6f9f", "#9aa5b1", "#e4572e"
# These stay apart for colour-blind readers.
OKABE_ITO = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
ZONE_COLOURS = {"over": "#d55e00", "uncertain": "#f0e442", "clean": "#56b4e9"}
SYNTHETIC = "Synthetic data: not measurements"


def plain(text: object) -> str:
    """Users' text as text: matplotlib would read what lies between dollar signs as mathematics."""
    return str(text).replace("$", r"\$")


def with_unit(name: object, unit: str | None) -> str:
    """An axis label."""
    return plain(f"{name} ({unit})" if unit else name)


def panels(
    count: int,
    *,
    across: int = 3,
    size: tuple[float, float] = (4.0, 3.3),
    exact: bool = False,
    new_figure: Callable[..., Figure] = pyplot.figure,
) -> tuple[Figure, list[Axes]]:
    """A figure with `count` axes in rows of `across`, or of fewer unless `exact`."""
    across = across if exact else 2 if count == 4 else min(count, across)
    down = math.ceil(count / across)
    figure = new_figure(figsize=(size[0] * across, size[1] * down), layout="constrained")
    axes = [figure.add_subplot(down, across, i + 1) for i in range(count)]
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
    return figure, axes


def stamped(figure: Figure, synthetic: bool) -> Figure:
    """The figure, saying so beneath everything else if its data are synthetic."""
    if synthetic:
        figure.supxlabel(
            say("Synthetic data: not measurements"), color=ALERT, fontweight="bold", fontsize=10
        )
    return figure


def dots(
    ax: Axes,
    x: ArrayLike,
    y: ArrayLike,
    hidden: ArrayLike | None = None,
    label: str | None = None,
) -> None:
    """Data points that stay readable, and light in a PDF, when there are many. `hidden` marks
    non-detects.
    """
    x, y = np.asarray(x), np.asarray(y)
    many = len(x) > 2000
    if hidden is not None and np.any(hidden):
        hidden = np.asarray(hidden, dtype=bool)
        marks = ax.scatter(
            x[hidden],
            y[hidden],
            s=5 if many else 18,
            marker="v",
            label=label or say("Non-detect, at its limit"),
            facecolors="none",
            edgecolors=ALERT,
            lw=0.6,
            rasterized=many,
        )
        ax.legend(handles=[marks], fontsize=8, handletextpad=0.1, framealpha=0.6)
        x, y = x[~hidden], y[~hidden]
    ax.scatter(
        x, y, s=3 if many else 11, c=INK, alpha=0.15 if many else 0.45, lw=0, rasterized=many
    )


def log_axes(ax: Axes, which: str) -> None:
    """Logarithmic axes with plain numbers."""
    for name in which:
        ax.set(**{f"{name}scale": "log"})
        axis = getattr(ax, f"{name}axis")
        low, high = axis.get_data_interval()
        axis.set_major_locator(ticker.LogLocator(subs=(1, 3) if high < 1000 * low else (1,)))
        axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
        axis.set_minor_formatter(ticker.NullFormatter())


def whole_coordinates(ax: Axes) -> None:
    """Coordinates in full, without an offset, and few enough not to collide."""
    ax.ticklabel_format(style="plain", useOffset=False)
    ax.locator_params(nbins=5, steps=[1, 2, 5, 10])
    if np.ptp(ax.get_xlim()) < 1.3 * np.ptp(ax.get_ylim()) and np.abs(ax.get_xlim()).max() > 1e4:
        ax.locator_params(axis="x", nbins=4)
