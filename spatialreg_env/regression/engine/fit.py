"""From a deviance and its penalties to estimates, by any of the methods."""

from dataclasses import dataclass, replace

import numpy as np

from spatialreg_env._common import Array
from spatialreg_env.errors import FitError
from spatialreg_env.families.saturated import Saturated, UnitScale
from spatialreg_env.formula.matrix import ModelMatrix
from spatialreg_env.formula.terms.base import Penalty
from spatialreg_env.regression.engine.censored import CensoredMarginal
from spatialreg_env.regression.engine.criteria import (
    Criterion,
    FullLaplace,
    Marginal,
    PredictionError,
)
from spatialreg_env.regression.engine.inner import approach_mode, find_mode
from spatialreg_env.regression.engine.layout import ParameterLayout
from spatialreg_env.regression.engine.loss import Deviance, Loss
from spatialreg_env.regression.engine.outer import Optimum, hessian, minimise, resume, search
from spatialreg_env.regression.engine.prior import Penalties, Prior
from spatialreg_env.regression.engine.propagation import Quadratics
from spatialreg_env.regression.engine.start import (
    first_guess,
    first_working_model,
    safe_start,
    without_far_limits,
)

_MOST_PQL_STEPS = 150
# A deviance this small a part of the response's magnitude is rounding error.
PERFECT = 1e-30


@dataclass(frozen=True)
class Solution:
    """Estimates on the engine's own scale.

    `criterion` is the minimised value and `scale` the φ within it. `curvature` is its Hessian in
    θ, where that is a likelihood's and was asked for. `fixed_covariance` is there for the full
    Laplace fit, whose errors come from that Hessian. With non-detects the coefficients move with
    φ, so the doubt about it, `log_scale_variance`, adds to theirs. After expectation
    propagation, `quadratics` stand in for the family.
    """

    prior: Prior
    params: Array
    u: Array
    criterion: float
    scale: float
    converged: bool
    steps: int
    curvature: Array | None = None
    fixed_covariance: Array | None = None
    log_scale_variance: float = 0.0
    quadratics: Quadratics | None = None

    def by_term(self) -> list[tuple[Penalty, Array]]:
        """Each term's penalty, and its parameters."""
        penalties = self.prior.penalties
        places = zip(penalties.terms, penalties.param_slices, strict=True)
        return [(term, self.params[place]) for term, place in places]


def prepare(deviance: Deviance, penalties: Penalties) -> tuple[Penalties, Array]:
    """Penalties measured against this response's information, and a valid u to start from."""
    working = first_working_model(deviance)
    penalties = penalties.calibrated(working.gram)
    return penalties, first_guess(deviance, working, penalties.at(penalties.start))


def criterion_for(
    deviance: Deviance, penalties: Penalties, method: str, near: Array | None = None
) -> Criterion:
    """The criterion of "reml", "ml" (fixed effects at the joint mode), "laplace" or "gcv".

    `near` is the θ from which it will be searched, if that is not the penalties' own start.
    """
    penalties, start = prepare(deviance, penalties)
    prior = penalties.at(penalties.start if near is None else near)
    family, loss = deviance.family, _cheapest(deviance, prior.coefficients(start))
    saturated = family.distribution.saturated(deviance.y, deviance.weights)
    least = PERFECT * deviance.magnitude
    if method == "gcv":
        return PredictionError(loss, penalties, saturated, start, least, len(deviance.y))
    mode = find_mode(loss, prior, start) if method == "laplace" else None
    if mode is None:
        return Marginal(loss, penalties, saturated, start, least, restricted=method == "reml")
    scale = saturated.best_scale(max(mode.penalised_deviance, least), 0)
    covariance = scale * mode.factor.dense_inverse[: penalties.free, : penalties.free]
    fixed_root = np.linalg.cholesky(covariance)
    return FullLaplace(
        loss, penalties, saturated, mode.u, least, restricted=False, fixed_root=fixed_root
    )


def fit(
    deviance: Deviance,
    penalties: Penalties,
    method: str,
    *,
    curvature: bool = False,
    sides: Array | None = None,
    near: Array | None = None,
) -> Solution:
    """Optimise a criterion of `criterion_for`. Where `sides` is not 0, y is a limit.

    From a θ that is `near` the optimum the search is brief, and leaves out `curvature` and
    `fixed_covariance`, which no prediction needs.
    """
    # GCV has too many minima for a short cut to end in the same one.
    near = None if method == "gcv" else near
    plain = without_far_limits(deviance, sides)
    criterion = criterion_for(plain, penalties, method, near)
    penalties = criterion.penalties
    fixed_root = criterion.fixed_root if isinstance(criterion, FullLaplace) else None
    layout = ParameterLayout(
        len(penalties.start),
        has_log_scale=sides is not None,
        fixed_size=0 if fixed_root is None else penalties.free,
    )
    if sides is not None:
        assert isinstance(criterion, Marginal)
        criterion = CensoredMarginal.of(criterion, deviance, sides)
    bounds, restricted = layout.bounds(penalties.bounds), method == "reml"
    if near is not None:
        optimum = resume(criterion, layout, near, bounds, deviance=plain, restricted=restricted)
        fixed_root, curvature = None, False
    else:
        starts = [layout.pack(penalties.start)]
        takes_short_cut = layout.is_theta_alone and penalties.is_u_portable and method != "gcv"
        if takes_short_cut and deviance.is_large and not deviance.family.is_linear:
            criterion, starts[0] = _head_start(criterion, deviance)
        starts += [layout.pack(*rival) for rival in penalties.other_starts]
        optimum = search(criterion, layout, starts, bounds, deviance=plain, restricted=restricted)
    solution = replace(solution_at(optimum), params=optimum.point.params[layout.theta])
    if not layout.has_log_scale and fixed_root is None and not curvature:
        return solution
    matrix = hessian(criterion, optimum.point, exact=fixed_root is not None)
    if layout.has_log_scale and matrix[0, 0] > 0:
        solution = replace(solution, log_scale_variance=1 / matrix[0, 0])
    if fixed_root is not None:
        return replace(solution, fixed_covariance=_fixed_covariance(matrix, layout, fixed_root))
    return replace(solution, curvature=matrix[layout.theta, layout.theta] if curvature else None)


