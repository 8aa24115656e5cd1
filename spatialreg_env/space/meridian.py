"""Coordinates that run on without a step where the world map is cut, usually at 180°."""

from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from spatialreg_env._common import Array
from spatialreg_env.errors import DataError
from spatialreg_env.space.crs import angular_crs, degrees_per_unit, transform, transformer_between

if TYPE_CHECKING:
    from pyproj import CRS


@lru_cache(maxsize=64)
def full_turn(crs: "CRS | None") -> float | None:
    """What x gains once round the globe: 360 in degrees, and 40,075 km in Web Mercator.

    It is None unless that is the same at every latitude, as it is in a cylindrical projection.
    """
    if crs is not None and crs.is_geographic:
        return 360 / degrees_per_unit(crs)
    if crs is None or not crs.is_projected:
        return None
    angular = angular_crs(crs)
    ends = np.array([[-180, 10], [180, 10], [-180, 50], [180, 50]]) / degrees_per_unit(angular)
    try:
        x = transform(transformer_between(angular, crs, wraps=False), ends)[:, 0]
    except DataError:
        return None
    southern, northern = x[1] - x[0], x[3] - x[2]
    is_cylindrical = southern > 1 and np.isclose(southern, northern, rtol=1e-9)
    return float(southern) if is_cylindrical else None


def nearest_turn(x: Array, middle: Array | float, turn: float) -> Array:
    """Each x, moved by whole turns to lie within half a turn of `middle`."""
    return x + turn * np.round((middle - x) / turn)


def without_step(x: Array, turn: float) -> Array:
    """Longitudes in one unbroken run, so that 179 and −179 become 179 and 181.

    They stay as they are if they have no step, and also if they go so nearly round the globe
    that no quarter of it is empty, since the step must then lie somewhere among them.
    """
    known = x[~np.isnan(x)]
    if len(known) == 0 or np.ptp(known) <= turn / 2:
        return x
    ordered = np.unique(known % turn)
    gaps = np.diff(ordered, append=ordered[0] + turn)
    widest = gaps.argmax()
    span = turn - gaps[widest]
    if span > 0.75 * turn or np.isclose(span, np.ptp(known)):
        return x
    west = (ordered[widest] + gaps[widest] + turn / 2) % turn - turn / 2
    return nearest_turn(x, west + span / 2, turn)


def unbroken(xy: Array, crs: "CRS | None", *, near: float | None = None) -> Array:
    """Coordinates whose x has no step: among themselves, or on the way from the x of `near`."""
    turn = full_turn(crs)
    if turn is None:
        return xy
    x = without_step(xy[:, 0], turn) if near is None else nearest_turn(xy[:, 0], near, turn)
    return np.column_stack([x, xy[:, 1]])
