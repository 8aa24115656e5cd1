"""Text tables, whatever separates their cells."""

import csv
import io
import re
from collections import Counter
from itertools import islice

import numpy as np

from spatialreg_env.errors import DataError
from spatialreg_env.reading.sheet import Sheet, refuse_large, tidied

# In order of preference. Commas come last, since they are decimal marks too.
_DELIMITERS = "\t;|,"
# The delimiter is chosen from this much of the start of a file.
_SEARCHED_CHARACTERS = 400_000
_SEARCHED_ROWS = 300


def read_delimited(name: str, text: str) -> Sheet:
    """Split a text into cells."""
    text = text.rstrip("\0")
    if "\0" in text:
        raise DataError(
            f"{name} is not a table of text: it has a zero byte. Save it as CSV "
            "or as an Excel workbook."
        )
    # Excel's way of declaring the delimiter. The line stays, empty, so that row numbers hold.
    if declared := re.match(r'"?sep=(.)"?(?=[\r\n])', text, re.IGNORECASE):
        delimiter = declared[1]
        text = text[declared.end() :]
    else:
        delimiter = _delimiter_of(text[:_SEARCHED_CHARACTERS])
    if delimiter == " ":
        # A space at the end of a line would count as one more cell.
        text = re.sub(r"(?m) +(?=\r?$)", "", text)
    refuse_large(name, cells=text.count(delimiter))
    rows, lines = _split_rows(name, text, delimiter)
    lengths = np.array([len(row) for row in rows], dtype=int)
    width = int(lengths.max(initial=0))
    refuse_large(name, cells=width * len(rows))
    cells = np.full((len(rows), width), None, dtype=object)
    for padded, row in zip(cells, rows, strict=True):
        padded[: len(row)] = row
    return Sheet(name, tidied(cells), np.array(lines), delimiter, lengths)


def _split_rows(name: str, text: str, delimiter: str) -> tuple[list[tuple[str, ...]], list[int]]:
    """Give the rows, and the line on which each begins. A quoted cell may take several lines."""
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    rows = []
    lines = []
    line = 1
    # A long table repeats most of its cells. One copy of each takes a fraction of the memory.
    copies: dict[str, str] = {}
    try:
        for row in reader:
            if reader.line_num > line and _has_swallowed_rows(row, delimiter):
                raise csv.Error
            rows.append(tuple(map(copies.setdefault, row, row)))
            lines.append(line)
            line = reader.line_num + 1
    except csv.Error:
        raise DataError(
            f"{name}, row {line}: a quotation mark opens and does not close, so the rows after it "
            "would be lost. Remove it."
        ) from None
    return rows, lines


def _has_swallowed_rows(row: list[str], delimiter: str) -> bool:
    """Say whether a cell of several lines holds what look like rows of the table."""
    later_lines = [line for cell in row for line in cell.splitlines()[1:]]
    least_delimiters = max(len(row) - 1, 2)
    return any(
        line.count(delimiter) >= least_delimiters and re.search(r"\d", line) for line in later_lines
    )


def _delimiter_of(text: str) -> str:
    """Choose the delimiter that cuts most lines into the same number of cells, or else a space."""
    agreeing_rows = {}
    for delimiter in _DELIMITERS:
        reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter)
        try:
            widths = Counter(len(row) for row in islice(reader, _SEARCHED_ROWS) if len(row) > 1)
        except csv.Error:
            continue
        agreeing_rows[delimiter] = max(widths.values(), default=0)
    most = max(agreeing_rows.values(), default=0)
    filled_lines = sum(bool(line.strip()) for line in text.splitlines()[:_SEARCHED_ROWS])
    if most <= 0.1 * filled_lines:
        return " "
    return next(delimiter for delimiter, rows in agreeing_rows.items() if rows >= 0.7 * most)
