"""The coordinate columns of a table, by their names in English or Spanish, and their values."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

import geopandas
import numpy as np
import pandas as pd
import shapely

from spatialreg_env._common import Array
from spatialreg_env.data.sites import read_crs, settle_crs
from spatialreg_env.errors import DataError, OptionError, count, some, which_rows
from spatialreg_env.reading.cells import Kind
from spatialreg_env.reading.columns import Columns
from spatialreg_env.reading.names import key, split_unit, words
from spatialreg_env.reading.sheet import RawTable

_AXES = {
    "lon": r"lon|long|lng|longitude?",
    "lat": r"lat|latitude?",
    "x": r"x|easting|east|este|(?<=utm)e",
    "y": r"y|northing|north|norte|(?<=utm)n",
}
_BEFORE = r"(?:utm|coord(?:inate|enada)?s?|gps|point|pos|dec(?:imal)?|site|sample|well|station)*"
_AFTER = (
    r"(?:utm\d*[ns]?|coord(?:inate|enada)?s?|loc|dd|dms|gms|dec(?:imal)?(?:es)?|deg(?:rees)?|grados"
    r"|wgs\d+|nad\d+|etrs\d+|itrf\d+|k?m|va|[nsewo]|north|south|east|west|norte|sur|este|oeste)*"
)
_NEGATIVE = {"lon": {"w", "o", "west", "oeste"}, "lat": {"s", "south", "sur"}}
_PART = r"(\d+(?:[.,]\d+)?)"
_ANGLE = re.compile(
    rf"([NSEWO])? ?([-+])? ?{_PART} ?(?:[°º˚dg:] ?| |(?=[NSEWO]?$))"
    rf"(?:{_PART} ?(?:['′’´m:] ?| |(?=[NSEWO]?$))"
    rf"(?:{_PART} ?(?:\"|″|”|''|’’|´´|′′|s)?)?)? ?([NSEWOnewo])?"
)
_SHAPES = ("geometry", "wkt", "geom", "thegeom")


def _named(names: Iterable[str], axis: str) -> list[str]:
    """Columns that may hold an axis; a plain name is preferred to one with a datum or the like."""
    keys = {name: key(split_unit(name)[0]) for name in names}
    plain = [n for n, k in keys.items() if re.fullmatch(_AXES[axis], k)]
    return plain or [
        n for n, k in keys.items() if re.fullmatch(f"{_BEFORE}(?:{_AXES[axis]}){_AFTER}", k)
    ]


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
    columns: Columns, coords: Sequence[str] | None, crs: Any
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
    xy = _without_codes(np.column_stack([x[0], y[0]]), columns.codes)
    is_angle = x[1] or y[1] or bool(_named(names[:1], "lon") and _named(names[1:], "lat"))
    beyond = np.abs(xy) > [360, 90]
    if is_angle and crs is not None and not crs.is_geographic and not beyond.any():
        raise OptionError(
            f"{names[0]} and {names[1]} are degrees, but crs= names {crs.name}, which is not. Give "
            "the CRS that the file is in, such as 4326."
        )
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
        if len(xs) == 1 and len(ys) > 1:
            # With x, y and Y, the one that stands beside x.
            ys = [y for y in ys if names.index(y) - names.index(xs[0]) in (1, -1)] or ys
        if len(xs) == len(ys) == 1:
            return xs + ys
        if xs and ys:
            raise DataError(
                f"{table.name} has several columns of coordinates ({some(xs + ys, 8)}). Name two "
                "with coords=."
            )
    if shapes := [name for name in names if key(name) in _SHAPES]:
        return shapes[:1]
    raise DataError(
        f"{table.name} has no columns named like coordinates; it has {some(table.columns, 15)}. "
        "Name them with coords=, east first."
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


def _values(columns: Columns, name: str, axis: str) -> tuple[Array, bool]:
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
        values = columns.numbers(name, codes=False)
    has_side = np.zeros(len(values), dtype=bool)
    for row in np.flatnonzero(is_angle):
        try:
            values[row], has_side[row] = _angle(str(cells.iloc[row]), axis)
        except ValueError as error:
            raise table.error(name, np.arange(len(values)) == row, str(error)) from None
    if _NEGATIVE[axis] & {*words(name)[1:], *words(table.units.get(name, ""))} and _named(
        [name], axis
    ):
        values = np.where(has_side, values, -np.abs(values))
    elif (
        (bare := ~has_side & (values > 0)).any() and has_side.any() and (values[has_side] < 0).all()
    ):
        raise table.error(name, bare, "has no hemisphere, while others are west or south. Add it.")
    return values, bool(is_angle.any())


def _angle(text: str, axis: str) -> tuple[float, bool]:
    """Degrees from any of 3°42'43.9"W, N 40 25.4 and −3:42:43.9; and whether it names a side."""
    found = _ANGLE.fullmatch(text.replace("−", "-"))
    if found is None or (found[1] and found[6]):
        raise ValueError("is not a coordinate. Write it as -3.7122 or as 3°42'43.9\"W.")
    side, parts = (found[1] or found[6] or "").upper(), list(filter(None, found.groups()[2:5]))
    if not side and text.endswith("s") and "m" not in text:
        side = "S"
    amounts = [float(part.replace(",", ".")) for part in parts]
    if any(amount >= 60 for amount in amounts[1:]) or any(amount % 1 for amount in amounts[:-1]):
        raise ValueError("has minutes or seconds out of range. Correct it.")
    if side and (side in "NS") != (axis == "lat"):
        wanted = "latitude" if axis == "lat" else "longitude"
        raise ValueError(f"is not a {wanted}. Correct it, or give coords= with longitude first.")
    if found[2] == "-" and side in ("N", "E"):
        raise ValueError("has a sign that contradicts its hemisphere. Remove one of them.")
    sign = -1 if found[2] == "-" or side in ("S", "W", "O") else 1
    return sign * sum(amount / 60**i for i, amount in enumerate(amounts)), bool(side)
