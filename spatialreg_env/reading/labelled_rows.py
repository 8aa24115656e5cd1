"""Rows under a header that are not samples: units, limits, summaries and footnotes.

A row's label is its first filled cell.
"""

import re

import numpy as np
import pandas as pd

from spatialreg_env._common import Array
from spatialreg_env.data.table import label_of
from spatialreg_env.errors import DataError, some, which_rows
from spatialreg_env.reading.cells import Cell, Kind, count_results, read_cell
from spatialreg_env.reading.headers import limit_kind
from spatialreg_env.reading.names import is_unit, key, split_unit, without_brackets
from spatialreg_env.reading.sheet import RawTable, Sheet

_UNIT_LABEL = re.compile(r"units?|unidad(es)?|unitsymbol")
# The RDB format has a row such as 5s 15s 10d under its header.
_WIDTH_AND_TYPE = re.compile(r"\d+[sdn]")
_SUMMARY_LABEL = re.compile(
    r"mean|average|median|min(imum|imo)?|max(imum|imo)?|sum|suma|totals?|count|promedio|media"
    r"|mediana|std(ev)?|standarddeviation|desviacion\w*|(analysis)?method|metodo|cas(no|rn|number)?"
    r"|guideline\w*|threshold|limit|limite(maximo)?(permisible)?|lmp"
)


