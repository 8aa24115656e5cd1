"""The Gamma family: the standard deviation is proportional to the mean."""

import numpy as np
from scipy import special

from spatialreg_env._common import Array
from spatialreg_env.families.distribution import Distribution
from spatialreg_env.families.saturated import Saturated
from spatialreg_env.numerics.quadrature import normal_nodes


class Gamma(Distribution):
    name, canonical = "gamma", "inverse"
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

    def variance(self, mean: Array) -> Array:
        return mean**2

    def tail(self, y: Array, mean: Array, dispersion: Array, *, upper: bool) -> Array:
        function = special.gammaincc if upper else special.gammainc
        return function(1 / dispersion, np.maximum(y, 0) / (mean * dispersion))

    def scatter(self, mean: Array, dispersion: Array, random: np.random.Generator) -> Array:
        return random.gamma(1 / dispersion, mean * dispersion)

    def nodes(self, mean: Array, dispersion: Array, size: int) -> tuple[Array, Array]:
        z, weights = normal_nodes(size)
        distinct, where = np.unique(dispersion, return_inverse=True)
        shape, tail = 1 / distinct[:, None], special.ndtr(-np.abs(z))
        unit = np.where(z < 0, special.gammaincinv(shape, tail), special.gammainccinv(shape, tail))
        return mean[..., None] * (unit / shape)[where.reshape(dispersion.shape)], weights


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
