"""Whole columns as numbers or as text, under the file's own decimal mark."""

import datetime
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np
import pandas as pd

from spatialreg_env._common import Array
from spatialreg_env.data.table import label_of
from spatialreg_env.errors import OptionError, choose
from spatialreg_env.reading.cells import NO_VALUE, Cell, Kind, declared_non_detect, read_cell
from spatialreg_env.reading.names import key, tidy
from spatialreg_env.reading.role_words import names_labels
from spatialreg_env.reading.roles import listed
from spatialreg_env.reading.sheet import RawTable

# One or several codes for no value, such as -99 or "n.r.".
MissingCodes: TypeAlias = str | float | Iterable[str | float | None] | None

_TRUTH_VALUES = {"true": True, "verdadero": True, "false": False, "falso": False}
_COORDINATE_NAME = re.compile(r"(?:lat|lon|lng|utm|coord).*|x|y")
# The file's decimal mark is judged from this many rows.
_SEARCHED_ROWS = 5000


@dataclass(frozen=True)
class ParsedColumn:
    """The fields of `Cell` for each row of a column, and the distinct units in its cells."""

    kinds: Array
    point: Array
    comma: Array
    units: tuple[str, ...] = ()

    @property
    def decimal_marks(self) -> set[str]:
        """The marks that are proven by a cell that cannot be read with the other mark."""
        fits_point = np.isfinite(self.point)
        fits_comma = np.isfinite(self.comma)
        proofs = {".": fits_point & ~fits_comma, ",": fits_comma & ~fits_point}
        return {mark for mark, rows in proofs.items() if rows.any()}

    @property
    def filled(self) -> Array:
        """A mask of the rows that are not missing."""
        return self.kinds != Kind.MISSING

    @property
    def smaller(self) -> Array:
        """Numbers to compare, for which the decimal mark of the column need not be settled."""
        return np.fmin(self.point, self.comma)

    def rows(self, *kinds: Kind) -> Array:
        """Give a mask of the rows of these kinds."""
        return np.isin(self.kinds, kinds)

    @property
    def is_numeric(self) -> bool:
        """Whether the column is empty or mostly results. Classes such as '<10', '10-20' are not."""
        counts = np.bincount(self.kinds, minlength=len(Kind))
        results = counts[Kind.NUMBER : Kind.TEXT].sum()
        if counts[Kind.TEXT]:
            return bool(counts[Kind.NUMBER] and counts[Kind.TEXT] <= results)
        has_digits = counts[[Kind.NUMBER, Kind.BELOW, Kind.ABOVE]].any()
        return bool(has_digits or results == 0)


