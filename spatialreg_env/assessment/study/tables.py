"""The tables of Toriz (2016), section 6.2, for any contaminants."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from geopandas import GeoDataFrame
from scipy import stats

from spatialreg_env._common import Array, unwrap
from spatialreg_env._parallel import recorded
from spatialreg_env.assessment.survey import Survey
from spatialreg_env.data.describe import fill_by_order_statistics
from spatialreg_env.data.non_detects import BELOW, non_detects
from spatialreg_env.errors import SpatialRegError, some
from spatialreg_env.formula.syntax import Name
from spatialreg_env.lattice.autocorrelation import moran, moran_by_style
from spatialreg_env.lattice.weights import Weights
from spatialreg_env.regression.box_cox import BOX_COX_END
from spatialreg_env.regression.models import gam, gamm, glm, glmm, lm
from spatialreg_env.regression.result import RegressionFit
from spatialreg_env.sampling.effective_size import effective_sample_size

# A fit goes by its contaminant, its family and its model, as in ("Cd", "gamma", "GAM").
FitKey: TypeAlias = tuple[str, str, str]
SKEWED_FAMILIES = ("gamma", "inverse_gaussian")
_LEVELS = ["contaminant", "family", "model"]
_FIT_COLUMNS = ["aic", "aic_common", "mse", "mse_deviance", "moran", "moran_p", "edf"]


class _ModelCall(NamedTuple):
    function: Callable[..., RegressionFit]
    formula: str
    family: str
    link: str | None = None
    method: str | None = None


def exploration_table(survey: Survey, shift: float) -> pd.DataFrame:
    """Table 11, with the Box-Cox λ of the shifted values."""
    rows = [_describe(survey.samples(name), name, shift) for name in survey.contaminants]
    return pd.DataFrame(rows, index=pd.Index(survey.contaminants, name="contaminant"))


def _describe(samples: pd.DataFrame, name: str, shift: float) -> dict[str, float | None]:
    response = unwrap(lm(f"boxcox({Name(name)}) ~ 1", samples, shift=shift)).sample.response
    censored = response.side_of_each == BELOW
    values = fill_by_order_statistics(name, response.measured, censored)
    # Values filled in for non-detects are lognormal by construction, so they are not tested.
    is_complete = response.sides is None
    return {
        "samples": len(values),
        "non_detects": censored.sum(),
        "min": np.nan if censored.any() else values.min(),
        "median": np.median(values),
        "mean": values.mean(),
        "max": values[~censored].max(),
        "shapiro_p": _shapiro_p(values) if is_complete else np.nan,
        "lambda": response.box_cox,
        "shapiro_p_boxcox": _shapiro_p(response.y - response.y.mean()) if is_complete else np.nan,
    }


def _shapiro_p(values: Array) -> float:
    # Beyond 5,000 values SciPy warns that the p-value is approximate.
    with warnings.catch_warnings(action="ignore"):
        return float(stats.shapiro(values / values.std()).pvalue)


def fit_models(
    survey: Survey, name: str, shift: float, link: str
) -> tuple[dict[FitKey, RegressionFit], dict[FitKey, str]]:
    """The fits of a contaminant that succeed; and what each model warned of or failed with."""
    samples = survey.samples(name)
    fits, notes = {}, {}
    for call in _model_calls(survey, name, link):
        key = (name, call.family, call.function.__name__.upper())
        try:
            with recorded() as warned:
                fits[key] = call.function(
                    call.formula,
                    samples,
                    family=call.family,
                    link=call.link,
                    method=call.method,
                    shift=shift,
                )
            notes[key] = " ".join(message for message, _ in warned)
        except SpatialRegError as error:
            notes[key] = f"Failed: {error}"
    return fits, notes


def _model_calls(survey: Survey, name: str, link: str) -> Iterator[_ModelCall]:
    """The LM, and four models under each skewed family, by the methods of the paper's R calls."""
    east, north = map(Name, survey.axes)
    linear = f"{Name(name)} ~ {east} + {north}"
    additive = f"{Name(name)} ~ s({east}) + s({north})"
    intercept = None if survey.group is None else f"(1 | {Name(survey.group)})"
    yield _ModelCall(lm, linear, "gaussian")
    for family in SKEWED_FAMILIES:
        yield _ModelCall(glm, linear, family, link)
        if intercept:
            yield _ModelCall(glmm, f"{linear} + {intercept}", family, link, method="pql")
        yield _ModelCall(gam, additive, family, link, method="gcv")
        if intercept:
            yield _ModelCall(gamm, f"{additive} + {intercept}", family, link, method="pql")


