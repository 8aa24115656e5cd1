"""Dates and times as people write them."""

import datetime
import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from spatialreg_env._common import Array
from spatialreg_env.data.table import label_of

# Makes the error for a mask of rows and a problem.
Fault = Callable[[Array, str], Exception]

_MONTHS = [
    "jan|ene",
    "feb",
    "mar",
    "apr|abr",
    "may",
    "jun",
    "jul",
    "aug|ago",
    "sep|set",
    "oct",
    "nov",
    "dec|dic",
]
_CLOCK = (
    r"(?P<hour>\d\d?)[:h](?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?"
    r" ?(?P<half>[ap])?(?:\.? ?m\.?)?"
    r" ?(?P<zone>z|utc|gmt|[-+]\d\d(?::?\d\d)?)?"
)
_STAMP = re.compile(
    r"^(?P<a>\d{1,4}|[a-z]{3,10})\.?(?:[-/. ]| de )(?P<b>\d\d?|[a-z]{3,10})"
    rf"(?:\.?(?:[-/. ]|, | del? )(?P<c>\d{{1,4}}))?(?:(?:,? |t){_CLOCK})?$"
)
_EXCEL_DAY_0 = np.datetime64("1899-12-30", "us")
_STEPS = np.array([60, 300, 600, 900, 1800, 3600])


class Stamps(NamedTuple):
    """Dates or durations, and each one's seconds ahead of UTC; NaN where none is stated."""

    values: Array
    offsets: Array

    def at_one_offset(self, notes: list[str]) -> Array:
        """Local time; or with several offsets, that of the smallest."""
        stated = np.unique(self.offsets[~np.isnan(self.offsets)])
        if len(stated) < 2:
            return self.values
        notes.append(
            f"The times have several offsets, and were all put at UTC{stated[0] / 3600:+g}."
        )
        return self.values - as_duration(np.nan_to_num(self.offsets - stated[0]))


def _offsets(zones: pd.Series) -> Array:
    sign, hours, minutes = (
        zones.fillna("").str.extract(r"([-+])(\d\d):?(\d\d)?").fillna("0").to_numpy().T
    )
    seconds = np.where(sign == "-", -1, 1) * (3600 * hours.astype(int) + 60 * minutes.astype(int))
    return np.append(np.where(zones.isna(), np.nan, seconds), np.nan)


def read_dates(column: pd.Series, dayfirst: bool | None, fault: Fault, notes: list[str]) -> Stamps:
    """Times as written, with NaT for empty cells."""
    if column.dtype.kind == "M":
        stamps = pd.DatetimeIndex(column)
        local = stamps.tz_localize(None)
        offsets = np.nan if stamps.tz is None else (local - stamps.tz_convert(None)).total_seconds()
        return Stamps(local.to_numpy("datetime64[us]"), np.zeros(len(local)) + np.asarray(offsets))
    codes, distinct = pd.factorize(column.astype(object))
    text = pd.Series(list(map(_as_text, distinct)), dtype=object)

    def refuse(odd: Array, problem: str) -> None:
        if np.any(odd):
            raise fault(np.append(odd, False)[codes], problem)

    if len(text) and text.str.fullmatch(r"[1-5]\d{4}(\.\d+)?").all():
        notes.append("The dates are numbers, and were taken as a spreadsheet's count of days.")
        days = _EXCEL_DAY_0 + np.rint(text.to_numpy(float) * 86400).astype("timedelta64[s]")
        return Stamps(
            np.append(days, np.datetime64("NaT", "us"))[codes], np.full(len(codes), np.nan)
        )
    refuse(
        text.str.fullmatch(r"\d{4}[.,]\d+").to_numpy(dtype=bool),
        "may be a month, or a year with decimals. Write it as a date.",
    )
    text = text.str.replace(
        r"^(\d{4})(\d\d)(\d\d)(?:t? ?(\d\d)(\d\d)(\d\d)?)?$", _spaced, regex=True
    )
    parts = text.str.replace(r"^(\d{4})$", r"\1-01-01", regex=True).str.extract(_STAMP)
    refuse(
        parts["a"].isna().to_numpy(), "is not a date. Write it as 2019-01-31 or 2019-01-31 14:00."
    )
    year, month, day = _ordered(parts, dayfirst, refuse)
    if (short := year < 100).any():
        year = np.where(short, year + 2000 - 100 * (year + 2000 > datetime.date.today().year), year)
        notes.append(
            f"Years of two digits were taken as {year[short].min():.0f} to {year[short].max():.0f}."
        )
    dates = calendar(year, month, day)
    refuse(np.isnat(dates), "is not a day of the calendar. Correct it, or check dayfirst=.")
    seconds = _seconds(parts, refuse)
    found = np.append(dates + as_duration(seconds), np.datetime64("NaT", "us"))
    return Stamps(found[codes], _offsets(parts["zone"])[codes])


def _as_text(cell: object) -> str:
    return (
        (cell.isoformat() if isinstance(cell, datetime.date | datetime.time) else label_of(cell))
        .strip()
        .lower()
    )


def _spaced(found: re.Match[str]) -> str:
    return "-".join(found.groups()[:3]) + (" " + ":".join(filter(None, found.groups()[3:]))) * bool(
        found[4]
    )


def as_duration(seconds: Array) -> Array:
    """To the microsecond; NaN becomes NaT."""
    return np.rint(np.asarray(seconds) * 1e6).astype("timedelta64[us]")


def month_numbers(column: pd.Series) -> Array:
    """Numbers, and the names of months in English or Spanish; NaN for anything else."""
    codes, distinct = pd.factorize(column.astype(object))
    found = [
        float(text)
        if text.isdecimal()
        else next((i + 1 for i, m in enumerate(_MONTHS) if re.match(m, text)), np.nan)
        for text in map(_as_text, distinct)
    ]
    return np.array([*found, np.nan])[codes]


