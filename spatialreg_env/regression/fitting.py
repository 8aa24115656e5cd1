"""The stages of a fit, in order: sample, design, objective, optimiser, posterior, result."""

import contextlib
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
import pandas as pd

from spatialreg_env._common import Array
from spatialreg_env._parallel import recorded
from spatialreg_env.data.depths import DepthLike
from spatialreg_env.data.non_detects import censored_kinds
from spatialreg_env.errors import DataError, FitError, FitWarning, warn
from spatialreg_env.families.family import Family
from spatialreg_env.formula.design import Design, learn_design
from spatialreg_env.formula.matrix import ModelMatrix
from spatialreg_env.formula.terms.random import RandomEffect
from spatialreg_env.prediction.model import SavedModel
from spatialreg_env.regression import shape_constraints
from spatialreg_env.regression.check import degeneracies, non_convergence, spans
from spatialreg_env.regression.engine.censored import censor
from spatialreg_env.regression.engine.field import VecchiaPenalties
from spatialreg_env.regression.engine.fit import Solution, fit, fit_pql
from spatialreg_env.regression.engine.fit_propagated import fit_propagated
from spatialreg_env.regression.engine.inner import find_mode
from spatialreg_env.regression.engine.loss import Deviance
from spatialreg_env.regression.engine.prior import Penalties
from spatialreg_env.regression.engine.propagation import propagate
from spatialreg_env.regression.engine.vecchia.fit import fit_vecchia, hold_vecchia
from spatialreg_env.regression.field_back_end import field_penalties
from spatialreg_env.regression.model import RegressionModel
from spatialreg_env.regression.posterior import Posterior
from spatialreg_env.regression.prerequisites import refuse_too_few_measured, with_a_likelihood
from spatialreg_env.regression.sample import Sample, read_sample, with_weights_as_column
from spatialreg_env.regression.shape_search import shape_doubts, with_best_shape
from spatialreg_env.regression.specification import Specification, specify
from spatialreg_env.regression.statistics import compute_statistics
from spatialreg_env.regression.vecchia_posterior import VecchiaPosterior
from spatialreg_env.space.crs import CRSLike


class EstimatedRegression(RegressionModel):
    """A regression that these stages made, and that can go through them again."""

    def refit(self, rows: Array, *, keep: bool = False) -> "EstimatedRegression":
        return _refit(self, rows, keep, None)

    def warm_refitter(self) -> Callable[[Array], "EstimatedRegression"]:
        return partial(_warm_refit, self)

    def saved(self) -> SavedModel:
        from spatialreg_env.regression.saved import SavedRegression

        return SavedRegression.of(self)

    def refit_by_ml(self) -> RegressionModel:
        return _refit(self, np.arange(len(self.data)), False, "ml")

    @cached_property
    def rivals(self) -> list["EstimatedRegression"]:
        if self.field is None:
            return []
        rivals = []
        for solution in self.field.rival_solutions():
            changed = replace(self, posterior=replace(self.posterior, solution=solution))
            # Whatever there is to warn of, the fit has said already.
            with recorded(), contextlib.suppress(FitError, np.linalg.LinAlgError):
                rivals.append(changed.refit(np.arange(len(self.data)), keep=True))
        return rivals


def fit_model(spec: Specification, data: pd.DataFrame) -> EstimatedRegression:
    """Fit a specified model to a table."""
    if spec.engine == "pygam":
        shape_constraints.import_pygam()
    spec, data = with_weights_as_column(spec, data)
    return fit_sample(spec, read_sample(spec, data))


def fit_trend(
    formula: str,
    data: pd.DataFrame,
    shift: float,
    coords: Sequence[str] | None,
    crs: "CRSLike | None",
    depth: DepthLike | None = None,
) -> RegressionModel:
    """Least squares, for a method that builds on it and must take non-detects at their limits."""
    spec = specify("lm", formula, shift=shift, coords=coords, crs=crs, censors=False, depth=depth)
    return fit_model(spec, data)


def fit_sample(
    spec: Specification, sample: Sample, *, near: Array | None = None
) -> EstimatedRegression:
    """Fit it to rows that are already settled. `near` is the θ of a fit to much the same rows."""
    spec = with_a_likelihood(spec, sample.response)
    design, deviance, penalties = set_up(spec, sample)
    refuse_too_few_measured(spec, sample.response, design.free_size)
    solve_as = partial(_solution_as, spec, deviance, penalties, sample.response.sides)
    family = with_best_shape(spec.family, solve_as, is_slow=bool(spec.formula.field))
    spec, deviance = replace(spec, family=family), replace(deviance, family=family)
    try:
        posterior = _estimate(spec, sample, design, deviance, penalties, near)
    except np.linalg.LinAlgError as error:
        raise FitError(
            "The model's equations became singular, as when a fitted mean runs to the end of "
            "its range. Use fewer terms, or the family's default link."
        ) from error
    statistics = compute_statistics(spec, sample.response, design, posterior)
    sample = sample.with_date_readings(design)
    result = EstimatedRegression(spec, sample, statistics, design, posterior)
    for problem in [
        *degeneracies(result),
        *shape_doubts(family),
        *([] if result.converged else [non_convergence(result)]),
    ]:
        warn(f"In {result.formula!r}, {problem}", FitWarning)
    return result


