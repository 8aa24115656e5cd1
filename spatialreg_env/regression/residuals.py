"""The kinds of residual."""

from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from spatialreg_env._common import Array

if TYPE_CHECKING:
    from spatialreg_env.regression.result import RegressionFit

KINDS = ("response", "pearson", "deviance", "working", "quantile")


def residuals_of(fit: "RegressionFit", kind: str, seed: int | None = 0) -> Array:
    """Residuals at the rows that were used."""
    family, response, mean = fit._spec.family, fit._sample.response, fit._mean
    y = response.y
    if kind == "response":
        return y - mean
    if kind == "pearson":
        return family.pearson_residuals(y, mean, response.weights)
    if kind == "deviance":
        return family.deviance_residuals(y, mean, response.weights)
    if kind == "working":
        return (y - mean) / family.link.derivatives(fit._posterior.eta)[0]
    noise = family.noise
    dispersion = 1 / response.trials if noise.discrete else fit.scale / response.weights
    below, above = (noise.tail(y, mean, dispersion, upper=upper) for upper in (False, True))
    if noise.discrete:
        share = np.random.default_rng(seed).uniform(size=len(y))
        before = y - dispersion
        below = share * below + (1 - share) * noise.tail(before, mean, dispersion, upper=False)
        above = share * above + (1 - share) * noise.tail(before, mean, dispersion, upper=True)
    smaller = np.maximum(np.minimum(below, above), 1e-300)
    return np.where(below < above, 1, -1) * special.ndtri(smaller)
