"""Means and quantiles of columns that may hold non-detects (Helsel 2012, chapter 6)."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from spatialreg_env._common import Array
from spatialreg_env.data.non_detects import check_share, non_detects
from spatialreg_env.data.rows import complete_rows
from spatialreg_env.data.table import numbers_in, require_frame
from spatialreg_env.errors import DataError, choose, probability


def describe(
    data: pd.DataFrame,
    columns: str | Sequence[str],
    *,
    method: str = "ros",
    quantiles: Sequence[float] = (0.25, 0.5, 0.75, 0.95),
) -> pd.DataFrame:
    """Count, mean, standard deviation and quantiles of each column, allowing for non-detects.

    Parameters
    ----------
    method
        "ros", regression on order statistics, keeps the detected values and fills in the rest
        from a lognormal distribution. "km", Kaplan–Meier, assumes no distribution: a quantile
        below all detected values is NaN, and the mean is an upper bound, since whatever lies
        below them is counted at the lowest value in the column.

    >>> import pandas as pd
    >>> lab = pd.DataFrame({"Cd": [1, 1, 2, 4, 8], "Cd_censored": [1, 1, 0, 0, 0]})
    >>> describe(lab, "Cd", method="km").loc["Cd", ["non_detects", "mean", "50%"]].round(2).tolist()
    [2.0, 3.2, 2.0]
    """
    choose("method", method, ("ros", "km"))
    levels = np.array(
        [probability("quantiles", level) for level in np.atleast_1d(quantiles).tolist()]
    )
    names: list[Any] = list(columns) if pd.api.types.is_list_like(columns) else [columns]
    rows = []
    for name in names:
        values = numbers_in(require_frame(data), name)
        used = complete_rows(data.index, {name: np.isnan(values)}).used
        values, hidden = values[used], non_detects(data, name)[used]
        if hidden.any():
            check_share(name, hidden)
        if method == "km" and hidden.any():
            figures = _kaplan_meier(values, hidden, levels)
        else:
            filled = pd.Series(fill_by_order_statistics(name, values, hidden))
            figures = [filled.mean(), filled.std(), *filled.quantile(levels)]
        rows.append([len(values), hidden.sum(), *figures, values[~hidden].max()])
    labels = ["samples", "non_detects", "mean", "sd", *(f"{100 * p:g}%" for p in levels), "max"]
    return pd.DataFrame(rows, names, labels)


def fill_by_order_statistics(name: str, values: Array, hidden: Array) -> Array:
    """Robust ROS (Helsel and Cohn 1988). The filled values serve as a set, not row by row."""
    if not hidden.any():
        return values
    if values.min() <= 0 or len(np.unique(values[~hidden])) < 3:
        raise DataError(
            f"Regression on order statistics needs positive values of {name}, and three or more "
            "different detected ones. Use describe(…, method='km')."
        )
    positions, below, top = np.empty(len(values)), 1.0, np.inf
    for limit in [*np.unique(values[hidden])[::-1], 0.0]:
        between = np.flatnonzero(~hidden & (values >= limit) & (values < top))
        under = np.where(hidden, values <= limit, values < limit).sum()
        above, below = below, below * under / max(under + len(between), 1)
        own = np.flatnonzero(hidden & (values == limit))
        for rows, low, high in (
            (between[np.argsort(values[between])], below, above),
            (own, 0, below),
        ):
            positions[rows] = np.linspace(low, high, len(rows) + 2)[1:-1]
        top = limit
    scores = special.ndtri(positions)
    line = np.polyfit(scores[~hidden], np.log(values[~hidden]), 1)
    return np.where(hidden, np.exp(np.polyval(line, scores)), values)


def _kaplan_meier(values: Array, hidden: Array, levels: Array) -> list[float]:
    """The product-limit estimate, from the top down."""
    seen, ties = np.unique(values[~hidden], return_counts=True)
    at_most = np.searchsorted(np.sort(values), seen, side="right")
    under = np.cumprod((1 - ties / at_most)[::-1])[::-1]
    cumulative, support = np.append(under, 1), np.append(values.min(), seen)
    mass = np.diff(cumulative, prepend=0)
    mean, n = mass @ support, len(values)
    where = np.searchsorted(cumulative, levels - 1e-12)
    sd = np.sqrt(mass @ (support - mean) ** 2 * n / (n - 1))
    return [mean, sd, *np.where(where == 0, np.nan, support[where])]
