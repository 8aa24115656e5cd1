"""Minus the log-likelihood beside a Vecchia field, with its gradient and Fisher's curvature.

These are the criteria of the dense engine, and equal them when every site is a neighbour.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from spatialreg_env._common import Array
from spatialreg_env.families.saturated import Saturated
from spatialreg_env.formula.terms.field import LOG_VARIANCE
from spatialreg_env.gp.vecchia.neighbours import VecchiaLayout
from spatialreg_env.regression.engine.field import VecchiaPenalties
from spatialreg_env.regression.engine.fit import PERFECT
from spatialreg_env.regression.engine.layout import ParameterLayout
from spatialreg_env.regression.engine.loss import Deviance
from spatialreg_env.regression.engine.propagation import Propagation, Quadratics, settle
from spatialreg_env.regression.engine.start import first_eta
from spatialreg_env.regression.engine.vecchia.working_model import FieldAt, WorkingFit, WorkingRows

# The rows have settled when none moves by more than this share of its standard deviation.
SETTLED = 1e-3
_MOST_SWEEPS = 100
_LEAST_OBSERVED_SHARE = 0.01
_GAP = 1e-4


class Settled(NamedTuple):
    """A criterion at some parameters, once the working rows suit them.

    `deviance_gap` is the true deviance less the working one. `eta` is the fit of those rows, and
    is None for a linear model.
    """

    params: Array
    fit: WorkingFit
    scale: float
    converged: bool = True
    deviance_gap: float = 0.0
    eta: Array | None = None
    propagation: Propagation | None = None


@dataclass(frozen=True)
class VecchiaCriterion(ABC):
    """`deviance` has no columns for the field, whose sites are those of the `layout`."""

    deviance: Deviance
    penalties: VecchiaPenalties
    layout: VecchiaLayout
    method: str

    # Whether the gradient is that of the value to within rounding, and not only nearly so.
    is_exact: ClassVar[bool] = False

    @property
    def parameters(self) -> ParameterLayout:
        """Where θ is among the parameters."""
        return ParameterLayout(len(self.penalties.start))

    @abstractmethod
    def settle(self, params: Array, near: Settled | None, *, with_slopes: bool) -> Settled:
        """The fit at some parameters, starting from `near`. Raises LinAlgError if there is none."""

    def value(self, point: Settled) -> float:
        """The criterion."""
        return self._working_value(point.fit, point)

    def value_at_same_rows(self, params: Array, point: Settled) -> float:
        """A quick guide to other parameters, in which the working rows stay those of `point`."""
        try:
            return self._working_value(self._fit(point.fit.rows, self._field(params)), point)
        except np.linalg.LinAlgError:
            return np.inf

    def gradient(self, point: Settled) -> Array:
        """The gradient at a point that was settled `with_slopes`."""
        return point.fit.gradient(point.scale)

    def curvature(self, point: Settled) -> Array:
        """Fisher's information for the field. The other terms' parameters need no pass through the
        sites, so their rows are differences of the gradient.
        """
        fit, of_field = point.fit, self.penalties.param_slices[-1]
        matrix = np.zeros((len(fit.theta),) * 2)
        matrix[of_field, of_field] = self._field_information(fit)
        gradient = fit.gradient(point.scale)
        for position, step in enumerate(_GAP * np.eye(len(matrix))[: of_field.start]):
            moved = replace(fit, theta=fit.theta + step)
            slopes = (moved.gradient(self._scale(moved, point)) - gradient) / _GAP
            matrix[position] = matrix[:, position] = slopes
        return matrix

    def _field_information(self, fit: WorkingFit) -> Array:
        """With φ profiled out, if the family has it."""
        if not self.deviance.family.has_scale:
            return fit.products.information
        with_scale = fit.products.log_determinant_slopes / 2
        shared = np.outer(with_scale, with_scale) / (len(self.deviance.y) / 2)
        return fit.products.information - shared

    def _field(self, params: Array, *, with_slopes: bool = False) -> FieldAt:
        theta = params[self.parameters.theta]
        return FieldAt.of(self.penalties, theta, self.layout, with_slopes=with_slopes)

    def _fit(self, rows: WorkingRows, field: FieldAt) -> WorkingFit:
        return WorkingFit.of_latent(rows, field, self.method)

    @cached_property
    def _saturated(self) -> Saturated:
        deviance = self.deviance
        return deviance.family.distribution.saturated(deviance.y, deviance.weights)

    def _penalised_deviance(self, fit: WorkingFit, deviance_gap: float) -> float:
        return max(fit.squares + deviance_gap, PERFECT * self.deviance.magnitude)

    def _best_scale(self, fit: WorkingFit, deviance_gap: float) -> float:
        deviance = self._penalised_deviance(fit, deviance_gap)
        return float(self._saturated.best_scale(deviance, fit.integrated))

    def _scale(self, fit: WorkingFit, point: Settled) -> float:
        """φ for another fit of the point's rows."""
        return self._best_scale(fit, point.deviance_gap)

    def _working_value(self, fit: WorkingFit, point: Settled) -> float:
        scale = self._scale(fit, point)
        misfit = self._penalised_deviance(fit, point.deviance_gap) / (2 * scale)
        return float(misfit - self._saturated(scale) + _of_determinant(fit, scale))


