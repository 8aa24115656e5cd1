"""The binomial family. A sample is a proportion of 1 / dispersion trials."""

import numpy as np
from scipy import special

from spatialreg_env._common import Array
from spatialreg_env.families.distribution import Distribution, whole_count
from spatialreg_env.families.saturated import Saturated, UnitScale


class Binomial(Distribution):
    name, canonical = "binomial", "logit"
    links = ("logit", "probit", "cloglog", "cauchit", "log", "identity")
    mean_range = (0.0, 1.0)
    discrete = True

    def variance_slopes(self, mean: Array) -> tuple[Array, float]:
        return 1 - 2 * mean, -2.0

    def unit_deviance(self, y: Array, mean: Array) -> Array:
        return 2 * (special.rel_entr(y, mean) + special.rel_entr(1 - y, 1 - mean))

    def saturated(self, y: Array, weights: Array) -> Saturated:
        return UnitScale(binomial_saturated(y, weights).sum(), 0)

    def variance(self, mean: Array) -> Array:
        return mean * (1 - mean)

    def tail(self, y: Array, mean: Array, dispersion: Array, *, upper: bool) -> Array:
        count, trials = whole_count(y, dispersion), np.maximum(np.rint(1 / dispersion), 1)
        inside = np.clip(count, 0, trials - 1)
        if upper:
            tail = special.betainc(inside + 1, trials - inside, mean)
        else:
            tail = special.betainc(trials - inside, inside + 1, 1 - mean)
        return np.where(count < 0, float(upper), np.where(count >= trials, float(not upper), tail))

    def scatter(self, mean: Array, dispersion: Array, random: np.random.Generator) -> Array:
        trials = np.maximum(np.rint(1 / dispersion), 1).astype(np.int64)
        return random.binomial(trials, mean) / trials

    def means_near(self, y: Array, dispersion: Array, steps: Array) -> Array:
        y = (np.clip(y, 0, 1) + dispersion / 2) / (1 + dispersion)
        spread = np.minimum(np.sqrt(dispersion / self.variance(y)), 1.5)
        return special.expit(special.logit(y) + steps * spread)


def binomial_saturated(y: Array, trials: Array) -> Array:
    """Each row's log-likelihood at μ = y. It is 0 for a 0/1 row, whatever its weight."""
    hits, misses = y * trials, (1 - y) * trials
    ways = special.gammaln(trials + 1) - special.gammaln(hits + 1) - special.gammaln(misses + 1)
    return ways + special.xlogy(hits, y) + special.xlogy(misses, 1 - y)
