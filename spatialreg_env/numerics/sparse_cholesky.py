"""Sparse factorisation with selected inversion, in whole-array steps.

Each round eliminates a set of unknowns of which no two are linked, so its pivot block is
diagonal. One grouping factor takes one round, nested factors a round each, and crossed factors
leave a small dense remainder. Exact gradients need the inverse only where the matrix or its fill
is not zero, and the recurrence of Takahashi et al. (1973) gives just that, round by round.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from spatialreg_env._blas import threads_for
from spatialreg_env._common import CHUNK_ELEMENTS, Array, chunks
from spatialreg_env.errors import TooLargeError
from spatialreg_env.numerics.dense_cholesky import inverse_factor

_MOST_DENSE = 9000


@dataclass(frozen=True)
class Round:
    """Eliminates unknowns `start` to `stop`; `links` is their pattern among the later ones."""

    start: int
    stop: int
    links: sparse.csr_array

    @property
    def entries(self) -> tuple[Array, Array]:
        """Row and column of each link, both counted from `start`."""
        rows = np.repeat(np.arange(self.stop - self.start), np.diff(self.links.indptr))
        return rows, self.links.indices + (self.stop - self.start)

    def with_values(self, values: Array) -> sparse.csr_array:
        """The links, holding `values`."""
        return sparse.csr_array((values, self.links.indices, self.links.indptr), self.links.shape)


class Plan:
    """The order of elimination for every matrix with a given pattern."""

    def __init__(self, pattern: sparse.csr_array) -> None:
        size = pattern.shape[0]
        graph = sparse.csr_array(pattern + sparse.eye_array(size)).astype(bool)
        left, eliminations = np.arange(size), []
        ties = np.random.RandomState(0).permutation(size) / size
        while len(left) > 0:
            degree = np.diff(graph.indptr)
            rank = degree + ties[left]
            chosen = rank == np.minimum.reduceat(rank[graph.indices], graph.indptr[:-1])
            if chosen.mean() < 0.25 and (len(left) < 300 or degree.mean() > 0.05 * len(left)):
                break
            links = graph[chosen][:, ~chosen]
            eliminations.append((left[chosen], left[~chosen], links))
            graph = sparse.csr_array(graph[~chosen][:, ~chosen] + links.T @ links)
            left = left[~chosen]
            if graph.nnz > _MOST_DENSE**2 / 8 and len(left) > _MOST_DENSE:
                break
        if len(left) > _MOST_DENSE:
            raise TooLargeError(
                f"The crossed or CAR effects tie {len(left):,} levels together, and "
                f"{_MOST_DENSE:,} is the most. Merge levels, or drop one of the grouping factors."
            )
        self.order = np.concatenate([*(chosen for chosen, _, _ in eliminations), left])
        self.place = np.argsort(self.order)
        self.cut = size - len(left)
        self.rounds: list[Round] = []
        keys, start = [], 0
        for chosen, later, links in eliminations:
            stop = start + len(chosen)
            links = links[:, np.argsort(self.place[later])].sorted_indices()
            self.rounds.append(Round(start, stop, links))
            rows, columns = self.rounds[-1].entries
            keys += [np.arange(start, stop) * (size + 1), (rows + start) * size + columns + start]
            start = stop
        self.keys = np.sort(np.concatenate([np.empty(0, dtype=np.int64), *keys]))

    @property
    def is_diagonal(self) -> bool:
        """Whether no two unknowns are linked, as with one random intercept."""
        return len(self.rounds) == 1 and self.cut == len(self.order)

    def slots(self, low: Array, high: Array) -> Array:
        """Where the entries (`low`, `high`) of the eliminated rows are stored."""
        return np.searchsorted(self.keys, low.astype(np.int64) * len(self.order) + high)


class SparseFactor:
    """A = L·D·Lᵀ. Raises LinAlgError unless A is positive definite."""

    def __init__(self, matrix: sparse.csr_array, plan: Plan) -> None:
        self.plan = plan
        if plan.is_diagonal:
            self.pivots = matrix.diagonal()[plan.order]
            if not (self.pivots > 0).all():
                raise np.linalg.LinAlgError("not positive definite")
            self.multipliers = [plan.rounds[0].with_values(np.empty(0))]
            self.remainder, self.logdet = np.empty((0, 0)), float(np.log(self.pivots).sum())
            return
        rest = sparse.csr_array(matrix)[plan.order][:, plan.order]
        self.pivots = np.empty(plan.cut)
        self.multipliers = []
        for step in plan.rounds:
            size = step.stop - step.start
            pivots = self.pivots[step.start : step.stop] = rest.diagonal()[:size]
            if not (pivots > 0).all():
                raise np.linalg.LinAlgError("not positive definite")
            rows, columns = step.entries
            values = rest.sorted_indices()[rows, columns] if len(rows) else np.empty(0)
            multipliers = step.with_values(values / pivots[rows])
            self.multipliers.append(multipliers)
            rest = sparse.csr_array(rest[size:, size:] - step.with_values(values).T @ multipliers)
        self.remainder, logdet = inverse_factor(rest.toarray())
        self.logdet = logdet + float(np.log(self.pivots).sum())

    def solve(self, values: Array) -> Array:
        """A⁻¹·values, for a vector or a matrix."""
        if self.plan.is_diagonal:
            return (values.T / self.pivots[self.plan.place]).T
        plan, x = self.plan, values[self.plan.order]
        steps = list(zip(plan.rounds, self.multipliers, strict=True))
        for step, multipliers in steps:
            x[step.stop :] -= multipliers.T @ x[step.start : step.stop]
        x[: plan.cut] = (x[: plan.cut].T / self.pivots).T
        x[plan.cut :] = self.remainder.T @ (self.remainder @ x[plan.cut :])
        for step, multipliers in reversed(steps):
            x[step.start : step.stop] -= multipliers @ x[step.stop :]
        return x[plan.place]

    def row_quadratics(self, rows: sparse.csr_array) -> Array:
        """zᵀA⁻¹z for each sparse row z, whatever its pattern."""
        rest, total = sparse.csr_array(rows[:, self.plan.order]), np.zeros(rows.shape[0])
        for step, multipliers in zip(self.plan.rounds, self.multipliers, strict=True):
            head = rest[:, : step.stop - step.start]
            total += head.power(2) @ (1 / self.pivots[step.start : step.stop])
            rest = sparse.csr_array(rest[:, step.stop - step.start :] - head @ multipliers)
        transposed = np.ascontiguousarray(self.remainder.T)
        for part in chunks(len(total), len(transposed)):
            total[part] += ((rest[part] @ transposed) ** 2).sum(axis=1)
        return total

    def patterned_row_quadratics(self, rows: sparse.csr_array) -> Array:
        """The same, faster, for rows whose pairs of entries all lie in the planned pattern."""
        products = rows.data * _times_symmetric(rows, self.inverse_at)
        owner = np.repeat(np.arange(rows.shape[0]), np.diff(rows.indptr))
        return np.bincount(owner, products, rows.shape[0])

    def inverse_at(self, rows: Array, columns: Array) -> Array:
        """Entries of A⁻¹ within the planned pattern."""
        if self.plan.is_diagonal:
            return (rows == columns) / self.pivots[self.plan.place[rows]]
        return self._look_up(
            *self._selected_inverse, self.plan.place[rows], self.plan.place[columns]
        )

    def _look_up(self, head: Array, tail: Array, rows: Array, columns: Array) -> Array:
        low, high, cut = np.minimum(rows, columns), np.maximum(rows, columns), self.plan.cut
        early = low < cut
        values = np.empty(len(low))
        values[early] = head[self.plan.slots(low[early], high[early])]
        values[~early] = tail[low[~early] - cut, high[~early] - cut]
        return values

    @cached_property
    def _selected_inverse(self) -> tuple[Array, Array]:
        plan = self.plan
        with threads_for(len(self.remainder)):
            head, tail = np.zeros(len(plan.keys)), self.remainder.T @ self.remainder
        for step, multipliers in zip(plan.rounds[::-1], self.multipliers[::-1], strict=True):

            def later(i: Array, j: Array, first: int = step.stop) -> Array:
                return self._look_up(head, tail, i + first, j + first)

            beside = -_times_symmetric(multipliers, later)
            rows, columns = step.entries
            pivots = np.arange(step.start, step.stop)
            head[plan.slots(rows + step.start, columns + step.start)] = beside
            correction = np.bincount(rows, beside * multipliers.data, len(pivots))
            head[plan.slots(pivots, pivots)] = 1 / self.pivots[pivots] - correction
        return head, tail


def _times_symmetric(rows: sparse.csr_array, entry: Callable[[Array, Array], Array]) -> Array:
    """(`rows`·M) at the stored entries of `rows`, where M is known through `entry`."""
    counts = np.diff(rows.indptr)
    result = np.empty(rows.nnz)
    for count in np.unique(counts[counts > 0]):
        firsts = rows.indptr[:-1][counts == count]
        for part in chunks(len(firsts), int(count) ** 2, CHUNK_ELEMENTS // 2):
            slots = firsts[part, None] + np.arange(count)
            columns = rows.indices[slots]
            block = entry(np.repeat(columns, count), np.tile(columns, count).ravel())
            result[slots] = np.einsum(
                "rij,rj->ri", block.reshape(-1, count, count), rows.data[slots]
            )
    return result