class ColumnReader:
    """Reads the columns of a table as numbers or text, and parses each of them only once.

    The user's codes for no value are kept as `missing_numbers` and `missing_words`.
    """

    def __init__(
        self, table: RawTable, missing: MissingCodes = (), decimal: str | None = None
    ) -> None:
        self.table = table
        self.decimal = None if decimal is None else choose("decimal", decimal, (".", ","))
        self.missing_numbers, self.missing_words = _read_missing_codes(missing)
        self._parsed: dict[str, ParsedColumn] = {}
        self._labels: set[str] = set()

    def parsed(self, name: str) -> ParsedColumn:
        """Classify every cell of a column."""
        if name not in self._parsed:
            parsed = self._parse(self.table.columns[name])
            if _are_labels(name, self.table.columns[name], parsed):
                self._labels.add(name)
                parsed = replace(parsed, kinds=np.where(parsed.filled, Kind.TEXT, Kind.MISSING))
            self._parsed[name] = parsed
        return self._parsed[name]

    def holds_labels(self, name: str) -> bool:
        """Say whether a column's cells, such as U1, only look like non-detects."""
        self.parsed(name)
        return name in self._labels

    def blank(self, name: str, rows: Array) -> None:
        """Empty the cells of a column in the rows that a mask marks."""
        self.table.columns[name] = self.table.columns[name].astype(object).where(~rows, None)
        self._parsed.pop(name, None)

    def _parse(self, column: pd.Series) -> ParsedColumn:
        if column.dtype.kind in "iuf":
            values = column.to_numpy(dtype=float, na_value=np.nan)
            kinds = np.where(np.isnan(values), Kind.MISSING, Kind.NUMBER)
            kinds[np.isinf(values)] = Kind.TEXT
            return ParsedColumn(kinds, point=values, comma=values)
        codes, distinct = pd.factorize(column.astype(object))
        empty = Cell(Kind.MISSING)
        cells = [
            empty
            if self.missing_words and str(cell).casefold() in self.missing_words
            else read_cell(cell)
            for cell in distinct
        ]
        if declared := self.table.non_detect_codes:
            cells = [
                declared_non_detect(text)
                if cell.kind != Kind.NUMBER and str(text).casefold() in declared
                else cell
                for text, cell in zip(distinct, cells, strict=True)
            ]
        # An empty cell has the code −1, which picks the last entry.
        cell_kinds, points, commas, units = zip(*cells, empty, strict=True)
        return ParsedColumn(
            kinds=np.array(cell_kinds, dtype=np.int8)[codes],
            point=np.array(points)[codes],
            comma=np.array(commas)[codes],
            units=tuple(unit for unit in dict.fromkeys(units) if unit),
        )

    def numbers(self, name: str, *, keep_codes: bool = False) -> Array:
        """Give the number in each cell, whether or not a < or a > stands before it.

        The user's codes for no value become NaN, unless `keep_codes` is true.
        """
        parsed = self.parsed(name)
        self._check_given_mark(name, parsed)
        values = self._under_one_mark(name, parsed, is_limit=False)
        return values if keep_codes else self._without_codes(values)

    def stated_limit(self, name: str, cell: object) -> tuple[float, tuple[str, ...]]:
        """Give the number and any unit in a cell that states the limit of a whole column."""
        parsed = self._parse(pd.Series([cell]))
        (limit,) = self._without_codes(self._under_one_mark(name, parsed, is_limit=True))
        return limit, parsed.units

    def _without_codes(self, values: Array) -> Array:
        return np.where(np.isin(values, self.missing_numbers), np.nan, values)

    def _check_given_mark(self, name: str, parsed: ParsedColumn) -> None:
        """Refuse to settle doubtful cells by a `decimal=` that the rest of the column belies."""
        if self.decimal is None or not _doubtful(parsed).any():
            return
        marks = parsed.decimal_marks
        if marks and self.decimal not in marks:
            as_given = parsed.point if self.decimal == "." else parsed.comma
            raise self.table.error(
                name,
                np.isnan(as_given) & ~np.isnan(np.fmin(parsed.point, parsed.comma)),
                f"does not have the decimal mark {self.decimal!r}. Leave decimal= out.",
            )

    def _under_one_mark(self, name: str, parsed: ParsedColumn, *, is_limit: bool) -> Array:
        """Give each cell its only reading, or else the one under the column's decimal mark."""
        values = np.where(np.isnan(parsed.point), parsed.comma, parsed.point)
        doubtful = _doubtful(parsed)
        if not doubtful.any():
            return values
        with_point = parsed.point[doubtful]
        with_comma = parsed.comma[doubtful]
        mark = self.decimal or self._infer_mark(name, with_point, with_comma)
        if mark is None:
            subject = "has a stated limit that " if is_limit else ""
            raise self.table.error(
                name,
                doubtful,
                f"{subject}may be {with_point[0]:g} or {with_comma[0]:g}. Give the decimal mark "
                "with decimal='.' or decimal=','.",
            )
        values[doubtful] = with_point if mark == "." else with_comma
        return values

    def _infer_mark(self, name: str, with_point: Array, with_comma: Array) -> str | None:
        """Settle cells such as 1,234 by their column, else by the file, else by custom.

        The arrays are the two readings of those cells. None means that it is not safe to choose.
        """
        if column_marks := self.parsed(name).decimal_marks:
            return column_marks.pop() if len(column_marks) == 1 else None
        # The sign that a cell holds is the decimal mark of its smaller reading.
        has_points = (np.abs(with_point) < np.abs(with_comma)).any()
        has_commas = (np.abs(with_point) > np.abs(with_comma)).any()
        delimiter = self.table.delimiter
        if self._file_marks == {"."}:
            return None if has_commas and delimiter != "," else "."
        if self._file_marks == {","}:
            return None if has_points else ","
        return None if self._file_marks or has_commas or delimiter == ";" else "."

    @cached_property
    def _file_marks(self) -> set[str]:
        """The decimal marks that any numeric column of the file proves."""
        marks: set[str] = set()
        for name, column in self.table.columns.items():
            # Coordinates with points are often pasted into a table with decimal commas.
            if self.table.delimiter == ";" and _COORDINATE_NAME.fullmatch(key(name)):
                continue
            parsed = self._parse(column[:_SEARCHED_ROWS])
            if parsed.is_numeric:
                marks |= parsed.decimal_marks
        return marks

    def text(self, name: str) -> pd.Series:
        """Read a column that is not measurements, as truth values, dates or text."""
        column = self.table.columns[name]
        if column.dtype != object:
            return column
        codes, distinct = pd.factorize(column)
        cells = [None if self._means_no_value(cell) else cell for cell in distinct]
        present = [cell for cell in cells if cell is not None]
        if all(str(cell).casefold() in _TRUTH_VALUES for cell in present):
            truth = _by_row([_TRUTH_VALUES.get(str(cell).casefold()) for cell in cells], codes)
            return truth.astype("boolean" if truth.isna().any() else bool)
        if all(isinstance(cell, datetime.date) for cell in present):
            return pd.to_datetime(_by_row(cells, codes))
        labels = [None if cell is None else label_of(cell) for cell in cells]
        return _by_row(labels, codes).infer_objects()

    def _means_no_value(self, cell: object) -> bool:
        return cell in self._no_value_cells or str(cell).casefold() in self.missing_words

    @cached_property
    def _no_value_cells(self) -> set[object]:
        return {*NO_VALUE, *self.missing_numbers, *map(label_of, self.missing_numbers)}


