"""The average information (Gilmour et al. 1995): a likelihood's curvature in θ, to a few per cent
when there are many effects, for one solve per parameter instead of one factorisation.
"""

import numpy as np

from spatialreg_env._common import Array
from spatialreg_env.numerics.search import secant_update
from spatialreg_env.regression.engine.criteria import Criterion, Marginal, Point
from spatialreg_env.regression.engine.loss import Quadratic

# With less curvature than this in some direction, θ is too vague for it to be a safe guide.
_LEAST_CURVATURE = 1.0
_SHORT_STEP = 0.5


def suits(criterion: Criterion, point: Point) -> bool:
    """Whether it is a large linear model with no penalty that would have to be inverted."""
    return (
        type(criterion) is Marginal
        and isinstance(criterion.loss, Quadratic)
        and criterion.penalties.has_many_effects_and_one_peak
        and all(value.precision.ndim == 1 for _, value in point.mode.prior.parts)
    )


def average_information(point: Point, before: tuple[Array, Array] | None) -> Array | None:
    """The curvature with the scale profiled out; None where it is no safe guide.

    After a short step from the parameters and gradient `before`, the curvature that was met along
    it is put in.
    """
    mode = point.mode
    prior, u, gram = mode.prior, mode.u, mode.expansion.gram
    # For each parameter: Gilmour's working variate, as coefficients; and the deviance's slope.
    variates, deviance_slopes = [], []
    for (block, value), place in zip(prior.parts, prior.penalties.param_slices, strict=True):
        for penalty_slope in point.penalty_slopes[place]:
            direction = np.zeros_like(u)
            direction[block] = penalty_slope
            deviance_slopes.append(u @ direction)
            direction[block] /= value.precision
            variates.append(prior.without_covariance(direction))
    scores = np.array([gram.dot(variate) for variate in variates])
    absorbed = [prior.coefficients(mode.factor.solve(prior.pull_back(score))) for score in scores]
    matrix = scores @ np.subtract(variates, absorbed).T
    matrix -= np.outer(deviance_slopes, deviance_slopes) / max(mode.penalised_deviance, 1e-300)
    matrix = (matrix + matrix.T) / (4 * point.scale)
    if not np.linalg.eigvalsh(matrix)[0] > _LEAST_CURVATURE:
        return None
    if before is not None and np.abs(point.params - before[0]).max() < _SHORT_STEP:
        return secant_update(matrix, point.params - before[0], point.gradient - before[1])
    return matrix
