"""Which columns of a table hold the depths of its samples, and in what unit each row is."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from spatialreg_env._common import Array
from spatialreg_env.errors import DataError
from spatialreg_env.reading.cells import Kind
from spatialreg_env.reading.columns import ColumnReader
from spatialreg_env.reading.companions import UNITS_LABEL, is_only_labelled
from spatialreg_env.reading.depth_intervals import read_intervals
from spatialreg_env.reading.depth_words import (
    DepthName,
    depth_name,
    is_depth,
    length_unit,
    names_other_length,
    unit_column_of,
)
from spatialreg_env.reading.units import stated_units

# Columns such as From and To that state no unit and go beyond this are years or labels.
_DEEPEST_WITHOUT_UNIT = 1000
_SEARCHED_ROWS = 200


class WrittenDepths(NamedTuple):
    """One depth, or one end of an interval, as each row of a `column` writes it."""

    column: str
    values: Array
    units: pd.Series
    unit_column: str | None


class DepthColumns(NamedTuple):
    """A depth, or a top and a bottom. For a column of text, `dates` marks the undone dates."""

    ends: list[WrittenDepths]
    dates: Array | None = None


def find_depth_columns(reader: ColumnReader, places: Array) -> DepthColumns | None:
    """Prefer a sample's depth to a screen's or a well's, and an interval to one depth."""
    names = {
        name: meaning
        for name in reader.table.columns
        if (meaning := depth_name(name)) and reader.parsed(name).filled.any()
    }
    for owner in ("sample", "screen", "well"):
        owned = {name: meaning for name, meaning in names.items() if meaning.owner == owner}
        found = [*_pairs(reader, owned), *_named_intervals(reader, owned), *_singles(reader, owned)]
        if found := [depths for depths in found if _are_lengths(depths)]:
            return max(found, key=_filled_rows)
    return next(_unnamed_intervals(reader, places), None)


def has_several_depths(places: Array, ends: list[Array]) -> Array:
    """Say of each place whether its rows differ in depth. A row without a place has the code −1."""
    rows = pd.DataFrame(np.column_stack([places, *ends]))[places >= 0]
    return rows.dropna().drop_duplicates()[0].value_counts().to_numpy() > 1


def _filled_rows(depths: DepthColumns) -> int:
    return int(np.isfinite(depths.ends[0].values + depths.ends[-1].values).sum())


def _are_lengths(depths: DepthColumns) -> bool:
    return all(length_unit(unit) for end in depths.ends for unit in end.units.dropna().unique())


def _pairs(reader: ColumnReader, names: dict[str, DepthName]) -> Iterator[DepthColumns]:
    tops, bottoms = (
        [
            written
            for name, meaning in names.items()
            if meaning.end == end and (written := _numbers(reader, name))
        ]
        for end in ("top", "bottom")
    )
    for top, bottom in zip(tops, bottoms, strict=False):
        # 'From, To (m)' states the unit once.
        top = top._replace(units=top.units.where(top.units.notna(), bottom.units))
        bottom = bottom._replace(units=bottom.units.where(bottom.units.notna(), top.units))
        is_named = names[top.column].says_depth or names[bottom.column].says_depth
        is_plausible = np.nanmax(bottom.values) <= _DEEPEST_WITHOUT_UNIT and (
            (top.values > bottom.values).mean() < 0.1
        )
        if is_named or is_plausible or top.units.notna().any():
            yield DepthColumns([top, bottom])


def _singles(reader: ColumnReader, names: dict[str, DepthName]) -> Iterator[DepthColumns]:
    for name, meaning in names.items():
        if is_depth(name) and meaning.end is None and (written := _numbers(reader, name)):
            yield DepthColumns([written])


def _named_intervals(reader: ColumnReader, names: dict[str, DepthName]) -> Iterator[DepthColumns]:
    for name, meaning in names.items():
        if meaning.end is None and reader.parsed(name).rows(Kind.TEXT).any():
            depths = _intervals(reader, name)
            is_evident = meaning.says_depth or depths.ends[0].units.notna().any()
            if is_evident and 2 * _filled_rows(depths) >= reader.parsed(name).filled.sum():
                yield depths


def _unnamed_intervals(reader: ColumnReader, places: Array) -> Iterator[DepthColumns]:
    """Columns of any name whose cells are like '0-15 cm', and differ among a place's rows."""
    for name, cells in reader.table.columns.items():
        if cells.dtype.kind != "O" or names_other_length(name):
            continue
        first = read_intervals(cells[:_SEARCHED_ROWS].dropna()[:5].astype(str))
        if len(first) and (first["top_unit"].notna() & (first["top"] != first["bottom"])).all():
            depths = _intervals(reader, name)
            if has_several_depths(places, [end.values for end in depths.ends]).any():
                yield depths


def _numbers(reader: ColumnReader, name: str) -> WrittenDepths | None:
    parsed = reader.parsed(name)
    if not np.array_equal(parsed.filled, parsed.rows(Kind.NUMBER)):
        return None
    try:
        values = reader.numbers(name)
    except DataError:
        # The fault is reported if the column is read.
        return None
    return WrittenDepths(name, values, *_units(reader, name)) if np.isfinite(values).any() else None


def _intervals(reader: ColumnReader, name: str) -> DepthColumns:
    read = read_intervals(reader.text(name))
    units, unit_column = _units(reader, name)
    ends = [
        WrittenDepths(
            name,
            read[end].to_numpy(dtype=float),
            read[f"{end}_unit"].astype(object).where(read[f"{end}_unit"].notna(), units),
            unit_column,
        )
        for end in ("top", "bottom")
    ]
    return DepthColumns(ends, read["was_date"].to_numpy())


def _units(reader: ColumnReader, name: str) -> tuple[pd.Series, str | None]:
    """Give each row's unit as it is written, and any column that it came from."""
    meaning = depth_name(name)
    in_name = meaning.unit if meaning else None
    unit_column = None if in_name or name in reader.table.units else _unit_column(reader, name)
    units = stated_units(reader, name, unit_column)
    return units.where(units.notna(), in_name), unit_column


def _unit_column(reader: ColumnReader, name: str) -> str | None:
    columns = reader.table.columns
    meaning = depth_name(name)
    if f"{name}_unit" in columns or meaning is None:
        return f"{name}_unit" if f"{name}_unit" in columns else None
    of_depths = {
        (of.owner, of.end): other
        for other in columns
        if (of := unit_column_of(other))
        and (of.says_depth or of.end or of.owner == "screen")
        and reader.parsed(other).filled.any()
    }
    for wanted in ((meaning.owner, meaning.end), (meaning.owner, None), ("sample", None)):
        if wanted in of_depths:
            return of_depths[wanted]
    # A column that is only called Unit must follow the depths, and hold nothing but lengths.
    for other in list(columns)[list(columns).index(name) + 1 :]:
        if is_only_labelled(other, UNITS_LABEL):
            cells = columns[other].dropna().unique()
            return other if all(length_unit(str(cell)) for cell in cells) else None
        if depth_name(other) is None:
            break
    return None
