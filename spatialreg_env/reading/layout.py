"""Finding the table in a file: its sheet, its header, and the rows that are data."""

from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd

from spatialreg_env._common import Array
from spatialreg_env.data.table import label_of
from spatialreg_env.errors import DataError, count, some, which_rows
from spatialreg_env.reading.cells import count_results
from spatialreg_env.reading.headers import name_columns, read_headers
from spatialreg_env.reading.labelled_rows import RowSorter, units_in_row
from spatialreg_env.reading.layers import Source
from spatialreg_env.reading.marked_cells import notes_on_marked_cells, with_merged_filled
from spatialreg_env.reading.names import is_unit, tidy
from spatialreg_env.reading.sheet import RawTable, Sheet, tidied
from spatialreg_env.reading.short_names import restore_cut_names
from spatialreg_env.reading.side_by_side import joined_tables
from spatialreg_env.reading.split_remarks import with_whole_remarks
from spatialreg_env.space.geometry import has_geometry

# Says whether a row of names has the columns that the caller needs.
HeaderTest: TypeAlias = Callable[[Sequence[str]], bool]

# The header is looked for in this many rows.
_SEARCHED_ROWS = 500


def pick_table(sources: dict[str, Source], is_header: HeaderTest, file: str) -> RawTable:
    """Give the table on the one sheet or layer that has the wanted columns."""
    if len(sources) > 1:
        suited = {title: source for title, source in sources.items() if _suits(source, is_header)}
        if len(suited) != 1:
            raise DataError(
                f"{file} has several sheets or layers ({some(suited or sources, 12)}). Name one "
                "with sheet=."
            )
        sources = suited
    (source,) = sources.values()
    if isinstance(source, Sheet):
        return _table_of_sheet(source, is_header)
    table = table_of_frame(source, file)
    restore_cut_names(table)
    return table


def _suits(source: Source, is_header: HeaderTest) -> bool:
    if isinstance(source, Sheet):
        return _find_header(source, is_header) is not None
    if has_geometry(source):
        return bool(source.geom_type.eq("Point").any())
    return is_header([str(name) for name in source.columns])


def table_of_frame(frame: pd.DataFrame, file: str) -> RawTable:
    """Make a raw table from a data frame, whose columns have names and types already."""
    if len(frame) == 0:
        raise DataError(f"{file} has no rows. Check that it was saved.")
    table = RawTable(file, columns={}, lines=np.arange(1, len(frame) + 1))
    plain = frame.reset_index(drop=True)
    if has_geometry(plain):
        table.geometry = plain.geometry
        plain = plain.drop(columns=plain.geometry.name)
    names = name_columns(table, [tidy(str(name)) for name in plain.columns])
    for name, (_, column) in zip(names, plain.items(), strict=True):
        if pd.api.types.is_object_dtype(column.dtype) or isinstance(column.dtype, pd.StringDtype):
            column = pd.Series(tidied(column.to_numpy(dtype=object, na_value=None)), dtype=object)
        table.columns[name] = column
    table.units |= frame.attrs.get("units", {})
    table.notes += frame.attrs.get("doubts", ())
    return table


def _table_of_sheet(sheet: Sheet, is_header: HeaderTest) -> RawTable:
    cells = sheet.cells
    filled_counts = pd.notna(cells).sum(axis=1)
    if filled_counts.max(initial=0) < 2:
        raise DataError(
            f"{sheet.name} has no row with two or more cells, so it holds no table. Separate the "
            "columns with commas, semicolons or tabs."
        )
    header_row = _find_header(sheet, is_header)
    if header_row is None:
        header_row = _first_full_row(filled_counts)
    headers, header_row = read_headers(cells, header_row)
    table = RawTable(sheet.name, columns={}, lines=sheet.lines, delimiter=sheet.delimiter)
    table.notes += sheet.notes
    sheet = with_merged_filled(sheet, headers, header_row)
    sheet, headers = joined_tables(sheet, headers, header_row, is_header, table.notes)
    cells = sheet.cells
    names = name_columns(table, headers)
    if header_row > 0 and _is_row_of_units(cells[header_row - 1]):
        table.units |= units_in_row(names, cells[header_row - 1])
    is_data = RowSorter(table, sheet, names, header_row).data_rows()
    if not is_data.any():
        raise DataError(f"{sheet.name} has a header and no rows. Check that it was saved.")
    sheet = with_whole_remarks(sheet, is_data, header_row, table.notes)
    _check_row_lengths(sheet, is_data, header_row, table.notes)
    table.notes += notes_on_marked_cells(sheet, headers, is_data)
    table.lines = sheet.lines[is_data]
    for name, header, column in zip(names, headers, sheet.cells[is_data].T, strict=True):
        if header or pd.notna(column).any():
            table.columns[name] = pd.Series(column, dtype=object)
    return table


def _texts(cells: Array) -> list[str]:
    return [label_of(cell) for cell in cells if cell is not None]


def _find_header(sheet: Sheet, is_header: HeaderTest) -> int | None:
    """Find the last header before any data, since a legend above may list the same names."""
    header_row = None
    for row, cells in enumerate(sheet.cells[:_SEARCHED_ROWS]):
        if is_header(_texts(cells)):
            header_row = row
        elif header_row is not None and count_results(cells) > 1:
            break
    return header_row


def _first_full_row(filled_counts: Array) -> int:
    """Find the first row that is nearly as full as most, which titles and remarks are not."""
    usual = np.quantile(filled_counts[filled_counts > 1], 0.75)
    return int(np.argmax(filled_counts >= max(2, 0.6 * usual)))


def _is_row_of_units(cells: Array) -> bool:
    """Say whether a row holds only units, apart from one cell that may be its label."""
    texts = _texts(cells)
    return sum(map(is_unit, texts)) >= max(len(texts) - 1, 1)


def _check_row_lengths(sheet: Sheet, is_data: Array, header_row: int, notes: list[str]) -> None:
    """Look for a cell too many or too few in a text file, which moves values to wrong columns."""
    if sheet.lengths is None:
        return
    filled = pd.notna(sheet.cells)
    width = sheet.lengths[header_row]
    too_long = is_data & filled[:, width:].any(axis=1)
    if too_long.any():
        first = int(np.argmax(too_long))
        raise DataError(
            f"{sheet.name}, row {sheet.lines[first]}: {count(int(sheet.lengths[first]), 'cell')} "
            f"under a header of {width}. A decimal comma, or a {sheet.delimiter!r} in a text, may "
            "have split one: put such cells in quotation marks."
        )
    last_named_column = np.flatnonzero(filled[header_row])[-1]
    short_lines = sheet.lines[is_data & (sheet.lengths <= last_named_column)]
    if len(short_lines) == 0:
        return
    if sheet.delimiter == " ":
        raise DataError(
            f"{sheet.name}, row {short_lines[0]}: a cell is missing, and spaces do not show "
            "which. Write NA there, or separate the columns with commas."
        )
    notes.append(
        f"There are fewer cells than in the header in {which_rows(short_lines)}. The last ones "
        "were taken as missing: see that no value has moved to another column."
    )