def _fixed_covariance(matrix: Array, layout: ParameterLayout, fixed_root: Array) -> Array | None:
    """The fixed effects' covariance from the Hessian of all parameters, if that is positive."""
    fixed, variances = layout.fixed, slice(layout.fixed.start)
    # A variance at zero has no curvature, and no bearing on the fixed effects.
    coupling = matrix[fixed, variances] @ inverse_where_curved(matrix[variances, variances], 1e-4)
    information = matrix[fixed, fixed] - coupling @ matrix[variances, fixed]
    if np.linalg.eigvalsh(information).min(initial=1) <= 0:
        return None
    return fixed_root @ np.linalg.solve(information, fixed_root.T)


def _head_start(criterion: Criterion, deviance: Deviance) -> tuple[Criterion, Array]:
    """Most of the way on working models, whose trials do not go through the rows.

    The first has the expected information at the start. The second has the observed information
    near the mode that the first leads to.
    """
    penalties, u = criterion.penalties, criterion.start
    params = first = penalties.start
    for expected in (True, False):
        working = deviance.expand(penalties.at(params).coefficients(u), expected=expected)
        try:
            best = minimise(replace(criterion, loss=working, start=u), params, penalties.bounds)
        except FitError:
            break
        # Back from the plateaus, where the exact criterion would show no slope.
        reach = 7 if expected else 12
        params = np.clip(best.point.params, first - 12, first + reach)
        u = approach_mode(deviance, penalties.at(params), u, working, roughly=expected)
    return replace(criterion, start=u), params


def fit_pql(deviance: Deviance, penalties: Penalties, *, unit_scale: bool) -> Solution:
    """Penalised quasi-likelihood (Breslow and Clayton 1993): ML fits of the working model."""
    penalties, u = prepare(deviance, penalties)
    params = penalties.start
    coef = _without_penalised(deviance, penalties.free)
    least, rows = PERFECT * deviance.magnitude, len(deviance.y)
    saturated = UnitScale(0.0, 0) if unit_scale else Saturated(0.0, rows)
    share, last_move = 1.0, np.zeros_like(coef)
    for steps in range(1, _MOST_PQL_STEPS + 1):
        working = deviance.working_model(deviance.eta(coef), coef)[0]
        criterion = Marginal(working, penalties, saturated, u, least, restricted=False)
        # Coming back from the plateaus lets a variance that fell to zero recover.
        restart = np.clip(params, penalties.start - 12, penalties.start + 7)
        solution = replace(solution_at(minimise(criterion, restart, penalties.bounds)), steps=steps)
        params, u = solution.params, solution.u
        move = solution.prior.coefficients(u) - coef
        weighted = working.gram.dot(move)
        if move @ weighted < 1e-10 * solution.scale and np.isfinite(deviance(coef + move)):
            return solution
        # The iteration can alternate between two fits for ever; shorter moves let it settle.
        oscillates = last_move @ weighted < -0.6 * (last_move @ working.gram.dot(last_move))
        if oscillates:
            share = max(share / 2, 0.1)
        last_move = move
        move = share * move
        while not np.isfinite(deviance(coef + move)):
            move = move / 2
        coef = coef + move
    if not np.isfinite(deviance(solution.prior.coefficients(u))):
        mode = find_mode(deviance, solution.prior, safe_start(deviance, penalties.free))
        u = safe_start(deviance, penalties.free) if mode is None else mode.u
    return replace(solution, u=u, converged=False)


def _without_penalised(deviance: Deviance, free: int) -> Array:
    """The GLM of the unpenalised columns. PQL can have several fixed points, and R starts here."""
    coef = safe_start(deviance, free)
    plain = replace(deviance, matrix=ModelMatrix(deviance.matrix.dense[:, :free]))
    mode = find_mode(plain, Penalties.of(plain.matrix, [], []).at(np.empty(0)), coef[:free])
    if mode is not None and mode.converged:
        coef[:free] = mode.coef
    if not np.isfinite(deviance(coef)):
        raise FitError("PQL has no valid place to start. Add an intercept, or use method='ml'.")
    return coef


def inverse_where_curved(matrix: Array, least: float) -> Array:
    """The inverse of a Hessian along the directions in which it curves upwards."""
    values, vectors = np.linalg.eigh(matrix)
    curved = values > least
    return (vectors[:, curved] / values[curved]) @ vectors[:, curved].T


def _cheapest(deviance: Deviance, coef: Array) -> Loss:
    """For a linear model the quadratic, which is exact and never goes through the rows again."""
    return deviance.expand(coef, expected=True) if deviance.family.is_linear else deviance


def solution_at(optimum: Optimum) -> Solution:
    """The estimates where a search ended."""
    point = optimum.point
    return Solution(
        point.mode.prior,
        point.params,
        point.mode.u,
        float(point.value),
        float(point.scale),
        optimum.converged,
        optimum.steps,
    )
