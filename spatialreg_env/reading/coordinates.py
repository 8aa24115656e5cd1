"""The coordinate columns of a table, by their names in English or Spanish, and their values."""

import re
from collections.abc import Iterable, Sequence

import geopandas
import numpy as np
import pandas as pd
import shapely
from pyproj import CRS

from spatialreg_env._common import Array
from spatialreg_env.data.table import label_of
from spatialreg_env.errors import DataError, OptionError, count, some, which_rows
from spatialreg_env.reading.angles import complete_degrees, read_angle
from spatialreg_env.reading.cells import Kind
from spatialreg_env.reading.columns import ColumnReader
from spatialreg_env.reading.names import key, split_unit
from spatialreg_env.reading.sheet import RawTable
from spatialreg_env.space.crs import CRSLike, read_crs, settle_crs

_AXES = {
    "lon": r"lon|long|lng|longitude?",
    "lat": r"lat|latitude?",
    "x": r"x|easting|east|este|(?<=utm)e",
    "y": r"y|northing|north|norte|(?<=utm)n",
}
# What may stand before and after the axis in a name, as in GPS_Lat_WGS84.
_BEFORE = r"(?:utm|coord(?:inate|enada)?s?|gps|point|pos|dec(?:imal)?|site|sample|well|station)*"
_AFTER = (
    r"(?:utm\d*[ns]?|coord(?:inate|enada)?s?|loc(?:ation)?|dd|dms|gms|dec(?:imal)?(?:es)?|deg(?:rees)?|grados"
    r"|wgs\d+|nad\d+|etrs\d+|itrf\d+|k?m|va|[nsewodg]|\d+|north|south|east|west|norte|sur|este|oeste)*"
)
# A hemisphere or a column's number, in which the names of two paired axes may differ.
_SIDE_OR_NUMBER = r"[nsewo]{1,2}|north|south|east|west|norte|sur|este|oeste|\d\d?"
_PAIRS_OF_AXES = [("lon", "lat"), ("x", "y")]
_GEOMETRY_NAMES = ("geometry", "wkt", "geom", "thegeom")


def _axis_columns(names: Iterable[str], axis: str) -> dict[str, str]:
    """Find the columns that may hold an axis, each with what its name says besides."""
    pattern = re.compile(f"({_BEFORE})(?:{_AXES[axis]})({_AFTER})")
    affixes = {}
    for name in names:
        if match := pattern.fullmatch(_plain_name(name)):
            before, after = match.groups()
            if re.fullmatch(_SIDE_OR_NUMBER, after):
                after = ""
            affixes[name] = f"{before} {after}".strip()
    return affixes


def _is_named_as(name: str, axis: str) -> bool:
    return bool(_axis_columns([name], axis))


def _plain_name(name: str) -> str:
    return key(split_unit(name)[0])


def has_places(names: Sequence[str], coords: Sequence[str] | None) -> bool:
    """Say whether a row of names is a header with coordinates."""
    if coords is not None:
        return {_plain_name(str(name)) for name in coords} <= set(map(_plain_name, names))
    if len(names) > 1 and any(key(name) in _GEOMETRY_NAMES for name in names):
        return True
    return any(_axis_columns(names, x) and _axis_columns(names, y) for x, y in _PAIRS_OF_AXES)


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
    if _is_named_as(x_name, "lat") and _is_named_as(y_name, "lon"):
        raise OptionError(f"coords= takes longitude first. Give {y_name}, then {x_name}.")
    x, x_has_angles = _read_axis(reader, x_name, "lon")
    y, y_has_angles = _read_axis(reader, y_name, "lat")
    x = _without_codes(x, reader.missing_numbers)
    y = _without_codes(y, reader.missing_numbers)
    are_named_as_degrees = _is_named_as(x_name, "lon") and _is_named_as(y_name, "lat")
    not_longitudes, not_latitudes = np.abs(x) > 360, np.abs(y) > 90
    if not (x_has_angles or y_has_angles or are_named_as_degrees):
        _refuse_several_zones(table)
    elif crs is None:
        crs = read_crs(4326)
    elif not crs.is_geographic and not (not_longitudes | not_latitudes).any():
        raise OptionError(
            f"In {table.name}, {x_name} and {y_name} are degrees, but crs= names {crs.name}, "
            "which is not. Give the CRS that the file is in, such as 4326."
        )
    if crs is not None and crs.is_geographic:
        _refuse_as_degrees(table, x_name, not_longitudes, "longitude")
        _refuse_as_degrees(table, y_name, not_latitudes, "latitude")
    points = np.where(np.isnan(x) | np.isnan(y), None, shapely.points(x, y))
    return geopandas.GeoSeries(points, crs=crs), {x_name: x, y_name: y}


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
    for x_axis, y_axis in reversed(_PAIRS_OF_AXES) if is_projected else _PAIRS_OF_AXES:
        xs, ys = _axis_columns(names, x_axis), _axis_columns(names, y_axis)
        # Best are names alike, then plain ones, then neighbours.
        ranks = {
            (x, y): (xs[x] != ys[y], bool(xs[x]), abs(names.index(x) - names.index(y)) > 1)
            for x in xs
            for y in ys
        }
        best = [pair for pair, rank in ranks.items() if rank == min(ranks.values())]
        if len(best) == 1:
            return list(best[0])
        if best:
            raise DataError(
                f"{table.name} has several columns of coordinates ({some([*xs, *ys], 8)}). Name "
                "two with coords=."
            )
    for name in names:
        if key(name) in _GEOMETRY_NAMES:
            return [name]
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


def _read_axis(reader: ColumnReader, name: str, axis: str) -> tuple[Array, bool]:
    """Give a column's numbers, and whether any of them was written as an angle."""
    table = reader.table
    parsed = reader.parsed(name)
    cells = table.columns[name]
    is_angle = parsed.kinds > Kind.NUMBER
    if parsed.units:
        is_angle |= cells.astype(str).str.contains("[°º]", na=False).to_numpy(dtype=bool)
    is_named_as_degrees = _is_named_as(name, axis)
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
