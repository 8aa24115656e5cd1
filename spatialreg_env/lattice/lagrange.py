"""Lagrange multiplier tests of an LM against SAR models (Anselin, Bera, Florax and Yoon 1996)."""

import textwrap
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from spatialreg_env._common import WIDTH, Printable, p_text, text_table, unwrap
from spatialreg_env.errors import DataError, OptionError
from spatialreg_env.lattice.values import match
from spatialreg_env.lattice.weights import Weights
from spatialreg_env.regression.result import RegressionFit

_LEVEL = 0.05


@dataclass(frozen=True, repr=False, eq=False)
class LagrangeTests(Printable):
    """These tests advise between kinds of SAR model, and are the result of `lagrange_tests`.

    `table` has their statistics.

    Attributes
    ----------
    choice
        The `kind` to give `sar`, or None if the linear model will do.
    advice
        The reason for that choice, in words.
    """

    choice: str | None
    advice: str
    _table: pd.DataFrame

    @property
    def table(self) -> pd.DataFrame:
        """This table has the tests for error, lag, their robust forms, and both at once.

        Its columns are `statistic`, `df` and `pvalue`.
        """
        return self._table.copy()

    def __str__(self) -> str:
        rows = [
            [name, f"{statistic:.3f}", str(df), p_text(pvalue)]
            for name, statistic, df, pvalue in self._table.itertuples()
        ]
        table = text_table(["Lagrange multiplier tests", "Chi²", "df", "p-value"], rows)
        return f"{table}\n{textwrap.fill(self.advice, WIDTH)}"


def lagrange_tests(fit: RegressionFit, w: Weights) -> LagrangeTests:
    """Test a linear model for a spatial lag and for spatial errors, and advise between them.

    The advice follows Anselin's rule: the plain tests come first, and the robust ones decide if
    both reject.

    Parameters
    ----------
    fit
        A result of `lm`, without prior weights, non-detects or over-range values.
    w
        The neighbours, from `spatial_weights`.

    Returns
    -------
    LagrangeTests
        Its `choice` is the `kind` to give `sar`, or None if the linear model will do. `advice` says
        why, and `table` has the tests.

    Examples
    --------
    >>> import spatialreg_env as sre
    >>> soil = sre.datasets.meuse()
    >>> fit = sre.lm("log(zinc) ~ sqrt(dist)", soil)
    >>> sre.lagrange_tests(fit, sre.spatial_weights(soil)).choice
    'error'
    """
    model = unwrap(fit) if isinstance(fit, RegressionFit) else None
    if model is None or model.title != "LM" or model.spec.weights is not None:
        raise OptionError(
            "These tests take an lm() without prior weights. For other fits use moran()."
        )
    if model.sample.response.censored is not None:
        raise OptionError(
            "These tests do not hold with non-detects or over-range values. Use moran(fit, w)."
        )
    matched = match(fit, w, exact=True)
    if matched.basis is None:
        raise DataError(
            "Some rows of the fit have no place in the weights. Fit it with the same coords=."
        )
    matrix, basis = matched.weights.matrix, matched.basis
    # Residuals and fitted values are both in units of the ML estimate of σ.
    residuals = matched.z
    fitted, variance = model.fitted_mean, fit.deviance / fit.nobs
    if matched.visits.repeats:
        # The tests are those of the regression among the places' means.
        means = matched.visits.averaging @ model.sample.response.y
        errors = means - matched.visits.averaging @ fitted
        errors -= basis @ (basis.T @ errors)
        fitted, variance = means - errors, (errors**2).mean()
    lagged_fit = matrix @ (fitted / np.sqrt(variance))
    # What sets a lag apart from spatial errors is the part of W·Xβ that X does not span.
    unspanned = lagged_fit - basis @ (basis.T @ lagged_fit)
    unspanned_square = float(unspanned @ unspanned)
    error_information = matrix.power(2).sum() + matrix.multiply(matrix.T).sum()
    lag_information = error_information + unspanned_square
    error_score = residuals @ (matrix @ residuals)
    lag_score = error_score + residuals @ unspanned
    robust_error = robust_lag = np.nan
    if unspanned_square > 1e-10 * error_information:
        share = error_information / lag_information
        robust_error = (error_score - share * lag_score) ** 2 / (error_information * (1 - share))
        robust_lag = (lag_score - error_score) ** 2 / unspanned_square
    error_statistic = error_score**2 / error_information
    statistics = {
        "error": error_statistic,
        "lag": lag_score**2 / lag_information,
        "robust error": robust_error,
        "robust lag": robust_lag,
        "combined": error_statistic + robust_lag,
    }
    table = pd.DataFrame({"statistic": statistics}).assign(df=[1, 1, 1, 1, 2])
    table["pvalue"] = special.chdtrc(table["df"], table["statistic"])
    choice, advice = _advise(table["pvalue"], table["statistic"])
    return LagrangeTests(choice, advice + matched.repeats_note.replace("\n", " "), table)


def _advise(pvalue: pd.Series, statistic: pd.Series) -> tuple[str | None, str]:
    """Anselin's (2005) rule: the plain tests first, and the robust ones if both reject."""
    rejecting = [kind for kind in ("error", "lag") if pvalue[kind] < _LEVEL]
    if not rejecting:
        return None, "Neither test rejects at the 5 % level: keep the LM."
    if np.isnan(pvalue["robust lag"]):
        advice = "Without covariates, lag and error are the same model: use sar(kind='error')."
        return "error", advice
    if len(rejecting) == 1:
        (kind,) = rejecting
        return kind, f"Only the {kind} test rejects: use sar(kind='{kind}')."
    kind = "lag" if statistic["robust lag"] > statistic["robust error"] else "error"
    robust_rejections = (pvalue[["robust error", "robust lag"]] < _LEVEL).sum()
    if robust_rejections == 0:
        reason = (
            "Both tests reject, but neither robust one, so the data barely tell them apart. The "
            f"{kind} test is the stronger"
        )
    elif robust_rejections == 1:
        reason = f"Both tests reject, and of the robust ones only the {kind} test"
    else:
        reason = (
            f"All tests reject, so kind='combined' is worth a try too. The robust {kind} test is "
            "the stronger"
        )
    return kind, f"{reason}: use sar(kind='{kind}')."
