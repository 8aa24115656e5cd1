"""First looks at several contaminants, their models' residuals, and sampling designs."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from spatialreg_env._common import unwrap
from spatialreg_env._language import say
from spatialreg_env.data.non_detects import non_detects
from spatialreg_env.data.rows import is_synthetic, unit_of
from spatialreg_env.data.table import Labels, numbers_in, read_column, series_in
from spatialreg_env.plot.maps import draw_outline, label_axes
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
from spatialreg_env.regression.result import RegressionFit


def plot_histograms(data: pd.DataFrame, names: Sequence[str]) -> Figure:
    """A histogram per contaminant."""
    figure, axes = panels(len(names), size=(3.6, 2.9))
    for ax, name in zip(axes, names, strict=True):
        draw_histogram(ax, data, name)
    return stamped(figure, is_synthetic(data))


def draw_histogram(
    ax: Any, data: pd.DataFrame, name: str, *, log: bool = False, limit: float | None = None
) -> None:
    """One contaminant, with its non-detects stacked on top."""
    values, hidden = numbers_in(data, name), non_detects(data, name)
    bins: Any = int(np.clip(1.5 * np.sqrt(len(values)), 8, 30 if log else 50))
    marks = ax.hist(
        [values[~np.isnan(values) & ~hidden], values[hidden]],
        bins=np.geomspace(np.nanmin(values), np.nanmax(values), bins + 1) if log else bins,
        color=[ACCENT, FAINT],
        edgecolor="white",
        stacked=True,
        label=[say("Detected"), say("Non-detect, at its limit")],
    )[2]
    handles = [own[0] for own in marks] if hidden.any() else []
    if limit is not None and np.nanmin(values) / 3 < limit < 3 * np.nanmax(values):
        handles.append(ax.axvline(limit, color=ALERT, ls="--", label=say("Limit")))
    if handles:
        ax.legend(handles=handles, frameon=False, fontsize=8)
    log_axes(ax, "x" * log)
    ax.set(xlabel=with_unit(name, unit_of(data, name)), ylabel=say("Samples"))
    ax.locator_params(axis="y", integer=True)


def plot_against(data: pd.DataFrame, names: Sequence[str], column: str) -> Figure:
    """Each contaminant against one column."""
    read = read_column(series_in(data, column), column)
    if isinstance(read, Labels):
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
        parts = [numbers_in(data, name)[rows] for rows in classes.values()]
        ax.boxplot([part[~np.isnan(part)] for part in parts], medianprops={"color": ACCENT})
        labels = [plain(str(label)) for label in classes]
        ax.set_xticks(np.arange(len(labels)) + 1, labels, rotation=20, ha="right")
        ax.set(xlabel=plain(column), ylabel=with_unit(name, unit_of(data, name)))
        ax.set_title(
            "Non-detects are at their limits" * bool(non_detects(data, name).any()), fontsize=9
        )
    return stamped(figure, is_synthetic(data))


def plot_residual_boxes(fits: Mapping[str, RegressionFit], family: str) -> Figure:
    """Observed minus fitted, a box per model."""
    figure, (ax,) = panels(1, size=(6.0, 4.0))
    ax.axhline(0, color=FAINT, lw=0.8)
    ax.boxplot([fit.resid.dropna() for fit in fits.values()], medianprops={"color": ACCENT})
    ax.set_xticks(np.arange(len(fits)) + 1, list(fits))
    first = next(iter(fits.values()))
    title = f"Residuals of {unwrap(first).quantity.name}: LM, and {family.replace('_', ' ')} models"
    ax.set(ylabel=with_unit("Observed − fitted", unwrap(first).quantity.unit), title=plain(title))
    return stamped(figure, is_synthetic(unwrap(first).data))


def plot_designs(designs: Mapping[str, Any], cells: Any, synthetic: bool) -> Figure:
    """Each design within the outline of a grid."""
    figure, axes = panels(len(designs), size=(4.6, 5.2))
    for ax, (kind, points) in zip(axes, designs.items(), strict=True):
        draw_outline(ax, cells.attrs["boundary"], np.asarray)
        points = points if points.crs is None else points.to_crs(cells.crs)
        ax.scatter(points.geometry.x, points.geometry.y, 16, ACCENT)
        label_axes(ax, cells.crs)
        ax.set_title(f"{kind.capitalize()}, {len(points):,} points")
    return stamped(figure, synthetic)
