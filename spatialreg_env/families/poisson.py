"""The Poisson family, for counts."""

import numpy as np
from scipy import special

from spatialreg_env._common import Array
from spatialreg_env.families.distribution import Distribution, whole_count
from spatialreg_env.families.saturated import Saturated, UnitScale


class Poisson(Distribution):
    """V(μ) = μ. A sample is a count times the dispersion."""

    name = "poisson"
    links = ("log", "identity", "sqrt")
    canonical = "log"
    discrete = True

    def variance(self, mean: Array) -> Array:
        return mean

    def variance_slopes(self, mean: Array) -> tuple[float, float]:
        return 1.0, 0.0

    def unit_deviance(self, y: Array, mean: Array) -> Array:
        return 2 * (special.xlogy(y, y / mean) - y + mean)

    def saturated(self, y: Array, weights: Array) -> Saturated:
        return UnitScale(weights @ (special.xlogy(y, y) - y - special.gammaln(y + 1)))

    def tail(self, y: Array, mean: Array, dispersion: Array, *, upper: bool) -> Array:
        count = whole_count(y, dispersion)
        function = special.gammainc if upper else special.gammaincc
        tail = function(np.maximum(count, 0) + 1, mean / dispersion)
        return np.where(count < 0, float(upper), tail)

    def scatter(self, mean: Array, dispersion: Array, random: np.random.Generator) -> Array:
        expected = mean / dispersion
        # numpy refuses a count near 2⁶³. Its scatter is a billionth of the mean, and is left out.
        is_huge = expected > 1e18
        return np.where(is_huge, mean, dispersion * random.poisson(np.where(is_huge, 0, expected)))
