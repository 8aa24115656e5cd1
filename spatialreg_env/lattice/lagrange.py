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
    """`choice` is the `kind` to give `sar`, or None if the LM will do; `advice` says why."""

    choice: str | None
    advice: str
    _table: pd.DataFrame

    @property
    def table(self) -> pd.DataFrame:
        """`statistic`, `df` and `pvalue` for error, lag, their robust forms, and both at once."""
        return self._table.copy()

    def __str__(self) -> str:
        rows = [
            [name, f"{s:.3f}", str(df), p_text(p)] for name, s, df, p in self._table.itertuples()
        ]
        table = text_table(["Lagrange multiplier tests", "χ²", "df", "p-value"], rows)
        return f"{table}\n{textwrap.fill(self.advice, WIDTH)}"


def lagrange_tests(fit: RegressionFit, w: Weights) -> LagrangeTests:
    """Test the result of `lm` for a spatial lag and for spatial errors, and advise between them.

    >>> import spatialreg_env as sre
    >>> soil = sre.datasets.meuse()
    >>> sre.lagrange_tests(sre.lm("log(zinc) ~ sqrt(dist)", soil), sre.spatial_weights(soil)).choice
    'error'
    """
    if (
        not isinstance(fit, RegressionFit)
        or unwrap(fit).title != "LM"
        or unwrap(fit).spec.weights is not None
    ):
        raise OptionError(
            "These tests take an lm() without prior weights. For other fits use moran()."
        )
    if unwrap(fit).sample.response.censored is not None:
        raise OptionError("These tests do not hold with non-detects. Use moran(fit, w).")
    matched = match(fit, w, exact=True)
    if matched.basis is None:
        raise DataError(
            "Some rows of the fit have no place in the weights. Fit it with the same coords=."
        )
    matrix, e, basis = matched.weights._matrix, matched.z, matched.basis
    fitted = unwrap(fit).fitted_mean / np.sqrt(fit.deviance / fit.nobs)
    trace = matrix.power(2).sum() + matrix.multiply(matrix.T).sum()
    lagged = matrix @ fitted
    apart = lagged - basis @ (basis.T @ lagged)
    # What sets a lag apart from spatial errors is the part of W·Xβ that X does not span.
    extra = float(apart @ apart)
    for_error = e @ (matrix @ e)
    for_lag = for_error + e @ apart
    statistics = {"error": for_error**2 / trace, "lag": for_lag**2 / (trace + extra)}
    robust_error = robust_lag = np.nan
    if extra > 1e-10 * trace:
        share = trace / (trace + extra)
        robust_error = (for_error - share * for_lag) ** 2 / (trace * (1 - share))
        robust_lag = (for_lag - for_error) ** 2 / extra
    statistics |= {"robust error": robust_error, "robust lag": robust_lag}
    statistics["combined"] = statistics["error"] + robust_lag
    table = pd.DataFrame({"statistic": statistics}).assign(df=[1, 1, 1, 1, 2])
    table["pvalue"] = special.chdtrc(table["df"], table["statistic"])
    return LagrangeTests(*_advise(table["pvalue"], table["statistic"]), table)


def _advise(p: pd.Series, statistic: pd.Series) -> tuple[str | None, str]:
    """Anselin's (2005) rule: the plain tests first, and the robust ones if both reject."""
    plain = [kind for kind in ("error", "lag") if p[kind] < _LEVEL]
    robust = [kind for kind in ("error", "lag") if p[f"robust {kind}"] < _LEVEL]
    if not plain:
        return None, "Neither test rejects at the 5 % level: keep the LM."
    if np.isnan(p["robust lag"]):
        return (
            "error",
            "Without covariates, lag and error are the same model: use sar(kind='error').",
        )
    if len(plain) == 1:
        return plain[0], f"Only the {plain[0]} test rejects: use sar(kind='{plain[0]}')."
    kind = "lag" if statistic["robust lag"] > statistic["robust error"] else "error"
    reason = [
        "Both tests reject, but neither robust one, so the data barely tell them apart. The "
        f"{kind} test is the stronger",
        f"Both tests reject, and of the robust ones only the {kind} test",
        f"All tests reject, so kind='combined' is worth a try too. The robust {kind} test is the "
        "stronger",
    ][len(robust)]
    return kind, f"{reason}: use sar(kind='{kind}')."
