"""Many small kriging systems, one for each target, solved together.

Each is the bordered system [[V, X], [Xᵀ, 0]]·[weights, multipliers] = [k, x] of universal kriging
(Cressie 1993, section 3.4.2).
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spatialreg_env._common import Array


class LocalWeights(NamedTuple):
    """For each target: its samples' weights, and by how much they lower its variance.

    `trend_variance` is what estimating the trend has added back, and is already taken off
    `variance_removed`. All are NaN where there is no sample, or too few to estimate the trend.
    """

    weights: Array
    variance_removed: Array
    trend_variance: Array


@dataclass(frozen=True)
class LocalSystems:
    """The leading axis runs over targets, except in `pairs`, which is as `Covariance.within`.

    All targets have room for equally many samples, and `present` tells which slots are filled.
    `pairs` and `diagonal` make up V, and `towards` is k. Without a sill, the level counts as part
    of the field and not of the trend.
    """

    present: Array
    pairs: Array
    diagonal: Array
    towards: Array
    trend: Array
    target_trend: Array
    is_bounded: bool = True

    def __getitem__(self, targets: Array) -> "LocalSystems":
        return LocalSystems(
            self.present[targets],
            self.pairs[:, targets],
            self.diagonal[targets],
            self.towards[targets],
            self.trend[targets],
            self.target_trend[targets],
            self.is_bounded,
        )

    def solve(self) -> LocalWeights:
        """Solve them with LAPACK."""
        among = as_squares(self.pairs, self.diagonal)
        weights, removed = bordered_weights(
            self.present, among, self.towards, self.trend, self.target_trend
        )
        level = np.ones((*self.present.shape, 0 if self.is_bounded else 1))
        if self.trend.shape[2] == level.shape[2]:
            return LocalWeights(weights, removed, 0 * removed)
        given_trend = bordered_weights(self.present, among, self.towards, level, level[:, 0])[1]
        return LocalWeights(weights, removed, np.maximum(given_trend - removed, 0))

    def solve_compiled(self) -> LocalWeights:
        """The same, by a compiled loop for the systems that are full and well conditioned."""
        if not self.is_bounded:
            return self.solve()
        from spatialreg_env.gp.compiled import solve_bordered

        right = np.hstack([self.towards, self.target_trend])
        solved, trend_variance = solve_bordered(
            self.pairs, self.diagonal.T.copy(), self.trend.T.copy(), right.T.copy()
        )
        weights = solved.T[:, : self.present.shape[1]]
        result = LocalWeights(weights, (solved.T * right).sum(axis=1), trend_variance)
        unsolved = np.isnan(result.variance_removed) | ~self.present.all(axis=1)
        if unsolved.any():
            for column, values in zip(result, self[unsolved].solve(), strict=True):
                column[unsolved] = values
        return result


def as_squares(pairs: Array, diagonal: Array) -> Array:
    """A stack of symmetric matrices, from their diagonals and the values below those."""
    size = diagonal.shape[1]
    source = np.zeros((size, size), dtype=np.intp)
    source[np.tril_indices(size, -1)] = np.arange(len(pairs))
    source += source.T + np.diag(len(pairs) + np.arange(size))
    return np.hstack([pairs.T, diagonal]).take(source, axis=1)


def bordered_weights(
    present: Array, among: Array, towards: Array, trend: Array, target_trend: Array
) -> tuple[Array, Array]:
    """The weights, and the variance that they remove, for a stack of matrices V in `among`."""
    (targets, size), columns = present.shape, trend.shape[2]
    largest = np.maximum(among.max(axis=(1, 2)), -among.min(axis=(1, 2)))
    unit = np.maximum(largest, np.abs(towards).max(axis=1)) + 1e-300
    trend = trend * present[:, :, None]
    system = np.zeros((targets, size + columns, size + columns))
    np.multiply(among, 1 / unit[:, None, None], out=system[:, :size, :size])
    if not present.all():
        system[:, :size, :size] *= present[:, :, None] & present[:, None]
    system[:, :size, size:] = trend
    system[:, size:, :size] = trend.transpose(0, 2, 1)
    # An empty slot gets an equation of its own. The tiny entries make a direction of the trend
    # that these samples lack vague, where it would be singular.
    diagonal = np.arange(size + columns)
    system[:, diagonal, diagonal] += np.hstack([~present, np.full((targets, columns), -1e-13)])
    right = np.hstack([towards * present / unit[:, None], target_trend])
    solved = np.linalg.solve(system, right[:, :, None])[:, :, 0]
    weights, removed = solved[:, :size], (solved * right).sum(axis=1) * unit
    bias = np.abs(np.einsum("mk,mkp->mp", weights, trend) - target_trend).max(axis=1, initial=0)
    is_sound = (bias < 1e-5) & present.any(axis=1)
    return np.where(is_sound[:, None], weights, np.nan), np.where(is_sound, removed, np.nan)
