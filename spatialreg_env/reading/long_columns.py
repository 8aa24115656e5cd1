"""Which columns of a long table name its analytes, and hold its results."""

import re

from spatialreg_env.reading.cells import Kind, read_cell
from spatialreg_env.reading.companions import RESULT_WORD, is_result
from spatialreg_env.reading.names import inner_words
from spatialreg_env.reading.role_words import mentioning_analyte
from spatialreg_env.reading.roles import named_as
from spatialreg_env.reading.sheet import RawTable
from spatialreg_env.reading.substances import element_in

# What a column holds is judged from about this many of its rows.
_JUDGED_ROWS = 20_000


def find_long_columns(table: RawTable) -> None:
    """Record the column of analytes: by its name, else by a word in it, else by its cells."""
    results = result_columns(table)
    candidates = results or _worded_results(table)
    if not candidates:
        return
    others = [name for name in table.columns if name not in candidates]
    worded = [name for name in mentioning_analyte(others) if _holds_labels(table, name)]
    analyte = named_as(others, "analyte") or next(iter(worded), None)
    analyte = analyte or next((name for name in others if _holds_elements(table, name)), None)
    if results:
        table.analyte_column = analyte
    elif analyte and len(candidates) == 1:
        table.analyte_column, table.result_column = analyte, candidates[0]


def result_columns(table: RawTable) -> list[str]:
    """List the columns that are named as results, and do not say what was measured."""
    other = table.result_column or named_as(table.columns, "value")
    return list(filter(is_result, table.columns)) or ([other] if other else [])


def distinct_cells(table: RawTable, name: str) -> list[object]:
    """Give the distinct cells of a column, or of rows from all over a very long one."""
    column = table.columns[name]
    if len(column) > _JUDGED_ROWS:
        column = column.sample(_JUDGED_ROWS, random_state=0)
    return list(column.dropna().unique())


def _worded_results(table: RawTable) -> list[str]:
    """Find names such as `WQ_RESULT`, whose prefix the column of analytes has too."""
    prefixes = {inner_words(name)[0] for name in mentioning_analyte(table.columns)}
    return [
        name
        for name in table.columns
        if len(parts := inner_words(name)) == 2
        and re.fullmatch(RESULT_WORD, parts[1])
        and parts[0] in prefixes
    ]


def _holds_labels(table: RawTable, name: str) -> bool:
    cells = [read_cell(cell) for cell in distinct_cells(table, name)]
    has_amounts = any(cell.kind == Kind.BELOW or cell.point % 1 > 0 for cell in cells)
    return bool(cells) and not has_amounts


def _holds_elements(table: RawTable, name: str) -> bool:
    """Say whether a column names several elements. Single letters may be any codes."""
    cells = distinct_cells(table, name)
    if len(cells) > 2000:
        return False
    elements = [cell for cell in cells if len(str(cell)) > 1 and element_in(str(cell))]
    return len(elements) > 1 and 3 * len(elements) >= len(cells)
