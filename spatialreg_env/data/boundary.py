"""A study area, from whatever describes one."""

from collections.abc import Sequence
from typing import TypeAlias

import geopandas
import numpy as np
import pandas as pd
import pyproj
import shapely

from spatialreg_env._common import Array
from spatialreg_env.data.places import find_sites
from spatialreg_env.errors import DataError, DataWarning, warn
from spatialreg_env.space.crs import CRSLike, settle_crs
from spatialreg_env.space.geometry import has_geometry, joined
from spatialreg_env.space.outlines import Boundary, in_true_lengths

# Polygons, or a table of the corners of one.
BoundaryLike: TypeAlias = shapely.Geometry | geopandas.GeoSeries | pd.DataFrame


def read_boundary(
    boundary: BoundaryLike, coords: Sequence[str] | None, crs: "CRSLike | None"
) -> Boundary:
    """Repair and merge the polygons, and project them if their own CRS distorts them."""
    shapes, shapes_crs = _shapes_of(boundary, coords, crs)
    given_crs = settle_crs(shapes_crs, crs)
    as_written = shapes[~(shapely.is_missing(shapes) | shapely.is_empty(shapes))]
    if len(as_written) == 0:
        raise DataError(
            "The boundary is empty: it has no polygon. If it was picked from a table, such as the "
            "zones of remediation, then no row matched or that zone has no area."
        )
    shapes = joined(as_written, given_crs)
    if not shapely.is_valid(shapes).all():
        warn("The boundary crosses itself, and was repaired. Look at the result.", DataWarning)
    # A repair can give a collection, and that can hold multipolygons.
    parts = shapely.get_parts(shapely.get_parts(shapely.make_valid(shapes)))
    polygons = parts[shapely.area(parts) > 0]
    if len(polygons) == 0:
        raise DataError(
            "The boundary holds no polygon. For the area around sample points, pass "
            "samples.union_all().convex_hull with crs=samples.crs."
        )
    # Merged first: projecting the sides of a shared border one by one would open slivers.
    (shape,), true_crs = in_true_lengths(np.array([shapely.union_all(polygons)]), given_crs)
    west, _, east, _ = shapely.total_bounds(as_written)
    return Boundary(shape, true_crs, given_crs, given_middle=(west + east) / 2)


def read_boundary_around(boundary: BoundaryLike, samples_crs: pyproj.CRS | None) -> Boundary:
    """A boundary that goes with samples: if it has no CRS, it is taken to be in theirs."""
    has_crs = getattr(boundary, "crs", None) is not None
    return read_boundary(boundary, coords=None, crs=None if has_crs else samples_crs)


def _shapes_of(
    boundary: BoundaryLike, coords: Sequence[str] | None, crs: "CRSLike | None"
) -> tuple[Array, pyproj.CRS | None]:
    """An array of geometries, and the CRS that they carry."""
    if isinstance(boundary, shapely.Geometry):
        return np.array([boundary]), None
    if isinstance(boundary, geopandas.GeoSeries):
        return np.asarray(boundary.array), boundary.crs
    if not isinstance(boundary, pd.DataFrame):
        raise DataError(
            f"The boundary is a {type(boundary).__name__}. Pass polygons (a GeoDataFrame, a "
            "GeoSeries or a shapely polygon), a table of corners, or the path of a file."
        )
    if has_geometry(boundary):
        return np.asarray(boundary.geometry.array), boundary.crs
    corners = find_sites(boundary, coords or ("x", "y"), crs)
    if corners is None or corners.missing.any() or len(boundary) < 3:
        raise DataError("The boundary needs three or more corners, none of them missing.")
    return np.array([shapely.Polygon(corners.xy)]), None
