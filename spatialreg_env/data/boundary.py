"""A study area, from whatever describes one."""

from collections.abc import Sequence
from typing import Any

import geopandas
import numpy as np
import pandas as pd
import shapely

from spatialreg_env.data.places import find_sites
from spatialreg_env.errors import DataError, DataWarning, warn
from spatialreg_env.space.crs import settle_crs
from spatialreg_env.space.geometry import has_geometry
from spatialreg_env.space.outlines import Boundary, projected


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
