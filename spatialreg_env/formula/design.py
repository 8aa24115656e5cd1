"""A formula that has met its training rows, and can make the model matrix for any others."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from spatialreg_env._common import Array, Matrix
from spatialreg_env.data.table import Table
from spatialreg_env.errors import DataError, FormulaError, TooLargeError, count, some
from spatialreg_env.formula.algebra import Formula
from spatialreg_env.formula.evaluate import Evaluator, LearntTransforms
from spatialreg_env.formula.matrix import ModelMatrix, side_by_side, to_dense
from spatialreg_env.formula.parametric import Parametric
from spatialreg_env.formula.syntax import Node
from spatialreg_env.formula.terms.base import Term, TermColumns
from spatialreg_env.formula.terms.car import CarGraph, learn_car
from spatialreg_env.formula.terms.field import Field, learn_field
from spatialreg_env.formula.terms.random import learn_random_effect
from spatialreg_env.formula.terms.smooth import learn_smooths
from spatialreg_env.formula.timeline import DateReading

# A column is collinear if rounding alone could explain what sets it apart. The square of a UTM
# coordinate is well above this, so it is fitted.
_COLLINEAR = 2e-13
_MOST_DENSE_BYTES = 8e9
# Beyond so many coefficients, a random effect is worth keeping as a sparse matrix.
MOST_DENSE_LEVELS = 150


@dataclass(frozen=True)
class PlacedTerm:
    """A term, and where its coefficients are.

    `kept` marks its unpenalised columns that simpler terms do not already supply, and `free`
    gives their positions.
    """

    term: Term
    kept: Array
    free: Array
    block: slice
    is_sparse: bool

    @property
    def positions(self) -> Array:
        """All of its coefficients, unpenalised first."""
        return np.append(self.free, np.arange(self.block.start, self.block.stop))


@dataclass(frozen=True)
class Design:
    """Columns come in the order: parametric, unpenalised parts of smooths, penalised, sparse.

    The unpenalised columns reach the engine multiplied by `whitening`, which makes them
    orthogonal with mean square 1, so that units and shifts of origin do not matter there.
    """

    parametric: Parametric
    terms: tuple[PlacedTerm, ...]
    offsets: tuple[Node, ...]
    whitening: Array
    memory: LearntTransforms

    @property
    def free_size(self) -> int:
        """The number of unpenalised coefficients."""
        return len(self.whitening)

    @property
    def notes(self) -> list[str]:
        """What a summary has to say of the columns: the origin of dates."""
        return list(self.memory.timeline.notes())

    def evaluator(self, table: Table) -> Evaluator:
        """An evaluator of new rows that remembers the training rows' transforms."""
        return Evaluator(table, self.memory.copy(), training=False)

    def matrix(self, evaluator: Evaluator) -> ModelMatrix:
        """The model matrix at the evaluator's rows."""
        parts = [placed.term.columns(evaluator) for placed in self.terms]
        return self.assemble(self.parametric.columns(evaluator), parts)

    def offset(self, evaluator: Evaluator) -> Array:
        """The sum of the offsets."""
        return sum(map(evaluator.numbers, self.offsets), np.zeros(len(evaluator.table)))

    def assemble(self, parametric: Array, parts: list[TermColumns]) -> ModelMatrix:
        """The model matrix from the parametric columns and those of each term."""
        pairs = list(zip(self.terms, parts, strict=True))
        free = np.hstack([parametric, *(part.free[:, placed.kept] for placed, part in pairs)])
        dense = [to_dense(part.penalised) for placed, part in pairs if not placed.is_sparse]
        large = [part.penalised for placed, part in pairs if placed.is_sparse]
        return ModelMatrix(
            side_by_side([free @ self.whitening, *dense]),
            sparse.hstack(large, format="csr") if large else None,
        )


def learn_design(
    formula: Formula,
    table: Table,
    *,
    keep_dense: bool = False,
    car_graph: CarGraph | None = None,
    date_readings: Mapping[str, DateReading] | None = None,
) -> tuple[Design, ModelMatrix, Array]:
    """The design, with the model matrix and the offset at the training rows."""
    evaluator = Evaluator(table)
    evaluator.learn_dates(date_readings or {})
    parametric = Parametric.learn(formula.fixed, evaluator)
    _refuse_oversized(len(table), len(parametric.names))
    columns = parametric.columns(evaluator)
    learnt: list[tuple[Term, TermColumns]] = []
    for call in formula.smooths:
        learnt += learn_smooths(call, evaluator)
    learnt += [
        learn_car(bar, evaluator, car_graph) if bar.is_car else learn_random_effect(bar, evaluator)
        for bar in formula.bars
    ]
    if formula.field is not None:
        learnt.append(learn_field(formula.field, evaluator))
    evaluator.timeline.warn_of_doubts(formula.expressions, table)
    labels = [term.label for term, _ in learnt]
    for label in labels:
        if labels.count(label) > 1:
            raise FormulaError(f"{label} is in the formula twice. Keep one of them.")
    parts = [part for _, part in learnt]
    kept, whitening = _identify(columns, parametric.names, parts)
    terms = _place(learnt, kept, len(table), columns.shape[1], keep_dense)
    dense_size = len(whitening) + sum(
        placed.term.penalty.size for placed in terms if not placed.is_sparse
    )
    if dense_size == 0 and not terms:
        raise FormulaError(f"{formula.text!r} has nothing to estimate. Add a term, or write ~ 1.")
    _refuse_oversized(len(table), dense_size)
    design = Design(parametric, terms, formula.offsets, whitening, evaluator.memory)
    return design, design.assemble(columns, parts), design.offset(evaluator)


