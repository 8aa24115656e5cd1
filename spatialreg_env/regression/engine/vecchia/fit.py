"""From a deviance and its penalties to estimates, by Fisher scoring (Guinness 2021)."""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from spatialreg_env._common import Array
from spatialreg_env._progress import progress
from spatialreg_env.covariance.in_depth import covariance_of
from spatialreg_env.formula.matrix import ModelMatrix
from spatialreg_env.gp.vecchia.latent import LatentPrior
from spatialreg_env.gp.vecchia.neighbours import VecchiaLayout
from spatialreg_env.numerics.newton import Pace
from spatialreg_env.numerics.search import Expansion, minimise
from spatialreg_env.regression.engine.field import VecchiaPenalties
from spatialreg_env.regression.engine.fit import Solution
from spatialreg_env.regression.engine.loss import Deviance
from spatialreg_env.regression.engine.start import (
    first_working_model,
    safe_start,
    without_far_limits,
)
from spatialreg_env.regression.engine.vecchia.criteria import (
    LaplaceCriterion,
    LinearCriterion,
    PropagatedCriterion,
    Settled,
    VecchiaCriterion,
)
from spatialreg_env.regression.engine.vecchia.fixed_covariance import fixed_covariance
from spatialreg_env.regression.engine.vecchia.working_model import FieldAt
from spatialreg_env.space.nearest import in_patches

# With over twice so many rows, the search begins on these few.
_HEAD_START_ROWS = 3000
_ROWS_PER_PATCH = 15
# A search ends with a step that promises less than this, in units of log-likelihood. Among very
# many rows the gradient is too rough for that, so each adds a little.
LEAST_GAIN, _LEAST_GAIN_PER_ROW = 2e-3, 2e-7


class VecchiaSolution(NamedTuple):
    """The estimates, in which u holds no field; the sites; and unless the model is linear, the
    rows' η and the field's prior. The neighbours are those that were nearest at `neighbour_theta`.
    """

    solution: Solution
    layout: VecchiaLayout
    eta: Array | None
    latent: LatentPrior | None
    neighbour_theta: Array


@dataclass(frozen=True)
class VecchiaProblem:
    """Rows at their `places`, to be fitted by `method`. `deviance` has no columns for the field.

    Its offset includes the unpenalised coefficients `base`, which keeps the sums of squares small.
    Expectation propagation is used if the rows have `sides`, even if none is censored.
    """

    deviance: Deviance
    places: Array
    penalties: VecchiaPenalties
    method: str
    sides: Array | None
    base: Array

    @classmethod
    def of(
        cls, deviance: Deviance, penalties: VecchiaPenalties, method: str, sides: Array | None
    ) -> "VecchiaProblem":
        """From a deviance whose sparse columns pick each row's site."""
        places = penalties.field.sites[deviance.matrix.sparse.indices]
        deviance = replace(deviance, matrix=ModelMatrix(deviance.matrix.dense))
        base = safe_start(without_far_limits(deviance, sides), penalties.free)
        deviance = replace(deviance, offset=deviance.eta(base))
        if sides is not None and method == "laplace":
            method = "ml"
        return cls(deviance, places, penalties, method, sides, base)

    def __getitem__(self, rows: Array) -> "VecchiaProblem":
        whole = self.deviance
        deviance = Deviance(
            whole.family, whole.matrix[rows], whole.y[rows], whole.weights[rows], whole.offset[rows]
        )
        sides = None if self.sides is None else self.sides[rows]
        return replace(self, deviance=deviance, places=self.places[rows], sides=sides)

    def criterion(self, theta: Array, unit: float) -> VecchiaCriterion:
        """With the neighbours that are nearest under this θ. φ counts from `unit`, if it must."""
        layout = _layout_at(self.penalties, theta, self.places)
        parts = self.deviance, self.penalties, layout, self.method
        if self.sides is not None:
            return PropagatedCriterion(*parts, self.sides, unit)
        kind = LinearCriterion if self.deviance.family.is_linear else LaplaceCriterion
        return kind(*parts)

    def solution(
        self, criterion: VecchiaCriterion, point: Settled, steps: int, neighbour_theta: Array
    ) -> VecchiaSolution:
        """The estimates at a point, for a criterion that was set up at `neighbour_theta`."""
        fit, propagation = point.fit, point.propagation
        solution = Solution(
            fit.prior,
            fit.theta,
            self.base + fit.u,
            criterion.value(point),
            point.scale,
            point.converged,
            steps,
            quadratics=None if propagation is None else propagation.quadratics,
        )
        latent = None if fit.posterior is None else fit.posterior.prior.without_slopes()
        return VecchiaSolution(solution, criterion.layout, point.eta, latent, neighbour_theta)


def _layout_at(penalties: VecchiaPenalties, theta: Array, places: Array) -> VecchiaLayout:
    field = penalties.field
    covariance = covariance_of(field.variogram(theta[penalties.param_slices[-1]]))
    assert field.neighbours is not None
    return VecchiaLayout.of(places, field.neighbours, covariance.positions)


