"""Polygons in any reference system: joined across 180°, reprojected, and measured."""

from dataclasses import dataclass

import numpy as np
import pyproj
import shapely

from spatialreg_env._common import Array
from spatialreg_env.errors import DataError, DataWarning, warn
from spatialreg_env.space.crs import degrees_per_unit, metres_per_unit, reproject
from spatialreg_env.space.geometry import joined
from spatialreg_env.space.meridian import unbroken
from spatialreg_env.space.projection import true_crs

# A straight side bends in another projection, so it is first cut into pieces this long.
_PIECE_IN_DEGREES = 0.01
_PIECE_IN_METRES = 1000.0


@dataclass(frozen=True)
class Boundary:
    """One valid polygon or multipolygon, in a `crs` in which its lengths and area are true.

    It came in `given_crs`, with its x written about `given_middle`.
    """

    shape: shapely.Geometry
    crs: pyproj.CRS | None
    given_crs: pyproj.CRS | None
    given_middle: float

    def as_given(self, xy: Array) -> Array:
        """Places in `crs`, written as the boundary was: from 0 to 360 if its longitudes were."""
        return unbroken(
            reproject(xy, self.crs, self.given_crs), self.given_crs, near=self.given_middle
        )

    def warn_if_apart(self, xy: Array, crs: pyproj.CRS | None) -> None:
        """Warn if no sample is near the area, which suggests other units or another CRS."""
        west, south, east, north = self.shape.bounds
        diagonal = np.hypot(east - west, north - south)
        points = shapely.points(reproject(xy, crs or self.given_crs, self.crs))
        if not shapely.dwithin(self.shape.envelope, points, diagonal).any():
            warn("No sample is near the boundary. Are both in the same units and CRS?", DataWarning)


def reproject_shapes(
    shapes: Array,
    source: pyproj.CRS | None,
    target: pyproj.CRS | None,
    *,
    near: float | None = None,
) -> Array:
    """Shapes in another CRS, each in one piece across 180°. `near` is as in `joined`."""
    if source is None or target is None or source == target:
        return joined(shapes, source or target, near=near)
    pieces = _in_short_pieces(joined(shapes, source), source)
    moved = shapely.transform(pieces, lambda xy: reproject(xy, source, target))
    if np.isnan(shapely.get_coordinates(moved)).any():
        raise DataError(
            f"Some shapes in {source.name} have no place in {target.name}. Check the CRS of both."
        )
    moved = joined(moved, target, near=near)
    # Sides that were apart can come to touch, as do those of a polar cap along 180°.
    broken = ~shapely.is_valid(moved)
    moved[broken] = shapely.make_valid(moved[broken], method="structure", keep_collapsed=False)
    return moved


def in_true_lengths(shapes: Array, crs: pyproj.CRS | None) -> tuple[Array, pyproj.CRS | None]:
    """Shapes in a CRS in which their lengths and areas are true, and that CRS."""
    corners = shapely.get_coordinates(shapes)
    if crs is None or len(corners) == 0:
        return shapes, crs
    if crs.is_geographic and np.abs(corners[:, 1]).max() * degrees_per_unit(crs) > 90:
        raise DataError(
            "The boundary's CRS is in degrees, but its latitudes go beyond ±90. Give the CRS that "
            "it is really in."
        )
    shapes = joined(shapes, crs)
    if crs.is_geographic:
        # Corners alone do not tell which way round the globe a wide area runs.
        corners = shapely.get_coordinates(shapely.segmentize(shapes, 10 / degrees_per_unit(crs)))
    target = true_crs(corners, crs)
    return (shapes, crs) if target is crs else (reproject_shapes(shapes, crs, target), target)


def _in_short_pieces(shapes: Array, crs: pyproj.CRS) -> Array:
    if crs.is_geographic:
        return shapely.segmentize(shapes, _PIECE_IN_DEGREES / degrees_per_unit(crs))
    return shapely.segmentize(shapes, _PIECE_IN_METRES / metres_per_unit(crs))
