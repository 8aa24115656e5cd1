"""The test of a model against a larger one in which it is nested."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from spatialreg_env._common import Array, p_text
from spatialreg_env._parallel import recorded
from spatialreg_env.errors import FitWarning, FormulaError, warn
from spatialreg_env.formula.algebra import Formula
from spatialreg_env.regression.findings import can_be_overdispersed, overdispersion
from spatialreg_env.regression.fitting import fit_sample
from spatialreg_env.regression.likelihood_model import LikelihoodModel
from spatialreg_env.regression.model import RegressionModel
from spatialreg_env.regression.nesting import (
    design_of,
    name_of,
    random_terms_of,
    refuse_as_not_nested,
    smooths_of,
)
from spatialreg_env.regression.replication import between_groups_df

# Two searches for the same maximum end within this of each other, in twice the log-likelihood.
_SEARCH_ERROR = 1e-4
# A larger model that falls this far short of a smaller one has missed its maximum.
_MISSED_MAXIMUM = 0.5


class Outcome(NamedTuple):
    """A row of the table. `test` says in words which test it is."""

    df: float
    statistic: float
    pvalue: float
    test: str


def fitted_again(model: LikelihoodModel, formula: Formula | None = None) -> RegressionModel:
    """The model, or another formula, by maximum likelihood on the very same rows."""
    spec = replace(model.spec, formula=formula or model.spec.formula, method="ml")
    # Whatever there is to say of the rows and the terms, the first fit has said already.
    with recorded():
        return fit_sample(spec, model.sample)


def has_comparable_deviance(model: LikelihoodModel) -> bool:
    """Whether the deviance is all of the likelihood that depends on the model's terms."""
    if not isinstance(model, RegressionModel) or model.spec.is_mixed:
        return False
    # Each fit may have its own value of a shape parameter, and so its own measure of deviance.
    has_shape = bool(model.spec.family.distribution.shape_parameters)
    return model.sample.response.censored is None and not has_shape


def deviance_test(
    small: LikelihoodModel, large: LikelihoodModel, scale: float, scale_df: float
) -> Outcome:
    """F, or χ² where the scale is known (McCullagh and Nelder 1989, chapter 2)."""
    df = _added_df(small, large)
    drop = max(small.deviance - large.deviance, 0.0)
    if not large.spec.family.has_scale:
        return Outcome(df, drop, float(special.chdtrc(df, drop)), "likelihood ratio")
    statistic = drop / df / scale
    return Outcome(df, statistic, float(special.fdtrc(df, scale_df, statistic)), "F")


def used_df(model: LikelihoodModel) -> float:
    """The degrees of freedom that a model without random effects uses up, as a test counts them.

    For smooths that is tr(2F − F²), and the allowance for having estimated their smoothness (Wood
    2017, section 6.12.4).
    """
    if not isinstance(model, RegressionModel):
        return model.nobs - model.df_resid
    if not model.spec.formula.smooths:
        return model.design.free_size
    posterior = model.posterior
    return float(posterior.reference_df.sum() + posterior.corrected_edf - posterior.edf)


def _added_df(small: LikelihoodModel, large: LikelihoodModel) -> float:
    added = used_df(large) - used_df(small)
    if column_count(large) <= column_count(small) and (added < 0.5 or smooths_of(large)):
        raise FormulaError(
            f"{name_of(small)!r} and {name_of(large)!r} are the same model, so there is nothing "
            "to test. Add a term to one of them."
        )
    # A smooth that is shrunk to a line adds next to none, and χ² on 0.001 would find an effect.
    return max(added, 1.0)


def column_count(model: LikelihoodModel) -> int:
    """The number of coefficients, penalised or not."""
    design = design_of(model)
    return design.free_size + sum(placed.term.penalty.size for placed in design.terms)


def ratio_test(small: LikelihoodModel, large: LikelihoodModel) -> Outcome:
    """The likelihood-ratio test of two models without random effects."""
    df = _added_df(small, large)
    statistic = max(2 * (large.llf - small.llf), 0.0)
    if not smooths_of(large):
        statistic = _likelihood_ratio(small, large)
    return Outcome(df, statistic, float(special.chdtrc(df, statistic)), "likelihood ratio")