class RowSorter:
    """Tells a sheet's samples from its other rows, and records their units and limits in `table`.

    A label alone does not decide, since a sample may be called 'LD' or 'Max'. But the row of such
    a sample stands among the other samples, and is as full as they are.
    """

    def __init__(self, table: RawTable, sheet: Sheet, names: list[str], header_row: int) -> None:
        self.table = table
        self.sheet = sheet
        self.names = names
        cells = sheet.cells
        self.filled = pd.notna(cells)
        self.labels = cells[np.arange(len(cells)), self.filled.argmax(axis=1)]
        # `is_data` starts as every filled row under the header, and loses rows as they are sorted.
        self.is_data = self.filled.any(axis=1) & (np.arange(len(cells)) > header_row)
        self.left_out: list[int] = []

        rows = np.flatnonzero(self.is_data)
        same_label = rows[self.labels[rows] == self.labels[header_row]]
        self.repeated_headers = [
            row for row in same_label if (cells[row] == cells[header_row]).all()
        ]
        # Most labels of samples end in a digit, and their rows need no closer look.
        self.word_labels = {
            label
            for label in set(self.labels[rows])
            if isinstance(label, str) and not label[-1].isdigit()
        }
        self.known_labels = set(filter(_is_known_label, self.word_labels))
        self.ordinary_rows = rows
        if self.known_labels:
            is_ordinary = [label not in self.known_labels for label in self.labels[rows]]
            self.ordinary_rows = rows[is_ordinary]
        self.usually_filled = self.filled[header_row]
        if len(self.ordinary_rows):
            self.usually_filled = self.filled[self.ordinary_rows].mean(axis=0) > 0.6

    def data_rows(self) -> Array:
        """Give a mask of the rows that are samples, and note those that were left out."""
        self.is_data[self.repeated_headers] = False
        self._set_aside_labelled_rows()
        self._set_aside_footnotes()
        if self.left_out:
            rows = sorted(self.left_out)
            labels = (repr(str(self.labels[row])[:40]) for row in rows)
            self.table.notes.append(
                f"Left out as notes or summaries: {which_rows(self.sheet.lines[rows])} "
                f"({some(labels, 3)})."
            )
        return self.is_data

    def _set_aside_labelled_rows(self) -> None:
        samples_began = False
        for position, row in enumerate(np.flatnonzero(self.is_data).tolist()):
            if samples_began and self.labels[row] not in self.word_labels:
                continue
            if self._set_aside(row, is_first=position == 0, samples_began=samples_began):
                self.is_data[row] = False
            else:
                samples_began = True

    def _set_aside(self, row: int, *, is_first: bool, samples_began: bool) -> bool:
        """Record what a row says if it is not a sample, and return whether that is so."""
        cells = self.sheet.cells[row]
        label = self.labels[row]
        if not samples_began and _count_missing(cells) == len(cells):
            return True
        if is_first and all(_WIDTH_AND_TYPE.fullmatch(str(cell)) for cell in cells):
            return True
        stands_apart = self._stands_apart(row)
        if stands_apart and isinstance(label, str) and (kind := limit_kind(label)):
            self._take_limits(row, kind)
            return True
        if not samples_began and self._states_limits(row):
            self._take_limits(row, "quantification")
            self.table.notes.append(
                f"Row {self.sheet.lines[row]} has no label, and was taken as the limits of the "
                "non-detects. If it is something else, delete it and give detection_limits=."
            )
            return True
        follows_header = not samples_began or row - 1 in self.repeated_headers
        if follows_header and not count_results(cells) and any(map(_may_be_unit, cells)):
            self._take_units(row, may_change=not samples_began)
            return True
        is_summary = stands_apart and _SUMMARY_LABEL.fullmatch(key(label))
        is_lone_word = label in self.word_labels and self.filled[row].sum() == 1
        if is_summary or (is_lone_word and (is_first or self.usually_filled.sum() > 1)):
            self.left_out.append(row)
            return True
        return False

    def _states_limits(self, row: int) -> bool:
        """Say whether a row without a label holds amounts with units that non-detects need.

        The samples' own cells have no units, and none of their numbers is below such a limit.
        """
        columns = np.flatnonzero(self.filled[row])
        stated = [read_cell(cell) for cell in self.sheet.cells[row, columns]]
        if columns[0] == 0 or not all(cell.kind == Kind.NUMBER and cell.unit for cell in stated):
            return False
        are_needed = False
        for column, limit in zip(columns, stated, strict=True):
            below = [read_cell(cell) for cell in set(self.sheet.cells[row + 1 :, column])]
            if any(cell.unit for cell in below):
                return False
            if any(cell.kind in (Kind.UNDETECTED, Kind.UNQUANTIFIED) for cell in below):
                are_needed = True
                numbers = [_smaller(cell) for cell in below if cell.kind == Kind.NUMBER]
                if min(numbers, default=np.inf) < _smaller(limit):
                    return False
        return are_needed

    def _stands_apart(self, row: int) -> bool:
        """Say whether a row is emptier than the samples, or is outside them with a known label."""
        if _count_missing(self.sheet.cells[row, self.usually_filled]) > 1:
            return True
        ordinary = self.ordinary_rows
        is_outside = len(ordinary) > 0 and not ordinary[0] < row < ordinary[-1]
        return is_outside and self.labels[row] in self.known_labels

    def _set_aside_footnotes(self) -> None:
        """Leave out the sentences at the end, which a text file may have cut at their commas."""
        for row in np.flatnonzero(self.is_data)[::-1]:
            is_short = self.filled[row].sum() < self.usually_filled.sum()
            is_sentence = " " in label_of(self.labels[row])
            if not (is_short and is_sentence) or count_results(self.sheet.cells[row]):
                break
            self.left_out.append(row)
            self.is_data[row] = False

    def _take_units(self, row: int, *, may_change: bool) -> None:
        units = self.table.units | units_in_row(self.names, self.sheet.cells[row])
        if units != self.table.units and not may_change:
            raise DataError(
                f"{self.sheet.name}, row {self.sheet.lines[row]}: the units change. Convert the "
                "values to one unit per column."
            )
        self.table.units = units

    def _take_limits(self, row: int, kind: str) -> None:
        limits = self.table.limits.setdefault(kind, {})
        unit = split_unit(self.labels[row])[1] if limit_kind(self.labels[row]) else None
        for name, cell in zip(self.names, self.sheet.cells[row], strict=True):
            if read_cell(cell).kind not in (Kind.NUMBER, Kind.BELOW):
                continue
            limit = f"{cell} {unit}" if unit else cell
            if limits.setdefault(name, limit) != limit:
                raise DataError(
                    f"{self.table.name}, row {self.sheet.lines[row]}, column {name}: a second "
                    f"{kind} limit is stated. Put each row's limit in a column {name}_LOD, or "
                    "write its non-detects as <0.5."
                )


def units_in_row(names: list[str], cells: Array) -> dict[str, str]:
    """Give the unit of each column from a row of units, whose label may be the word 'Units'."""
    return {
        name: without_brackets(cell)
        for name, cell in zip(names, cells, strict=True)
        if isinstance(cell, str)
        and not _UNIT_LABEL.fullmatch(key(cell))
        and read_cell(cell).kind != Kind.MISSING
    }


def _is_known_label(label: str) -> bool:
    plain = key(label)
    return bool(
        limit_kind(label) or _SUMMARY_LABEL.fullmatch(plain) or _UNIT_LABEL.fullmatch(plain)
    )


def _may_be_unit(cell: object) -> bool:
    if not isinstance(cell, str):
        return False
    is_bracketed = without_brackets(cell) != cell
    return is_unit(cell) or is_bracketed or bool(_UNIT_LABEL.fullmatch(key(cell)))


def _smaller(cell: Cell) -> float:
    return float(np.fmin(cell.point, cell.comma))


def _count_missing(cells: Array) -> int:
    return sum(read_cell(cell).kind == Kind.MISSING for cell in cells)
