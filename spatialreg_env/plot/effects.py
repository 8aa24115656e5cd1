"""Partial effects: what each term adds to the linear predictor, with 95 % intervals."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy.spatial import KDTree

from spatialreg_env._common import Array
from spatialreg_env.data.rows import is_synthetic, unit_of
from spatialreg_env.data.table import Column, Labels, Table, as_labels
from spatialreg_env.errors import OptionError
from spatialreg_env.formula.design import PlacedTerm
from spatialreg_env.formula.functions import columns_in
from spatialreg_env.formula.syntax import Name, Node
from spatialreg_env.formula.terms.smooth import Smooth
from spatialreg_env.plot.maps import label_axes
from spatialreg_env.plot.style import (
    ACCENT,
    FAINT,
    INK,
    dots,
    panels,
    plain,
    stamped,
    whole_coordinates,
    with_unit,
)
from spatialreg_env.regression.model import RegressionModel
from spatialreg_env.regression.random_effects import FittedEffect
from spatialreg_env.regression.residuals import residuals_of
from spatialreg_env.regression.smooth_tests import smooth_posterior

_Z = 1.96


def effect_panels(fit: RegressionModel) -> list[Callable[[Any], None]]:
    """One drawing for each smooth, column in the parametric terms, random effect and field."""
    drawings: list[Callable[[Any], None]] = [
        partial(_smooth, fit, placed, placed.term)
        for placed in fit.design.terms
        if isinstance(placed.term, Smooth)
    ]
    names = dict.fromkeys(
        name for node in fit.spec.formula.fixed.variables for name in columns_in(node)
    )
    drawings += [
        partial(_covariate, fit, name) for name in names if name in fit.sample.table.columns
    ]
    drawings += [partial(_field, fit)] * (fit.field is not None)
    return drawings + [
        partial(_random, fit, effect, i) for effect in fit.effects for i in range(len(effect.names))
    ]


def plot_effects(fit: RegressionModel) -> Figure:
    """All panels in one figure."""
    drawings = effect_panels(fit)
    if not drawings:
        raise OptionError(f"{fit.formula!r} has no terms to draw. Use plot('residuals').")
    figure, axes = panels(len(drawings))
    for draw, ax in zip(drawings, axes, strict=True):
        draw(ax)
    figure.suptitle(plain(f"Partial effects: {fit.formula}"), wrap=True)
    return stamped(figure, is_synthetic(fit.data))


def _scale_label(fit: RegressionModel) -> str:
    response = fit.spec.formula.response
    return plain(
        f"Effect on {response}" if fit.link == "identity" else f"Effect on the {fit.link} scale"
    )


def _axis_label(fit: RegressionModel, node: Node) -> str:
    return (
        with_unit(node.name, unit_of(fit.data, node.name))
        if isinstance(node, Name)
        else plain(node)
    )


def _effect(columns: Array, coef: Array, covariance: Array) -> tuple[Array, Array]:
    variance = ((columns @ covariance) * columns).sum(axis=1)
    return columns @ coef, _Z * np.sqrt(np.maximum(variance, 0))


def _curve(
    ax: Any,
    fit: RegressionModel,
    x: Array,
    effect: tuple[Array, Array],
    seen: Array,
    partials: Array | None,
) -> None:
    """A line with its band; partial residuals where they can be read, and otherwise a rug."""
    middle, half = effect
    ax.fill_between(x, middle - half, middle + half, color=ACCENT, alpha=0.2, lw=0)
    ax.plot(x, middle, color=ACCENT)
    if partials is None or fit.spec.family.distribution.discrete:
        rug = np.unique(seen)[:: max(1, len(seen) // 1000)]
        ax.plot(rug, np.zeros(len(rug)), "|", color=INK, transform=ax.get_xaxis_transform())
    else:
        dots(ax, seen, partials)
    ax.ticklabel_format(axis="x", useOffset=False)
    ax.locator_params(axis="x", nbins=5)
    ax.set_ylabel(_scale_label(fit))


def _field(fit: RegressionModel, ax: Any) -> None:
    assert fit.sites is not None
    values = fit.model_matrix()[0].sparse @ fit.posterior.coef[fit.design.terms[-1].block]
    reach, size = np.abs(values).max(), np.clip(4000 / len(values), 2, 22)
    look = {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach, "edgecolors": INK, "lw": size / 80}
    points = ax.scatter(*fit.sites.xy.T, size, values, **look)
    ax.get_figure().colorbar(points, ax=ax, label=_scale_label(fit))
    label_axes(ax, fit.sites.crs)
    ax.locator_params(axis="x", nbins=2)
    ax.tick_params(axis="x", labelrotation=30)
    ax.set_title("Field at the samples", fontsize=10)


def _smooth(fit: RegressionModel, placed: PlacedTerm, smooth: Smooth, ax: Any) -> None:
    coef, covariance = smooth_posterior(fit.design, placed, fit.posterior, fit.scale)
    kept = np.append(placed.kept, np.ones(smooth.penalty.size, dtype=bool))
    evaluator = fit.design.evaluator(fit.sample.table)
    by = smooth.multiplier(evaluator)
    seen = smooth.arguments(evaluator)[by != 0]
    title = f"{smooth.label}, edf {fit.smooths.loc[smooth.label, 'edf']:.1f}"
    ax.set_xlabel(_axis_label(fit, smooth.variables[0]))
    if seen.shape[1] == 1:
        x, partials = np.linspace(seen.min(), seen.max(), 200), None
        if np.isin(by, (0, 1)).all():
            partials = smooth.at(seen)[:, kept] @ coef + residuals_of(fit, "working")[by != 0]
        _curve(
            ax,
            fit,
            x,
            _effect(smooth.at(x[:, None])[:, kept], coef, covariance),
            seen[:, 0],
            partials,
        )
    else:
        low, span = seen[:, :2].min(axis=0), np.ptp(seen[:, :2], axis=0)
        unit = np.stack(np.meshgrid(*[np.linspace(0, 1, 70)] * 2), axis=-1).reshape(-1, 2)
        x = np.hstack([low + span * unit, np.tile(np.median(seen[:, 2:], axis=0), (len(unit), 1))])
        surface = smooth.at(x)[:, kept] @ coef
        # Far from the data the surface is only the penalty's guess.
        surface[KDTree((seen[:, :2] - low) / span).query(unit)[0] > 0.1] = np.nan
        reach = np.nanmax(np.abs(surface)) or 1.0
        grids = (values.reshape(70, 70) for values in (x[:, 0], x[:, 1], surface))
        filled = ax.contourf(*grids, levels=14, cmap="RdBu_r", vmin=-reach, vmax=reach)
        ax.get_figure().colorbar(filled, ax=ax).ax.set_title("Effect", fontsize=9)
        if fit.sites is not None and list(map(str, smooth.variables[:2])) == list(
            fit.sites.names or ()
        ):
            ax.set_aspect("equal" if fit.sites.frame is None else "auto")
        ax.plot(*seen[:: max(1, len(seen) // 2000), :2].T, ".", color=INK, markersize=1.5)
        ax.set_ylabel(_axis_label(fit, smooth.variables[1]))
        whole_coordinates(ax)
        ax.locator_params(axis="x", nbins=3)
        title += "".join(f"\nat the median of {node}" for node in smooth.variables[2:])
    ax.set_title(plain(title), fontsize=10)


def _covariate(fit: RegressionModel, name: str, ax: Any) -> None:
    """Vary one column and hold the others at typical values, so x + I(x^2) is a single curve."""
    table, design = fit.sample.table, fit.design
    column = table.columns[name]
    typical = Table(
        {key: _typical(values) for key, values in table.columns.items()}, table.index[:1]
    )

    def columns_at(values: Column, size: int) -> Array:
        rows = typical[np.zeros(size, dtype=int)]
        return design.parametric.columns(
            design.evaluator(Table({**rows.columns, name: values}, rows.index))
        )

    seen = columns_at(column, len(table))
    coef, covariance, centre = fit.params.to_numpy(), fit.cov_params().to_numpy(), seen.mean(axis=0)
    as_factor = any(columns_in(node) == [name] for node in design.parametric.levels)
    if isinstance(column, Labels) or (as_factor and len(np.unique(column)) <= 30):
        labels = as_labels(column)
        first = np.unique(labels.codes, return_index=True)[1]
        middle, half = _effect(seen[first] - centre, coef, covariance)
        ax.errorbar(range(len(first)), middle, half, fmt="o", color=ACCENT, capsize=3)
        _name_levels(ax, labels.present())
        ax.set_ylabel(_scale_label(fit))
    else:
        x = np.unique(column) if as_factor else np.linspace(column.min(), column.max(), 200)
        partials = (seen - centre) @ coef + residuals_of(fit, "working")
        _curve(
            ax, fit, x, _effect(columns_at(x, len(x)) - centre, coef, covariance), column, partials
        )
    partners = {
        other
        for product in fit.spec.formula.fixed.products
        if name in (names := [n for node in product for n in columns_in(node)])
        for other in names
    } - {name}
    held = f"\nat typical {', '.join(sorted(partners))}" * bool(partners)
    ax.set_xlabel(_axis_label(fit, Name(name)))
    ax.set_title(plain(name + held), fontsize=10)


def _typical(column: Column) -> Column:
    """The commonest level, or the middle one of the values."""
    if isinstance(column, Labels):
        return Labels(np.array([np.bincount(column.codes).argmax()]), column.levels)
    return np.sort(column)[[len(column) // 2]]


def _random(fit: RegressionModel, effect: FittedEffect, position: int, ax: Any) -> None:
    order = np.argsort(effect.values[:, position])
    order = order[np.unique(np.linspace(0, len(order) - 1, 300).round().astype(int))]
    half = _Z * np.sqrt(fit.scale * effect.error_variances(fit.posterior, order, position))
    few = len(order) <= 30
    ax.axhline(0, color=FAINT, lw=0.8)
    values = effect.values[order, position]
    ax.errorbar(
        range(len(order)),
        values,
        half,
        fmt="o",
        color=ACCENT,
        ms=5 if few else 1.5,
        lw=1.2 if few else 0.3,
    )
    if few:
        _name_levels(ax, tuple(":".join(effect.term.levels[i]) for i in order))
    else:
        ax.set_xticks([])
    ax.set(
        xlabel=plain(effect.term.group_name + ", in order of effect" * (not few)),
        ylabel=_scale_label(fit),
    )
    name = effect.term.effects.names[position]
    kind = "intercept" if name == "Intercept" else f"slope of {name}"
    ax.set_title(plain(f"Random {kind} by {effect.term.group_name}"), fontsize=10)


def _name_levels(ax: Any, levels: tuple[str, ...]) -> None:
    crowded = sum(map(len, levels)) > 28
    turn = {
        "rotation": 45 if len(levels) < 12 else 90,
        "fontsize": 8,
        "ha": "right",
        "rotation_mode": "anchor",
    }
    ax.set_xticks(range(len(levels)), list(map(plain, levels)), **(turn if crowded else {}))
    ax.set_xlim(-0.6, len(levels) - 0.4)
