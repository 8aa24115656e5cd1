"""The binomial family. A sample is a proportion of 1 / dispersion trials."""

import numpy as np
from scipy import special

from spatialreg_env._common import Array
from spatialreg_env.families.distribution import Distribution, whole_count
from spatialreg_env.families.saturated import Saturated, UnitScale


class Binomial(Distribution):
    """V(μ) = μ(1 − μ)."""

    name = "binomial"
    links = ("logit", "probit", "cloglog", "cauchit", "log", "identity")
    canonical = "logit"
    mean_range = (0.0, 1.0)
    discrete = True
    is_proportion = True

    def variance(self, mean: Array) -> Array:
        return mean * (1 - mean)

    def variance_slopes(self, mean: Array) -> tuple[Array, float]:
        return 1 - 2 * mean, -2.0

    def unit_deviance(self, y: Array, mean: Array) -> Array:
        return 2 * (special.rel_entr(y, mean) + special.rel_entr(1 - y, 1 - mean))

    def saturated(self, y: Array, weights: Array) -> Saturated:
        return UnitScale(binomial_saturated(y, weights).sum())

    def repeated_trials_term(self, y: Array, weights: Array, trials: Array) -> float:
        repeated = (weights / trials) @ binomial_saturated(y, trials)
        return float(repeated - binomial_saturated(y, weights).sum())

    def tail(self, y: Array, mean: Array, dispersion: Array, *, upper: bool) -> Array:
        count = whole_count(y, dispersion)
        trials = _trials(dispersion)
        inside = np.clip(count, 0, trials - 1)
        if upper:
            tail = special.betainc(inside + 1, trials - inside, mean)
        else:
            tail = special.betainc(trials - inside, inside + 1, 1 - mean)
        return np.where(count < 0, float(upper), np.where(count >= trials, float(not upper), tail))

    def scatter(self, mean: Array, dispersion: Array, random: np.random.Generator) -> Array:
        trials = _trials(dispersion).astype(np.int64)
        return random.binomial(trials, mean) / trials

    def means_near(self, y: Array, dispersion: Array, steps: Array) -> Array:
        y = (np.clip(y, 0, 1) + dispersion / 2) / (1 + dispersion)
        logit_sd = np.minimum(np.sqrt(dispersion / self.variance(y)), 1.5)
        return special.expit(special.logit(y) + steps * logit_sd)


def _trials(dispersion: Array) -> Array:
    return np.maximum(np.rint(1 / dispersion), 1)


def binomial_saturated(y: Array, trials: Array) -> Array:
    """Each row's log-likelihood at μ = y. It is 0 for a 0/1 row, whatever its weight."""
    successes, failures = y * trials, (1 - y) * trials
    log_ways = (
        special.gammaln(trials + 1) - special.gammaln(successes + 1) - special.gammaln(failures + 1)
    )
    return log_ways + special.xlogy(successes, y) + special.xlogy(failures, 1 - y)
