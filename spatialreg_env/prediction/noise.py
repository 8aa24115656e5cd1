"""How one sample scatters about its mean, in each family.

`dispersion` is the family's scale divided by the sample's prior weight. A binomial sample is a
proportion of 1 / dispersion trials.
"""

from abc import ABC, abstractmethod

import numpy as np
from scipy import special

from spatialreg_env._common import Array
from spatialreg_env.prediction.quadrature import normal_nodes


class Noise(ABC):
    """A distribution given by its mean and dispersion."""

    mean_range = (0.0, np.inf)
    discrete = False

    @abstractmethod
    def variance(self, mean: Array) -> Array:
        """The variance function V(μ)."""

    @abstractmethod
    def tail(self, y: Array, mean: Array, dispersion: Array, *, upper: bool) -> Array:
        """P(Y > y) if `upper`, otherwise P(Y ≤ y); each accurate when it is small."""

    def means_near(self, y: Array, dispersion: Array, steps: Array) -> Array:
        """Means that lie about `steps` standard deviations from `y`."""
        y = np.maximum(y + self.discrete * dispersion / 2, 1e-100)
        spread = np.minimum(np.sqrt(dispersion * self.variance(y)) / y, 1.5)
        return y * np.exp(steps * spread)

    def nodes(self, mean: Array, dispersion: Array, size: int) -> tuple[Array, Array]:
        """Values and weights along a new last axis, to average a function of the sample."""
        raise NotImplementedError("Counts are never transformed.")


class Normal(Noise):
    mean_range = (-np.inf, np.inf)

    def variance(self, mean: Array) -> Array:
        return np.ones_like(mean)

    def tail(self, y: Array, mean: Array, dispersion: Array, *, upper: bool) -> Array:
        z = (y - mean) / np.sqrt(dispersion)
        return special.ndtr(-z if upper else z)

    def means_near(self, y: Array, dispersion: Array, steps: Array) -> Array:
        return y + steps * np.sqrt(dispersion)

    def nodes(self, mean: Array, dispersion: Array, size: int) -> tuple[Array, Array]:
        z, weights = normal_nodes(size)
        return mean[..., None] + np.sqrt(dispersion)[..., None] * z, weights


class Gamma(Noise):
    def variance(self, mean: Array) -> Array:
        return mean**2

    def tail(self, y: Array, mean: Array, dispersion: Array, *, upper: bool) -> Array:
        function = special.gammaincc if upper else special.gammainc
        return function(1 / dispersion, np.maximum(y, 0) / (mean * dispersion))

    def nodes(self, mean: Array, dispersion: Array, size: int) -> tuple[Array, Array]:
        z, weights = normal_nodes(size)
        distinct, where = np.unique(dispersion, return_inverse=True)
        shape, tail = 1 / distinct[:, None], special.ndtr(-np.abs(z))
        unit = np.where(z < 0, special.gammaincinv(shape, tail), special.gammainccinv(shape, tail))
        return mean[..., None] * (unit / shape)[where.reshape(dispersion.shape)], weights


class InverseGaussian(Noise):
    def variance(self, mean: Array) -> Array:
        return mean**3

    def tail(self, y: Array, mean: Array, dispersion: Array, *, upper: bool) -> Array:
        y = np.maximum(y, 1e-200)
        root = 1 / np.sqrt(dispersion * y)
        near, far = root * (y / mean - 1), root * (y / mean + 1)
        # exp(2 / (φμ))·Φ(−far), in a form that cannot overflow.
        reflected = special.erfcx(far / np.sqrt(2)) * np.exp(-(near**2) / 2) / 2
        tail = special.ndtr(-near) - reflected if upper else special.ndtr(near) + reflected
        return np.clip(tail, 0, 1)

    def nodes(self, mean: Array, dispersion: Array, size: int) -> tuple[Array, Array]:
        # (Y − μ) / (μ·√(φY)) is standard normal under the weight 2μ / (μ + Y).
        z, weights = normal_nodes(size)
        ratio = np.exp(2 * np.arcsinh(np.sqrt(dispersion * mean)[..., None] * z / 2))
        return mean[..., None] * ratio, 2 * weights / (1 + ratio)


def _whole(y: Array, dispersion: Array) -> Array:
    return np.floor(y / dispersion + 1e-9)


class Poisson(Noise):
    discrete = True

    def variance(self, mean: Array) -> Array:
        return mean

    def tail(self, y: Array, mean: Array, dispersion: Array, *, upper: bool) -> Array:
        count = _whole(y, dispersion)
        function = special.gammainc if upper else special.gammaincc
        tail = function(np.maximum(count, 0) + 1, mean / dispersion)
        return np.where(count < 0, float(upper), tail)


class Binomial(Noise):
    mean_range = (0.0, 1.0)
    discrete = True

    def variance(self, mean: Array) -> Array:
        return mean * (1 - mean)

    def tail(self, y: Array, mean: Array, dispersion: Array, *, upper: bool) -> Array:
        count, trials = _whole(y, dispersion), np.maximum(np.rint(1 / dispersion), 1)
        inside = np.clip(count, 0, trials - 1)
        if upper:
            tail = special.betainc(inside + 1, trials - inside, mean)
        else:
            tail = special.betainc(trials - inside, inside + 1, 1 - mean)
        return np.where(count < 0, float(upper), np.where(count >= trials, float(not upper), tail))

    def means_near(self, y: Array, dispersion: Array, steps: Array) -> Array:
        y = (np.clip(y, 0, 1) + dispersion / 2) / (1 + dispersion)
        spread = np.minimum(np.sqrt(dispersion / self.variance(y)), 1.5)
        return special.expit(special.logit(y) + steps * spread)