def fit_vecchia(
    deviance: Deviance,
    penalties: VecchiaPenalties,
    method: str,
    sides: Array | None,
    near: Array | None = None,
) -> VecchiaSolution:
    """The arguments are those of `VecchiaProblem` and `fit`. Raises LinAlgError if none fits."""
    plain = without_far_limits(deviance, sides)
    problem = VecchiaProblem.of(
        deviance, penalties.calibrated(first_working_model(plain).gram), method, sides
    )
    with progress("Fitting the field") as step_done:
        theta, scale = (penalties.start if near is None else near), _first_scale(problem)
        scans = near is None
        if (first := _first_stage(problem, is_near=near is not None)) is not None:
            # A level of some factor may be missing from the first rows.
            with contextlib.suppress(np.linalg.LinAlgError):
                point = _Search(first.criterion(theta, scale), step_done).run(theta, scans=scans)
                theta, scale, scans = _off_plateaus(penalties, point.fit.theta), point.scale, False
        search = _Search(problem.criterion(theta, scale), step_done)
        point = search.run(theta, scans=scans)
        fitted = problem.solution(search.criterion, point, search.steps, theta)
        if near is not None or (method != "laplace" and sides is None):
            return fitted
        covariance = fixed_covariance(search.criterion, point, search.curvature)
    return fitted._replace(solution=replace(fitted.solution, fixed_covariance=covariance))


def hold_vecchia(
    deviance: Deviance, earlier: Solution, method: str, sides: Array | None
) -> VecchiaSolution:
    """The coefficients for other rows, with θ and φ as they were."""
    penalties = earlier.prior.penalties
    assert isinstance(penalties, VecchiaPenalties)
    problem = VecchiaProblem.of(deviance, penalties, method, sides)
    criterion = problem.criterion(earlier.params, earlier.scale)
    point = criterion.settle(criterion.parameters.pack(earlier.params), None, with_slopes=False)
    return problem.solution(
        criterion, point._replace(scale=earlier.scale), earlier.steps, earlier.params
    )


def resume_vecchia(
    deviance: Deviance,
    penalties: VecchiaPenalties,
    solution: Solution,
    neighbour_theta: Array,
    eta: Array | None,
) -> VecchiaSolution:
    """What `fit_vecchia` gave for these same rows, from the parts of it that were saved."""
    places = penalties.field.sites[deviance.matrix.sparse.indices]
    layout, latent = _layout_at(penalties, neighbour_theta, places), None
    if eta is not None:
        latent = FieldAt.of(penalties, solution.params, layout, with_slopes=False).latent
    return VecchiaSolution(solution, layout, eta, latent, neighbour_theta)


def _first_scale(problem: VecchiaProblem) -> float:
    """A rough φ: a third of the variance about a constant, with any limits taken as values."""
    plain = without_far_limits(problem.deviance, problem.sides)
    squares = first_working_model(plain).value
    return max(squares, 1e-30 * plain.magnitude) / (3 * len(plain.y))


def _first_stage(problem: VecchiaProblem, *, is_near: bool) -> VecchiaProblem | None:
    """The rows to search first: a part of many, or all if θ will change who the neighbours are."""
    if len(problem.places) > 2 * _HEAD_START_ROWS and not is_near:
        part = problem[in_patches(problem.places, _HEAD_START_ROWS, _ROWS_PER_PATCH)]
        has_detects = part.sides is None or (part.sides == 0).sum() > _HEAD_START_ROWS / 50
        return part if has_detects else None
    return problem if problem.penalties.field.learns_metric and not is_near else None


def _off_plateaus(penalties: VecchiaPenalties, theta: Array) -> Array:
    """Where a variance vanished on a few rows, more rows would show no slope to leave by."""
    start, of_field = penalties.start_near(theta), penalties.param_slices[-1]
    assert start is not None
    start[of_field] = theta[of_field]
    start[of_field.start] = np.clip(theta[of_field.start], -4, 5)
    return start


class _Search:
    """A descent in which each fit starts from the last good one."""

    def __init__(self, criterion: VecchiaCriterion, step_done: Callable[[], object]) -> None:
        self.criterion, self.step_done, self.steps = criterion, step_done, 0
        self.point: Settled | None = None
        self.value, self.gradient, self.curvature = 0.0, np.empty(0), np.empty((0, 0))

    def run(self, theta: Array, *, scans: bool) -> Settled:
        """The optimum from θ, or if it `scans`, from the best of a few ranges."""
        criterion, layout = self.criterion, self.criterion.parameters
        penalties, start = criterion.penalties, layout.pack(theta)
        if scans:
            self.point = point = criterion.settle(start, None, with_slopes=False)
            rivals = [rival for rival in penalties.other_starts if rival.log_scale_change == 0]
            starts = [start, *(layout.pack(*rival) for rival in rivals)]
            start = min(starts, key=lambda params: criterion.value_at_same_rows(params, point))
        bounds = penalties.propagation_bounds if layout.has_log_scale else penalties.bounds
        least_gain = LEAST_GAIN + _LEAST_GAIN_PER_ROW * len(criterion.deviance.y)
        pace = Pace(longest_step=2.0, least_gain=least_gain, most_steps=60)
        end = minimise(
            self._expansion, [start], layout.bounds(bounds), pace=pace, learns_curvature=True
        )
        point = criterion.settle(end.params, self.point, with_slopes=not criterion.is_exact)
        return point._replace(converged=end.converged and point.converged)

    def _expansion(self, params: Array) -> Expansion:
        criterion = self.criterion
        try:
            point = criterion.settle(params, self.point, with_slopes=True)
            gradient, value = criterion.gradient(point), criterion.value(point)
        except np.linalg.LinAlgError:
            if not len(self.gradient):
                raise
            return Expansion(np.inf, lambda: (self.gradient, np.empty(0)))
        self.steps += 1
        self.step_done()
        if len(self.gradient) and not criterion.is_exact:
            # The gradient is the more accurate of the two, so a step is judged by it alone.
            assert self.point is not None
            value = self.value + (gradient + self.gradient) @ (params - self.point.params) / 2

        def derivatives() -> tuple[Array, Array]:
            self.point, self.value, self.gradient = point, value, gradient
            self.curvature = criterion.curvature(point)
            return gradient, self.curvature

        return Expansion(value, derivatives)
