"""Two tables on one sheet, such as results with a list of wells beside them.

An empty column may also be a mere gap within one table. What tells two tables apart is that each
has a column of the same labels, and that these disagree along a row.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from spatialreg_env._common import Array
from spatialreg_env.data.table import label_of
from spatialreg_env.errors import DataError, some
from spatialreg_env.reading.cells import Kind, count_results, read_cell
from spatialreg_env.reading.names import key
from spatialreg_env.reading.sheet import Sheet

_WAY_OUT = "Put each table on a sheet of its own, or make one table of them."


class _Side(NamedTuple):
    """A table's columns, and the one among them whose `labels` the other table has too."""

    columns: slice
    label_column: int
    labels: pd.Series


def joined_tables(
    sheet: Sheet,
    headers: list[str],
    header_row: int,
    is_header: Callable[[Sequence[str]], bool],
    notes: list[str],
) -> tuple[Sheet, list[str]]:
    """Give the sheet and its headers, with a second table's rows moved to where they belong."""
    starts = _starts_of_blocks(sheet.cells[header_row + 1 :], headers)
    if len(starts) < 2:
        return sheet, headers
    rows = range(header_row + 1, len(sheet.cells))
    # Rows of units come before the first result, and stay where they are.
    first_row = next((row for row in rows if count_results(sheet.cells[row])), header_row + 1)
    body = sheet.cells[first_row:]
    links = []
    for start, stop in pairwise([*starts[1:], len(headers)]):
        first_names, names = _names(headers[: starts[1]]), _names(headers[start:stop])
        are_aligned = (body[:, starts[0]] == body[:, start]).all()
        if names == first_names and is_header(names) and not are_aligned:
            raise DataError(
                f"{sheet.name} has tables with the same header side by side. Put one under the "
                "other."
            )
        if link := _link(body, headers, starts[0], start, stop):
            links.append(link)
        elif _stands_apart(body[:, starts[0] : start], body[:, start:stop]):
            notes.append(
                f"The columns from {headers[start] or 'the gap'} on may be a table of their own, "
                "but share no labels with those to their left, so each row was read as one "
                f"sample. If that is wrong: {_WAY_OUT.lower()}"
            )
    if not links:
        return sheet, headers
    if len(links) > 1:
        raise DataError(f"{sheet.name} has more than two tables side by side. {_WAY_OUT}")
    # Of two tables that list each label once, the one with the places is looked up.
    listing, results = sorted(
        links[0],
        key=lambda side: (
            not side.labels.dropna().is_unique,
            not is_header(_names(headers[side.columns])),
        ),
    )
    name = headers[results.label_column]
    if not listing.labels.dropna().is_unique:
        raise DataError(
            f"{sheet.name} has two tables side by side, and both repeat a {name}, so their rows "
            f"cannot be matched. {_WAY_OUT}"
        )
    notes.append(_note_on_join(name, listing.labels.dropna(), results.labels.dropna()))
    cells = sheet.cells.copy()
    cells[first_row:, listing.columns] = _looked_up(body, listing, results.labels)
    cells[header_row + 1 :, listing.label_column] = None
    headers = ["" if i == listing.label_column else header for i, header in enumerate(headers)]
    # Lines of text may end early below the shorter table.
    lengths = None if sheet.lengths is None else sheet.lengths.clip(min=sheet.lengths[header_row])
    return replace(sheet, cells=cells, lengths=lengths), headers


def _names(headers: list[str]) -> list[str]:
    return [header for header in headers if header]


def _starts_of_blocks(body: Array, headers: list[str]) -> list[int]:
    """Find the columns that come first, follow an empty column, or repeat the first header."""
    used = [i for i, header in enumerate(headers) if header or pd.notna(body[:, i]).any()]
    return used[:1] + [
        column
        for previous, column in pairwise(used)
        if column > previous + 1 or (headers[column] and headers[column] == headers[used[0]])
    ]


def _link(
    body: Array, headers: list[str], first: int, start: int, stop: int
) -> tuple[_Side, _Side] | None:
    """Find labels that the block at `start` shares with what is to its left, in other rows."""
    pairs = [
        (left, right)
        for left in range(first, start)
        for right in range(start, stop)
        if headers[left]
        and key(headers[left]) == key(headers[right])
        and (left == first or right == start)
    ]
    if all(read_cell(body[0, column]).kind == Kind.TEXT for column in (first, start)):
        pairs.append((first, start))
    for left, right in pairs:
        on_left, on_right = (
            pd.Series(body[:, column], dtype=object).map(label_of, na_action="ignore")
            for column in (left, right)
        )
        left_labels, right_labels = set(on_left.dropna()), set(on_right.dropna())
        fewer = min(len(left_labels), len(right_labels))
        is_shared = len(left_labels & right_labels) > max(fewer / 2, 1)
        if not is_shared:
            continue
        # Depths, flags and 'duplicate of' may be shared too, but they do not name every row.
        is_leading = (left, right) == (first, start) and key(headers[left]) == key(headers[right])
        are_names = (
            all(read_cell(label).kind == Kind.TEXT for label in left_labels & right_labels)
            and _labels_all_rows(on_right, body[:, start:stop])
            and (on_left.dropna().is_unique or on_right.dropna().is_unique)
        )
        if not (is_leading or are_names):
            continue
        if not (on_left.notna() & on_right.notna() & (on_left != on_right)).any():
            return None
        return _Side(slice(0, start), left, on_left), _Side(slice(start, None), right, on_right)
    return None


def _stands_apart(left: Array, right: Array) -> bool:
    """Say whether a block beyond an empty column has a length, or names for rows, of its own."""
    in_left, in_right = (pd.notna(block).sum(axis=1) > 1 for block in (left, right))
    if pd.notna(left[:, -1]).any() or in_right.sum() < 2:
        return False
    labels = pd.Series(right[in_right, 0], dtype=object)
    if labels.isna().any():
        return False
    are_names = labels.is_unique and all(read_cell(label).kind == Kind.TEXT for label in labels)
    if are_names:
        return set(labels).isdisjoint(left.ravel())
    has_no_gaps = in_right[: in_right.sum()].all()
    return bool(has_no_gaps and in_left.sum() != in_right.sum())


def _labels_all_rows(labels: pd.Series, block: Array) -> bool:
    """Say whether each row of a block has a label, apart from rows of one cell, such as remarks."""
    return bool(labels[pd.notna(block).sum(axis=1) > 1].notna().all()) and block.shape[1] > 1


def _looked_up(body: Array, listing: _Side, labels: pd.Series) -> Array:
    """Give the row of `listing` for each label, or empty cells if it has none."""
    is_labelled = listing.labels.notna().to_numpy()
    entries = body[is_labelled, listing.columns]
    positions = pd.Index(listing.labels[is_labelled]).get_indexer(labels)
    return np.vstack([entries, np.full(entries.shape[1], None)])[positions]


def _note_on_join(name: str, listed: pd.Series, used: pd.Series) -> str:
    note = f"Two tables stand side by side, and their rows were matched by {name}."
    if len(unlisted := used[~used.isin(listed)].unique()):
        note += f" Without a match, and kept: {some(unlisted)}."
    if len(unused := listed[~listed.isin(used)]):
        note += f" Without a match, and left out: {some(unused)}."
    return note
