"""The analytes of a long table, which has a row per result, and its column of results."""

import re
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from spatialreg_env._common import Array
from spatialreg_env.data.table import label_of
from spatialreg_env.errors import DataError, count, some, suggestion, which_rows
from spatialreg_env.reading.cells import Kind, read_cell
from spatialreg_env.reading.columns import ColumnReader
from spatialreg_env.reading.long_columns import distinct_cells, result_columns
from spatialreg_env.reading.names import key, split_unit, tidy
from spatialreg_env.reading.role_words import fits_role, worded_as
from spatialreg_env.reading.sheet import RawTable
from spatialreg_env.reading.substances import synonym

# Cells that make two quantities of one analyte, whatever their column is called.
_FORM_CELL = re.compile(
    r"total(?:recoverable)?|dissolved|(?:un)?filtered|suspended|disuelto|dissolvido|dissous|gesamt"
    r"|geloe?st"
)
# Case tells symbols such as Co and CO apart, and longer names only by a slip.
_LONGEST_SYMBOL = 3


def select_analytes(
    table: RawTable, wanted: Sequence[str] | None, joined: Collection[str]
) -> str | None:
    """Keep the rows of the `wanted` analytes, and give the column that names them.

    That column gets one spelling for each. None means that the table is to stay as it is: it is
    not long, or all that is wanted are columns already, in it or among those to be `joined`.
    """
    column = table.analytes_in
    if column is None and not result_columns(table):
        column = next(iter(worded_as(table.columns, "variable")), None)
    if column is None:
        return None
    if not result_columns(table):
        if wanted is None or table.columns[column].nunique() > 1:
            table.notes.append(
                f"{table.name} has a column {column} but none named like results, so it was not "
                "given a column per analyte. If it is a long table, name its results Result, as "
                "with rename={'Amount': 'Result'}."
            )
        return None
    plain = _one_spelling(table.columns[column])
    labels = _with_forms(table, plain)
    is_kept = labels.notna().to_numpy()
    if wanted is not None:
        chosen = [_analyte_named(table, name, plain, labels, joined) for name in wanted]
        if not any(chosen):
            return None
    if not is_kept.any():
        raise DataError(f"{table.name} has nothing in its column {column}. Name the analytes.")
    if not is_kept.all():
        table.notes.append(
            f"Left out {count(int((~is_kept).sum()), 'row')} with no {column} "
            f"({which_rows(table.lines[~is_kept])})."
        )
    table.columns[column] = labels
    table.keep_rows(is_kept if wanted is None else is_kept & labels.isin(chosen).to_numpy())
    if wanted is None:
        _leave_out_descriptions(table, column)
    _note_matrices(table, column)
    return column


def _leave_out_descriptions(table: RawTable, column: str) -> None:
    """Drop the analytes whose results are all words, as those of colour are."""
    reader = ColumnReader(table)
    has_result = np.zeros(len(table.lines), dtype=bool)
    has_words = has_result.copy()
    for name in result_columns(table):
        is_text = reader.parsed(name).rows(Kind.TEXT)
        has_words |= is_text
        has_result |= reader.parsed(name).filled & ~is_text
    if not (has_words.any() and has_result.any()):
        return
    labels = table.columns[column]
    described = set(labels[has_words]) - set(labels[has_result])
    if (rows := labels.isin(described).to_numpy()).any():
        table.notes.append(
            f"Left out {some(sorted(described), 12)}, whose results are words and never numbers "
            f"({which_rows(table.lines[rows])})."
        )
        table.keep_rows(~rows)


def _note_matrices(table: RawTable, column: str) -> None:
    for name in worded_as(table.columns, "matrix"):
        matrices = _one_spelling(table.columns[name])
        if (matrices.groupby(table.columns[column]).nunique() > 1).any():
            kinds = matrices.dropna().unique()
            table.notes.append(
                f"An analyte has results of several matrices in one column ({name} is "
                f"{some(kinds)}). Select one, as with where={{{name!r}: {kinds[0]!r}}}."
            )


def choose_results(reader: ColumnReader) -> str:
    """Give the column of results: the fullest, and of those the one that shows non-detects."""

    def merit(name: str) -> tuple[int, int, bool]:
        parsed = reader.parsed(name)
        return (
            int((parsed.filled & ~parsed.rows(Kind.TEXT)).sum()),
            int(parsed.rows(Kind.BELOW, Kind.UNDETECTED, Kind.UNQUANTIFIED).sum()),
            key(name).startswith(("report", "final")),
        )

    names = result_columns(reader.table)
    best = max(names, key=merit)
    if others := [name for name in names if name != best and merit(name)[0]]:
        reader.table.notes.append(f"The results were read from {best}, and not {some(others)}.")
    return best


def refuse_lost_results(reader: ColumnReader, result: str, values: Array) -> None:
    """Stop if a row that was read as empty has a result or a non-detect in another column."""
    for name in result_columns(reader.table):
        parsed = reader.parsed(name)
        is_lost = np.isnan(values) & ~reader.parsed(result).filled
        if (is_lost := is_lost & parsed.filled & ~parsed.rows(Kind.TEXT)).any():
            problem = f"is a result that {result} lacks. Put all results in one column."
            raise reader.table.error(name, is_lost, problem)


def _one_spelling(cells: pd.Series) -> pd.Series:
    codes, distinct = pd.factorize(cells)
    spellings: dict[str, str] = {}
    labels = [
        spellings.setdefault(label.casefold() if len(label) > _LONGEST_SYMBOL else label, label)
        for label in map(label_of, distinct)
    ]
    return pd.Series(np.array([*labels, None], dtype=object)[codes], dtype=object)


def _holds_forms(table: RawTable, name: str) -> bool:
    cells = distinct_cells(table, name)
    if fits_role(name, "form"):
        return not any(read_cell(cell).point % 1 > 0 for cell in cells)
    return len(cells) > 1 and all(_FORM_CELL.fullmatch(key(cell)) for cell in cells)


def _with_forms(table: RawTable, labels: pd.Series) -> pd.Series:
    """Add the form to the name of an analyte that has several, as in 'Cadmium (Dissolved)'."""
    for name in filter(lambda name: _holds_forms(table, name), table.columns):
        forms = _one_spelling(table.columns[name]).fillna("not stated")
        has_several = forms.groupby(labels).transform("nunique") > 1
        labels = labels.copy()
        labels[has_several] = labels[has_several] + " (" + forms[has_several] + ")"
    return labels


def _analyte_named(
    table: RawTable, name: str, plain: pd.Series, labels: pd.Series, joined: Collection[str]
) -> str | None:
    """Give the analyte that the user means, or None if the name is that of a column."""
    typed = tidy(str(name))
    analytes = list(labels.dropna().unique())
    if typed in analytes:
        return typed
    if forms := list(labels[plain == typed].unique()):
        raise DataError(f"{table.name} has {typed} in several forms. Name one: {some(forms, 12)}.")
    if {name, typed, split_unit(typed)[0]} & {*table.columns, *joined}:
        return None
    if other_name := synonym(typed, [*plain.dropna().unique(), *table.columns], table.name):
        return _analyte_named(table, other_name, plain, labels, joined)
    raise DataError(
        f"{table.name} has no column or analyte {typed!r}."
        f"{suggestion(typed, [*analytes, *table.columns])} Its analytes are: {some(analytes, 40)}."
    )
