"""A file's cells, and the table that is found among them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from spatialreg_env._common import Array
from spatialreg_env.errors import DataError, TooLargeError, count, some, suggestion
from spatialreg_env.reading.names import key, split_unit, tidy

MOST_BYTES = 1_000_000_000
MOST_CELLS = 50_000_000


def refuse_large(name: str, *, size: int = 0, cells: int = 0) -> None:
    """Stop before reading what would not fit."""
    if size > MOST_BYTES or cells > MOST_CELLS:
        found = f"{size / 1e6:,.0f} MB" if size > MOST_BYTES else f"about {cells:,} cells"
        raise TooLargeError(
            f"{name} holds {found}; the most is {MOST_BYTES / 1e6:,.0f} MB and {MOST_CELLS:,} "
            "cells. Split it, or remove the rows and columns that you do not need."
        )


def tidied(cells: Array) -> Array:
    """The same cells, with tidy text and None for empty ones."""
    flat = cells.ravel()
    text = np.flatnonzero([type(cell) is str for cell in flat])
    codes, distinct = pd.factorize(flat[text])
    clean = [
        cell if cell.isascii() and " " not in cell and cell.isprintable() else tidy(cell)
        for cell in distinct
    ]
    flat = flat.copy()
    flat[text] = np.array([cell or None for cell in clean], dtype=object)[codes]
    return flat.reshape(cells.shape)


@dataclass(frozen=True)
class Sheet:
    """Rows of tidied cells. `lines` are their numbers in the file, and `lengths` how many cells
    each had in a text file.
    """

    name: str
    cells: Array
    lines: Array
    delimiter: str | None = None
    lengths: Array | None = None


@dataclass
class RawTable:
    """Named columns whose text has not been interpreted.

    `limits` holds the cells that state a column's limit, by "detection" or "quantification".
    """

    name: str
    columns: dict[str, pd.Series]
    lines: Array
    units: dict[str, str] = field(default_factory=dict)
    limits: dict[str, dict[str, Any]] = field(default_factory=dict)
    delimiter: str | None = None
    geometry: Any = None
    notes: list[str] = field(default_factory=list)

    def find(self, name: object) -> str:
        """The column that the user means, with or without its unit."""
        return find_column(name, self.columns, self.name)

    def error(self, column: str, rows: Array, problem: str) -> DataError:
        """An error that quotes the first of some cells, given by a mask."""
        first, others = int(np.argmax(rows)), int(np.sum(rows)) - 1
        more = f" (and {count(others, 'more row')})" * bool(others)
        cell = str(self.columns[column].iloc[first])[:60]
        return DataError(
            f"{self.name}, row {self.lines[first]}, column {column}{more}: {cell!r} {problem}"
        )


def find_column(name: object, columns: Mapping[str, Any], source: str) -> str:
    """The same among any columns."""
    for form in (str(name), tidy(str(name)), split_unit(tidy(str(name)))[0]):
        if form in columns:
            return form
    alike = [column for column in columns if key(column) == key(name)]
    hint = suggestion(str(name), alike or columns) or f" Its columns are: {some(columns, 20)}."
    raise DataError(f"{source} has no column {str(name)!r}.{hint}")
