"""GEV fits, extremal coefficients, and their trend."""

from typing import Any

import numpy as np
from matplotlib import cm, colors
from matplotlib.figure import Figure
from scipy import stats

from spatialreg_env.extremes import distribution
from spatialreg_env.extremes.coefficients import ExtremalCoefficients
from spatialreg_env.extremes.gev_result import GEVFit
from spatialreg_env.extremes.trend import DependenceTrend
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

_TITLES = {
    "f_madogram": "F-madogram",
    "madogram": "Madogram",
    "smith": "Smith's estimator",
    "schlather_tawn": "Schlather and Tawn's estimator",
}


def plot_gev(fit: GEVFit, new: Any) -> Figure:
    """The QQ plot on the Gumbel scale, and return levels with the maxima moved to one row's GEV."""
    figure, (left, right) = panels(2, size=(4.6, 3.9))
    quantity, logs, n = fit._designs[0].quantity, np.sort(fit._logs), fit.nobs
    ranks = np.arange(1, n + 1)
    expected = -np.log(-np.log(ranks / (n + 1)))
    if fit._blocks is None:
        band = (-np.log(-np.log(stats.beta.ppf(p, ranks, n + 1 - ranks))) for p in (0.025, 0.975))
        left.fill_between(
            expected, *band, color=FAINT, alpha=0.3, lw=0, label="95 % range by chance"
        )
        left.legend(frameon=False, fontsize=9)
    _tail_dots(left, expected, logs)
    left.axline((0, 0), slope=1, color=ACCENT)
    left.set(xlabel="Expected, on the Gumbel scale", ylabel="Observed", title="QQ plot")
    row = (fit._problem if new is None else fit._at(new[:1])[1])[np.zeros(20, dtype=int)]
    periods = np.geomspace(1.05, max(10 * min(fit._df + 1, n), 100), 20)
    curve = fit._levels(distribution.of_period(periods), row, 0.95)
    right.fill_between(
        periods,
        curve["lower"],
        curve["upper"],
        color=ACCENT,
        alpha=0.2,
        lw=0,
        label="95 % interval",
    )
    right.plot(periods, curve["level"], color=ACCENT)
    moved = fit._transform.inverse(
        distribution.quantile(logs, row.params(fit._estimate.coef)[:, :1])
    )
    _tail_dots(right, (n + 1) / (n + 1 - ranks), moved)
    log_axes(right, "x")
    varies = (
        np.ptp(fit._problem.params(fit._estimate.coef), axis=1).max() > 1e-9 * np.abs(moved).max()
    )
    right.set(
        xlabel="Return period (blocks)",
        ylabel=with_unit(quantity.name, quantity.unit),
        xlim=(1, periods[-1]),
    )
    right.set_title("Return levels" + (", at the first row's covariates" if varies else ""))
    right.legend(frameon=False, fontsize=9, loc="upper left")
    return stamped(figure, quantity.is_synthetic)


def _tail_dots(ax: Any, x: Any, y: Any) -> None:
    """The highest matter most, so they never fade."""
    dots(ax, x[:-100], y[:-100])
    dots(ax, x[-100:], y[-100:])


def _plot_pickands(found: ExtremalCoefficients) -> Figure:
    table = found.table
    sectors = list(table.groupby("direction")) if "direction" in table else [(None, table)]
    figure, axes = panels(len(sectors), size=(4.8, 3.8))
    shades = cm.ScalarMappable(colors.Normalize(0, table["distance"].max()), "viridis")
    for ax, (direction, sector) in zip(axes, sectors, strict=True):
        for distance, own in sector.groupby("distance"):
            ax.plot(
                [0, *own["lambda"], 1], [1, *own["pickands"], 1], color=shades.to_rgba(distance)
            )
        ax.plot([0, 0.5, 1, 0], [1, 0.5, 1, 1], color=FAINT, lw=0.8, ls="--")
        title = "λ-madogram" + ("" if direction is None else f", {direction:g}°")
        ax.set(xlabel="λ", ylabel="Pickands' function (1: independent)", title=title)
    figure.colorbar(shades, ax=axes, label=with_unit("Distance", found.distance_unit))
    return stamped(figure, found._is_synthetic)


