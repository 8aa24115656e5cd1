"""The Gaussian family: the variance does not depend on the mean."""

import numpy as np
from scipy import special

from spatialreg_env._common import Array
from spatialreg_env.families.distribution import Distribution
from spatialreg_env.families.saturated import Saturated
from spatialreg_env.numerics.quadrature import normal_nodes


class Gaussian(Distribution):
    name, canonical = "gaussian", "identity"
    links = ("identity", "log", "inverse", "sqrt")
    mean_range = (-np.inf, np.inf)

    def variance_slopes(self, mean: Array) -> tuple[float, float]:
        return 0.0, 0.0

    def unit_deviance(self, y: Array, mean: Array) -> Array:
        return (y - mean) ** 2

    def saturated(self, y: Array, weights: Array) -> Saturated:
        return Saturated(np.log(weights / (2 * np.pi)).sum() / 2, len(y))

    def variance(self, mean: Array) -> Array:
        return np.ones_like(mean)

    def tail(self, y: Array, mean: Array, dispersion: Array, *, upper: bool) -> Array:
        z = (y - mean) / np.sqrt(dispersion)
        return special.ndtr(-z if upper else z)

    def scatter(self, mean: Array, dispersion: Array, random: np.random.Generator) -> Array:
        return random.normal(mean, np.sqrt(dispersion))

    def means_near(self, y: Array, dispersion: Array, steps: Array) -> Array:
        return y + steps * np.sqrt(dispersion)

    def nodes(self, mean: Array, dispersion: Array, size: int) -> tuple[Array, Array]:
        z, weights = normal_nodes(size)
        return mean[..., None] + np.sqrt(dispersion)[..., None] * z, weights
