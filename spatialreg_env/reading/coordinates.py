"""The coordinate columns of a table and their values."""

import re
from collections.abc import Sequence

import geopandas
import numpy as np
import pandas as pd
import shapely
from pyproj import CRS

from spatialreg_env._common import Array
from spatialreg_env.data.table import label_of
from spatialreg_env.errors import DataError, OptionError, count, some, which_rows
from spatialreg_env.reading.angles import complete_degrees, read_angle
from spatialreg_env.reading.axes import (
    are_named_as_degrees,
    has_usual_name,
    is_german_longitude,
    leaves_doubt,
    plain_name,
    usual_pairs,
    worded_pairs,
)
from spatialreg_env.reading.cells import Kind
from spatialreg_env.reading.columns import ColumnReader
from spatialreg_env.reading.datums import crs_of_grid, datum_of_degrees, note_stray_places
from spatialreg_env.reading.names import key
from spatialreg_env.reading.sheet import RawTable
from spatialreg_env.space.crs import CRSLike, read_crs, settle_crs

_GEOMETRY_NAMES = ("geometry", "wkt", "geom", "thegeom")


def has_places(names: Sequence[str], coords: Sequence[str] | None) -> bool:
    """Say whether a row of names is a header with coordinates."""
    if coords is not None:
        return {plain_name(str(name)) for name in coords} <= set(map(plain_name, names))
    if len(names) > 1 and any(key(name) in _GEOMETRY_NAMES for name in names):
        return True
    return any(
        pairs_in(names, in_degrees=in_degrees)
        for pairs_in in (usual_pairs, worded_pairs)
        for in_degrees in (True, False)
    )


def check_coords(coords: Sequence[str] | None) -> None:
    """Refuse anything but two names."""
    if coords is not None and (
        not pd.api.types.is_list_like(coords) or len(set(coords)) != 2 or len(coords) != 2
    ):
        raise OptionError(f"coords={coords!r} must name two columns, as in coords=('x', 'y').")


def read_places(
    reader: ColumnReader, coords: Sequence[str] | None, crs: "CRSLike | None"
) -> tuple[geopandas.GeoSeries, dict[str, Array]]:
    """Give the geometry, and the numbers in any columns of coordinates that it came from."""
    table = reader.table
    crs = read_crs(crs)
    coordinates: dict[str, Array] = {}
    if table.geometry is not None and coords is None:
        geometry = table.geometry.set_crs(settle_crs(table.geometry.crs, crs), allow_override=True)
    else:
        names = [table.find(name) for name in coords] if coords else _find_columns(table, crs)
        if len(names) == 1:
            geometry = _take_wkt(table, names[0], crs)
        else:
            geometry, coordinates = _read_points(reader, names, crs)
    _note_missing_places(table, geometry)
    return geometry, coordinates


