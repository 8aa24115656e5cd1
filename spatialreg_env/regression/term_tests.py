"""A test for each whole term of one fit."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache

import numpy as np
from scipy import special

from spatialreg_env._common import Array
from spatialreg_env.errors import DataError
from spatialreg_env.formula.algebra import Product
from spatialreg_env.formula.syntax import Name
from spatialreg_env.regression.model import RegressionModel
from spatialreg_env.regression.model_tests import (
    Outcome,
    deviance_test,
    fitted_again,
    has_comparable_deviance,
    marginal_test,
    ratio_test,
    warn_of_doubtful_fits,
    warn_of_few_units,
)
from spatialreg_env.regression.nesting import free_columns


def term_tests(fit: RegressionModel) -> dict[str, Outcome]:
    """Parametric terms by type II tests, and smooths by Wood's."""
    outcomes = dict(_parametric_tests(fit))
    has_f = np.isfinite(fit.statistics.test_df)
    for label, row in fit.smooths.iterrows():
        test = "Wood's F" if has_f else "Wood's chi-square"
        outcomes[str(label)] = Outcome(row["ref_df"], row["statistic"], row["pvalue"], test)
    return outcomes


def _parametric_tests(fit: RegressionModel) -> Iterator[tuple[str, Outcome]]:
    """Each term is tested beside all others but the interactions that hold it (Nelder 1977)."""
    formula = fit.spec.formula
    # Smooths and fields are slow to fit again, and R too gives their models Wald tests.
    by_wald = bool(formula.smooths or formula.field) or fit.spec.is_quasi
    refits: list[RegressionModel] = []

    @cache
    def without(dropped: frozenset[Product]) -> RegressionModel:
        if not dropped and (fit.method == "ml" or not fit.spec.is_penalised):
            return fit
        products = tuple(product for product in formula.fixed.products if product not in dropped)
        fixed = replace(formula.fixed, products=products)
        refits.append(fitted_again(fit, replace(formula, fixed=fixed)))
        return refits[-1]

    for product in formula.fixed.products:
        label = ":".join(node.name if isinstance(node, Name) else str(node) for node in product)
        above = frozenset(other for other in formula.fixed.products if set(product) < set(other))
        is_last = len(above) + 1 == len(formula.fixed.products)
        # Without an intercept, dropping the last term would leave nothing to fit.
        if by_wald or (is_last and not formula.fixed.intercept):
            yield label, _wald_test(fit, label, product, above)
        else:
            yield label, _drop_test(fit, label, without(above | {product}), without(above))
    warn_of_doubtful_fits([*(refit for refit in refits if not refit.converged), fit])


def _drop_test(
    fit: RegressionModel, label: str, small: RegressionModel, large: RegressionModel
) -> Outcome:
    if has_comparable_deviance(fit):
        # As in R's drop1, the scale is that of the deviance.
        scale = max(fit.deviance / fit.df_resid, 1e-300)
        return deviance_test(small, large, scale, fit.df_resid)
    outcome = marginal_test(small, large) if fit.spec.is_mixed else ratio_test(small, large)
    warn_of_few_units(label, outcome, fit, free_columns(small), free_columns(large))
    return outcome


def _wald_test(
    fit: RegressionModel, label: str, product: Product, above: frozenset[Product]
) -> Outcome:
    """What the term adds to the Wald statistic of the interactions `above` it."""
    owners = _owners(fit)
    is_own = np.array([owner == product for owner in owners])
    is_above = np.array([owner in above for owner in owners])
    statistic = max(_wald(fit, label, is_own | is_above) - _wald(fit, label, is_above), 0.0)
    df, test_df = int(is_own.sum()), fit.statistics.test_df
    if np.isinf(test_df):
        outcome = Outcome(df, statistic, float(special.chdtrc(df, statistic)), "Wald chi-square")
    else:
        pvalue = float(special.fdtrc(df, test_df, statistic / df))
        outcome = Outcome(df, statistic / df, pvalue, "Wald F")
    if fit.spec.formula.bars:
        columns = fit.design.parametric.columns(fit.design.evaluator(fit.sample.table))
        kept, tested = columns[:, ~(is_own | is_above)], columns[:, ~is_above]
        warn_of_few_units(label, outcome, fit, kept, tested)
    return outcome


def _wald(fit: RegressionModel, label: str, chosen: Array) -> float:
    """The statistic for the chosen coefficients all being zero."""
    errors = fit.bse.to_numpy()[chosen]
    correlation = fit.cov_params().to_numpy()[np.ix_(chosen, chosen)] / np.outer(errors, errors)
    values, vectors = np.linalg.eigh(correlation)
    if values.min(initial=1) < 1e-13:
        raise DataError(
            f"{label} and its interactions are too nearly collinear to be tested, as products of "
            "coordinates are. Put their variables inside center()."
        )
    return float((vectors.T @ fit.tvalues.to_numpy()[chosen]) ** 2 @ (1 / values))


def _owners(fit: RegressionModel) -> list[Product]:
    """The term of each parametric coefficient. The intercept's is the empty product.

    A term also supplies the margins of its factors that no simpler term does, as a:b without a.
    """
    fixed, parametric = fit.spec.formula.fixed, fit.design.parametric
    products = [(), *fixed.products] if fixed.intercept else list(fixed.products)
    owners = []
    for block in parametric.blocks:
        variables = {coded.variable for coded in block}
        owner = next(
            product
            for product in products
            if variables <= set(product) and set(product) - variables <= set(parametric.levels)
        )
        owners += [owner] * int(np.prod([len(coded.names) for coded in block]))
    return owners
