"""What the geometry of a GeoDataFrame holds.

shapely is imported only when there is a geometry, so that work on plain tables starts quickly.
"""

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


def _middles(shapes: Array) -> Array:
    """The x that is midway across each shape."""
    import shapely

    return shapely.bounds(shapes)[:, [0, 2]].mean(axis=1)


def _side_by_side(shapes: Array, turn: float, near: float | None = None) -> Array:
    """Move each shape by whole turns, to lie beside the others or beside the x of `near`."""
    import shapely

    middles = _middles(shapes)
    wanted = without_step(middles, turn) if near is None else nearest_turn(middles, near, turn)
    turns = np.nan_to_num(np.round((wanted - middles) / turn))
    shapes = shapes.copy()
    for number in np.unique(turns[turns != 0]):
        rows, shift = turns == number, np.array([number * turn, 0])
        shapes[rows] = shapely.transform(shapes[rows], shift.__add__)
    return shapes


def _in_one_piece(shape: "Geometry", turn: float) -> "Geometry":
    import shapely

    if isinstance(shape, shapely.Polygon):
        rings = np.array([_unwrapped_ring(ring, turn) for ring in shapely.get_rings(shape)])
        shell, *holes = _side_by_side(rings, turn, near=_middles(rings)[0])
        return shapely.Polygon(shell, holes)
    if isinstance(shape, shapely.LineString):
        x, y = shapely.get_coordinates(shape).T
        return shapely.linestrings(np.unwrap(x, period=turn), y)
    if isinstance(shape, shapely.Point):
        return shape
    parts = np.array([_in_one_piece(part, turn) for part in shapely.get_parts(shape)])
    parts = _side_by_side(parts[~shapely.is_empty(parts)], turn)
    if shapely.is_valid(parts).all():
        return shapely.union_all(parts)
    return type(shape)(list(parts))


def _unwrapped_ring(ring: "Geometry", turn: float) -> "Geometry":
    """A ring whose sides all go the short way, unless it runs right round the globe."""
    import shapely

    x, y = shapely.get_coordinates(ring).T
    unwrapped = np.unwrap(x, period=turn)
    is_closed = abs(unwrapped[-1] - unwrapped[0]) < turn / 2
    if not is_closed or np.ptp(unwrapped) < 1e-12 * turn:
        return ring
    # Whole turns are added afresh, since unwrapping rounds, and shared borders must stay shared.
    return shapely.linearrings(nearest_turn(x, unwrapped, turn), y)
