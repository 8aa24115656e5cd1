"""The tables of Toriz (2016), section 6.2, for any contaminants."""

import warnings
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from scipy import stats

from spatialreg_env.errors import SpatialRegError, SpatialRegWarning
from spatialreg_env.formula.syntax import Name
from spatialreg_env.lattice.autocorrelation import moran
from spatialreg_env.lattice.weights import Weights
from spatialreg_env.regression.models import gam, gamm, glm, glmm, lm
from spatialreg_env.regression.result import RegressionFit

# Contaminant, family and model.
Key: TypeAlias = tuple[str, str, str]
LEVELS = ["contaminant", "family", "model"]


def describe(name: str, data: pd.DataFrame, shift: float) -> dict[str, Any]:
    """A row of Table 11, with the Box-Cox λ of the shifted values."""
    response = lm(f"boxcox({Name(name)}) ~ 1", data, shift=shift)._sample.response
    values = response.measured
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Beyond 5,000 values SciPy calls the p-value approximate.
        before, after = (
            stats.shapiro(v / v.std()).pvalue for v in (values, response.y - response.y.mean())
        )
    return {
        "samples": len(values),
        "min": values.min(),
        "median": np.median(values),
        "mean": values.mean(),
        "max": values.max(),
        "shapiro_p": before,
        "lambda": response.box_cox,
        "shapiro_p_boxcox": after,
    }


def fit_models(
    name: str, data: pd.DataFrame, axes: tuple[str, str], group: str | None, shift: float, link: str
) -> tuple[dict[Key, RegressionFit], dict[Key, str]]:
    """The LM, and four models under each skewed family, by the methods of the paper's R calls.

    Also returns, for every model, whatever it warned of or failed with.
    """
    east, north = map(Name, axes)
    linear, smooth = f"{Name(name)} ~ {east} + {north}", f"{Name(name)} ~ s({east}) + s({north})"
    plans: list[tuple[Any, str, str, str | None]] = [(lm, linear, "gaussian", None)]
    for family in ("gamma", "inverse_gaussian"):
        mixed = "" if group is None else f" + (1 | {Name(group)})"
        every = [
            (glm, linear, None),
            (glmm, linear + mixed, "pql"),
            (gam, smooth, "gcv"),
            (gamm, smooth + mixed, "pql"),
        ]
        plans += [
            (door, formula, family, method)
            for door, formula, method in every
            if mixed or method != "pql"
        ]
    fits, notes = {}, {}
    for door, formula, family, method in plans:
        key = (name, family, door.__name__.upper())
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", SpatialRegWarning)
            try:
                own_link = None if door is lm else link
                fits[key] = door(
                    formula, data, family=family, link=own_link, method=method, shift=shift
                )
                notes[key] = " ".join(str(warning.message) for warning in caught)
            except SpatialRegError as error:
                notes[key] = f"Failed: {error}"
    return fits, notes


def model_table(
    fits: Mapping[Key, RegressionFit], notes: Mapping[Key, str], w: Weights
) -> pd.DataFrame:
    """Table 12. Only `mse` is on one scale for all families."""
    rows = []
    for key, note in notes.items():
        row: dict[str, Any] = {"converged": False, "note": note}
        if key in fits:
            fit, test = fits[key], moran(fits[key], w)
            row |= {
                "aic": fit.aic,
                "mse": (fit.resid**2).mean(),
                "mse_deviance": fit.deviance / fit.nobs,
            }
            row |= {
                "moran": test.statistic,
                "moran_p": test.pvalue,
                "edf": fit.edf,
                "converged": fit.converged,
            }
        rows.append(row)
    columns = ["aic", "mse", "mse_deviance", "moran", "moran_p", "edf", "converged", "note"]
    return pd.DataFrame(rows, pd.MultiIndex.from_tuples(list(notes), names=LEVELS), columns)


def share_table(
    fits: Mapping[Key, RegressionFit], cells: pd.DataFrame, limits: Mapping[str, float]
) -> pd.DataFrame:
    """Table 14: percent of cells whose predicted mean is over the limit.

    `invalid` is the percent in which the link gives no positive mean; those count as under it.
    """
    rows = {}
    for key, fit in fits.items():
        if key[0] in limits:
            mean = fit.predict(cells)["mean"]
            rows[key] = [
                limits[key[0]],
                100 * (mean > limits[key[0]]).mean(),
                100 * mean.isna().mean(),
            ]
    index = pd.MultiIndex.from_tuples(list(rows), names=LEVELS)
    return pd.DataFrame(
        list(rows.values()), index, ["limit", "percent_over", "invalid"], dtype=float
    )
