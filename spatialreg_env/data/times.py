"""Dates and times as people write them."""

import datetime
import re
import unicodedata
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from spatialreg_env._common import Array
from spatialreg_env.data.table import label_of

# Makes the error for a mask of rows and a problem.
Fault: TypeAlias = Callable[[Array, str], Exception]
# Raises that error if a mask marks any of a column's distinct cells.
_Refuse: TypeAlias = Callable[[Array, str], None]

# How each month begins in English, Spanish, Portuguese, French and German, without accents.
_MONTHS = [
    "jan|ene|jaen",
    "feb|fev",
    "mar|maer|mrz",
    "apr|abr|avr",
    "may|mai",
    "jun|juin",
    "jul|juil",
    "aug|ago|aou",
    "sep|set",
    "oct|out|okt",
    "nov",
    "dec|dic|dez",
]
_CLOCK = (
    r"(?P<hour>\d\d?)[:h](?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?"
    r" ?(?P<half>[ap])?(?:\.? ?m\.?)?"
    r" ?(?P<zone>z|utc|gmt|[-+]\d\d(?::?\d\d)?)?"
)
# The three parts of a date come in any order, so they are only called a, b and c.
_STAMP = re.compile(
    r"^(?P<a>\d{1,4}|[a-z]{3,10})\.?(?:[-/. ]| de )(?P<b>\d\d?|[a-z]{3,10})"
    rf"(?:\.?(?:[-/. ]|, | del? )(?P<c>\d{{1,4}}))?(?:(?:,? |t){_CLOCK})?$"
)
_COMPACT_STAMP = r"^(\d{4})(\d\d)(\d\d)(?:t? ?(\d\d)(\d\d)(\d\d)?)?$"
_EXCEL_DAY_0 = np.datetime64("1899-12-30", "us")
# The seconds between readings that loggers are commonly set to.
_COMMON_STEPS = np.array([60, 300, 600, 900, 1800, 3600])


class Stamps(NamedTuple):
    """Dates or durations, and each one's seconds ahead of UTC; NaN where none is stated."""

    values: Array
    offsets: Array

    def at_one_offset(self, notes: list[str]) -> Array:
        """Give local times; or, if there are several offsets, the times at the smallest."""
        stated = np.unique(self.offsets[~np.isnan(self.offsets)])
        if len(stated) < 2:
            return self.values
        notes.append(
            f"The times have several offsets, and were all put at UTC{stated[0] / 3600:+g}."
        )
        return self.values - as_duration(np.nan_to_num(self.offsets - stated[0]))


def read_dates(column: pd.Series, dayfirst: bool | None, fault: Fault, notes: list[str]) -> Stamps:
    """Read dates and times as they are written, with NaT for empty cells."""
    if column.dtype.kind == "M":
        stamps = pd.DatetimeIndex(column)
        local = stamps.tz_localize(None)
        offsets = np.full(len(local), np.nan)
        if stamps.tz is not None:
            offsets[:] = (local - stamps.tz_convert(None)).total_seconds()
        return Stamps(local.to_numpy("datetime64[us]"), offsets)
    codes, distinct = pd.factorize(column.astype(object))
    texts = pd.Series(list(map(_as_text, distinct)), dtype=object)
    refuse = _refuser(fault, codes)
    if len(texts) and texts.str.fullmatch(r"[1-5]\d{4}(\.\d+)?").all():
        notes.append("The dates are numbers, and were taken as a spreadsheet's count of days.")
        elapsed = np.rint(texts.to_numpy(float) * 86400).astype("timedelta64[s]")
        return _by_row(codes, _EXCEL_DAY_0 + elapsed)
    refuse(
        texts.str.fullmatch(r"\d{4}[.,]\d+").to_numpy(dtype=bool),
        "may be a month, or a year with decimals. Write it as a date.",
    )
    texts = texts.str.replace(_COMPACT_STAMP, _with_separators, regex=True)
    parts = texts.str.replace(r"^(\d{4})$", r"\1-01-01", regex=True).str.extract(_STAMP)
    refuse(
        parts["a"].isna().to_numpy(), "is not a date. Write it as 2019-01-31 or 2019-01-31 14:00."
    )
    year, month, day = _year_month_day(parts, dayfirst, refuse)
    dates = calendar(_with_century(year, notes), month, day)
    refuse(np.isnat(dates), "is not a day of the calendar. Correct it, or check dayfirst=.")
    times = dates + as_duration(_seconds_since_midnight(parts, refuse))
    return _by_row(codes, times, _offsets(parts["zone"]))


