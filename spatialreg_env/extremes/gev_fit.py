"""Maximum likelihood for a GEV whose three parameters are linear in given columns."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Self

import numpy as np

from spatialreg_env._common import Array
from spatialreg_env.extremes import distribution
from spatialreg_env.numerics.mode import newton_mode

# At −1 and below the likelihood has no maximum, and at −0.5 and below its maximum is not
# asymptotically normal (Smith 1985).
LOWEST_SHAPE = -0.999
IRREGULAR_SHAPE = -0.5


@dataclass(frozen=True)
class GEVProblem:
    """μ, log σ and ξ are `offsets` plus their `columns` times their part of the coefficients."""

    y: Array
    columns: tuple[Array, ...]
    offsets: Array

    @classmethod
    def without_covariates(cls, y: Array) -> Self:
        """One GEV for all the values."""
        ones = np.ones((len(y), 1))
        return cls(y, (ones, ones, ones), offsets=np.zeros((3, len(y))))

    def __getitem__(self, rows: Array) -> "GEVProblem":
        columns = tuple(matrix[rows] for matrix in self.columns)
        return GEVProblem(self.y[rows], columns, self.offsets[:, rows])

    @cached_property
    def parts(self) -> list[slice]:
        """Where each parameter's coefficients are."""
        ends = accumulate((matrix.shape[1] for matrix in self.columns), initial=0)
        return [slice(start, stop) for start, stop in pairwise(ends)]

    def params(self, coef: Array) -> Array:
        """The rows μ, log σ and ξ."""
        terms = [matrix @ coef[part] for matrix, part in zip(self.columns, self.parts, strict=True)]
        return self.offsets + terms

    def in_coefficients(self, slopes: Array) -> Array:
        """From derivatives in the three parameters to a row of them in the coefficients."""
        by_parameter = zip(self.columns, slopes, strict=True)
        return np.hstack([matrix * slope[:, None] for matrix, slope in by_parameter])

    def gumbel(self, coef: Array) -> Array:
        """Each value on the standard Gumbel scale."""
        return distribution.to_gumbel(self.y, self.params(coef))

    def llf(self, coef: Array) -> float:
        """The log-likelihood, or minus infinity where the coefficients are not allowed."""
        params = self.params(coef)
        with np.errstate(all="ignore"):
            total = distribution.log_density(self.y, params).sum()
        return float(total) if params[2].min() > LOWEST_SHAPE and np.isfinite(total) else -np.inf

    def derivatives(self, coef: Array) -> tuple[Array, Array]:
        """Each row's score, and the observed information."""
        gradient, hessian = distribution.derivatives(self.y, self.params(coef))
        hessian_rows = [
            matrix.T @ self.in_coefficients(second_derivatives)
            for matrix, second_derivatives in zip(self.columns, hessian, strict=True)
        ]
        return self.in_coefficients(gradient), -np.vstack(hessian_rows)

    def with_shape(self, shape: float) -> Self:
        """The same problem with the shape held."""
        columns = (*self.columns[:2], np.empty((len(self.y), 0)))
        offsets = np.vstack([self.offsets[:2], np.full(len(self.y), shape)])
        return replace(self, columns=columns, offsets=offsets)


@dataclass(frozen=True)
class GEVEstimate:
    """The coefficients, with each value's `scores` and the observed `information` there."""

    coef: Array
    llf: float
    converged: bool
    scores: Array
    information: Array

    @cached_property
    def covariance(self) -> Array:
        """The inverse of the information, which holds if the values are independent."""
        # Scaled to a unit diagonal, its rank does not depend on the units of the coefficients.
        root_diagonal = np.sqrt(np.abs(self.information.diagonal())) + 1e-300
        scales = np.outer(root_diagonal, root_diagonal)
        return np.linalg.pinv(self.information / scales, hermitian=True) / scales

    @property
    def influence(self) -> Array:
        """How far each value moves the coefficients, to first order."""
        return self.scores @ self.covariance


def maximise(problem: GEVProblem, start: Array | None = None) -> GEVEstimate:
    """The maximum of the likelihood that is reached from `start`, or else from a Gumbel fit."""
    newton_step = _ScaledNewtonStep(problem)

    def loss(coef: Array) -> float:
        return -problem.llf(coef)

    if start is None or not np.isfinite(loss(start)):
        start = _gumbel_start(problem)
    search = newton_mode(loss, newton_step, start, magnitude=len(problem.y), least_gain=5e-11)
    if search is None:
        scores, information = problem.derivatives(start)
        return GEVEstimate(start, -np.inf, converged=False, scores=scores, information=information)
    is_stationary = search.settled or (search.gain < 5e-7 and not search.ran_out)
    return GEVEstimate(
        coef=search.position,
        llf=problem.llf(search.position),
        converged=bool(is_stationary and newton_step.is_concave),
        scores=newton_step.scores,
        information=newton_step.information,
    )


class _ScaledNewtonStep:
    """Newton's step, scaled by the scores' sizes so that units do not matter.

    It keeps the derivatives at the last position that it was given.
    """

    def __init__(self, problem: GEVProblem) -> None:
        self.problem = problem

    def __call__(self, coef: Array) -> tuple[Array, float]:
        self.scores, self.information = self.problem.derivatives(coef)
        sizes = np.sqrt((self.scores**2).sum(axis=0)) + 1e-300
        curvatures, axes = np.linalg.eigh(self.information / np.outer(sizes, sizes))
        self.is_concave = curvatures[0] > 0
        gradient = self.scores.sum(axis=0)
        step = axes @ (axes.T @ (gradient / sizes) / np.maximum(np.abs(curvatures), 1e-6)) / sizes
        # Long steps in scale or shape can leap to the spikes that the likelihood has at its edges.
        changes = np.abs(self.problem.params(coef + step) - self.problem.params(coef))
        _, log_scale_change, shape_change = changes.max(axis=1)
        return step / max(log_scale_change, shape_change / 0.25, 1), gradient @ step / 2


def _gumbel_start(problem: GEVProblem) -> Array:
    """A Gumbel distribution by moments, widened until it holds every value."""
    location_columns, scale_columns, shape_columns = problem.columns
    y = problem.y - problem.offsets[0]

    def least_squares(columns: Array, values: Array) -> Array:
        return np.linalg.lstsq(columns, values, rcond=None)[0]

    # A Gumbel distribution has the scale 0.78 SD, and its mean lies 0.5772 scales above μ.
    scale = 0.78 * (y - location_columns @ least_squares(location_columns, y)).std()
    for _ in range(40):
        location_coef = least_squares(location_columns, y - 0.5772 * scale)
        scale_coef = least_squares(scale_columns, np.log(scale) - problem.offsets[1])
        coef = np.concatenate([location_coef, scale_coef, np.zeros(shape_columns.shape[1])])
        if problem.llf(coef) > -len(y) * (np.log(scale) + 4):
            break
        scale *= 1.5
    return coef
