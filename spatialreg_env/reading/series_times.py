"""The time of each row of a series, from one column or from several."""

from functools import partial
from typing import Any

import numpy as np

from spatialreg_env.errors import DataError, OptionError, count, some, which_rows
from spatialreg_env.reading.roles import listed, named_as
from spatialreg_env.reading.sheet import RawTable
from spatialreg_env.reading.times import (
    Stamps,
    as_duration,
    calendar,
    month_numbers,
    read_dates,
    read_hours,
)

_PARTS = ("year", "month", "day", "hour", "minute")


def time_columns(table: RawTable, left: list[str], given: Any) -> tuple[dict[str, str], list[str]]:
    """The columns to use, by role; and all that concern time."""
    if given is not None:
        names = [table.find(own) for own in listed(given)]
        if not 0 < len(names) <= len(_PARTS):
            raise OptionError(
                "time= names a date; a date and an hour; or year, month, day, hour and minute."
            )
        roles: Any = _PARTS if len(names) > 2 or named_as(names[1:], "month") else ("stamp", "hour")
        roles = (
            ("year", "day_of_year", "hour", "minute")
            if named_as(names[1:2], "day_of_year")
            else roles
        )
        return dict(zip(roles, names, strict=False)), names
    named = {
        role: name for role in ("stamp", *_PARTS, "day_of_year") if (name := named_as(left, role))
    }
    if (
        "stamp" not in named
        and not ("year" in named and {"month", "day_of_year"} & set(named))
        and (loose := named_as(left, "loose_stamp"))
    ):
        named = {role: name for role, name in named.items() if name != loose} | {"stamp": loose}
    if not {"stamp", "year"} & set(named):
        raise DataError(
            f"{table.name} has no column named like a date; it has {some(table.columns, 12)}. Name "
            "it with time=."
        )
    return named, list(named.values())


def read_times(
    table: RawTable, named: dict[str, str], dayfirst: bool | None, first_hour: int | None
) -> Stamps:
    """A whole stamp goes before columns of its parts."""
    columns, size = {role: table.columns[name] for role, name in named.items()}, len(table.lines)
    if "stamp" in named:
        dates, offsets = read_dates(
            columns["stamp"], dayfirst, partial(table.error, named["stamp"]), table.notes
        )
        if (dates != dates.astype("datetime64[D]"))[~np.isnat(dates)].any():
            return Stamps(dates, offsets)
    else:
        year, month, day = (
            month_numbers(columns[role]) if role in named else np.ones(size) for role in _PARTS[:3]
        )
        dates, offsets = calendar(year, month, day), np.full(size, np.nan)
        if "day_of_year" in named and "day" not in named:
            dates = calendar(year, *np.ones((2, size))) + as_duration(
                86_400 * (month_numbers(columns["day_of_year"]) - 1)
            )
    if "hour" in named:
        # With minutes beside them, hours are those of the clock.
        first = 0 if "minute" in named and first_hour is None else first_hour
        clock = read_hours(columns["hour"], first, partial(table.error, named["hour"]), table.notes)
        if (blank := np.isnat(clock.values) & ~np.isnat(dates)).any():
            table.notes.append(
                f"Took midnight for {count(int(blank.sum()), 'row')} without a time of day "
                f"({which_rows(table.lines[blank])})."
            )
        dates, offsets = (
            np.where(blank, dates, dates + clock.values),
            np.where(np.isnan(offsets), clock.offsets, offsets),
        )
    if "minute" in named:
        dates = dates + as_duration(60 * month_numbers(columns["minute"]))
    return Stamps(dates, offsets)
