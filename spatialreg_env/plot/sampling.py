"""Errors against the number of samples, and where the next ones go."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import geopandas
import numpy as np
import pandas as pd
from matplotlib import patheffects, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from spatialreg_env._language import figure as number_text
from spatialreg_env._language import say
from spatialreg_env.plot.map_axes import draw_outline, label_axes, legend_below
from spatialreg_env.plot.style import ACCENT, ALERT, FAINT, INK, panels, plain, stamped, with_unit
from spatialreg_env.space.crs import reproject

_MOST_LABELS = 50


@dataclass(frozen=True)
class ErrorCurves:
    """How one contaminant's errors fall with the number of samples.

    `errors` has a column for each goal, on an index of sizes. `targets` are the errors that were
    asked for and `needed` the sizes that reach them, by goal; either is NaN if there is none.
    """

    name: str
    unit: str | None
    confidence: float
    errors: pd.DataFrame
    targets: pd.Series
    needed: pd.Series


def plot_sample_size(contaminants: Sequence[ErrorCurves], *, is_synthetic: bool) -> Figure:
    """For each contaminant, draw the precision of the mean beside the error of the map."""
    figure, axes = panels(2 * len(contaminants), across=2, size=(4.6, 3.2))
    for curves, mean_ax, map_ax in zip(contaminants, axes[::2], axes[1::2], strict=True):
        draw_precision(mean_ax, curves)
        _draw_curves(map_ax, curves, {"kriging_error": (ACCENT, "On a grid")})
        map_ax.set_title(plain(f"Map of {curves.name}"))
        map_ax.set_ylabel(with_unit("Mean kriging error", curves.unit))
    return stamped(figure, is_synthetic)


def draw_precision(ax: Axes, curves: ErrorCurves, *, of_cores: bool = False) -> None:
    """Draw the half-width of the mean's interval, as a percentage of the mean."""
    goals = {"mean_random": (INK, say("At random")), "mean_spread": (ACCENT, say("Evenly spread"))}
    _draw_curves(ax, curves, goals, factor=100, of_cores=of_cores)
    ax.set_title(plain(f"Mean of {curves.name}"))
    ax.set_ylabel(say("{level} % interval (± % of the mean)", level=f"{100 * curves.confidence:g}"))


def _draw_curves(
    ax: Axes,
    curves: ErrorCurves,
    goals: Mapping[str, tuple[str, str]],
    *,
    factor: float = 1,
    of_cores: bool = False,
) -> None:
    """`goals` gives the colour and label of each curve. They share one target."""
    needed = curves.needed.dropna()
    largest_size = max(1100, 2 * needed.to_numpy().max(initial=0))
    errors = factor * curves.errors.loc[8:largest_size]
    target = factor * curves.targets[next(iter(goals))]
    for goal, (colour, label) in goals.items():
        if goal in needed:
            fields = {"label": label, "n": number_text(needed[goal], 9)}
            label = (
                say("{label}: {n} cores", **fields)
                if of_cores
                else say("{label}: {n} samples", **fields)
            )
            ax.plot(needed[goal], target, "o", color=colour)
        ax.plot(errors.index, errors[goal], color=colour, label=label)
    if not np.isnan(target):
        ax.axhline(target, color=ALERT, lw=0.9, ls="--", label=say("Target"))
    ax.set(xscale="log", xlabel=say("Cores") if of_cores else say("Samples"), ylim=(0, None))
    ax.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 3)))
    ax.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:.0f}"))
    ax.xaxis.set_minor_formatter(ticker.NullFormatter())
    ax.legend(frameon=False, fontsize=9)


def draw_sites(
    ax: Axes,
    sites: geopandas.GeoDataFrame,
    samples: geopandas.GeoDataFrame,
    outline: geopandas.GeoSeries,
) -> None:
    """Draw numbered new sites among the samples, within an outline and in its CRS."""
    new, old = (
        reproject(points.get_coordinates().to_numpy(), points.crs, outline.crs)
        for points in (sites, samples)
    )
    draw_outline(ax, outline.iloc[0].wkt, np.asarray)
    dot_size = np.clip(2000 / len(old), 1, 9)
    sample_marks = ax.scatter(old[:, 0], old[:, 1], s=dot_size, c=FAINT, lw=0, label=say("Sample"))
    site_marks = ax.scatter(
        new[:, 0], new[:, 1], s=22, c=ALERT, ec=INK, lw=0.5, zorder=3, label=say("New point")
    )
    halo = [patheffects.withStroke(linewidth=2, foreground="white")]
    for label, (x, y) in zip(sites["id"][:_MOST_LABELS], new, strict=False):
        ax.annotate(
            label, (x, y), xytext=(3, 2), textcoords="offset points", fontsize=8, path_effects=halo
        )
    west, south, east, north = outline.total_bounds
    margin = 0.04 * max(east - west, north - south)
    ax.set(xlim=(west - margin, east + margin), ylim=(south - margin, north + margin))
    label_axes(ax, outline.crs)
    legend_below(ax, [sample_marks, site_marks])
