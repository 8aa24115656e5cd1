"""Beyond a linear model the fixed effects move with the variances, and so share their doubt."""

import numpy as np

from spatialreg_env._common import Array
from spatialreg_env.regression.engine.fit import inverse_where_curved
from spatialreg_env.regression.engine.vecchia.criteria import Settled, VecchiaCriterion

# With less curvature than this a variance is at zero, and has no bearing on the fixed effects.
_LEAST_CURVATURE = 0.1
# A step must be long enough to show beside the tolerance to which the rows settle.
_STEPS = (0.03, 0.1)


def fixed_covariance(criterion: VecchiaCriterion, point: Settled, guide: Array) -> Array | None:
    """That of Kass and Steffey (1989), from a step along each axis of a `guide` to the curvature.

    None if the variances are so near an end of their range that a step has no fit.
    """
    free, gradient = criterion.penalties.free, criterion.gradient(point)
    curvatures, axes = np.linalg.eigh(guide)
    is_curved = curvatures > _LEAST_CURVATURE
    axes, lengths = axes[:, is_curved], np.clip(curvatures[is_curved] ** -0.5, *_STEPS)
    hessian, moves = np.empty((len(lengths),) * 2), np.empty((len(lengths), free))
    for position, (axis, length) in enumerate(zip(axes.T, lengths, strict=True)):
        try:
            moved = criterion.settle(point.params + length * axis, point, with_slopes=True)
        except np.linalg.LinAlgError:
            return None
        hessian[position] = (criterion.gradient(moved) - gradient) @ axes / length
        moves[position] = (moved.fit.u - point.fit.u)[:free] / length
    # A difference along a stiff axis is too rough for the entries of the softer ones.
    hessian = np.triu(hessian) + np.triu(hessian, 1).T
    shared = moves.T @ inverse_where_curved(hessian, _LEAST_CURVATURE) @ moves
    return point.scale * point.fit.whole_factor.dense_inverse[:free, :free] + shared
