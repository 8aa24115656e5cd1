"""The time of each row of a series, from one column or from several."""

from functools import partial

import numpy as np
import pandas as pd

from spatialreg_env._common import Array
from spatialreg_env.data.times import (
    Stamps,
    as_duration,
    calendar,
    read_date_part,
    read_dates,
    read_hours,
)
from spatialreg_env.errors import DataError, OptionError, count, some, which_rows
from spatialreg_env.reading.names import key
from spatialreg_env.reading.role_words import worded_as
from spatialreg_env.reading.roles import ColumnNames, listed, named_as
from spatialreg_env.reading.sheet import RawTable

_PARTS = ("year", "month", "day", "hour", "minute")
_DATE_LIKE = r"\w[-/. ]\w+[-/. ,]+\d|^\d{4}-\d\d$|^[2-5]\d{4}(?:\.\d+)?$|^(?:19|20)\d{6}"


def time_columns(
    table: RawTable, candidates: list[str], given: ColumnNames | None
) -> tuple[dict[str, str], list[str]]:
    """Give the columns to use by their role, and a list of all columns that concern time."""
    if given is not None:
        names = [table.find(name) for name in listed(given)]
        return dict(zip(_roles_of_given(names), names, strict=False)), names
    roles = ("stamp", *_PARTS, "day_of_year")
    by_role = {role: name for role in roles if (name := named_as(candidates, role))}
    has_date_in_parts = "year" in by_role and ("month" in by_role or "day_of_year" in by_role)
    if key(by_role.get("month", "")) == "monat":
        # Only beside a German month is a tag a day.
        for name in candidates:
            if key(name) == "tag":
                by_role["day"] = name
    # A column called 'time' or 'day' holds the date if no other does.
    loose_stamp = named_as(candidates, "loose_stamp")
    lacks_date = "stamp" not in by_role and not has_date_in_parts
    if lacks_date and not (loose_stamp and _holds_dates(table.columns[loose_stamp])):
        by_role = _worded_columns(table, candidates) | by_role
    if loose_stamp and lacks_date and "stamp" not in by_role:
        by_role = {role: name for role, name in by_role.items() if name != loose_stamp}
        by_role["stamp"] = loose_stamp
    if "stamp" not in by_role and "year" not in by_role:
        raise DataError(
            f"{table.name} has no column named like a date; it has {some(table.columns, 12)}. Name "
            "it with time=."
        )
    return by_role, list(by_role.values())


def _worded_columns(table: RawTable, candidates: list[str]) -> dict[str, str]:
    """Find a date, and any time of day, by the words inside their names and by their cells."""
    # A Datum may be a geodetic one, and Data may be anything.
    dated = [name for name in candidates if _holds_dates(table.columns[name])]
    stamp = table.only_one(worded_as(dated, "stamp"), "time")
    if stamp is None:
        return {}
    undated = [name for name in candidates if name not in dated and table.columns[name].count()]
    hour = table.only_one(worded_as(undated, "hour"), "time")
    return {"stamp": stamp} if hour is None else {"stamp": stamp, "hour": hour}


def _holds_dates(column: pd.Series) -> bool:
    """Say whether a column begins with what may be dates, or the day numbers of a workbook."""
    cells = column.dropna().head(20).astype(str)
    return bool(cells.str.contains(_DATE_LIKE).mean() > 0.5)


def _roles_of_given(names: list[str]) -> tuple[str, ...]:
    """Give the roles, in order, of the columns that the user listed in `time=`."""
    if not 0 < len(names) <= len(_PARTS):
        raise OptionError(
            "time= names a date; a date and an hour; or year, month, day, hour and minute."
        )
    if named_as(names[1:2], "day_of_year"):
        return ("year", "day_of_year", "hour", "minute")
    if len(names) > 2 or named_as(names[1:], "month"):
        return _PARTS
    return ("stamp", "hour")


def read_times(
    table: RawTable, by_role: dict[str, str], dayfirst: bool | None, first_hour: int | None
) -> Stamps:
    """Give each row's time. A stamp with a time of day goes before columns of its parts."""
    columns = {role: table.columns[name] for role, name in by_role.items()}
    if "stamp" in by_role:
        fault = partial(table.error, by_role["stamp"])
        times, offsets = read_dates(columns["stamp"], dayfirst, fault, table.notes)
        has_time_of_day = (times != times.astype("datetime64[D]")) & ~np.isnat(times)
        if has_time_of_day.any():
            return Stamps(times, offsets)
    else:
        times = _dates_from_parts(columns, len(table.lines))
        offsets = np.full(len(times), np.nan)
    if "hour" in by_role:
        # With minutes beside them, hours are those of the clock.
        if "minute" in by_role and first_hour is None:
            first_hour = 0
        fault = partial(table.error, by_role["hour"])
        clock = read_hours(columns["hour"], first_hour, fault, table.notes)
        if (blank := np.isnat(clock.values) & ~np.isnat(times)).any():
            table.notes.append(
                f"Took midnight for {count(int(blank.sum()), 'row')} without a time of day "
                f"({which_rows(table.lines[blank])})."
            )
        times = np.where(blank, times, times + clock.values)
        offsets = np.where(np.isnan(offsets), clock.offsets, offsets)
    if "minute" in by_role:
        times = times + as_duration(60 * read_date_part(columns["minute"]))
    return Stamps(times, offsets)


def _dates_from_parts(columns: dict[str, pd.Series], size: int) -> Array:
    """Join a year with a month and a day, or with a day of the year. A part not given is 1."""
    ones = np.ones(size)
    year, month, day = (
        read_date_part(columns[role]) if role in columns else ones
        for role in ("year", "month", "day")
    )
    if "day_of_year" in columns and "day" not in columns:
        days_passed = read_date_part(columns["day_of_year"]) - 1
        return calendar(year, ones, ones) + as_duration(86_400 * days_passed)
    return calendar(year, month, day)
