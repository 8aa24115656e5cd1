"""Whole columns as numbers or as text, under the file's own decimal mark."""

import datetime
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from spatialreg_env._common import Array
from spatialreg_env.data.table import label_of
from spatialreg_env.errors import OptionError, choose
from spatialreg_env.reading.cells import NOTHING, Cell, Kind, read_cell
from spatialreg_env.reading.names import key, tidy
from spatialreg_env.reading.sheet import RawTable

_TRUTH = {"true": True, "verdadero": True, "false": False, "falso": False}


@dataclass(frozen=True)
class Parsed:
    """For each row, what `read_cell` says; and each distinct unit that the cells hold."""

    kinds: Array
    point: Array
    comma: Array
    units: tuple[str, ...] = ()

    @property
    def marks(self) -> set[str]:
        """The decimal marks that some cell cannot do without."""
        point, comma = np.isfinite(self.point), np.isfinite(self.comma)
        return {
            mark
            for mark, only in zip(".,", (point & ~comma, comma & ~point), strict=True)
            if only.any()
        }

    def rows(self, *kinds: Kind) -> Array:
        """A mask of the rows of these kinds."""
        return np.isin(self.kinds, kinds)

    @property
    def is_numeric(self) -> bool:
        """Whether it is mostly measurements. Classes such as '<10', '10-20' are not."""
        counts = np.bincount(self.kinds, minlength=len(Kind))
        if counts[Kind.TEXT]:
            return bool(counts[Kind.NUMBER] and counts[Kind.TEXT] <= counts[1 : Kind.TEXT].sum())
        return bool(counts[Kind.NUMBER : Kind.UNDETECTED].any() or not counts[1:].any())


class Columns:
    """Reads the columns of a table. `missing` are the user's codes for no value."""

    def __init__(self, table: RawTable, missing: Any, decimal: str | None) -> None:
        self.table = table
        self.decimal = None if decimal is None else choose("decimal", decimal, (".", ","))
        codes = list(missing) if pd.api.types.is_list_like(missing) else [missing]
        if not all(isinstance(code, str | int | float | np.number | None) for code in codes):
            raise OptionError("missing= takes codes such as [-99, 'n.r.'].")
        read = [read_cell(tidy(code) if isinstance(code, str) else code) for code in codes]
        self.codes = [
            c.comma if np.isnan(c.point) else c.point for c in read if c.kind == Kind.NUMBER
        ]
        self.words = {
            tidy(str(code)).casefold()
            for code, c in zip(codes, read, strict=True)
            if c.kind > Kind.NUMBER
        }
        self._parsed: dict[str, Parsed] = {}

    def parsed(self, name: str) -> Parsed:
        """Every cell of a column, classified."""
        if name not in self._parsed:
            self._parsed[name] = self.parse(self.table.columns[name])
        return self._parsed[name]

    def forget(self, name: str) -> None:
        """After a column's cells have changed."""
        self._parsed.pop(name, None)

    def parse(self, column: pd.Series) -> Parsed:
        """The same for any cells."""
        if column.dtype.kind in "iuf":
            values = column.to_numpy(dtype=float, na_value=np.nan)
            kinds = np.where(np.isinf(values), Kind.TEXT, np.isfinite(values)).astype(int)
            return Parsed(kinds, values, values)
        codes, distinct = pd.factorize(column.astype(object))
        nothing = Cell(Kind.MISSING)
        cells = [
            nothing if self.words and str(cell).casefold() in self.words else read_cell(cell)
            for cell in distinct
        ]
        *fields, units = zip(*cells, nothing, strict=True)
        kinds, point, comma = (np.array(values)[codes] for values in fields)
        return Parsed(kinds, point, comma, tuple(filter(None, dict.fromkeys(units))))

    @cached_property
    def _file_marks(self) -> set[str]:
        # Coordinates with points are often pasted into a table with decimal commas.
        pasted = r"(?:lat|lon|lng|utm|coord).*|x|y" if self.table.delimiter == ";" else "$^"
        columns = [
            own for name, own in self.table.columns.items() if not re.fullmatch(pasted, key(name))
        ]
        parsed = (self.parse(column[:5000]) for column in columns)
        return {mark for own in parsed if own.is_numeric for mark in own.marks}

    def numbers(self, name: str, parsed: Parsed | None = None, *, codes: bool = True) -> Array:
        """The number in each cell, whatever its sign says; NaN for the missing codes."""
        is_whole_column, parsed = parsed is None, parsed or self.parsed(name)
        values = np.where(np.isnan(parsed.point), parsed.comma, parsed.point)
        doubtful = np.abs(parsed.point - parsed.comma) > 0
        if self.decimal is not None and is_whole_column and parsed.marks - {self.decimal}:
            chosen = parsed.point if self.decimal == "." else parsed.comma
            if doubtful.any() and self.decimal not in parsed.marks:
                raise self.table.error(
                    name,
                    np.isnan(chosen) & ~np.isnan(values),
                    f"does not have the decimal mark {self.decimal!r}. Leave decimal= out.",
                )
        if doubtful.any():
            marks = self.parsed(name).marks
            mark = self.decimal or self._mark(marks, parsed.point[doubtful], parsed.comma[doubtful])
            if mark is None:
                first = int(np.argmax(doubtful))
                raise self.table.error(
                    name,
                    doubtful if is_whole_column else np.ones(1, dtype=bool),
                    f"{'' if is_whole_column else 'has a stated limit that '}may be "
                    f"{parsed.point[first]:g} or {parsed.comma[first]:g}. Give the decimal mark "
                    "with decimal='.' or decimal=','.",
                )
            values = np.where(doubtful, parsed.point if mark == "." else parsed.comma, values)
        return np.where(np.isin(values, self.codes), np.nan, values) if codes else values

    def _mark(self, own: set[str], point: Array, comma: Array) -> str | None:
        """For cells such as 1,234: from their column, else from the file, else from custom."""
        if own:
            return next(iter(own)) if len(own) == 1 else None
        has_points, has_commas = (
            (np.abs(point) < np.abs(comma)).any(),
            (np.abs(point) > np.abs(comma)).any(),
        )
        marks, delimiter = self._file_marks, self.table.delimiter
        if len(marks) == 1:
            unsafe = marks == {"."} and has_commas and delimiter != ","
            return None if unsafe or (marks == {","} and has_points) else next(iter(marks))
        return "." if not (marks or has_commas or delimiter == ";") else None

    def text(self, name: str) -> pd.Series:
        """A column that is not measurements: text, dates or truth values."""
        column = self.table.columns[name]
        if column.dtype != object:
            return column
        codes, distinct = pd.factorize(column)
        cells: list[Any] = [None if self._is_nothing(cell) else cell for cell in distinct]
        present = [cell for cell in cells if cell is not None]
        if all(str(cell).casefold() in _TRUTH for cell in present):
            truth = _spread([_TRUTH.get(str(cell).casefold()) for cell in cells], codes)
            return truth.astype("boolean" if truth.isna().any() else bool)
        if all(isinstance(cell, datetime.date) for cell in present):
            return pd.to_datetime(_spread(cells, codes))
        return _spread([None if c is None else label_of(c) for c in cells], codes).infer_objects()

    def _is_nothing(self, cell: object) -> bool:
        return cell in NOTHING or str(cell).casefold() in self.words or cell in self._code_texts

    @cached_property
    def _code_texts(self) -> Iterable[object]:
        return {*self.codes, *map(label_of, self.codes)}


def _spread(distinct: Sequence[object], codes: Array) -> pd.Series:
    return pd.Series(np.array([*distinct, None], dtype=object)[codes], dtype=object)
