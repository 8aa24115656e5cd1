"""What a table says about the reference system of its places, and places that cannot be right."""

import re
from contextlib import suppress

import numpy as np
from pyproj import CRS

from spatialreg_env._common import Array
from spatialreg_env.data.table import label_of
from spatialreg_env.errors import DataError, SpatialRegError, some, which_rows
from spatialreg_env.reading.names import inner_words, key
from spatialreg_env.reading.sheet import RawTable
from spatialreg_env.space.crs import read_crs

# Datums that lie tens or hundreds of metres from WGS 84, and the EPSG codes of their degrees.
_OLD_DATUMS = {
    r"nad(?:19)?27|northamericandatum(?:of)?1927": 4267,
    r"(?<!p)sad(?:19)?69": 4618,
    r"psad(?:19)?56": 4248,
    r"corregoalegre": 4225,
    r"ed(?:19)?50": 4230,
    r"osgb(?:19)?36": 4277,
    r"dhdn": 4314,
    r"agd(?:19)?66": 4202,
    r"agd(?:19)?84": 4203,
}
_WGS84 = 4326
_NEW_DATUM = re.compile(r"wgs|nad(?:19)?83|etrs|sirgas|gda|itrf")
_CODE_NAME = re.compile(r"(?:code|codigo)?(?:epsg|srid|crs)(?:code|id)?")
_PLACEHOLDERS = (0, -88, -99, -999)
# A place is far off beyond this many degrees, and this many usual distances, from the middle.
_FAR_DEGREES, _FAR_TIMES = 10, 50


def datum_of_degrees(table: RawTable, longitude: str, crs: CRS | None) -> CRS | None:
    """Give the caller's CRS, else the datum that the table states, else WGS 84."""
    stated = {_datum_in(longitude): longitude}
    for name, column in table.columns.items():
        parts = inner_words(name)
        is_datum = "datum" in parts and not any(word.startswith(("vert", "alt")) for word in parts)
        if is_datum or _CODE_NAME.fullmatch(key(name)):
            labels = map(label_of, column.dropna().unique()[:100])
            stated |= {_datum_in(label): f"{name} is {label}" for label in labels}
    # The name of the column itself prevails, since a column of datums may be about another pair.
    if in_name := _datum_in(longitude):
        stated = {in_name: longitude}
    stated.pop(None, None)
    if "standardized" in inner_words(longitude) or set(stated) <= {_WGS84}:
        return crs or read_crs(_WGS84)
    if len(stated) > 1:
        table.notes.append(
            f"The places are on several datums ({some(stated.values())}), but were read as on one. "
            "Some may be off by tens or hundreds of metres: convert them to one datum."
        )
    elif crs is None:
        ((code, source),) = stated.items()
        table.notes.append(
            f"The degrees were read as EPSG:{code} ({source}). If that is wrong, give crs=."
        )
        return read_crs(code)
    return crs or read_crs(_WGS84)


def _datum_in(text: str) -> int | None:
    plain = key(text)
    for pattern, code in _OLD_DATUMS.items():
        if re.search(rf"{pattern}|^(?:epsg)?{code}$", plain):
            return code
    return _WGS84 if _NEW_DATUM.search(plain) or plain.endswith(str(_WGS84)) else None


def crs_of_grid(table: RawTable, x_name: str, crs: CRS | None, *, fit_degrees: bool) -> CRS | None:
    """Give the CRS of x and y: the caller's, else the one that a column or their name states."""
    for name in filter(lambda name: _CODE_NAME.fullmatch(key(name)), table.columns):
        labels = map(label_of, table.columns[name].dropna().unique())
        codes = {match[1] for text in labels if (match := re.fullmatch(r"\D*(\d{4,5})", text))}
        if len(codes) > 1:
            raise DataError(
                f"{table.name}, column {name}: the coordinates are in several systems "
                f"({some(sorted(codes))}). Convert them to one."
            )
        for code in codes:
            with suppress(SpatialRegError):
                stated = read_crs(int(code))
                if crs is None and stated is not None and stated.is_geographic == fit_degrees:
                    table.notes.append(f"The CRS is EPSG:{code}, as the column {name} says.")
                    return stated
                if crs is not None and crs != stated:
                    table.notes.append(f"The column {name} says {code}, but crs= was followed.")
    if crs is None and fit_degrees and "wgs84" in key(x_name):
        return read_crs(_WGS84)
    return crs


def note_stray_places(table: RawTable, longitudes: Array, latitudes: Array) -> None:
    """Warn of degrees such as 0, 0, and of those far from the rest, as after a lost minus sign."""
    is_code = (longitudes == latitudes) & np.isin(longitudes, _PLACEHOLDERS)
    usual = ~is_code & ~np.isnan(longitudes + latitudes)
    if not usual.any():
        return
    east = (longitudes - np.quantile(longitudes[usual], 0.5, method="lower") + 180) % 360 - 180
    distances = np.hypot(east, latitudes - np.median(latitudes[usual]))
    is_stray = is_code & (distances > distances[usual].max() + 1)
    if usual.sum() > 2:
        is_stray |= distances > max(_FAR_DEGREES, _FAR_TIMES * np.median(distances[usual]))
    if is_stray.any():
        first = np.argmax(is_stray)
        table.notes.append(
            f"The place is far from the others in {which_rows(table.lines[is_stray])}, as at "
            f"{longitudes[first]:g}, {latitudes[first]:g}. It was kept. If a sign was lost, "
            "correct it; if it stands for no place, empty its cells."
        )
