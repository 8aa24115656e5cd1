"""The normal distribution of each target given its own few neighbours, when the trend is known."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from spatialreg_env._common import Array, chunks
from spatialreg_env._parallel import in_threads
from spatialreg_env.covariance.base import Covariance

Result = TypeVar("Result")

# By how much a parameter is moved for a forward difference of the covariance.
NUDGE = 1e-6
# The variance of an empty slot. It leaves that slot no weight.
_ABSENT = 1e100
# The covariances of one part stay in the processor's cache.
_PAIRS_PER_PART = 250_000


class Conditionals(NamedTuple):
    """For the targets in `part`: the `rows` of their neighbours, the `weights` of those, and the
    `variance` of the field that remains.

    The slopes have a leading axis over parameters. The squares of a target's `whitened_slopes`
    sum to the variance of the change in its prediction.
    """

    part: slice
    rows: Array
    weights: Array
    variance: Array
    weight_slopes: Array
    variance_slopes: Array
    whitened_slopes: Array

    def predict(self, columns: Array) -> Array:
        """The prediction of each column."""
        return weighted_sums(self.rows, self.weights, columns)


def weighted_sums(rows: Array, weights: Array, columns: Array) -> Array:
    """For each target the weighted sum of its neighbours' rows of a matrix."""
    from spatialreg_env.gp.vecchia import compiled_systems

    return compiled_systems.weighted_sums(rows, weights, np.ascontiguousarray(columns))


def _keep_freed_memory() -> None:
    """The GNU C library gives memory back to the system once twice its largest freed block lies
    idle. Each part would then have to ask for it anew, which takes longer than the arithmetic.
    """
    np.empty(4_000_000)


@dataclass(frozen=True)
class NoisyField:
    """A field that was observed at distinct `points`, with these variances of `noise`.

    Slopes are wanted if there are `nudged` covariances. The first parameter is then the log of the
    field's variance, and each of these has one further parameter moved by `NUDGE`.
    """

    covariance: Covariance
    points: Array
    noise: Array
    nudged: Sequence[Covariance] = ()

    def at(
        self, targets: Array, rows: Array, use: Callable[[Conditionals], Result]
    ) -> Iterator[Result]:
        """What `use` makes of each part of the targets, given the points in their `rows`.

        Raises LinAlgError if some neighbours' covariance is singular.
        """
        from spatialreg_env.gp.vecchia.compiled_systems import LANES

        _keep_freed_memory()
        blocks = max(_PAIRS_PER_PART // (LANES * (1 + rows.shape[1] ** 2 // 2)), 1)
        parts = chunks(len(targets), 1, LANES * blocks)
        return in_threads(lambda part: use(self._solve(part, targets[part], rows[part])), parts)

    def _solve(self, part: slice, targets: Array, rows: Array) -> Conditionals:
        from spatialreg_env.gp.vecchia.compiled_systems import condition_last

        sets = np.concatenate([self.points.take(rows, axis=0), targets[:, None]], axis=1)
        pairs, variances = (
            self.covariance.within(sets, compiled=True),
            self.covariance.variances(sets).T,
        )
        diagonal = variances.copy()
        diagonal[:-1] += np.where(rows < 0, _ABSENT * variances[:-1].T, self.noise.take(rows)).T
        parameters = len(self.nudged) + 1 if self.nudged else 0
        pair_slopes = np.empty((parameters, *pairs.shape))
        diagonal_slopes = np.empty((parameters, *diagonal.shape))
        if self.nudged:
            pair_slopes[0], diagonal_slopes[0] = pairs, variances
        for parameter, nudged in enumerate(self.nudged, start=1):
            np.subtract(nudged.within(sets, compiled=True), pairs, out=pair_slopes[parameter])
            pair_slopes[parameter] *= 1 / NUDGE
            diagonal_slopes[parameter] = (nudged.variances(sets).T - variances) / NUDGE
        weights, variance, *slopes = condition_last(pairs, diagonal, pair_slopes, diagonal_slopes)
        if not np.isfinite(variance).all():
            raise np.linalg.LinAlgError("the neighbours' covariance is not positive definite")
        return Conditionals(part, rows, weights, np.maximum(variance, 0), *slopes)

    def weights(self, targets: Array, rows: Array) -> tuple[Array, Array]:
        """All targets' weights, and the variances that remain."""
        weights, variance = np.empty(rows.shape), np.empty(len(rows))

        def keep(solved: Conditionals) -> None:
            weights[solved.part], variance[solved.part] = solved.weights, solved.variance

        list(self.at(targets, rows, keep))
        return weights, variance

    def krige(self, targets: Array, rows: Array, columns: Array) -> tuple[Array, Array]:
        """The prediction of each column at each target, and the variances that remain."""
        predicted, variance = np.empty((len(rows), columns.shape[1])), np.empty(len(rows))
        columns = np.ascontiguousarray(columns)

        def keep(solved: Conditionals) -> None:
            predicted[solved.part], variance[solved.part] = solved.predict(columns), solved.variance

        list(self.at(targets, rows, keep))
        return predicted, variance
