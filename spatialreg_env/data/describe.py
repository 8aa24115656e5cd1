"""Means and quantiles of columns that may hold non-detects (Helsel 2012, chapter 6)."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import special

from spatialreg_env._common import Array
from spatialreg_env.data.non_detects import check_share, non_detects, over_range
from spatialreg_env.data.rows import complete_rows
from spatialreg_env.data.table import numbers_in, require_frame
from spatialreg_env.errors import DataError, DataWarning, choose, count, probability, warn


def describe(
    data: pd.DataFrame,
    columns: str | Sequence[str],
    *,
    method: str = "ros",
    quantiles: Sequence[float] = (0.25, 0.5, 0.75, 0.95),
) -> pd.DataFrame:
    """Summarise each column by its mean, spread and quantiles, allowing for non-detects.

    Parameters
    ----------
    data
        The samples. A column such as `Cd_censored` marks the non-detects of `Cd`, which holds their
        limits.
    columns
        The name of a numeric column, or a list of several.
    method
        How non-detects are treated. "ros", regression on order statistics, keeps the detected
        values and fills in the rest from a lognormal distribution. "km", Kaplan–Meier, assumes no
        distribution: a quantile below all detected values is NaN, and the mean is an upper bound,
        since whatever lies below them is counted at the lowest value in the column.
    quantiles
        The quantiles to give, as shares between 0 and 1.

    Returns
    -------
    DataFrame
        Each column gets a row, with `samples`, `non_detects`, `mean`, `sd`, the quantiles under
        names such as `50%`, and the highest detected value, `max`.

    Examples
    --------
    >>> import pandas as pd
    >>> import spatialreg_env as sre
    >>> lab = pd.DataFrame({"Cd": [1, 1, 2, 4, 8], "Cd_censored": [1, 1, 0, 0, 0]})
    >>> table = sre.describe(lab, "Cd", method="km")
    >>> table.loc["Cd", ["non_detects", "mean", "50%"]].round(2).tolist()
    [2.0, 3.2, 2.0]
    """
    choose("method", method, ("ros", "km"))
    levels = np.array(
        [probability("quantiles", level) for level in np.atleast_1d(quantiles).tolist()]
    )
    names = list(columns if pd.api.types.is_list_like(columns) else pd.Index([columns]))
    rows = []
    for name in names:
        values = numbers_in(require_frame(data), name)
        used = complete_rows(data.index, {name: np.isnan(values)}).used
        values, censored = values[used], non_detects(data, name)[used]
        if censored.any():
            check_share(name, censored)
        if above := int(over_range(data, name)[used].sum()):
            warn(
                f"{name}_over_range marks {count(above, 'over-range value')}, taken here at the "
                "top of the range. That understates the mean, the SD and the highest quantiles.",
                DataWarning,
            )
        if method == "km" and censored.any():
            statistics = _kaplan_meier(values, censored, levels)
        else:
            filled = pd.Series(fill_by_order_statistics(name, values, censored))
            statistics = [filled.mean(), filled.std(), *filled.quantile(levels)]
        rows.append([len(values), censored.sum(), *statistics, values[~censored].max()])
    labels = ["samples", "non_detects", "mean", "sd", *(f"{100 * p:g}%" for p in levels), "max"]
    return pd.DataFrame(rows, index=names, columns=labels)


def fill_by_order_statistics(name: str, values: Array, censored: Array) -> Array:
    """Fill in non-detects by robust regression on order statistics (Helsel and Cohn 1988).

    The filled values serve as a set, and not row by row.
    """
    if not censored.any():
        return values
    if values.min() <= 0 or len(np.unique(values[~censored])) < 3:
        raise DataError(
            f"Regression on order statistics needs positive values of {name}, and three or more "
            "different detected ones. Use describe(…, method='km')."
        )
    scores = special.ndtri(_plotting_positions(values, censored))
    line = np.polyfit(scores[~censored], np.log(values[~censored]), 1)
    return np.where(censored, np.exp(np.polyval(line, scores)), values)


def _plotting_positions(values: Array, censored: Array) -> Array:
    """Each value's estimated share of the distribution below it, from the highest limit down."""
    positions = np.empty(len(values))
    higher_limit, share_below_higher = np.inf, 1.0
    for limit in [*np.unique(values[censored])[::-1], 0.0]:
        detected = np.flatnonzero(~censored & (values >= limit) & (values < higher_limit))
        known_below = np.where(censored, values <= limit, values < limit).sum()
        share_below = share_below_higher * known_below / max(known_below + len(detected), 1)
        ascending = detected[np.argsort(values[detected])]
        positions[ascending] = _evenly_between(share_below, share_below_higher, len(detected))
        at_limit = censored & (values == limit)
        positions[at_limit] = _evenly_between(0, share_below, at_limit.sum())
        higher_limit, share_below_higher = limit, share_below
    return positions


def _evenly_between(low: float, high: float, size: int) -> Array:
    return np.linspace(low, high, size + 2)[1:-1]


def in_ascending_order(values: Array, censored: Array) -> tuple[Array, Array]:
    """Samples sorted along the last axis. A non-detect comes before a value equal to its limit."""
    order = np.lexsort((~censored, values))
    return np.take_along_axis(values, order, -1), np.take_along_axis(censored, order, -1)


def kaplan_meier_shares(censored: Array) -> Array:
    """The product-limit estimate of the share at or below each of the samples `in_ascending_order`.

    Whatever lies below all detected values is counted at the first sample.
    """
    ranks = np.arange(1, censored.shape[-1] + 1)
    factors = np.where(censored, 1, 1 - 1 / ranks)
    shares = np.ones(censored.shape)
    # Non-detects are censored from the left, so the product runs from the top down.
    shares[..., :-1] = np.cumprod(factors[..., :0:-1], axis=-1)[..., ::-1]
    return shares


def _kaplan_meier(values: Array, censored: Array, levels: Array) -> list[float]:
    """The mean, standard deviation and quantiles of the product-limit estimate."""
    values, censored = in_ascending_order(values, censored)
    shares = kaplan_meier_shares(censored)
    mass = np.diff(shares, prepend=0)
    n = len(values)
    mean = mass @ values
    sd = np.sqrt(mass @ (values - mean) ** 2 * n / (n - 1))
    steps = np.searchsorted(shares, levels - 1e-12)
    return [float(mean), sd, *np.where(censored[steps], np.nan, values[steps])]
