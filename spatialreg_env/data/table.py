"""Columns of a data frame as plain arrays: floats, labels or dates, whatever their dtype."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import TypeAlias

import numpy as np
import pandas as pd
from pandas.api import types

from spatialreg_env._common import Array
from spatialreg_env.errors import DataError, count, some, suggestion, which_rows

_NUMBER_LIKE = re.compile(r"\s*[<>≤≥]?=?\s*[-+]?(\d[\d.,]*|[.,]\d+)([eE][-+]?\d+)?\s*")
_BEYOND_LIMIT = re.compile(r"\s*[<>≤≥]=?\s*[-+]?[\d.,]+\s*")
# Whole numbers held as text are taken as class codes while there are no more than this many.
_MOST_CODES = 12
BOOLEAN_LEVELS = ("False", "True")


@dataclass(frozen=True)
class Labels:
    """A factor: `codes` point into `levels`, and -1 is missing."""

    codes: Array
    levels: tuple[str, ...]
    from_text: bool = False

    def __getitem__(self, rows: Array | slice) -> "Labels":
        return replace(self, codes=self.codes[rows])

    def present(self) -> tuple[str, ...]:
        """The levels that occur, in order."""
        return tuple(self.levels[code] for code in np.unique(self.codes) if code >= 0)

    def codes_in(self, levels: Iterable[str]) -> Array:
        """Each row's position in another list of levels; -1 where it is not there."""
        position = {level: i for i, level in enumerate(levels)}
        # A missing value has the code −1, and so takes the last entry.
        new_codes = [*(position.get(level, -1) for level in self.levels), -1]
        return np.array(new_codes)[self.codes]


@dataclass(frozen=True)
class Dates(Labels):
    """A column whose dtype is one of dates: a level for each, and the `times` of the levels."""

    times: pd.DatetimeIndex = field(kw_only=True)


Column: TypeAlias = Array | Labels


@dataclass(frozen=True)
class Table:
    """The columns that a job uses, with the row labels that messages cite.

    `places` are the samples' coordinates for measuring distance, if a term needs them.
    """

    columns: Mapping[str, Column]
    index: pd.Index
    places: Array | None = None

    def __len__(self) -> int:
        return len(self.index)

    def __getitem__(self, rows: Array | slice) -> "Table":
        columns = {name: column[rows] for name, column in self.columns.items()}
        return Table(columns, self.index[rows], None if self.places is None else self.places[rows])

    def missing(self) -> dict[str, Array]:
        """For each column, the rows in which it has no value."""
        return {
            name: column.codes < 0 if isinstance(column, Labels) else np.isnan(column)
            for name, column in self.columns.items()
        }


def label_of(value: object) -> str:
    """The name of a level. 2, 2.0 and '2' are one level, since files disagree on the type."""
    if isinstance(value, bool | np.bool_):
        return str(bool(value))
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return str(value)


def id_of(value: object) -> str:
    """The label of a unit's id. Files keep or drop leading zeros, so '007' and 7 are one id."""
    label = label_of(value)
    return str(int(label)) if label.isdecimal() else label


def as_labels(column: Column) -> Labels:
    """Any column as a factor, its levels in ascending order."""
    if isinstance(column, Labels):
        return replace(column, from_text=False)
    codes, values = pd.factorize(column, sort=True)
    return Labels(codes, tuple(label_of(value) for value in values))


def require_frame(data: object, argument: str = "data") -> pd.DataFrame:
    """Return `data` if it is a data frame with rows."""
    if not isinstance(data, pd.DataFrame):
        raise DataError(
            f"{argument} is a {type(data).__name__}, and a table is needed. "
            "Pass a pandas DataFrame, a GeoDataFrame, or a table of polars or pyarrow."
        )
    if len(data) == 0:
        raise DataError(f"{argument} has no rows. Check the filter or the file that it came from.")
    return data


