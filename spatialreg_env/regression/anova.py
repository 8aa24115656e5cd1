"""Tests of whole terms, and of nested models."""

from itertools import pairwise

import numpy as np
import pandas as pd

from spatialreg_env._common import unwrap
from spatialreg_env.errors import FitWarning, OptionError, some, warn
from spatialreg_env.regression.base import ModelFit
from spatialreg_env.regression.likelihood_model import LikelihoodModel
from spatialreg_env.regression.model import RegressionModel
from spatialreg_env.regression.model_tests import (
    Outcome,
    column_count,
    deviance_test,
    fitted_again,
    has_comparable_deviance,
    marginal_test,
    parameter_count,
    ratio_test,
    used_df,
    warn_of_doubtful_fits,
    warn_of_few_units,
)
from spatialreg_env.regression.nesting import (
    free_columns,
    name_of,
    refuse_other_data,
    refuse_unless_nested,
)
from spatialreg_env.regression.term_tests import term_tests


def anova(fit: ModelFit, *others: ModelFit) -> pd.DataFrame:
    """Test each whole term of one fit, or test nested fits against each other.

    With one fit, each parametric term is tested beside all other terms, except the interactions
    that hold it (type II). A factor gets one test for all its levels. Smooths get Wood's test.

    With several, each is tested against the next smaller one: by F if the family has a scale and
    the models have neither random effects nor non-detects, and otherwise by likelihood ratio. Fits
    whose likelihoods cannot be compared, as those by REML with different fixed effects, are fitted
    again by ML, with a warning. The p-value of a variance allows for zero being the end of its
    range.

    Parameters
    ----------
    fit
        A result of `lm`, `glm`, `glmm`, `gam` or `gamm`. Among several it may also be one of `sar`
        or `car`.
    *others
        Fits to the same rows, response, weights and family, in any order. Each model must be
        another with terms added or taken away.

    Returns
    -------
    DataFrame
        The columns are `df`, `statistic`, `pvalue`, and the name of the `test`. There is a row for
        each term, or a row for each model, from the smallest, which has no test, to the largest.

    Examples
    --------
    >>> import spatialreg_env as sre
    >>> soil = sre.datasets.meuse()
    >>> large = sre.glm("zinc ~ dist + C(ffreq)", soil, family="gamma")
    >>> sre.anova(large)["df"].to_dict()
    {'dist': 1.0, 'C(ffreq)': 2.0}
    >>> small = sre.glm("zinc ~ dist", soil, family="gamma")
    >>> sre.anova(small, large)["statistic"].round(1).tolist()
    [nan, 15.0]
    """
    models = [_model_of(given) for given in (fit, *others)]
    if others:
        return _table(_between_models(models), "model")
    (model,) = models
    if not isinstance(model, RegressionModel):
        raise OptionError(
            "A SAR or CAR model has no table of terms. Fit it again without the term, and pass "
            "both fits to anova()."
        )
    outcomes = term_tests(model)
    if not outcomes:
        raise OptionError(
            f"{model.formula!r} has no fixed term or smooth to test. To test a random effect or a "
            "field, pass anova() the fits with and without it."
        )
    return _table(list(outcomes.items()), "term")


def _model_of(fit: object) -> LikelihoodModel:
    if not isinstance(fit, ModelFit):
        raise OptionError(
            f"anova() was given a {type(fit).__name__}, and needs fits of lm, glm, glmm, gam, "
            "gamm, sar or car, each as an argument of its own. Rank other models with compare()."
        )
    return unwrap(fit)


def _table(rows: list[tuple[str, Outcome]], kind: str) -> pd.DataFrame:
    index = pd.Index([label for label, _ in rows], name=kind)
    return pd.DataFrame([outcome for _, outcome in rows], index=index).astype({"df": float})


def _size(model: LikelihoodModel) -> tuple[int, float]:
    """It is larger for a model than for any that is nested in it."""
    parameters = parameter_count(model) if isinstance(model, RegressionModel) else used_df(model)
    return column_count(model), parameters


def _between_models(models: list[LikelihoodModel]) -> list[tuple[str, Outcome]]:
    models = sorted(models, key=_size)
    for small, large in pairwise(models):
        refuse_other_data(small, large)
        refuse_unless_nested(small, large)
    # As in R, every F has the scale of the largest model.
    with_deviance = [model for model in models if has_comparable_deviance(model)]
    by_ml: dict[LikelihoodModel, RegressionModel] = {}
    outcomes = [Outcome(np.nan, np.nan, np.nan, "")]
    for small, large in pairwise(models):
        if has_comparable_deviance(large):
            largest = with_deviance[-1]
            spare = max(largest.nobs - used_df(largest), 1)
            outcomes.append(deviance_test(small, large, largest.scale, spare))
            continue
        if large.spec.is_mixed:
            outcome = marginal_test(*_comparable(small, large, by_ml))
        else:
            outcome = ratio_test(small, large)
        kept, columns = free_columns(small), free_columns(large)
        if outcome.df == columns.shape[1] - kept.shape[1]:
            warn_of_few_units(repr(large.formula), outcome, large, kept, columns)
        outcomes.append(outcome)
    if by_ml:
        methods = sorted({model.spec.method.upper() for model in by_ml})
        warn(
            f"Refitted {some(repr(model.formula) for model in by_ml)} by ML, since fits by "
            f"{' or '.join(methods)} cannot be compared between these models. Your fits are "
            "unchanged; pass method='ml' to spare this step.",
            FitWarning,
        )
    warn_of_doubtful_fits([*by_ml.values(), *models])
    return list(zip(map(name_of, models), outcomes, strict=True))


def _comparable(
    small: LikelihoodModel, large: LikelihoodModel, by_ml: dict[LikelihoodModel, RegressionModel]
) -> tuple[RegressionModel, RegressionModel]:
    """The two with likelihoods of the same data. Any that is fitted again is kept in `by_ml`."""
    assert isinstance(small, RegressionModel)
    assert isinstance(large, RegressionModel)
    # A restricted likelihood is that of the residuals from the fixed effects.
    are_restricted = small.spec.is_penalised and small.method == large.method == "reml"
    if are_restricted and small.design.free_size == large.design.free_size:
        return small, large
    for model in (small, large):
        if model.spec.is_penalised and model.method != "ml" and model not in by_ml:
            by_ml[model] = fitted_again(model)
    return by_ml.get(small, small), by_ml.get(large, large)
