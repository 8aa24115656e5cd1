"""Link functions. Exact gradients need the inverse link's first three derivatives."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy import special

from spatialreg_env._common import Array


class Link(ABC):
    """η = link(μ)."""

    name: str
    increasing = True

    @abstractmethod
    def __call__(self, mean: Array) -> Array:
        """η from μ."""

    @abstractmethod
    def inverse(self, eta: Array) -> Array:
        """μ from η."""

    @abstractmethod
    def derivatives(self, eta: Array) -> tuple[Array, Array, Array]:
        """The first three derivatives of μ with respect to η."""

    def valid_range(self, lowest_mean: float, highest_mean: float) -> tuple[float, float]:
        """The open interval of η that gives a mean within the family's range."""
        with np.errstate(all="ignore"):
            ends = self(np.array([max(lowest_mean, 0.0), highest_mean]))
        return float(ends.min()), float(ends.max())


class Identity(Link):
    name = "identity"

    def __call__(self, mean: Array) -> Array:
        return mean

    def inverse(self, eta: Array) -> Array:
        return eta

    def derivatives(self, eta: Array) -> tuple[Array, Array, Array]:
        zero = np.zeros_like(eta)
        return zero + 1, zero, zero

    def valid_range(self, lowest_mean: float, highest_mean: float) -> tuple[float, float]:
        return lowest_mean, highest_mean


class Log(Link):
    name = "log"

    def __call__(self, mean: Array) -> Array:
        return np.log(mean)

    def inverse(self, eta: Array) -> Array:
        return np.exp(np.clip(eta, -150, 150))

    def derivatives(self, eta: Array) -> tuple[Array, Array, Array]:
        mean = self.inverse(eta)
        return mean, mean, mean


@dataclass(frozen=True)
class Power(Link):
    """η = μ^`exponent`, for positive μ."""

    name: str
    exponent: float
    increasing: bool

    def __call__(self, mean: Array) -> Array:
        return mean**self.exponent

    def inverse(self, eta: Array) -> Array:
        return eta ** (1 / self.exponent)

    def derivatives(self, eta: Array) -> tuple[Array, Array, Array]:
        power = 1 / self.exponent
        first = power * eta ** (power - 1)
        second = first * (power - 1) / eta
        return first, second, second * (power - 2) / eta


# The links of a probability clip η where μ would round to 0 or 1.
class Logit(Link):
    name = "logit"

    def __call__(self, mean: Array) -> Array:
        return special.logit(mean)

    def inverse(self, eta: Array) -> Array:
        return special.expit(np.clip(eta, -33, 33))

    def derivatives(self, eta: Array) -> tuple[Array, Array, Array]:
        mean = self.inverse(eta)
        first = mean * (1 - mean)
        return first, first * (1 - 2 * mean), first * (1 - 6 * first)


class Probit(Link):
    name = "probit"

    def __call__(self, mean: Array) -> Array:
        return special.ndtri(mean)

    def inverse(self, eta: Array) -> Array:
        return special.ndtr(np.clip(eta, -7.8, 7.8))

    def derivatives(self, eta: Array) -> tuple[Array, Array, Array]:
        eta = np.clip(eta, -7.8, 7.8)
        density = np.exp(-(eta**2) / 2) / np.sqrt(2 * np.pi)
        return density, -eta * density, (eta**2 - 1) * density


class ComplementaryLogLog(Link):
    name = "cloglog"

    def __call__(self, mean: Array) -> Array:
        return np.log(-np.log1p(-mean))

    def inverse(self, eta: Array) -> Array:
        return -np.expm1(-np.exp(np.clip(eta, -33, 3.5)))

    def derivatives(self, eta: Array) -> tuple[Array, Array, Array]:
        rate = np.exp(np.clip(eta, -33, 3.5))
        first = rate * np.exp(-rate)
        return first, first * (1 - rate), first * (1 - 3 * rate + rate**2)


class Cauchit(Link):
    name = "cauchit"

    def __call__(self, mean: Array) -> Array:
        inside = np.tan(np.pi * (mean - 0.5))
        return np.where(mean <= 0, -np.inf, np.where(mean >= 1, np.inf, inside))

    def inverse(self, eta: Array) -> Array:
        return np.arctan2(1, -np.clip(eta, -1e14, 1e14)) / np.pi

    def derivatives(self, eta: Array) -> tuple[Array, Array, Array]:
        denominator = 1 + eta**2
        first = 1 / (np.pi * denominator)
        return first, -2 * eta * first / denominator, (6 * eta**2 - 2) * first / denominator**2


LINKS: dict[str, Link] = {
    link.name: link
    for link in (
        Identity(),
        Log(),
        Power("inverse", -1, increasing=False),
        Power("inverse_squared", -2, increasing=False),
        Power("sqrt", 0.5, increasing=True),
        Logit(),
        Probit(),
        ComplementaryLogLog(),
        Cauchit(),
    )
}
