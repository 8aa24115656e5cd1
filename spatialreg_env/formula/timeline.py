"""Dates in a formula: years since an origin, or levels, however the rows store them."""

import datetime
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from spatialreg_env._common import Array
from spatialreg_env.data.dates import holds_dates, level_times, resembles_dates
from spatialreg_env.data.table import Column, Dates, Labels, Table, as_labels
from spatialreg_env.errors import DataError, DataWarning, FormulaError, some, warn, which_rows
from spatialreg_env.formula.functions import ELEMENTWISE, function_of
from spatialreg_env.formula.syntax import Constant, Name, Node, Operation, walk, without_parentheses

_YEAR = np.timedelta64(31_557_600_000_000, "us")  # 365.25 days
# So few dates, held as text or as categories, name campaigns.
_MOST_CAMPAIGNS = 5
# A factor with more levels than this is questioned if they look like dates.
_MOST_UNQUESTIONED = 12


class DateReading(NamedTuple):
    """How text or digits were taken as dates, which a part of the rows might not show again."""

    is_campaigns: bool
    day_first: bool | None


@dataclass(frozen=True)
class DateColumn:
    """A column of dates as the training rows held it, which says how to read it in other rows.

    `is_digits` stands for integers such as 20200131. Campaigns are a factor wherever one can stand.
    """

    name: str
    levels: Labels
    is_digits: bool
    is_campaigns: bool
    day_first: bool | None
    zone: datetime.tzinfo | None

    @classmethod
    def learn(cls, name: str, column: Column, earlier: DateReading | None) -> "DateColumn":
        """Note how a column stores its dates, and keep to any `earlier` reading of it."""
        is_digits = not isinstance(column, Labels)
        labels = as_labels(column)
        is_text = not is_digits and not isinstance(column, Dates)
        is_campaigns = is_text and len(labels.present()) <= _MOST_CAMPAIGNS
        if earlier is not None:
            is_campaigns = earlier.is_campaigns
        reading = level_times(labels, None if earlier is None else earlier.day_first)
        no_rows = labels[np.arange(0)]
        return cls(name, no_rows, is_digits, is_campaigns, reading.day_first, reading.times.tz)

    def times(self, table: Table) -> Array:
        """Each row's time, by the clock of the training rows."""
        labels = as_labels(table.columns[self.name])
        times = self._on_clock(self._read(labels))[labels.codes]
        if (is_faulty := np.isnat(times)).any():
            faults = some(map(repr, labels[is_faulty].present()), 3)
            raise DataError(
                f"{self.name} is taken as dates, but {faults} "
                f"cannot be read as one ({which_rows(table.index[is_faulty])}). Write every date "
                "as 2020-01-31, and leave unknown ones empty. If the values are no dates, write "
                + (
                    f"I({Name(self.name)}) for numbers."
                    if self.is_digits
                    else f"C({Name(self.name)}) for classes."
                )
            )
        return times

    def time_of(self, text: str) -> Array:
        """The time of a date that is quoted in a formula, as an array of one."""
        reading = level_times(Labels(np.arange(1), (text,)))
        if reading.ambiguous or reading.times.hasnans:
            raise FormulaError(
                f"{self.name} holds dates, and {text!r} is not clearly one. Write it as "
                "'2020-01-31'."
            )
        return self._on_clock(reading.times)

    def digits(self, table: Table) -> Array:
        """Each row's date as a number such as 20200131."""
        column = table.columns[self.name]
        if not isinstance(column, Labels):
            return column
        times = pd.DatetimeIndex(self.times(table))
        digits = (10_000 * times.year + 100 * times.month + times.day).to_numpy(dtype=float)
        for part in (times.hour, times.minute, times.second)[
            : (len(self.levels.levels[-1]) - 8) // 2
        ]:
            digits = 100 * digits + part.to_numpy()
        return digits

    def labels(self, column: Column) -> Labels:
        """A column as a factor, in which each date has the name that the training rows gave it."""
        labels = as_labels(column)
        names = self._known_names(labels)
        levels = tuple(dict.fromkeys(names))
        return Labels(Labels(labels.codes, names).codes_in(levels), levels)

    def _known_names(self, labels: Labels) -> tuple[str, ...]:
        known = set(self.levels.levels)
        is_text = not isinstance(labels, Dates)
        if labels.levels is self.levels.levels or (is_text and known.issuperset(labels.levels)):
            return labels.levels
        if is_text and level_times(self.levels).ambiguous:
            # Such text serves as names, whichever dates it stands for.
            return labels.levels
        fitted, new = self._read(self.levels), self._read(labels)
        if fitted.tz is not None and new.tz is not None:
            fitted_times, new_times = (times.to_numpy("datetime64[us]") for times in (fitted, new))
        else:
            fitted_times, new_times = self._on_clock(fitted), self._on_clock(new)
        name_at = dict(zip(fitted_times.tolist(), self.levels.levels, strict=True))
        name_at.pop(None, None)
        names = []
        for level, time in zip(labels.levels, new_times.tolist(), strict=True):
            if level not in known:
                names.append(name_at.get(time, level))
            else:
                # The same reading of a clock in another zone is another time.
                names.append(level if is_text else name_at.get(time, f"{level} {new.tz}"))
        return tuple(names)

    def _read(self, labels: Labels) -> pd.DatetimeIndex:
        reading = level_times(labels, self.day_first)
        if reading.ambiguous:
            raise DataError(
                f"{self.name} holds dates such as {reading.ambiguous!r}, which may have their day "
                "or their month first. Convert the column with pandas.to_datetime(column, "
                "dayfirst=True), or with dayfirst=False."
            )
        return reading.times

    def _on_clock(self, times: pd.DatetimeIndex) -> Array:
        if times.tz is not None and self.zone is not None:
            times = times.tz_convert(self.zone)
        return times.tz_localize(None).to_numpy("datetime64[us]")


