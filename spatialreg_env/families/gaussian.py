"""The Gaussian family: the variance does not depend on the mean."""

import numpy as np
from scipy import special

from spatialreg_env._common import Array
from spatialreg_env.families.distribution import CensoredTail, Distribution
from spatialreg_env.families.saturated import Saturated
from spatialreg_env.numerics.quadrature import normal_nodes


class Gaussian(Distribution):
    """V(μ) = 1."""

    name = "gaussian"
    links = ("identity", "log", "inverse", "sqrt")
    canonical = "identity"
    mean_range = (-np.inf, np.inf)
    is_normal = True
    more_skewed = "gamma"

    def variance(self, mean: Array) -> Array:
        return np.ones_like(mean)

    def variance_slopes(self, mean: Array) -> tuple[float, float]:
        return 0.0, 0.0

    def unit_deviance(self, y: Array, mean: Array) -> Array:
        return (y - mean) ** 2

    def saturated(self, y: Array, weights: Array) -> Saturated:
        return Saturated(np.log(weights / (2 * np.pi)).sum() / 2, len(y))

    def tail(self, y: Array, mean: Array, dispersion: Array, *, upper: bool) -> Array:
        z = (y - mean) / np.sqrt(dispersion)
        return special.ndtr(-z if upper else z)

    def censored_tail(
        self, limit: Array, sides: Array, mean: Array, dispersion: Array
    ) -> CensoredTail:
        z = (limit - mean) / np.sqrt(dispersion)
        return CensoredTail(
            log_probability=special.log_ndtr(sides * z),
            log_rate=-(z**2 + np.log(2 * np.pi * dispersion)) / 2,
            slope=(limit - mean) / dispersion,
            curvature=-1 / dispersion,
        )

    def scatter(self, mean: Array, dispersion: Array, random: np.random.Generator) -> Array:
        return random.normal(mean, np.sqrt(dispersion))

    def means_near(self, y: Array, dispersion: Array, steps: Array) -> Array:
        return y + steps * np.sqrt(dispersion)

    def nodes(self, mean: Array, dispersion: Array, size: int) -> tuple[Array, Array]:
        z, weights = normal_nodes(size)
        return mean[..., None] + np.sqrt(dispersion)[..., None] * z, weights
