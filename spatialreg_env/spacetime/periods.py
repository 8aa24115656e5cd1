"""Grouping the steps of a series, and averaging over a moving window."""

from collections.abc import Callable
from dataclasses import replace
from datetime import timedelta
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from spatialreg_env._common import Array
from spatialreg_env.errors import DataError, OptionError, choose, number
from spatialreg_env.reading.network import Network

_GROUPINGS = {
    "month": lambda times: times.month,
    "year": lambda times: times.year,
    "year_month": lambda times: times.strftime("%Y-%m"),
    "season": lambda times: pd.Categorical.from_codes(
        times.month % 12 // 3, ["DJF", "MAM", "JJA", "SON"]
    ),
    "weekday": lambda times: times.day_of_week,
    "hour": lambda times: times.hour,
}

# The name of a grouping, a function of the times, a label for each time, or None for one period.
Grouping: TypeAlias = str | Callable[[pd.Index], ArrayLike] | ArrayLike | None


def periods_of(times: pd.Index, by: Grouping) -> tuple[Array, pd.Index]:
    """The period of each time, as a position among the periods' labels."""
    if by is None:
        return np.zeros(len(times), dtype=int), pd.Index(["all"], name="period", dtype=object)
    if isinstance(by, str):
        if not isinstance(times, pd.DatetimeIndex):
            raise OptionError(
                f"by={by!r} needs dates, and the times are numbers. Give by=None, or a function of "
                "them."
            )
        labels = _GROUPINGS[choose("by", by, _GROUPINGS)](times)
    elif callable(by):
        labels = by(times)
    else:
        labels = by.reindex(times) if isinstance(by, pd.Series) else by
    if np.shape(labels) != (len(times),) or pd.isna(labels).any():
        raise OptionError(
            f"by= must give a label to each of the {len(times):,} distinct times. Pass a function "
            "of them, as in by=lambda times: times.quarter."
        )
    codes, distinct = pd.factorize(pd.Series(labels).reset_index(drop=True), sort=True)
    names = np.asarray(distinct)
    return codes, pd.Index(names, name=by if isinstance(by, str) else "period", dtype=names.dtype)


def averaged(network: Network, window: str | timedelta | None, min_share: float) -> Network:
    """Each station's mean over the window that ends at each step, if it has enough readings."""
    if window is None:
        return network
    if not 0 < number("min_share", min_share) <= 1:
        raise OptionError("min_share= is a share of the window's readings: above 0, and at most 1.")
    try:
        span = pd.Timedelta(window) if not isinstance(window, int | float) else None
    except ValueError:
        span = None
    if span is None or not isinstance(network.times, pd.DatetimeIndex):
        raise OptionError(
            f"window={window!r} cannot be used. Give a duration such as '24h', for a series with "
            "dates."
        )
    steps = span / network.step
    if not steps >= 1:
        raise OptionError(f"window={window!r} is shorter than the series' step, {network.step}.")
    frame = pd.DataFrame(network.values, network.times)
    means = frame.rolling(span, min_periods=int(np.ceil(min_share * steps - 1e-9))).mean()
    if means.isna().all(axis=None):
        raise DataError(f"No window of {window} has enough readings. Lower min_share=.")
    return replace(network, values=means.to_numpy())
