"""Scoring against non-detects and over-range values.

Prediction and sample are both raised to one floor, a detection limit, and lowered to one ceiling,
the top of the range. A sample so clipped is known, so the usual scores apply and stay proper. A
floor that depended on whether a row was detected would reward a model for predicting too high.
"""

from typing import NamedTuple

import numpy as np

from spatialreg_env._common import Array, chunks
from spatialreg_env.data.non_detects import ABOVE, BELOW
from spatialreg_env.errors import DataError
from spatialreg_env.prediction.interface import CURVE_SCORES, CURVE_WEIGHTS, PredictiveDistribution
from spatialreg_env.validation.crps import crps_of_curves

# Leaving a sample out of the scores costs as much as raising this many detected values.
_COST_OF_LEAVING_OUT = 5


class ClippedErrors(NamedTuple):
    """Observed minus predicted, its standard deviation, and the CRPS, all within the window."""

    error: Array
    sd: Array
    crps: Array


class Window(NamedTuple):
    """The values between which samples are scored. An end without censored rows is infinite."""

    floor: float
    ceiling: float

    @classmethod
    def of(cls, measured: Array, sides: Array) -> "Window":
        """The window that loses least. A ceiling is the mirror image of a floor."""
        below, above = sides == BELOW, sides == ABOVE
        floor = floor_of(measured, below) if below.any() else -np.inf
        ceiling = -floor_of(-measured, above) if above.any() else np.inf
        if floor >= ceiling:
            raise DataError(
                f"The usual detection limit, {floor:g}, is not below the usual top of the range, "
                f"{ceiling:g}, so no sample can be scored. Check the two columns of flags."
            )
        return cls(floor, ceiling)

    def leaves_open(self, measured: Array, sides: Array) -> Array:
        """The censored rows that may lie inside the window, and so have no known clipped value."""
        is_open_below = (sides == BELOW) & (measured > self.floor)
        return is_open_below | ((sides == ABOVE) & (measured < self.ceiling))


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


def clipped_errors(
    distribution: PredictiveDistribution,
    measured: Array,
    sides: Array,
    window: Window,
    *,
    link_scale: bool,
) -> ClippedErrors:
    """Each row's scores. They are NaN for a censored row that the window leaves open."""
    observed, ends = np.clip(measured, *window), np.array(window)
    if link_scale:
        scale, is_set = distribution.link_scale, np.isfinite(ends)
        observed = scale.from_measured(observed)
        # A falling link turns the floor into a ceiling.
        ends[~is_set] *= 1 if scale.link.increasing else -1
        ends[is_set] = scale.from_measured(ends[is_set])
    mean, _, sd = distribution.moments(link_scale=link_scale)
    error, variance, crps = np.empty((3, len(measured)))
    for part in chunks(len(measured), len(CURVE_SCORES)):
        curves = distribution[part].quantile_curves(link_scale=link_scale)
        clipped = np.clip(curves, ends.min(), ends.max())
        # The curves give only the changes in the moments, since they lack the far tails.
        centre = mean[part, None]
        rise_in_mean = (clipped - curves) @ CURVE_WEIGHTS
        fall_in_square = ((curves - centre) ** 2 - (clipped - centre) ** 2) @ CURVE_WEIGHTS
        clipped_mean = mean[part] + rise_in_mean
        variance[part] = sd[part] ** 2 - fall_in_square - rise_in_mean**2
        if np.isfinite(ends.max()) and _lean_upwards(curves):
            # A long tail holds most of the variance, and so cannot be taken off exactly enough.
            clipped_mean = np.average(clipped, axis=1, weights=CURVE_WEIGHTS)
            variance[part] = (clipped - clipped_mean[:, None]) ** 2 @ CURVE_WEIGHTS
        error[part] = observed[part] - clipped_mean
        crps[part] = crps_of_curves(clipped, observed[part])
    # Where nearly all lies outside the window, a standardised error would have no bound.
    clipped_sd = np.sqrt(np.maximum(variance, (0.1 * sd) ** 2))
    is_unknown = window.leaves_open(measured, sides)
    return ClippedErrors(*np.where(is_unknown, np.nan, [error, clipped_sd, crps]))


def _lean_upwards(curves: Array) -> bool:
    """Whether any distribution reaches further above its median than below it."""
    lowest, median, highest = curves[:, [0, len(CURVE_SCORES) // 2, -1]].T
    return bool((highest - median > 1.01 * (median - lowest)).any())