def _read_points(
    reader: ColumnReader, names: list[str], crs: CRS | None
) -> tuple[geopandas.GeoSeries, dict[str, Array]]:
    table = reader.table
    x_name, y_name = names
    if are_named_as_degrees(y_name, x_name):
        raise OptionError(f"coords= takes longitude first. Give {y_name}, then {x_name}.")
    are_degrees = are_named_as_degrees(x_name, y_name)
    if are_degrees and not has_usual_name(y_name, "lat"):
        # Some files call their northings in metres latitudes.
        northings = reader.parsed(y_name)
        smaller_readings = np.fmin(np.abs(northings.point), np.abs(northings.comma))
        are_degrees = not (smaller_readings[northings.filled] > 360).all()
    x, x_has_angles = _read_axis(reader, x_name, "lon", are_degrees=are_degrees)
    y, y_has_angles = _read_axis(reader, y_name, "lat", are_degrees=are_degrees)
    if is_german_longitude(x_name):
        _refuse_unsigned_west(table, x_name, x)
    x = _without_codes(x, reader.missing_numbers)
    y = _without_codes(y, reader.missing_numbers)
    not_longitudes, not_latitudes = np.abs(x) > 360, np.abs(y) > 90
    if not (x_has_angles or y_has_angles or are_degrees):
        _refuse_several_zones(table)
        crs = crs_of_grid(
            table, x_name, crs, fit_degrees=not (not_longitudes | not_latitudes).any()
        )
    elif crs is None or crs.is_geographic:
        crs = datum_of_degrees(table, x_name, crs)
    elif not (not_longitudes | not_latitudes).any():
        raise OptionError(
            f"In {table.name}, {x_name} and {y_name} are degrees, but crs= names {crs.name}, "
            "which is not. Give the CRS that the file is in, such as 4326."
        )
    if crs is not None and crs.is_geographic:
        _refuse_as_degrees(table, x_name, not_longitudes, "longitude")
        _refuse_as_degrees(table, y_name, not_latitudes, "latitude")
        note_stray_places(table, x, y)
    points = np.where(np.isnan(x) | np.isnan(y), None, shapely.points(x, y))
    return geopandas.GeoSeries(points, crs=crs), {x_name: x, y_name: y}


def _refuse_unsigned_west(table: RawTable, name: str, longitudes: Array) -> None:
    is_signed = table.columns[name].astype(str).str.contains("[-−Ww]", na=False).to_numpy(bool)
    if (in_doubt := (longitudes < 0) & ~is_signed).any():
        raise table.error(
            name,
            in_doubt,
            "may be east or west, since O is east in German and west in Spanish. Write E or W in "
            "each cell, or use signs.",
        )


def _refuse_as_degrees(table: RawTable, name: str, too_large: Array, axis: str) -> None:
    if too_large.any():
        raise table.error(
            name,
            too_large,
            f"cannot be a {axis}. Correct it; or swap the columns with coords=; or, if "
            "these are metres, give their EPSG code with crs=.",
        )


def _find_columns(table: RawTable, crs: CRS | None) -> list[str]:
    """Find the two columns of coordinates, or else one of geometries as text."""
    # Yttrium is no coordinate.
    names = [
        name for name in table.columns if not re.search(r"/|pp[mb]|%", table.units.get(name, ""))
    ]
    is_projected = crs is not None and not crs.is_geographic
    usual = [usual_pairs(names, in_degrees=kind) for kind in (not is_projected, is_projected)]
    worded = [worded_pairs(names, in_degrees=kind) for kind in (not is_projected, is_projected)]
    shapes = [(name,) for name in names if key(name) in _GEOMETRY_NAMES][:1]
    in_order: list[Sequence[tuple[str, ...]]] = [*usual, shapes, *worded]
    if is_projected and usual[1]:
        in_order.insert(1, worded[0])
    for candidates in filter(None, in_order):
        standardised = [pair for pair in candidates if re.search("standardi[sz]ed", key(pair[0]))]
        if len(standardised) == 1 and all(
            table.columns[standardised[0][0]].count() >= table.columns[pair[0]].count()
            for pair in candidates
        ):
            candidates = standardised
            table.notes.append(f"Took {' and '.join(standardised[0])} as the coordinates.")
        if len(candidates) > 1:
            rivals = dict.fromkeys(name for pair in candidates for name in pair)
            raise DataError(
                f"{table.name} has several columns of coordinates ({some(rivals, 8)}). Name two "
                "with coords=."
            )
        chosen = list(candidates[0])
        if candidates in worded and candidates not in usual and leaves_doubt(chosen[0]):
            table.notes.append(
                f"Took {chosen[0]} and {chosen[1]} as the coordinates. If they are not the places "
                "of the samples, name those with coords=."
            )
        return chosen
    raise DataError(
        f"{table.name} has no columns named like coordinates; it has {some(table.columns, 15)}. "
        "Name them with coords=, east first."
    )


