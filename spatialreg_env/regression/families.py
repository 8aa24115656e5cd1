"""Families: deviance, likelihood, the scale that maximises it, and the working weights."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from spatialreg_env._common import Array
from spatialreg_env.errors import OptionError, choose
from spatialreg_env.prediction import noise
from spatialreg_env.prediction.links import LINKS, Link


class Saturated:
    """The log-likelihood of a perfect fit, as a function of the scale φ.

    This base is `constant` − n/2·log φ, which holds for Gaussian and inverse Gaussian responses.
    """

    def __init__(self, constant: float, rows: int) -> None:
        self.constant, self.rows = constant, rows

    def __call__(self, scale: float) -> float:
        return self.constant - self.rows / 2 * np.log(scale)

    def best_scale(self, deviance: float, free: int) -> float:
        """The φ that minimises deviance / 2φ − self(φ) − `free`/2·log φ."""
        return deviance / (self.rows - free)


class UnitScale(Saturated):
    """The scale is 1 by definition."""

    def best_scale(self, deviance: float, free: int) -> float:
        return 1.0


class _GammaSaturated(Saturated):
    def __init__(self, y: Array, weights: Array) -> None:
        super().__init__(-float(np.log(y).sum()), len(y))
        self.weights, self.counts = np.unique(weights, return_counts=True)

    def __call__(self, scale: float) -> float:
        shape = self.weights / scale
        direct = shape * np.log(shape) - shape - special.gammaln(shape)
        stirling = np.log(shape / (2 * np.pi)) / 2 - 1 / (12 * shape) + 1 / (360 * shape**3)
        return self.constant + self.counts @ np.where(shape < 300, direct, stirling)

    def best_scale(self, deviance: float, free: int) -> float:
        scale = super().best_scale(deviance, free)
        for _ in range(60):
            shape = self.weights / scale
            # ν·(log ν − ψ(ν)), and its derivative in log ν; by series where they would cancel.
            excess = shape * (np.log(shape) - special.digamma(shape))
            change = excess + shape - shape**2 * special.zeta(2, shape)
            excess = np.where(shape < 300, excess, 0.5 + 1 / (12 * shape) - 1 / (120 * shape**3))
            change = np.where(shape < 300, change, -1 / (12 * shape))
            spare = 2 * self.counts @ excess - free
            step = np.log(deviance / (scale * spare)) / (1 - 2 * self.counts @ change / spare)
            scale *= np.exp(step)
            if abs(step) < 1e-8:
                break
        return float(scale)


class Distribution(ABC):
    """An exponential family. The first of `links` is the default."""

    name: str
    links: tuple[str, ...]
    canonical: str
    noise: noise.Noise

    @abstractmethod
    def variance_slopes(self, mean: Array) -> tuple[Array | float, Array | float]:
        """V′(μ) and V″(μ)."""

    @abstractmethod
    def unit_deviance(self, y: Array, mean: Array) -> Array:
        """Each row's deviance at weight 1."""

    @abstractmethod
    def saturated(self, y: Array, weights: Array) -> Saturated:
        """The log-likelihood at μ = y."""

    def log_density(self, y: Array, mean: Array, dispersion: Array) -> Array:
        """Of a continuous family, row by row."""
        spread = np.log(2 * np.pi * dispersion * self.noise.variance(y))
        return -(self.unit_deviance(y, mean) / dispersion + spread) / 2


class Gaussian(Distribution):
    name, canonical, noise = "gaussian", "identity", noise.Normal()
    links = ("identity", "log", "inverse", "sqrt")

    def variance_slopes(self, mean: Array) -> tuple[float, float]:
        return 0.0, 0.0

    def unit_deviance(self, y: Array, mean: Array) -> Array:
        return (y - mean) ** 2

    def saturated(self, y: Array, weights: Array) -> Saturated:
        return Saturated(np.log(weights / (2 * np.pi)).sum() / 2, len(y))


class Gamma(Distribution):
    name, canonical, noise = "gamma", "inverse", noise.Gamma()
    links = ("log", "identity", "inverse", "sqrt")

    def variance_slopes(self, mean: Array) -> tuple[Array, float]:
        return 2 * mean, 2.0

    def unit_deviance(self, y: Array, mean: Array) -> Array:
        ratio = y / mean
        return 2 * (ratio - 1 - np.log(ratio))

    def saturated(self, y: Array, weights: Array) -> Saturated:
        return _GammaSaturated(y, weights)

    def log_density(self, y: Array, mean: Array, dispersion: Array) -> Array:
        shape = 1 / dispersion
        peak = shape * np.log(shape) - shape - special.gammaln(shape) - np.log(y)
        return peak - self.unit_deviance(y, mean) * shape / 2


