"""A study area, from whatever describes one."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import geopandas
import numpy as np
import pandas as pd
import shapely

from spatialreg_env._common import Array
from spatialreg_env.data.sites import find_sites, has_geometry, reproject, settle_crs
from spatialreg_env.errors import DataError, DataWarning, warn


@dataclass(frozen=True)
class Boundary:
    """One valid polygon or multipolygon, in a CRS whose axes measure length; and its own CRS."""

    shape: Any
    crs: Any
    given_crs: Any

    def warn_if_apart(self, xy: Array, crs: Any) -> None:
        """Samples that are nowhere near the area suggest other units or another CRS."""
        west, south, east, north = self.shape.bounds
        points = shapely.points(reproject(xy, crs or self.given_crs, self.crs))
        if not shapely.dwithin(
            self.shape.envelope, points, np.hypot(east - west, north - south)
        ).any():
            warn("No sample is near the boundary. Are both in the same units and CRS?", DataWarning)


def read_boundary(boundary: Any, coords: Sequence[str] | None, crs: Any) -> Boundary:
    """Merge and repair the polygons. Longitude and latitude are projected to the local UTM zone."""
    if isinstance(boundary, shapely.Geometry):
        shapes = geopandas.GeoSeries([boundary])
    elif isinstance(boundary, geopandas.GeoSeries):
        shapes = boundary
    elif isinstance(boundary, pd.DataFrame) and has_geometry(boundary):
        shapes = boundary.geometry
    elif isinstance(boundary, pd.DataFrame):
        corners = find_sites(boundary, coords or ("x", "y"), crs)
        if corners is None or corners.missing.any() or len(boundary) < 3:
            raise DataError("The boundary needs three or more corners, none of them missing.")
        shapes = geopandas.GeoSeries([shapely.Polygon(corners.xy)])
    else:
        raise DataError(
            f"The boundary is a {type(boundary).__name__}. Pass polygons (a GeoDataFrame, a "
            "GeoSeries or a shapely polygon), or a table of corners. Read a file with "
            "geopandas.read_file."
        )
    shapes = shapes.set_crs(settle_crs(shapes.crs, crs), allow_override=True)
    shapes = shapes[~(shapes.isna() | shapes.is_empty)]
    if not shapes.is_valid.all():
        warn("The boundary crosses itself, and was repaired. Look at the result.", DataWarning)
    parts = shapely.get_parts(shapely.get_parts(np.asarray(shapes.make_valid().array)))
    shapes = geopandas.GeoSeries(parts[shapely.area(parts) > 0], crs=shapes.crs)
    if len(shapes) == 0:
        raise DataError(
            "The boundary holds no polygon. For the area around sample points, pass "
            "samples.union_all().convex_hull with crs=samples.crs."
        )
    given_crs = shapes.crs
    # Merged first: projecting the sides of a shared border one by one would open slivers.
    shapes = geopandas.GeoSeries([shapes.union_all()], crs=given_crs)
    if shapes.crs is not None and shapes.crs.is_geographic:
        shapes = projected(shapes)
    return Boundary(shapes.iloc[0], shapes.crs, given_crs)


def projected(shapes: geopandas.GeoSeries) -> geopandas.GeoSeries:
    """Shapes in longitude and latitude, in a projection that suits them."""
    west, south, east, north = shapes.total_bounds
    if max(abs(south), abs(north)) > 90:
        raise DataError(
            "The boundary's CRS is in degrees, but its latitudes go beyond ±90. Give the CRS that "
            "it is really in."
        )
    shapes = shapes.segmentize(0.01)
    if east - west < 9 and max(abs(south), abs(north)) < 80:
        return shapes.to_crs(shapes.estimate_utm_crs())
    # Too wide for one UTM zone: equal areas keep shares of cells meaningful.
    turns = np.radians(shapely.get_coordinates(shapes.array)[:, 0])
    middle = np.degrees(np.arctan2(np.sin(turns).mean(), np.cos(turns).mean()))
    centre = f"+lat_0={(south + north) / 2:.2f} +lon_0={middle:.2f}"
    return shapes.to_crs(f"+proj=laea {centre} +datum=WGS84 +units=m")
