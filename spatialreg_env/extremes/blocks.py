"""The highest reading of each station in each block of time."""

import calendar
from collections.abc import Sequence
from datetime import timedelta
from typing import TypeAlias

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

# A span of time: text such as "72h" or a timedelta for dates, and a number for numeric times.
Duration: TypeAlias = str | float | timedelta


def block_maxima(
    series: pd.DataFrame,
    block: Duration = "year",
    *,
    min_share: float = 0.75,
    step: Duration | None = None,
    months: Sequence[int] | None = None,
    complete: bool = False,
    by_year: bool = False,
    value: str = "value",
    time: str = "time",
    station: str | None = None,
) -> pd.DataFrame:
    """Keep each station's highest reading in each year, or in each other block of time.

    Blocks with too many gaps are left out, and are counted in a warning.

    Parameters
    ----------
    series
        A table with a row per reading, as from `read_series`.
    block
        It is "year", "quarter", "month", "week" or "day"; or a duration such as "72h", counted from
        midnight of the first day. For times that are numbers, it is a length.
    min_share
        A block with gaps understates its maximum. So it counts only if it has this share of the
        readings that the step would give. With 0, one reading is enough.
    step
        The time from one reading to the next, such as "1h". By default it is the network's usual
        one in that year.
    months
        The only months to use, as `[6, 7, 8]` for a summer's maximum. It needs `block="year"`.
    complete
        Whether to keep only the blocks that count at every station.
    by_year
        Whether to start the blocks afresh on each 1 January.
    value
        The column of readings.
    time
        The column of times.
    station
        The column of the stations' names. By default it is "station", and without that column the
        table is taken as one station.

    Returns
    -------
    DataFrame
        The rows with the maxima, each with its `block` (a number from 0, or its year), the block's
        `start` and `year`, and its number of `readings`.

    Examples
    --------
    >>> import spatialreg_env as sre
    >>> air = sre.datasets.pm10_germany()
    >>> one = air[air["station"] == air["station"].iloc[0]]
    >>> sre.extremes.block_maxima(one, "quarter", value="pm10")["pm10"].round().tolist()
    [85.0, 38.0, 47.0, 56.0]
    """
    if not 0 <= number("min_share", min_share) <= 1:
        raise OptionError("min_share= is a share of a block's readings, from 0 to 1.")
    values = numbers_in(require_frame(series, "series"), value)
    times = times_in(series, time)
    has_dates = isinstance(times, pd.DatetimeIndex)
    if len(codes := suspect_codes(values)):
        raise DataError(
            f"{value} has {some(map(label_of, codes))}. If that is a code for none, set it to NaN."
        )
    records = _record_numbers(series, station, times)
    _check_block(block, by_year)
    is_placed = times.notna() & (records >= 0)
    if (unplaced := ~is_placed & ~np.isnan(values)).any():
        warn(
            f"Left out {count(int(unplaced.sum()), 'reading')} without a time or a station.",
            DataWarning,
        )
    if months is not None:
        months = _checked_months(months, are_allowed=has_dates and block == "year")
        is_placed &= times.month.isin(months)
    if not (is_placed & ~np.isnan(values)).any():
        raise DataError(f"No reading has a {value} and a {time}. Check value= and time=.")
    times = times[is_placed].tz_localize(None) if has_dates else times[is_placed]
    starts, lengths = _blocks(times, block, by_year)
    if months is not None:
        # 2001 stands for any year without a leap day.
        lengths = pd.Timedelta(days=sum(calendar.monthrange(2001, month)[1] for month in months))
    readings = pd.DataFrame(
        {
            "record": records[is_placed],
            "time": times,
            "value": values[is_placed],
            "start": starts,
            "length": lengths,
        },
        index=np.flatnonzero(is_placed),
    ).sort_values(["record", "time"], kind="stable")
    readings["block"] = _block_numbers(readings["start"], block)
    required_records = readings["record"].nunique() if complete else None
    maxima = _without_gappy_blocks(_maxima(readings, step), min_share, required_records)
    added = {name: maxima[name].to_numpy() for name in ("block", "start", "readings")}
    if has_dates:
        added["year"] = maxima["start"].dt.year.to_numpy()
    return series.iloc[maxima["row"].to_numpy()].assign(**added).reset_index(drop=True)


def _record_numbers(series: pd.DataFrame, station: str | None, times: pd.Index) -> Array:
    """A record is one variable at one station. A row that lacks either gets NaN."""
    keys = ["variable"] if "variable" in series else []
    if station is not None:
        series_in(series, station)  # For its error if there is no such column.
        keys.append(station)
    elif "station" in series:
        keys.append("station")
    if keys:
        return series.groupby(keys, sort=True, observed=True).ngroup().to_numpy()
    if times.dropna().duplicated().mean() > 0.2:
        raise DataError(
            "Most times repeat, as with several stations. Name their column with station=."
        )
    return np.zeros(len(series))


