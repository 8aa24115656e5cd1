"""The Tweedie family with a power between 1 and 2, for concentrations with true zeros.

A sample is the sum of a Poisson number of Gamma amounts, and is 0 if that number is (Jørgensen
1987). `compound_poisson.py` has the series that this leads to.
"""

import numpy as np

from spatialreg_env._common import Array
from spatialreg_env.families.compound_poisson import CompoundPoisson, log_peak
from spatialreg_env.families.distribution import CensoredTail, Distribution, ShapeParameter
from spatialreg_env.families.saturated import Saturated

# No step of the search for φ is longer than this.
_LONGEST_LOG_STEP = 1.0


class Tweedie(Distribution):
    """V(μ) = μᵖ. It nears a multiple of a Poisson count as p → 1, and the Gamma family as p → 2."""

    name = "tweedie"
    links = ("log", "identity", "inverse", "sqrt")
    shape_parameters = (ShapeParameter("power", 1.5, 1.0, 2.0, searched=(1.01, 1.99)),)
    has_true_zeros = True

    @property
    def power(self) -> float:
        """The p of the variance function."""
        return self.shape["power"]

    @property
    def amount_shape(self) -> float:
        """The Gamma shape of each amount."""
        return (2 - self.power) / (self.power - 1)

    def expected_amounts(self, mean: Array, dispersion: Array | float) -> Array:
        """The mean of the Poisson number. A sample is 0 with the chance exp(−this)."""
        return mean ** (2 - self.power) / ((2 - self.power) * dispersion)

    def variance(self, mean: Array) -> Array:
        return mean**self.power

    def variance_slopes(self, mean: Array) -> tuple[Array, Array]:
        slope = self.power * mean ** (self.power - 1)
        return slope, (self.power - 1) * slope / mean

    def unit_deviance(self, y: Array, mean: Array) -> Array:
        rise, fall, ratio = 2 - self.power, self.power - 1, y / mean
        # In this form nothing cancels as the power nears either end.
        logs = np.log(np.where(ratio > 0, ratio, 1))
        if_positive = ratio * -np.expm1(-fall * logs) / fall - np.expm1(rise * logs) / rise
        return 2 * mean**rise * np.where(ratio == 0, 1 / rise, if_positive)

    def saturated(self, y: Array, weights: Array) -> Saturated:
        return _TweedieSaturated(self, y, weights)

    def log_density(self, y: Array, mean: Array, dispersion: Array) -> Array:
        """At 0 it is the log of the chance of 0."""
        y, dispersion = np.broadcast_arrays(y, dispersion)
        at_own_mean, is_positive = np.zeros(y.shape), y > 0
        amounts = self.expected_amounts(y[is_positive], dispersion[is_positive])
        at_own_mean[is_positive] = log_peak(amounts, self.amount_shape)[0] - np.log(y[is_positive])
        return at_own_mean - self.unit_deviance(y, mean) / (2 * dispersion)

    def _law(self, mean: Array, dispersion: Array) -> CompoundPoisson:
        amounts = self.expected_amounts(mean, dispersion)
        return CompoundPoisson(amounts, self.amount_shape)

    def tail(self, y: Array, mean: Array, dispersion: Array, *, upper: bool) -> Array:
        y, mean, dispersion = np.broadcast_arrays(y, mean, dispersion)
        with np.errstate(all="ignore"):
            law = self._law(mean.ravel(), dispersion.ravel())
            return law.tail((y / mean).ravel(), upper=upper).reshape(y.shape)

    def censored_tail(
        self, limit: Array, sides: Array, mean: Array, dispersion: Array
    ) -> CensoredTail:
        law = self._law(mean.ravel(), dispersion.ravel())
        terms = law.censored_terms((limit / mean).ravel(), sides.ravel() < 0)
        log_probability, log_rate, second, third = terms.reshape(4, *mean.shape)
        # From derivatives in log μ to those in μ.
        return CensoredTail(
            log_probability,
            log_rate - np.log(mean),
            slope=(second - 1) / mean,
            curvature=(third - second**2 - second + 1) / mean**2,
        )

    def scatter(self, mean: Array, dispersion: Array, random: np.random.Generator) -> Array:
        expected = self.expected_amounts(mean, dispersion)
        # numpy refuses a count near 2⁶³. Its scatter is a billionth of the mean, and is left out.
        is_huge = expected > 1e18
        number = np.where(is_huge, expected, random.poisson(np.where(is_huge, 0, expected)))
        return random.gamma(number * self.amount_shape, mean / (expected * self.amount_shape))

    def means_near(self, y: Array, dispersion: Array, steps: Array) -> Array:
        # The chance of a very low sample is that of 0, which changes most about this mean.
        of_one_amount = ((2 - self.power) * dispersion) ** (1 / (2 - self.power))
        return super().means_near(np.maximum(y, of_one_amount), dispersion, steps)


class _TweedieSaturated(Saturated):
    """Σ `log_peak` − log y over the positive rows. A zero is certain at a mean of 0."""

    def __init__(self, family: Tweedie, y: Array, weights: Array) -> None:
        is_positive = y > 0
        super().__init__(-float(np.log(y[is_positive]).sum()), int(is_positive.sum()))
        self.amount_shape = family.amount_shape
        amounts = family.expected_amounts(y[is_positive], 1 / weights[is_positive])
        self.amounts, self.counts = _condensed(amounts, 0.05 / (1 + self.amount_shape))

    def _sums(self, scale: float) -> Array:
        return log_peak(self.amounts / scale, self.amount_shape) @ self.counts

    def __call__(self, scale: float) -> float:
        return self.constant + float(self._sums(scale)[0])

    def best_scale(self, deviance: float, free: float) -> float:
        """Newton's method in log φ, kept within a bracket, from the estimate for small φ."""
        log_scale, low, high = np.log(deviance / max(self.rows - free, 1)), -np.inf, np.inf
        for _ in range(100):
            _, peak_slope, peak_curvature = self._sums(np.exp(log_scale))
            misfit = deviance / (2 * np.exp(log_scale))
            slope, curvature = peak_slope - misfit - free / 2, misfit - peak_curvature
            low, high = (log_scale, high) if slope < 0 else (low, log_scale)
            step = -slope / max(curvature, abs(slope) / _LONGEST_LOG_STEP, 1e-300)
            if abs(step) < 1e-7:
                return float(np.exp(log_scale + step))
            log_scale = log_scale + step if low < log_scale + step < high else (low + high) / 2
        return float(np.exp(log_scale))


def _condensed(values: Array, spacing: float) -> tuple[Array, Array]:
    """Fewer values, and weights with which a smooth function of their logs has the same sum.

    They are the distinct values, or else a grid from which a cubic interpolates to each value.
    """
    distinct, counts = np.unique(values, return_counts=True)
    if len(distinct) == 0:
        return distinct, counts
    position = np.log(distinct / distinct[0]) / spacing + 1
    size = int(position[-1]) + 3
    if size >= len(distinct):
        return distinct, counts
    cell, t = position.astype(int), position % 1
    lagrange = {
        -1: -t * (t - 1) * (t - 2) / 6,
        0: (t + 1) * (t - 1) * (t - 2) / 2,
        1: -(t + 1) * t * (t - 2) / 2,
        2: (t + 1) * t * (t - 1) / 6,
    }
    weights = sum(np.bincount(cell + k, counts * share, size) for k, share in lagrange.items())
    return distinct[0] * np.exp(spacing * (np.arange(size) - 1)), np.asarray(weights)
