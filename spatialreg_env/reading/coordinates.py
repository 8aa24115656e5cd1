"""The coordinate columns of a table, by their names in English or Spanish, and their values."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

import geopandas
import numpy as np
import pandas as pd
import shapely

from spatialreg_env._common import Array
from spatialreg_env.data.table import label_of
from spatialreg_env.errors import DataError, OptionError, count, some, which_rows
from spatialreg_env.reading.angles import completed, read_angle
from spatialreg_env.reading.cells import Kind
from spatialreg_env.reading.columns import ColumnReader
from spatialreg_env.reading.names import key, split_unit
from spatialreg_env.reading.sheet import RawTable
from spatialreg_env.space.crs import read_crs, settle_crs

_AXES = {
    "lon": r"lon|long|lng|longitude?",
    "lat": r"lat|latitude?",
    "x": r"x|easting|east|este|(?<=utm)e",
    "y": r"y|northing|north|norte|(?<=utm)n",
}
_BEFORE = r"(?:utm|coord(?:inate|enada)?s?|gps|point|pos|dec(?:imal)?|site|sample|well|station)*"
_AFTER = (
    r"(?:utm\d*[ns]?|coord(?:inate|enada)?s?|loc|dd|dms|gms|dec(?:imal)?(?:es)?|deg(?:rees)?|grados"
    r"|wgs\d+|nad\d+|etrs\d+|itrf\d+|k?m|va|[nsewodg]|\d+|north|south|east|west|norte|sur|este|oeste)*"
)
_SHAPES = ("geometry", "wkt", "geom", "thegeom")


def _named(names: Iterable[str], axis: str) -> dict[str, str]:
    """Columns that may hold an axis, each with what its name says besides."""
    form = re.compile(f"({_BEFORE})(?:{_AXES[axis]})({_AFTER})")
    found = {name: form.fullmatch(key(split_unit(name)[0])) for name in names}
    sides = r"^(?:[nsewo]{1,2}|north|south|east|west|norte|sur|este|oeste|\d\d?)$"
    return {n: f"{own[1]} {re.sub(sides, '', own[2])}".strip() for n, own in found.items() if own}


def has_places(names: Sequence[str], coords: Sequence[str] | None) -> bool:
    """Whether a row of names is a header with coordinates."""
    if coords is not None:
        return {key(split_unit(str(n))[0]) for n in coords} <= {
            key(split_unit(n)[0]) for n in names
        }
    pairs = (("lon", "lat"), ("x", "y"))
    has_shapes = len(names) > 1 and any(key(name) in _SHAPES for name in names)
    return has_shapes or any(_named(names, x) and _named(names, y) for x, y in pairs)


def check_coords(coords: Any) -> None:
    """Refuse anything but two names."""
    if coords is not None and (
        not pd.api.types.is_list_like(coords) or len(set(coords)) != 2 or len(coords) != 2
    ):
        raise OptionError(f"coords={coords!r} must name two columns, as in coords=('x', 'y').")


def read_places(
    columns: ColumnReader, coords: Sequence[str] | None, crs: Any
) -> tuple[Any, dict[str, Array]]:
    """The geometry, and the columns that it came from, as numbers."""
    table, crs = columns.table, read_crs(crs)
    if table.geometry is not None and coords is None:
        shapes = table.geometry.set_crs(settle_crs(table.geometry.crs, crs), allow_override=True)
        return _without_empty(table, shapes), {}
    names = [table.find(name) for name in coords] if coords else _find(table, crs)
    if len(names) == 1:
        return _from_text(table, names[0], crs), {}
    if _named(names[:1], "lat") and _named(names[1:], "lon"):
        raise OptionError(f"coords= takes longitude first. Give {names[1]}, then {names[0]}.")
    x, y = (_values(columns, name, axis) for name, axis in zip(names, ("lon", "lat"), strict=True))
    xy = _without_codes(np.column_stack([x[0], y[0]]), columns.missing_numbers)
    is_angle = x[1] or y[1] or bool(_named(names[:1], "lon") and _named(names[1:], "lat"))
    beyond = np.abs(xy) > [360, 90]
    if is_angle and crs is not None and not crs.is_geographic and not beyond.any():
        raise OptionError(
            f"In {table.name}, {names[0]} and {names[1]} are degrees, but crs= names {crs.name}, "
            "which is not. Give the CRS that the file is in, such as 4326."
        )
    if not is_angle:
        _refuse_several_zones(table)
    crs = read_crs(4326) if crs is None and is_angle else crs
    if crs is not None and crs.is_geographic:
        for name, rows, axis in zip(names, beyond.T, ("longitude", "latitude"), strict=True):
            if rows.any():
                raise table.error(
                    name,
                    rows,
                    f"cannot be a {axis}. Correct it; or swap the columns with coords=; or, if "
                    "these are metres, give their EPSG code with crs=.",
                )
    points = np.where(np.isnan(xy).any(axis=1), None, shapely.points(xy))
    return _without_empty(table, geopandas.GeoSeries(points, crs=crs)), dict(
        zip(names, xy.T, strict=True)
    )


def _find(table: RawTable, crs: Any) -> list[str]:
    # Yttrium is no coordinate.
    names = [n for n in table.columns if not re.search(r"/|pp[mb]|%", table.units.get(n, ""))]
    pairs = [("lon", "lat"), ("x", "y")]
    for axes in pairs[:: -1 if crs is not None and not crs.is_geographic else 1]:
        xs, ys = (_named(names, axis) for axis in axes)
        # Best are names alike, then plain ones, then neighbours.
        ranks = {
            (x, y): (xs[x] != ys[y], bool(xs[x]), abs(names.index(x) - names.index(y)) > 1)
            for x in xs
            for y in ys
        }
        best = [pair for pair, rank in ranks.items() if rank == min(ranks.values())]
        if len(best) == 1:
            return list(best[0])
        if xs and ys:
            raise DataError(
                f"{table.name} has several columns of coordinates ({some([*xs, *ys], 8)}). Name "
                "two with coords=."
            )
    if shapes := [name for name in names if key(name) in _SHAPES]:
        return shapes[:1]
    raise DataError(
        f"{table.name} has no columns named like coordinates; it has {some(table.columns, 15)}. "
        "Name them with coords=, east first."
    )


def _refuse_several_zones(table: RawTable) -> None:
    for name, column in table.columns.items():
        if re.fullmatch(r"(?:utm)?(?:zone|zona|huso)(?:utm)?", key(name)):
            zones = (
                column.dropna().map(label_of).str.extract(r"^(\d\d?) ?[A-Za-z]?$")[0].astype(float)
            )
            # Small numbers are more often the zones of a site.
            is_utm = (
                "utm" in key(name)
                or "huso" in key(name)
                or (zones.min() >= 10 and np.ptp(zones) <= 2)
            )
            if is_utm and zones.notna().all() and zones.nunique() > 1:
                raise DataError(
                    f"{table.name}, column {name}: the coordinates are in several UTM zones. "
                    "Convert them to one; or, if these are other zones, rename the column."
                )


def _from_text(table: RawTable, name: str, crs: Any) -> Any:
    cells = table.columns[name].astype(object)
    text = np.array([None if pd.isna(cell) else str(cell) for cell in cells], dtype=object)
    shapes = shapely.from_wkt(text, on_invalid="ignore")
    if (odd := pd.isna(shapes) & cells.notna().to_numpy()).any():
        raise table.error(
            name, odd, "is not a geometry such as POINT (3 4). Correct it, or give coords=."
        )
    del table.columns[name]
    return _without_empty(table, geopandas.GeoSeries(shapes, crs=crs))


def _without_empty(table: RawTable, shapes: Any) -> Any:
    if (lacking := (shapes.isna() | shapes.is_empty).to_numpy()).all():
        raise DataError(f"No row of {table.name} has coordinates. Check coords=.")
    if lacking.any():
        table.notes.append(
            f"No coordinates in {count(int(lacking.sum()), 'row')} "
            f"({which_rows(table.lines[lacking])}). They are kept, without a place."
        )
    return shapes


def _without_codes(xy: Array, codes: list[float]) -> Array:
    """−99 is a code for no value, except among the longitudes of Mexico City."""
    coded = np.isin(xy, codes)
    for values, own in zip(xy.T, coded.T, strict=True):
        rest = values[~own & ~np.isnan(values)]
        if len(rest):
            own &= np.abs(values - np.median(rest)) > np.ptp(rest)
    return np.where(coded, np.nan, xy)


def _values(columns: ColumnReader, name: str, axis: str) -> tuple[Array, bool]:
    """The numbers, and whether any was written as an angle."""
    table, parsed = columns.table, columns.parsed(name)
    cells = table.columns[name]
    is_angle = parsed.kinds > Kind.NUMBER
    if parsed.units:
        is_angle |= cells.astype(str).str.contains("[°º]", na=False).to_numpy(dtype=bool)
    if (
        _named([name], axis)
        and np.nanmax(np.fmin(abs(parsed.point), abs(parsed.comma)), initial=0) <= 360
    ):
        # Degrees have no thousands.
        values = np.where(np.abs(parsed.comma) < np.abs(parsed.point), parsed.comma, parsed.point)
        values = np.where(np.isnan(values), parsed.comma, values)
    else:
        values = columns.numbers(name, keep_codes=True)
    has_side = np.zeros(len(values), dtype=bool)
    for row in np.flatnonzero(is_angle):
        try:
            values[row], has_side[row] = read_angle(str(cells.iloc[row]), axis)
        except ValueError as error:
            raise table.error(name, np.arange(len(values)) == row, str(error)) from None
    if is_angle.any() or _named([name], axis):
        values = completed(columns, name, axis, values, has_side)
    return values, bool(is_angle.any())
