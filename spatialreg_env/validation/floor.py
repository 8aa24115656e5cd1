"""Scoring against non-detects.

Prediction and sample are both raised to one floor, a detection limit. The raised sample is known,
so the usual scores apply and stay proper. A floor that depended on whether a row was detected
would reward a model for predicting too high.
"""

from typing import NamedTuple

import numpy as np

from spatialreg_env._common import Array, chunks
from spatialreg_env.prediction.interface import CURVE_SCORES, CURVE_WEIGHTS, PredictiveDistribution
from spatialreg_env.validation.crps import crps_of_curves

# Leaving a sample out of the scores costs as much as raising this many detected values.
_COST_OF_LEAVING_OUT = 5


class RaisedErrors(NamedTuple):
    """Observed minus predicted, its standard deviation, and the CRPS, all above the floor."""

    error: Array
    sd: Array
    crps: Array


def floor_of(measured: Array, censored: Array) -> float:
    """The detection limit that loses least as a floor.

    A detected value under the floor is raised to it, and a non-detect with a higher limit is left
    out. Where all limits are high, the least loss is with the lowest detected value as the floor.
    """
    limits, detected = np.sort(measured[censored]), np.sort(measured[~censored])
    floors = np.append(np.unique(limits), detected[:1])
    raised = np.searchsorted(detected, floors)
    left_out = len(limits) - np.searchsorted(limits, floors, side="right")
    return float(floors[np.argmin(raised + _COST_OF_LEAVING_OUT * left_out)])


def raised_errors(
    distribution: PredictiveDistribution,
    measured: Array,
    censored: Array,
    floor: float,
    *,
    link_scale: bool,
) -> RaisedErrors:
    """Each row's scores. They are NaN for a non-detect whose limit is above the floor."""
    observed = np.maximum(measured, floor)
    bound = np.array(floor)
    raise_to: np.ufunc = np.maximum
    if link_scale:
        scale = distribution.link_scale
        observed = scale.from_measured(observed)
        bound = scale.from_measured(bound)
        if not scale.link.increasing:
            # A falling link turns the floor into a ceiling.
            raise_to = np.minimum
    mean, _, sd = distribution.moments(link_scale=link_scale)
    error, variance, crps = np.empty((3, len(measured)))
    for part in chunks(len(measured), len(CURVE_SCORES)):
        curves = distribution[part].quantile_curves(link_scale=link_scale)
        raised = raise_to(curves, bound)
        # The curves give only the changes in the moments, since they lack the far tails.
        centre = mean[part, None]
        rise_in_mean = (raised - curves) @ CURVE_WEIGHTS
        fall_in_square = ((curves - centre) ** 2 - (raised - centre) ** 2) @ CURVE_WEIGHTS
        error[part] = observed[part] - mean[part] - rise_in_mean
        variance[part] = sd[part] ** 2 - fall_in_square - rise_in_mean**2
        crps[part] = crps_of_curves(raised, observed[part])
    # Where nearly all lies under the floor, a standardised error would have no bound.
    raised_sd = np.sqrt(np.maximum(variance, (0.1 * sd) ** 2))
    is_unknown = censored & (measured > floor)
    return RaisedErrors(*np.where(is_unknown, np.nan, [error, raised_sd, crps]))
