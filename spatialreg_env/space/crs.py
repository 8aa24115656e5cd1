"""Coordinate reference systems: reading them, and moving coordinates between them."""

from functools import lru_cache
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from spatialreg_env._common import Array
from spatialreg_env.errors import DataError, OptionError

if TYPE_CHECKING:
    from pyproj import CRS, Transformer

# An EPSG code, a PROJ or WKT text, or a CRS object.
CRSLike: TypeAlias = "CRS | str | int"

_SHORT_UNITS = {"metre": "m", "kilometre": "km", "foot": "ft", "US survey foot": "ft"}


def read_crs(crs: "CRSLike | None") -> "CRS | None":
    """A pyproj CRS from whatever names one. None stays None."""
    if crs is None:
        return None
    import pyproj

    try:
        return pyproj.CRS.from_user_input(crs)
    except pyproj.exceptions.CRSError as error:
        raise OptionError(
            f"crs={crs!r} is not a known reference system. Give an EPSG code, such as 4326 for "
            "longitude and latitude."
        ) from error


def settle_crs(of_geometry: "CRS | None", given: "CRSLike | None") -> "CRS | None":
    """The CRS of a geometry, when the caller may also have passed `crs=given`."""
    named = read_crs(given)
    if of_geometry is None:
        return named
    if named is not None and not of_geometry.equals(named, ignore_axis_order=True):
        raise OptionError(
            f"crs= names {named.name}, but the geometry is in {of_geometry.name}. Leave crs= out, "
            "or reproject first with .to_crs()."
        )
    return of_geometry


def linear_unit(crs: "CRS") -> str:
    """The short name of the unit of a CRS's horizontal axes."""
    name = str(crs.axis_info[0].unit_name)
    return _SHORT_UNITS.get(name, name)


def metres_per_unit(crs: "CRS") -> float:
    """The length of the unit in which distances are given: the metre, if the axes are angles."""
    return 1.0 if crs.is_geographic else float(crs.axis_info[0].unit_conversion_factor)


def degrees_per_unit(crs: "CRS") -> float:
    """The size of a geographic CRS's unit: 1 for degrees and 0.9 for grads."""
    return round(float(np.degrees(crs.axis_info[0].unit_conversion_factor)), 12)


def is_on_earth(crs: "CRS | None") -> bool:
    """Whether coordinates have a longitude and latitude. Those of a local site grid have none."""
    return crs is not None and (crs.is_geographic or crs.is_projected)


def reproject(xy: Array, source: "CRSLike | None", target: "CRSLike | None") -> Array:
    """Coordinates in another CRS, NaN where they have none there. Without both, unchanged."""
    source, target = read_crs(source), read_crs(target)
    if source is None or target is None or source == target:
        return xy
    if is_on_earth(source) and is_on_earth(target):
        return transform(transformer_between(source, target), xy)
    if not (is_on_earth(source) or is_on_earth(target)):
        # A site grid's definition holds little but its unit, so two are taken to be the same grid.
        return xy * (metres_per_unit(source) / metres_per_unit(target))
    raise DataError(
        f"Coordinates in {source.name} cannot be converted to {target.name}, since a local site "
        "grid is not tied to the globe. Give samples, boundary and targets in the same CRS."
    )


def longitude_latitude(xy: Array, crs: "CRS | None") -> Array | None:
    """WGS 84 degrees, as a GPS receiver takes them, or None if the CRS cannot tell them."""
    if not is_on_earth(crs):
        return None
    degrees = reproject(xy, crs, 4326).copy()
    beyond = np.abs(degrees[:, 0]) > 180
    degrees[beyond, 0] = (degrees[beyond, 0] + 180) % 360 - 180
    return degrees


def to_degrees(xy: Array, crs: "CRS") -> Array:
    """Longitude and latitude on the CRS's own datum, and from its own prime meridian.

    That is all that measuring needs, and it avoids a change of datum, which is only approximate.
    """
    angular = angular_crs(crs)
    if crs.is_projected or angular != crs:
        xy = transform(transformer_between(crs, angular), xy)
    return xy * degrees_per_unit(angular)


@lru_cache(maxsize=64)
def angular_crs(crs: "CRS") -> "CRS":
    """The system of longitude and latitude on which a CRS is built."""
    angular = crs.geodetic_crs
    assert angular is not None
    # Climate models use longitudes and latitudes about a rotated pole.
    return (angular.source_crs or angular) if angular.is_derived else angular


@lru_cache(maxsize=64)
def transformer_between(source: "CRS", target: "CRS", *, wraps: bool = True) -> "Transformer":
    """A transformer that takes and gives east before north. It is kept, being slow to make.

    Unless it `wraps`, a longitude of 181° is projected beyond the edge of the world map.
    """
    import pyproj

    try:
        return pyproj.Transformer.from_crs(source, target, always_xy=True, force_over=not wraps)
    except pyproj.exceptions.ProjError as error:
        raise DataError(
            f"Coordinates in {source.name} cannot be converted to {target.name}. Give samples, "
            "boundary and targets in one CRS, such as their UTM zone."
        ) from error


def transform(transformer: "Transformer", xy: Array) -> Array:
    """Apply a transformer to rows of coordinates, with NaN where it fails."""
    # pyproj would take an array of one for a scalar.
    x, y = xy.T.tolist() if len(xy) == 1 else xy.T
    moved = np.column_stack(transformer.transform(x, y))
    return np.where(np.isfinite(moved), moved, np.nan)
