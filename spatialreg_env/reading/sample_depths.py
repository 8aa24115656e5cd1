"""The depths of a file's samples: brought to one unit, checked, and described."""

from collections.abc import Collection
from dataclasses import dataclass

import geopandas
import numpy as np
import pandas as pd

from spatialreg_env._common import Array
from spatialreg_env.data.depths import METRES_PER_UNIT
from spatialreg_env.errors import count, some, which_rows
from spatialreg_env.reading.columns import ColumnReader
from spatialreg_env.reading.depth_columns import (
    DepthColumns,
    WrittenDepths,
    find_depth_columns,
    has_several_depths,
)
from spatialreg_env.reading.depth_words import length_unit
from spatialreg_env.reading.locations import JoinedPlaces
from spatialreg_env.reading.sheet import RawTable

# The columns that are made from a column of intervals.
INTERVAL_ENDS = ("depth_top", "depth_bottom")


@dataclass(frozen=True)
class SampleDepths:
    """The depths in the columns `names`, which are the file's `sources` or are made from them.

    `rewritten` holds the columns that were made or converted. `cores` counts the places that have
    several depths. The `doubts` concern whoever reads these columns.
    """

    names: list[str]
    sources: list[str]
    unit: str | None
    units: dict[str, str]
    rewritten: dict[str, pd.Series]
    span: tuple[float, float]
    cores: int
    doubts: list[str]

    @property
    def are_text(self) -> bool:
        """Whether the file has one column of intervals."""
        return self.names != self.sources

    def description(self) -> str:
        """Name the columns, their span and their unit."""
        origin = f" (read from {self.sources[0]})" if self.are_text else ""
        return (
            f"{' and '.join(self.names)}{origin}, from {self.span[0]:g} to {self.span[1]:g} "
            f"{self.unit or '(no unit stated)'}"
        )

    def record(self, samples: geopandas.GeoDataFrame, notes: list[str]) -> list[str]:
        """Put the depths in `attrs` and the doubts in `notes`. Give remarks that are no doubts."""
        if set(self.names) <= set(samples.columns):
            samples.attrs["depth"] = self.names if len(self.names) == 2 else self.names[0]
            notes += self.doubts
            remarks = [f"The samples' depths are in {self.description()}."]
        elif self.are_text and self.sources[0] in samples.columns:
            remarks = [
                f"{self.sources[0]} holds depths as text. With wide=True, they are also given as "
                f"numbers in {' and '.join(self.names)}."
            ]
        else:
            remarks = []
            if self.cores and not set(self.sources) & set(samples.columns):
                notes.append(
                    f"The samples of {count(self.cores, 'place')} differ in depth, and "
                    f"{some(self.sources)} was not read. Read it too, or select one depth with "
                    "where=, unless you mean to pool them."
                )
        samples.attrs["units"] |= {
            name: unit for name, unit in self.units.items() if name in samples.columns
        }
        return remarks


