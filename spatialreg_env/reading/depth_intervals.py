"""Depths that are written as text, such as '0-15 cm', or that a spreadsheet turned into dates."""

import math
import re
from collections.abc import Collection
from typing import NamedTuple

import pandas as pd

from spatialreg_env.reading.depth_words import length_unit
from spatialreg_env.reading.names import key

# A number such as 1,200 has two readings, and does not fit.
_NUMBER = r"(?![1-9]\d*,\d{3})(\d{1,4}(?:[.,]\d+)?|[.,]\d+)"
_TO = r"[-–—−]+|\.\.+|to|a|à|até|ate|hasta|bis"
_INTERVAL = re.compile(
    rf"(?:(?:from|de|von) )?{_NUMBER}(?: ?([a-z'\"]*?) ?(?:{_TO}) ?{_NUMBER})? ?(\D*)"
)
_MONTHS = (
    *("jan|ene", "fe[bv]", "ma?r", "a[bpv]r", "ma[iy]", "jun|juin", "jul|juil"),
    *("a[uo]g|ago|aou", "se[pt]", "o[ck]t|out", "nov", "d[ei][cz]"),
)
_NUMBER_AND_MONTH = re.compile(r"(\d\d?)[-. ]+([^\W\d]{3,5})\.?|([^\W\d]{3,5})[-. ]+(\d\d?)")
_FULL_DATE = re.compile(r"(\d{4})-(\d\d)-(\d\d)(?:[ t]00:00:00)?")


class Interval(NamedTuple):
    """The ends that a cell gives, with any units. They are NaN if it cannot be read."""

    top: float = math.nan
    bottom: float = math.nan
    top_unit: str | None = None
    bottom_unit: str | None = None
    was_date: bool = False


def read_intervals(cells: pd.Series) -> pd.DataFrame:
    """Give the fields of `Interval` for each row. One number is an interval of no length."""
    codes, distinct = pd.factorize(cells)
    texts = [str(cell).casefold() for cell in distinct]
    written = [_as_written(text) for text in texts]
    ends = {end for interval in written if interval for end in interval[:2]}
    intervals = [
        interval or _from_date(text, ends) for text, interval in zip(texts, written, strict=True)
    ]
    # An empty cell has the code −1, which picks the last entry.
    return pd.DataFrame([*intervals, Interval()]).iloc[codes].reset_index(drop=True)


def _as_written(text: str) -> Interval | None:
    parts = _INTERVAL.fullmatch(text)
    if parts is None:
        return None
    top, top_unit, bottom, unit = parts.groups("")
    if any(stated and not length_unit(stated) for stated in (top_unit, unit)):
        return None
    return Interval(
        float(top.replace(",", ".")),
        float((bottom or top).replace(",", ".")),
        length_unit(top_unit or unit),
        length_unit(unit or top_unit),
    )


def _from_date(text: str, ends: Collection[float]) -> Interval:
    """Undo a date. Whether 5-10 became 10 May or 5 October, the smaller number is the top.

    The first of a month may stand for a month and a year, as 1 October 2020 does for 10-20. Then
    the reading is taken that adjoins more of the `ends` of the other intervals.
    """
    readings = []
    if parts := _NUMBER_AND_MONTH.fullmatch(text):
        number, word = int(parts[1] or parts[4]), key(parts[2] or parts[3])
        months = [month for month, start in enumerate(_MONTHS, 1) if re.match(start, word)]
        readings = [sorted((number, month)) for month in months]
    elif parts := _FULL_DATE.fullmatch(text):
        year, month, day = map(int, parts.groups())
        if year >= 2000:
            readings.append(sorted((day, month)))
        if day == 1 and year % 100 > month:
            readings.append([month, year % 100])
    shared = [sum(end in ends for end in reading) for reading in readings]
    if not readings or shared.count(max(shared)) > 1:
        return Interval()
    top, bottom = readings[shared.index(max(shared))]
    return Interval(top, bottom, was_date=True)
