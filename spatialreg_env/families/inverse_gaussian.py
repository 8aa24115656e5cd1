"""The inverse Gaussian family: the variance grows as the cube of the mean."""

import numpy as np
from scipy import special

from spatialreg_env._common import Array
from spatialreg_env.families.distribution import Distribution
from spatialreg_env.families.saturated import Saturated
from spatialreg_env.numerics.quadrature import normal_nodes


class InverseGaussian(Distribution):
    name, canonical = "inverse_gaussian", "inverse_squared"
    links = ("log", "identity", "inverse", "inverse_squared", "sqrt")

    def variance_slopes(self, mean: Array) -> tuple[Array, Array]:
        return 3 * mean**2, 6 * mean

    def unit_deviance(self, y: Array, mean: Array) -> Array:
        return (y / mean - 1) ** 2 / y

    def saturated(self, y: Array, weights: Array) -> Saturated:
        return Saturated((np.log(weights / (2 * np.pi)) - 3 * np.log(y)).sum() / 2, len(y))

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

    def scatter(self, mean: Array, dispersion: Array, random: np.random.Generator) -> Array:
        # Michael, Schucany and Haas (1976), with the roots in a form that cannot cancel.
        z = random.standard_normal(mean.shape)
        ratio = np.exp(2 * np.arcsinh(np.sqrt(dispersion * mean) * z / 2))
        return mean * np.where(random.random(mean.shape) * (1 + ratio) < 1, ratio, 1 / ratio)

    def nodes(self, mean: Array, dispersion: Array, size: int) -> tuple[Array, Array]:
        # (Y − μ) / (μ·√(φY)) is standard normal under the weight 2μ / (μ + Y).
        z, weights = normal_nodes(size)
        ratio = np.exp(2 * np.arcsinh(np.sqrt(dispersion * mean)[..., None] * z / 2))
        return mean[..., None] * ratio, 2 * weights / (1 + ratio)
