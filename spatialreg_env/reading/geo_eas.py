"""Geo-EAS, the format of GSLIB and SGeMS: a title, a count, a line for each name, and numbers."""

import re

import numpy as np

from spatialreg_env.errors import DataError, count
from spatialreg_env.reading.cells import count_results
from spatialreg_env.reading.names import is_unit, tidy
from spatialreg_env.reading.sheet import Sheet, refuse_large, tidied

# The count of the variables may be followed by the dimensions of a grid.
_TITLE_AND_COUNT = re.compile(
    r"\s*?[^\r\n]*(?:\r\n?|\n)\s*([1-9]\d{0,3})(?:[ \t]+[-\d.]+)*[ \t]*[\r\n]"
)
# The format's own code for no value.
_NO_VALUE = re.compile(r"(?i)(?:1\.?0*e\+?0?31|0?\.10*e\+?0?32)")


def read_geo_eas(name: str, text: str) -> Sheet | None:
    """Give the cells under a header, or None if the text is not in this format."""
    start = _TITLE_AND_COUNT.match(text[:10_000])
    if start is None:
        return None
    width = int(start[1])
    first_line = len(start[0].splitlines())
    lines = [
        (number, line)
        for number, line in enumerate(text.splitlines(), start=1)
        if number > first_line and line.strip()
    ]
    names, data = lines[:width], lines[width:]
    if not data or any(count_results(_cells(line)[:1]) for _, line in names):
        return None
    # A table under a title and a number has several results to a line where the names should be.
    if any(count_results(_cells(line)) > 1 for _, line in names):
        return None
    first_row = _cells(data[0][1])
    if width < 2 or len(first_row) != width or count_results(first_row) < 2:
        return None
    refuse_large(name, cells=width * len(data))
    rows = [[_header(line) for _, line in names]]
    for number, line in data:
        cells = _cells(line)
        if len(cells) != width:
            raise DataError(
                f"{name}, row {number}: {count(len(cells), 'value')} in a Geo-EAS file of {width} "
                "variables. Give each row a value for each, with NA for none."
            )
        rows.append(["NA" if _NO_VALUE.fullmatch(cell) else cell for cell in cells])
    numbers = np.array([first_line, *(number for number, _ in data)])
    return Sheet(name, tidied(np.array(rows, dtype=object)), numbers, delimiter=" ")


def _cells(line: str) -> list[str]:
    """Split at spaces, or at commas in a line that has none."""
    cells = line.split()
    return [cell.rstrip(",") for cell in cells] if len(cells) > 1 else cells[0].split(",")


def _header(line: str) -> str:
    """A name may be followed, after a wide gap, by its unit and a Fortran format."""
    name, *rest = re.split(r"\s{2,}|\t", line.strip())
    if rest and is_unit(rest[0]):
        return f"{name} ({rest[0]})"
    return tidy(line)
