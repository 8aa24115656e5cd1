"""The inverse Gaussian family: the variance grows as the cube of the mean."""

import numpy as np
from scipy import special

from spatialreg_env._common import Array
from spatialreg_env.families.distribution import CensoredTail, Distribution
from spatialreg_env.families.saturated import Saturated
from spatialreg_env.numerics.quadrature import normal_nodes


class InverseGaussian(Distribution):
    """V(μ) = μ³."""

    name = "inverse_gaussian"
    links = ("log", "identity", "inverse", "inverse_squared", "sqrt")
    canonical = "inverse_squared"
    is_positive = True
    likelihood_levels_off = True
    weights_repeat_rows = True

    def variance(self, mean: Array) -> Array:
        return mean**3

    def variance_slopes(self, mean: Array) -> tuple[Array, Array]:
        return 3 * mean**2, 6 * mean

    def unit_deviance(self, y: Array, mean: Array) -> Array:
        return (y / mean - 1) ** 2 / y

    def saturated(self, y: Array, weights: Array) -> Saturated:
        return Saturated((np.log(weights / (2 * np.pi)) - 3 * np.log(y)).sum() / 2, len(y))

    def conditional_log_likelihood(
        self, y: Array, weights: Array, deviance: float, scale: float | None
    ) -> float:
        rows = weights.sum()
        scale = deviance / rows if scale is None else scale
        return -float(rows * (1 + np.log(2 * np.pi * scale)) + 3 * weights @ np.log(y)) / 2

    def tail(self, y: Array, mean: Array, dispersion: Array, *, upper: bool) -> Array:
        direct, mirrored = _normal_arguments(np.maximum(y, 1e-200), mean, dispersion)
        # This is exp(2 / (φμ))·Φ(−b), in a form that cannot overflow.
        reflected = special.erfcx(mirrored / np.sqrt(2)) * np.exp(-(direct**2) / 2) / 2
        tail = special.ndtr(-direct) - reflected if upper else special.ndtr(direct) + reflected
        return np.clip(tail, 0, 1)

    def censored_tail(
        self, limit: Array, sides: Array, mean: Array, dispersion: Array
    ) -> CensoredTail:
        direct, mirrored = _normal_arguments(limit, mean, dispersion)
        scaled_tail = special.erfcx(mirrored / np.sqrt(2))
        log_reflected = np.log(scaled_tail / 2) - direct**2 / 2
        hazard = np.sqrt(2 / np.pi) / scaled_tail  # That of a standard normal at b.
        # The derivatives in 1 / μ of b, and of minus the logarithm of the reflected term.
        argument_slope = np.sqrt(limit / dispersion)
        decay = hazard * argument_slope - 2 / dispersion
        from_hazard = (argument_slope / mean) ** 2 * hazard * (hazard - mirrored)
        log_below = np.logaddexp(special.log_ndtr(direct), log_reflected)
        # The upper tail is Φ(−a) less the reflected term, and the two share a factor exp(−a²/2).
        reflected_share = scaled_tail / special.erfcx(direct / np.sqrt(2))
        log_above = special.log_ndtr(-direct) + np.log1p(-np.minimum(reflected_share, 1))
        return CensoredTail(
            log_probability=np.minimum(np.where(sides > 0, log_below, log_above), 0),
            log_rate=log_reflected + np.log(2 / (dispersion * mean**2)),
            slope=(decay / mean - 2) / mean,
            curvature=(2 - 2 * decay / mean - from_hazard) / mean**2,
        )

    def scatter(self, mean: Array, dispersion: Array, random: np.random.Generator) -> Array:
        # One of the two roots is chosen at random (Michael, Schucany and Haas 1976).
        ratio = _ratio_to_mean(random.standard_normal(mean.shape), dispersion * mean)
        return mean * np.where(random.random(mean.shape) * (1 + ratio) < 1, ratio, 1 / ratio)

    def nodes(self, mean: Array, dispersion: Array, size: int) -> tuple[Array, Array]:
        # (Y − μ) / (μ·√(φY)) is standard normal under the weight 2μ / (μ + Y).
        z, weights = normal_nodes(size)
        ratio = _ratio_to_mean(z, (dispersion * mean)[..., None])
        return mean[..., None] * ratio, 2 * weights / (1 + ratio)


def _normal_arguments(y: Array, mean: Array, dispersion: Array) -> tuple[Array, Array]:
    """a and b in P(Y ≤ y) = Φ(a) + exp(2 / (φμ))·Φ(−b) (Shuster 1968)."""
    factor = 1 / np.sqrt(dispersion * y)
    return factor * (y / mean - 1), factor * (y / mean + 1)


def _ratio_to_mean(z: Array, relative_variance: Array) -> Array:
    """The Y / μ at which (Y − μ) / (μ·√(φY)) = z, in a form that cannot cancel."""
    return np.exp(2 * np.arcsinh(np.sqrt(relative_variance) * z / 2))
