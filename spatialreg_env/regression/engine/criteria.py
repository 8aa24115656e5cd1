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
from typing import Any, Self

import numpy as np

from spatialreg_env._common import Array
from spatialreg_env.families.saturated import Saturated, UnitScale
from spatialreg_env.numerics.stacks import diagonal_of, inner
from spatialreg_env.regression.engine.factor import Factor
from spatialreg_env.regression.engine.inner import Mode, find_mode, follow_mode
from spatialreg_env.regression.engine.loss import Deviance, Loss, Quadratic
from spatialreg_env.regression.engine.prior import Penalties, times


@dataclass(frozen=True)
class Point:
    """A criterion at some parameters. `tilt` is the gradient of log|H| with respect to u, and
    `pushes` are dS·u for each parameter, within its block.
    """

    params: Array
    value: Any
    gradient: Array
    mode: Mode
    scale: Any
    tilt: Array | None = None
    leverage: Array | None = None
    settled: Any = None
    pushes: Sequence[Array] = ()


@dataclass(frozen=True)
class Criterion(ABC):
    """`start` is a valid u, and `least_deviance` keeps a perfect fit away from log 0."""

    loss: Loss
    penalties: Penalties
    saturated: Saturated
    start: Array
    least_deviance: Any

    @abstractmethod
    def __call__(self, params: Array, near: Point | None = None) -> Point | None:
        """Value and gradient, starting from the mode of `near`; None where there is no fit."""

    def is_worth_trying(self, params: Array, best: Point) -> bool:
        """False if it is quick to see that the value is no lower than `best`'s."""
        return True

    def frozen(self, point: Point) -> Self:
        """The same criterion with the working weights fixed at `point`: cheap, and nearly right."""
        return replace(self, loss=point.mode.expansion)

    def members(self, which: Array) -> Self:
        """Some problems of a stack."""
        assert isinstance(self.loss, Quadratic)
        own = {"start": self.start[which], "least_deviance": self.least_deviance[which]}
        return replace(self, loss=self.loss[which], **own)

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
        return None if mode is None else self._at(params, mode)

    def is_worth_trying(self, params: Array, best: Point) -> bool:
        if self.extra or isinstance(self.loss, Deviance):
            return True
        mode = self._mode(params, best)
        return mode is not None and self._value(mode)[0] < best.value

    def _value(self, mode: Mode) -> tuple[Any, Any, Factor]:
        prior, free = mode.prior, self.penalties.free
        factor = mode.factor if self.restricted else mode.factor.holding(free)
        integrated = free if self.restricted else 0
        deviance = np.maximum(mode.penalised_deviance, self.least_deviance)
        scale = self.saturated.best_scale(deviance, integrated)
        value = deviance / (2 * scale) - self.saturated(scale) + (factor.logdet - prior.logdet) / 2
        value -= integrated / 2 * np.log(2 * np.pi * scale)
        return value, scale, factor

    def _at(self, params: Array, mode: Mode) -> Point:
        prior, u, (value, scale, factor) = mode.prior, mode.u, self._value(mode)
        tilt, leverage, pull = np.zeros_like(u), None, (u.T / scale).T
        if isinstance(self.loss, Deviance):
            leverage = factor.row_quadratics(prior.matrix(self.loss.matrix), training=True)
            tilt = prior.pull_back(self.loss.weight_gradient(mode.coef, leverage, expected=False))
            pull = pull - mode.factor.solve(tilt)
        gradient, pushes = [], []
        for block, change, d_logdet in prior.changes():
            pushes.append(times(change, u[..., block]))
            gradient.append(
                inner(pull[..., block], pushes[-1]) + factor.trace(block, change) - d_logdet
            )
        return Point(
            params, value, np.array(gradient).T / 2, mode, scale, tilt, leverage, None, pushes
        )


@dataclass(frozen=True)
class FullLaplace(Marginal):
    """ML in which the fixed effects, too, maximise the Laplace approximation.

    The parameters are θ and then δ, where the fixed effects are start + `spread`·δ.
    """

    spread: Array

    @property
    def extra(self) -> int:
        return self.penalties.free

    def __call__(self, params: Array, near: Point | None = None) -> Point | None:
        free = self.penalties.free
        theta, delta = np.split(params, [len(params) - free])
        prior = self.penalties.at(theta)
        fixed = self.start[:free] + self.spread @ delta
        if near is None:
            mode = find_mode(self.loss, prior, np.append(fixed, self.start[free:]), free)
        else:
            mode = follow_mode(
                self.loss, prior, near.mode, np.append(fixed, near.mode.u[free:]), free
            )
        if mode is None:
            return None
        point = self._at(params, mode)
        tilt = point.tilt
        assert tilt is not None
        carried = mode.expansion.gram.dot(prior.coefficients(mode.factor.solve(tilt)))
        slope = (tilt - carried)[:free] / 2 - mode.expansion.score[:free] / point.scale
        return replace(point, gradient=np.append(point.gradient, slope @ self.spread))


@dataclass(frozen=True)
class PredictionError(Criterion):
    """GCV, or UBRE where the scale is known. τ uses expected information. All columns are dense."""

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
        tilt = (-2 * per_deviance * prior.dot(u).T).T
        if isinstance(loss, Deviance):
            columns = prior.matrix(loss.matrix).dense
            leverage = np.einsum("ij,ij->i", columns @ squared, columns)
            tilt += per_edf * prior.pull_back(
                loss.weight_gradient(mode.coef, leverage, expected=True)
            )
        pull, loss_of_edf = mode.factor.solve(tilt), inverse - squared
        gradient = [
            -inner(pull[..., block], times(change, u[..., block]))
            - per_edf * _trace(loss_of_edf[..., block, block], change)
            for block, change, _ in prior.changes()
        ]
        return Point(params, value, np.array(gradient).T, mode, scale)


def _trace(dense: Array, change: Array) -> Any:
    is_diagonal = change.ndim < dense.ndim
    return inner(diagonal_of(dense), change) if is_diagonal else np.trace(change @ dense)
