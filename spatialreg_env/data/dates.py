"""Whether a column of text, categories or integers holds dates, and which dates those are."""

import contextlib
import datetime
import re
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from spatialreg_env._common import Array
from spatialreg_env.data.table import Column, Dates, Labels, as_labels, label_of
from spatialreg_env.data.times import Stamps, read_dates

_YEAR = r"(?:1[6-9]|2[01])\d\d"
_WORD = r"[^\W\d_]{3,10}\.?"
_PART = rf"(?:\d\d?|1er|{_WORD})"
_GAP = r"(?:[-/. ]|, | del? )"
_ANY_CLOCK = r"(?:(?:,? |t)\d.*)?"
_DAY = re.compile(
    rf"(?:{_YEAR}{_GAP}{_PART}{_GAP}\d\d?|{_PART}{_GAP}{_PART}{_GAP}{_YEAR}"
    rf"|\d\d?/\d\d?/\d\d|\d\d?{_GAP}{_WORD}{_GAP}\d\d){_ANY_CLOCK}"
)
# The three forms below may as well be codes, so they take more evidence.
_SHORT_DAY = re.compile(rf"\d\d?[-.]\d\d?[-.]\d\d{_ANY_CLOCK}")
_DIGITS = re.compile(r"(?:19|20)\d{6}(?:t? ?\d{4}(?:\d\d)?)?")
_MONTH = re.compile(rf"{_YEAR}[-/]{_PART}")
_NAME_OF_DATES = re.compile(
    r"(?<![a-z])(?:dat[ea]s?|datum|fecha|day|time|datetime|timestamp|ymd|yyyymmdd)(?![a-z])"
)
_WEEKDAY = re.compile(r"^(?:mon|tues?|wed(?:nes)?|thu(?:rs)?|fri|sat(?:ur)?|sun)(?:day)?,? ")
# Pieces of dates in forms that are not read: a year beside a month, or three short numbers.
_LIKE_A_DATE = re.compile(
    rf"(?<!\d){_YEAR}\D\d\d?\D\d\d?(?!\d)|(?<!\d)\d\d?([-./])\d\d?\1\d\d"
    r"|(?<![a-z])(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec).*\d\d"
)
# With this share of dates among its values, the others are faults in a column of dates.
_MOSTLY = 0.8


class LevelTimes(NamedTuple):
    """The time of each level of a factor, with NaT where a level is no date.

    `day_first` is None unless the order of day and month matters and is known. If it matters and
    is not known, `ambiguous` is a level that shows it, and the times are not to be used.
    """

    times: pd.DatetimeIndex
    day_first: bool | None = None
    ambiguous: str | None = None