class InverseGaussian(Distribution):
    name, canonical, noise = "inverse_gaussian", "inverse_squared", noise.InverseGaussian()
    links = ("log", "identity", "inverse", "inverse_squared", "sqrt")

    def variance_slopes(self, mean: Array) -> tuple[Array, Array]:
        return 3 * mean**2, 6 * mean

    def unit_deviance(self, y: Array, mean: Array) -> Array:
        return (y / mean - 1) ** 2 / y

    def saturated(self, y: Array, weights: Array) -> Saturated:
        return Saturated((np.log(weights / (2 * np.pi)) - 3 * np.log(y)).sum() / 2, len(y))


class Poisson(Distribution):
    name, canonical, noise = "poisson", "log", noise.Poisson()
    links = ("log", "identity", "sqrt")

    def variance_slopes(self, mean: Array) -> tuple[float, float]:
        return 1.0, 0.0

    def unit_deviance(self, y: Array, mean: Array) -> Array:
        return 2 * (special.xlogy(y, y / mean) - y + mean)

    def saturated(self, y: Array, weights: Array) -> Saturated:
        return UnitScale(weights @ (special.xlogy(y, y) - y - special.gammaln(y + 1)), 0)


class Binomial(Distribution):
    name, canonical, noise = "binomial", "logit", noise.Binomial()
    links = ("logit", "probit", "cloglog", "cauchit", "log", "identity")

    def variance_slopes(self, mean: Array) -> tuple[Array, float]:
        return 1 - 2 * mean, -2.0

    def unit_deviance(self, y: Array, mean: Array) -> Array:
        return 2 * (special.rel_entr(y, mean) + special.rel_entr(1 - y, 1 - mean))

    def saturated(self, y: Array, weights: Array) -> Saturated:
        return UnitScale(binomial_saturated(y, weights).sum(), 0)


def binomial_saturated(y: Array, trials: Array) -> Array:
    """Each row's log-likelihood at μ = y. It is 0 for a 0/1 row, whatever its weight."""
    hits, misses = y * trials, (1 - y) * trials
    ways = special.gammaln(trials + 1) - special.gammaln(hits + 1) - special.gammaln(misses + 1)
    return ways + special.xlogy(hits, y) + special.xlogy(misses, 1 - y)


_DISTRIBUTIONS = {
    kind.name: kind for kind in (Gaussian(), Gamma(), InverseGaussian(), Poisson(), Binomial())
}


class Working(NamedTuple):
    """Derivatives of each row's log-likelihood with respect to η, times φ."""

    score: Array
    weights: Array


