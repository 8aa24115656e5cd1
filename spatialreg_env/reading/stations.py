"""Matching the stations of a series to a list of them."""

import re
from collections.abc import Sequence
from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import shapely

from spatialreg_env._common import Array
from spatialreg_env.data.places import find_sites
from spatialreg_env.data.table import id_of, label_of
from spatialreg_env.errors import DataError, some
from spatialreg_env.reading.columns import ColumnReader
from spatialreg_env.reading.coordinates import has_places, read_places
from spatialreg_env.reading.layout import pick_table, table_of_frame
from spatialreg_env.reading.measurements import MeasurementReader
from spatialreg_env.reading.names import key
from spatialreg_env.reading.readable import read_readable
from spatialreg_env.reading.roles import named_as
from spatialreg_env.reading.sheet import find_column
from spatialreg_env.reading.sources import FilePath, open_file, with_index_as_columns
from spatialreg_env.space.crs import CRSLike
from spatialreg_env.space.geometry import has_geometry

# These stand in place of a row of the station list.
_NOT_LISTED = -1
_AT_SEVERAL_PLACES = -2


def read_stations(
    stations: FilePath | pd.DataFrame,
    coords: Sequence[str] | None,
    crs: "CRSLike | None",
    keep: Sequence[str] = (),
) -> geopandas.GeoDataFrame:
    """Read the list of stations, from a file or a table. Only columns to `keep` must be sound."""
    if not isinstance(stations, pd.DataFrame):
        try:
            return _read_station_file(stations, coords, crs, keep)
        except DataError as error:
            if not re.search(r"\b(?!coords=|crs=)[a-z_]+=", str(error)):
                raise
            raise DataError(
                f"{error} For the station list, give that to read_samples, and pass the result as "
                "stations=."
            ) from None
    if has_geometry(stations) and coords is None:
        sites = find_sites(stations, None, crs)
        assert sites is not None
        return with_index_as_columns(stations.set_crs(sites.crs, allow_override=True))
    frame = with_index_as_columns(stations)
    reader = ColumnReader(table_of_frame(frame, "The station list"))
    geometry, coordinates = read_places(reader, coords, crs)
    return geopandas.GeoDataFrame(frame.assign(**coordinates), geometry=geometry)


def _read_station_file(
    path: FilePath, coords: Sequence[str] | None, crs: "CRSLike | None", keep: Sequence[str]
) -> geopandas.GeoDataFrame:
    """Read the list without its notes: whether a station that is used has a place is said later."""
    table = pick_table(
        open_file(path, sheet=None, encoding=None),
        lambda names: has_places(names, coords),
        Path(path).name,
    )
    reader = ColumnReader(table)
    geometry, coordinates = read_places(reader, coords, crs)
    frame, faults = read_readable(MeasurementReader(reader, coordinates))
    for name in keep:
        if fault := faults.get(find_column(name, list(frame), "The station list")):
            raise fault
    frame = frame.rename(columns={"geometry": "geometry_text"})
    return geopandas.GeoDataFrame(frame, index=geometry.index, geometry=geometry)


def match_stations(
    labels: Array, station_list: geopandas.GeoDataFrame, column: str | None
) -> Array:
    """Give each label's row in the list, or −1.

    Case, accents, spaces and leading zeros may differ, where that leaves no doubt. Without a
    `column`, the one that matches most labels is used.
    """
    columns = {
        str(name): station_list[name]
        for name in station_list.columns
        if name != station_list.geometry.name
    }
    names = list(columns) if column is None else [find_column(column, columns, "The station list")]
    places = shapely.to_wkb(np.asarray(station_list.geometry.array))
    rows_by_column = {name: _rows_of(labels, columns[name], places) for name in names}
    counts = {name: int((rows >= 0).sum()) for name, rows in rows_by_column.items()}
    most = max(counts.values(), default=0)
    best = [name for name in names if counts[name] == most]
    if not best or (rows_by_column[best[0]] == _NOT_LISTED).all():
        raise DataError(
            f"No station of the series ({some(labels)}) is in the station list. See that the two "
            "belong together, and name the series' column with station=."
        )
    rows = rows_by_column[best[0]]
    # A counter of rows can match a few more stations than their own column does.
    best += [
        name for name in names if most / 2 < counts[name] < most and named_as([name], "station")
    ]
    for name in best:
        other_rows = rows_by_column[name]
        in_both = (rows >= 0) & (other_rows >= 0)
        if (places[other_rows] != places[rows])[in_both].any():
            raise DataError(
                f"The stations match several columns of the list ({some(best)}), with different "
                "places. Name the right one with station_key=."
            )
    if (ambiguous := rows == _AT_SEVERAL_PLACES).any():
        raise DataError(
            f"The station list has {some(labels[ambiguous])} at more than one place, in its "
            f"column {best[0]}. Keep one row for each."
        )
    return rows


def first_spellings(labels: Array, rows: Array) -> Array:
    """Replace labels that are spellings of one listed station by the first of them."""
    first_label: dict[tuple[int, str], object] = {}
    spellings = [
        label if row < 0 else first_label.setdefault((row, _loose_key(label)), label)
        for label, row in zip(labels, rows, strict=True)
    ]
    return np.array(spellings, dtype=object)


def _rows_of(labels: Array, column: pd.Series, places: Array) -> Array:
    """Look each label up in one column of the list, by ever looser comparisons."""
    rows = np.full(len(labels), _NOT_LISTED)
    cells = [(row, cell) for row, cell in enumerate(column) if not pd.isna(cell)]
    for key_of in (label_of, id_of, _loose_key):
        row_by_key: dict[str, int] = {}
        for row, cell in cells:
            first = row_by_key.setdefault(key_of(cell), row)
            if first >= 0 and places[first] != places[row]:
                row_by_key[key_of(cell)] = _AT_SEVERAL_PLACES
        for position in np.flatnonzero(rows == _NOT_LISTED):
            rows[position] = row_by_key.get(key_of(labels[position]), _NOT_LISTED)
    return rows


def _loose_key(label: object) -> str:
    """Drop case, accents and signs, but not the signs between digits: P-1-1 is not P-11."""
    return key(re.sub(r"(?<=\d)\W+(?=\d)", "x", label_of(label)))