def holds_dates(column: Column, name: str) -> bool:
    """Say whether a column is one of dates, though some of its values may be faulty."""
    if isinstance(column, Dates):
        return True
    if not isinstance(column, Labels) and not _may_be_digits(column):
        return False
    labels = as_labels(column)
    present = np.unique(labels.codes)
    sample = [_plain(labels.levels[code]) for code in present[:: 1 + len(present) // 200]]
    if not _mostly(sample, _DAY, _SHORT_DAY, _DIGITS, _MONTH):
        return False
    times = level_times(labels).times[present]
    dates = times.dropna()
    words = re.sub("(?<=[a-z])(?=[A-Z])", " ", name).lower()
    is_named_so = bool(_NAME_OF_DATES.search(words))
    if _mostly(sample, _MONTH):
        return len(dates) == len(times) and not all(map(_is_season, sample))
    if _mostly(sample, _DAY) or is_named_so:
        return 2 * len(dates) >= len(times)
    if not _mostly(sample, _DIGITS):
        return False
    # Serial numbers can run through the days of a month, but do not skip to those of the next.
    months = np.unique(12 * dates.year + dates.month)
    return len(dates) >= max(3, _MOSTLY * len(times)) and len(months) > 1


def resembles_dates(labels: Labels) -> bool:
    """Say whether text that is not read as dates may be dates all the same."""
    levels = labels.present()
    return sum(bool(_LIKE_A_DATE.search(level.lower())) for level in levels) > len(levels) / 2


def level_times(labels: Labels, day_first: bool | None = None) -> LevelTimes:
    """Read the levels as dates. `day_first` settles the order if the levels themselves do not."""
    if isinstance(labels, Dates):
        return LevelTimes(labels.times)
    return _read_levels(labels.levels, day_first)


def _may_be_digits(numbers: Array) -> bool:
    """A quick test that spares ordinary numbers the reading as text."""
    sample = np.unique(numbers[:: 1 + len(numbers) // 200])
    return _mostly(list(map(label_of, sample)), _DIGITS)


def _mostly(texts: list[str], *forms: re.Pattern[str]) -> bool:
    matches = sum(any(form.fullmatch(text) for form in forms) for text in texts)
    return matches > len(texts) / 2


def _is_season(text: str) -> bool:
    """Say whether text such as 2010-11 may name the winter between two years."""
    return text[:4].isdecimal() and text[5:] == f"{(int(text[:4]) + 1) % 100:02}"


def _plain(level: str) -> str:
    """Write quarters and weeks by their start, months with the year first, and days plainly."""
    text = _WEEKDAY.sub("", level.strip().lower())
    if re.fullmatch(r"\d{4}-\d\d-\d\d(?:[t ].*)?", text):
        return text
    if re.fullmatch(rf"{_YEAR}-w\d\d(?:-\d)?", text):
        with contextlib.suppress(ValueError):
            return datetime.date.fromisoformat(text.upper()).isoformat()
    text = re.sub(r"(?<=\d)(?:st|nd|rd|th)\b", "", text)
    text = re.sub(rf"^({_YEAR})_(\d\d)_(\d\d)$", r"\1-\2-\3", text)
    text = re.sub(r"^(\d\d?)([a-z]{3})(\d\d|\d{4})$", r"\1-\2-\3", text)
    if quarter := re.fullmatch(rf"({_YEAR})[- ]?q([1-4])", text):
        return f"{quarter[1]}-{3 * int(quarter[2]) - 2:02}-01"
    if week := re.fullmatch(rf"({_YEAR}-\d\d-\d\d)/{_YEAR}-\d\d-\d\d", text):
        return week[1]
    if month := re.fullmatch(rf"(\d\d?(?=[-/])|{_WORD})[-/ ]({_YEAR})", text):
        return f"{month[2]}-{month[1].rstrip('.')}"
    return text


@lru_cache(maxsize=8)
def _read_levels(levels: tuple[str, ...], day_first: bool | None) -> LevelTimes:
    texts = pd.Series(list(map(_plain, levels)), dtype=object)
    forms = "|".join(form.pattern for form in (_DAY, _SHORT_DAY, _DIGITS, _MONTH))
    texts = texts.where(texts.str.fullmatch(forms))
    by_day = _read_leniently(texts, day_first=True)
    if texts.dropna().str.match(r"\d{4}").all():
        return LevelTimes(by_day)
    by_month = _read_leniently(texts, day_first=False)
    if by_day.equals(by_month):
        return LevelTimes(by_day)
    if by_day.isna().sum() != by_month.isna().sum():
        day_first = bool(by_day.isna().sum() < by_month.isna().sum())
    if day_first is None:
        differs = by_day.to_numpy("datetime64[us]") != by_month.to_numpy("datetime64[us]")
        return LevelTimes(by_day, ambiguous=levels[np.argmax(differs & by_day.notna())])
    return LevelTimes(by_day if day_first else by_month, day_first)


class _UnreadableError(Exception):
    """Some texts are no dates. `faulty` marks them."""

    def __init__(self, faulty: Array, problem: str) -> None:
        super().__init__(problem)
        self.faulty = faulty


def _read_leniently(texts: pd.Series, *, day_first: bool) -> pd.DatetimeIndex:
    """Each refusal names all the texts with one kind of fault, so a few rounds remove them all."""
    while texts.notna().any():
        try:
            return _as_index(read_dates(texts, day_first, _UnreadableError, []))
        except _UnreadableError as error:
            texts = texts.mask(error.faulty)
    return pd.DatetimeIndex(np.full(len(texts), np.datetime64("NaT", "us")))


def _as_index(stamps: Stamps) -> pd.DatetimeIndex:
    times = pd.DatetimeIndex(stamps.at_one_offset([]))
    if np.isnan(stamps.offsets).all():
        return times
    return times.tz_localize(
        datetime.timezone(datetime.timedelta(seconds=np.nanmin(stamps.offsets)))
    )