def model_table(
    fits: Mapping[FitKey, RegressionFit], notes: Mapping[FitKey, str], weights: Weights
) -> pd.DataFrame:
    """Table 12. Only `aic_common` and `mse` are on one scale for all models."""
    rows = [
        (_goodness_of_fit(fits[key], weights) if key in fits else {"converged": False})
        | {"note": note}
        for key, note in notes.items()
    ]
    index = pd.MultiIndex.from_tuples(list(notes), names=_LEVELS)
    return pd.DataFrame(rows, index=index, columns=[*_FIT_COLUMNS, "converged", "note"])


def _goodness_of_fit(fit: RegressionFit, weights: Weights) -> dict[str, object]:
    autocorrelation = moran(fit, weights)
    return {
        "aic": fit.aic,
        "aic_common": unwrap(fit).measured_aic(),
        "mse": (fit.resid**2).mean(),
        "mse_deviance": fit.deviance / fit.nobs,
        "moran": autocorrelation.statistic,
        "moran_p": autocorrelation.pvalue,
        "edf": fit.edf,
        "converged": fit.converged,
    }


def share_table(
    fits: Mapping[FitKey, RegressionFit], cells: GeoDataFrame, limits: Mapping[str, float]
) -> pd.DataFrame:
    """Table 14: percent of cells whose predicted mean is over the limit.

    `invalid` is the percent in which the link gives no mean, and `negative` that in which the mean
    is below zero although no sample is. Both count as under the limit.
    """
    rows = []
    for (contaminant, _, _), fit in fits.items():
        mean = fit.predict(cells)["mean"]
        limit = limits.get(contaminant, np.nan)
        is_impossible = (mean < 0) & (unwrap(fit).observed.min() >= 0)
        masks = [mean > limit, mean.isna(), is_impossible]
        rows.append([limit, *(100 * mask.mean() for mask in masks)])
    index = pd.MultiIndex.from_tuples(list(fits), names=_LEVELS)
    columns = ["limit", "percent_over", "invalid", "negative"]
    return pd.DataFrame(rows, index=index, columns=columns, dtype=float)


def moran_table(samples: GeoDataFrame, name: str, weights: Weights) -> pd.DataFrame:
    """A contaminant's part of Table 15. With non-detects, the test is of a censored fit's logs."""
    if non_detects(samples, name).any():
        return moran_by_style(lm(f"log({Name(name)}) ~ 1", samples), weights)
    return moran_by_style(samples[name], weights)


def size_table(
    exploration: pd.DataFrame, autocorrelation: pd.DataFrame, place_counts: Mapping[str, int]
) -> pd.DataFrame:
    """Table 16: the effective sample size by contaminant and style of weights."""
    rows = []
    for name, places in place_counts.items():
        by_style = autocorrelation.loc[name, "statistic"].clip(0, 1)
        rows.append(
            {style: round(effective_sample_size(places, rho)) for style, rho in by_style.items()}
        )
    return pd.concat([exploration["lambda"], pd.DataFrame(rows, index=exploration.index)], axis=1)


def remarks(exploration: pd.DataFrame, shares: pd.DataFrame) -> Iterator[str]:
    """What a reader of the tables could miss."""
    censored = exploration.index[exploration["non_detects"] > 0]
    if len(censored):
        yield (
            f"Non-detects of {some(censored)} are censored. Mean and median are by regression on "
            "order statistics, Moran's I is of the logs, residuals are expected values, and REML "
            "and ML replace GCV and PQL."
        )
    at_end = exploration.index[exploration["lambda"].abs() >= BOX_COX_END]
    if len(at_end):
        yield (
            f"For {some(at_end)}, lambda is at the end of the range searched: no usual power makes "
            "the shifted values normal."
        )
    faults = {"invalid": "no mean, and is blank,", "negative": "a mean below zero"}
    for column, fault in faults.items():
        if shares[column].max() >= 0.5:
            yield (
                f"The map of {' '.join(shares[column].idxmax())} has {fault} in "
                f"{shares[column].max():.0f} % of the area, the most of any. Such cells count as "
                "under a limit. With link='log' and shift=0 the skewed families have none."
            )
