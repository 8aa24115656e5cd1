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


class Guide:
    """The curvature along one descent: the average information, and a correction that is learnt
    from the latest run of short steps by symmetric rank-one updates (Nocedal and Wright 2006,
    section 6.2).
    """

    def __init__(self) -> None:
        # The parameters, the gradient and the average information when it was last asked.
        self.before: tuple[Array, Array, Array] | None = None
        self.correction: Array | float = 0.0

    def curvature(self, point: Point) -> Array | None:
        """At the descent's next point; None where the average information is no safe guide."""
        matrix, before, correction = average_information(point), self.before, self.correction
        self.before = None if matrix is None else (point.params, point.gradient, matrix)
        self.correction = 0.0
        if matrix is None or before is None:
            return matrix
        params, gradient, earlier = before
        step, change = point.params - params, point.gradient - gradient
        if np.abs(step).max() >= _SHORT_STEP:
            return matrix
        missed = change - ((matrix + earlier) / 2 + correction) @ step
        if abs(missed @ step) > 0.05 * np.linalg.norm(missed) * np.linalg.norm(step):
            correction = correction + np.outer(missed, missed) / (missed @ step)
        if np.linalg.eigvalsh(matrix + correction)[0] < 0.2 * np.linalg.eigvalsh(matrix)[0]:
            return secant_update(matrix, step, change)
        self.correction = correction
        return matrix + correction


def average_information(point: Point) -> Array | None:
    """The curvature with the scale profiled out; None where it is no safe guide."""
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
    return matrix if np.linalg.eigvalsh(matrix)[0] > _LEAST_CURVATURE else None