def series_in(data: pd.DataFrame, name: str) -> pd.Series:
    """One column by name, or an error with the nearest name."""
    if name not in data.columns:
        name = str(name)
        hint = suggestion(name, data.columns) or f" The columns are: {some(data.columns, 12)}."
        if "." in name and name.split(".")[0] in data.columns:
            hint = " A formula has no attribute access: compute the column first."
        raise DataError(f"The data have no column {name!r}.{hint}")
    series = data[name]
    if isinstance(series, pd.DataFrame):
        raise DataError(f"The data have several columns named {name!r}. Rename or drop the others.")
    return series


def read_table(data: pd.DataFrame, names: Iterable[str]) -> Table:
    """The named columns of `data`, which may hold dates as well."""
    columns: dict[str, Column] = {}
    for name in names:
        series = series_in(data, name)
        columns[name] = as_dates(series) if _has_date_type(series) else read_column(series, name)
    return Table(columns, data.index)


def _has_date_type(series: pd.Series) -> bool:
    kinds = ("date", "datetime", "datetime64", "period")
    return series.dtype.kind == "M" or types.infer_dtype(series, skipna=True) in kinds


def as_dates(series: pd.Series) -> Dates:
    """Dates, times or periods in order. A period stands at its start."""
    if series.dtype == object:
        series = _with_one_type(series)
    codes, values = pd.factorize(series, sort=True)
    if isinstance(values, pd.PeriodIndex):
        return Dates(codes, tuple(map(str, values)), times=values.to_timestamp())
    times = pd.DatetimeIndex(values if isinstance(values, pd.DatetimeIndex) else list(values))
    names = date_texts(times.tz_localize(None).to_numpy())
    if len(set(names)) < len(names):
        # An hour comes twice when the clocks go back.
        names = list(map(str, times))
    return Dates(codes, tuple(names), times=times)


def _with_one_type(series: pd.Series) -> pd.Series:
    """Objects of Python's, NumPy's or pandas' types of date, which cannot be sorted together."""
    codes, values = pd.factorize(series)
    if types.infer_dtype(values) == "period":
        if len({value.freqstr for value in values}) == 1:
            return pd.Series(pd.PeriodIndex(series))
        values = [value.start_time for value in values]
    stamps = list(map(pd.Timestamp, values))
    zone = next((stamp.tz for stamp in stamps if stamp.tz is not None), None)
    if zone is not None:
        stamps = [
            stamp.tz_localize(zone, ambiguous=True, nonexistent="shift_forward")
            if stamp.tz is None
            else stamp.tz_convert(zone)
            for stamp in stamps
        ]
    return pd.Series(pd.DatetimeIndex([*stamps, pd.NaT])[codes])


def date_texts(times: Array) -> list[str]:
    """Times as 2020-01-31, or as 2020-01-31 14:00:00 where they are not at midnight."""
    has_fractions = (times != times.astype("datetime64[s]")).any()
    texts = np.datetime_as_string(times if has_fractions else times.astype("datetime64[s]"))
    return [text.removesuffix("T00:00:00").replace("T", " ") for text in texts.tolist()]


def read_column(series: pd.Series, name: str) -> Column:
    """Numbers as floats with NaN for missing; booleans, categories and text as labels."""
    if isinstance(series.dtype, pd.CategoricalDtype):
        return _labels(series.cat.codes.to_numpy(), series.cat.categories, from_text=False)
    kind = types.infer_dtype(series, skipna=True)
    if kind == "boolean":
        truth = series.astype("boolean").to_numpy(dtype=float, na_value=np.nan)
        return Labels(np.nan_to_num(truth, nan=-1).astype(int), BOOLEAN_LEVELS)
    if kind in ("integer", "floating", "mixed-integer-float", "decimal", "empty"):
        values = pd.to_numeric(series).to_numpy(dtype=float, na_value=np.nan, copy=True)
        if kind == "integer" and np.any(np.abs(values) >= 2.0**53):
            # Ids this long would merge as floats.
            return _labels(*pd.factorize(series, sort=True), from_text=True)
        if np.isinf(values).any():
            rows = series.index[np.isinf(values)]
            raise DataError(
                f"{name} has {count(len(rows), 'infinite value')} ({which_rows(rows)}). "
                "Correct them, or set them to NaN to leave those rows out."
            )
        return values
    if kind.startswith(("date", "time", "period", "complex")) or series.dtype.name == "geometry":
        raise DataError(
            f"{name} holds values of type {series.dtype}, which are neither numbers nor classes. "
            "Make a numeric column from it (days since a date, say), or a categorical one."
        )
    codes, values = pd.factorize(series.astype(object))
    names = tuple(label_of(value) for value in values)
    levels = sorted({level for level in names if level.strip()}, key=_alphabetical)
    return _relevelled(codes, names, tuple(levels), from_text=True)


