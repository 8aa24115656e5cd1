"""The Gamma family: the standard deviation is proportional to the mean."""

import numpy as np
from scipy import special

from spatialreg_env._common import Array
from spatialreg_env.families.distribution import CensoredTail, Distribution
from spatialreg_env.families.incomplete_gamma import log_gamma_kernel, log_gamma_tail
from spatialreg_env.families.saturated import Saturated
from spatialreg_env.numerics.quadrature import normal_nodes

# Beyond this shape, expressions in log Γ lose their digits, and Stirling's series takes over.
_LARGE_SHAPE = 300


class Gamma(Distribution):
    """V(μ) = μ². The shape ν of the Gamma distribution is 1 / dispersion."""

    name = "gamma"
    links = ("log", "identity", "inverse", "sqrt")
    canonical = "inverse"
    is_positive = True
    is_scale_family = True
    weights_repeat_rows = True
    more_skewed = "inverse_gaussian"

    def variance(self, mean: Array) -> Array:
        return mean**2

    def variance_slopes(self, mean: Array) -> tuple[Array, float]:
        return 2 * mean, 2.0

    def unit_deviance(self, y: Array, mean: Array) -> Array:
        ratio = y / mean
        return 2 * (ratio - 1 - np.log(ratio))

    def saturated(self, y: Array, weights: Array) -> Saturated:
        return _GammaSaturated(y, weights)

    def conditional_log_likelihood(
        self, y: Array, weights: Array, deviance: float, scale: float | None
    ) -> float:
        rows = weights.sum()
        scale = deviance / rows if scale is None else scale
        at_one = self.saturated(np.ones(1), np.ones(1))(scale)
        return float(rows * at_one - weights @ np.log(y) - deviance / (2 * scale))

    def log_density(self, y: Array, mean: Array, dispersion: Array) -> Array:
        shape = 1 / dispersion
        peak = shape * np.log(shape) - shape - special.gammaln(shape) - np.log(y)
        return peak - self.unit_deviance(y, mean) * shape / 2

    def tail(self, y: Array, mean: Array, dispersion: Array, *, upper: bool) -> Array:
        function = special.gammaincc if upper else special.gammainc
        return function(1 / dispersion, np.maximum(y, 0) / (mean * dispersion))

    def censored_tail(
        self, limit: Array, sides: Array, mean: Array, dispersion: Array
    ) -> CensoredTail:
        shape = 1 / dispersion
        x = shape * limit / mean
        return CensoredTail(
            log_probability=log_gamma_tail(shape, x, sides < 0),
            log_rate=log_gamma_kernel(shape, x) - np.log(mean),
            slope=(x - shape - 1) / mean,
            curvature=(shape + 1 - 2 * x) / mean**2,
        )

    def scatter(self, mean: Array, dispersion: Array, random: np.random.Generator) -> Array:
        return random.gamma(1 / dispersion, mean * dispersion)

    def nodes(self, mean: Array, dispersion: Array, size: int) -> tuple[Array, Array]:
        z, weights = normal_nodes(size)
        # Quantiles are costly, and most rows share their dispersion.
        distinct, positions = np.unique(dispersion, return_inverse=True)
        shape = 1 / distinct[:, None]
        tail = special.ndtr(-np.abs(z))
        lower, upper = special.gammaincinv(shape, tail), special.gammainccinv(shape, tail)
        at_mean_one = np.where(z < 0, lower, upper) / shape
        return mean[..., None] * at_mean_one[positions.reshape(dispersion.shape)], weights


class _GammaSaturated(Saturated):
    """Σ ν·log ν − ν − log Γ(ν) − log y, with ν = weight / φ."""

    def __init__(self, y: Array, weights: Array) -> None:
        super().__init__(-float(np.log(y).sum()), len(y))
        self.weights, self.counts = np.unique(weights, return_counts=True)

    def __call__(self, scale: float) -> float:
        shape = self.weights / scale
        direct = shape * np.log(shape) - shape - special.gammaln(shape)
        stirling = np.log(shape / (2 * np.pi)) / 2 - 1 / (12 * shape) + 1 / (360 * shape**3)
        return self.constant + self.counts @ np.where(shape < _LARGE_SHAPE, direct, stirling)

    def best_scale(self, deviance: float, free: float) -> float:
        """Newton's method in log φ, from the estimate that would hold for small φ."""
        scale = super().best_scale(deviance, free)
        for _ in range(60):
            shape = self.weights / scale
            # Half of what a row adds to the expected deviance ÷ φ, and its derivative in log ν.
            half_df = shape * (np.log(shape) - special.digamma(shape))
            slope = half_df + shape - shape**2 * special.zeta(2, shape)
            is_large = shape >= _LARGE_SHAPE
            half_df = np.where(is_large, 0.5 + 1 / (12 * shape) - 1 / (120 * shape**3), half_df)
            slope = np.where(is_large, -1 / (12 * shape), slope)
            df = 2 * self.counts @ half_df - free
            step = np.log(deviance / (scale * df)) / (1 - 2 * self.counts @ slope / df)
            scale *= np.exp(step)
            if abs(step) < 1e-8:
                break
        return float(scale)
