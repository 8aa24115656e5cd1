"""The tables of Toriz (2016), section 6.2, for any contaminants."""

import warnings
from collections.abc import Iterator, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import shapely
from scipy import stats

from spatialreg_env._common import unwrap
from spatialreg_env.data.describe import fill_by_order_statistics
from spatialreg_env.errors import PredictionWarning, SpatialRegError, SpatialRegWarning, some, warn
from spatialreg_env.formula.syntax import Name
from spatialreg_env.lattice.autocorrelation import moran
from spatialreg_env.lattice.weights import Weights
from spatialreg_env.regression.box_cox import BOX_COX_END
from spatialreg_env.regression.models import gam, gamm, glm, glmm, lm
from spatialreg_env.regression.result import RegressionFit
from spatialreg_env.sampling.effective_size import effective_sample_size

# Contaminant, family and model.
Key: TypeAlias = tuple[str, str, str]
LEVELS = ["contaminant", "family", "model"]


def describe(name: str, data: pd.DataFrame, shift: float) -> dict[str, Any]:
    """A row of Table 11, with the Box-Cox λ of the shifted values."""
    response = unwrap(lm(f"boxcox({Name(name)}) ~ 1", data, shift=shift)).sample.response
    hidden = ~response.detected
    values = fill_by_order_statistics(name, response.measured, hidden)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Beyond 5,000 values SciPy calls the p-value approximate.
        before, after = (
            stats.shapiro(v / v.std()).pvalue for v in (values, response.y - response.y.mean())
        )
    if hidden.any():
        before = after = np.nan  # The filled values are lognormal by construction.
    return {
        "samples": len(values),
        "non_detects": hidden.sum(),
        "min": np.nan if hidden.any() else values.min(),
        "median": np.median(values),
        "mean": values.mean(),
        "max": values[~hidden].max(),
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
    """Table 12. Only `aic_common` and `mse` are on one scale for all models."""
    rows = []
    for key, note in notes.items():
        row: dict[str, Any] = {"converged": False, "note": note}
        if key in fits:
            fit, test = fits[key], moran(fits[key], w)
            row |= {
                "aic": fit.aic,
                "aic_common": unwrap(fit).measured_aic(),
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
    columns = [
        "aic",
        "aic_common",
        "mse",
        "mse_deviance",
        "moran",
        "moran_p",
        "edf",
        "converged",
        "note",
    ]
    return pd.DataFrame(rows, pd.MultiIndex.from_tuples(list(notes), names=LEVELS), columns)


def share_table(
    fits: Mapping[Key, RegressionFit], cells: pd.DataFrame, limits: Mapping[str, float]
) -> pd.DataFrame:
    """Table 14: percent of cells whose predicted mean is over the limit.

    `invalid` is the percent in which the link gives no mean, and `negative` that in which the mean
    is below zero although no sample is. Both count as under the limit.
    """
    rows = []
    for key, fit in fits.items():
        mean, limit = fit.predict(cells)["mean"], limits.get(key[0], np.nan)
        kinds = mean > limit, mean.isna(), (mean < 0) & (unwrap(fit).observed.min() >= 0)
        rows.append([limit, *(100 * kind.mean() for kind in kinds)])
    index = pd.MultiIndex.from_tuples(list(fits), names=LEVELS)
    return pd.DataFrame(rows, index, ["limit", "percent_over", "invalid", "negative"], dtype=float)


def size_table(exploration: pd.DataFrame, moran: pd.DataFrame) -> pd.DataFrame:
    """Table 16."""
    rows = [
        {
            style: round(effective_sample_size(n, rho))
            for style, rho in moran.loc[name, "statistic"].clip(0, 1).items()
        }
        for name, n in exploration["samples"].items()
    ]
    return pd.concat([exploration["lambda"], pd.DataFrame(rows, exploration.index)], axis=1)


def remarks(exploration: pd.DataFrame, shares: pd.DataFrame) -> Iterator[str]:
    """What a reader of the tables could miss."""
    if (censored := exploration.index[exploration["non_detects"] > 0]).size:
        yield (
            f"Non-detects of {some(list(censored))} are censored. Mean and median are by "
            "regression on order statistics, Moran's I is of the logs, residuals are expected "
            "values, and REML and ML replace GCV and PQL."
        )
    at_end = exploration.index[exploration["lambda"].abs() >= BOX_COX_END]
    if len(at_end):
        yield (
            f"For {some(list(at_end))}, λ is at the end of the range searched: no usual power "
            "makes the shifted values normal."
        )
    for column, what in (("invalid", "no mean, and is blank,"), ("negative", "a mean below zero")):
        if shares[column].max() >= 0.5:
            yield (
                f"The map of {' '.join(shares[column].idxmax())} has {what} in "
                f"{shares[column].max():.0f} % of the area, the most of any. Such cells count as "
                "under a limit. With link='log' and shift=0 the skewed families have none."
            )


def warn_of_reach(samples: Any, names: list[str], cells: Any) -> None:
    """Trends in the coordinates say little beyond the samples."""
    places = samples.geometry if cells.crs is None else samples.geometry.to_crs(cells.crs)
    for name in names:
        hull = places[samples[name].notna().to_numpy()].union_all().convex_hull
        beyond = 1 - shapely.contains_xy(hull, cells.geometry.x, cells.geometry.y).mean()
        if beyond > 1 / 3:
            warn(
                f"{beyond * 100:.0f} % of the area lies beyond the samples of {name}, so its maps "
                "and shares rest on extrapolation. Pass a smaller boundary.",
                PredictionWarning,
            )
