"""First looks at several contaminants, their models' residuals, and sampling designs."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from geopandas import GeoDataFrame, GeoSeries
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from spatialreg_env._language import say
from spatialreg_env.data.non_detects import non_detects
from spatialreg_env.data.rows import is_synthetic, unit_of
from spatialreg_env.data.table import Labels, numbers_in, read_column, series_in
from spatialreg_env.plot.map_axes import draw_outline, label_axes
from spatialreg_env.plot.style import (
    ACCENT,
    ALERT,
    FAINT,
    dots,
    log_axes,
    panels,
    plain,
    stamped,
    with_unit,
)
from spatialreg_env.space.crs import reproject
from spatialreg_env.space.meridian import unbroken


def plot_histograms(data: pd.DataFrame, names: Sequence[str]) -> Figure:
    """A histogram per contaminant."""
    figure, axes = panels(len(names), size=(3.6, 2.9))
    for ax, name in zip(axes, names, strict=True):
        draw_histogram(ax, data, name)
    return stamped(figure, is_synthetic(data))


def draw_histogram(
    ax: Axes, data: pd.DataFrame, name: str, *, log: bool = False, limit: float | None = None
) -> None:
    """One contaminant, with its non-detects stacked on top, and its limit if that is near."""
    values = numbers_in(data, name)
    censored = non_detects(data, name)
    lowest, highest = np.nanmin(values), np.nanmax(values)
    bin_count = int(np.clip(1.5 * np.sqrt(len(values)), 8, 30 if log else 50))
    ax.hist(
        [values[~np.isnan(values) & ~censored], values[censored]],
        bins=np.geomspace(lowest, highest, bin_count + 1).tolist() if log else bin_count,
        color=[ACCENT, FAINT],
        edgecolor="white",
        stacked=True,
        label=[say("Detected"), say("Non-detect, at its limit")] if censored.any() else None,
    )
    if limit is not None and lowest / 3 < limit < 3 * highest:
        ax.axvline(limit, color=ALERT, ls="--", label=say("Limit"))
    if ax.lines or censored.any():
        ax.legend(frameon=False, fontsize=8)
    if log:
        log_axes(ax, "x")
    ax.set(xlabel=with_unit(name, unit_of(data, name)), ylabel=say("Samples"))
    ax.locator_params(axis="y", integer=True)


def plot_against(data: pd.DataFrame, names: Sequence[str], column: str) -> Figure:
    """Each contaminant against one column: as dots, or as a box for each of its classes."""
    if isinstance(read_column(series_in(data, column), column), Labels):
        return _plot_by_class(data, names, column)
    x = numbers_in(data, column)
    figure, axes = panels(len(names), size=(3.6, 2.9))
    for ax, name in zip(axes, names, strict=True):
        dots(ax, x, numbers_in(data, name), non_detects(data, name))
        ax.set(
            xlabel=with_unit(column, unit_of(data, column)),
            ylabel=with_unit(name, unit_of(data, name)),
        )
        ax.locator_params(axis="x", nbins=5)
        ax.ticklabel_format(axis="x", useOffset=False)
    return stamped(figure, is_synthetic(data))


def _plot_by_class(data: pd.DataFrame, names: Sequence[str], column: str) -> Figure:
    classes = data.groupby(column, observed=True).indices
    figure, axes = panels(len(names), size=(3.6, 3.2))
    for ax, name in zip(axes, names, strict=True):
        by_class = [numbers_in(data, name)[rows] for rows in classes.values()]
        measured = [values[~np.isnan(values)] for values in by_class]
        ax.boxplot(measured, medianprops={"color": ACCENT})
        labels = [plain(str(label)) for label in classes]
        ax.set_xticks(np.arange(len(labels)) + 1, labels, rotation=20, ha="right")
        ax.set(xlabel=plain(column), ylabel=with_unit(name, unit_of(data, name)))
        if non_detects(data, name).any():
            ax.set_title("Non-detects are at their limits", fontsize=9)
    return stamped(figure, is_synthetic(data))


def plot_residual_boxes(
    residuals: Mapping[str, pd.Series], *, title: str, unit: str | None, synthetic: bool
) -> Figure:
    """Observed minus fitted values, with a box for each model's name."""
    figure, (ax,) = panels(1, size=(6.0, 4.0))
    ax.axhline(0, color=FAINT, lw=0.8)
    ax.boxplot([values.dropna() for values in residuals.values()], medianprops={"color": ACCENT})
    ax.set_xticks(np.arange(len(residuals)) + 1, list(residuals))
    ax.set(ylabel=with_unit("Observed − fitted", unit), title=plain(title))
    return stamped(figure, synthetic)


def plot_designs(
    designs: Mapping[str, GeoDataFrame], outline: GeoSeries, synthetic: bool
) -> Figure:
    """The points of each kind of design, within an outline of one shape."""
    figure, axes = panels(len(designs), size=(4.6, 5.2))
    for ax, (kind, design) in zip(axes, designs.items(), strict=True):
        draw_outline(ax, outline.iloc[0].wkt, np.asarray)
        xy = reproject(design[["x", "y"]].to_numpy(), design.crs, outline.crs)
        x, y = unbroken(xy, outline.crs, near=outline.iloc[0].centroid.x).T
        ax.scatter(x, y, s=16, c=ACCENT)
        label_axes(ax, outline.crs)
        ax.set_title(f"{kind.capitalize()}, {len(design):,} points")
    return stamped(figure, synthetic)
