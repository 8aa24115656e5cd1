"""Merged cells and failed formulas under a header, both of which would pass for empty cells."""

from dataclasses import replace

import numpy as np
import pandas as pd

from spatialreg_env._common import Array
from spatialreg_env.errors import some, which_rows
from spatialreg_env.reading.names import is_unit
from spatialreg_env.reading.sheet import Sheet


def with_merged_filled(sheet: Sheet, headers: list[str], header_row: int) -> Sheet:
    """Repeat a merged cell in each row that it spans, and a merged unit in each column."""
    if not sheet.merged:
        return sheet
    cells = sheet.cells.copy()
    # A row with nothing else in it only makes the row above it taller, and is no sample.
    has_content = pd.notna(cells).any(axis=1)
    is_named = np.array([bool(header) for header in headers])
    for top, left, bottom, right in sheet.merged:
        if top <= header_row:
            continue
        cells[top + np.flatnonzero(has_content[top : bottom + 1]), left] = cells[top, left]
        if is_unit(cells[top, left]):
            cells[top, left + np.flatnonzero(is_named[left : right + 1])] = cells[top, left]
    return replace(sheet, cells=cells)


def notes_on_marked_cells(sheet: Sheet, headers: list[str], is_data: Array) -> list[str]:
    """Say where the samples' rows have merged cells or failed formulas."""
    notes = []
    merged = [block for block in sheet.merged if is_data[block.top]]
    if tall := [block for block in merged if is_data[block.top + 1 : block.bottom + 1].any()]:
        columns = dict.fromkeys(headers[block.left] for block in tall)
        notes.append(f"Merged cells of {some(columns)} were repeated in each row that they span.")
    if wide := [block for block in merged if any(headers[block.left + 1 : block.right + 1])]:
        lines = np.unique([sheet.lines[block.top] for block in wide])
        notes.append(
            f"Cells are merged across columns in {which_rows(lines)}. Each was given to its first "
            "column, and the others are missing: unmerge and fill them if it holds for all."
        )
    if failed := [cell for cell in sheet.failed if is_data[cell.row]]:
        columns = dict.fromkeys(headers[cell.column] for cell in failed)
        lines = np.unique([sheet.lines[cell.row] for cell in failed])
        notes.append(
            f"Formulas in {some(columns)} have no result "
            f"({some(dict.fromkeys(cell.text for cell in failed))}; {which_rows(lines)}), and "
            "were taken as missing. Mend them in the workbook: one may hide a non-detect."
        )
    return notes
