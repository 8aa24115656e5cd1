"""Coordinate reference systems: reading them, and moving coordinates between them."""

from typing import Any

import numpy as np

from spatialreg_env._common import Array
from spatialreg_env.errors import OptionError


def linear_unit(crs: Any) -> str:
    """Short name of the unit of a CRS's axes."""
    name = str(crs.axis_info[0].unit_name)
    return {"metre": "m", "kilometre": "km", "foot": "ft", "US survey foot": "ft"}.get(name, name)


def read_crs(crs: Any) -> Any:
    """A pyproj CRS from whatever names one; None stays None."""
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


def settle_crs(own: Any, given: Any) -> Any:
    """The CRS of an object that has `own`, when the caller also passed `crs=given`."""
    given = read_crs(given)
    if own is not None and given is not None and not own.equals(given, ignore_axis_order=True):
        raise OptionError(
            f"crs= names {given.name}, but the geometry is in {own.name}. Leave crs= out, or "
            "reproject first with .to_crs()."
        )
    return given if own is None else own


def reproject(xy: Array, source: Any, target: Any) -> Array:
    """Coordinates in another CRS; NaN where they have none there. Without both, unchanged."""
    if source is None or target is None or source == target:
        return xy
    import pyproj

    transformer = pyproj.Transformer.from_crs(source, target, always_xy=True)
    # pyproj would take an array of one for a scalar.
    moved = np.column_stack(transformer.transform(*(map(list, xy.T) if len(xy) == 1 else xy.T)))
    return np.where(np.isfinite(moved), moved, np.nan)
