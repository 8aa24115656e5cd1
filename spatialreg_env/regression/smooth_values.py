"""One smooth at chosen values of its covariates: its height, its slope or its curvature."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from spatialreg_env._common import Array, chunks
from spatialreg_env.data.table import Labels, Table, read_table, require_frame
from spatialreg_env.errors import (
    DataError,
    OptionError,
    PredictionWarning,
    choose,
    count,
    probability,
    some,
    suggestion,
    warn,
    which_rows,
    whole_number,
)
from spatialreg_env.formula.algebra import Linear
from spatialreg_env.formula.design import PlacedTerm
from spatialreg_env.formula.functions import columns_in
from spatialreg_env.formula.parametric import Parametric
from spatialreg_env.formula.syntax import Name, Node
from spatialreg_env.formula.terms.smooth import Smooth
from spatialreg_env.formula.terms.smooth_options import read_options
from spatialreg_env.regression.model import RegressionModel
from spatialreg_env.regression.smooth_tests import smooth_posterior
from spatialreg_env.regression.targets import mark_extrapolated, read_covariates

# Points along each side of the even grid, for one column, for two, and for more.
_GRID_SIDES = (100, 30, 10)
# The step of a difference, as a share of the variable's range, so that units do not matter.
_STEP = 3e-4
# Where a transform such as log() is steep, the step is quartered up to so many times.
_MOST_SHORTENINGS = 12
# The weights of the values one step below, at the point and one step above, for each derivative.
_STENCILS = {1: {-1: -0.5, 1: 0.5}, 2: {-1: 1.0, 0: -2.0, 1: 1.0}}


def smooth_values(
    fit: RegressionModel,
    term: str,
    at: pd.DataFrame | ArrayLike | None,
    derivative: int,
    along: str | None,
    interval: float,
) -> pd.DataFrame:
    """The table of `RegressionFit.smooth`."""
    curves = [_Curve(fit, placed, smooth) for placed, smooth in _named(fit, term)]
    first = curves[0]
    derivative = whole_number("derivative", derivative, least=0)
    along = _direction(first, derivative, along)
    quantile = special.stdtrit(fit.statistics.test_df, 0.5 + probability("interval", interval) / 2)
    if at is None:
        table = _even_grid(first, with_levels=len(curves) > 1)
        usable = np.arange(len(table))
    else:
        table, usable = _read(first, at, needs_by=len(curves) > 1)
    estimate, variance = np.full((2, len(table)), np.nan)
    for part in chunks(len(usable), len(first.placed.positions)):
        rows = usable[part]
        # A row belongs to one level of `by`, so all other curves add nothing to it.
        moments = [curve.moments(table[rows], derivative, along) for curve in curves]
        estimate[rows], variance[rows] = np.sum(moments, axis=0)
    if len(steep := table.index[usable[np.isnan(estimate[usable])]]):
        warn(
            f"{term} has no finite slope along {along} in {count(len(steep), 'row')} "
            f"({which_rows(steep)}), as the root of 0 has none. They are NaN.",
            PredictionWarning,
        )
    se = np.sqrt(np.maximum(variance, 0))
    columns = {"estimate": estimate, "se": se}
    columns |= {"lower": estimate - quantile * se, "upper": estimate + quantile * se}
    return pd.DataFrame(columns, index=table.index)


@dataclass(frozen=True)
class _Curve:
    """One fitted smooth. It is multiplied by its `by` only in a table that has those columns."""

    fit: RegressionModel
    placed: PlacedTerm
    smooth: Smooth

    @property
    def names(self) -> list[str]:
        """The columns that it is a function of."""
        return self._columns_of(self.smooth.variables)

    @property
    def by_names(self) -> list[str]:
        """The columns of `by`."""
        by = self.smooth.options.by
        return [] if by is None else self._columns_of([by])

    def moments(self, table: Table, derivative: int, along: str) -> tuple[Array, Array]:
        """The estimate and its variance in each row."""
        if derivative == 0:
            columns = self._columns(table)
        elif self._enters_indirectly(along):
            columns = self._differences_in_column(table, derivative, along)
        else:
            columns = self._differences_in_argument(table, derivative, along)
        coef, covariance = smooth_posterior(
            self.fit.design, self.placed, self.fit.posterior, self.fit.scale
        )
        return columns @ coef, ((columns @ covariance) * columns).sum(axis=1)

    def _enters_indirectly(self, name: str) -> bool:
        """Whether this is a column that acts through a transform, or through `by`."""
        transforms = [node for node in self.smooth.variables if not isinstance(node, Name)]
        return name in self._columns_of(transforms) + self.by_names

    def _columns_of(self, nodes: Sequence[Node]) -> list[str]:
        names = dict.fromkeys(name for node in nodes for name in columns_in(node))
        return [name for name in names if name in self.fit.sample.table.columns]

    def _columns(self, table: Table, shift: Array | float = 0.0) -> Array:
        """The smooth's columns, at its arguments plus `shift`."""
        evaluator = self.fit.design.evaluator(table)
        kept = np.append(self.placed.kept, np.ones(self.smooth.penalty.size, dtype=bool))
        columns = self.smooth.at(self.smooth.arguments(evaluator) + shift)[:, kept]
        if set(self.by_names) <= set(table.columns):
            return columns * self.smooth.multiplier(evaluator)[:, None]
        return columns

    @cached_property
    def _argument_steps(self) -> Array:
        sampled = self.smooth.arguments(self.fit.design.evaluator(self.fit.sample.table))
        return _STEP * np.ptp(sampled, axis=0)

    def _differences_in_argument(self, table: Table, derivative: int, along: str) -> Array:
        is_along = np.array([_title(node) == along for node in self.smooth.variables])
        shift = is_along * self._argument_steps
        stencil = _STENCILS[derivative].items()
        total = sum(weight * self._columns(table, side * shift) for side, weight in stencil)
        return total / shift.sum() ** derivative

    def _differences_in_column(self, table: Table, derivative: int, name: str) -> Array:
        sampled = self.fit.sample.table.columns[name]
        if isinstance(sampled, Labels):
            raise OptionError(
                f"{name} holds no numbers, so no slope is taken along it. Pass one of the "
                f"smooth's own variables as along=: {some(self.smooth.variables)}."
            )
        steps = np.full(len(table), _STEP * np.ptp(sampled))
        for _ in range(_MOST_SHORTENINGS):
            if not (is_too_long := self._oversteps(table, name, steps)).any():
                break
            steps[is_too_long] /= 4
        total = sum(
            weight * self._columns(_moved(table, name, side * steps))
            for side, weight in _STENCILS[derivative].items()
        )
        return total / np.where(is_too_long, np.nan, steps)[:, None] ** derivative

    def _oversteps(self, table: Table, name: str, steps: Array) -> Array:
        """The rows in which a step in a column takes an argument too far, or out of its domain."""
        centre = self.smooth.arguments(self.fit.design.evaluator(table))
        is_too_long = np.zeros(len(table), dtype=bool)
        for side in (-1, 1):
            evaluator = self.fit.design.evaluator(_moved(table, name, side * steps))
            moves = np.abs(self.smooth.arguments(evaluator) - centre)
            is_too_long |= (moves > 2 * self._argument_steps).any(axis=1)
            for is_invalid in evaluator.invalid.values():
                is_too_long |= is_invalid
        return is_too_long


