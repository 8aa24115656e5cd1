"""Finding the table on a sheet: its header, its units and limits, and the rows that are data."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from spatialreg_env._common import Array
from spatialreg_env.data.table import label_of
from spatialreg_env.errors import DataError, count, some, which_rows
from spatialreg_env.reading.cells import DETECTION, QUANTIFICATION, Kind, read_cell
from spatialreg_env.reading.names import bare, is_unit, key, split_unit, tidy
from spatialreg_env.reading.sheet import RawTable, Sheet, tidied
from spatialreg_env.reading.sources import Source
from spatialreg_env.space.geometry import has_geometry

HeaderTest = Callable[[Sequence[str]], bool]
LIMIT_LABELS = {
    "detection": rf"{DETECTION}|(method)?detectionlimits?|limitofdetection|limites?de?deteccion",
    "quantification": (
        rf"{QUANTIFICATION}|(reporting|quanti(fic|t)ation)limits?|limitof(reporting|quanti\w+)"
        r"|limites?de?cuantificacion"
    ),
}
_UNIT_LABELS = r"units?|unidad(es)?|unitsymbol"
_OTHER_LABELS = (
    r"mean|average|median|min(imum|imo)?|max(imum|imo)?|sum|suma|totals?|count|promedio|media"
    r"|mediana|std(ev)?|standarddeviation|desviacion\w*|(analysis)?method|metodo|cas(no|rn|number)?"
    r"|guideline\w*|threshold|limit|limite(maximo)?(permisible)?|lmp"
)
_LIMIT_IN_HEADER = re.compile(
    rf"[,;]? ?[(\[]? ?\b({DETECTION}|{QUANTIFICATION}) ?[=:]? ?<?(\d*[.,]?\d+)\b", re.IGNORECASE
)
_SEARCHED = 500


def pick_table(sources: dict[str, Source], is_header: HeaderTest, file: str) -> RawTable:
    """The one sheet or layer that has the wanted columns."""
    if len(sources) > 1:
        suited = {name: own for name, own in sources.items() if _suits(own, is_header)}
        if len(suited) != 1:
            raise DataError(
                f"{file} has several sheets or layers ({some(suited or sources, 12)}). Name one "
                "with sheet=."
            )
        sources = suited
    (source,) = sources.values()
    return (
        _of_sheet(source, is_header) if isinstance(source, Sheet) else table_of_frame(source, file)
    )


def _suits(source: Source, is_header: HeaderTest) -> bool:
    if isinstance(source, Sheet):
        return _wanted_header(source, is_header) is not None
    if has_geometry(source):
        return bool(source.geom_type.eq("Point").any())
    return is_header([str(name) for name in source.columns])


def table_of_frame(frame: pd.DataFrame, file: str) -> RawTable:
    """A table whose columns have names and types already."""
    if len(frame) == 0:
        raise DataError(f"{file} has no rows. Check that it was saved.")
    geometry = frame.geometry.reset_index(drop=True) if has_geometry(frame) else None
    plain = frame if geometry is None else frame.drop(columns=geometry.name)
    table = RawTable(file, {}, np.arange(1, len(frame) + 1), geometry=geometry)
    names = _name_columns(table, [tidy(str(name)) for name in plain.columns])
    for name, (_, column) in zip(names, plain.reset_index(drop=True).items(), strict=True):
        if pd.api.types.is_object_dtype(column.dtype) or isinstance(column.dtype, pd.StringDtype):
            column = pd.Series(tidied(column.to_numpy(dtype=object, na_value=None)), dtype=object)
        table.columns[name] = column
    table.units |= frame.attrs.get("units", {})
    return table


def _texts(row: Array) -> list[str]:
    return [label_of(cell) for cell in row if cell is not None]


def _wanted_header(sheet: Sheet, is_header: HeaderTest) -> int | None:
    """The last such row before any data, since a legend above may list the same names."""
    found = None
    for i, row in enumerate(sheet.cells[:_SEARCHED]):
        if is_header(_texts(row)):
            found = i
        elif found is not None and _numbers_in(row) > 1:
            break
    return found


def _numbers_in(row: Array) -> int:
    return sum(Kind.NUMBER <= read_cell(cell).kind < Kind.TEXT for cell in row)


def _of_sheet(sheet: Sheet, is_header: HeaderTest) -> RawTable:
    cells, filled = sheet.cells, pd.notna(sheet.cells)
    sizes = filled.sum(axis=1)
    if sizes.max(initial=0) < 2:
        raise DataError(
            f"{sheet.name} has no row with two or more cells, so it holds no table. Separate the "
            "columns with commas, semicolons or tabs."
        )
    top = _wanted_header(sheet, is_header)
    if top is None:
        top = int(np.argmax(sizes >= max(2, 0.6 * np.quantile(sizes[sizes > 1], 0.75))))
    headers, top = _headers(cells, top)
    table = RawTable(sheet.name, {}, sheet.lines, delimiter=sheet.delimiter)
    names = _name_columns(table, headers)
    is_data = (np.arange(len(cells)) > top) & (sizes > 0)
    above = _texts(cells[top - 1]) if top else []
    if above and sum(map(is_unit, above)) >= max(len(above) - 1, 1):
        _take_units(table, names, cells[top - 1])
    _set_aside_labelled_rows(table, sheet, names, is_data, top)
    if not is_data.any():
        raise DataError(f"{sheet.name} has a header and no rows. Check that it was saved.")
    _check_lengths(table, sheet, is_data, top)
    table.lines = sheet.lines[is_data]
    for name, header, column in zip(names, headers, cells[is_data].T, strict=True):
        if header or pd.notna(column).any():
            table.columns[name] = pd.Series(column, dtype=object)
    return table


def _headers(cells: Array, top: int) -> tuple[list[str], int]:
    """The names, which may take two rows; and the last row of the header."""
    above, own, below = (
        ["" if cell is None else label_of(cell) for cell in cells[i]]
        if 0 <= i < len(cells)
        else [""] * cells.shape[1]
        for i in (top - 1, top, top + 1)
    )
    if any(is_unit(cell) and name for cell, name in zip(own, above, strict=True)):
        pairs = zip(own, above, strict=True)
        return [
            f"{name} ({bare(cell)})" if is_unit(cell) and name else cell or name
            for cell, name in pairs
        ], top
    spanned = [cell for cell, name in zip(below, own, strict=True) if cell and not name]
    is_words = not _numbers_in(cells[top + 1]) if spanned else False
    if (
        not is_words
        or any(map(is_unit, below))
        or not any(read_cell(c).kind == Kind.TEXT for c in spanned)
    ):
        return own, top
    # A title over several columns, as in 'Metals (mg/kg)' over 'Cd' and 'Pb'.
    titles, found = pd.Series([name or None for name in own]).ffill().fillna(""), []
    for name, title, cell in zip(own, titles, below, strict=True):
        unit = split_unit(title)[1]
        found.append(f"{cell} ({unit})" if cell and unit else cell or name)
    return found, top + 1


def _name_columns(table: RawTable, headers: list[str]) -> list[str]:
    """Takes units and limits out of the names, unless two names would then be the same."""
    parts = []
    for header in headers:
        stated = _LIMIT_IN_HEADER.search(header) if re.search(r"[(\[]", header) else None
        if stated:
            header = header[: stated.start()] + header[stated.end() :]
            if header.count(")") + header.count("]") > header.count("(") + header.count("["):
                header = header[:-1]
        parts.append((*split_unit(header), stated))
    short, whole = Counter(name for name, _, _ in parts), Counter(headers)
    names = []
    for i, (header, (name, unit, stated)) in enumerate(zip(headers, parts, strict=True)):
        name = name if short[name] == 1 else header
        if not header or whole[header] > 1:
            name = f"{header or 'column'}_{i + 1}"
            if header:
                table.notes.append(f"Column {i + 1} shares its name with another: it is {name}.")
        names.append(name)
        if unit:
            table.units[name] = unit
        if stated:
            table.limits.setdefault(_limit_kind(stated[1]) or "", {})[name] = stated[2]
    return names


def _limit_kind(label: str) -> str | None:
    plain = key(re.sub(r"[(\[].*", "", split_unit(label)[0]))
    return next((kind for kind, form in LIMIT_LABELS.items() if re.fullmatch(form, plain)), None)


def _take_units(table: RawTable, names: list[str], row: Array) -> None:
    for name, cell in zip(names, row, strict=True):
        is_label = re.fullmatch(_UNIT_LABELS, key(cell))
        if isinstance(cell, str) and not is_label and read_cell(cell).kind != Kind.MISSING:
            table.units[name] = bare(cell)


def _set_aside_labelled_rows(
    table: RawTable, sheet: Sheet, names: list[str], is_data: Array, top: int
) -> None:
    """Clears `is_data` for units, limits, repeated headers, summaries and footnotes."""
    cells, filled = sheet.cells, pd.notna(sheet.cells)
    rows = np.flatnonzero(is_data)
    labels = cells[np.arange(len(cells)), filled.argmax(axis=1)]
    repeated = [i for i in rows[labels[rows] == labels[top]] if (cells[i] == cells[top]).all()]
    is_data[repeated] = False
    # A sample may be called 'LD' or 'Max'; but its row is among the others, and as full.
    wordy = {
        label for label in set(labels[rows]) if isinstance(label, str) and not label[-1].isdigit()
    }
    known = {
        own
        for own in wordy
        if _limit_kind(own) or re.fullmatch(f"{_OTHER_LABELS}|{_UNIT_LABELS}", key(own))
    }
    plain = rows[[own not in known for own in labels[rows]]] if known else rows
    usual = filled[plain].mean(axis=0) > 0.6 if len(plain) else filled[top]
    skipped, started = [], False
    for place, i in enumerate(np.flatnonzero(is_data)):
        label = labels[i]
        if started and label not in wordy:
            continue
        gaps = sum(read_cell(cell).kind == Kind.MISSING for cell in cells[i, usual])
        is_gappy = gaps > 1 or (label in known and len(plain) > 0 and not plain[0] < i < plain[-1])
        kind = _limit_kind(label) if isinstance(label, str) and is_gappy else None
        follows_header = not started or i - 1 in repeated
        if not started and all(read_cell(cell).kind == Kind.MISSING for cell in cells[i]):
            pass
        elif kind:
            _take_limits(table, kind, names, cells[i], int(sheet.lines[i]), split_unit(label)[1])
        elif follows_header and not _numbers_in(cells[i]) and any(map(_may_be_unit, cells[i])):
            before = dict(table.units)
            _take_units(table, names, cells[i])
            if started and before != table.units:
                raise DataError(
                    f"{sheet.name}, row {sheet.lines[i]}: the units change. Convert the values to "
                    "one unit per column."
                )
        elif (is_gappy and re.fullmatch(_OTHER_LABELS, key(label))) or (
            label in wordy and filled[i].sum() == 1 and (place == 0 or usual.sum() > 1)
        ):
            skipped.append(i)
        else:
            started = True
            continue
        is_data[i] = False
    for i in np.flatnonzero(is_data)[::-1]:
        texts = _texts(cells[i])
        # A footnote, which a text file may have cut at its commas.
        if not (len(texts) < usual.sum() and " " in texts[0] and not _numbers_in(cells[i])):
            break
        skipped.append(i)
        is_data[i] = False
    if skipped:
        skipped.sort()
        table.notes.append(
            f"Left out as notes or summaries: {which_rows(sheet.lines[skipped])} "
            f"({some((repr(str(labels[i])[:40]) for i in skipped), 3)})."
        )


def _may_be_unit(cell: object) -> bool:
    return is_unit(cell) or (
        isinstance(cell, str)
        and (bare(cell) != cell or bool(re.fullmatch(_UNIT_LABELS, key(cell))))
    )


def _take_limits(
    table: RawTable, kind: str, names: list[str], row: Array, line: int, unit: str | None
) -> None:
    stated: dict[str, Any] = table.limits.setdefault(kind, {})
    for name, cell in zip(names, row, strict=True):
        is_limit = read_cell(cell).kind in (Kind.NUMBER, Kind.BELOW)
        cell = f"{cell} {unit}" if unit and is_limit else cell
        if is_limit and stated.setdefault(name, cell) != cell:
            raise DataError(
                f"{table.name}, row {line}, column {name}: a second {kind} limit is stated. Put "
                f"each row's limit in a column {name}_LOD, or write its non-detects as <0.5."
            )


def _check_lengths(table: RawTable, sheet: Sheet, is_data: Array, top: int) -> None:
    """A cell too many or too few moves values into the wrong columns."""
    if sheet.lengths is None:
        return
    filled, width = pd.notna(sheet.cells), sheet.lengths[top]
    long = is_data & filled[:, width:].any(axis=1)
    if long.any():
        first = int(np.argmax(long))
        raise DataError(
            f"{sheet.name}, row {sheet.lines[first]}: {count(int(sheet.lengths[first]), 'cell')} "
            f"under a header of {width}. A decimal comma, or a {sheet.delimiter!r} in a text, may "
            "have split one: put such cells in quotation marks."
        )
    short = is_data & (sheet.lengths <= np.flatnonzero(filled[top])[-1])
    if short.any() and sheet.delimiter == " ":
        raise DataError(
            f"{sheet.name}, row {sheet.lines[short][0]}: a cell is missing, and spaces do not show "
            "which. Write NA there, or separate the columns with commas."
        )
    if short.any():
        table.notes.append(
            f"There are fewer cells than in the header in {which_rows(sheet.lines[short])}. The "
            "last ones were taken as missing: see that no value has moved to another column."
        )
