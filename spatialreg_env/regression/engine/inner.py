"""The inner fit: penalised IRLS, as Newton's method with step halving."""

import contextlib
from dataclasses import dataclass
from functools import partial

import numpy as np

from spatialreg_env._common import Array
from spatialreg_env.regression.engine.factor import Factor
from spatialreg_env.regression.engine.loss import Deviance, Loss, Quadratic
from spatialreg_env.regression.engine.prior import Prior

_MOST_STEPS = 150


@dataclass(frozen=True)
class Mode:
    """The u that minimises deviance + uᵀSu, with the expansion and the factor there."""

    u: Array
    prior: Prior
    expansion: Quadratic
    factor: Factor
    converged: bool

    @property
    def coef(self) -> Array:
        """The coefficients of the model matrix."""
        return self.expansion.centre

    @property
    def penalised_deviance(self) -> float:
        """Deviance plus penalty."""
        return self.expansion.value + self.prior.pair(self.u, self.prior.dot(self.u))


def find_mode(loss: Loss, prior: Prior, start: Array, held: int = 0) -> Mode | None:
    """Minimise over all of u but its first `held` entries. None if `start` is not valid."""
    try:
        if isinstance(loss, Quadratic):
            expansion = loss.moved(prior.coefficients(start))
            factor = prior.factor(loss.gram, held)
            u = start + factor.solve(prior.pull_back(expansion.score) - prior.dot(start))
            return Mode(u, prior, loss.moved(prior.coefficients(u)), factor, converged=True)
        return _newton(loss, prior, start, held)
    except np.linalg.LinAlgError:
        return None


def follow_mode(loss: Loss, prior: Prior, near: Mode, start: Array, held: int = 0) -> Mode | None:
    """`find_mode` from a `start` that was taken from the mode under another prior."""
    if prior.penalties.has_field and isinstance(loss, Deviance):
        # The same α gives another field under this prior; the old expansion leads back to it.
        stepped = find_mode(near.expansion, prior, start, held)
        mode = None if stepped is None else find_mode(loss, prior, stepped.u, held)
        if mode is not None:
            return mode
        start = np.where(np.arange(len(start)) < prior.penalties.dense_size, start, 0)
    elif isinstance(loss, Deviance) and loss.is_large:
        start = _approach(loss, prior, near.expansion, start, held)
    return find_mode(loss, prior, start, held)


def _approach(loss: Deviance, prior: Prior, old: Quadratic, u: Array, held: int) -> Array:
    """Steps with the old information, which cost far less than new CᵀWC, while they pay."""
    value, before = _objective(loss, prior, u), np.inf
    with contextlib.suppress(np.linalg.LinAlgError):
        factor = prior.factor(old.gram, held)
        while np.isfinite(value):
            gradient = prior.pull_back(loss.score(prior.coefficients(u))) - prior.dot(u)
            step = factor.solve(gradient)
            gain = prior.pair(step, gradient)
            if not 1e-20 * value < gain < before / 30:
                break
            if not (trial := _objective(loss, prior, u + step)) <= value * (1 + 1e-12):
                break
            u, value, before = u + step, trial, gain
    return u


def _objective(loss: Deviance, prior: Prior, u: Array) -> float:
    return loss(prior.coefficients(u)) + prior.pair(u, prior.dot(u))


def _newton(loss: Deviance, prior: Prior, u: Array, held: int) -> Mode | None:
    objective = partial(_objective, loss, prior)
    value, before, floor = objective(u), np.inf, 1e-3 * loss.magnitude
    if not np.isfinite(value):
        return None
    for _ in range(_MOST_STEPS):
        observed = True
        expansion = loss.expand(prior.coefficients(u), expected=False)
        try:
            factor = prior.factor(expansion.gram, held)
        except np.linalg.LinAlgError:
            # Far from the mode the observed information need not be positive definite.
            observed, expansion = False, loss.expand(expansion.centre, expected=True)
            factor = prior.factor(expansion.gram, held)
        gradient = prior.pull_back(expansion.score) - prior.dot(u)
        step = factor.solve(gradient)
        gain = prior.pair(step, gradient)
        size = value + floor
        mode = Mode(u, prior, expansion, factor, converged=False)
        # Newton's method squares the error. If it stops doing so this close, the rest is rounding.
        if gain < 1e-19 * size or before / 4 < gain < 1e-11 * size:
            if not np.isfinite(objective(u + step)):
                return mode
            moved = expansion.moved(prior.coefficients(u + step))
            return Mode(u + step, prior, moved, factor, converged=observed or gain < 1e-19 * size)
        for _ in range(50):
            trial = objective(u + step)
            if trial <= value + 1e-12 * size:
                break
            step = step / 2
        else:
            return mode
        if np.array_equal(u + step, u):
            return mode
        u, value, before = u + step, trial, gain
    return mode
