"""Ordinary kriging of many time steps at once, though each lacks other stations.

Kriging from all stations, with the missing readings replaced by their own kriged values, is exactly
kriging from those that reported. So one system serves every step. A step's gaps M cost only the
factor of P[M, M], where P takes readings to dual weights; its inverse is the covariance of the
errors in the filled values, which the weights carry to the targets.
"""

from collections.abc import Iterator

import numpy as np

from spatialreg_env._common import Array, chunks
from spatialreg_env.covariance.model import VariogramModel
from spatialreg_env.geostat.solver import KrigingSystem, lift


def patterns_of(missing: Array) -> tuple[Array, Array]:
    """The distinct rows of a mask, and each row's position among them."""
    packed = np.ascontiguousarray(np.packbits(missing, axis=1))
    _, first, where = np.unique(packed.view(f"V{packed.shape[1]}").ravel(), True, True)
    return missing[first], where


class GapSystem:
    """The equations of a set of stations under one model."""

    def __init__(self, places: Array, model: VariogramModel) -> None:
        covariance = model._between(places, places) + model.nugget * np.eye(len(places))
        self.lift = 0.0 if model._bounded else lift(covariance) if len(places) > 1 else 1.0
        self.system = KrigingSystem.of(
            covariance + self.lift, np.ones((len(places), 1)), np.zeros((1, 1))
        )
        whitener, through_trend = self.system.whitener, self.system.precision()[1]
        self.precision = whitener.T @ whitener - through_trend @ through_trend.T

    def weights(self, towards: Array, own: Array) -> tuple[Array, Array]:
        """With every station present: a column of weights per target, and the error variances.

        `towards` are the targets' covariances with the stations, and `own` their variances.
        """
        system = self.system
        explained, added = system.roots(towards + self.lift, np.ones((len(towards), 1)))
        weights = system.whitener.T @ (explained.T + system.trend @ system.trend_root.T @ added.T)
        return weights, own + self.lift - (explained**2).sum(axis=1) + added[:, 0] ** 2

    def fill(self, values: Array, weights: Array | None = None) -> tuple[Array, Array, Array]:
        """The readings without gaps; the variance that each pattern of gaps adds under `weights`;
        and each step's pattern. A step without any reading is NaN.
        """
        patterns, where = patterns_of(np.isnan(values))
        empty = np.asarray(patterns.all(axis=1))
        level = np.nanmean(np.where(empty[where, None], 0, values), axis=1, keepdims=True)
        filled = np.nan_to_num(values - level)
        pull = filled @ self.precision
        added = np.zeros((len(patterns), 0 if weights is None else weights.shape[1]))
        position = np.full(len(patterns), -1)
        for some, gaps, root in self._factors(patterns):
            position[:] = -1
            position[some] = np.arange(len(some))
            steps = np.flatnonzero(position[where] >= 0)
            for part in chunks(len(steps), root[0].size):
                rows, own = steps[part, None], position[where[steps[part]]]
                half = np.einsum("tij,tj->ti", root[own], pull[rows, gaps[own]])
                filled[rows, gaps[own]] = -np.einsum("tij,ti->tj", root[own], half)
            for part in (
                chunks(len(some), gaps.shape[1] * added.shape[1], 100_000)
                if weights is not None
                else ()
            ):
                assert weights is not None
                carried = root[part] @ weights[gaps[part]]
                added[some[part]] = np.einsum("pmk,pmk->pk", carried, carried)
        filled[empty[where]], added[empty] = np.nan, np.nan
        return filled + level, added, where

    def _factors(self, patterns: Array) -> Iterator[tuple[Array, Array, Array]]:
        """Patterns with equally many gaps: their positions, their gaps, and inverse factors."""
        sizes = patterns.sum(axis=1)
        for size in np.unique(sizes[(sizes > 0) & (sizes < patterns.shape[1])]):
            alike = np.flatnonzero(sizes == size)
            for part in chunks(len(alike), size * size):
                gaps = np.nonzero(patterns[alike[part]])[1].reshape(-1, size)
                block = self.precision[gaps[:, :, None], gaps[:, None]]
                yield alike[part], gaps, np.linalg.inv(np.linalg.cholesky(block))

    def left_out(self, values: Array) -> tuple[Array, Array]:
        """Errors and their variances, each reading predicted from the others of its step."""
        filled, lost, where = self.fill(values, self.precision)
        known = ~np.isnan(values) & ((~np.isnan(values)).sum(axis=1, keepdims=True) > 1)
        variances = 1 / np.where(known, self.precision.diagonal() - lost[where], np.nan)
        return (filled - filled[:, :1]) @ self.precision * variances, variances

    def step_scales(self, values: Array, prior_df: float) -> tuple[Array, Array]:
        """How much more than the model each step varies, shrunk towards 1; and the df of that."""
        centred = self.fill(values)[0]
        centred -= centred[:, :1]
        df = (~np.isnan(values)).sum(axis=1) - 1 + prior_df
        return (((centred @ self.precision) * centred).sum(axis=1) + prior_df) / df, df