def read_sample_depths(reader: ColumnReader, places: JoinedPlaces) -> SampleDepths | None:
    """Find the depths among the results, or else in the list of their places."""
    table = reader.table
    corners = places.geometry.bounds.to_numpy()
    codes = pd.factorize(corners[:, 0] + 1j * corners[:, 1])[0]
    depth_columns = find_depth_columns(reader, codes)
    if depth_columns is None and places.details:
        reader = ColumnReader(RawTable(table.name, places.details, table.lines, places.units))
        depth_columns = find_depth_columns(reader, codes)
    if depth_columns is None:
        return None
    sources = list(dict.fromkeys(end.column for end in depth_columns.ends))
    names = sources if depth_columns.dates is None else list(INTERVAL_ENDS)
    if names != sources and set(names) & set(table.columns):
        return None
    doubts = _doubts_of_text(reader, depth_columns)
    unit = _commonest_unit(depth_columns.ends)
    ends, units, rewritten = [], {}, {}
    for name, end in zip(names, depth_columns.ends, strict=True):
        # A column of the file that is all in one unit keeps it.
        stated = _stated(depth_columns.ends if end.unit_column or names != sources else [end])
        values = end.values
        if unit and len(stated) > 1:
            values = _converted(end, unit, table, doubts)
            rewritten[name] = pd.Series(values)
            if end.unit_column and names == sources:
                rewritten[end.unit_column] = pd.Series(unit, index=end.units.index)
        elif names != sources:
            rewritten[name] = pd.Series(values)
        if unit:
            units[name] = stated[0] if len(stated) == 1 else unit
            values = values * (METRES_PER_UNIT[units[name]] / METRES_PER_UNIT[unit])
        ends.append(values)
    cores = int(has_several_depths(codes, ends).sum())
    doubts += _doubts_of_order(names, ends, table.lines)
    if unit is None and cores and len(names) == 2:
        doubts.append(
            f"No unit is stated for the depths in {some(sources)}, so they are taken to be in "
            "that of the map, which is metres for longitude and latitude. If they are not, put "
            f"the unit in the header, as in '{sources[0]} (cm)'."
        )
    table.depth_columns = (*sources, *rewritten)
    span = float(np.nanmin(ends)), float(np.nanmax(ends))
    return SampleDepths(
        names, sources, unit, units, rewritten, span, cores, [*dict.fromkeys(doubts)]
    )


def _row_units(ends: Collection[WrittenDepths]) -> pd.Series:
    written = pd.concat([end.units.where(np.isfinite(end.values)) for end in ends])
    return written.map({unit: length_unit(unit) for unit in written.dropna().unique()})


def _stated(ends: Collection[WrittenDepths]) -> list[str]:
    """List the units, the most frequent first."""
    return list(_row_units(ends).value_counts().index)


def _commonest_unit(ends: Collection[WrittenDepths]) -> str | None:
    return next(iter(_stated(ends)), None)


def _converted(end: WrittenDepths, unit: str, table: RawTable, doubts: list[str]) -> Array:
    units = _row_units([end])
    factors = units.map(METRES_PER_UNIT).to_numpy(dtype=float) / METRES_PER_UNIT[unit]
    if (others := units.notna() & (units != unit)).any():
        doubts.append(
            f"{end.column} has {count(int(others.sum()), 'depth')} converted from "
            f"{some(units[others].unique())} to {unit}."
        )
    if (is_unknown := np.isnan(factors) & np.isfinite(end.values)).any():
        doubts.append(
            f"{end.column} mixes units and has none in {which_rows(table.lines[is_unknown])}, so "
            "the depth is missing there. Give its unit."
        )
    return np.round(end.values * factors, 10)


def _doubts_of_text(reader: ColumnReader, found: DepthColumns) -> list[str]:
    if found.dates is None:
        return []
    top, bottom = found.ends
    doubts = []
    if found.dates.any():
        row = found.dates.argmax()
        problem = (
            f"looks like an interval that a spreadsheet turned into a date, and was read as "
            f"{top.values[row]:g}-{bottom.values[row]:g}. Check it, and format the column as text."
        )
        doubts.append(str(reader.table.error(top.column, found.dates, problem)))
    is_filled = reader.parsed(top.column).filled & reader.text(top.column).notna().to_numpy()
    if (is_unread := is_filled & np.isnan(top.values)).any():
        problem = "is no interval such as 0-15, counted downwards, so the depth is missing there."
        doubts.append(str(reader.table.error(top.column, is_unread, problem)))
    return doubts


def _doubts_of_order(names: list[str], ends: list[Array], lines: Array) -> list[str]:
    top, bottom = ends[0], ends[-1]
    if (is_above := np.fmin(top, bottom) < 0).any():
        return [
            f"{' or '.join(names)} is negative in {which_rows(lines[is_above])}, and was kept so. "
            "Depths count downwards from the surface: change the sign before you use them, or "
            "list a code for no value in missing=."
        ]
    if (is_reversed := bottom < top).any():
        return [
            f"{names[1]} is less than {names[0]} in {which_rows(lines[is_reversed])}, and was "
            "kept so. Swap the two before you use them; or, if they are elevations, take them "
            "from that of the surface."
        ]
    return []
