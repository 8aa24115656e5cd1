"""The highest reading of each station in each block of time."""

import calendar
from collections.abc import Sequence
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd

from spatialreg_env._common import Array
from spatialreg_env.data.non_detects import suspect_codes
from spatialreg_env.data.table import label_of, numbers_in, require_frame, series_in
from spatialreg_env.errors import (
    DataError,
    DataWarning,
    OptionError,
    count,
    number,
    some,
    warn,
    whole_number,
)
from spatialreg_env.reading.network import times_in

_CALENDAR = {"year": "Y", "quarter": "Q", "month": "M", "week": "W", "day": "D"}


def block_maxima(
    series: pd.DataFrame,
    block: str | float = "year",
    *,
    min_share: float = 0.75,
    step: Any = None,
    months: Sequence[int] | None = None,
    complete: bool = False,
    by_year: bool = False,
    value: str = "value",
    time: str = "time",
    station: str | None = None,
) -> pd.DataFrame:
    """The row with the highest value for each station and block, as from `read_series`.

    Parameters
    ----------
    block
        "year", "quarter", "month", "week" or "day"; or a duration such as "72h", counted from
        midnight of the first day. For times that are numbers, a length.
    min_share
        A block with gaps understates its maximum. So it counts only if it has this share of the
        readings that the step would give. With 0, one reading is enough.
    step
        The time from one reading to the next, such as "1h". By default the network's usual one in
        that year.
    months
        For "year": only these months, as [6, 7, 8] for a summer's maximum.
    complete
        Keep only the blocks that count at every station.
    by_year
        Start the blocks afresh on each 1 January.

    Returns
    -------
    Those rows, with their `block` (its number from 0, or its year), its `start` and `year`, and
    its number of `readings`. Blocks that are left out are counted in a warning.
    """
    if not 0 <= number("min_share", min_share) <= 1:
        raise OptionError("min_share= is a share of a block's readings, from 0 to 1.")
    values, times = numbers_in(require_frame(series, "series"), value), times_in(series, time)
    if len(codes := suspect_codes(values)):
        raise DataError(
            f"{value} has {some(map(label_of, codes))}. If that is a code for none, set it to NaN."
        )
    keys = [
        name for name in ("variable", station or "station") if name in series or name == station
    ]
    for name in keys:
        series_in(series, name)
    owner = (
        series.groupby(keys, sort=True, observed=True).ngroup().to_numpy()
        if keys
        else np.zeros(len(series))
    )
    placed = ~(times.isna() | ~(owner >= 0))
    if not keys and times[placed].duplicated().mean() > 0.2:
        raise DataError(
            "Most times repeat, as with several stations. Name their column with station=."
        )
    if not isinstance(block, str | int | float | timedelta) or (by_year and block == "week"):
        raise OptionError(
            f"block={block!r} cannot be used{' with by_year' * by_year}. Give a duration such as "
            "'7D'."
        )
    if (lost := ~placed & ~np.isnan(values)).any():
        warn(
            f"Left out {count(int(lost.sum()), 'reading')} without a time or a station.",
            DataWarning,
        )
    if months is not None:
        months = sorted(
            {whole_number("months", own, least=1) for own in np.atleast_1d(months).tolist()}
        )
        if (
            block != "year"
            or not isinstance(times, pd.DatetimeIndex)
            or not months
            or months[-1] > 12
        ):
            raise OptionError(
                "months= takes numbers from 1 to 12, and goes with dates and block='year'."
            )
        placed &= times.month.isin(months)
    if not (placed & ~np.isnan(values)).any():
        raise DataError(f"No reading has a {value} and a {time}. Check value= and time=.")
    times = (
        times[placed].tz_localize(None) if isinstance(times, pd.DatetimeIndex) else times[placed]
    )
    starts, lengths = _blocks(times, block, by_year)
    if months is not None:
        lengths = pd.Timedelta(days=sum(calendar.monthrange(2001, own)[1] for own in months))
    columns = {
        "owner": owner[placed],
        "time": times,
        "value": values[placed],
        "start": starts,
        "length": lengths,
    }
    table = pd.DataFrame(columns, np.flatnonzero(placed)).sort_values(
        ["owner", "time"], kind="stable"
    )
    table["block"] = _numbers(table["start"], block)
    found = _maxima(table, step)
    counts = found["readings"] >= min_share * found["due"] - 1e-9
    if complete:
        counts &= counts.groupby(found["block"]).transform("sum") == table["owner"].nunique()
    rule = f"{min_share:.0%} of its readings{' at every station' * complete}"
    if not counts.any():
        raise DataError(
            f"No block has {rule}. Lower min_share=; or for a seasonal or sparse record, give "
            "months= or step=."
        )
    if not counts.all():
        warn(
            f"Left out {(~counts).sum():,} of {len(counts):,} maxima: a block needs {rule}.",
            DataWarning,
        )
    found = found[counts]
    added = {name: found[name].to_numpy() for name in ("block", "start", "readings")}
    added |= (
        {"year": found["start"].dt.year.to_numpy()} if isinstance(times, pd.DatetimeIndex) else {}
    )
    return series.iloc[found["row"].to_numpy()].assign(**added).reset_index(drop=True)