def _of_determinant(fit: WorkingFit, scale: float) -> float:
    return (fit.log_determinant - fit.integrated * np.log(2 * np.pi * scale)) / 2


class LinearCriterion(VecchiaCriterion):
    """The rows are their own working model."""

    is_exact = True

    @cached_property
    def _rows(self) -> WorkingRows:
        deviance = self.deviance
        z = deviance.y - deviance.offset
        return WorkingRows.of(self.layout, deviance.matrix.dense, deviance.weights, z)

    def settle(self, params: Array, near: Settled | None, *, with_slopes: bool) -> Settled:
        fit = self._fit(self._rows, self._field(params, with_slopes=with_slopes))
        return Settled(params, fit, self._best_scale(fit, 0.0))

    def _fit(self, rows: WorkingRows, field: FieldAt) -> WorkingFit:
        return WorkingFit.of_linear(rows, field, self.method)


class LaplaceCriterion(VecchiaCriterion):
    """The working rows are those of iteratively reweighted least squares at the mode."""

    def settle(self, params: Array, near: Settled | None, *, with_slopes: bool) -> Settled:
        deviance, field = self.deviance, self._field(params, with_slopes=with_slopes)
        eta, spread = first_eta(deviance), np.zeros(len(deviance.y))
        if near is not None:
            assert near.eta is not None
            eta, spread = near.eta, near.scale * near.fit.smoothed.leverage
        share, largest_before = 1.0, np.inf
        for _ in range(_MOST_SWEEPS):
            rows, deviance_gap = self._working_rows(eta, spread)
            fit = self._fit(rows, field)
            scale, smoothed = self._best_scale(fit, deviance_gap), fit.smoothed
            step, spread = deviance.offset + smoothed.eta - eta, scale * smoothed.leverage
            largest = np.abs(step / np.sqrt(spread + scale / (len(eta) * rows.weights))).max()
            if largest > largest_before:
                share = max(share * 0.7, 0.1)
            eta, largest_before = self._moved(eta, share * step), largest
            if largest < SETTLED:
                break
        rows, deviance_gap = self._working_rows(eta, spread)
        fit = self._fit(rows, field).with_slopes(field)
        scale = self._best_scale(fit, deviance_gap)
        return Settled(params, fit, scale, bool(largest < SETTLED), deviance_gap, eta)

    def _working_rows(self, eta: Array, variance: Array) -> tuple[WorkingRows, float]:
        """The rows at an η that has this `variance`, and their gap in deviance."""
        deviance, family = self.deviance, self.deviance.family
        at_eta = deviance.y, eta, deviance.weights
        score, observed = family.working(*at_eta, expected=False)
        least = _LEAST_OBSERVED_SHARE * family.working(*at_eta, expected=True).weights
        weights = np.maximum(observed, least)
        if not (np.isfinite(score).all() and (weights > 0).all()):
            raise np.linalg.LinAlgError("a fitted mean has reached the end of its range")
        slopes = np.where(observed > least, family.weight_slopes(*at_eta, expected=False), 0)
        z, t = eta - deviance.offset + score / weights, slopes * variance / (2 * weights)
        rows = WorkingRows.of(self.layout, deviance.matrix.dense, weights, z, t)
        return rows, family.deviance(*at_eta) - float(score @ (score / weights))

    def _moved(self, eta: Array, step: Array) -> Array:
        """No row moves far at once, nor more than halfway to an end of its valid range."""
        low, high = self.deviance.family.valid_range
        if np.isinf(low) and np.isinf(high):
            return eta + np.clip(step, -1, 1)
        return np.clip(eta + step, (eta + low) / 2, (eta + high) / 2)