def _title(node: Node) -> str:
    return node.name if isinstance(node, Name) else str(node)


def _moved(table: Table, name: str, steps: Array) -> Table:
    column = table.columns[name]
    assert not isinstance(column, Labels)
    return replace(table, columns={**table.columns, name: column + steps})


def _named(fit: RegressionModel, term: str) -> list[tuple[PlacedTerm, Smooth]]:
    """The smooth of this name, or those of all levels of its `by`."""
    smooths = [
        (placed, placed.term) for placed in fit.design.terms if isinstance(placed.term, Smooth)
    ]
    if not smooths:
        raise OptionError(f"{fit.formula!r} has no smooth. Fit one with gam() and s().")
    written = {read_options(call): str(call) for call in fit.spec.formula.smooths}

    def spellings(smooth: Smooth) -> list[str]:
        options = smooth.options
        names = [smooth.label, written.get(options, smooth.label)]
        if options.by is not None:
            names += [f"{options.label}:{options.by}", f"{options.label[:-1]}, by={options.by})"]
        return names

    # The exact label comes first, since two levels may differ by a space alone.
    named = [pair for pair in smooths if pair[1].label == term] or [
        pair for pair in smooths if _plain(str(term)) in map(_plain, spellings(pair[1]))
    ]
    if not named:
        labels = [smooth.label for _, smooth in smooths]
        raise OptionError(
            f"The fit has no smooth {term!r}.{suggestion(str(term), labels)} Its smooths are: "
            f"{some(labels, 20)}."
        )
    return named


