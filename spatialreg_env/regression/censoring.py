"""The likelihood of a value that is only known to lie below a limit, or above one.

`sides` holds 1 for a value below its limit, −1 for one above it, and 0 for a measurement.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from spatialreg_env._common import Array
from spatialreg_env.families.family import Family, Working


def inverse_mills(z: Array) -> Array:
    """φ(z) / Φ(z): how far the mean of a standard normal below z lies beneath 0."""
    return np.sqrt(2 / np.pi) / special.erfcx(-z / np.sqrt(2))


def log_beyond(
    family: Family, limit: Array, sides: Array, eta: Array, dispersion: Array, *, orders: int = 3
) -> Array:
    """The log of the chance of that side, and its derivatives in η: the first, or three."""
    with np.errstate(all="ignore"):
        tail = family.distribution.censored_tail(limit, sides, family.link.inverse(eta), dispersion)
        # The hazard is minus the derivative of the log probability in μ.
        hazard = sides * np.exp(tail.log_rate - tail.log_probability)
        first, second, third = family.link.derivatives(eta)
        if orders == 1:
            return np.array([tail.log_probability, -hazard * first])
        growth = tail.slope + hazard
        hazard_slope = hazard * growth
        hazard_curvature = hazard_slope * growth + hazard * (tail.curvature + hazard_slope)
        return np.array(
            [
                tail.log_probability,
                -hazard * first,
                -hazard_slope * first**2 - hazard * second,
                -hazard_curvature * first**3 - 3 * hazard_slope * first * second - hazard * third,
            ]
        )


@dataclass(frozen=True)
class CensoredFamily(Family):
    """A family for one set of rows, in which `y` is a limit where `sides` is not 0.

    Such a row adds −2φ·log P(that side of y) to the deviance, which so depends on the `scale` φ.
    """

    sides: Array
    scale: float

    @property
    def censored(self) -> Array:
        """The rows that hold a limit."""
        return self.sides != 0

    @property
    def is_linear(self) -> bool:
        return False

    def _beyond(self, y: Array, eta: Array, weights: Array) -> Array:
        """`log_beyond` at the censored rows, times φ."""
        rows = self.censored
        dispersion = self.scale / weights[rows]
        return self.scale * log_beyond(self, y[rows], self.sides[rows], eta[rows], dispersion)

    def deviance(self, y: Array, eta: Array, weights: Array) -> float:
        if not self.allows(eta):
            return np.inf
        detected = ~self.censored
        total = super().deviance(y[detected], eta[detected], weights[detected])
        total -= 2 * self._beyond(y, eta, weights)[0].sum()
        return float(total) if np.isfinite(total) else np.inf

    def working(self, y: Array, eta: Array, weights: Array, *, expected: bool) -> Working:
        """The expected information would need every row's limit, which detected rows do not
        state. The observed information, kept above zero, stands in for it.
        """
        score, information = super().working(y, eta, weights, expected=False)
        beyond = self._beyond(y, eta, weights)
        score[self.censored], information[self.censored] = beyond[1], -beyond[2]
        if expected:
            uncensored = super().working(y, eta, weights, expected=True).weights
            information = np.maximum(information, np.where(self.censored, 1e-12, 0.05) * uncensored)
        return Working(score, information)

    def weight_slopes(self, y: Array, eta: Array, weights: Array, *, expected: bool) -> Array:
        slopes = super().weight_slopes(y, eta, weights, expected=expected)
        slopes[self.censored] = -self._beyond(y, eta, weights)[3]
        return slopes

    def skew_at(self, y: Array, eta: Array, weights: Array) -> Array:
        scores = Family(self.distribution, self.link).skew_at(y, eta, weights)
        scores[self.censored] = self._beyond(y, eta, weights)[3] / 2
        return scores
