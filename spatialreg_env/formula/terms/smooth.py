"""s(), te() and ti(): a basis or a product of bases, centred, and rotated to a diagonal penalty."""

from dataclasses import dataclass, replace
from functools import reduce
from typing import Protocol

import numpy as np
from scipy import linalg

from spatialreg_env._common import Array, chunks
from spatialreg_env._parallel import in_threads
from spatialreg_env.data.table import Labels
from spatialreg_env.errors import DataError, FitWarning, TooLargeError, count, warn, which_rows
from spatialreg_env.formula.evaluate import Evaluator
from spatialreg_env.formula.parametric import level_codes, row_products
from spatialreg_env.formula.syntax import Call, Node
from spatialreg_env.formula.terms.base import DiagonalPenalty, Penalty, TermColumns
from spatialreg_env.formula.terms.smooth_options import Margin, SmoothOptions, read_options
from spatialreg_env.formula.terms.splines import CubicBasis, PSplineBasis
from spatialreg_env.formula.terms.thin_plate import MOST_KNOTS, ThinPlate, distinct_rows

# A margin is not rewritten in its values at points that tell its functions apart no better.
_WORST_CONDITION = 1e6


class Basis(Protocol):
    """Functions of one or two variables, with a quadratic measure of wiggliness."""

    @property
    def penalty(self) -> Array:
        """The penalty matrix."""

    @property
    def null_size(self) -> int:
        """How many directions the penalty leaves free."""

    @property
    def constant(self) -> Array:
        """The coefficients of the function that is 1 everywhere."""

    def __call__(self, x: Array) -> Array:
        """The functions at the rows of `x`."""


@dataclass(frozen=True)
class Smooth:
    """One curve or surface. With a factor as `by` there is one for each level.

    `rotation` takes the raw basis to the term's columns, the `free_size` unpenalised ones first.
    """

    label: str
    options: SmoothOptions
    bases: tuple[Basis, ...]
    rotation: Array
    free_size: int
    penalty: DiagonalPenalty
    by_levels: tuple[str, ...] = ()
    by_code: int = -1

    @property
    def variables(self) -> list[Node]:
        """The expressions that the smooth is a function of."""
        return [node for margin in self.options.margins for node in margin.variables]

    def arguments(self, evaluator: Evaluator) -> Array:
        """Their values, a column each."""
        return np.column_stack([evaluator.numbers(node) for node in self.variables])

    def multiplier(self, evaluator: Evaluator) -> Array:
        """What `by` multiplies the smooth with in each row."""
        by = self.options.by
        if by is None:
            return np.ones(len(evaluator.table))
        if self.by_levels:
            return (level_codes(by, self.by_levels, evaluator) == self.by_code).astype(float)
        return evaluator.numbers(by)

    def at(self, x: Array) -> Array:
        """All columns at the arguments `x`, before `by`."""
        return _rotated(_raw_columns(self.bases, x), self.rotation)

    def columns(self, evaluator: Evaluator) -> TermColumns:
        return self.split(self.at(self.arguments(evaluator)), evaluator)

    def split(self, columns: Array, evaluator: Evaluator) -> TermColumns:
        """Apply `by`, and part the unpenalised columns from the others."""
        if self.options.by is not None:
            columns = columns * self.multiplier(evaluator)[:, None]
        return TermColumns(columns[:, : self.free_size], columns[:, self.free_size :])

    def novel_variance(self, evaluator: Evaluator, penalty: Penalty, params: Array) -> Array:
        return np.zeros(len(evaluator.table))


def learn_smooths(call: Call, evaluator: Evaluator) -> list[tuple[Smooth, TermColumns]]:
    """The smooths that a call stands for, each with its columns at the training rows."""
    options = read_options(call)
    size = int(np.prod([margin.k for margin in options.margins]))
    if size > MOST_KNOTS:
        raise TooLargeError(f"{call} needs {size:,} columns; {MOST_KNOTS:,} is the most. Lower k.")
    values = [
        np.column_stack([evaluator.numbers(node) for node in margin.variables])
        for margin in options.margins
    ]
    bases = tuple(
        _learn_basis(margin, x, call, evaluator)
        for margin, x in zip(options.margins, values, strict=True)
    )
    raw = _raw_columns(bases, np.hstack(values))
    by = None if options.by is None else evaluator.value(options.by)
    # A smooth times a varying number cannot be confused with the intercept, so it is not centred.
    is_confounded = by is None or isinstance(by, Labels) or np.ptp(by) == 0
    # Products of centred margins hold neither the constant nor a function of fewer variables.
    means = raw.mean(axis=0) if is_confounded and not options.has_centred_margins else None
    margins = [
        _diagonalise(basis, x, in_tensor=len(bases) > 1, centred=options.has_centred_margins)
        for basis, x in zip(bases, values, strict=True)
    ]
    free, penalised, diagonals = _rotate(bases, margins, means)
    rotation = np.hstack([free, penalised])
    label = options.label if by is None else f"{options.label}:{options.by}"
    smooths = [Smooth(label, options, bases, rotation, free.shape[1], DiagonalPenalty(diagonals))]
    if isinstance(by, Labels):
        levels = by.present()
        smooths = [
            replace(smooths[0], label=f"{label}[{level}]", by_levels=levels, by_code=code)
            for code, level in enumerate(levels)
        ]
    columns = _rotated(raw, rotation)
    return [(smooth, smooth.split(columns, evaluator)) for smooth in smooths]


