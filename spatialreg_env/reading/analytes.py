"""The analytes of a long table, which has a row per result, and its column of results."""

import re
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from spatialreg_env._common import Array
from spatialreg_env.data.table import label_of
from spatialreg_env.errors import DataError, count, some, suggestion, which_rows
from spatialreg_env.reading.cells import Kind
from spatialreg_env.reading.columns import ColumnReader
from spatialreg_env.reading.companions import is_result
from spatialreg_env.reading.names import key, split_unit, tidy
from spatialreg_env.reading.roles import named_as
from spatialreg_env.reading.sheet import RawTable
from spatialreg_env.reading.substances import synonym

# Columns that make two quantities of one analyte, such as total and dissolved cadmium.
_FORM = re.compile(
    r"(?:result|sample|method)*(?:fraction|fraccion|fracao|fraktion|speciation|(?:weight)?basis"
    r"|totalor(?:filtered|dissolved))(?:text|name|code)?"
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
    column = named_as(table.columns, "analyte")
    if column is None:
        return None
    if not _result_columns(table):
        if wanted is None:
            table.notes.append(
                f"{table.name} has a column {column} but none named like results, so it was not "
                "given a column per analyte. If it is a long table, name its results Result."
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
    return column


def choose_results(reader: ColumnReader) -> str:
    """Give the column of results: the fullest, and of those the one that shows non-detects."""

    def merit(name: str) -> tuple[int, int, bool]:
        parsed = reader.parsed(name)
        return (
            int((parsed.filled & ~parsed.rows(Kind.TEXT)).sum()),
            int(parsed.rows(Kind.BELOW, Kind.UNDETECTED, Kind.UNQUANTIFIED).sum()),
            key(name).startswith(("report", "final")),
        )

    names = _result_columns(reader.table)
    best = max(names, key=merit)
    if others := [name for name in names if name != best and merit(name)[0]]:
        reader.table.notes.append(f"The results were read from {best}, and not {some(others)}.")
    return best


def refuse_lost_results(reader: ColumnReader, result: str, values: Array) -> None:
    """Stop if a row that was read as empty has a result or a non-detect in another column."""
    for name in _result_columns(reader.table):
        parsed = reader.parsed(name)
        is_lost = np.isnan(values) & ~reader.parsed(result).filled
        if (is_lost := is_lost & parsed.filled & ~parsed.rows(Kind.TEXT)).any():
            problem = f"is a result that {result} lacks. Put all results in one column."
            raise reader.table.error(name, is_lost, problem)


def _result_columns(table: RawTable) -> list[str]:
    by_role = named_as(table.columns, "value")
    return list(filter(is_result, table.columns)) or ([by_role] if by_role else [])


def _one_spelling(cells: pd.Series) -> pd.Series:
    codes, distinct = pd.factorize(cells)
    spellings: dict[str, str] = {}
    labels = [
        spellings.setdefault(label.casefold() if len(label) > _LONGEST_SYMBOL else label, label)
        for label in map(label_of, distinct)
    ]
    return pd.Series(np.array([*labels, None], dtype=object)[codes], dtype=object)


def _with_forms(table: RawTable, labels: pd.Series) -> pd.Series:
    """Add the form to the name of an analyte that has several, as in 'Cadmium (Dissolved)'."""
    for name in filter(lambda name: _FORM.fullmatch(key(name)), table.columns):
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
