"""The likelihood of a value that is only known to lie below a limit."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from spatialreg_env._common import Array
from spatialreg_env.families.family import Family, Working

# log F for F = P(Y ≤ limit); log g for g = −∂F/∂μ; and the first two derivatives of log g in μ.
_Pieces = tuple[Array, Array, Array, Array]


def inverse_mills(z: Array) -> Array:
    """φ(z) / Φ(z): how far the mean of a standard normal below z lies beneath 0."""
    return np.sqrt(2 / np.pi) / special.erfcx(-z / np.sqrt(2))


def _gaussian(limit: Array, mean: Array, dispersion: Array) -> _Pieces:
    z = (limit - mean) / np.sqrt(dispersion)
    log_fall = -(z**2 + np.log(2 * np.pi * dispersion)) / 2
    return special.log_ndtr(z), log_fall, (limit - mean) / dispersion, -1 / dispersion


def _gamma(limit: Array, mean: Array, dispersion: Array) -> _Pieces:
    shape = 1 / dispersion
    x = shape * limit / mean
    kernel = shape * np.log(x) - x - special.gammaln(shape)
    log_below = np.log(special.gammainc(shape, x))
    far = log_below < -500
    log_below[far] = kernel[far] + np.log(special.hyp1f1(1, shape[far] + 1, x[far]) / shape[far])
    return log_below, kernel - np.log(mean), (x - shape - 1) / mean, (shape + 1 - 2 * x) / mean**2


def _inverse_gaussian(limit: Array, mean: Array, dispersion: Array) -> _Pieces:
    root, reach = 1 / np.sqrt(dispersion * limit), np.sqrt(limit / dispersion)
    near, far = root * (limit / mean - 1), root * (limit / mean + 1)
    scaled_tail = special.erfcx(far / np.sqrt(2))
    reflected, mills = np.log(scaled_tail / 2) - near**2 / 2, np.sqrt(2 / np.pi) / scaled_tail
    pull = mills * reach - 2 / dispersion
    return (
        np.minimum(np.logaddexp(special.log_ndtr(near), reflected), 0),
        reflected + np.log(2 / (dispersion * mean**2)),
        (pull / mean - 2) / mean,
        (2 - 2 * pull / mean - (reach / mean) ** 2 * mills * (mills - far)) / mean**2,
    )


_PIECES = {"gaussian": _gaussian, "gamma": _gamma, "inverse_gaussian": _inverse_gaussian}


def log_below(
    family: Family, limit: Array, eta: Array, dispersion: Array, orders: int = 3
) -> Array:
    """log P(Y ≤ limit), and its derivatives in η: the first, or the first three."""
    with np.errstate(all="ignore"):
        value, log_fall, slope, bend = _PIECES[family.name](
            limit, family.link.inverse(eta), dispersion
        )
        hazard = np.exp(log_fall - value)
        if orders == 1:
            return np.array([value, -hazard * family.link.derivatives(eta)[0]])
        rise = hazard * (slope + hazard)
        curve = rise * (slope + hazard) + hazard * (bend + rise)
        first, second, third = family.link.derivatives(eta)
        return np.array(
            [
                value,
                -hazard * first,
                -rise * first**2 - hazard * second,
                -curve * first**3 - 3 * rise * first * second - hazard * third,
            ]
        )


@dataclass(frozen=True)
class CensoredFamily(Family):
    """A family for one set of rows, in which `y` is a detection limit where `censored`.

    Such a row adds −2φ·log P(Y ≤ y) to the deviance, which therefore depends on the `scale` φ.
    """

    censored: Array
    scale: float

    @property
    def is_linear(self) -> bool:
        return False

    def _below(self, y: Array, eta: Array, weights: Array) -> Array:
        rows = self.censored
        return self.scale * log_below(self, y[rows], eta[rows], self.scale / weights[rows])

    def deviance(self, y: Array, eta: Array, weights: Array) -> float:
        if not self.allows(eta):
            return np.inf
        seen = ~self.censored
        total = super().deviance(y[seen], eta[seen], weights[seen])
        total -= 2 * self._below(y, eta, weights)[0].sum()
        return float(total) if np.isfinite(total) else np.inf

    def working(self, y: Array, eta: Array, weights: Array, *, expected: bool) -> Working:
        """The expected information would need every row's limit, which detected rows do not
        state. The observed information, kept above zero, stands in for it.
        """
        score, information = super().working(y, eta, weights, expected=False)
        below = self._below(y, eta, weights)
        score[self.censored], information[self.censored] = below[1], -below[2]
        if expected:
            usual = super().working(y, eta, weights, expected=True).weights
            information = np.maximum(information, np.where(self.censored, 1e-12, 0.05) * usual)
        return Working(score, information)

    def weight_slopes(self, y: Array, eta: Array, weights: Array, *, expected: bool) -> Array:
        slopes = super().weight_slopes(y, eta, weights, expected=expected)
        slopes[self.censored] = -self._below(y, eta, weights)[3]
        return slopes

    def skew_at(self, y: Array, eta: Array, weights: Array) -> Array:
        pull = Family(self.distribution, self.link).skew_at(y, eta, weights)
        pull[self.censored] = self._below(y, eta, weights)[3] / 2
        return pull
