"""Expectation propagation (Minka 2001; Rasmussen and Williams 2006, section 3.6).

A non-detect bounds a latent effect on one side only. Where that effect varies more than the sample
noise, the posterior is a cut-off normal, and Laplace's approximation at its mode fails badly.
Here each row's log-likelihood is replaced by the quadratic that gives the right mean and variance
of its η, and the engine fits the linear model that results. Once the quadratics have settled, that
model's gradient in θ is the exact gradient of the approximate likelihood.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol, Self

import numpy as np

from spatialreg_env._common import Array
from spatialreg_env.families.family import Family, Working
from spatialreg_env.families.saturated import UnitScale
from spatialreg_env.regression.engine.censored import GivenScale
from spatialreg_env.regression.engine.criteria import Criterion, Marginal, Point
from spatialreg_env.regression.engine.inner import Mode, find_mode
from spatialreg_env.regression.engine.loss import Deviance
from spatialreg_env.regression.engine.prior import Prior
from spatialreg_env.regression.engine.start import first_eta, without_far_limits
from spatialreg_env.regression.tilted import Tilted, tilted_moments

_MOST_SWEEPS = 200
_SETTLED = 1e-8
_MEMORY = 6


@dataclass(frozen=True)
class Quadratics(Family):
    """A family for one set of rows, each with the deviance w·δ² − 2·score·δ at δ = η − `centre`."""

    centre: Array
    score: Array
    weights: Array

    @property
    def is_linear(self) -> bool:
        return False

    def rows(self, eta: Array) -> Array:
        """Each row's deviance."""
        return (eta - self.centre) * (self.weights * (eta - self.centre) - 2 * self.score)

    def score_at(self, eta: Array) -> Array:
        """Each row's score."""
        return self.score - self.weights * (eta - self.centre)

    def deviance(self, y: Array, eta: Array, weights: Array) -> float:
        return float(self.rows(eta).sum())

    def working(self, y: Array, eta: Array, weights: Array, *, expected: bool) -> Working:
        return Working(self.score_at(eta), self.weights)


class LinearFit(Protocol):
    """What a sweep needs of the linear model that the quadratics make."""

    @property
    def eta(self) -> Array:
        """Each row's mean."""

    @property
    def leverage(self) -> Array:
        """Each row's variance ÷ φ."""


class Propagation(NamedTuple):
    """The state after a sweep. The cavity is each row's η given the other rows, and `tilted` is
    that times the row's own true likelihood.
    """

    fit: LinearFit
    quadratics: Quadratics
    tilted: Tilted
    cavity_mean: Array
    cavity_variance: Array
    converged: bool = True

    @property
    def mode(self) -> Mode:
        """The mode of the linear model, after `propagate`."""
        assert isinstance(self.fit, _DenseFit)
        return replace(self.fit.mode, converged=self.fit.mode.converged and self.converged)

    def for_posterior(self) -> Quadratics:
        """The same mean, with weights kept above zero."""
        eta, leverage = self.fit.eta, self.fit.leverage
        weights = np.maximum(self.quadratics.weights, 1e-12 / np.maximum(leverage, 1e-100))
        weights = np.minimum(weights, np.abs(self.quadratics.weights).max())
        return replace(
            self.quadratics, centre=eta, score=self.quadratics.score_at(eta), weights=weights
        )

    def exchange(self, scale: float) -> float:
        """What the criterion gains when each quadratic's integral over its cavity is exchanged for
        that of the true likelihood (Rasmussen and Williams 2006, equation 3.65).
        """
        quadratics, mean, variance = self.quadratics, self.cavity_mean, self.cavity_variance
        widening = 1 + quadratics.weights * variance / scale
        exponent = (quadratics.score_at(mean) / scale) ** 2 * variance / widening
        exponent -= quadratics.rows(mean) / scale
        return float(((exponent - np.log(widening)) / 2 - self.tilted.log_mass).sum())

    def scale_slope(self, deviance: Deviance, sides: Array, scale: float) -> float:
        """The slope in log φ of the rows' true log-likelihoods, over their cavities."""

        def log_mass(log_scale_change: float) -> float:
            dispersion = scale * np.exp(log_scale_change) / deviance.weights
            cavities = self.cavity_mean, self.cavity_variance
            moved = tilted_moments(deviance.family, deviance.y, sides, dispersion, *cavities)
            return float(moved.log_mass.sum())

        return (log_mass(1e-4) - log_mass(-1e-4)) / 2e-4


class _DenseFit(NamedTuple):
    eta: Array
    leverage: Array
    mode: Mode


def propagate(
    deviance: Deviance,
    sides: Array,
    prior: Prior,
    scale: float,
    held: int,
    near: Propagation | None,
) -> Propagation | None:
    """`settle` on the engine's own linear model. The first `held` coefficients count as known."""
    start, columns = np.zeros(deviance.matrix.width), prior.matrix(deviance.matrix)
    if near is not None:
        start[: prior.penalties.free] = near.mode.u[: prior.penalties.free]

    def fit_of(quadratics: Quadratics) -> _DenseFit | None:
        linear = replace(deviance, family=quadratics)
        mode = find_mode(linear.expand(prior.coefficients(start), expected=True), prior, start)
        if mode is None:
            return None
        factor = mode.factor.holding(held) if held else mode.factor
        leverage = factor.row_quadratics(columns, training=True)
        return _DenseFit(deviance.eta(mode.coef), leverage, mode)

    return settle(deviance, sides, scale, fit_of, near and near.quadratics, _SETTLED)


