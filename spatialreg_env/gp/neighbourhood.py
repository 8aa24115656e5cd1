"""The neighbourhood back end: each target is kriged from its own few samples.

The trend is estimated again within each neighbourhood, so no matrix over all samples is needed.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from spatialreg_env._common import Array, chunks
from spatialreg_env._parallel import in_threads
from spatialreg_env.covariance.base import Covariance
from spatialreg_env.gp.dense import DenseProcess
from spatialreg_env.gp.error_draws import Sampler, weighted_errors
from spatialreg_env.gp.factors import (
    CovarianceFactor,
    InverseFactor,
    definite_offset,
    refuse_too_many,
)
from spatialreg_env.gp.local_systems import LocalSystems, as_squares
from spatialreg_env.gp.neighbours import Exclusion, NeighbourSearch
from spatialreg_env.gp.process import GaussianProcess, Kriged, LeftOut, Observations
from spatialreg_env.gp.weighted_sums import weight_matrix, weighted_error_covariance

# From so many entries in all systems, a compiled loop repays its loading.
MANY_ENTRIES = 4e7
_WIDEST_COMPILED = 100

# Takes some neighbourhoods' rows and their matrices K; gives those samples' values and noise.
WorkingValues = Callable[[Array, Array], tuple[Array, Array]]


class LocalSolution(NamedTuple):
    """The targets in `part`: the `rows` of their samples, the `weights`, and the predictions."""

    part: slice
    rows: Array
    weights: Array
    kriged: Kriged


@dataclass(frozen=True)
class NeighbourhoodProcess(GaussianProcess):
    """`search` finds the samples of each target. The trend can have no penalty.

    `added_noise` is the jitter. `working_values` replaces the observations' values and noise in
    each neighbourhood, for samples that are not normal.
    """

    covariance: Covariance
    observations: Observations
    search: NeighbourSearch
    added_noise: float = 0.0
    working_values: WorkingValues | None = None

    @cached_property
    def factor(self) -> CovarianceFactor:
        """Neighbourhoods define no joint density of the samples, so this is the dense factor."""
        refuse_too_many(len(self.observations))
        return DenseProcess.of(self.covariance, self.observations).factor

    @property
    def jitter(self) -> float:
        return self.added_noise

    def solutions(
        self, points: Array, trend: Array, exclusion: Exclusion | None = None
    ) -> Iterator[LocalSolution]:
        """Solve the targets' systems, some at a time."""
        width = self.search.width(points)
        compiled = len(points) * width**2 >= MANY_ENTRIES and width <= _WIDEST_COMPILED

        def solve(part: slice) -> LocalSolution:
            excluded = exclusion and Exclusion(exclusion.of_targets[part], exclusion.of_samples)
            rows = self.search.find(points[part], excluded)
            weights, kriged = self._krige(points[part], trend[part], rows, compiled=compiled)
            return LocalSolution(part, rows, weights, kriged)

        return in_threads(solve, chunks(len(points), (width + trend.shape[1]) ** 2, 600_000))

    def _krige(
        self, points: Array, trend: Array, rows: Array, *, compiled: bool
    ) -> tuple[Array, Kriged]:
        covariance, observations = self.covariance, self.observations
        neighbours = observations.points.take(rows, axis=0)
        pairs = covariance.within(neighbours, compiled=compiled)
        diagonal = covariance.variances(neighbours) + self.jitter
        if self.working_values is None:
            values, noise = observations.values[rows], observations.noise[rows]
        else:
            values, noise = self.working_values(rows, as_squares(pairs, diagonal))
        systems = LocalSystems(
            rows >= 0,
            pairs,
            diagonal + noise,
            covariance.paired(neighbours, points[:, None]),
            observations.trend.take(rows, axis=0),
            trend,
            covariance.is_bounded,
        )
        weights, removed, trend_variance = systems.solve_compiled() if compiled else systems.solve()
        field_variance = np.maximum(covariance.variances(points) - removed - trend_variance, 0)
        return weights, Kriged((weights * values).sum(axis=1), field_variance, trend_variance)

    def predict(self, points: Array, trend: Array, exclusion: Exclusion | None = None) -> Kriged:
        columns = np.empty((3, len(points)))
        for solution in self.solutions(points, trend, exclusion):
            columns[:, solution.part] = solution.kriged
        return Kriged(*columns)

    def weights(self, points: Array, trend: Array) -> sparse.csr_array:
        """The weight of each sample in each target's prediction, with a row for each target."""
        parts = [
            weight_matrix(solution.rows, solution.weights, len(self.observations))
            for solution in self.solutions(points, trend)
        ]
        return sparse.csr_array(sparse.vstack(parts))

    def error_covariance(self, points: Array, trend: Array) -> Array:
        samples, weights = self.observations, self.weights(points, trend)
        return weighted_error_covariance(
            self.covariance, samples.points, samples.noise, points, weights
        )

    def error_sampler(self, points: Array, trend: Array) -> Sampler:
        samples, weights = self.observations, self.weights(points, trend)
        return weighted_errors(self.covariance, samples.points, samples.noise, points, weights)

    def left_out(self, groups: Array, rows: slice | Array = slice(None)) -> LeftOut:
        samples = self.observations[rows]
        kriged = self.predict(samples.points, samples.trend, Exclusion(groups[rows], groups))
        variance = kriged.field_variance + kriged.trend_variance + samples.noise
        return LeftOut(samples.values - kriged.mean, variance, kriged.trend_variance)


def needed_jitter(covariance: Covariance, tree: KDTree, points: Array, noise: Array) -> float:
    """The jitter for small systems, found where the samples' tree is densest."""
    size, step = min(tree.n, 60), 1 + tree.n // 2000
    spacing = tree.query(tree.data[::step], [min(4, size)])[0]
    rows = tree.query(tree.data[step * spacing.argmin()], np.arange(1, size + 1))[1]
    matrix = covariance.between(points[rows], points[rows]) + np.diag(noise[rows])
    return InverseFactor(matrix + (0 if covariance.is_bounded else definite_offset(matrix))).jitter
