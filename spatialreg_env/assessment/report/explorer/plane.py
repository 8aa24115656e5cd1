"""The plane in which the browser draws: north up, true to scale, and of one size for every map."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import shapely
from pyproj import CRS, Geod

from spatialreg_env._common import Array
from spatialreg_env.space.crs import is_on_earth, linear_unit, metres_per_unit, to_degrees
from spatialreg_env.space.metric import keeps_lengths

# The diagonal of the mapped area's box, in units of the plane.
_SIZE = 1000
# The grid's north serves as north if it is within about so many radians of it, as in a UTM zone.
_SLIGHT_TURN = 0.08
_STEP_IN_METRES = 10


@dataclass(frozen=True)
class Plane:
    """`matrix` takes offsets from the `centre` of a map to the plane.

    One unit of the plane is `length` on the ground, in `unit`. Unless `is_true_throughout`, that
    holds only near the centre. Without `has_north`, the top of the plane is that of the y axis.
    """

    centre: Array
    matrix: Array
    length: float
    unit: str | None
    has_north: bool
    is_true_throughout: bool

    @classmethod
    def around(cls, outline: shapely.Geometry, crs: CRS | None) -> "Plane":
        """The plane for an area in a projected or a local CRS, or in none."""
        corners = np.reshape(outline.bounds, (2, 2))
        centre, length = corners.mean(axis=0), float(np.hypot(*np.ptp(corners, axis=0))) / _SIZE
        is_true = keeps_lengths(shapely.get_coordinates(outline), crs)
        to_ground = np.eye(2)
        if crs is not None and is_on_earth(crs):
            measured = _east_and_north(centre, crs)
            if not is_true or np.abs(measured - to_ground).max() > _SLIGHT_TURN:
                to_ground = measured
        unit = None if crs is None else linear_unit(crs)
        return cls(centre, to_ground / length, length, unit, is_on_earth(crs), is_true)

    def points(self, xy: Array) -> Array:
        """Places in the map's CRS, on the plane."""
        return (xy - self.centre) @ self.matrix.T

    def rings(self, shape: shapely.Geometry) -> list[list[float]]:
        """Each ring of a shape's polygons, holes included, as x, y, x, y and so on."""
        rings = shapely.get_rings(shapely.get_parts(shapely.get_parts(shape)))
        return [
            self.points(shapely.get_coordinates(ring)).round(3).ravel().tolist() for ring in rings
        ]


def _east_and_north(centre: Array, crs: CRS) -> Array:
    """The true way east (first row) and north of a step along x (first column) and along y."""
    step = _STEP_IN_METRES / metres_per_unit(crs)
    start, *ends = to_degrees(centre + step * np.array([[0, 0], [1, 0], [0, 1]]), crs)
    azimuths, _, metres = np.array([Geod(ellps="WGS84").inv(*start, *end) for end in ends]).T
    turns = np.radians(azimuths)
    return np.array([np.sin(turns), np.cos(turns)]) * metres / _STEP_IN_METRES


def simplified(shapes: Sequence[shapely.Geometry], most_corners: int) -> tuple[Array, bool]:
    """The shapes with no more than so many corners together, and whether any had to go."""
    whole = np.array(shapes, dtype=object)
    result, share = whole, 1e-4
    while shapely.get_num_coordinates(result).sum() > most_corners:
        west, south, east, north = shapely.total_bounds(whole)
        tolerance = share * np.hypot(east - west, north - south)
        result, share = shapely.simplify(whole, tolerance, preserve_topology=False), 2 * share
    return result, result is not whole
