"""From a deviance and its penalties to estimates, by expectation propagation."""

from dataclasses import replace

import numpy as np

from spatialreg_env._common import Array
from spatialreg_env.families.saturated import UnitScale
from spatialreg_env.regression.engine.fit import (
    Solution,
    inverse_where_curved,
    prepare,
    solution_at,
)
from spatialreg_env.regression.engine.inner import find_mode
from spatialreg_env.regression.engine.loss import Deviance
from spatialreg_env.regression.engine.outer import minimise
from spatialreg_env.regression.engine.prior import Penalties
from spatialreg_env.regression.engine.propagation import Propagated
from spatialreg_env.regression.engine.start import first_eta, without_high_limits


def fit_propagated(
    deviance: Deviance, penalties: Penalties, censored: Array, *, restricted: bool, curvature: bool
) -> Solution:
    """REML or ML, with the latent effects integrated out by expectation propagation."""
    plain = without_high_limits(deviance, censored)
    (penalties, u), eta = prepare(plain, penalties), first_eta(plain)
    working = plain.working_model(eta, np.zeros(deviance.matrix.width))[0]
    rough = find_mode(working, penalties.at(penalties.start), np.zeros_like(u))
    spread = working.value if rough is None else rough.penalised_deviance
    unit = max(spread, 1e-30 * deviance.magnitude) / max((~censored).sum(), len(eta) / 10)
    criterion = Propagated(
        deviance, penalties, UnitScale(0.0, 0), u, 0.0, restricted, censored, unit
    )
    low, high = penalties.bounds
    if penalties.has_field:
        # With less noise than this beside the field, a row's own part in η is lost to rounding.
        high[penalties.param_slices[-1].start] = 7.5
    # A start with a stronger field leaves less to the noise.
    own = penalties.param_slices[-1].start
    others = [np.append(0.7 * (penalties.start[own] - t[own]), t) for t in penalties.other_starts]
    optimum = minimise(
        criterion,
        np.append(0, penalties.start),
        (np.append(-25, low), np.append(25, high)),
        others,
    )
    point, free = optimum.point, penalties.free
    matrix, moves = np.eye(len(point.params)), np.zeros((len(point.params), free))
    for i, step in enumerate(1e-3 * np.eye(len(point.params))):
        if (moved := criterion(point.params + step, point)) is not None:
            matrix[i] = (moved.gradient - point.gradient) / 1e-3
            moves[i] = (moved.mode.u - point.mode.u)[:free] / 1e-3
    matrix = (matrix + matrix.T) / 2
    # The fixed effects move with the variances, so they share their doubt (Kass and Steffey 1989).
    covariance = point.scale * point.mode.factor.dense_inverse[:free, :free]
    covariance = covariance + moves.T @ inverse_where_curved(matrix, 0.1) @ moves
    return replace(
        solution_at(optimum),
        params=point.params[1:],
        curvature=matrix[1:, 1:] if curvature else None,
        fixed_covariance=covariance,
        quadratics=point.settled.for_posterior(deviance),
    )
