"""Columns of non-detects or over-range values whose names a shapefile has cut to ten letters."""

import re

import pandas as pd

from spatialreg_env.data.table import label_of
from spatialreg_env.reading.sheet import RawTable

_MOST_BYTES = 10
_ANSWERS = {"true", "false", "t", "f", "1", "0"}


def restore_cut_names(table: RawTable) -> None:
    """Rename a column such as `arsenic_ce`, or note it if too little of its name is left."""
    over_range = {
        f"{name}_over_range"[:_MOST_BYTES]: f"{name}_over_range"
        for name in table.columns
        if len(f"{name}_o") <= _MOST_BYTES and f"{name}_over_range" not in table.columns
    }
    for short in list(table.columns):
        if len(short.encode()) != _MOST_BYTES:
            continue
        if short in over_range and _holds_answers(table.columns[short]):
            _rename(table, short, over_range[short])
            continue
        measurements = [
            name
            for name in table.columns
            if name != short
            and f"{name}_censored" not in table.columns
            and _may_be_cut_from(short, f"{name}_censored")
        ]
        if not measurements or not _holds_answers(table.columns[short]):
            continue
        name = max(measurements, key=len)
        if short.startswith(f"{name}_c"):
            _rename(table, short, f"{name}_censored")
        else:
            table.notes.append(
                f"{short} may mark the non-detects of {name}, but a shapefile has cut its name "
                f"too short to tell. If it does, save the table as a GeoPackage or CSV, with that "
                f"column named {name}_censored."
            )


def _rename(table: RawTable, short: str, whole: str) -> None:
    table.columns = {
        whole if title == short else title: column for title, column in table.columns.items()
    }
    table.notes.append(f"{short} was taken as {whole}, cut short by a shapefile.")


def _may_be_cut_from(short: str, whole: str) -> bool:
    """GDAL ends a name in a number, as in molybden_1, if it would otherwise be that of another."""
    return whole.startswith(re.sub(r"_\d$", "", short))


def _holds_answers(column: pd.Series) -> bool:
    answers = {label_of(cell).casefold() for cell in column.dropna().unique()}
    return bool(answers) and answers <= _ANSWERS