def settle(
    deviance: Deviance,
    sides: Array,
    scale: float,
    fit_of: Callable[[Quadratics], LinearFit | None],
    start: Quadratics | None,
    tolerance: float,
    *,
    stays_positive: bool = False,
) -> Propagation | None:
    """Update all rows at once, until none changes by more than `tolerance` of its spread."""
    plain = without_far_limits(deviance, sides)
    family, centre = deviance.family, first_eta(plain)
    usual = family.working(plain.y, centre, deviance.weights, expected=True)
    current = start or Quadratics(family.distribution, family.link, centre, *usual)
    least = usual.weights * np.where(sides != 0, 1e-8, 1e-4) if stays_positive else -np.inf
    mixer, last, lowest = _Mixer(), None, np.inf
    for _ in range(_MOST_SWEEPS):
        fit = fit_of(current)
        swept = None if fit is None else _tilt(deviance, sides, scale, current, fit)
        if swept is None:
            if last is None or (state := mixer.retreat()) is None:
                return None
        else:
            last, tilted = swept, swept.tilted
            weights = np.maximum(scale * tilted.precision, least)
            score = scale * tilted.slope + weights * (tilted.mean - centre)
            score_change, weight_change = score - current.score, weights - current.weights
            # The changes at each row's own η, in units of its posterior spread.
            variance = swept.fit.leverage + 1 / (len(centre) * usual.weights)
            from_centre = swept.fit.eta - centre
            mean_change = (score_change - from_centre * weight_change) * np.sqrt(variance / scale)
            misfit = np.append(mean_change, weight_change * variance)
            largest = np.abs(misfit).max()
            # A misfit that has stopped falling when it is this small is rounding error.
            if largest < tolerance or lowest <= largest < 100 * _SETTLED:
                return swept
            lowest = min(lowest, largest)
            state = np.array([current.score, current.weights])
            state = mixer.advance(state, np.array([score_change, weight_change]), misfit)
        current = replace(current, score=state[0], weights=np.maximum(state[1], least))
    return last and last._replace(converged=False)


class _Mixer:
    """Damped steps while far from the fixed point, and Anderson's (1965) mixing once near it."""

    def __init__(self) -> None:
        self.history: list[tuple[Array, Array, Array]] = []
        self.share = 0.8
        # Mixing begins once no misfit is larger than this.
        self.near = 0.3
        self.mixed = False

    def advance(self, state: Array, change: Array, misfit: Array) -> Array:
        if self.history and np.linalg.norm(misfit) > 1.5 * np.linalg.norm(self.history[-1][2]):
            self.history, self.share = [], max(0.7 * self.share, 0.2)
        self.history = [*self.history[-_MEMORY:], (state, change, misfit)]
        self.mixed = len(self.history) > 1 and np.abs(misfit).max() < self.near
        if not self.mixed:
            return state + self.share * change
        states, changes, misfits = (
            np.diff(part, axis=0) for part in zip(*self.history, strict=True)
        )
        mix = np.linalg.lstsq(misfits.T, misfit, rcond=1e-10)[0]
        return state + self.share * change - np.tensordot(mix, states + self.share * changes, 1)

    def retreat(self) -> Array | None:
        """A shorter step, after one that left no proper distribution."""
        self.history = self.history[-1:]
        state, change, misfit = self.history[0]
        if self.mixed:
            self.near, self.mixed = np.abs(misfit).max() / 2, False
        else:
            self.share /= 2
        return state + self.share * change if self.share > 0.01 else None


def _tilt(
    deviance: Deviance, sides: Array, scale: float, current: Quadratics, fit: LinearFit
) -> Propagation | None:
    """Take each row's own quadratic out of the fit, and put its true likelihood in."""
    eta, leverage = fit.eta, fit.leverage
    from_others = 1 - current.weights * leverage
    if from_others.min() < -1e-6:
        return None
    dispersion = scale / deviance.weights
    information = deviance.family.working(deviance.y, eta, deviance.weights, expected=True).weights
    least = 1e-10 * scale / information
    variance = np.maximum(scale * leverage / np.maximum(from_others, 1e-8), least)
    mean = eta - variance * current.score_at(eta) / scale
    tilted = tilted_moments(deviance.family, deviance.y, sides, dispersion, mean, variance)
    if not np.isfinite(tilted).all():
        return None
    return Propagation(fit, current, tilted, mean, variance)


@dataclass(frozen=True)
class Propagated(Criterion):
    """Minus the log-likelihood, `restricted` or not. log(φ / `unit`) comes before θ."""

    restricted: bool
    sides: Array
    unit: float

    def frozen(self, point: Point) -> Self:
        return self

    def __call__(self, params: Array, near: Point | None = None) -> Point | None:
        loss, free = self.loss, self.penalties.free
        assert isinstance(loss, Deviance)
        scale, prior = self.unit * float(np.exp(params[0])), self.penalties.at(params[1:])
        held = 0 if self.restricted else free
        earlier = near.propagation if near is not None else None
        assert earlier is None or isinstance(earlier, Propagation)
        with np.errstate(all="ignore"):
            settled = propagate(loss, self.sides, prior, scale, held, earlier)
        if settled is None:
            return None
        mode = settled.mode
        given = GivenScale(UnitScale(0.0, 0), scale)
        linear = Marginal(mode.expansion, self.penalties, given, mode.u, -np.inf, self.restricted)
        point = linear.at_mode(params, mode)
        with np.errstate(over="ignore", invalid="ignore"):
            value = point.value + settled.exchange(scale)
        edf = settled.quadratics.weights @ settled.fit.leverage - (free - held)
        through_prior = (edf - prior.penalty(mode.u) / scale) / 2
        through_rows = settled.scale_slope(loss, self.sides, scale)
        gradient = np.append(through_prior - through_rows, point.gradient)
        if not np.isfinite(value + gradient.sum()):
            return None
        return replace(point, value=float(value), gradient=gradient, propagation=settled)