def _refuser(fault: Fault, codes: Array) -> _Refuse:
    """Make the check of a column's distinct cells, to which `codes` point from its rows."""

    def refuse(faulty: Array, problem: str) -> None:
        if np.any(faulty):
            raise fault(np.append(faulty, False)[codes], problem)

    return refuse


def _by_row(codes: Array, values: Array, offsets: Array | None = None) -> Stamps:
    """Undo `pandas.factorize`. An empty cell has the code −1, and gets no time and no offset."""
    if offsets is None:
        offsets = np.full(len(values), np.nan)
    no_time = np.array("NaT", dtype=values.dtype)
    return Stamps(np.append(values, no_time)[codes], np.append(offsets, np.nan)[codes])


def _offsets(zones: pd.Series) -> Array:
    """Give the seconds ahead of UTC of zones such as -06:00 and z; NaN where there is none."""
    parts = zones.fillna("").str.extract(r"([-+])(\d\d):?(\d\d)?").fillna("0")
    sign, hours, minutes = parts.to_numpy().T
    seconds = np.where(sign == "-", -1, 1) * (3600 * hours.astype(int) + 60 * minutes.astype(int))
    return np.where(zones.isna(), np.nan, seconds)


def _as_text(cell: object) -> str:
    text = cell.isoformat() if isinstance(cell, datetime.date | datetime.time) else label_of(cell)
    if not text.isascii():
        text = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFD", text))
    return text.strip().lower().replace("1er ", "1 ")


def _with_separators(compact: re.Match[str]) -> str:
    """Turn 201901311400 into 2019-01-31 14:00."""
    date = "-".join(compact.groups()[:3])
    clock = ":".join(part for part in compact.groups()[3:] if part)
    return f"{date} {clock}" if clock else date


def _with_century(year: Array, notes: list[str]) -> Array:
    """Put a year of two digits in the latest century that keeps it out of the future."""
    is_short = year < 100
    if not is_short.any():
        return year
    century = np.where(2000 + year > datetime.date.today().year, 1900, 2000)
    year = np.where(is_short, century + year, year)
    first, last = year[is_short].min(), year[is_short].max()
    notes.append(f"Years of two digits were taken as {first:.0f} to {last:.0f}.")
    return year


def as_duration(seconds: Array) -> Array:
    """Turn seconds into durations, to the microsecond. NaN becomes NaT."""
    return np.rint(np.asarray(seconds) * 1e6).astype("timedelta64[us]")


def read_date_part(column: pd.Series) -> Array:
    """Read whole numbers, and the names of months. Anything else is NaN."""
    codes, distinct = pd.factorize(column.astype(object))
    numbers = [_number_or_month(_as_text(cell)) for cell in distinct]
    return np.array([*numbers, np.nan])[codes]


def _number_or_month(text: str) -> float:
    if text.isdecimal():
        return float(text)
    for number, abbreviations in enumerate(_MONTHS, start=1):
        if re.match(abbreviations, text):
            return number
    return np.nan


def _year_month_day(
    parts: pd.DataFrame, dayfirst: bool | None, refuse: _Refuse
) -> tuple[Array, Array, Array]:
    """Settle which of the parts a, b and c of each date is which."""
    a, b, c = (read_date_part(parts[name]) for name in "abc")
    a_is_word, b_is_word = (parts[name].str.isalpha().to_numpy(dtype=bool) for name in "ab")
    has_year_first = (a > 31) & ~a_is_word
    refuse(np.isnan(c) & ~has_year_first, "is not a whole date. Write it as 2019-01-31.")
    is_ambiguous = ~(has_year_first | a_is_word | b_is_word)
    if dayfirst is None:
        dayfirst = bool((is_ambiguous & (a > 12)).any())
        must_have_month_first = is_ambiguous & (b > 12)
        if dayfirst:
            refuse(
                must_have_month_first,
                "has its month first, and other dates their day. Write all in one order.",
            )
        elif not must_have_month_first.any():
            refuse(
                is_ambiguous & (a != b),
                "may have its day or its month first. Give dayfirst=True or dayfirst=False.",
            )
    has_day_first = np.where(is_ambiguous, dayfirst, b_is_word)
    year = np.where(has_year_first, a, c)
    month = np.where(has_year_first | has_day_first, b, a)
    day = np.where(has_year_first, np.nan_to_num(c, nan=1), np.where(has_day_first, a, b))
    return year, month, day


