"""Thin plate regression splines in one or two dimensions (Wood 2003)."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import linalg
from scipy.linalg import blas
from scipy.sparse.linalg import LinearOperator, eigsh

from spatialreg_env._common import Array, chunks
from spatialreg_env._parallel import in_threads
from spatialreg_env.formula.terms.radial import cell_sums, cells, cubic_sums, radial, series_pay

MOST_KNOTS = 2000
# In two dimensions the truncated basis depends on the unit of length, since r²·log r does. Places
# are rescaled to this root-mean-square radius, which makes the fit free of units. Below a radius
# of about 1 the leading eigenvectors swap order; at 3 the basis is close both to what mgcv builds
# for a few kilometres measured in km and to what it builds for anything measured in metres.
_RADIUS = 3.0


@dataclass(frozen=True)
class ThinPlate:
    """Radial columns, then the constant and the linear ones.

    With `by_sums`, the radial columns come from running sums, which is quicker for many knots.
    """

    origin: Array
    unit: float
    knots: Array
    weights: Array
    penalty: Array
    by_sums: bool

    @classmethod
    def learn(cls, x: Array, k: int) -> "ThinPlate":
        """The best rank-`k` approximation to the full spline on the distinct rows of `x`."""
        knots = distinct_rows(x)[0]
        if len(knots) > MOST_KNOTS:
            # The rows are sorted, so this choice does not depend on their order in the data.
            chosen = np.random.RandomState(0).permutation(len(knots))[:MOST_KNOTS]
            knots = knots[np.sort(chosen)]
        origin = x.mean(axis=0)
        unit = float(np.sqrt(knots.var(axis=0).sum())) / _RADIUS
        knots = (knots - origin) / unit
        by_sums = knots.shape[1] == 1 and _is_large(len(knots), k)
        values, vectors = _leading_eigenpairs(knots, k, by_sums)
        # Running sums lose digits, which matters when the basis spans many orders of magnitude.
        if by_sums and np.abs(values).min() < 1e-8 * np.abs(values).max():
            by_sums = False
            values, vectors = _leading_eigenpairs(knots, k, by_sums)
        polynomials = np.column_stack([np.ones(len(knots)), knots])
        allowed = linalg.qr(vectors.T @ polynomials)[0][:, polynomials.shape[1] :]
        penalty = np.zeros((k, k))
        size = allowed.shape[1]
        penalty[:size, :size] = (allowed.T * values) @ allowed
        return cls(origin, unit, knots, vectors @ allowed, penalty, by_sums)

    @property
    def null_size(self) -> int:
        return self.knots.shape[1] + 1

    @property
    def constant(self) -> Array:
        return np.eye(len(self.penalty))[-self.null_size]

    def __call__(self, x: Array) -> Array:
        distinct, positions = distinct_rows(x)
        if 1.2 * len(distinct) < len(x):
            return self(distinct)[positions]
        x = (x - self.origin) / self.unit
        columns = np.ones((len(x), len(self.penalty)))
        columns[:, 1 - self.null_size :] = x
        if x.shape[1] == 2 and series_pay(len(x), len(self.knots)):

            def fill_cell(rows: Array) -> None:
                columns[rows, : -self.null_size] = cell_sums(x[rows], self.knots, self.weights)

            list(in_threads(fill_cell, cells(x)))
            return columns
        sums = cubic_sums(self.knots, self.weights) if self.by_sums else self._direct

        def fill(rows: slice) -> None:
            columns[rows, : -self.null_size] = sums(x[rows])

        width = len(self.penalty) if self.by_sums else len(self.knots)
        list(in_threads(fill, chunks(len(x), width, 400_000)))
        return columns

    def _direct(self, x: Array) -> Array:
        return radial(x, self.knots) @ self.weights


def distinct_rows(x: Array) -> tuple[Array, Array]:
    """The sorted distinct rows of a matrix of one or two columns, and each row's place there."""
    if x.shape[1] == 1:
        values, positions = np.unique(x[:, 0], return_inverse=True)
        return values[:, None], positions
    # Complex numbers sort by their real part first, and far quicker than rows do.
    values, positions = np.unique(x[:, 0] + 1j * x[:, 1], return_inverse=True)
    return np.column_stack([values.real, values.imag]), positions


def _radial_times_vector(knots: Array, vector: Array) -> Array:
    return cubic_sums(knots, vector.reshape(-1, 1))(knots)


def _lower_radial(knots: Array) -> Array:
    """`radial` among the knots, of which only the lower triangle is to be read."""
    matrix = np.zeros((len(knots), len(knots)))
    for part in chunks(len(knots), len(knots), 100_000):
        matrix[part, : part.stop] = radial(knots[part], knots[: part.stop])
    return matrix


def _is_large(knots: int, k: int) -> bool:
    return knots > max(300, 6 * k)


def _leading_eigenpairs(knots: Array, k: int, by_sums: bool) -> tuple[Array, Array]:
    """The `k` eigenvalues of largest magnitude among the knots, with their vectors."""
    size = len(knots)
    if _is_large(size, k):
        if by_sums:
            multiply = partial(_radial_times_vector, knots)
        else:
            multiply = partial(blas.dsymv, 1.0, _lower_radial(knots).T, lower=0)
        start = np.random.RandomState(0).standard_normal(size)
        return eigsh(LinearOperator((size, size), multiply, dtype=float), k, which="LM", v0=start)
    matrix = radial(knots, knots)
    values, vectors = np.linalg.eigh(matrix)
    leading = np.argsort(-np.abs(values))[:k]
    return values[leading], vectors[:, leading]
