"""The partial effect of each term, worked out for its figure. Importing this loads matplotlib."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.spatial import KDTree

from spatialreg_env._common import Array
from spatialreg_env.data.rows import unit_of
from spatialreg_env.data.table import Column, Labels, Table, as_dates
from spatialreg_env.errors import OptionError
from spatialreg_env.formula.design import PlacedTerm
from spatialreg_env.formula.functions import columns_in
from spatialreg_env.formula.syntax import Name, Node
from spatialreg_env.formula.terms.smooth import Smooth
from spatialreg_env.plot.effects import (
    CurvePanel,
    EffectPanel,
    FactorPanel,
    FieldPanel,
    RandomEffectPanel,
    SurfacePanel,
    plot_effects,
)
from spatialreg_env.regression.model import RegressionModel
from spatialreg_env.regression.random_effects import FittedEffect
from spatialreg_env.regression.smooth_tests import smooth_posterior

_CURVE_POINTS = 200
_SURFACE_SIDE = 70
_MOST_RANDOM_LEVELS = 300


def has_effects(fit: RegressionModel) -> bool:
    """Whether the formula has a term to draw."""
    return fit.spec.is_penalised or bool(_parametric_columns(fit))


def draw_effects(fit: RegressionModel) -> Figure:
    """Draw a panel for each smooth, column in the parametric terms, field and random effect."""
    if not has_effects(fit):
        raise OptionError(f"{fit.formula!r} has no terms to draw. Use plot('residuals').")
    scale = fit.spec.formula.response if fit.link == "identity" else f"the {fit.link} scale"
    return plot_effects(
        list(_panels(fit)),
        title=f"Partial effects: {fit.formula}",
        effect_label=f"Effect on {scale}",
        is_synthetic=fit.quantity.is_synthetic,
    )


def _panels(fit: RegressionModel) -> Iterator[EffectPanel]:
    for placed in fit.design.terms:
        if isinstance(placed.term, Smooth):
            for percentile in _slices(placed.term):
                yield _smooth(fit, placed, placed.term, percentile)
    for name in _parametric_columns(fit):
        yield _covariate(fit, name)
    if fit.field is not None and fit.sites is not None:
        values = fit.field.field_at_samples()
        yield FieldPanel(title="Field at the samples", sites=fit.sites, effect=values)
    for effect in fit.effects:
        for position in range(len(effect.names)):
            yield _random_effect(fit, effect, position)


def _parametric_columns(fit: RegressionModel) -> list[str]:
    names = (name for node in fit.spec.formula.fixed.variables for name in columns_in(node))
    return [name for name in dict.fromkeys(names) if name in fit.sample.table.columns]


def _axis_label(fit: RegressionModel, node: Node) -> str:
    if not isinstance(node, Name):
        return str(node)
    unit = unit_of(fit.data, node.name)
    return f"{node.name} ({unit})" if unit else node.name


def _on_axis(fit: RegressionModel, node: Node, values: Array) -> Array:
    """The values of an expression as they are drawn: years as the dates that they stand for."""
    timeline = fit.design.memory.timeline
    return timeline.times_at(values) if timeline.is_trend(node) else values


def _standard_errors(columns: Array, covariance: Array) -> Array:
    return np.sqrt(np.maximum(((columns @ covariance) * columns).sum(axis=1), 0))


def _partial_residuals(
    fit: RegressionModel, effect: Array, rows: Array | slice = slice(None)
) -> Array | None:
    """The effect plus the working residuals; None for counts, whose residuals form stripes."""
    if fit.spec.family.distribution.discrete:
        return None
    return effect + fit.residual_values("working")[rows]


def _slices(smooth: Smooth) -> tuple[int, ...]:
    """The percentiles of a third variable to draw at. A ti() is about zero at its median."""
    return (10, 90) if smooth.options.has_centred_margins and len(smooth.variables) > 2 else (50,)


def _smooth(
    fit: RegressionModel, placed: PlacedTerm, smooth: Smooth, percentile: int
) -> EffectPanel:
    coef, covariance = smooth_posterior(fit.design, placed, fit.posterior, fit.scale)
    kept = np.append(placed.kept, np.ones(smooth.penalty.size, dtype=bool))
    evaluator = fit.design.evaluator(fit.sample.table)
    by = smooth.multiplier(evaluator)
    sampled = smooth.arguments(evaluator)[by != 0]
    title = f"{smooth.label}, edf {fit.smooths.loc[smooth.label, 'edf']:.1f}"
    if sampled.shape[1] > 1:
        points, is_far = _surface_points(sampled, percentile)
        held = "median" if percentile == 50 else f"{percentile}th percentile"
        # Far from the data the surface is only the penalty's guess.
        effect = np.where(is_far, np.nan, smooth.at(points)[:, kept] @ coef)
        shape = _SURFACE_SIDE, _SURFACE_SIDE
        return SurfacePanel(
            title=title + "".join(f"\nat the {held} of {node}" for node in smooth.variables[2:]),
            x_label=_axis_label(fit, smooth.variables[0]),
            y_label=_axis_label(fit, smooth.variables[1]),
            x=_on_axis(fit, smooth.variables[0], points[:, 0]).reshape(shape),
            y=_on_axis(fit, smooth.variables[1], points[:, 1]).reshape(shape),
            effect=effect.reshape(shape),
            sampled_x=_on_axis(fit, smooth.variables[0], sampled[:, 0]),
            sampled_y=_on_axis(fit, smooth.variables[1], sampled[:, 1]),
            has_equal_axes=_is_over_plane(fit, smooth),
        )
    x = np.linspace(sampled.min(), sampled.max(), _CURVE_POINTS)
    columns = smooth.at(x[:, None])[:, kept]
    partial_residuals = None
    if np.isin(by, (0, 1)).all():
        partial_residuals = _partial_residuals(fit, smooth.at(sampled)[:, kept] @ coef, by != 0)
    return CurvePanel(
        title=title,
        x_label=_axis_label(fit, smooth.variables[0]),
        x=_on_axis(fit, smooth.variables[0], x),
        effect=columns @ coef,
        se=_standard_errors(columns, covariance),
        sampled_x=_on_axis(fit, smooth.variables[0], sampled[:, 0]),
        partial_residuals=partial_residuals,
    )


def _surface_points(sampled: Array, percentile: int) -> tuple[Array, Array]:
    """A grid over two covariates, at a percentile of a third; and its points far from data."""
    low, span = sampled[:, :2].min(axis=0), np.ptp(sampled[:, :2], axis=0)
    steps = np.linspace(0, 1, _SURFACE_SIDE)
    unit_square = np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2)
    held = np.tile(np.percentile(sampled[:, 2:], percentile, axis=0), (len(unit_square), 1))
    distances, _ = KDTree((sampled[:, :2] - low) / span).query(unit_square)
    return np.hstack([low + span * unit_square, held]), distances > 0.1


def _is_over_plane(fit: RegressionModel, smooth: Smooth) -> bool:
    """Whether a smooth's first two covariates are the sites' projected coordinates."""
    if fit.sites is None or (fit.sites.crs is not None and fit.sites.crs.is_geographic):
        return False
    return [str(node) for node in smooth.variables[:2]] == list(fit.sites.names or ())


def _covariate(fit: RegressionModel, name: str) -> EffectPanel:
    """Vary one column and hold the others at typical values, so x + I(x^2) is a single curve."""
    table, design = fit.sample.table, fit.design
    column = table.columns[name]
    typical_values = {key: _typical(fit, key) for key in table.columns}
    typical_row = Table(typical_values, table.index[:1])

    def columns_at(values: Column, size: int) -> Array:
        rows = typical_row[np.zeros(size, dtype=int)]
        varied = Table({**rows.columns, name: values}, rows.index)
        return design.parametric.columns(design.evaluator(varied))

    at_samples = columns_at(column, len(table))
    centre = at_samples.mean(axis=0)
    coef, covariance = fit.params.to_numpy(), fit.cov_params().to_numpy()
    partners = _interaction_partners(fit, name)
    title = f"{name}\nat typical {', '.join(partners)}" if partners else name
    is_factor = any(columns_in(node) == [name] for node in design.parametric.levels)
    # This evaluator may count dates in years that the formula only uses as digits or as levels.
    evaluator = design.evaluator(table)
    dates = evaluator.timeline.column_of(Name(name))
    is_trend = (
        evaluator.timeline.is_trend(Name(name)) and Name(name) not in design.parametric.levels
    )
    if not is_trend and (
        isinstance(column, Labels) or (is_factor and len(np.unique(column)) <= 30)
    ):
        labels = evaluator.labels(Name(name))
        _, first_rows = np.unique(labels.codes, return_index=True)
        columns = at_samples[first_rows] - centre
        return FactorPanel(
            title=title,
            x_label=_axis_label(fit, Name(name)),
            levels=[_level_text(level) for level in labels.present()],
            effect=columns @ coef,
            se=_standard_errors(columns, covariance),
        )
    sampled = evaluator.numbers(Name(name))
    x = (
        np.unique(sampled)
        if is_factor
        else np.linspace(sampled.min(), sampled.max(), _CURVE_POINTS)
    )
    if dates is not None:
        x, sampled = evaluator.timeline.times_at(x), evaluator.timeline.times_at(sampled)
    columns = columns_at(x if dates is None else as_dates(pd.Series(x)), len(x)) - centre
    return CurvePanel(
        title=title,
        x_label=_axis_label(fit, Name(name)),
        x=x,
        effect=columns @ coef,
        se=_standard_errors(columns, covariance),
        sampled_x=sampled,
        partial_residuals=_partial_residuals(fit, (at_samples - centre) @ coef),
    )


def _interaction_partners(fit: RegressionModel, name: str) -> list[str]:
    """The other columns of the terms in which a column stands."""
    partners: set[str] = set()
    for product in fit.spec.formula.fixed.products:
        names = {column for node in product for column in columns_in(node)}
        if name in names:
            partners |= names
    return sorted(partners - {name})


def _typical(fit: RegressionModel, name: str) -> Column:
    """The commonest level of a column, or the middle one of its values."""
    evaluator, column = fit.design.evaluator(fit.sample.table), fit.sample.table.columns[name]
    if isinstance(column, Labels) and not evaluator.timeline.is_trend(Name(name)):
        return replace(column, codes=np.array([np.bincount(column.codes).argmax()]))
    order = np.argsort(evaluator.numbers(Name(name)) if isinstance(column, Labels) else column)
    return column[order[[len(order) // 2]]]


def _level_text(level: str) -> str:
    """Categories of dates carry a time of day, which says nothing at midnight."""
    return level.removesuffix(" 00:00:00")


def _random_effect(fit: RegressionModel, effect: FittedEffect, position: int) -> EffectPanel:
    order = np.argsort(effect.values[:, position])
    ranks = np.linspace(0, len(order) - 1, _MOST_RANDOM_LEVELS).round().astype(int)
    shown = order[np.unique(ranks)]
    name = effect.term.effects.names[position]
    kind = "intercept" if name == "Intercept" else f"slope of {name}"
    return RandomEffectPanel(
        title=f"Random {kind} by {effect.term.group_name}",
        x_label=effect.term.group_name,
        levels=[":".join(map(_level_text, effect.term.levels[level])) for level in shown],
        effect=effect.values[shown, position],
        se=np.sqrt(fit.scale * effect.error_variances(fit.posterior, shown, position)),
    )
