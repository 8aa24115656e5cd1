"""Intervals for return levels. Unlike level ± se, both kinds reach further up than down."""

from typing import Any

import numpy as np
from scipy import optimize

from spatialreg_env._common import Array
from spatialreg_env.extremes import distribution
from spatialreg_env.extremes.gev_fit import Estimate, Problem


def level_range(
    logs: Any, params: Array, covariance: Array, reach: float
) -> tuple[Array, Array, Array]:
    """A level's standard error, and its extremes over the parameters' confidence ellipsoid."""

    def pull(at: Array) -> tuple[Array, Array]:
        slopes = distribution.quantile_slopes(logs, at)
        moved = np.einsum("ijn,jn->in", covariance, slopes)
        return moved, np.sqrt((moved * slopes).sum(axis=0))

    ends = []
    for sign in (-1, 1):
        at = params
        for _ in range(12):
            moved, se = pull(at)
            at = (at + params + sign * reach * moved / se) / 2
        moved, se = pull(at)
        ends.append(distribution.quantile(logs, params + sign * reach * moved / se))
    return pull(params)[1], ends[0], ends[1]


def profile_range(
    problem: Problem, estimate: Estimate, row: Problem, logs: float, drop: float
) -> list[float]:
    """One level's extremes over coefficients with a log-likelihood within `drop` of the best.

    That region's edge is searched by direction from the estimate, so no trial leaves the support.
    """
    root = np.linalg.inv(np.linalg.cholesky(estimate.information)).T

    def level(coef: Array) -> tuple[float, Array]:
        params = row.params(coef)
        return float(distribution.quantile(logs, params)[0]), row.in_coefficients(
            distribution.quantile_slopes(logs, params)
        )[0]

    centre, slopes = level(estimate.coef)
    first, ends = root.T @ slopes, []
    se = float(np.linalg.norm(first))

    def at_edge(direction: Array, sign: int) -> tuple[float, Array]:
        ray, far = root @ direction, 1.3 * np.sqrt(2 * drop) / np.linalg.norm(direction)

        def spare(reach: float) -> float:
            return max(problem.llf(estimate.coef + reach * ray) - estimate.llf + drop, -3 * drop)

        for _ in range(12):
            if spare(far) < 0:
                break
            far *= 2
        else:
            raise ArithmeticError
        reach = optimize.brentq(spare, 0, far, rtol=1e-7) * (1 - 1e-6)
        coef = estimate.coef + reach * ray
        (value, slope), normal = level(coef), problem.derivatives(coef)[0].sum(axis=0)
        along = slope - normal * (slope @ ray) / (normal @ ray)
        # The inverse sine tames a level that grows exponentially with the shape.
        gap = (value - centre) / se
        return -sign * np.arcsinh(gap), -sign * reach * root.T @ along / se / np.hypot(1, gap)

    for sign in (-1, 1):
        try:
            best = optimize.minimize(
                at_edge,
                sign * first / se,
                (sign,),
                "BFGS",
                jac=True,
                options={"gtol": 3e-3, "maxiter": 25},
            )
        except ArithmeticError:
            ends.append(sign * np.inf)
        else:
            ends.append(centre - sign * se * np.sinh(best.fun))
    return ends
