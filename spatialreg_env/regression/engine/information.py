"""The average information (Gilmour et al. 1995): a likelihood's curvature in θ, to a few per cent
when there are many effects, for one solve per parameter instead of one factorisation.
"""

import numpy as np

from spatialreg_env._common import Array
from spatialreg_env.regression.engine.criteria import Criterion, Marginal, Point
from spatialreg_env.regression.engine.loss import Quadratic

_MANY_SITES = 300
_LEAST = 1.0


def suits(criterion: Criterion, point: Point) -> bool:
    """Whether it is a linear model with a large field, and no penalty that must be inverted."""
    penalties = criterion.penalties
    return (
        type(criterion) is Marginal
        and isinstance(criterion.loss, Quadratic)
        and penalties.has_field
        and penalties.terms[-1].size >= _MANY_SITES
        and getattr(penalties.terms[-1], "has_one_peak", False)
        and all(value.precision.ndim == 1 for _, value in point.mode.prior.parts)
    )


def average_information(point: Point, before: tuple[Array, Array] | None) -> Array | None:
    """With the scale profiled out; None where θ is too vague for it to be a safe guide.

    After a short step from the parameters and gradient `before`, the curvature that was met along
    it is put in, as in BFGS.
    """
    mode = point.mode
    prior, u, gram = mode.prior, mode.u, mode.expansion.gram
    shifts, slopes = [], []
    for (block, value), own in zip(prior.parts, prior.penalties.param_slices, strict=True):
        for pushed in point.pushes[own]:
            push = np.zeros_like(u)
            push[block] = pushed
            slopes.append(u @ push)
            push[block] /= value.precision
            shifts.append(push if value.covariance is not None else prior.coefficients(push))
    scores = np.array([gram.dot(shift) for shift in shifts])
    absorbed = [prior.coefficients(mode.factor.solve(prior.pull_back(own))) for own in scores]
    matrix = scores @ np.subtract(shifts, absorbed).T
    matrix -= np.outer(slopes, slopes) / max(mode.penalised_deviance, 1e-300)
    matrix = (matrix + matrix.T) / (4 * point.scale)
    if not np.linalg.eigvalsh(matrix)[0] > _LEAST:
        return None
    if before is not None:
        step, change = point.params - before[0], point.gradient - before[1]
        expected = matrix @ step
        if np.abs(step).max() < 0.5 and min(step @ change, step @ expected) > 0:
            matrix += np.outer(change, change) / (step @ change)
            matrix -= np.outer(expected, expected) / (step @ expected)
    return matrix
