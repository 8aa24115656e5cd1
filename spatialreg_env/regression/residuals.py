"""The kinds of residual."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from spatialreg_env._common import Array
from spatialreg_env.regression.censoring import inverse_mills, log_below

if TYPE_CHECKING:
    from spatialreg_env.regression.model import RegressionModel

KINDS = ("response", "pearson", "deviance", "working", "quantile")


def residuals_of(fit: "RegressionModel", kind: str, seed: int | None = 0) -> Array:
    """Residuals at the rows that were used."""
    if kind == "quantile":
        # A stream of its own: simulated data often come from the same seed.
        return _quantile_residuals(fit, np.random.default_rng(seed).spawn(1)[0])
    family, response, mean = fit.spec.family, fit.sample.response, fit.fitted_mean
    y, eta, hidden = response.y, fit.posterior.eta, response.censored
    slope, gap, beneath = family.link.derivatives(eta)[0], y - mean, np.zeros(len(y))
    if hidden is not None:
        dispersion = fit.scale / response.weights
        log_chance, score = log_below(family, y, eta, dispersion)[:2]
        # In an exponential family the score of any event is that of the mean within it.
        gap = np.where(hidden, score / slope * dispersion * family.distribution.variance(mean), gap)
        # How far the expected normal score lies beneath that of the limit.
        z = special.ndtri_exp(np.minimum(log_chance, -1e-300))
        beneath = hidden * (z + inverse_mills(z))
    if kind == "deviance":
        at_value = family.deviance_residuals(y, mean, response.weights)
        # Far under its limit a non-detect says nothing, and its residual is that of any sample.
        return (
            at_value
            if hidden is None
            else np.where(hidden & (z > 5), 0, at_value - np.sqrt(fit.scale) * beneath)
        )
    if kind == "pearson":
        return gap * np.sqrt(response.weights / family.distribution.variance(mean))
    return gap / slope if kind == "working" else gap


def _quantile_residuals(fit: "RegressionModel", random: np.random.Generator) -> Array:
    """A field follows each sample closely, so with one each is set against the other samples."""
    noise, response = fit.spec.family.distribution, fit.sample.response
    y = response.y
    dispersion = 1 / response.trials if noise.discrete else fit.scale / response.weights

    def tails(values: Array) -> Array:
        if fit.field is None:
            return np.array(
                [noise.tail(values, fit.fitted_mean, dispersion, upper=up) for up in (False, True)]
            )
        others = replace(fit.from_other_rows, dispersion=dispersion)
        with np.errstate(all="ignore"):
            return np.array([others._tail(values, upper=up) for up in (False, True)])

    (below, above), share = tails(y), random.uniform(size=len(y))
    if noise.discrete:
        below, above = share * np.array([below, above]) + (1 - share) * tails(y - dispersion)
    elif response.censored is not None:
        below = np.where(response.censored, share * below, below)
        above = np.where(response.censored, 1 - below, above)
    smaller = np.maximum(np.minimum(below, above), 1e-300)
    return np.where(below < above, 1, -1) * special.ndtri(smaller)