def _solution_as(
    spec: Specification,
    deviance: Deviance,
    penalties: Penalties,
    sides: Array | None,
    family: Family,
    near: Array | None,
) -> Solution:
    """The estimates under another family. Only Vecchia's search ends as exactly from `near`."""
    spec, deviance = replace(spec, family=family), replace(deviance, family=family)
    if isinstance(penalties, VecchiaPenalties):
        near = None if near is None else penalties.start_near(near)
        propagated = _propagated_rows(spec, deviance, penalties.free, sides)
        return fit_vecchia(deviance, penalties, _criterion_name(spec), propagated, near).solution
    with penalties.threads():
        return solve(spec, deviance, penalties, sides)


def _estimate(
    spec: Specification,
    sample: Sample,
    design: Design,
    deviance: Deviance,
    penalties: Penalties,
    near: Array | None,
) -> Posterior:
    sides = sample.response.sides
    near = None if near is None else penalties.start_near(near)
    if isinstance(penalties, VecchiaPenalties):
        propagated = _propagated_rows(spec, deviance, penalties.free, sides)
        fitted = fit_vecchia(deviance, penalties, _criterion_name(spec), propagated, near)
        return VecchiaPosterior.of(fitted, deviance)
    with penalties.threads():
        solution = solve(spec, deviance, penalties, sides, near)
    deviance = censor(deviance, sides, solution.scale)
    return _posterior_at(spec, sample, design, deviance, solution)


def _posterior_at(
    spec: Specification, sample: Sample, design: Design, deviance: Deviance, solution: Solution
) -> Posterior:
    """The posterior about a solution, once any shape constraints have been imposed on it."""
    if spec.engine == "pygam":
        evaluator = design.evaluator(sample.table)
        solution = shape_constraints.constrain(design, evaluator, deviance, solution)
    return Posterior.at(solution, deviance)


def _refit(
    earlier: RegressionModel, rows: Array, keep: bool, method: str | None
) -> EstimatedRegression:
    """With `keep`, only the coefficients are estimated again: bases and penalties stay."""
    spec, data = replace(earlier.spec, method=method or earlier.method), earlier.data.iloc[rows]
    if not keep:
        return fit_model(spec, data)
    design, solution, whole = earlier.design, earlier.posterior.solution, earlier.sample
    sample = read_sample(spec, data)
    # The same rows of the response as it was: an estimated Box-Cox λ is kept too.
    within = (np.cumsum(whole.rows.used) - 1)[rows[sample.rows.used]]
    sample = replace(sample, response=whole.response[within])
    if spec.formula.field and whole.sites is not None:
        sample = replace(sample, table=whole.table[within], sites=whole.sites[within])
    evaluator, response = design.evaluator(sample.table), sample.response
    deviance = Deviance(
        spec.family,
        design.matrix(evaluator),
        response.y,
        response.weights,
        design.offset(evaluator),
    )
    try:
        if not spans(deviance.matrix.dense[:, : design.free_size]):
            raise np.linalg.LinAlgError("a coefficient has no rows")
        if isinstance(earlier.posterior, VecchiaPosterior):
            sides = None if solution.quadratics is None else response.side_of_each
            held = hold_vecchia(deviance, solution, _criterion_name(spec), sides)
            posterior: Posterior = VecchiaPosterior.of(held, deviance)
        else:
            posterior = _with_theta_held(spec, sample, design, deviance, solution)
    except np.linalg.LinAlgError:
        raise FitError(
            "These rows cannot estimate every coefficient, as when a level has none of them."
        ) from None
    statistics = compute_statistics(spec, response, design, posterior)
    return EstimatedRegression(spec, sample, statistics, design, posterior)


def _with_theta_held(
    spec: Specification, sample: Sample, design: Design, deviance: Deviance, solution: Solution
) -> Posterior:
    response = sample.response
    if solution.quadratics is None:
        deviance = censor(deviance, response.sides, solution.scale)
        mode = find_mode(deviance, solution.prior, solution.u)
    else:
        settled = propagate(
            deviance, response.side_of_each, solution.prior, solution.scale, 0, None
        )
        mode = None if settled is None else settled.mode
        if settled is not None:
            solution = replace(solution, quadratics=settled.for_posterior())
    if mode is None:
        raise np.linalg.LinAlgError("no mode")
    solution = replace(
        solution,
        u=mode.u,
        converged=mode.converged,
        curvature=None,
        fixed_covariance=None,
        log_scale_variance=0.0,
    )
    return _posterior_at(spec, sample, design, deviance, solution)


