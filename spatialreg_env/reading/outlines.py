"""The boundary of a study area, from a file."""

import os
from collections.abc import Sequence
from pathlib import Path

import geopandas
import pandas as pd
import shapely

from spatialreg_env.data.boundary import BoundaryLike
from spatialreg_env.errors import DataError
from spatialreg_env.reading.samples import read_places_like
from spatialreg_env.reading.sources import FilePath, open_file
from spatialreg_env.space.crs import CRSLike
from spatialreg_env.space.geometry import has_geometry, is_points


def opened_boundary(
    boundary: BoundaryLike | FilePath, crs: "CRSLike | None", coords: Sequence[str] | None = None
) -> BoundaryLike:
    """Read a boundary that is given as a path, and pass any other on as it is."""
    if isinstance(boundary, str | os.PathLike):
        return read_outline(boundary, crs, coords)
    return boundary


def read_outline(
    path: FilePath, crs: "CRSLike | None", coords: Sequence[str] | None = None
) -> geopandas.GeoDataFrame:
    """Read the polygons of a file; or, from a table of corners, the polygon through them."""
    areas = [
        source
        for source in open_file(path).values()
        if isinstance(source, pd.DataFrame) and has_geometry(source) and not is_points(source)
    ]
    # Lines beside polygons are roads or tracks, and no boundary.
    areas = [area for area in areas if area.geom_type.str.contains("Polygon").any()] or areas
    file = Path(path).name
    if len(areas) > 1:
        raise DataError(f"{file} has several layers of polygons. Save one by itself.")
    shapes = areas[0] if areas else read_places_like(path, crs, coords=coords)
    if shapes.crs is None and crs is not None:
        shapes = shapes.set_crs(crs)
    if shapes.geom_type.str.contains("Line").all():
        lines = shapely.get_parts(shapely.node(shapes.union_all()))
        shapes = geopandas.GeoDataFrame(geometry=[shapely.polygonize(lines)], crs=shapes.crs)
        if shapes.is_empty.all():
            raise DataError(f"The lines of {file} enclose no area. Close them.")
    if not is_points(shapes):
        return shapes
    if len(shapes) < 3 or shapes.geometry.isna().any():
        raise DataError(f"{file} needs polygons, or three or more complete corners.")
    outline = shapely.Polygon(shapely.get_coordinates(shapes.geometry.array))
    if not outline.is_valid:
        raise DataError(
            f"The outline in {file} crosses itself. List its corners in order around it."
        )
    return geopandas.GeoDataFrame(geometry=[outline], crs=shapes.crs)
