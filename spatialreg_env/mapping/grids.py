"""Regular points inside a boundary."""

from collections.abc import Sequence

import geopandas
import numpy as np
import shapely

from spatialreg_env._common import chunks
from spatialreg_env.data.boundary import BoundaryLike, read_boundary
from spatialreg_env.data.depths import layer_columns
from spatialreg_env.errors import DataError, OptionError, TooLargeError, number
from spatialreg_env.mapping.raster_covariates import ClassesLike, with_rasters
from spatialreg_env.reading.outlines import opened_boundary
from spatialreg_env.reading.rasters.naming import RastersLike
from spatialreg_env.reading.sources import FilePath
from spatialreg_env.space.crs import CRSLike, linear_unit

MOST_CELLS = 60_000_000


def grid(
    boundary: BoundaryLike | FilePath,
    *,
    cell: float,
    depths: Sequence[float] | None = None,
    rasters: RastersLike | None = None,
    classes: ClassesLike = None,
    coords: Sequence[str] | None = None,
    crs: "CRSLike | None" = None,
) -> geopandas.GeoDataFrame:
    """Fill a boundary with square cells, at whose centres a map can be predicted.

    Add any covariates of the model as columns, or read them with `rasters`, before you pass the
    grid to `predict_map`.

    Parameters
    ----------
    boundary
        Polygons, a table of the corners of one in the columns `coords`, or the path of a file with
        either. Holes stay empty.
    cell
        A cell's side on the ground, in the unit of the boundary's CRS, or in metres if that is
        longitude and latitude. Such a boundary, or one in a projection that distorts it, as Web
        Mercator does, is first put in a projection that is true there, and the grid is in that.
    depths
        The edges of layers, counted downwards in the same unit as `cell`. `[0, 0.5, 1]` gives each
        cell two rows, with the columns `layer_top`, `layer_bottom` and `depth`, which is the
        middle.
    rasters
        GeoTIFFs or DataArrays by name, as in `{"height": "dem.tif"}`. Each becomes a column, with
        its value at the cell's centre.
    classes
        The names of the rasters that hold classes, or a dictionary that says of some whether they
        do, as in `{"height": False}`. The others do if they have a colour table, category names, or
        few values stored as integers.
    coords
        The two coordinate columns of a table without geometry, east first, as in `("x", "y")`.
    crs
        The reference system of those coordinates, such as the EPSG code 32614. Distances are in its
        unit, or in metres for longitude and latitude.

    Returns
    -------
    GeoDataFrame
        The centres that lie inside the boundary, with the columns `x` and `y`.

    Examples
    --------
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
    if rasters is not None:
        reserved = [] if depths is None else list(in_layers(points[:1], depths).columns)
        points = with_rasters(points, rasters, classes=classes, noun="cell", reserved=reserved)
    elif classes is not None:
        raise OptionError("classes= says which rasters hold classes. Give rasters= too.")
    return points if depths is None else in_layers(points, depths)


def in_layers(cells: geopandas.GeoDataFrame, depths: Sequence[float]) -> geopandas.GeoDataFrame:
    """All the cells for the first layer, then all for the second, and so on."""
    edges = np.array([number("depths", depth) for depth in np.atleast_1d(depths).tolist()])
    if len(edges) < 2 or edges[0] < 0 or (np.diff(edges) <= 0).any():
        raise OptionError(
            f"depths={depths!r} makes no layers. Give their edges, counted downwards from the "
            "surface, as in depths=[0, 0.5, 1]."
        )
    if (rows := len(cells) * (len(edges) - 1)) > MOST_CELLS:
        raise TooLargeError(
            f"These layers make {rows:,} cells, and {MOST_CELLS:,} is the most. Use a larger cell, "
            "or fewer layers."
        )
    layer, cell = np.divmod(np.arange(rows), len(cells))
    columns = layer_columns(edges[layer], edges[layer + 1], cells.crs)
    return cells.iloc[cell].reset_index(drop=True).assign(**columns)