def _plain(text: str) -> str:
    return "".join(text.split()).replace('"', "'").replace("`", "")


def _direction(curve: _Curve, derivative: int, along: str | None) -> str:
    """The column, or the smooth's own argument, along which derivatives are taken."""
    smooth = curve.smooth
    if derivative > max(_STENCILS):
        raise OptionError(f"derivative={derivative} is not offered. Give 0, 1 or 2.")
    if derivative == 0 and along is not None:
        raise OptionError("along= is the direction of a slope. Pass derivative=1 with it.")
    if derivative == 2 and any(len(margin.variables) > 1 for margin in smooth.options.margins):
        raise OptionError(
            f"{smooth.label} is a thin plate spline, whose second derivative is infinite at every "
            "sample. Use te() for a surface that has one."
        )
    if along is not None:
        return choose("along", along, dict.fromkeys([*curve.names, *map(_title, smooth.variables)]))
    if derivative and len(curve.names) > 1:
        raise OptionError(
            f"{smooth.label} has a slope along each of {some(curve.names)}. Choose one, as in "
            f"along={curve.names[0]!r}."
        )
    return curve.names[0]


def _even_grid(curve: _Curve, *, with_levels: bool) -> Table:
    """A grid over the samples' range, with its values as the index; or one for each level."""
    side = _GRID_SIDES[min(len(curve.names), len(_GRID_SIDES)) - 1]
    axes = {name: _sampled(curve, name).sort_values() for name in curve.by_names if with_levels}
    axes |= {name: _axis(curve, name, side) for name in curve.names}
    index = pd.MultiIndex.from_product(list(axes.values()), names=list(axes))
    grid = index.to_frame().set_axis(index if len(axes) > 1 else index.get_level_values(0))
    return read_table(grid, axes)


def _axis(curve: _Curve, name: str, size: int) -> pd.Index:
    """Even steps of a number or a time. Of anything else, such as dates in text, those sampled."""
    table = curve.fit.sample.table
    column, evaluator = table.columns[name], curve.fit.design.evaluator(table)
    if not isinstance(column, Labels) and np.array_equal(evaluator.numbers(Name(name)), column):
        return pd.Index(np.linspace(column.min(), column.max(), size))
    sampled = _sampled(curve, name)
    if isinstance(sampled, pd.DatetimeIndex):
        return pd.date_range(sampled.min(), sampled.max(), periods=size)
    if Name(name) not in curve.smooth.variables:
        return sampled
    distinct = curve.fit.design.evaluator(read_table(sampled.to_frame(), [name]))
    return sampled[np.argsort(distinct.numbers(Name(name)))]


def _sampled(curve: _Curve, name: str) -> pd.Index:
    """The distinct values of a column, as the user's table holds them."""
    sample = curve.fit.sample
    return pd.Index(sample.data[name][sample.rows.used]).unique()


def _read(curve: _Curve, at: pd.DataFrame | ArrayLike, *, needs_by: bool) -> tuple[Table, Array]:
    """The user's rows, checked as those of a prediction are, and the positions that are usable."""
    fit, by = curve.fit, curve.smooth.options.by
    frame = _as_frame(curve, at)
    nodes = list(curve.smooth.variables)
    if by is not None and set(curve.by_names) <= set(frame.columns):
        nodes.append(by)
    elif needs_by:
        raise DataError(
            f"There is a curve for each level of {by}, and at has no column "
            f"{some(curve.by_names)}. Add it, or name one curve, such as {curve.smooth.label!r}."
        )
    # They are read as for a model that has these variables and nothing else.
    fixed = Linear(intercept=True, products=tuple((node,) for node in nodes))
    formula = replace(fit.spec.formula, fixed=fixed, offsets=(), smooths=(), bars=(), field=None)
    design = replace(fit.design, parametric=Parametric((), {}), terms=())
    parts = replace(fit.spec, formula=formula), fit.sample, design
    targets = read_covariates(*parts, frame, np.ones(len(frame)), with_places=False)
    mark_extrapolated(*parts, targets, with_places=False)
    return targets.table, targets.usable


def _as_frame(curve: _Curve, at: pd.DataFrame | ArrayLike) -> pd.DataFrame:
    """Bare values are those of the smooth's one column."""
    if isinstance(at, dict) or len(curve.names) > 1 or np.ndim(at) > 1:
        return require_frame(at, "at")
    values = at if isinstance(at, pd.Series) else pd.Series(at)
    return require_frame(values.to_frame(curve.names[0]), "at")
