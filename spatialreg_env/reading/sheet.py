"""A file's cells, and the table that is found among them."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import geopandas
import numpy as np
import pandas as pd

from spatialreg_env._common import Array
from spatialreg_env.data.table import label_of
from spatialreg_env.errors import DataError, OptionError, TooLargeError, count, some, suggestion
from spatialreg_env.reading.names import key, split_unit, tidy
from spatialreg_env.reading.roles import named_as
from spatialreg_env.reading.substances import synonym

MOST_BYTES = 1_000_000_000
MOST_CELLS = 50_000_000


def refuse_large(name: str, *, size: int = 0, cells: int = 0) -> None:
    """Stop before reading what would not fit in memory. `size` is in bytes."""
    if size > MOST_BYTES or cells > MOST_CELLS:
        amount = f"{size / 1e6:,.0f} MB" if size > MOST_BYTES else f"about {cells:,} cells"
        raise TooLargeError(
            f"{name} holds {amount}; the most is {MOST_BYTES / 1e6:,.0f} MB and {MOST_CELLS:,} "
            "cells. Split it, or remove the rows and columns that you do not need."
        )


def tidied(cells: Array) -> Array:
    """Copy an array of cells, with its text tidied and None for the empty cells."""
    flat = cells.flatten()
    text_positions = np.flatnonzero([type(cell) is str for cell in flat])
    codes, texts = pd.factorize(flat[text_positions])
    # Most cells need no tidying, and testing for that is much quicker than doing it.
    clean = [
        text if text.isascii() and " " not in text and text.isprintable() else tidy(text)
        for text in texts
    ]
    flat[text_positions] = np.array([text or None for text in clean], dtype=object)[codes]
    return flat.reshape(cells.shape)


class MergedCells(NamedTuple):
    """The first and the last row and column of a merged block, counted from 0."""

    top: int
    left: int
    bottom: int
    right: int


class FailedCell(NamedTuple):
    """A formula without a result, and what it shows, such as #DIV/0!."""

    row: int
    column: int
    text: str


@dataclass(frozen=True)
class Sheet:
    """Rows of tidied cells, before it is known which of them make up the table.

    `lines` are the rows' numbers in the file. A text file also has a `delimiter`, and `lengths`
    that say how many cells each row had. A workbook may have `merged` and `failed` cells.
    `notes` are the doubts that arose in opening the file.
    """

    name: str
    cells: Array
    lines: Array
    delimiter: str | None = None
    lengths: Array | None = None
    merged: tuple[MergedCells, ...] = ()
    failed: tuple[FailedCell, ...] = ()
    notes: tuple[str, ...] = ()


@dataclass
class RawTable:
    """Named columns whose text has not been interpreted yet.

    `lines` are the rows' numbers in the file, which messages cite. `limits["detection"]` and
    `limits["quantification"]` hold the cells that state a limit for a whole column. Each stage of
    reading adds to `notes` what it left out or assumed. In a series, `variable_column` says what
    each row measures. In a long table of samples `analyte_column` does, and `result_column` holds
    the results if no name is a usual one. `non_detect_codes` are the caller's, without case.
    The `depth_columns` tell samples apart, and are no measurements.
    """

    name: str
    columns: dict[str, pd.Series]
    lines: Array
    units: dict[str, str] = field(default_factory=dict)
    limits: dict[str, dict[str, object]] = field(default_factory=dict)
    delimiter: str | None = None
    geometry: geopandas.GeoSeries | None = None
    notes: list[str] = field(default_factory=list)
    variable_column: str | None = None
    analyte_column: str | None = None
    result_column: str | None = None
    non_detect_codes: frozenset[str] = frozenset()
    depth_columns: tuple[str, ...] = ()

    @property
    def analytes_in(self) -> str | None:
        """The column that says what each row measures, if there is one."""
        return self.variable_column or self.analyte_column or named_as(self.columns, "analyte")

    def rename(self, new_names: Mapping[str, str]) -> None:
        """Give columns other names, which then hold for all that follows."""
        new = {self.find(old): str(name) for old, name in new_names.items()}
        columns = {new.get(name, name): column for name, column in self.columns.items()}
        if len(columns) < len(self.columns):
            raise OptionError(f"rename= gives two columns of {self.name} one name. Rename both.")
        self.columns = columns
        self.units = {new.get(name, name): unit for name, unit in self.units.items()}
        for kind, limits in self.limits.items():
            self.limits[kind] = {new.get(name, name): cell for name, cell in limits.items()}

    def find(self, name: object) -> str:
        """Find the column that the user means, who may have named it with or without its unit."""
        return find_column_or_element(name, self.columns, self.name)

    def has(self, name: object) -> bool:
        """Say whether `find` would find a column."""
        try:
            self.find(name)
        except DataError:
            return False
        return True

    def keep_rows(self, rows: Array) -> None:
        """Drop all rows but those that a mask marks."""
        self.columns = {
            name: column[rows].reset_index(drop=True) for name, column in self.columns.items()
        }
        self.lines = self.lines[rows]
        if self.geometry is not None:
            self.geometry = self.geometry[rows].reset_index(drop=True)

    def select_rows(self, where: Mapping[str, object] | None) -> None:
        """Keep only the rows that have the wanted cell in each of these columns."""
        if not isinstance(where, Mapping | None):
            raise OptionError("where= takes a cell by column, as in where={'Analyte': 'Cd'}.")
        for name, wanted in (where or {}).items():
            cells = self.columns[self.find(name)].astype(object).map(label_of, na_action="ignore")
            matching = (cells == label_of(wanted)).to_numpy(dtype=bool)
            if not matching.any():
                raise DataError(
                    f"No row of {self.name} has {wanted!r} as its {name}. There are: "
                    f"{some(cells.dropna().unique(), 12)}."
                )
            self.keep_rows(matching)

    def only_one(self, candidates: list[str], argument: str) -> str | None:
        """Give the column that is named for a role. Several must hold the same cells."""
        if not candidates:
            return None
        first, *others = candidates
        if not all(self.columns[name].equals(self.columns[first]) for name in others):
            raise DataError(
                f"{self.name} has several columns that may be the {argument} "
                f"({some(candidates)}). Name one with {argument}=."
            )
        return first

    def error(self, column: str, rows: Array, problem: str) -> DataError:
        """Make an error that quotes the first of the faulty cells, which a mask marks."""
        first = int(np.argmax(rows))
        others = int(np.sum(rows)) - 1
        more = f" (and {count(others, 'more row')})" if others else ""
        cell = str(self.columns[column].iloc[first])[:60]
        return DataError(
            f"{self.name}, row {self.lines[first]}, column {column}{more}: {cell!r} {problem}"
        )


def find_column_or_element(name: object, columns: Collection[str], source: str) -> str:
    """Do what `find_column` does, and failing that take Cd for Cadmium or the reverse."""
    try:
        return find_column(name, columns, source)
    except DataError:
        if other_name := synonym(name, columns, source):
            return other_name
        raise


def find_column(name: object, columns: Collection[str], source: str) -> str:
    """Find the one of `columns` that the user means. `source` names the table in an error."""
    typed = str(name)
    for spelling in (typed, tidy(typed), split_unit(tidy(typed))[0]):
        if spelling in columns:
            return spelling
    alike = [column for column in columns if key(column) == key(name)]
    hint = suggestion(typed, alike or columns) or f" Its columns are: {some(columns, 20)}."
    raise DataError(f"{source} has no column {typed!r}.{hint}")