@dataclass(frozen=True)
class Family:
    """A distribution with its link."""

    distribution: Distribution
    link: Link

    @classmethod
    def named(cls, family: object, link: object = None) -> "Family":
        """Look both up by name. R's spellings, such as "inverse.gaussian", are understood."""
        distribution = _DISTRIBUTIONS[choose("family", _spelling(family), _DISTRIBUTIONS)]
        name = distribution.links[0] if link is None else choose("link", _spelling(link), LINKS)
        if name not in distribution.links:
            raise OptionError(
                f"The {name} link does not suit the {distribution.name} family. Choose from: "
                f"{', '.join(distribution.links)}."
            )
        return cls(distribution, LINKS[name])

    @property
    def name(self) -> str:
        """The distribution's name."""
        return self.distribution.name

    @property
    def noise(self) -> noise.Noise:
        """How a sample scatters about its mean."""
        return self.distribution.noise

    @property
    def is_linear(self) -> bool:
        """Gaussian with the identity link, for which the deviance is exactly quadratic."""
        return self.name == "gaussian" and self.link.name == "identity"

    @property
    def has_scale(self) -> bool:
        """Whether φ is estimated."""
        return not self.noise.discrete

    @property
    def valid_range(self) -> tuple[float, float]:
        """The open interval in which η must lie."""
        return self.link.valid_range(*self.noise.mean_range)

    def allows(self, eta: Array) -> bool:
        """Whether every η is valid."""
        low, high = self.valid_range
        return bool(low < eta.min() and eta.max() < high)

    def deviance(self, y: Array, eta: Array, weights: Array) -> float:
        """The total deviance; infinite where η is not valid."""
        if not self.allows(eta):
            return np.inf
        with np.errstate(all="ignore"):
            total = weights @ self.distribution.unit_deviance(y, self.link.inverse(eta))
        return float(total) if np.isfinite(total) else np.inf

    def working(self, y: Array, eta: Array, weights: Array, *, expected: bool) -> Working:
        """The score, and the `expected` (Fisher) or observed (Newton) information."""
        mean = self.link.inverse(eta)
        first, second, _ = self.link.derivatives(eta)
        variance = self.noise.variance(mean)
        ratio = first / variance
        information = first * ratio
        if not (expected or self.link.name == self.distribution.canonical):
            slope = self.distribution.variance_slopes(mean)[0]
            information = information - (y - mean) * (second / variance - ratio**2 * slope)
        return Working(weights * (y - mean) * ratio, weights * information)

    def weight_slopes(self, y: Array, eta: Array, weights: Array, *, expected: bool) -> Array:
        """The derivative of the working weights with respect to η (Wood 2011, section 3)."""
        mean = self.link.inverse(eta)
        first, second, third = self.link.derivatives(eta)
        variance = self.noise.variance(mean)
        slope, bend = self.distribution.variance_slopes(mean)
        # a = μ′ / V and its derivatives; the weight is μ′·a − (y − μ)·a′.
        a = first / variance
        if self.link.name == self.distribution.canonical:
            return weights * second * a
        da = second / variance - a**2 * slope
        if expected:
            return weights * (second * a + first * da)
        dda = (third - second * a * slope) / variance - 2 * a * da * slope - a**2 * bend * first
        return weights * (second * a + 2 * first * da - (y - mean) * dda)

    def skew_pull(self, eta: Array, weights: Array, *, jeffreys: bool) -> Array:
        """The score that moves a mode to the posterior mean, per unit of Var(η), times φ.

        It is half the expected third derivative of the log-likelihood (Tierney, Kass and Kadane
        1989). Jeffreys' prior, which does not depend on the link, takes part of that away.
        """
        mean = self.link.inverse(eta)
        slopes = self.weight_slopes(mean, eta, weights, expected=False)
        if jeffreys:
            slopes = slopes - self.weight_slopes(mean, eta, weights, expected=True)
        return -slopes / 2

    def skew_at(self, y: Array, eta: Array, weights: Array) -> Array:
        """`skew_pull` for the rows of a fit."""
        return self.skew_pull(eta, weights, jeffreys=True)

    def mode_to_mean(self, eta: Array, weights: Array, variance: Array) -> Array:
        """What to add to a working response so that a latent field's mode becomes its mean.

        It is a first-order term in the posterior `variance` of η, held within one error.
        """
        expected = self.working(self.link.inverse(eta), eta, weights, expected=True).weights
        variance = np.maximum(variance, 0)
        shift = self.skew_pull(eta, weights, jeffreys=False) / expected * variance
        return np.clip(shift, -np.sqrt(variance), np.sqrt(variance))

    def safe_working(self, y: Array, eta: Array, weights: Array) -> Working:
        """The score, and the observed information kept well above zero."""
        score, expected = self.working(y, eta, weights, expected=True)
        observed = self.working(y, eta, weights, expected=False).weights
        return Working(score, np.maximum(observed, 0.05 * expected))

    def deviance_residuals(self, y: Array, mean: Array, weights: Array) -> Array:
        """Signed roots of each row's deviance."""
        deviance = np.maximum(self.distribution.unit_deviance(y, mean), 0)
        return np.sign(y - mean) * np.sqrt(weights * deviance)

    def pearson_residuals(self, y: Array, mean: Array, weights: Array) -> Array:
        """Residuals in units of the family's standard deviation at φ = 1."""
        return (y - mean) * np.sqrt(weights / self.noise.variance(mean))


def _spelling(name: object) -> object:
    if not isinstance(name, str):
        return name
    name = name.lower().replace(".", "_").replace(" ", "_").replace("-", "_")
    return {"1/mu^2": "inverse_squared", "normal": "gaussian"}.get(name, name)