def _warm_refit(earlier: RegressionModel, rows: Array) -> EstimatedRegression:
    """Everything is estimated again, by one brief descent from the earlier θ if that will do."""
    spec = replace(earlier.spec, method=earlier.method)
    sample = read_sample(spec, earlier.data.iloc[rows])
    with contextlib.suppress(FitError):
        warm = fit_sample(spec, sample, near=earlier.posterior.solution.params)
        if warm.converged:
            return warm
    return fit_sample(spec, sample)


def set_up(spec: Specification, sample: Sample) -> tuple[Design, Deviance, Penalties]:
    """The design, and the two things that the engine takes."""
    design, matrix, offset = learn_design(
        spec.formula,
        sample.table,
        keep_dense=spec.method == "gcv",
        car_graph=spec.car_graph,
        date_readings=sample.date_readings,
    )
    for placed in design.terms:
        term, rows = placed.term, len(sample.table)
        if type(term) is RandomEffect and spec.family.is_linear and term.penalty.size >= rows:
            raise DataError(
                f"{term.label} has {term.penalty.size:,} effects for {rows:,} rows, so they cannot "
                "be told from the residual. Use a group that has several rows per level."
            )
        if type(term) is RandomEffect and _is_fixed_too(matrix, placed.block, design.free_size):
            raise DataError(
                f"{term.label} is collinear with the fixed effects, so its variance cannot be "
                f"estimated. Use {term.group_name} as a fixed factor or as a group, not as both."
            )
    deviance = Deviance(spec.family, matrix, sample.response.y, sample.response.weights, offset)
    terms = [placed.term.penalty for placed in design.terms]
    blocks = [placed.block for placed in design.terms]
    if spec.formula.field:
        censored = sample.response.censored
        return design, deviance, field_penalties(spec, censored, matrix, terms, blocks)
    return design, deviance, Penalties.of(matrix, terms, blocks)


def _is_fixed_too(matrix: ModelMatrix, block: slice, free: int) -> bool:
    """Whether the unpenalised columns span a block's: tried on one arbitrary combination."""
    if block.stop - block.start > free:
        return False
    coef = np.zeros(matrix.width)
    coef[block] = np.sin(np.arange(1, block.stop - block.start + 1) ** 2)
    values, fixed = matrix.dot(coef), matrix.dense[:, :free]
    unspanned = values - fixed @ (fixed.T @ values) / len(values)
    return bool(np.linalg.norm(unspanned) < 1e-6 * np.linalg.norm(values))


def _propagated_rows(
    spec: Specification, deviance: Deviance, free: int, sides: Array | None
) -> Array | None:
    """The side of each row, if expectation propagation is needed; otherwise None.

    It is needed where Laplace's approximation fails. The inverse Gaussian likelihood levels off at
    high means, so a single row bounds a field much as a non-detect does.
    """
    levels_off = spec.family.distribution.likelihood_levels_off and bool(spec.formula.field)
    is_lopsided = sides is not None or levels_off
    if not (is_lopsided and spec.is_mixed) or np.isfinite(spec.family.valid_range).any():
        return None
    sides = np.zeros(len(deviance.y), dtype=int) if sides is None else sides
    if not spans(deviance.matrix.dense[sides == 0, :free]):
        raise DataError(
            f"Some coefficient rests on {censored_kinds(sides)} alone, as for a level in which "
            "nothing was measured, so it has no finite estimate. Merge levels, or make the factor "
            "a random effect."
        )
    return sides


def _criterion_name(spec: Specification) -> str:
    """The method as `criterion_for` names it."""
    method = "ml" if spec.method == "pql" or not spec.is_penalised else spec.method
    return "laplace" if method == "ml" and spec.kind == "GLMM" else method


def solve(
    spec: Specification,
    deviance: Deviance,
    penalties: Penalties,
    sides: Array | None = None,
    near: Array | None = None,
) -> Solution:
    """Estimate by the method asked for, in the variant that R's matching function uses."""
    has_smooths = bool(spec.formula.smooths)
    if spec.is_quasi:
        # mgcv's gamm keeps the scale of counts at 1; MASS's glmmPQL estimates it.
        return fit_pql(deviance, penalties, unit_scale=has_smooths and not spec.family.has_scale)
    propagated = _propagated_rows(spec, deviance, penalties.free, sides)
    if propagated is not None:
        return fit_propagated(
            deviance,
            penalties,
            propagated,
            restricted=spec.method == "reml",
            curvature=not spec.is_marginal,
            near=near,
        )
    method = _criterion_name(spec)
    curvature = has_smooths and method != "gcv" and not spec.is_marginal
    return fit(deviance, penalties, method, curvature=curvature, sides=sides, near=near)