def marginal_test(small: RegressionModel, large: RegressionModel) -> Outcome:
    """The likelihood-ratio test with all penalised terms, smooths too, integrated out.

    A variance of zero is at the end of its range. With one such, the statistic is an even mixture
    of χ² on df − 1 and df (Stram and Lee 1994). With more, that mixture errs on the safe side
    (Kodde and Palm 1986).
    """
    df = parameter_count(large) - parameter_count(small)
    if df <= 0:
        refuse_as_not_nested(small, large, "the second has no more parameters than the first")
    statistic = _likelihood_ratio(small, large)
    pvalue, test = special.chdtrc(df, statistic), f"likelihood ratio by {large.method.upper()}"
    if _variance_count(large) > _variance_count(small):
        test += ", variance at zero"
        with_one_less = special.chdtrc(df - 1, statistic) if df > 1 else float(statistic == 0)
        pvalue = (pvalue + with_one_less) / 2
    return Outcome(df, statistic, float(pvalue), test)


def parameter_count(model: RegressionModel) -> int:
    """The parameters of the marginal likelihood, but for those of the family."""
    return model.design.free_size + len(model.posterior.solution.params)


def _variance_count(model: RegressionModel) -> int:
    of_groups = sum(len(term.effects.names) for term in random_terms_of(model))
    return of_groups + len(smooths_of(model)) + (model.field is not None)


def _likelihood_ratio(small: LikelihoodModel, large: LikelihoodModel) -> float:
    statistic = 2 * (_maximum(large) - _maximum(small))
    if statistic < -_MISSED_MAXIMUM:
        warn(
            f"{name_of(large)!r} has a lower likelihood than {name_of(small)!r}, which it "
            "contains. Its search has missed the maximum, so the test between them means nothing. "
            "Try a simpler model.",
            FitWarning,
        )
    return statistic if statistic > _SEARCH_ERROR else 0.0


def _maximum(model: LikelihoodModel) -> float:
    """What the fit maximised. `llf` follows R, which for some models reports another figure."""
    if isinstance(model, RegressionModel):
        return -model.posterior.solution.criterion
    return model.llf


def warn_of_doubtful_fits(models: list[LikelihoodModel]) -> None:
    """Say so if a search did not converge, or if the last model's counts are overdispersed."""
    for model in models:
        if not model.converged:
            warn(f"{name_of(model)!r} did not converge, so its tests may be wrong.", FitWarning)
    largest = models[-1]
    if can_be_overdispersed(largest) and largest.scale == 1 and not overdispersion(largest).ok:
        warn(
            f"The counts vary more than the {largest.family} family allows, so these p-values are "
            "too small. Add a random intercept per row.",
            FitWarning,
        )


def warn_of_few_units(
    label: str, outcome: Outcome, model: LikelihoodModel, kept: Array, columns: Array
) -> None:
    """Warn if a large-sample test of fixed effects finds something on too little replication.

    The test is of `columns` against those that are `kept`. In a balanced normal model its
    statistic is a function of an exact F, which gives the p-value that the warning offers.
    """
    units, spare, noun = model.nobs, model.nobs - float(columns.shape[1]), "rows"
    if not model.spec.family.has_scale:
        spare = np.inf
    evaluator = design_of(model).evaluator(model.sample.table)
    for term in random_terms_of(model):
        left = between_groups_df(term, evaluator, columns)
        if left < min(spare, between_groups_df(term, evaluator, kept)):
            units, spare, noun = len(term.levels), left, f"levels of {term.group_name}"
    if np.isinf(spare) or outcome.pvalue > 0.05:
        return
    spare, df = max(spare, 1), outcome.df
    f = outcome.statistic if outcome.test.endswith("F") else outcome.statistic / df
    if outcome.test.startswith("likelihood ratio"):
        f = np.expm1(min(outcome.statistic / units, 100)) * spare / df
    cautious = float(special.fdtrc(df, spare, f))
    if cautious > max(1.25 * outcome.pvalue, 0.01):
        warn(
            f"The test of {label} rests on only {units} {noun}, and its p-value of "
            f"{p_text(outcome.pvalue)} assumes many. Allowing for that gives about "
            f"{p_text(cautious)}.",
            FitWarning,
        )
