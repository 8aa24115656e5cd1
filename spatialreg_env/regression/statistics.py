"""Scale, log-likelihood and its degrees of freedom, as the matching R function defines them."""

from dataclasses import dataclass

import numpy as np

from spatialreg_env._common import Array
from spatialreg_env.families.binomial import binomial_saturated
from spatialreg_env.families.family import Family
from spatialreg_env.formula.design import Design
from spatialreg_env.regression.censoring import CensoredFamily
from spatialreg_env.regression.posterior import Posterior
from spatialreg_env.regression.response import Response
from spatialreg_env.regression.specification import Specification


@dataclass(frozen=True)
class Statistics:
    """`scale` multiplies covariances, and is known as well as a variance on `scale_df` degrees of
    freedom. `test_df` is infinite for z tests. `llf` is NaN for PQL.
    """

    deviance: float
    scale: float
    llf: float
    llf_df: float
    residual_df: float
    test_df: float
    scale_df: float


def compute_statistics(
    spec: Specification, response: Response, design: Design, posterior: Posterior
) -> Statistics:
    """The figures of a fit."""
    family, solution = spec.family, posterior.solution
    rows = len(response.y)
    mean = family.link.inverse(posterior.eta)
    seen = response.detected
    if response.censored is not None:
        family = CensoredFamily(family.distribution, family.link, response.censored, solution.scale)
    deviance = max(family.deviance(response.y, posterior.eta, response.weights), 0.0)
    residual_df = max(rows - posterior.edf, 1e-6)
    is_marginal = spec.is_marginal
    if is_marginal or not seen.all() or (spec.method == "pql" and spec.is_penalised):
        scale = solution.scale
    elif family.has_scale:
        scale = _moment_scale(spec, response, mean, residual_df)
    else:
        scale = 1.0
    if is_marginal:
        llf, llf_df = -solution.criterion, float(design.free_size + len(solution.params))
        if spec.method == "reml":
            # The restricted likelihood depends on the basis of the fixed effects: use the user's.
            llf += np.log(np.abs(design.whitening.diagonal())).sum()
    elif not seen.all():
        saturated = family.distribution.saturated(response.y[seen], response.weights[seen])
        llf, llf_df = saturated(scale) - deviance / (2 * scale), posterior.corrected_edf
    else:
        by_likelihood = spec.method in ("reml", "ml")
        at_scale = (solution.scale if by_likelihood else scale) if spec.is_penalised else None
        llf = _conditional_llf(family, response, deviance, at_scale)
        llf_df = posterior.corrected_edf
    if family.name == "binomial":
        repeats = response.weights / response.trials
        llf += float(repeats @ binomial_saturated(response.y, response.trials))
        llf -= binomial_saturated(response.y, response.weights).sum()
    scale_df = residual_df if family.has_scale else np.inf
    if spec.formula.field and family.has_scale:
        scale_df = _field_df(residual_df + posterior.penalised_edf[-1], seen)
    elif not seen.all():
        scale_df = max(scale_df * seen.mean(), min(scale_df, 3))
    elif spec.is_quasi or not is_marginal:
        # Under a skewed family a moment estimate of φ varies more than χ² says: by 1 + φ·V″/2.
        bend = family.distribution.variance_slopes(mean)[1] / response.weights
        scale_df = max(scale_df / (1 + scale * float(np.abs(bend).mean()) / 2), min(scale_df, 3))
    uses_t = (
        spec.is_quasi if is_marginal else family.has_scale and (seen.all() or spec.is_penalised)
    )
    return Statistics(
        deviance,
        scale,
        np.nan if spec.is_quasi else float(llf),
        llf_df + family.has_scale,
        residual_df,
        residual_df if uses_t else np.inf,
        scale_df,
    )


def _field_df(spare: float, detected: Array) -> float:
    return max(spare * float(detected.mean()), 3.0)


def _moment_scale(spec: Specification, response: Response, mean: Array, df: float) -> float:
    """Pearson's estimate; with smooths, Fletcher's (2012) improvement of it."""
    family, y = spec.family, response.y
    scale = (family.pearson_residuals(y, mean, response.weights) ** 2).sum() / df
    if spec.is_penalised:
        skew = (
            family.distribution.variance_slopes(mean)[0]
            * (y - mean)
            / family.distribution.variance(mean)
        )
        scale /= 1 + max(skew.mean(), -0.9)
    return float(max(scale, 1e-300))


def _conditional_llf(
    family: Family, response: Response, deviance: float, scale: float | None
) -> float:
    """The log-likelihood given the coefficients. Without `scale`, φ is deviance ÷ Σ weights."""
    y, weights = response.y, response.weights
    deviance = max(deviance, 1e-300)
    if family.name == "gaussian" or not family.has_scale:
        saturated = family.distribution.saturated(y, weights)
        scale = saturated.best_scale(deviance, 0)
        return saturated(scale) - deviance / (2 * scale)
    # For these two families R counts each row as many times as its weight.
    total = weights.sum()
    scale = deviance / total if scale is None else scale
    if family.name == "inverse_gaussian":
        return -float(total * (1 + np.log(2 * np.pi * scale)) + 3 * weights @ np.log(y)) / 2
    at_one = family.distribution.saturated(np.ones(1), np.ones(1))(scale)
    return float(total * at_one - weights @ np.log(y) - deviance / (2 * scale))
