"""A user's grid of covariates as the cells of a map, all of one true size."""

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame, GeoSeries
from pyproj import CRS
from scipy.spatial import KDTree

from spatialreg_env._common import Array
from spatialreg_env._language import Phrase
from spatialreg_env.assessment.screening import Screening
from spatialreg_env.errors import DataError, TooLargeError
from spatialreg_env.mapping.grids import grid as make_grid
from spatialreg_env.mapping.locating import located
from spatialreg_env.mapping.raster import Raster, find_raster
from spatialreg_env.space.crs import reproject
from spatialreg_env.space.geometry import has_geometry
from spatialreg_env.space.metric import ground_areas
from spatialreg_env.space.outlines import reproject_shapes
from spatialreg_env.space.projection import true_crs
from spatialreg_env.space.sites import Sites

# No point of a cell is further from its centre than half the diagonal, 0.707 of a side.
_HALF_DIAGONAL = 0.72


def read_grid(
    grid: pd.DataFrame, samples: Sites, boundary: GeoSeries | None, screening: Screening
) -> tuple[GeoDataFrame, GeoSeries]:
    """The grid's cells within the boundary, with their columns; and the outline of those cells."""
    grid, points = located(samples, grid, coords=None, crs=None)
    if points.are_areas:
        raise DataError("The grid holds polygons. Pass them as boundary=, or give their centres.")
    table = pd.DataFrame(grid.drop(columns=grid.geometry.name) if has_geometry(grid) else grid)
    crs = _crs_of_true_areas(points)
    xy = reproject(points.xy, points.crs, crs)
    raster = find_raster(xy, grid.attrs.get("cell"))
    if raster is None:
        xy, nearest, side = _square_cells(xy)
        table = table.iloc[nearest].reset_index(drop=True)
        raster = find_raster(xy, side)
        assert raster is not None
        screening.caveats.append(
            Phrase(
                "The grid is not regular on the ground, as when it is in degrees, so it was laid "
                "out again in squares, each with the covariates of its nearest point."
            )
        )
    # The model reads places from the geometry; stale columns would only contradict it.
    table = table.drop(columns=[*(samples.names or ()), *(points.names or ())], errors="ignore")
    cells = GeoDataFrame(table, geometry=shapely.points(xy), crs=crs)
    outline = _outline_of(raster)

    if boundary is not None:
        shapes = np.asarray(boundary.array)
        (wanted,) = reproject_shapes(shapes, boundary.crs, crs, near=raster.x.mean())
        cells = cells[shapely.contains_xy(wanted, *xy.T)]
        if len(cells) == 0:
            raise DataError("No cell of the grid is inside the boundary. Check the CRS of both.")
        outline = wanted.intersection(outline).buffer(0)
        if outline.area > wanted.area / 2 and _fills(cells, wanted, raster.width):
            outline = wanted
        if outline.area < 0.95 * wanted.area:
            screening.caveats.append(
                Phrase("The grid covers only part of the boundary. The results are for that part.")
            )
    cells.attrs = {"boundary": outline.wkt, "cell": raster.width}
    return cells, GeoSeries([outline], crs=crs)


def _fills(cells: GeoDataFrame, boundary: shapely.Geometry, side: float) -> bool:
    """Whether the cells are the very ones that `grid` lays out in the boundary."""
    xy = shapely.get_coordinates(cells.geometry.array)
    try:
        laid_out = make_grid(boundary, cell=side)[["x", "y"]].to_numpy()
    except (DataError, TooLargeError):
        return False
    return laid_out.shape == xy.shape and np.allclose(laid_out, xy, rtol=0, atol=1e-6 * side)


def _crs_of_true_areas(points: Sites) -> CRS | None:
    """The grid's own CRS if it keeps areas, since that spares laying the cells out again."""
    if (ground_areas(points.xy, points.crs) == 1).all():
        return points.crs
    return true_crs(points.xy, points.crs)


def _square_cells(xy: Array) -> tuple[Array, Array, float]:
    """Square cells over these points: their centres, each one's nearest point, and their side."""
    tree = KDTree(xy)
    # After itself, a point's nearest neighbour lies along the short side of its cell, and its
    # third along the long side.
    distances = tree.query(xy[:: 1 + len(xy) // 2000], k=4)[0]
    short_side, long_side = np.median(distances[:, [1, 3]], axis=0)
    side = float(f"{short_side:.2g}")
    if not 0 < side < np.inf:
        raise DataError("The grid has too few points, or repeats them. Give each cell once.")
    frame = shapely.box(*(xy.min(axis=0) - side / 2), *(xy.max(axis=0) + side / 2))
    centres = make_grid(frame, cell=side)[["x", "y"]].to_numpy()
    distance, nearest = tree.query(centres)
    is_covered = distance <= _HALF_DIAGONAL * long_side
    return centres[is_covered], nearest[is_covered], side


def _outline_of(raster: Raster) -> shapely.Geometry:
    from rasterio import features

    has_cell = np.isfinite(raster.fill(np.ones(len(raster.rows))))
    regions = features.shapes(has_cell.astype(np.uint8), has_cell, transform=raster.transform)
    return shapely.union_all([shapely.geometry.shape(region) for region, _ in regions])
