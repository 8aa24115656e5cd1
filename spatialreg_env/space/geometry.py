"""What the geometry of a GeoDataFrame holds.

shapely is imported only when there is a geometry, so that work on plain tables starts quickly.
"""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from spatialreg_env._common import Array
from spatialreg_env.space.meridian import full_turn, nearest_turn, without_step

if TYPE_CHECKING:
    from pyproj import CRS
    from shapely import Geometry


def has_geometry(data: pd.DataFrame) -> bool:
    """Whether `data` is a GeoDataFrame with an active geometry."""
    name = data.active_geometry_name if hasattr(type(data), "active_geometry_name") else None
    return name is not None and name in data.columns


def is_points(data: pd.DataFrame) -> bool:
    """Whether the geometry of a GeoDataFrame holds nothing but points."""
    import shapely

    return bool((shapely.get_type_id(np.asarray(data.geometry.array)) <= 0).all())


def has_varying_z(data: pd.DataFrame) -> bool:
    """Whether points differ in a Z coordinate. Many files give them all a Z of 0."""
    import shapely

    z = shapely.get_z(np.asarray(data.geometry.array))
    z = z[np.isfinite(z)]
    return len(z) > 0 and bool(z.min() < z.max())


def without_z(data: pd.DataFrame) -> pd.DataFrame:
    """A GeoDataFrame with its Z dropped, for a job that has warned of it and calls others."""
    flat = data.copy(deep=False)
    flat[data.active_geometry_name] = data.geometry.force_2d()
    return flat


def geometry_xy(data: pd.DataFrame) -> Array:
    """Each row's point, or its centroid, with NaN where the geometry is missing."""
    import shapely

    points = np.array(data.geometry.array)
    are_shapes = shapely.get_type_id(points) > 0
    if are_shapes.any():
        points[are_shapes] = shapely.centroid(joined(points[are_shapes], data.crs))
    points[shapely.is_empty(points)] = None
    xy = np.column_stack([shapely.get_x(points), shapely.get_y(points)])
    return np.where(np.isfinite(xy), xy, np.nan)


def joined(shapes: Array, crs: "CRS | None", *, near: float | None = None) -> Array:
    """Shapes without a step at 180°, so that they can be merged, compared and filled.

    A side from 179 to −179 goes the short way, and the halves of a shape that was split at the
    meridian meet again. The shapes end up beside each other, or beside the x of `near`.
    """
    import shapely

    turn = full_turn(crs)
    if turn is None:
        return shapes
    shapes = np.array(shapes, dtype=object)
    west, _, east, _ = shapely.bounds(shapes).T
    for row in np.flatnonzero(east - west > turn / 2):
        shapes[row] = _in_one_piece(shapes[row], turn)
    return _side_by_side(shapes, turn, near)


def _side_by_side(shapes: Array, turn: float, near: float | None = None) -> Array:
    """Move each shape by whole turns, to lie beside the others or beside the x of `near`."""
    import shapely

    west, _, east, _ = shapely.bounds(shapes).T
    middles = (west + east) / 2
    wanted = without_step(middles, turn) if near is None else nearest_turn(middles, near, turn)
    shifts = turn * np.nan_to_num(np.round((wanted - middles) / turn))
    if not shifts.any():
        return shapes
    new_width = np.nanmax(east + shifts) - np.nanmin(west + shifts)
    if near is None and new_width >= np.nanmax(east) - np.nanmin(west):
        # Very wide shapes can have their middles far apart, and yet touch.
        return shapes
    shapes = shapes.copy()
    for shift in np.unique(shifts[shifts != 0]):
        rows = shifts == shift
        shapes[rows] = shapely.transform(shapes[rows], partial(np.add, [shift, 0]))
    return shapes


def _in_one_piece(shape: "Geometry", turn: float) -> "Geometry":
    import shapely

    if isinstance(shape, shapely.Polygon):
        rings = np.array([_unwrapped_ring(ring, turn) for ring in shapely.get_rings(shape)])
        west, _, east, _ = rings[0].bounds
        shell, *holes = _side_by_side(rings, turn, near=(west + east) / 2)
        return shapely.Polygon(shell, holes)
    if isinstance(shape, shapely.LineString):
        x, y = shapely.get_coordinates(shape).T
        return shapely.linestrings(np.unwrap(x, period=turn), y)
    if isinstance(shape, shapely.Point):
        return shape
    pieces = [_in_one_piece(part, turn) for part in shapely.get_parts(shape) if not part.is_empty]
    parts = _side_by_side(np.array(pieces), turn)
    if shapely.is_valid(parts).all():
        return shapely.union_all(parts)
    return type(shape)(list(parts))


def _unwrapped_ring(ring: "Geometry", turn: float) -> "Geometry":
    """A ring whose sides all go the short way, unless it runs right round the globe."""
    import shapely

    x, y = shapely.get_coordinates(ring).T
    unwrapped = np.unwrap(x, period=turn)
    is_closed = abs(unwrapped[-1] - unwrapped[0]) < turn / 2
    has_no_step = np.abs(unwrapped - x).max() < turn / 2
    if has_no_step or not is_closed or np.ptp(unwrapped) < 1e-12 * turn:
        return ring
    # As in `without_step`, the western end lies between −180° and 180°.
    unwrapped += nearest_turn(unwrapped.min(), 0, turn) - unwrapped.min()
    # Whole turns are added afresh, since unwrapping rounds, and shared borders must stay shared.
    return shapely.linearrings(nearest_turn(x, unwrapped, turn), y)
