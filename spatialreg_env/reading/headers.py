"""The header of a table: the names of its columns, and the units and limits that it states."""

import re
from collections import Counter
from typing import NamedTuple

from spatialreg_env._common import Array
from spatialreg_env.data.table import label_of
from spatialreg_env.reading.cells import DETECTION, QUANTIFICATION, Kind, count_results, read_cell
from spatialreg_env.reading.names import is_unit, key, split_unit, without_brackets
from spatialreg_env.reading.sheet import RawTable

_EITHER_LIMIT = r"detectionquanti(fic|t)ationlimit"
# What a row or a column of limits may be called, as patterns for the `key` of its label.
LIMIT_LABELS = {
    "detection": (
        rf"{DETECTION}|(method|instrument)?det(ection)?limits?|limitofdetection|nachweisgrenze"
        rf"|(limites?|seuil)(de?)?dete(ccion|ction|ccao)|ldana|mdlldm|sdllde|{_EITHER_LIMIT}"
    ),
    "quantification": (
        rf"{QUANTIFICATION}|(method|practical)?(reporting(detection)?|quanti(fic|t)ation)limits?"
        r"|limitof(reporting|quanti(fic|t)ation)|(limites?|seuil)(de?)?[cq]uantifica(cion|tion|cao)"
        rf"|bestimmungsgrenze|lqana|repdl|rptlevva|{_EITHER_LIMIT}"
    ),
}
# These count only as columns of a long table. Elsewhere BG is as often a background.
SHORT_LIMIT_LABELS = {"detection": r"nw?g", "quantification": r"bg"}
ANY_LIMIT_LABEL = "|".join(LIMIT_LABELS.values())
_LIMIT_IN_HEADER = re.compile(
    rf"[,;]? ?[(\[]? ?\b(?P<label>{DETECTION}|{QUANTIFICATION}) ?[=:]? ?<?(?P<limit>\d*[.,]?\d+)\b",
    re.IGNORECASE,
)


class HeaderParts(NamedTuple):
    """A header such as 'Cd (mg/kg, LOD 0.5)', taken apart."""

    name: str
    unit: str | None
    limit_kind: str | None = None
    limit: str | None = None


def read_headers(cells: Array, header_row: int) -> tuple[list[str], int]:
    """Give each column's header, which may take two rows, and the last row that they take."""
    above = _row_as_text(cells, header_row - 1)
    headers = _row_as_text(cells, header_row)
    below = _row_as_text(cells, header_row + 1)
    if any(name and is_unit(header) for name, header in zip(above, headers, strict=True)):
        return _names_over_units(above, headers), header_row
    if _continues_header(headers, below) and not count_results(cells[header_row + 1]):
        return _titles_over_names(headers, below), header_row + 1
    return headers, header_row


def _row_as_text(cells: Array, row: int) -> list[str]:
    if not 0 <= row < len(cells):
        return [""] * cells.shape[1]
    return ["" if cell is None else label_of(cell) for cell in cells[row]]


def _names_over_units(upper: list[str], lower: list[str]) -> list[str]:
    """Join two rows in which a name such as 'Cd' stands over its unit."""
    return [
        f"{name} ({without_brackets(cell)})" if name and is_unit(cell) else cell or name
        for name, cell in zip(upper, lower, strict=True)
    ]


def _continues_header(headers: list[str], below: list[str]) -> bool:
    """Say whether the row below names a column that the header leaves blank."""
    under_blanks = [cell for header, cell in zip(headers, below, strict=True) if not header]
    has_names = any(read_cell(cell).kind == Kind.TEXT for cell in under_blanks)
    return has_names and not any(map(is_unit, below))


def _titles_over_names(upper: list[str], lower: list[str]) -> list[str]:
    """Join two rows in which a title such as 'Metals (mg/kg)' spans names such as 'Cd' and 'Pb'."""
    headers = []
    unit = None
    for title, name in zip(upper, lower, strict=True):
        if title:
            unit = split_unit(title)[1]
        headers.append(f"{name} ({unit})" if name and unit else name or title)
    return headers


def name_columns(table: RawTable, headers: list[str]) -> list[str]:
    """Give a distinct name to each column, and move units and limits from headers to `table`.

    A header stays whole if its name alone would be that of another column too.
    """
    all_parts = [_take_apart(header) for header in headers]
    name_counts = Counter(parts.name for parts in all_parts)
    header_counts = Counter(headers)
    names = []
    for position, (header, parts) in enumerate(zip(headers, all_parts, strict=True), start=1):
        if not header:
            name = f"column_{position}"
        elif header_counts[header] > 1:
            name = f"{header}_{position}"
            table.notes.append(f"Column {position} shares its name with another: it is {name}.")
        else:
            name = parts.name if name_counts[parts.name] == 1 else header
        names.append(name)
        if parts.unit:
            table.units[name] = parts.unit
        if parts.limit_kind:
            table.limits.setdefault(parts.limit_kind, {})[name] = parts.limit
    return names


def _take_apart(header: str) -> HeaderParts:
    stated = _LIMIT_IN_HEADER.search(header) if re.search(r"[(\[]", header) else None
    if stated is None:
        return HeaderParts(*split_unit(header))
    rest = header[: stated.start()] + header[stated.end() :]
    # If the limit had brackets to itself, the closing one is left over.
    if rest.count(")") + rest.count("]") > rest.count("(") + rest.count("["):
        rest = rest[:-1]
    name, unit = split_unit(rest)
    return HeaderParts(name, unit, limit_kind(stated["label"]), stated["limit"])


def limit_kind(label: str) -> str | None:
    """Give the key of `LIMIT_LABELS` that a label such as 'LOD (mg/kg)' names, if any."""
    plain = key(re.sub(r"[(\[].*", "", split_unit(label)[0]))
    for kind, pattern in LIMIT_LABELS.items():
        if re.fullmatch(pattern, plain):
            return kind
    return None