def _ordered(
    parts: pd.DataFrame, dayfirst: bool | None, refuse: Callable[[Array, str], None]
) -> tuple[Array, Array, Array]:
    """Year, month and day."""
    a, b, c = (month_numbers(parts[name]) for name in "abc")
    named_a, named_b = (parts[name].str.isalpha().to_numpy(dtype=bool) for name in "ab")
    iso = (a > 31) & ~named_a
    refuse(np.isnan(c) & ~iso, "is not a whole date. Write it as 2019-01-31.")
    open_order = ~(iso | named_a | named_b)
    days, months = open_order & (a > 12), open_order & (b > 12)
    if dayfirst is None:
        if days.any():
            refuse(
                months, "has its month first, and other dates their day. Write all in one order."
            )
        elif not months.any():
            refuse(
                open_order & (a != b),
                "may have its day or its month first. Give dayfirst=True or dayfirst=False.",
            )
        dayfirst = bool(days.any())
    has_day_first = np.where(open_order, dayfirst, named_b)
    month = np.where(iso | has_day_first, b, a)
    return (
        np.where(iso, a, c),
        month,
        np.where(iso, np.nan_to_num(c, nan=1), np.where(has_day_first, a, b)),
    )


def calendar(year: Array, month: Array, day: Array) -> Array:
    """Dates; NaT where there is no such day."""
    sound = (
        (year > 1000)
        & (year < 3000)
        & (month >= 1)
        & (month <= 12)
        & (day >= 1)
        & ((year + month + day) % 1 == 0)
    )
    months = np.where(sound, (year - 1970) * 12 + month - 1, 0).astype(int).astype("datetime64[M]")
    dates = months + np.where(sound, day - 1, 0).astype(int).astype("timedelta64[D]")
    sound &= dates.astype("datetime64[M]") == months
    return np.where(sound, dates.astype("datetime64[us]"), np.datetime64("NaT", "us"))


def _seconds(parts: pd.DataFrame, refuse: Callable[[Array, str], None]) -> Array:
    hour, minute, second = (
        parts[name].fillna("0").str.replace(",", ".").to_numpy(dtype=float)
        for name in ("hour", "minute", "second")
    )
    hour = np.where(
        parts["half"].notna() & (hour <= 12), hour % 12 + 12 * (parts["half"] == "p"), hour
    )
    seconds = 3600 * hour + 60 * minute + second
    refuse((minute > 59) | (second >= 61) | (seconds > 86400), "is not a time of day. Correct it.")
    return seconds


def read_hours(column: pd.Series, first_hour: int | None, fault: Fault, notes: list[str]) -> Stamps:
    """The time since midnight, from clock times or from the numbers of the hours."""
    codes, distinct = pd.factorize(column.astype(object))
    spans = [
        own.total_seconds() if isinstance(own, datetime.timedelta) else None for own in distinct
    ]
    text = pd.Series(
        [
            _as_text(own) if s is None else f"{s // 3600:.0f}:{s % 3600 // 60:02.0f}"
            for own, s in zip(distinct, spans, strict=True)
        ],
        dtype=object,
    )

    def refuse(odd: Array, problem: str) -> None:
        if np.any(odd):
            raise fault(np.append(odd, False)[codes], problem)

    if text.str.fullmatch(r"\d\d?").all():
        hours = text.to_numpy(dtype=float)
        refuse(hours > 24, "is not an hour. Correct it.")
        if 0 in hours or first_hour == 0:
            refuse(
                hours == 24, "is an hour 24, in hours that count from 0. Keep to 0–23 or to 1–24."
            )
        if first_hour is None:
            first_hour = int(24 in hours or hours.min(initial=9) == 1)
            if not (0 in hours or 24 in hours):
                notes.append(
                    f"No hour is 0 or 24, and they were taken to count from {first_hour}. If they "
                    f"do not, give first_hour={1 - first_hour}."
                )
        refuse(hours < first_hour, "is an hour 0, in hours that count from 1. Check first_hour=.")
        return Stamps(
            as_duration(np.append(3600 * (hours - first_hour), np.nan))[codes],
            np.full(len(codes), np.nan),
        )
    parts = (
        text.str.replace(r"^(\d\d?)(\d\d)$", r"\1:\2", regex=True)
        .replace("0", "0:00")
        .str.extract(f"^{_CLOCK}$")
    )
    refuse(parts["hour"].isna().to_numpy(), "is not a time of day. Write it as 14:00.")
    return Stamps(
        as_duration(np.append(_seconds(parts, refuse), np.nan))[codes],
        _offsets(parts["zone"])[codes],
    )


def without_drift(times: Array, series: Array) -> Array:
    """Times within a twentieth of a step of the clock's own marks, moved onto them.

    The step is the usual one within a series, if that is near an hour or a common part of one.
    """
    ticks = times.astype("datetime64[us]").astype(np.int64)
    if not (ticks % 3_600_000_000).any():
        return times
    order = np.lexsort([ticks, series])
    gaps = np.diff(ticks[order])[np.diff(series[order]) == 0] / 1e6
    usual = np.median(gaps[gaps > 1]) if (gaps > 1).any() else 0
    near = _STEPS[np.abs(_STEPS - usual) < 0.05 * _STEPS]
    step = 1_000_000 * (int(near[0]) if len(near) else 1)
    rounded = (ticks + step // 2) // step * step
    return np.where(np.abs(rounded - ticks) <= step / 20, rounded, ticks).astype("datetime64[us]")