def _refuse_several_zones(table: RawTable) -> None:
    for name, column in table.columns.items():
        if not re.fullmatch(r"(?:utm)?(?:zone|zona|huso)(?:utm)?", key(name)):
            continue
        labels = column.dropna().map(label_of)
        zones = labels.str.extract(r"^(\d\d?) ?[A-Za-z]?$")[0].astype(float)
        is_named_as_utm = "utm" in key(name) or "huso" in key(name)
        # Small numbers are more often the zones of a site.
        is_utm = is_named_as_utm or (zones.min() >= 10 and np.ptp(zones) <= 2)
        if is_utm and zones.notna().all() and zones.nunique() > 1:
            raise DataError(
                f"{table.name}, column {name}: the coordinates are in several UTM zones. "
                "Convert them to one; or, if these are other zones, rename the column."
            )


def _take_wkt(table: RawTable, name: str, crs: CRS | None) -> geopandas.GeoSeries:
    """Read a column of geometries as text, and take it out of the table."""
    cells = table.columns[name].astype(object)
    texts = np.array([None if pd.isna(cell) else str(cell) for cell in cells], dtype=object)
    shapes = shapely.from_wkt(texts, on_invalid="ignore")
    if (unreadable := pd.isna(shapes) & cells.notna().to_numpy()).any():
        raise table.error(
            name, unreadable, "is not a geometry such as POINT (3 4). Correct it, or give coords=."
        )
    del table.columns[name]
    return geopandas.GeoSeries(shapes, crs=crs)


def _note_missing_places(table: RawTable, geometry: geopandas.GeoSeries) -> None:
    missing = (geometry.isna() | geometry.is_empty).to_numpy()
    if missing.all():
        raise DataError(f"No row of {table.name} has coordinates. Check coords=.")
    if missing.any():
        table.notes.append(
            f"No coordinates in {count(int(missing.sum()), 'row')} "
            f"({which_rows(table.lines[missing])}). They are kept, without a place."
        )


def _without_codes(values: Array, codes: list[float]) -> Array:
    """Blank a code for no value if it is far from the rest: −99 is a longitude of Mexico City."""
    is_code = np.isin(values, codes)
    rest = values[~is_code & ~np.isnan(values)]
    if len(rest):
        is_code &= np.abs(values - np.median(rest)) > np.ptp(rest)
    return np.where(is_code, np.nan, values)


def _read_axis(
    reader: ColumnReader, name: str, axis: str, *, are_degrees: bool
) -> tuple[Array, bool]:
    """Give a column's numbers, and whether any of them was written as an angle."""
    table = reader.table
    parsed = reader.parsed(name)
    cells = table.columns[name]
    is_angle = parsed.kinds > Kind.NUMBER
    if parsed.units:
        is_angle |= cells.astype(str).str.contains("[°º]", na=False).to_numpy(dtype=bool)
    is_named_as_degrees = are_degrees or has_usual_name(name, axis)
    smaller_readings = np.fmin(np.abs(parsed.point), np.abs(parsed.comma))
    if is_named_as_degrees and np.nanmax(smaller_readings, initial=0) <= 360:
        # Degrees have no thousands, so the smaller reading of a cell such as 20,125 holds.
        has_comma = np.isnan(parsed.point) | (np.abs(parsed.comma) < np.abs(parsed.point))
        values = np.where(has_comma, parsed.comma, parsed.point)
    else:
        values = reader.numbers(name, keep_codes=True)
    has_side = np.zeros(len(values), dtype=bool)
    for row in np.flatnonzero(is_angle):
        try:
            values[row], has_side[row] = read_angle(str(cells.iloc[row]), axis)
        except ValueError as error:
            raise table.error(name, np.arange(len(values)) == row, str(error)) from None
    if is_angle.any() or is_named_as_degrees:
        values = complete_degrees(reader, name, axis, values, has_side)
    return values, bool(is_angle.any())