def _check_block(block: object, by_year: bool) -> None:
    if not isinstance(block, str | int | float | timedelta) or (by_year and block == "week"):
        context = " with by_year" if by_year else ""
        raise OptionError(f"block={block!r} cannot be used{context}. Give a duration such as '7D'.")


def _checked_months(given: Sequence[int], *, are_allowed: bool) -> list[int]:
    months = sorted(
        {whole_number("months", month, least=1) for month in np.atleast_1d(given).tolist()}
    )
    if not are_allowed or not months or months[-1] > 12:
        raise OptionError(
            "months= takes numbers from 1 to 12, and goes with dates and block='year'."
        )
    return months


def _without_gappy_blocks(
    maxima: pd.DataFrame, min_share: float, required_records: int | None
) -> pd.DataFrame:
    """The maxima with enough readings; if asked, only in blocks where so many records have one."""
    is_kept = maxima["readings"] >= min_share * maxima["due"] - 1e-9
    rule = f"{min_share:.0%} of its readings"
    if required_records is not None:
        is_kept &= is_kept.groupby(maxima["block"]).transform("sum") == required_records
        rule += " at every station"
    if not is_kept.any():
        raise DataError(
            f"No block has {rule}. Lower min_share=; or for a seasonal or sparse record, give "
            "months= or step=."
        )
    if not is_kept.all():
        warn(
            f"Left out {(~is_kept).sum():,} of {len(is_kept):,} maxima: a block needs {rule}.",
            DataWarning,
        )
    return maxima[is_kept]


def _blocks(
    times: pd.Index, block: Duration, by_year: bool
) -> tuple[pd.Index, pd.Index | pd.Timedelta | float]:
    """The start and the length of each reading's block."""
    if not isinstance(times, pd.DatetimeIndex):
        if isinstance(block, str):
            raise OptionError(
                "The times are numbers, so give the blocks' length in their unit, as in block=72."
            )
        length = number("block", block, above=0)
        return times.min() + np.floor((times - times.min()) / length + 1e-9) * length, length
    if isinstance(block, str) and block in _CALENDAR:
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


def _block_numbers(starts: pd.Series, block: Duration) -> Array:
    """Numbers that count blocks without any reading too, so that a formula can use them."""
    if block == "year":
        return starts.dt.year.to_numpy()
    if isinstance(block, str) and block in _CALENDAR:
        ordinals = starts.dt.to_period(_CALENDAR[block]).astype("int64")
        return (ordinals - ordinals.min()).to_numpy()
    distinct_starts, start_of_reading = np.unique(starts, return_inverse=True)
    span = pd.Timedelta(block).to_timedelta64() if starts.dtype.kind == "M" else block
    # A short block at the end of a year counts as a whole one.
    blocks_apart = np.ceil(np.diff(distinct_starts) / span - 1e-9)
    return np.append(0, np.cumsum(blocks_apart)).astype(int)[start_of_reading]


def _maxima(readings: pd.DataFrame, step: Duration | None) -> pd.DataFrame:
    """By record and block: the maximum's `row`, the `readings`, and how many were `due`."""
    groups = readings.dropna(subset="value").groupby(["record", "block"], as_index=False)
    maxima = groups.agg(
        row=("value", "idxmax"),
        readings=("time", "nunique"),
        start=("start", "first"),
        length=("length", "first"),
    )
    has_dates = readings["time"].dtype.kind == "M"
    if step is None:
        steps = _usual_steps(readings, maxima["start"], has_dates)
    else:
        try:
            steps = pd.Timedelta(step) if has_dates else number("step", step, above=0)
        except ValueError:
            raise OptionError(f"step={step!r} cannot be used. Give one such as '1h'.") from None
    maxima["due"] = np.floor(maxima["length"] / steps + 0.2)
    if (maxima["due"] < 2).all():
        raise DataError(
            "A block would hold one reading, which is no maximum. Use longer blocks, or give step=."
        )
    return maxima


def _usual_steps(readings: pd.DataFrame, starts: pd.Series, has_dates: bool) -> pd.Series | float:
    """The median time between readings. With dates, it is that in the year of each start."""
    intervals = readings.groupby("record")["time"].diff()
    intervals = intervals[intervals > (pd.Timedelta(0) if has_dates else 0)]
    if len(intervals) == 0:
        raise DataError("No station has readings at two times. Check time= and station=.")
    if not has_dates:
        return intervals.median()
    by_year = intervals.groupby(readings["start"].dt.year).median()
    return starts.dt.year.map(by_year).fillna(intervals.median())