def _refuse_oversized(rows: int, columns: int) -> None:
    if 8 * rows * columns > _MOST_DENSE_BYTES or columns > 5000:
        raise TooLargeError(
            f"The model needs a dense matrix of {rows:,} rows by {columns:,} columns, which is "
            "too large. Lower k, or make factors with many levels random effects, which stay "
            "sparse except with method='gcv' or a field()."
        )


def _identify(
    parametric: Array, names: list[str], parts: list[TermColumns]
) -> tuple[list[Array], Array]:
    """Which unpenalised columns of each term are new, and the whitening of all that are kept."""
    free = np.hstack([parametric, *(part.free for part in parts)])
    rows, size = free.shape
    if rows <= size:
        raise DataError(
            f"There are {count(rows, 'complete row')} for {count(size, 'unpenalised coefficient')}"
            ", which leaves nothing to estimate the error from. Use fewer terms or more samples."
        )
    triangle: Matrix = np.linalg.qr(free / np.sqrt(rows), mode="r")
    lengths = np.linalg.norm(triangle, axis=0)
    scaled = triangle / np.where(lengths > 0, lengths, 1)
    _refuse_collinear(scaled[: len(names), : len(names)], names)
    keep = np.arange(size) < len(names)
    widths = np.array([part.free.shape[1] for part in parts], dtype=int)
    simplest_terms_first = len(names) + np.argsort(np.repeat(widths, widths), kind="stable")
    for column in simplest_terms_first:
        # As in x + s(x) or s(x) + s(x, y): the simpler term keeps the line that both could supply.
        earlier = np.linalg.qr(scaled[:, keep])[0]
        residual = scaled[:, column] - earlier @ (earlier.T @ scaled[:, column])
        keep[column] = np.linalg.norm(residual) > 1e-7
    if not keep.all():
        triangle = np.linalg.qr(triangle[:, keep], mode="r")
    cuts = np.cumsum([len(names), *widths])
    return np.split(keep, cuts)[1:-1], np.triu(np.linalg.inv(triangle))


def _refuse_collinear(triangle: Array, names: list[str]) -> None:
    def deficient(size: int) -> bool:
        return size > 0 and linalg.svdvals(triangle[:size, :size])[-1] < _COLLINEAR

    if not deficient(len(names)):
        return
    # Bisect for the first column that depends on those before it.
    sound, broken = 0, len(names)
    while broken - sound > 1:
        middle = (sound + broken) // 2
        if deficient(middle):
            broken = middle
        else:
            sound = middle
    culprit = names[sound]
    null_vector = linalg.svd(triangle[:broken, :broken])[2][-1]
    shares = np.abs(null_vector[:sound])
    partners = [name for name, share in zip(names, shares, strict=False) if share > 1e-6]
    if not partners:
        cause = "is zero in every row used, as for a combination of levels that never occurs"
    elif partners == ["Intercept"]:
        cause = "is constant in the rows used, so it is collinear with the intercept"
    else:
        cause = f"is collinear with {some(partners)}"
    raise DataError(
        f"{culprit} {cause}: its effect cannot be estimated. Take it out of the formula, or merge "
        "levels. For high powers of large numbers, such as coordinates, use poly()."
    )


def _place(
    learnt: list[tuple[Term, TermColumns]],
    kept: list[Array],
    rows: int,
    parametric_size: int,
    keep_dense: bool,
) -> tuple[PlacedTerm, ...]:
    """Give each term the positions of its coefficients. Sparse blocks follow all dense ones."""
    has_field = any(isinstance(term, Field) for term, _ in learnt)

    def stays_sparse(term: Term, part: TermColumns) -> bool:
        if has_field:
            return isinstance(term, Field)
        size = part.penalised.shape[1]
        is_large = size > MOST_DENSE_LEVELS or rows * size**2 > 2e7
        return sparse.issparse(part.penalised) and is_large and not keep_dense

    is_sparse = [stays_sparse(term, part) for term, part in learnt]
    free_ends = np.cumsum([parametric_size, *(mask.sum() for mask in kept)])
    start = int(free_ends[-1])
    placed = {}
    for i in sorted(range(len(learnt)), key=lambda i: is_sparse[i]):
        term, _ = learnt[i]
        free = np.arange(free_ends[i], free_ends[i + 1])
        block = slice(start, start + term.penalty.size)
        placed[i] = PlacedTerm(term, kept[i], free, block, is_sparse[i])
        start = block.stop
    return tuple(placed[i] for i in range(len(learnt)))
