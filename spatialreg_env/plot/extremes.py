"""GEV fits, extremal coefficients, and their trend."""

from collections.abc import Sequence
from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib import cm, colors
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import stats

from spatialreg_env._common import Array
from spatialreg_env.plot.style import (
    ACCENT,
    FAINT,
    INK,
    OKABE_ITO,
    dots,
    log_axes,
    panels,
    plain,
    stamped,
    with_unit,
)


def plot_gev(
    gumbel: Array,
    maxima: Array,
    levels: pd.DataFrame,
    *,
    name: str,
    unit: str | None,
    are_independent: bool,
    has_covariates: bool,
    is_synthetic: bool,
) -> Figure:
    """The QQ plot of a GEV fit, and the return levels of one row.

    `gumbel` has the sorted maxima on the Gumbel scale, and `maxima` the same under that row's GEV.
    `levels` has `level`, `lower` and `upper` by return period.
    """
    figure, (qq_ax, level_ax) = panels(2, size=(4.6, 3.9))
    n = len(gumbel)
    ranks = np.arange(1, n + 1)
    expected = stats.gumbel_r.ppf(ranks / (n + 1))
    if are_independent:
        # The order statistics of a uniform sample have beta distributions.
        low, high = stats.gumbel_r.ppf(stats.beta.interval(0.95, ranks, n + 1 - ranks))
        qq_ax.fill_between(
            expected, low, high, color=FAINT, alpha=0.3, lw=0, label="95 % range by chance"
        )
        qq_ax.legend(frameon=False, fontsize=9)
    _tail_dots(qq_ax, expected, gumbel)
    qq_ax.axline((0, 0), slope=1, color=ACCENT)
    qq_ax.set(xlabel="Expected, on the Gumbel scale", ylabel="Observed", title="QQ plot")

    periods = levels.index
    level_ax.fill_between(
        periods,
        levels["lower"],
        levels["upper"],
        color=ACCENT,
        alpha=0.2,
        lw=0,
        label="95 % interval",
    )
    level_ax.plot(periods, levels["level"], color=ACCENT)
    _tail_dots(level_ax, (n + 1) / (n + 1 - ranks), maxima)
    log_axes(level_ax, "x")
    level_ax.set(
        xlabel="Return period (blocks)",
        ylabel=with_unit(name, unit),
        xlim=(1, periods[-1]),
        title="Return levels, at the first row's covariates" if has_covariates else "Return levels",
    )
    level_ax.legend(frameon=False, fontsize=9, loc="upper left")
    return stamped(figure, is_synthetic)


def _tail_dots(ax: Axes, x: Array, y: Array) -> None:
    """The highest values matter most, so they are drawn apart and never fade."""
    dots(ax, x[:-100], y[:-100])
    dots(ax, x[-100:], y[-100:])


def _sectors(bins: pd.DataFrame) -> list[tuple[float | None, pd.DataFrame]]:
    """The bins of each direction, or all of them under None."""
    return list(bins.groupby("direction")) if "direction" in bins else [(None, bins)]


def plot_pickands(bins: pd.DataFrame, distance_unit: str | None, *, is_synthetic: bool) -> Figure:
    """`pickands` against `lambda`, with a curve for each `distance` and a panel per `direction`."""
    sectors = _sectors(bins)
    figure, axes = panels(len(sectors), size=(4.8, 3.8))
    shades = cm.ScalarMappable(colors.Normalize(0, bins["distance"].max()), "viridis")
    for ax, (direction, sector) in zip(axes, sectors, strict=True):
        for distance, curve in sector.groupby("distance"):
            ax.plot(
                [0, *curve["lambda"], 1], [1, *curve["pickands"], 1], color=shades.to_rgba(distance)
            )
        # Every valid function lies within this triangle.
        ax.plot([0, 0.5, 1, 0], [1, 0.5, 1, 1], color=FAINT, lw=0.8, ls="--")
        title = "λ-madogram" if direction is None else f"λ-madogram, {direction:g}°"
        ax.set(xlabel="λ", ylabel="Pickands' function (1: independent)", title=title)
    figure.colorbar(shades, ax=axes, label=with_unit("Distance", distance_unit))
    return stamped(figure, is_synthetic)


