"""Regular points inside a boundary."""

from collections.abc import Sequence

import geopandas
import numpy as np
import shapely

from spatialreg_env._common import chunks
from spatialreg_env.data.boundary import BoundaryLike, read_boundary
from spatialreg_env.errors import DataError, TooLargeError, number
from spatialreg_env.reading.outlines import opened_boundary
from spatialreg_env.reading.sources import FilePath
from spatialreg_env.space.crs import CRSLike, linear_unit

MOST_CELLS = 60_000_000


def grid(
    boundary: BoundaryLike | FilePath,
    *,
    cell: float,
    coords: Sequence[str] | None = None,
    crs: "CRSLike | None" = None,
) -> geopandas.GeoDataFrame:
    """The centres of the square cells that lie inside a boundary, with columns `x` and `y`.

    Parameters
    ----------
    boundary
        Polygons, a table of the corners of one in the columns `coords`, or the path of a file with
        either. Holes stay empty.
    cell
        A cell's side on the ground, in the unit of the boundary's CRS, or in metres if that is
        longitude and latitude. Such a boundary, or one in a projection that distorts it, as Web
        Mercator does, is first put in a projection that is true there, and the grid is in that.

    Add any covariates as columns before passing the grid to `predict_map`.

    >>> import spatialreg_env as sre
    >>> len(sre.grid(sre.datasets.meuse_area(), cell=40))
    3103
    """
    area = read_boundary(opened_boundary(boundary, crs, coords), coords, crs)
    cell = number("cell", cell, above=0)
    west, south, east, north = area.shape.bounds
    columns, rows = np.ceil(np.array([east - west, north - south]) / cell - 1e-9)
    unit = "" if area.crs is None else f" {linear_unit(area.crs)}"
    size = f"The area is {east - west:,.6g} by {north - south:,.6g}{unit}, so cell={cell:g}{unit}"
    if columns * rows > MOST_CELLS:
        raise TooLargeError(
            f"{size} makes {columns * rows:,.0f} cells, and {MOST_CELLS:,} is the most. Use a "
            "larger cell."
        )
    eastings = west + cell * (np.arange(columns) + 0.5)
    northings = south + cell * (np.arange(rows)[::-1] + 0.5)
    shapely.prepare(area.shape)
    inside = [
        shapely.contains_xy(area.shape, eastings, northings[band, None])
        for band in chunks(len(northings), len(eastings))
    ]
    row, column = np.nonzero(np.vstack(inside))
    if len(row) == 0:
        raise DataError(f"{size} leaves no cell centre inside it. Use a smaller cell.")
    x, y = eastings[column], northings[row]
    points = geopandas.GeoDataFrame({"x": x, "y": y}, geometry=shapely.points(x, y), crs=area.crs)
    points.attrs.update(boundary=area.shape.wkt, cell=cell)
    return points
