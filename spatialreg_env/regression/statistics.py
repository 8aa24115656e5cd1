"""Scale, log-likelihood and its degrees of freedom, as the matching R function defines them."""

from dataclasses import dataclass

import numpy as np

from spatialreg_env._common import Array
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
    is_measured = response.is_measured
    if response.sides is not None:
        family = CensoredFamily(family.distribution, family.link, response.sides, solution.scale)
    deviance = max(family.deviance(response.y, posterior.eta, response.weights), 0.0)
    residual_df = max(rows - posterior.edf, 1e-6)
    is_marginal = spec.is_marginal
    if is_marginal or not is_measured.all() or (spec.method == "pql" and spec.is_penalised):
        scale = solution.scale
    elif family.distribution.has_true_zeros:
        # φ sets the chance of a zero, which a moment estimate would ignore.
        saturated = family.distribution.saturated(response.y, response.weights)
        scale = saturated.best_scale(max(deviance, 1e-300), posterior.edf)
    elif family.has_scale:
        scale = _moment_scale(spec, response, mean, residual_df)
    else:
        scale = 1.0
    if is_marginal:
        llf, llf_df = -solution.criterion, float(design.free_size + len(solution.params))
        if spec.method == "reml":
            # The restricted likelihood depends on the basis of the fixed effects: use the user's.
            llf += np.log(np.abs(design.whitening.diagonal())).sum()
    elif not is_measured.all():
        saturated = family.distribution.saturated(
            response.y[is_measured], response.weights[is_measured]
        )
        llf, llf_df = saturated(scale) - deviance / (2 * scale), posterior.corrected_edf
    else:
        by_likelihood = spec.method in ("reml", "ml")
        at_scale = (solution.scale if by_likelihood else scale) if spec.is_penalised else None
        llf = family.distribution.conditional_log_likelihood(
            response.y, response.weights, max(deviance, 1e-300), at_scale
        )
        llf_df = posterior.corrected_edf
    llf += family.distribution.repeated_trials_term(response.y, response.weights, response.trials)
    scale_df = residual_df if family.has_scale else np.inf
    if spec.formula.field and family.has_scale:
        # The likelihood integrates the field out, so it takes none of the scale's df.
        scale_df = max((residual_df + posterior.penalised_edf[-1]) * float(is_measured.mean()), 3.0)
    elif not is_measured.all():
        scale_df = max(scale_df * is_measured.mean(), min(scale_df, 3))
    elif family.distribution.has_true_zeros:
        scale_df = max(scale_df * float(np.mean(response.y > 0)), min(scale_df, 3))
    elif spec.is_quasi or not is_marginal:
        # Under a skewed family a moment estimate of φ varies more than χ² says: by 1 + φ·V″/2.
        bend = family.distribution.variance_slopes(mean)[1] / response.weights
        scale_df = max(scale_df / (1 + scale * float(np.abs(bend).mean()) / 2), min(scale_df, 3))
    uses_t = (
        spec.is_quasi
        if is_marginal
        else family.has_scale and (is_measured.all() or spec.is_penalised)
    )
    return Statistics(
        deviance,
        scale,
        np.nan if spec.is_quasi else float(llf),
        llf_df + family.has_scale + (family.distribution.estimated_shape is not None),
        residual_df,
        residual_df if uses_t else np.inf,
        scale_df,
    )


def _moment_scale(spec: Specification, response: Response, mean: Array, df: float) -> float:
    """Pearson's estimate; with smooths, Fletcher's (2012) improvement of it."""
    family, y = spec.family, response.y
    scale = (family.pearson_residuals(y, mean, response.weights) ** 2).sum() / df
    if spec.is_penalised:
        slope = family.distribution.variance_slopes(mean)[0]
        skew = slope * (y - mean) / family.distribution.variance(mean)
        scale /= 1 + max(skew.mean(), -0.9)
    return float(max(scale, 1e-300))
