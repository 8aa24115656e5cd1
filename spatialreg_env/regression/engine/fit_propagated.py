"""From a deviance and its penalties to estimates, by expectation propagation."""

from dataclasses import replace

import numpy as np

from spatialreg_env._common import Array
from spatialreg_env.families.saturated import UnitScale
from spatialreg_env.numerics.differences import differenced_hessian
from spatialreg_env.regression.engine.criteria import Point
from spatialreg_env.regression.engine.fit import (
    Solution,
    inverse_where_curved,
    prepare,
    solution_at,
)
from spatialreg_env.regression.engine.inner import find_mode
from spatialreg_env.regression.engine.layout import ParameterLayout
from spatialreg_env.regression.engine.loss import Deviance
from spatialreg_env.regression.engine.outer import resume, search
from spatialreg_env.regression.engine.prior import Penalties
from spatialreg_env.regression.engine.propagation import Propagated, Propagation
from spatialreg_env.regression.engine.start import first_working_model, without_far_limits


def fit_propagated(
    deviance: Deviance,
    penalties: Penalties,
    sides: Array,
    *,
    restricted: bool,
    curvature: bool,
    near: Array | None = None,
) -> Solution:
    """REML or ML, with the latent effects integrated out by expectation propagation.

    `near` is as in `fit`.
    """
    plain = without_far_limits(deviance, sides)
    penalties, u = prepare(plain, penalties)
    criterion = Propagated(
        deviance,
        penalties,
        UnitScale(0.0, 0),
        start=u,
        least_deviance=0.0,
        restricted=restricted,
        sides=sides,
        unit=_first_scale(plain, penalties, sides),
    )
    layout = ParameterLayout(len(penalties.start), has_log_scale=True)
    starts = [
        layout.pack(penalties.start),
        *(layout.pack(*rival) for rival in penalties.other_starts),
    ]
    bounds = layout.bounds(penalties.propagation_bounds)
    if near is not None:
        optimum = resume(criterion, layout, near, bounds, deviance=plain, restricted=restricted)
    else:
        optimum = search(criterion, layout, starts, bounds, deviance=plain, restricted=restricted)
    point = optimum.point
    assert isinstance(point.propagation, Propagation)
    solution = replace(
        solution_at(optimum),
        params=point.params[layout.theta],
        quadratics=point.propagation.for_posterior(),
    )
    if near is not None:
        return solution
    matrix, fixed_covariance = _curvature_and_fixed_covariance(criterion, point)
    return replace(
        solution,
        curvature=matrix[layout.theta, layout.theta] if curvature else None,
        fixed_covariance=fixed_covariance,
    )


def _first_scale(plain: Deviance, penalties: Penalties, sides: Array) -> float:
    """A rough φ, from one least-squares step with the limits taken as values."""
    zeros = np.zeros(plain.matrix.width)
    working = first_working_model(plain)
    rough = find_mode(working, penalties.at(penalties.start), zeros)
    squares = working.value if rough is None else rough.penalised_deviance
    return max(squares, 1e-30 * plain.magnitude) / max((sides == 0).sum(), len(sides) / 10)


def _curvature_and_fixed_covariance(criterion: Propagated, point: Point) -> tuple[Array, Array]:
    """The fixed effects move with the variances, and share their doubt (Kass and Steffey 1989)."""
    free = criterion.penalties.free
    fixed_slopes = np.zeros((len(point.params), free))

    def gradient_at(params: Array) -> Array | None:
        """It also notes how far the fixed effects moved, which would cost a second pass."""
        moved, step = criterion(params, point), params - point.params
        if moved is None:
            return None
        axis = np.abs(step).argmax()
        fixed_slopes[axis] = (moved.mode.u - point.mode.u)[:free] / step[axis]
        return moved.gradient

    matrix = differenced_hessian(gradient_at, point.params, point.gradient, gap=1e-3)
    covariance = point.scale * point.mode.factor.dense_inverse[:free, :free]
    return matrix, covariance + fixed_slopes.T @ inverse_where_curved(matrix, 0.1) @ fixed_slopes
