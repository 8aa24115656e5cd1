"""Text tables, whatever separates their cells."""

import csv
import io
import re
from collections import Counter
from itertools import islice

import numpy as np

from spatialreg_env.errors import DataError
from spatialreg_env.reading.sheet import Sheet, refuse_large, tidied

_DELIMITERS = "\t;|,"


def read_delimited(name: str, text: str) -> Sheet:
    """Split a text into cells."""
    if "\0" in text.rstrip("\0"):
        raise DataError(f"{name} is not a table of text. Save it as CSV or as an Excel workbook.")
    text = text.rstrip("\0")
    # Excel's way of declaring the delimiter. The line stays, empty, so that row numbers hold.
    if declared := re.match(r'"?sep=(.)"?(?=[\r\n])', text, re.IGNORECASE):
        delimiter, text = declared[1], text[declared.end() :]
    else:
        delimiter = _delimiter_of(text[:400_000])
    if delimiter == " ":
        text = re.sub(r"(?m) +(?=\r?$)", "", text)
    refuse_large(name, cells=text.count(delimiter))
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    rows, lines, line = [], [], 1
    try:
        for row in reader:
            if reader.line_num > line and _swallowed_rows(row, delimiter):
                raise csv.Error
            rows.append(row)
            lines.append(line)
            line = reader.line_num + 1
    except csv.Error:
        raise DataError(
            f"{name}, row {line}: a quotation mark opens and does not close, so the rows after it "
            "would be lost. Remove it."
        ) from None
    lengths = np.array([len(row) for row in rows], dtype=int)
    width = int(lengths.max(initial=0))
    refuse_large(name, cells=width * len(rows))
    cells = np.full((len(rows), width), None, dtype=object)
    for slot, row in zip(cells, rows, strict=True):
        slot[: len(row)] = row
    return Sheet(name, tidied(cells), np.array(lines), delimiter, lengths)


def _swallowed_rows(row: list[str], delimiter: str) -> bool:
    """Whether a cell of several lines holds what look like rows of the table."""
    later = [line for cell in row for line in cell.splitlines()[1:]]
    return any(
        line.count(delimiter) >= max(len(row) - 1, 2) and re.search(r"\d", line) for line in later
    )


def _delimiter_of(text: str) -> str:
    """The one that cuts most lines into the same number of cells. Commas come last, since they
    are decimal marks too.
    """
    shares = {}
    for delimiter in _DELIMITERS:
        try:
            rows = list(islice(csv.reader(io.StringIO(text, newline=""), delimiter=delimiter), 300))
        except csv.Error:
            continue
        sizes = Counter(len(row) for row in rows if len(row) > 1)
        shares[delimiter] = max(sizes.values(), default=0)
    most = max(shares.values(), default=0)
    lines = sum(bool(line.strip()) for line in text.splitlines()[:300])
    if most <= 0.1 * lines:
        return " "
    return next(mark for mark, share in shares.items() if share >= 0.7 * most)