def _are_labels(name: str, column: pd.Series, parsed: ParsedColumn) -> bool:
    """Say whether cells such as U1 and 2U are the labels of sites, and not non-detects."""
    is_below = parsed.rows(Kind.BELOW)
    if not is_below.any():
        return False
    cells = pd.Series(column[is_below].unique()).astype(str)
    if names_labels(name):
        return not cells.str.contains("[<≤]").any()
    is_numbered = cells.str.fullmatch(r"[A-Za-z]+\d+").all() and len(cells) > 1
    return bool(is_numbered and not parsed.rows(Kind.NUMBER).any())


def _read_missing_codes(missing: MissingCodes) -> tuple[list[float], set[str]]:
    """Part the user's codes for no value into numbers and words."""
    numbers = []
    words = set()
    for code in listed(missing):
        if not isinstance(code, str | int | float | np.number | None):
            raise OptionError("missing= takes codes such as [-99, 'n.r.'].")
        cell = read_cell(tidy(code) if isinstance(code, str) else code)
        if cell.kind == Kind.NUMBER:
            numbers.append(cell.comma if np.isnan(cell.point) else cell.point)
        elif cell.kind != Kind.MISSING:
            words.add(tidy(str(code)).casefold())
    return numbers, words


def _doubtful(parsed: ParsedColumn) -> Array:
    """Mark the cells, such as 1,234, that give a different number under each decimal mark."""
    return np.abs(parsed.point - parsed.comma) > 0


def _by_row(distinct: Sequence[object], codes: Array) -> pd.Series:
    """Undo `pandas.factorize`. The code −1 gives None."""
    return pd.Series(np.array([*distinct, None], dtype=object)[codes], dtype=object)
