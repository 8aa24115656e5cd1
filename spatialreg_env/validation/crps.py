"""The continuous ranked probability score (Gneiting and Raftery 2007)."""

import numpy as np
from scipy import special

from spatialreg_env._common import Array, chunks
from spatialreg_env.prediction.interface import CURVE_SCORES, CURVE_WEIGHTS, PredictiveDistribution

_MOST_STRIDES = 200


def crps(distribution: PredictiveDistribution, observed: Array, *, link_scale: bool) -> Array:
    """Each row's score, in the unit of `observed`. Lower is better."""
    if distribution.is_normal(link_scale=link_scale):
        mean, _, sd = distribution.moments(link_scale=link_scale)
        return _of_normal(observed - mean, sd)
    step = distribution.count_step
    if step is not None:
        return _of_counts(distribution, observed, step)
    scores = np.empty(len(observed))
    for part in chunks(len(observed), len(CURVE_SCORES)):
        curves = distribution[part].quantile_curves(link_scale=link_scale)
        scores[part] = crps_of_curves(curves, observed[part])
    return scores


def crps_of_curves(curves: Array, observed: Array) -> Array:
    """The score of each row of quantiles: twice the mean pinball loss over all levels."""
    gaps = curves - observed[:, None]
    return 2 * (gaps * ((gaps > 0) - special.ndtr(CURVE_SCORES))) @ CURVE_WEIGHTS


def _of_normal(error: Array, sd: Array) -> Array:
    z = error / (sd + 1e-150)
    density = np.exp(-(np.minimum(np.abs(z), 40) ** 2) / 2) / np.sqrt(2 * np.pi)
    return error * (2 * special.ndtr(z) - 1) + sd * (2 * density - 1 / np.sqrt(np.pi))


def _of_counts(distribution: PredictiveDistribution, observed: Array, step: Array) -> Array:
    """The integral of the squared gap between the predicted and the observed step function.

    A wide distribution is crossed in strides of several counts.
    """
    low = distribution.quantile(1e-5)
    high = distribution.quantile(1 - 1e-5)
    counts_spanned = np.nan_to_num((high - low) / step, posinf=0)
    strides = int(np.clip(counts_spanned.max() + 1, 2, _MOST_STRIDES))
    stride = (step * np.maximum(np.ceil(counts_spanned / strides), 1))[:, None]
    starts = low[:, None] + stride * np.arange(strides)
    middles = starts + (stride - step[:, None]) / 2
    above = distribution.repeated(strides).exceedance(middles.ravel()).reshape(-1, strides)
    before_observed = np.clip(observed[:, None] - starts, 0, stride)
    within = before_observed * (1 - above) ** 2 + (stride - before_observed) * above**2
    end = low + strides * stride[:, 0]
    return within.sum(axis=1) + np.maximum(low - observed, 0) + np.maximum(observed - end, 0)
