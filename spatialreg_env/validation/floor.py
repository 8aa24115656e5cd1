"""Scoring against non-detects.

Prediction and sample are both raised to one floor, a detection limit. The raised sample is known,
so the usual scores apply and stay proper. A floor that depended on whether a row was detected
would reward a model for predicting too high.
"""

import numpy as np

from spatialreg_env._common import Array, chunks
from spatialreg_env.prediction.distribution import Predictive
from spatialreg_env.validation.crps import SCORE_NODES, SCORE_WEIGHTS, pinball, quantile_curves


def floor_of(measured: Array, censored: Array) -> float:
    """The limit that loses least. A detected value under it is blurred, and a non-detect with a
    higher limit is left out, which counts five times as much.
    """
    limits, counts = np.unique(measured[censored], return_counts=True)
    blurred = np.searchsorted(np.sort(measured[~censored]), limits)
    return float(limits[np.argmin(blurred + 5 * (counts.sum() - np.cumsum(counts)))])


def raised_errors(
    distribution: Predictive, measured: Array, censored: Array, floor: float, link_scale: bool
) -> tuple[Array, Array, Array]:
    """Observed minus predicted, its standard deviation, and CRPS. NaN under a higher limit."""
    raised = np.append(np.maximum(measured, floor), floor)
    if link_scale:
        raised = distribution.on_scale(distribution.transform.forward(raised), link_scale=True)
    # A falling link turns the floor into a ceiling.
    lift = np.minimum if link_scale and not distribution.link.increasing else np.maximum
    mean, _, sd = distribution.moments(link_scale=link_scale)
    result = np.empty((3, len(measured)))
    observed = raised[:-1]
    for part in chunks(len(measured), len(SCORE_NODES)):
        plain = quantile_curves(distribution[part], SCORE_NODES, link_scale)
        curves, centre = lift(plain, raised[-1]), mean[part, None]
        move = (curves - plain) @ SCORE_WEIGHTS
        narrowing = ((plain - centre) ** 2 - (curves - centre) ** 2) @ SCORE_WEIGHTS + move**2
        result[0, part] = observed[part] - mean[part] - move
        # Where nearly all lies under the floor, a standardised error would have no bound.
        result[1, part] = np.sqrt(np.maximum(sd[part] ** 2 - narrowing, (0.1 * sd[part]) ** 2))
        result[2, part] = pinball(curves, observed[part])
    result[:, censored & (measured > floor)] = np.nan
    return result[0], result[1], result[2]
