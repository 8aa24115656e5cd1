"""A distribution with its link: the deviance and the working weights that a fit needs."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spatialreg_env._common import Array
from spatialreg_env.errors import OptionError, choose
from spatialreg_env.families.binomial import Binomial
from spatialreg_env.families.distribution import Distribution
from spatialreg_env.families.gamma import Gamma
from spatialreg_env.families.gaussian import Gaussian
from spatialreg_env.families.inverse_gaussian import InverseGaussian
from spatialreg_env.families.links import LINKS, Link
from spatialreg_env.families.poisson import Poisson
from spatialreg_env.families.tweedie import Tweedie

DISTRIBUTIONS: dict[str, type[Distribution]] = {
    kind.name: kind for kind in (Gaussian, Gamma, InverseGaussian, Tweedie, Poisson, Binomial)
}
_SYNONYMS = {"1/mu^2": "inverse_squared", "normal": "gaussian", "tw": "tweedie"}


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
    def named(cls, family: object, link: object = None, **shape: float) -> "Family":
        """Look both up by name. R's spellings, such as "inverse.gaussian", are understood.

        `shape` gives values to the distribution's shape parameters, if it has any.
        """
        distribution = DISTRIBUTIONS[choose("family", _spelling(family), DISTRIBUTIONS)](**shape)
        name = distribution.links[0] if link is None else choose("link", _spelling(link), LINKS)
        if name not in distribution.links:
            raise OptionError(
                f"The {name} link does not suit the {distribution.name} family. Choose from: "
                f"{', '.join(distribution.links)}."
            )
        return cls(distribution, LINKS[name])

    def with_shape(self, **shape: float) -> "Family":
        """The same with other values of some shape parameters."""
        return Family(type(self.distribution)(**self.distribution.shape | shape), self.link)

    @property
    def name(self) -> str:
        """The distribution's name."""
        return self.distribution.name

    @property
    def is_linear(self) -> bool:
        """Whether it is Gaussian with the identity link, so that the deviance is quadratic."""
        return self.distribution.is_normal and self.link.name == "identity"

    @property
    def has_scale(self) -> bool:
        """Whether φ is estimated."""
        return not self.distribution.discrete

    @property
    def valid_range(self) -> tuple[float, float]:
        """The open interval in which η must lie."""
        return self.link.valid_range(*self.distribution.mean_range)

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
        variance = self.distribution.variance(mean)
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
        variance = self.distribution.variance(mean)
        slope, curvature = self.distribution.variance_slopes(mean)
        # a = μ′ / V and its derivatives; the weight is μ′·a − (y − μ)·a′.
        a = first / variance
        if self.link.name == self.distribution.canonical:
            return weights * second * a
        da = second / variance - a**2 * slope
        if expected:
            return weights * (second * a + first * da)
        dda = (
            (third - second * a * slope) / variance - 2 * a * da * slope - a**2 * curvature * first
        )
        return weights * (second * a + 2 * first * da - (y - mean) * dda)

    def _skew_score(self, eta: Array, weights: Array, *, jeffreys: bool) -> Array:
        """Half the expected third derivative of the log-likelihood, times φ.

        It sets a posterior's mean apart from its mode (Tierney, Kass and Kadane 1989). Jeffreys'
        prior, which does not depend on the link, takes part of it away.
        """
        mean = self.link.inverse(eta)
        slopes = self.weight_slopes(mean, eta, weights, expected=False)
        if jeffreys:
            slopes = slopes - self.weight_slopes(mean, eta, weights, expected=True)
        return -slopes / 2

    def skew_at(self, y: Array, eta: Array, weights: Array) -> Array:
        """The score that moves a fit's mode to its posterior mean, per unit of Var(η), times φ."""
        return self._skew_score(eta, weights, jeffreys=True)

    def mode_to_mean(self, eta: Array, weights: Array, variance: Array) -> Array:
        """What to add to a working response so that a latent field's mode becomes its mean.

        It is a first-order term in the posterior `variance` of η, held within one error.
        """
        expected = self.working(self.link.inverse(eta), eta, weights, expected=True).weights
        variance = np.maximum(variance, 0)
        shift = self._skew_score(eta, weights, jeffreys=False) / expected * variance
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
        return (y - mean) * np.sqrt(weights / self.distribution.variance(mean))


def _spelling(name: object) -> object:
    if not isinstance(name, str):
        return name
    name = name.lower().replace(".", "_").replace(" ", "_").replace("-", "_")
    return _SYNONYMS.get(name, name)
