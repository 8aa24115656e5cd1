"""Kernel means of the samples' values, shrunk towards a prior. Arrays have a column per component.

Many samples are first pooled with their neighbours, so the cost does not grow as their square.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from spatialreg_env._common import Array, chunks
from spatialreg_env._parallel import in_threads

# Takes targets and pools, and gives a row of weights for each target.
Kernel: TypeAlias = Callable[[Array, Array], Array]
_WEIGHTS_AT_ONCE = 200_000


@dataclass(frozen=True)
class KernelMeans:
    """`totals` has each pool's sums of weighted values, and then of weights. `prior` has the same
    for the places that the prior stands for.
    """

    kernel: Kernel
    centres: Array
    totals: Array
    prior: Array

    def at(self, points: Array, without: Callable[[slice, Array], Array] | None = None) -> Array:
        """The means at some points. `without` gives what to leave out of a part's sums."""
        means = np.empty((len(points), self.totals.shape[1] // 2))

        def fill(part: slice) -> None:
            weights = self.kernel(points[part], self.centres)
            sums = weights @ self.totals + self.prior
            if without is not None:
                sums -= without(part, weights)
            of_values, of_weights = np.hsplit(sums, 2)
            means[part] = of_values / of_weights

        list(in_threads(fill, chunks(len(points), len(self.centres), _WEIGHTS_AT_ONCE)))
        return means


@dataclass(frozen=True)
class Smoother:
    """Samples at `points`, each with the number of its `pool`, of its group, and with `weights`."""

    points: Array
    pool: Array
    groups: Array
    weights: Array
    kernel: Kernel

    @classmethod
    def of(
        cls, points: Array, groups: Array, weights: Array, kernel: Kernel, most_pools: int
    ) -> "Smoother":
        """Up to `most_pools` samples, each is a pool of its own."""
        pool = np.arange(len(points))
        if len(points) > most_pools:
            # A tree's leaves run through space in compact patches.
            pool[KDTree(points, leafsize=2).indices] = pool * most_pools // len(points)
        return cls(points, pool, groups, weights, kernel)

    def smooth(
        self, values: Array, prior_places: float, prior: float = 1.0
    ) -> tuple[KernelMeans, Array]:
        """The means for any point, and those at the samples, each without its own group."""
        pooling, grouping = _membership(self.pool), _membership(self.groups)
        terms = np.hstack([self.weights * values, self.weights])
        centres = pooling @ self.points / np.bincount(self.pool)[:, None]
        of_prior = np.repeat([prior_places * prior, prior_places], values.shape[1])
        means = KernelMeans(self.kernel, centres, pooling @ terms, of_prior)

        def of_own_group(part: slice, weights: Array) -> Array:
            group_weights = grouping[self.groups[part]]
            rows = np.repeat(np.arange(len(weights)), np.diff(group_weights.indptr))
            group_weights.data = weights[rows, self.pool[group_weights.indices]]
            return group_weights @ terms

        return means, means.at(self.points, without=of_own_group)


def _membership(labels: Array) -> sparse.csr_array:
    """A row for each label, with ones for the samples that have it."""
    return sparse.csr_array((np.ones(len(labels)), (labels, np.arange(len(labels)))))