def calendar(year: Array, month: Array, day: Array) -> Array:
    """Make dates, with NaT where there is no such day."""
    exists = (year > 1000) & (year < 3000) & (month >= 1) & (month <= 12) & (day >= 1)
    exists &= (year + month + day) % 1 == 0
    months = np.where(exists, (year - 1970) * 12 + month - 1, 0).astype(int).astype("datetime64[M]")
    dates = months + np.where(exists, day - 1, 0).astype(int).astype("timedelta64[D]")
    # A day such as 30 February has run over into the next month.
    exists &= dates.astype("datetime64[M]") == months
    return np.where(exists, dates.astype("datetime64[us]"), np.datetime64("NaT", "us"))


def _seconds_since_midnight(parts: pd.DataFrame, refuse: _Refuse) -> Array:
    hour, minute, second = (
        parts[name].fillna("0").str.replace(",", ".").to_numpy(dtype=float)
        for name in ("hour", "minute", "second")
    )
    counts_to_twelve = parts["half"].notna() & (hour <= 12)
    hour = np.where(counts_to_twelve, hour % 12 + np.where(parts["half"] == "p", 12, 0), hour)
    seconds = 3600 * hour + 60 * minute + second
    refuse((minute > 59) | (second >= 61) | (seconds > 86400), "is not a time of day. Correct it.")
    return seconds


def read_hours(column: pd.Series, first_hour: int | None, fault: Fault, notes: list[str]) -> Stamps:
    """Give the time since midnight, from clock times or from the numbers of the hours."""
    codes, distinct = pd.factorize(column.astype(object))
    texts = pd.Series(list(map(_as_clock_text, distinct)), dtype=object)
    refuse = _refuser(fault, codes)
    if texts.str.fullmatch(r"\d\d?").all():
        hours = _hours_from_zero(texts.to_numpy(dtype=float), first_hour, refuse, notes)
        return _by_row(codes, as_duration(3600 * hours))
    # A clock time that was saved as a number, such as 930, has lost its colon.
    texts = texts.str.replace(r"^(\d\d?)(\d\d)$", r"\1:\2", regex=True).replace("0", "0:00")
    parts = texts.str.extract(f"^{_CLOCK}$")
    refuse(parts["hour"].isna().to_numpy(), "is not a time of day. Write it as 14:00.")
    durations = as_duration(_seconds_since_midnight(parts, refuse))
    return _by_row(codes, durations, _offsets(parts["zone"]))


def _as_clock_text(cell: object) -> str:
    if not isinstance(cell, datetime.timedelta):
        return _as_text(cell)
    hours, seconds = divmod(cell.total_seconds(), 3600)
    return f"{hours:.0f}:{seconds // 60:02.0f}"


def _hours_from_zero(
    hours: Array, first_hour: int | None, refuse: _Refuse, notes: list[str]
) -> Array:
    """Renumber hours that count from 1 to 24, as many agencies' do."""
    refuse(hours > 24, "is not an hour. Correct it.")
    if 0 in hours or first_hour == 0:
        refuse(hours == 24, "is an hour 24, in hours that count from 0. Keep to 0–23 or to 1–24.")
    if first_hour is None:
        first_hour = 1 if 24 in hours or (1 in hours and 0 not in hours) else 0
        if not (0 in hours or 24 in hours):
            notes.append(
                f"No hour is 0 or 24, and they were taken to count from {first_hour}. If they "
                f"do not, give first_hour={1 - first_hour}."
            )
    refuse(hours < first_hour, "is an hour 0, in hours that count from 1. Check first_hour=.")
    return hours - first_hour


def without_drift(times: Array, series: Array) -> Array:
    """Move times that are within a twentieth of a step of the clock's own marks onto them.

    The step is the usual one within a series, if that is near an hour or a common part of one.
    Otherwise it is a second. `series` numbers the series that each time belongs to.
    """
    microseconds = times.astype("datetime64[us]").astype(np.int64)
    if not (microseconds % 3_600_000_000).any():
        return times
    order = np.lexsort([microseconds, series])
    gaps = np.diff(microseconds[order])[np.diff(series[order]) == 0] / 1e6
    usual_gap = np.median(gaps[gaps > 1]) if (gaps > 1).any() else 0
    near = _COMMON_STEPS[np.abs(_COMMON_STEPS - usual_gap) < 0.05 * _COMMON_STEPS]
    step = 1_000_000 * (int(near[0]) if len(near) else 1)
    rounded = (microseconds + step // 2) // step * step
    has_drifted = np.abs(rounded - microseconds) <= step / 20
    return np.where(has_drifted, rounded, microseconds).astype("datetime64[us]")