class _PropagatedFit(NamedTuple):
    eta: Array
    leverage: Array
    working: WorkingFit


@dataclass(frozen=True)
class PropagatedCriterion(VecchiaCriterion):
    """The working rows are those of expectation propagation. log(φ / `unit`) comes before θ."""

    sides: Array
    unit: float

    @property
    def parameters(self) -> ParameterLayout:
        return ParameterLayout(len(self.penalties.start), has_log_scale=True)

    def settle(self, params: Array, near: Settled | None, *, with_slopes: bool) -> Settled:
        deviance, scale = self.deviance, self.unit * float(np.exp(params[0]))
        field = self._field(params, with_slopes=with_slopes)

        def fit_of(quadratics: Quadratics) -> _PropagatedFit:
            z = quadratics.centre - deviance.offset + quadratics.score / quadratics.weights
            rows = WorkingRows.of(self.layout, deviance.matrix.dense, quadratics.weights, z)
            fit = self._fit(rows, field)
            return _PropagatedFit(deviance.offset + fit.smoothed.eta, fit.smoothed.leverage, fit)

        start = None if near is None or near.propagation is None else near.propagation.quadratics
        with np.errstate(all="ignore"):
            propagation = settle(
                deviance, self.sides, scale, fit_of, start, SETTLED, stays_positive=True
            )
        if propagation is None:
            raise np.linalg.LinAlgError("expectation propagation found no proper distribution")
        quadratics = propagation.quadratics
        assert isinstance(propagation.fit, _PropagatedFit)
        return Settled(
            params,
            propagation.fit.working.with_slopes(field),
            scale,
            propagation.converged,
            deviance_gap=-float(quadratics.score @ (quadratics.score / quadratics.weights)),
            eta=propagation.fit.eta,
            propagation=propagation,
        )

    def value(self, point: Settled) -> float:
        assert point.propagation is not None
        return self._working_value(point.fit, point) + point.propagation.exchange(point.scale)

    def gradient(self, point: Settled) -> Array:
        """φ scales the variances of all terms, and the rows' own noise."""
        assert point.propagation is not None
        fit, scale = point.fit, point.scale
        gradient = fit.gradient(scale)
        edf = sum(fit.prior.penalised_edf(fit.factor))
        of_other_terms = (edf - fit.prior.penalty(fit.u) / scale) / 2
        of_field = gradient[self.penalties.param_slices[-1]][LOG_VARIANCE]
        of_rows = point.propagation.scale_slope(self.deviance, self.sides, scale)
        return np.append(of_other_terms + of_field - of_rows, gradient)

    def curvature(self, point: Settled) -> Array:
        matrix = np.pad(super().curvature(point), (1, 0))
        with_field = point.fit.products.log_determinant_slopes / 2
        matrix[0, -len(with_field) :] = matrix[-len(with_field) :, 0] = with_field
        matrix[0, 0] = len(self.deviance.y) / 2
        return matrix

    def _field_information(self, fit: WorkingFit) -> Array:
        return fit.products.information

    def _scale(self, fit: WorkingFit, point: Settled) -> float:
        return point.scale

    def _working_value(self, fit: WorkingFit, point: Settled) -> float:
        misfit = (fit.squares + point.deviance_gap) / (2 * point.scale)
        return misfit + _of_determinant(fit, point.scale)