def plot_coefficients(found: ExtremalCoefficients, fit: Any) -> Figure:
    """θ against distance; or for the λ-madogram, Pickands' function by distance."""
    if found.method == "lambda_madogram":
        return _plot_pickands(found)
    figure, (ax,) = panels(1, size=(6.4, 4.2))
    pairs, table, label = found.pairs, found.table, with_unit("Distance", found.distance_unit)
    ax.scatter(
        pairs["distance"],
        pairs["theta"],
        6,
        FAINT,
        alpha=float(np.clip(300 / len(pairs), 0.1, 0.8)),
        lw=0,
        rasterized=True,
    )
    distance = np.linspace(1e-6, 1, 200) * pairs["distance"].max()
    sectors = list(table.groupby("direction")) if "direction" in table else [(None, table)]
    for (direction, own), colour in zip(sectors, OKABE_ITO * len(sectors), strict=False):
        ax.plot(
            own["distance"],
            own["theta"],
            "o",
            color=INK if direction is None else colour,
            ms=5,
            label="Bins" if direction is None else f"{direction:g}°",
        )
        if fit is not None:
            ax.plot(
                distance,
                fit.theta(distance, direction or 0),
                color=colour,
                label=str(fit._search.process) if direction is None else None,
            )
    ax.plot([], [], ".", color=FAINT, label="Pairs")
    ax.axhline(2, color=FAINT, lw=0.8, ls="--")
    ax.set(
        xlabel=label,
        ylabel="Extremal coefficient θ (2: independent)",
        title=_TITLES[found.method],
        xlim=(0, None),
    )
    ax.set_ylim(min(1, ax.get_ylim()[0]), None)
    ax.locator_params(axis="x", nbins=6)
    ax.legend(frameon=False, fontsize=9, loc="lower right", ncols=3)
    return stamped(figure, found._is_synthetic)


def plot_trend(found: DependenceTrend) -> Figure:
    """The length that the model has, and θ from the model and from loess."""
    table, slopes, sites = (
        found.table,
        found.slopes,
        next(iter(found.fits.values()))._maxima.network.sites,
    )
    lengths = [name for name in ("range", "cov", "cov11", "cov22") if name in table]
    figure, axes = panels(2 + len(lengths), size=(4.0, 3.6))

    def draw(ax: Any, name: str, colour: str, label: str) -> None:
        line = slopes.loc[name]
        errors = 1.96 * table[f"{name}_se"] if f"{name}_se" in table else None
        ax.errorbar(
            table.index,
            table[name] if errors is None else table[name].where(errors.notna()),
            errors,
            fmt="o",
            color=colour,
            ms=4,
            lw=0.8,
            label=label
            + ("not estimable" if np.isnan(line["pvalue"]) else f"p = {line['pvalue']:.2g}"),
        )
        ax.plot(table.index, line["intercept"] + line["slope"] * table.index, color=colour, lw=1)
        ax.set(xlabel=plain(table.index.name))
        ax.locator_params(axis="x", integer=True, nbins=6)

    for ax, name in zip(axes, lengths, strict=False):
        draw(ax, name, INK, "95 % intervals; slope ")
        ax.margins(y=0.2)
        ax.set(
            title=name.capitalize(),
            ylabel=with_unit(name, sites.distance_unit if name == "range" else None),
        )
    for ax, kind, title in zip(
        axes[-2:], ("theta", "loess"), ("θ from the model", "θ from loess"), strict=True
    ):
        for distance, colour in zip(
            found.distances, OKABE_ITO * len(found.distances), strict=False
        ):
            draw(
                ax,
                f"{kind}_{distance:g}",
                colour,
                f"{distance:g} {sites.distance_unit or ''}".strip() + "; ",
            )
        ax.set(title=title, ylabel="Extremal coefficient", ylim=(1, 2))
    for ax in axes:
        ax.legend(frameon=False, fontsize=8)
    return stamped(figure, sites.are_synthetic)
