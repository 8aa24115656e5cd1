"""Matching the stations of a series to a list of them."""

import re
from typing import Any

import geopandas
import numpy as np
import pandas as pd
import shapely

from spatialreg_env._common import Array
from spatialreg_env._parallel import recorded
from spatialreg_env.data.places import find_sites
from spatialreg_env.data.table import id_of, label_of
from spatialreg_env.errors import DataError, some
from spatialreg_env.reading.columns import ColumnReader
from spatialreg_env.reading.coordinates import read_places
from spatialreg_env.reading.layout import table_of_frame
from spatialreg_env.reading.names import key
from spatialreg_env.reading.roles import named_as
from spatialreg_env.reading.samples import read_samples
from spatialreg_env.reading.sheet import find_column
from spatialreg_env.space.geometry import has_geometry


def read_stations(stations: Any, coords: Any, crs: Any) -> geopandas.GeoDataFrame:
    """The list, from a file or a table."""
    if not isinstance(stations, pd.DataFrame):
        # Whether a station that is used has a place is said later.
        with recorded():
            return read_samples(stations, coords=coords, crs=crs)
    if has_geometry(stations) and coords is None:
        sites = find_sites(stations, None, crs)
        assert sites is not None
        return stations.set_crs(sites.crs, allow_override=True).reset_index(
            drop=not any(stations.index.names)
        )
    plain = stations.reset_index(drop=not any(stations.index.names))
    geometry, axes = read_places(
        ColumnReader(table_of_frame(plain, "The station list"), (), None), coords, crs
    )
    return geopandas.GeoDataFrame(plain.assign(**axes), geometry=geometry)


def match_stations(labels: Array, listed: Any, column: str | None) -> Array:
    """For each label, its row in the list, or −1. Case, accents, spaces and leading zeros may
    differ, where that leaves no doubt. Without a `column`, the one that matches most is used.
    """
    known = {str(name): name for name in listed.columns if name != listed.geometry.name}
    names = list(known) if column is None else [find_column(column, known, "The station list")]
    places = shapely.to_wkb(np.asarray(listed.geometry.array))
    found = {name: _rows_of(labels, listed[known[name]], places) for name in names}
    counts = {name: int((rows >= 0).sum()) for name, rows in found.items()}
    best = [name for name in names if counts[name] == max(counts.values())]
    if not best or not (found[best[0]] != -1).any():
        raise DataError(
            f"No station of the series ({some(labels)}) is in the station list. See that the two "
            "belong together, and name the series' column with station=."
        )
    rows = found[best[0]]
    # A counter of rows can match a few more stations than their own column does.
    best += [
        n
        for n in names
        if n not in best and named_as([n], "station") and counts[n] > counts[best[0]] / 2
    ]
    if any(
        (places[found[name]] != places[rows])[(rows >= 0) & (found[name] >= 0)].any()
        for name in best
    ):
        raise DataError(
            f"The stations match several columns of the list ({some(best)}), with different "
            "places. Name the right one with station_key=."
        )
    if (rows == -2).any():
        raise DataError(
            f"The station list has {some(labels[rows == -2])} at more than one place, in its "
            f"column {best[0]}. Keep one row for each."
        )
    return rows


def first_spellings(labels: Array, rows: Array) -> Array:
    """Labels that are spellings of one listed station all become the first of them."""
    first: dict[tuple[int, str], object] = {}
    pairs = zip(labels, rows, strict=True)
    found = [own if row < 0 else first.setdefault((row, _loosely(own)), own) for own, row in pairs]
    return np.array(found, dtype=object)


def _rows_of(labels: Array, column: pd.Series, places: Array) -> Array:
    """−2 marks a label that fits several places."""
    rows = np.full(len(labels), -1)
    cells = [(row, cell) for row, cell in enumerate(column) if not pd.isna(cell)]
    for form in (label_of, id_of, _loosely):
        where: dict[str, int] = {}
        for row, cell in cells:
            first = where.setdefault(form(cell), row)
            if first >= 0 and places[first] != places[row]:
                where[form(cell)] = -2
        for i in np.flatnonzero(rows == -1):
            rows[i] = where.get(form(labels[i]), -1)
    return rows


def _loosely(label: object) -> str:
    """Signs between digits count, since P-1-1 is not P-11."""
    return key(re.sub(r"(?<=\d)\W+(?=\d)", "x", label_of(label)))