def plot_coefficients(
    pairs: pd.DataFrame,
    bins: pd.DataFrame,
    curves: pd.DataFrame | None,
    *,
    title: str,
    model_name: str | None,
    distance_unit: str | None,
    is_synthetic: bool,
) -> Figure:
    """`theta` against `distance`, for pairs and for bins.

    A model's `curves` are indexed by distance, with a column for each direction of the bins. If the
    bins have no direction, the one column is named 0.
    """
    figure, (ax,) = panels(1, size=(6.4, 4.2))
    opacity = float(np.clip(300 / len(pairs), 0.1, 0.8))
    ax.scatter(
        pairs["distance"], pairs["theta"], s=6, c=FAINT, alpha=opacity, lw=0, rasterized=True
    )
    for (direction, sector), colour in zip(_sectors(bins), cycle(OKABE_ITO)):
        ax.plot(
            sector["distance"],
            sector["theta"],
            "o",
            color=INK if direction is None else colour,
            ms=5,
            label="Bins" if direction is None else f"{direction:g}°",
        )
        if curves is not None:
            label = model_name if direction is None else None
            ax.plot(curves.index, curves[direction or 0], color=colour, label=label)
    ax.plot([], [], ".", color=FAINT, label="Pairs")
    ax.axhline(2, color=FAINT, lw=0.8, ls="--")
    ax.set(
        xlabel=with_unit("Distance", distance_unit),
        ylabel="Extremal coefficient θ (2: independent)",
        title=title,
        xlim=(0, None),
    )
    ax.set_ylim(min(1, ax.get_ylim()[0]), None)
    ax.locator_params(axis="x", nbins=6)
    ax.legend(frameon=False, fontsize=9, loc="lower right", ncols=3)
    return stamped(figure, is_synthetic)


def plot_trend(
    table: pd.DataFrame,
    slopes: pd.DataFrame,
    distances: Sequence[float],
    distance_unit: str | None,
    *,
    is_synthetic: bool,
) -> Figure:
    """By year: the model's range or variances, and θ from the model and from loess.

    `table` and `slopes` are those that `extremes.trend` gives.
    """
    extents = [name for name in ("range", "cov", "cov11", "cov22") if name in table]
    figure, axes = panels(len(extents) + 2, size=(4.0, 3.6))
    *extent_axes, model_ax, loess_ax = axes
    for ax, name in zip(extent_axes, extents, strict=True):
        _draw_years(ax, table, slopes.loc[name], INK, "95 % intervals; slope ")
        ax.margins(y=0.2)
        ax.set(
            title=name.capitalize(),
            ylabel=with_unit(name, distance_unit if name == "range" else None),
        )
    for ax, source, title in (
        (model_ax, "theta", "θ from the model"),
        (loess_ax, "loess", "θ from loess"),
    ):
        for distance, colour in zip(distances, cycle(OKABE_ITO)):
            length = f"{distance:g} {distance_unit}" if distance_unit else f"{distance:g}"
            _draw_years(ax, table, slopes.loc[f"{source}_{distance:g}"], colour, f"{length}; ")
        ax.set(title=title, ylabel="Extremal coefficient", ylim=(1, 2))
    for ax in axes:
        ax.legend(frameon=False, fontsize=8)
    return stamped(figure, is_synthetic)


def _draw_years(ax: Axes, table: pd.DataFrame, line: pd.Series, colour: str, label: str) -> None:
    """The column that `line` is named after, with its errors if it has any, and that line."""
    values = table[line.name]
    half_widths = None
    if f"{line.name}_se" in table:
        half_widths = 1.96 * table[f"{line.name}_se"]
        values = values.where(half_widths.notna())
    test = "not estimable" if np.isnan(line["pvalue"]) else f"p = {line['pvalue']:.2g}"
    ax.errorbar(
        table.index, values, half_widths, fmt="o", color=colour, ms=4, lw=0.8, label=label + test
    )
    ax.plot(table.index, line["intercept"] + line["slope"] * table.index, color=colour, lw=1)
    ax.set(xlabel=plain(table.index.name))
    ax.locator_params(axis="x", integer=True, nbins=6)
