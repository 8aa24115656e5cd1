"""The inner fit: the coefficients at given penalties, by penalised IRLS (Wood 2011, section 3)."""

import contextlib
from dataclasses import dataclass

import numpy as np

from spatialreg_env._common import Array
from spatialreg_env.numerics.mode import newton_mode
from spatialreg_env.regression.engine.factor import Factor
from spatialreg_env.regression.engine.loss import Deviance, Loss, Quadratic
from spatialreg_env.regression.engine.prior import Prior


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
        return self.expansion.value + self.prior.penalty(self.u)


def find_mode(loss: Loss, prior: Prior, start: Array, held: int = 0) -> Mode | None:
    """Minimise over all of u but its first `held` entries. None if `start` is not valid."""
    try:
        if isinstance(loss, Deviance):
            return _PenalisedDeviance(loss, prior, held).mode(start)
        expansion = loss.moved(prior.coefficients(start))
        factor = prior.factor(loss.gram, held)
        u = start + factor.solve(prior.pull_back(expansion.score) - prior.dot(start))
        return Mode(u, prior, loss.moved(prior.coefficients(u)), factor, converged=True)
    except np.linalg.LinAlgError:
        return None


def follow_mode(loss: Loss, prior: Prior, near: Mode, start: Array, held: int = 0) -> Mode | None:
    """`find_mode` from a `start` that was taken from the mode under another prior."""
    if isinstance(loss, Deviance) and not prior.penalties.is_u_portable:
        # The same u gives other coefficients under this prior; the old expansion leads back.
        stepped = find_mode(near.expansion, prior, start, held)
        mode = None if stepped is None else find_mode(loss, prior, stepped.u, held)
        return mode or find_mode(loss, prior, prior.portable(start), held)
    if isinstance(loss, Deviance) and loss.is_large:
        start = approach_mode(loss, prior, start, near.expansion, held)
    return find_mode(loss, prior, start, held)


def approach_mode(
    loss: Deviance, prior: Prior, u: Array, old: Quadratic, held: int = 0, *, roughly: bool = False
) -> Array:
    """Steps with the old information, which cost far less than new CᵀWC, while they pay."""
    objective = _PenalisedDeviance(loss, prior, held).value
    value, previous_gain = objective(u), np.inf
    # Far from the mode Newton's steps, too, close in slowly.
    least_gain, least_speed = (1e-4, 2) if roughly else (1e-20, 30)
    with contextlib.suppress(np.linalg.LinAlgError):
        factor = prior.factor(old.gram, held)
        while np.isfinite(value):
            coef = prior.coefficients(u)
            score = old.score if np.array_equal(coef, old.centre) else loss.score(coef)
            gradient = prior.pull_back(score) - prior.dot(u)
            step = factor.solve(gradient)
            gain = prior.pair(step, gradient)
            if not least_gain * value < gain < previous_gain / least_speed:
                break
            lower = objective(u + step)
            if not lower <= value * (1 + 1e-12):
                break
            u, value, previous_gain = u + step, lower, gain
    return u


@dataclass
class _PenalisedDeviance:
    """Deviance + uᵀSu. It remembers the expansion and the factor behind its last step."""

    loss: Deviance
    prior: Prior
    held: int

    def value(self, u: Array) -> float:
        return self.loss(self.prior.coefficients(u)) + self.prior.penalty(u)

    def newton_step(self, u: Array) -> tuple[Array, float]:
        prior, coef = self.prior, self.prior.coefficients(u)
        self.expansion, self.is_observed = self.loss.expand(coef, expected=False), True
        try:
            self.factor = prior.factor(self.expansion.gram, self.held)
        except np.linalg.LinAlgError:
            # Far from the mode the observed information need not be positive definite.
            self.expansion, self.is_observed = self.loss.expand(coef, expected=True), False
            self.factor = prior.factor(self.expansion.gram, self.held)
        gradient = prior.pull_back(self.expansion.score) - prior.dot(u)
        step = self.factor.solve(gradient)
        return step, prior.pair(step, gradient)

    def mode(self, start: Array) -> Mode | None:
        search = newton_mode(self.value, self.newton_step, start, 1e-3 * self.loss.magnitude)
        if search is None:
            return None
        u = search.position + search.step
        if not (search.settled and np.isfinite(self.value(u))):
            return Mode(search.position, self.prior, self.expansion, self.factor, converged=False)
        expansion = self.expansion.moved(self.prior.coefficients(u))
        return Mode(
            u, self.prior, expansion, self.factor, self.is_observed or bool(search.is_exact)
        )
