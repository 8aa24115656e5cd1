"""Kriging from nearby samples only: many small systems, solved together."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from spatialreg_env._common import Array
from spatialreg_env.errors import TooLargeError, number, whole_number
from spatialreg_env.space.nearest import nearest_rows

_MOST_NEIGHBOURS = 1000


@dataclass(frozen=True)
class Neighbourhood:
    """The `neighbors` nearest samples that lie within `radius`; either may be unlimited."""

    neighbors: int | None = None
    radius: float | None = None

    @classmethod
    def of(cls, neighbors: object, radius: object) -> "Neighbourhood":
        """Check the arguments."""
        return cls(
            None if neighbors is None else whole_number("neighbors", neighbors, least=1),
            None if radius is None else number("radius", radius, above=0),
        )

    def is_global(self, samples: int) -> bool:
        """Whether every target uses every sample."""
        return self.radius is None and (self.neighbors is None or self.neighbors >= samples)

    def __str__(self) -> str:
        count = "all samples" if self.neighbors is None else f"the {self.neighbors} nearest samples"
        return count + ("" if self.radius is None else f" within {self.radius:g}")

    def widest(self, tree: KDTree, targets: Array) -> int:
        """The most samples that any of the targets uses."""
        most = min(self.neighbors or tree.n, tree.n)
        if self.neighbors is None and self.radius is not None:
            counts = tree.query_ball_point(targets, self.radius * (1 + 1e-9), return_length=True)
            most = int(np.max(counts, initial=1))
        if most > _MOST_NEIGHBOURS:
            raise TooLargeError(
                f"A neighbourhood holds {most:,} samples, and {_MOST_NEIGHBOURS:,} is the most. "
                "Pass neighbors=50, say."
            )
        return most

    def find(
        self,
        tree: KDTree,
        values: Array,
        targets: Array,
        most: int,
        without: tuple[Array, Array] | None = None,
    ) -> Array:
        """For each target, the rows of its samples, padded with -1.

        `without` gives a group for each target and for each sample; a target's own is left out.
        """
        spare = 0 if without is None else int(np.bincount(without[1]).max())

        def last(rows: Array) -> Array:
            """An order for replicates that follows from their values, yet favours no size."""
            return np.sin(
                1e3 * np.round(values[rows] / ((rows.size and np.abs(values).max()) or 1), 9)
            )

        rows = nearest_rows(tree, targets, min(most + spare, tree.n), last=last)
        if self.radius is None and without is None:
            return rows
        distance = np.linalg.norm(tree.data[rows] - targets[:, None], axis=-1)
        barred = distance > (self.radius or np.inf) * (1 + 1e-9)
        if without is not None:
            barred |= without[1][rows] == without[0][:, None]
        first = np.lexsort([last(rows), np.where(barred, np.inf, distance)], axis=1)[:, :most]
        return np.take_along_axis(np.where(barred, -1, rows), first, axis=1)


def distances_among(points: Array) -> Array:
    """For a stack of point sets, each set's distance matrix."""
    return as_squares(pair_distances(points), np.zeros(points.shape[:2]))


def pair_distances(points: Array) -> Array:
    """Those below the diagonal only, row by row, with a column for each set."""
    count, k, _ = points.shape
    axes, squares = np.ascontiguousarray(points.T), np.empty((k * (k - 1) // 2, count))
    for i in range(1, k):
        step, start = axes[:, :i] - axes[:, i, None], i * (i - 1) // 2
        np.einsum("aim,aim->im", step, step, out=squares[start : start + i])
    return np.sqrt(squares, out=squares)


def as_squares(pairs: Array, diagonal: Array) -> Array:
    """A stack of symmetric matrices from values in that order, and their diagonals."""
    k = diagonal.shape[1]
    place = np.zeros((k, k), dtype=np.intp)
    place[np.tril_indices(k, -1)] = np.arange(len(pairs))
    place += place.T + np.diag(len(pairs) + np.arange(k))
    return np.hstack([pairs.T, diagonal]).take(place, axis=1)


def many_local_weights(
    present: Array, pairs: Array, diagonal: Array, towards: Array, trend: Array, target_trend: Array
) -> tuple[Array, Array]:
    """`local_weights`, by a compiled loop for the systems that are full and well conditioned."""
    from spatialreg_env.geostat.compiled import solve_bordered

    right = np.hstack([towards, target_trend])
    solved = solve_bordered(pairs, diagonal.T.copy(), trend.T.copy(), right.T.copy()).T
    weights, removed = solved[:, : present.shape[1]], (solved * right).sum(axis=1)
    if (rest := np.isnan(removed) | ~present.all(axis=1)).any():
        among = as_squares(pairs[:, rest], diagonal[rest])
        weights[rest], removed[rest] = local_weights(
            present[rest], among, towards[rest], trend[rest], target_trend[rest]
        )
    return weights, removed


def local_weights(
    present: Array, among: Array, towards: Array, trend: Array, target_trend: Array
) -> tuple[Array, Array]:
    """Kriging weights, and the variance that they remove, for a stack of bordered systems.

    Both are NaN where there is no sample, or the samples cannot estimate the trend at the target.
    """
    (count, k), size = present.shape, trend.shape[2]
    unit = (
        np.max(
            [among.max(axis=(1, 2)), -among.min(axis=(1, 2)), np.abs(towards).max(axis=1)], axis=0
        )[:, None]
        + 1e-300
    )
    trend = trend * present[:, :, None]
    system = np.zeros((count, k + size, k + size))
    np.multiply(among, 1 / unit[:, :, None], out=system[:, :k, :k])
    if not present.all():
        system[:, :k, :k] *= present[:, :, None] & present[:, None]
    system[:, :k, k:], system[:, k:, :k] = trend, trend.transpose(0, 2, 1)
    own = np.arange(k + size)
    # The tiny entries make a direction of the trend that these samples lack vague, not singular.
    system[:, own, own] += np.hstack([~present, np.full((count, size), -1e-13)])
    right = np.hstack([towards * present / unit, target_trend])
    solved = np.linalg.solve(system, right[:, :, None])[:, :, 0]
    missed = np.abs(np.einsum("mk,mkp->mp", solved[:, :k], trend) - target_trend).max(
        axis=1, initial=0
    )
    sound = np.where((missed < 1e-5) & present.any(axis=1), 1, np.nan)
    return solved[:, :k] * sound[:, None], (solved * right).sum(axis=1) * unit[:, 0] * sound


def as_matrix(rows: Array, weights: Array, samples: int) -> Any:
    """Weights on padded rows, as a sparse matrix from targets to samples."""
    target, slot = np.nonzero(rows >= 0)
    entries = np.nan_to_num(weights[target, slot]), (target, rows[target, slot])
    return sparse.csr_array(entries, shape=(len(rows), samples))


def error_covariance(
    weights: Any,
    own: Array,
    towards: Callable[[Array], Array],
    among: Callable[[Array, Array], Array],
) -> Array:
    """Of the errors of any weighted sums of samples: C₀₀ − ΛC₁₀ − C₀₁Λᵀ + ΛC₁₁Λᵀ.

    `towards` and `among` give covariances for some rows of the samples, so only those that have
    a weight are touched, a block at a time.
    """
    used = np.unique(weights.indices)
    total = own.copy()
    for rows in np.array_split(used, 1 + len(used) * len(used) // 4_000_000):
        if len(rows):
            part = weights[:, rows]
            half = part @ (towards(rows).T - (weights[:, used] @ among(used, rows)).T / 2)
            total -= half + half.T
    return total
