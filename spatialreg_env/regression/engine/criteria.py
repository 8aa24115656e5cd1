"""What the outer fit minimises, with exact gradients (Wood 2011).

With H = CᵀWC + S at the mode, and the scale φ at its best value,

    marginal:   (D + uᵀSu) / 2φ − saturated(φ) + ½·log|H| − ½·log|S|
    prediction: n/2·log(n·D / (n − τ)²), or D/2 + τ when φ = 1;  τ = tr(H⁻¹CᵀWC)

REML takes all of H, and ML only its penalised part. The mode moves with θ, and the weights W move
with the mode; one extra solve carries that into the gradient for all parameters at once.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from spatialreg_env._common import Array, Scalars
from spatialreg_env.families.saturated import Saturated, UnitScale
from spatialreg_env.numerics.stacks import diagonal_of, inner
from spatialreg_env.regression.engine.factor import Factor
from spatialreg_env.regression.engine.inner import Mode, find_mode, follow_mode
from spatialreg_env.regression.engine.loss import Deviance, Loss, Quadratic
from spatialreg_env.regression.engine.prior import Penalties, times


@dataclass(frozen=True)
class Point:
    """A criterion at some parameters, with the parts of its gradient that others build on.

    `logdet_gradient` is that of log|H| with respect to u, and `leverage` is cᵀH⁻¹c for each row.
    `penalty_slopes` are dS·u for each parameter, within its block. `propagation` is the state that
    expectation propagation settled in.
    """

    params: Array
    value: Scalars
    gradient: Array
    mode: Mode
    scale: Scalars
    logdet_gradient: Array | None = None
    leverage: Array | None = None
    penalty_slopes: Sequence[Array] = ()
    propagation: object = None


@dataclass(frozen=True)
class Criterion(ABC):
    """`start` is a valid u, and `least_deviance` keeps a perfect fit away from log 0."""

    loss: Loss
    penalties: Penalties
    saturated: Saturated
    start: Array
    least_deviance: Scalars

    @abstractmethod
    def __call__(self, params: Array, near: Point | None = None) -> Point | None:
        """Value and gradient, starting from the mode of `near`; None where there is no fit."""

    def unless_above(self, ceiling: float, params: Array, near: Point) -> Point | None:
        """The same, but it may be None if the value is above the ceiling, to spare the gradient."""
        return self(params, near)

    def value(self, params: Array, near: Point | None) -> float:
        """The value alone; infinite where there is no sound fit."""
        point = self(params, near)
        return point.value if point is not None and point.mode.converged else np.inf

    def frozen(self, point: Point) -> Self:
        """The same criterion with the working weights fixed at `point`: cheap, and nearly right."""
        return replace(self, loss=point.mode.expansion)

    def members(self, problems: Array) -> Self:
        """Some problems of a stack."""
        assert isinstance(self.loss, Quadratic)
        return replace(
            self,
            loss=self.loss[problems],
            start=self.start[problems],
            least_deviance=self.least_deviance[problems],
        )

    def _mode(self, theta: Array, near: Point | None) -> Mode | None:
        prior = self.penalties.at(theta)
        mode = None if near is None else follow_mode(self.loss, prior, near.mode, near.mode.u)
        return find_mode(self.loss, prior, self.start) if mode is None else mode


@dataclass(frozen=True)
class Marginal(Criterion):
    """Minus the Laplace-approximate log-likelihood: `restricted`, or else ML at the joint mode."""

    restricted: bool

    @property
    def extra(self) -> int:
        """How many parameters follow θ."""
        return 0

    def __call__(self, params: Array, near: Point | None = None) -> Point | None:
        mode = self._mode(params, near)
        return None if mode is None else self.at_mode(params, mode)

    def unless_above(self, ceiling: float, params: Array, near: Point) -> Point | None:
        if type(self) is not Marginal or not self.penalties.has_field:
            return self(params, near)
        mode = self._mode(params, near)
        if mode is None or self._value(mode)[0] > ceiling:
            return None
        return self.at_mode(params, mode)

    def value(self, params: Array, near: Point | None) -> float:
        if self.extra:
            return super().value(params, near)
        mode = self._mode(params, near)
        return self._value(mode)[0] if mode is not None and mode.converged else np.inf

    def _value(self, mode: Mode) -> tuple[Scalars, Scalars, Factor]:
        """The criterion, the φ within it, and the factor whose determinant it holds."""
        prior, free = mode.prior, self.penalties.free
        factor = mode.factor if self.restricted else mode.factor.holding(free)
        integrated = free if self.restricted else 0
        deviance = np.maximum(mode.penalised_deviance, self.least_deviance)
        scale = self.saturated.best_scale(deviance, integrated)
        value = deviance / (2 * scale) - self.saturated(scale) + (factor.logdet - prior.logdet) / 2
        value -= integrated / 2 * np.log(2 * np.pi * scale)
        return value, scale, factor

    def at_mode(self, params: Array, mode: Mode) -> Point:
        """Value and gradient, once the inner fit is done (Wood 2011, section 3)."""
        prior, u = mode.prior, mode.u
        value, scale, factor = self._value(mode)
        logdet_gradient, leverage = np.zeros_like(u), None
        # Each parameter acts through adjointᵀ·dS·u, both directly and by moving the mode.
        adjoint = u / np.expand_dims(scale, -1)
        if isinstance(self.loss, Deviance):
            leverage = factor.row_quadratics(prior.matrix(self.loss.matrix), training=True)
            through_weights = self.loss.weight_gradient(mode.coef, leverage, expected=False)
            logdet_gradient = prior.pull_back(through_weights)
            adjoint = adjoint - mode.factor.solve(logdet_gradient)
        gradient, penalty_slopes = [], []
        for block, d_precision, d_logdet in prior.derivatives():
            penalty_slopes.append(times(d_precision, u[..., block]))
            through_u = inner(adjoint[..., block], penalty_slopes[-1])
            gradient.append((through_u + factor.trace(block, d_precision) - d_logdet) / 2)
        return Point(
            params,
            value,
            np.array(gradient).T,
            mode,
            scale,
            logdet_gradient,
            leverage,
            penalty_slopes,
        )


@dataclass(frozen=True)
class FullLaplace(Marginal):
    """ML in which the fixed effects, too, maximise the Laplace approximation.

    The parameters are θ and then δ, where the fixed effects are start + `fixed_root`·δ.
    """

    fixed_root: Array

    @property
    def extra(self) -> int:
        return self.penalties.free

    def __call__(self, params: Array, near: Point | None = None) -> Point | None:
        free = self.penalties.free
        theta, delta = np.split(params, [len(params) - free])
        prior = self.penalties.at(theta)
        fixed = self.start[:free] + self.fixed_root @ delta
        start = np.append(fixed, (self.start if near is None else near.mode.u)[free:])
        if near is None:
            mode = find_mode(self.loss, prior, start, free)
        else:
            mode = follow_mode(self.loss, prior, near.mode, start, free)
        if mode is None:
            return None
        point = self.at_mode(params, mode)
        logdet_gradient = point.logdet_gradient
        assert logdet_gradient is not None
        # The random effects follow the fixed ones, and undo part of their effect on log|H|.
        undone = mode.expansion.gram.dot(prior.coefficients(mode.factor.solve(logdet_gradient)))
        slope = (logdet_gradient - undone)[:free] / 2 - mode.expansion.score[:free] / point.scale
        return replace(point, gradient=np.append(point.gradient, slope @ self.fixed_root))


@dataclass(frozen=True)
class PredictionError(Criterion):
    """GCV, or UBRE where the scale is known (Craven and Wahba 1979; gradients as in Wood 2008).

    τ uses expected information. All columns are dense.
    """

    rows: int

    def __call__(self, params: Array, near: Point | None = None) -> Point | None:
        mode = self._mode(params, near)
        if mode is None:
            return None
        prior, u, loss, factor = mode.prior, mode.u, self.loss, mode.factor
        if isinstance(loss, Deviance):
            factor = prior.factor(loss.expand(mode.coef, expected=True).gram)
        inverse = factor.dense_inverse
        shrinkage = inverse @ prior.dense_precision
        squared = shrinkage @ inverse
        edf = u.shape[-1] - diagonal_of(shrinkage).sum(axis=-1)
        deviance = np.maximum(mode.expansion.value, self.least_deviance)
        if isinstance(self.saturated, UnitScale):
            value, per_deviance, per_edf, scale = deviance / 2 + edf, 0.5, 1.0, 1.0
        elif np.all((spare := self.rows - edf) > 0):
            value = self.rows / 2 * np.log(self.rows * deviance / spare**2)
            per_deviance, per_edf = self.rows / (2 * deviance), self.rows / spare
            scale = deviance / spare
        else:
            return None
        gradient_in_u = -2 * np.expand_dims(per_deviance, -1) * prior.dot(u)
        if isinstance(loss, Deviance):
            columns = prior.matrix(loss.matrix).dense
            leverage = np.einsum("ij,ij->i", columns @ squared, columns)
            through_weights = loss.weight_gradient(mode.coef, leverage, expected=True)
            gradient_in_u += per_edf * prior.pull_back(through_weights)
        adjoint, loss_of_edf = mode.factor.solve(gradient_in_u), inverse - squared
        gradient = [
            -inner(adjoint[..., block], times(d_precision, u[..., block]))
            - per_edf * _trace(loss_of_edf[..., block, block], d_precision)
            for block, d_precision, _ in prior.derivatives()
        ]
        return Point(params, value, np.array(gradient).T, mode, scale)


def _trace(dense: Array, change: Array) -> Scalars:
    is_diagonal = change.ndim < dense.ndim
    return inner(diagonal_of(dense), change) if is_diagonal else np.trace(change @ dense)
