"""Remarks in the last column of a text file, which were cut at a comma for lack of quotes."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from spatialreg_env._common import Array
from spatialreg_env.data.table import label_of
from spatialreg_env.errors import which_rows
from spatialreg_env.reading.cells import Kind, read_cell
from spatialreg_env.reading.names import words
from spatialreg_env.reading.sheet import Sheet

_REMARK = re.compile(
    r"comments?|remarks?|notes?|comentarios?|notas?|observa(?:ciones|coes|tions)|commentaires?"
    r"|remarques?|bemerkung(?:en)?|kommentar"
)


def with_whole_remarks(sheet: Sheet, is_data: Array, header_row: int, notes: list[str]) -> Sheet:
    """Join the cells beyond the header to the remark before them, where nothing else was split."""
    if sheet.lengths is None or sheet.delimiter == " ":
        return sheet
    last = sheet.lengths[header_row] - 1
    too_long = is_data & pd.notna(sheet.cells[:, last + 1 :]).any(axis=1)
    if not (too_long.any() and any(map(_REMARK.fullmatch, words(sheet.cells[header_row, last])))):
        return sheet
    sound, split = sheet.cells[is_data & ~too_long], sheet.cells[too_long]
    # A cell that was split further left would have moved others into columns of another kind.
    is_in_place = all(
        _kinds(split[:, column]) <= _kinds(sound[:, column]) for column in range(last)
    )
    if not is_in_place or _kinds(split[:, last]) != {Kind.TEXT}:
        return sheet
    # It would go unseen where words move on to words, so a number must stand before the remark.
    if _kinds(sound[:, last - 1]) - {Kind.MISSING} != {Kind.NUMBER}:
        return sheet
    cells = sheet.cells.copy()
    for row in np.flatnonzero(too_long):
        pieces = [label_of(cell) for cell in cells[row, last:] if cell is not None]
        cells[row, last] = f"{sheet.delimiter} ".join(pieces)
        cells[row, last + 1 :] = None
    notes.append(
        f"There are more cells than in the header in {which_rows(sheet.lines[too_long])}. They "
        f"were taken as part of {cells[header_row, last]}."
    )
    return replace(sheet, cells=cells)


def _kinds(cells: Array) -> set[Kind]:
    return {read_cell(cell).kind for cell in set(cells)}
