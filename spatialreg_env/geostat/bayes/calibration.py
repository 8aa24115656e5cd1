"""Corrections to each component's errors, learnt from the samples when each place is left out.

Real errors are larger near sources than in calm ground, and are seldom normal. So the standardised
residuals give a bias and a scale by predicted level, a scale by place, and a shape. Each is shrunk
towards no correction. Each component weighs the places by its own Bayesian bootstrap (Rubin 1981),
so that doubt about the corrections enters every interval. Arrays have a column per component.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special, stats
from scipy.spatial.distance import cdist

from spatialreg_env._common import Array
from spatialreg_env.geostat.bayes.smoothing import Kernel, KernelMeans, Smoother
from spatialreg_env.prediction.warped import SHAPE_SCORES, ErrorShape, along

# Each correction is shrunk as if so many more places had shown that none is needed.
_PRIOR_PLACES_FOR_BIAS = 40
_PRIOR_PLACES_FOR_LEVEL = 20
_PRIOR_PLACES_FOR_PLACE = 10
_PRIOR_PLACES_FOR_SHAPE = 60
# Predicted levels are compared by their normal scores, with a kernel of this standard deviation.
_LEVEL_BANDWIDTH = 0.5
_LEVEL_KNOTS = 25
# Places are compared with the √(2n) nearest of n samples. More samples than these are pooled first.
_MOST_POOLS, _LEAST_RANK = 1000, 6
_MOST_DISAGREEMENT = 0.1
_RESIDUAL_GRID = np.sinh(np.linspace(-3.2, 3.2, 65))
# The variance of a place's weight in the bootstrap. It is 1 in Rubin's, which is known to be too
# sure of a skewed mean, since it cannot allow for values beyond those that were seen.
_WEIGHT_VARIANCE = 1.6


class LeftOutResiduals(NamedTuple):
    """The samples' `places`, the number of each one's place, their predicted `levels`, and their
    standardised residuals, which are NaN where the others cannot predict them.
    """

    places: Array
    groups: Array
    levels: Array
    standardised: Array


@dataclass(frozen=True)
class Calibration:
    """A residual is bias + scale·(a draw from the component's shape).

    `bias` and `level_scale` are tables over `levels`. `by_place` holds what is left of the squared
    residuals after those two.
    """

    levels: Array
    bias: Array
    level_scale: Array
    by_place: KernelMeans
    shapes: tuple[ErrorShape, ...]

    def at(self, places: Array, levels: Array) -> tuple[Array, Array]:
        """The bias and the scale at some targets, whose predicted levels are given."""
        bias = _interpolated(levels, self.levels, self.bias)
        scale = _interpolated(levels, self.levels, self.level_scale)
        return bias, scale * np.sqrt(self.by_place.at(places))


def calibrate(left_out: LeftOutResiduals, df: int, random: np.random.Generator) -> Calibration:
    """Learn the corrections. A sample's own place has no say in the correction that it is given."""
    is_known = np.isfinite(left_out.standardised).all(axis=1)
    places, groups, levels, residuals = (array[is_known] for array in left_out)
    groups = np.unique(groups, return_inverse=True)[1]
    visits = np.bincount(groups)
    bootstrap = _bootstrap_weights(len(visits), residuals.shape[1], random)
    weights = (bootstrap / bootstrap.mean(axis=0) / visits[:, None])[groups]

    scores = special.ndtri((stats.rankdata(levels.round(9)) - 0.5) / len(levels))[:, None]
    knots = np.linspace(scores.min(), scores.max(), _LEVEL_KNOTS)[:, None]
    of_levels = Smoother.of(scores, groups, weights, _level_kernel, _MOST_POOLS)
    of_places = Smoother.of(places, groups, weights, _kernel_for(len(places)), _MOST_POOLS)

    means, at_samples = of_levels.smooth(residuals, _PRIOR_PLACES_FOR_BIAS, prior=0)
    bias, residuals = means.at(knots), residuals - at_samples

    means, at_samples = of_levels.smooth(_relative_squares(residuals), _PRIOR_PLACES_FOR_LEVEL)
    level_scale, residuals = np.sqrt(means.at(knots)), residuals / np.sqrt(at_samples)

    by_place, at_samples = of_places.smooth(_relative_squares(residuals), _PRIOR_PLACES_FOR_PLACE)
    residuals /= np.sqrt(at_samples)

    # The shapes keep a mean of 0 and the spread of Student's t. What they would add to either goes
    # into the bias and the scale, which can then be faded out where the samples tell little.
    t = special.stdtrit(df, special.ndtr(-np.abs(SHAPE_SCORES))) * -np.sign(SHAPE_SCORES)
    quantiles = _quantiles(residuals, weights, df)
    density = special.softmax(-(SHAPE_SCORES**2) / 2)
    mean = density @ quantiles
    spread = np.sqrt(density @ (quantiles - mean) ** 2 / (density @ t**2))
    shapes = tuple(ErrorShape(df, t, column) for column in ((quantiles - mean) / spread).T)
    # The mixture adds the components' disagreement to variances that already allow for it.
    disagreement = np.var(residuals - mean, axis=1).mean() / (residuals**2).mean()
    spread *= np.sqrt(1 - min(disagreement, _MOST_DISAGREEMENT))
    knot_levels = np.interp(knots[:, 0], np.sort(scores[:, 0]), np.sort(levels))
    return Calibration(knot_levels, bias + mean, level_scale * spread, by_place, shapes)


def _bootstrap_weights(places: int, components: int, random: np.random.Generator) -> Array:
    """Every place gets the same quantiles of a Gamma distribution, in an order of its own, so that
    none weighs more than another by luck.
    """
    quantiles = stats.gamma.ppf((np.arange(components) + 0.5) / components, 1 / _WEIGHT_VARIANCE)
    return random.permuted(np.tile(quantiles, (places, 1)), axis=1)


def _relative_squares(residuals: Array) -> Array:
    squares = residuals**2 + 1e-12
    return squares / squares.mean(axis=0)


def _level_kernel(scores: Array, sample_scores: Array) -> Array:
    return np.exp(-(((scores - sample_scores.T) / _LEVEL_BANDWIDTH) ** 2) / 2)


def _kernel_for(samples: int) -> Kernel:
    rank = int(np.sqrt(2 * samples))
    if samples > _MOST_POOLS:
        rank = max(rank * _MOST_POOLS // samples, _LEAST_RANK)
    return partial(_place_kernel, rank=rank)


def _place_kernel(targets: Array, samples: Array, rank: int) -> Array:
    """Weights that fade at the distance of a target's `rank`-th nearest sample."""
    squares = cdist(targets, samples, "sqeuclidean")
    rank = min(rank, len(samples) - 1)
    bandwidths = np.partition(squares, rank, axis=1)[:, [rank]]
    return np.exp(-np.minimum(squares / np.maximum(bandwidths, 1e-100), 50))


def _interpolated(levels: Array, knots: Array, table: Array) -> Array:
    return np.column_stack([np.interp(levels, knots, column) for column in table.T])


def _binned(residuals: Array, shares: Array) -> tuple[Array, Array]:
    """The same distribution, on steps that are far finer than any kernel."""
    steps = np.rint(np.arcsinh(residuals) / 0.005).astype(int)
    totals = np.bincount(steps - steps.min(), shares)
    return np.sinh(0.005 * (steps.min() + np.arange(len(totals)))), totals


def _quantiles(residuals: Array, weights: Array, df: int) -> Array:
    """At `SHAPE_SCORES`, those of a kernel density of the residuals, mixed with Student's t."""
    place_count = weights[:, 0].sum()
    bandwidth = place_count**-0.2
    share = place_count / (place_count + _PRIOR_PLACES_FOR_SHAPE)
    grid = _RESIDUAL_GRID * max(1, np.abs(residuals).max() / 8)
    # A kernel adds its own variance, which is taken off again.
    widened = grid[:, None] * np.hypot(1, bandwidth)
    columns = []
    for values, shares in zip(residuals.T, weights.T / place_count, strict=True):
        if len(values) > _MOST_POOLS:
            values, shares = _binned(values, shares)
        below = share * special.ndtr((widened - values) / bandwidth) @ shares
        below += (1 - share) * special.stdtr(df, grid)
        is_inside = (below > 1e-12) & (below < 1 - 1e-12)
        columns.append(along(SHAPE_SCORES, special.ndtri(below[is_inside]), grid[is_inside]))
    return np.column_stack(columns)