def _blocks(times: pd.Index, block: Any, by_year: bool) -> tuple[Any, Any]:
    """The start and the length of each reading's block."""
    if not isinstance(times, pd.DatetimeIndex):
        if isinstance(block, str):
            raise OptionError(
                "The times are numbers, so give the blocks' length in their unit, as in block=72."
            )
        length = number("block", block, above=0)
        return times.min() + np.floor((times - times.min()) / length + 1e-9) * length, length
    if block in _CALENDAR:
        periods = times.to_period(_CALENDAR[block])
        return periods.start_time, (periods + 1).start_time - periods.start_time
    try:
        span = pd.Timedelta(block) if not isinstance(block, int | float) else pd.Timedelta(0)
    except ValueError:
        span = pd.Timedelta(0)
    if span < pd.Timedelta("1s"):
        raise OptionError(
            f"block={block!r} cannot be used. Give {some(_CALENDAR)}, or a duration such as '72h'."
        )
    origin = times.to_period("Y").start_time if by_year else times.min().normalize()
    return origin + (times - origin) // span * span, span


def _numbers(starts: pd.Series, block: Any) -> Array:
    """Numbers that count blocks without any reading too, so that a formula can use them."""
    if block == "year":
        return starts.dt.year.to_numpy()
    if block in _CALENDAR:
        ordinals = starts.dt.to_period(_CALENDAR[block]).astype("int64")
        return (ordinals - ordinals.min()).to_numpy()
    distinct, where = np.unique(starts, return_inverse=True)
    span = pd.Timedelta(block).to_timedelta64() if starts.dtype.kind == "M" else block
    return np.append(0, np.cumsum(np.ceil(np.diff(distinct) / span - 1e-9))).astype(int)[where]


def _maxima(table: pd.DataFrame, step: Any) -> pd.DataFrame:
    groups = table.dropna(subset="value").groupby(["owner", "block"], as_index=False)
    found = groups.agg(
        row=("value", "idxmax"),
        readings=("time", "nunique"),
        start=("start", "first"),
        length=("length", "first"),
    )
    has_dates = table["time"].dtype.kind == "M"
    if step is None:
        gaps = table.groupby("owner")["time"].diff()
        gaps = gaps[gaps > gaps * 0]
        if len(gaps) == 0:
            raise DataError("No station has readings at two times. Check time= and station=.")
        years = [own["start"].dt.year if has_dates else own["start"] * 0 for own in (table, found)]
        step = years[1].map(gaps.groupby(years[0]).median()).fillna(gaps.median())
    else:
        try:
            step = pd.Timedelta(step) if has_dates else number("step", step, above=0)
        except ValueError:
            raise OptionError(f"step={step!r} cannot be used. Give one such as '1h'.") from None
    found["due"] = np.floor(found["length"] / step + 0.2)
    if (found["due"] < 2).all():
        raise DataError(
            "A block would hold one reading, which is no maximum. Use longer blocks, or give step=."
        )
    return found
