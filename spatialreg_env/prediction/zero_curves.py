"""Curves of quantiles for samples that may be exactly 0.

Such a curve is flat up to the chance of 0 and has a corner there, which a spline through a few
quantiles would round off. So it is read from the distribution function, which starts at the corner.
"""

import numpy as np
from scipy import special

from spatialreg_env._common import Array
from spatialreg_env.prediction.interface import CURVE_SCORES, PredictiveDistribution

# The distribution function is found at so many values, evenly spaced in this root of the sample.
_STEPS, _ROOT = 28, 8


def curves_with_zeros(distribution: PredictiveDistribution) -> Array:
    """A row of quantiles in measured units for each distribution, at `CURVE_SCORES`."""
    from scipy.interpolate import PchipInterpolator

    low, high = (distribution.quantile(level) for level in special.ndtr(CURVE_SCORES[[0, -1]]))
    roots = np.linspace(low ** (1 / _ROOT), high ** (1 / _ROOT), _STEPS, axis=1)
    above = distribution.repeated(_STEPS).exceedance(roots.ravel() ** _ROOT)
    scores = -special.ndtri(above).reshape(roots.shape)
    curves = np.full((len(distribution), len(CURVE_SCORES)), np.nan)
    for row in np.flatnonzero(~np.isnan(scores).any(axis=1)):
        # Where the function is flat, as just above 0, the last value is the one that it rises from.
        least_after = np.minimum.accumulate(scores[row, ::-1])[::-1]
        rises = np.append(scores[row, :-1] < least_after[1:] - 1e-9, True)
        knots, heights = scores[row, rises], roots[row, rises]
        curves[row] = roots[row, 0]
        if len(knots) > 1:
            inside = knots[0] < CURVE_SCORES
            spline = PchipInterpolator(knots, heights)
            curves[row, inside] = spline(np.minimum(CURVE_SCORES[inside], knots[-1]))
    return curves**_ROOT