def _rotated(raw: Array, rotation: Array) -> Array:
    """raw @ rotation. Many rows take the place of `raw`, which spares a second large matrix."""
    if raw.size < 1_000_000:
        return raw @ rotation
    columns = raw[:, : rotation.shape[1]]

    def fill(rows: slice) -> None:
        columns[rows] = raw[rows] @ rotation

    list(in_threads(fill, chunks(len(raw), len(rotation), 200_000)))
    return columns


def _raw_columns(bases: tuple[Basis, ...], x: Array) -> Array:
    if len(bases) == 1:
        return bases[0](x)
    return reduce(row_products, [basis(x[:, [i]]) for i, basis in enumerate(bases)])


def _learn_basis(margin: Margin, x: Array, call: Call, evaluator: Evaluator) -> Basis:
    k = _supported_k(margin, len(distinct_rows(x)[0]), call)
    if margin.basis == "tp":
        if x.shape[1] == 2:
            spread = linalg.svdvals(x - x.mean(axis=0))
            if spread[1] < 1e-6 * spread[0]:
                raise DataError(
                    f"The points of {call} lie on a line, or its variables differ hugely in "
                    "scale, so there is no surface to fit. Use s() of one variable, or te()."
                )
        return ThinPlate.learn(x, k)
    if margin.basis == "ps":
        return PSplineBasis(float(x.min()), float(x.max()), k)
    if margin.period is not None:
        low, high = margin.period
        outside = (x[:, 0] < low) | (x[:, 0] > high)
        if outside.any():
            raise DataError(
                f"{margin.variables[0]} lies outside the period of {call} in "
                f"{which_rows(evaluator.table.index[outside])}. Wrap the values into it with %%."
            )
        x = np.append(x, margin.period)
    return CubicBasis.learn(x, k, cyclic=margin.basis == "cc")


def _supported_k(margin: Margin, distinct: int, call: Call) -> int:
    if margin.k <= distinct:
        return margin.k
    shortage = f"{', '.join(map(str, margin.variables))} has {count(distinct, 'distinct value')}"
    if distinct < margin.smallest_k:
        raise DataError(f"{shortage}, too few for {call}. Use it as a linear term or a factor.")
    if not margin.k_is_default:
        raise DataError(f"{shortage}, fewer than k={margin.k} in {call}. Use k={distinct} or less.")
    warn(f"{shortage}, so k of {call} was lowered from {margin.k} to {distinct}.", FitWarning)
    return distinct


def _diagonalise(basis: Basis, x: Array, *, in_tensor: bool, centred: bool) -> tuple[Array, Array]:
    """Coefficient vectors in which the penalty is diagonal, and that diagonal.

    If `centred`, they span only the functions that sum to zero over `x` (Wood 2017, section 5.6.3).
    """
    change, null_size = np.eye(len(basis.penalty)), basis.null_size
    if centred:
        change, null_size = linalg.null_space(basis(x).mean(axis=0)[None]), null_size - 1
    if in_tensor and not isinstance(basis, CubicBasis):
        # A tensor penalty measures change along one axis only if the coefficients on the other
        # axes are function values (Wood 2006), as those of the cubic bases already are.
        at_points = basis(np.linspace(x.min(), x.max(), change.shape[1])[:, None]) @ change
        # Over symmetric values, a centred function can be zero at every one of the points.
        if not centred or np.linalg.cond(at_points) < _WORST_CONDITION:
            change = change @ np.linalg.inv(at_points)
    values, vectors = np.linalg.eigh(change.T @ basis.penalty @ change)
    values = np.maximum(values / values[-1], 1e-15)
    values[:null_size] = 0
    return change @ vectors, values


def _rotate(
    bases: tuple[Basis, ...], margins: list[tuple[Array, Array]], means: Array | None
) -> tuple[Array, Array, Array]:
    """Coefficient vectors of the unpenalised and the penalised columns, and the penalties."""
    vectors = reduce(np.kron, [margin_vectors for margin_vectors, _ in margins])
    # Each margin's penalty is repeated along the other margins.
    grids = np.meshgrid(*(diagonal for _, diagonal in margins), indexing="ij")
    diagonals = np.array([grid.ravel() for grid in grids])
    is_free = ~diagonals.any(axis=0)
    identity = np.eye(vectors.shape[1])
    free, penalised = identity[:, is_free], identity[:, ~is_free]
    if means is not None:
        # Adding unpenalised functions to a column leaves its penalty alone. So columns are
        # centred with the constant, and then made orthogonal to what remains unpenalised, which
        # is the split between fixed and random parts that ML and PQL fits have in mgcv.
        constant = np.linalg.solve(vectors, reduce(np.kron, [basis.constant for basis in bases]))
        means = means @ vectors
        free = free @ linalg.null_space(means[None, is_free])
        penalised = penalised - np.outer(constant, means[~is_free])
        penalised -= free @ (free.T @ penalised)
    return vectors @ free, vectors @ penalised, diagonals[:, ~is_free]