def _alphabetical(level: str) -> tuple[float, str, str]:
    """A key that puts whole numbers first, by size, and then text, whatever its case."""
    return (int(level) if level.isdecimal() else np.inf, level.casefold(), level)


def _labels(codes: Array, values: Iterable[object], *, from_text: bool) -> Labels:
    names = tuple(label_of(value) for value in values)
    return _relevelled(codes, names, tuple(dict.fromkeys(names)), from_text=from_text)


def _relevelled(
    codes: Array, names: tuple[str, ...], levels: tuple[str, ...], *, from_text: bool
) -> Labels:
    """A factor with these `levels`, from codes that point into `names`, which may repeat."""
    return Labels(Labels(codes.astype(int), names).codes_in(levels), levels, from_text)


def as_numbers(column: Column, name: str, index: pd.Index) -> Array:
    """A column that has to be numeric; True and False count as 1 and 0."""
    if not isinstance(column, Labels):
        return column
    if isinstance(column, Dates):
        raise DataError(
            f"{name} holds dates, and numbers are needed here. Make a numeric column from it, "
            "such as the days since a date."
        )
    if column.levels == BOOLEAN_LEVELS:
        return np.where(column.codes < 0, np.nan, column.codes)
    refuse_numbers_as_text(column, name, index, codes_allowed=False)
    raise DataError(
        f"{name} holds classes ({some(column.present())}), and numbers are needed here. "
        "Use a numeric column, or convert this one with pandas.to_numeric."
    )


def numbers_in(data: pd.DataFrame, name: str) -> Array:
    """One column of a frame, which has to be numeric."""
    return as_numbers(read_column(series_in(data, name), name), name, data.index)


def refuse_numbers_as_text(
    column: Labels, name: str, index: pd.Index, *, codes_allowed: bool = True
) -> None:
    """Stop measurements that arrived as text, such as '<0.5', from becoming a factor."""
    levels = column.present()
    if not _looks_like_measurements(column):
        return
    if codes_allowed and len(levels) <= _MOST_CODES and all(map(str.isdecimal, levels)):
        return
    words = [level for level in levels if not _is_float(level)]
    if words:
        rows = index[column.codes_in(words) >= 0]
        content = (
            f"numbers mixed with text such as {some(map(repr, words), 3)} ({which_rows(rows)})"
        )
    else:
        content = "numbers stored as text"
    raise DataError(
        f"{name} holds {content}, and is not taken as a factor. Read the file with read_samples, "
        "which understands non-detects such as <0.5; or convert the column with "
        f"pandas.to_numeric. If the values really are classes, write C({name})."
    )


def _looks_like_measurements(column: Labels) -> bool:
    levels = column.present()
    distinct_numbers = sum(map(_is_float, levels))
    if distinct_numbers and any(_BEYOND_LIMIT.fullmatch(level) for level in levels):
        return True
    if not (column.from_text and levels):
        return False
    is_number_like = np.array([bool(_NUMBER_LIKE.fullmatch(level)) for level in column.levels])
    return bool(distinct_numbers > _MOST_CODES or is_number_like[column.codes].mean() >= 0.5)


def _is_float(text: str) -> bool:
    try:
        return bool(np.isfinite(float(text)))
    except ValueError:
        return False