@dataclass
class Timeline:
    """The columns of dates. `trends` names those that are counted in years since `origin`.

    All share the origin, so that the difference of two dates is the time between them.
    """

    columns: dict[str, DateColumn] = field(default_factory=dict)
    trends: tuple[str, ...] = ()
    origin: np.datetime64 | None = None

    @classmethod
    def learn(cls, table: Table, earlier: Mapping[str, DateReading]) -> "Timeline":
        """Find the columns of dates among the training rows, besides those found `earlier`."""
        return cls(
            {
                name: DateColumn.learn(name, column, earlier.get(name))
                for name, column in table.columns.items()
                if name in earlier or holds_dates(column, name)
            }
        )

    @property
    def readings(self) -> dict[str, DateReading]:
        """Those of the columns whose dtype is none of dates."""
        return {
            name: DateReading(column.is_campaigns, column.day_first)
            for name, column in self.columns.items()
            if not isinstance(column.levels, Dates)
        }

    def copy(self) -> "Timeline":
        """Give a copy that can learn more without changing this one."""
        return replace(self)

    def column_of(self, node: Node) -> DateColumn | None:
        """The column of dates that an expression is, if it is one."""
        node = without_parentheses(node)
        return self.columns.get(node.name) if isinstance(node, Name) else None

    def is_trend(self, node: Node) -> bool:
        """Say whether an expression is a column of dates that is counted in years."""
        column = self.column_of(node)
        return column is not None and column.name in self.trends

    def years(self, column: DateColumn, table: Table) -> Array:
        """Each row's years since the origin: the start of the first year that is asked for."""
        times = column.times(table)
        if self.origin is None:
            self.origin = times.min().astype("datetime64[Y]")
        if column.name not in self.trends:
            self.trends = (*self.trends, column.name)
        return (times - self.origin) / _YEAR

    def times_at(self, years: Array) -> Array:
        """Undo `years`, to the second."""
        seconds = np.rint(years * (_YEAR / np.timedelta64(1, "s")))
        return seconds.astype("timedelta64[s]") + self.origin

    def notes(self) -> Iterator[str]:
        """What a summary has to say for its coefficients to be understood."""
        for name in self.trends:
            yield f"{name} is counted in years of 365.25 days since {self.origin}-01-01."

    def warn_of_doubts(self, expressions: Sequence[Node], table: Table) -> None:
        """Warn where the way in which dates are stored keeps them from being a trend."""
        for node in expressions:
            column = self.column_of(node)
            if column is not None and column.is_campaigns and column.name not in self.trends:
                warn(
                    f"{node} holds a few dates as text or categories, and is taken as a factor. "
                    f"Write C({node}) to confirm that; or, for a trend in years, convert the "
                    "column with pandas.to_datetime.",
                    DataWarning,
                )
            if column is None and isinstance(node, Name):
                _question_factor(node, table)
            if (name := self._digits_misused_in(node)) is not None:
                warn(
                    f"{name} holds dates as numbers such as 20200131, and {node} computes with "
                    "those numbers, which jump between months. To compute with years, convert the "
                    "column with pandas.to_datetime(column, format='%Y%m%d').",
                    DataWarning,
                )

    def _digits_misused_in(self, node: Node) -> str | None:
        """Arithmetic that means the digits has a large constant, as floor(date / 10000) does."""
        parts = list(walk(node))
        constants = [part.value for part in parts if isinstance(part, Constant)]
        if any(isinstance(value, str) or value >= 1000 or value == 100 for value in constants):
            return None
        for part in parts:
            is_arithmetic = isinstance(part, Operation) and part.operator in (
                "+",
                "-",
                "*",
                "/",
                "^",
                "%%",
            )
            if isinstance(part, Name | Constant) or not (
                is_arithmetic or function_of(part) in ELEMENTWISE
            ):
                continue
            for column in map(self.column_of, part.args):
                if column is not None and column.is_digits:
                    return column.name
        return None


def _question_factor(node: Name, table: Table) -> None:
    labels = table.columns.get(node.name)
    if not isinstance(labels, Labels):
        return
    levels = labels.present()
    if len(levels) > _MOST_UNQUESTIONED and resembles_dates(labels):
        warn(
            f"{node} looks like dates, but {levels[0]!r} is in no form that is read as one, so it "
            f"is a factor of {len(levels):,} levels. For a trend in years, convert the column with "
            f"pandas.to_datetime and its format=. To keep the factor, write C({node}).",
            DataWarning,
        )
