"""Ordinary kriging of many time steps at once, though each lacks other stations.

Kriging from all stations, with the missing readings replaced by their own kriged values, is exactly
kriging from those that reported. So one process serves every step. A step's gaps M cost only the
factor of P[M, M], where P takes readings to dual weights; its inverse is the covariance of the
errors in the filled values, which the weights carry to the targets.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from spatialreg_env._common import Array, chunks
from spatialreg_env.covariance.in_depth import covariance_over_ground
from spatialreg_env.covariance.model import Variogram
from spatialreg_env.gp.dense import DenseProcess
from spatialreg_env.gp.process import Observations


def patterns_of(mask: Array) -> tuple[Array, Array]:
    """The distinct rows of a mask, and each row's position among them."""
    packed = np.ascontiguousarray(np.packbits(mask, axis=1))
    as_bytes = packed.view(f"V{packed.shape[1]}").ravel()
    _, firsts, positions = np.unique(as_bytes, return_index=True, return_inverse=True)
    return mask[firsts], positions


class Filled(NamedTuple):
    """Readings without gaps, a row for each step. A step without any reading is NaN.

    `added_variance` has a row for each pattern of gaps, and `pattern` is each step's.
    """

    values: Array
    added_variance: Array
    pattern: Array


class GapSystem:
    """The kriging equations of a set of stations under one model."""

    def __init__(self, places: Array, model: Variogram) -> None:
        stations = len(places)
        noise, level = np.full(stations, model.nugget), np.ones((stations, 1))
        observations = Observations(places, np.zeros(stations), noise, level)
        self.process = DenseProcess.of(covariance_over_ground(model), observations)
        self.precision = self.process.precision()

    def weights(self, towards: Array, variances: Array) -> tuple[Array, Array]:
        """With every station present: a column of weights per target, and the error variances.

        The targets have these `variances`, and these covariances `towards` the stations.
        """
        process, level = self.process, np.ones((len(towards), 1))
        towards = towards + process.offset
        kriged = process.predict_from(towards, variances + process.offset, level)
        return process.weights(towards, level), kriged.field_variance + kriged.trend_variance

    def fill(self, values: Array, weights: Array | None = None) -> Filled:
        """Krige the gaps. With `weights`, also find the variance that they add at each target."""
        patterns, pattern = patterns_of(np.isnan(values))
        is_empty = np.asarray(patterns.all(axis=1))
        level = np.nanmean(np.where(is_empty[pattern, None], 0, values), axis=1, keepdims=True)
        filled = np.nan_to_num(values - level)
        dual = filled @ self.precision
        added = np.zeros((len(patterns), 0 if weights is None else weights.shape[1]))
        for batch, gaps, roots in self._factors(patterns):
            place_in_batch = np.full(len(patterns), -1)
            place_in_batch[batch] = np.arange(len(batch))
            steps = np.flatnonzero(place_in_batch[pattern] >= 0)
            for part in chunks(len(steps), roots[0].size):
                rows, members = steps[part, None], place_in_batch[pattern[steps[part]]]
                half = np.einsum("tij,tj->ti", roots[members], dual[rows, gaps[members]])
                filled[rows, gaps[members]] = -np.einsum("tij,ti->tj", roots[members], half)
            if weights is None:
                continue
            for part in chunks(len(batch), gaps.shape[1] * added.shape[1], 100_000):
                carried = roots[part] @ weights[gaps[part]]
                added[batch[part]] = np.einsum("pmk,pmk->pk", carried, carried)
        filled[is_empty[pattern]] = np.nan
        added[is_empty] = np.nan
        return Filled(filled + level, added, pattern)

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
        filled, lost_precision, pattern = self.fill(values, self.precision)
        is_present = ~np.isnan(values)
        has_others = is_present & (is_present.sum(axis=1, keepdims=True) > 1)
        precision = self.precision.diagonal() - lost_precision[pattern]
        variances = 1 / np.where(has_others, precision, np.nan)
        return (filled - filled[:, :1]) @ self.precision * variances, variances

    def step_scales(self, values: Array, prior_df: float) -> tuple[Array, Array]:
        """How much more than the model each step varies, shrunk towards 1; and the df of that."""
        centred = self.fill(values).values
        centred -= centred[:, :1]
        df = (~np.isnan(values)).sum(axis=1) - 1 + prior_df
        return (((centred @ self.precision) * centred).sum(axis=1) + prior_df) / df, df
