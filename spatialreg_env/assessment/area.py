"""The area that an assessment maps: its outline, and its cells."""

from dataclasses import dataclass, replace
from typing import Any

import geopandas
import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from spatialreg_env._common import Array
from spatialreg_env._language import Phrase, figure
from spatialreg_env.data.boundary import read_boundary
from spatialreg_env.data.table import require_frame
from spatialreg_env.errors import DataError, OptionError, some
from spatialreg_env.mapping.grids import grid as make_grid
from spatialreg_env.mapping.maps import located
from spatialreg_env.mapping.raster import Raster, find_raster
from spatialreg_env.space.crs import linear_unit, reproject
from spatialreg_env.space.geometry import has_geometry
from spatialreg_env.space.outlines import projected
from spatialreg_env.space.sites import Sites

_CELLS = 20_000
# A gap of more than this many sample spacings is left out of the hull.
_WIDEST_GAP = 5


@dataclass(frozen=True)
class Area:
    """`outline` is a GeoSeries of one shape, and `cells` are points in the same, projected, CRS."""

    outline: Any
    cells: Any
    caveats: tuple[Phrase, ...]


def read_area(sites: Sites, labels: pd.Index, boundary: Any, grid: Any, cell: float | None) -> Area:
    """From the grid, the boundary or the samples, in that order."""
    caveats: list[Phrase] = []
    outline = None
    if boundary is not None:
        area = read_boundary(boundary, None, None if getattr(boundary, "crs", None) else sites.crs)
        outline = geopandas.GeoSeries([area.shape], crs=area.crs)
    if grid is not None:
        if cell is not None:
            raise OptionError("A grid has its own cells. Leave cell= out.")
        cells, outline = _given_cells(sites, require_frame(grid, "grid"), outline, caveats)
    else:
        outline = _hull(sites, labels, caveats) if outline is None else outline
        shape = outline.iloc[0]
        cell = _round(np.sqrt(shape.area / _CELLS)) if cell is None else cell
        cells = make_grid(shape, cell=cell, crs=outline.crs)
    if boundary is not None or grid is not None:
        _check_reach(sites, cells, caveats)
    return Area(outline, cells, tuple(caveats))


def with_groups(area: Area, boundary: Any, group: str) -> Area:
    """Each cell with the group of its polygon, if only the boundary has that column."""
    if (
        group in area.cells
        or not isinstance(boundary, geopandas.GeoDataFrame)
        or group not in boundary
    ):
        return area
    shapes = boundary.geometry if boundary.crs is None else boundary.geometry.to_crs(area.cells.crs)
    tree = shapely.STRtree(np.asarray(shapes.array))
    cell, polygon = tree.query_nearest(np.asarray(area.cells.geometry.array), all_matches=False)
    return replace(
        area,
        cells=area.cells.assign(**{group: boundary[group].to_numpy()[polygon[np.argsort(cell)]]}),
    )


def _round(size: float) -> float:
    power = 10 ** np.floor(np.log10(size))
    return float(
        f"{power * min((1, 1.5, 2, 2.5, 4, 5, 7.5, 10), key=lambda s: abs(s - size / power)):.3g}"
    )


def _in_lengths(sites: Sites) -> tuple[Array, Any]:
    """Coordinates in a CRS whose axes measure length, and that CRS."""
    if sites.crs is None or not sites.crs.is_geographic:
        return sites.xy, sites.crs
    crs = projected(geopandas.GeoSeries([shapely.multipoints(sites.xy)], crs=sites.crs)).crs
    return reproject(sites.xy, sites.crs, crs), crs


def strays(sites: Sites) -> Array:
    """A few places that are ten times as far out as the rest: controls, or slips of the pen."""
    reach = np.linalg.norm(sites.metric - np.median(sites.metric, axis=0), axis=1)
    return reach > 10 * (np.quantile(reach, 0.9) or np.inf)


def _hull(sites: Sites, labels: pd.Index, caveats: list[Phrase]) -> Any:
    far = strays(sites)
    xy, crs = _in_lengths(sites[~far])
    points = shapely.multipoints(np.unique(xy, axis=0))
    spacing = np.sqrt(points.convex_hull.area / len(points.geoms))
    if spacing < 1e-3 * points.convex_hull.length / len(points.geoms):
        raise DataError("The samples lie on a line, and enclose no area. Give boundary=.")
    triangles = shapely.get_parts(shapely.delaunay_triangles(points))
    corners = shapely.get_coordinates(triangles).reshape(-1, 4, 2)
    short = np.linalg.norm(np.diff(corners, axis=1), axis=2).max(axis=1) < _WIDEST_GAP * spacing
    inner = shapely.coverage_union_all(triangles[short])
    alone = shapely.get_parts(points.difference(inner))
    margin = float(f"{spacing / 2:.2g}")
    width = figure(margin) + ("" if crs is None else f" {linear_unit(crs)}")
    caveats.append(
        Phrase(
            "No boundary was given, so the area is a buffered hull: the outline of the samples, "
            "widened by {width}. All areas and shares refer to it, and it may take in ground or "
            "water that is of no concern.",
            width=width,
        )
    )
    if far.any():
        caveats.append(
            Phrase(
                "Some samples lie very far from the rest, and outside the map (rows: {rows}). "
                "They count in the models. Check their coordinates.",
                rows=some(labels[far]),
            )
        )
    shape = shapely.union_all(shapely.buffer([inner, *alone], margin, quad_segs=6))
    return geopandas.GeoSeries([shape], crs=crs)


def _given_cells(
    sites: Sites, grid: pd.DataFrame, outline: Any, caveats: list[Phrase]
) -> tuple[Any, Any]:
    grid, places = located(sites, grid, None, None)
    if places.are_areas:
        raise DataError("The grid holds polygons. Pass them as boundary=, or give their centres.")
    table = pd.DataFrame(grid.drop(columns=grid.geometry.name) if has_geometry(grid) else grid)
    xy, crs = _in_lengths(places)
    raster = find_raster(xy, grid.attrs.get("cell"))
    if raster is None:
        xy, table, cell = _resampled(xy, table)
        raster = find_raster(xy, cell)
        caveats.append(
            Phrase(
                "The grid is in degrees or is not regular, so it was laid out again in squares, "
                "each with the covariates of its nearest point."
            )
        )
    assert raster is not None
    own = _outline_of(raster)
    # The model reads places from the geometry; stale columns would only contradict it.
    table = table.drop(columns=[*(sites.names or ()), *(places.names or ())], errors="ignore")
    cells = geopandas.GeoDataFrame(table, geometry=shapely.points(xy), crs=crs)
    if outline is not None:
        shape = (outline if crs is None or outline.crs is None else outline.to_crs(crs)).iloc[0]
        cells, own = cells[shapely.contains_xy(shape, *xy.T)], shape.intersection(own).buffer(0)
        if len(cells) == 0:
            raise DataError("No cell of the grid is inside the boundary. Check the CRS of both.")
        if own.area < 0.95 * shape.area:
            caveats.append(
                Phrase("The grid covers only part of the boundary. The results are for that part.")
            )
    cells.attrs = {"boundary": own.wkt, "cell": raster.width}
    return cells, geopandas.GeoSeries([own], crs=crs)


def _resampled(xy: Array, table: pd.DataFrame) -> tuple[Array, pd.DataFrame, float]:
    tree = KDTree(xy)
    some_points = xy[:: 1 + len(xy) // 2000]
    gaps = tree.query(some_points, 4)[0]
    cell, reach = float(f"{np.median(gaps[:, 1]):.2g}"), 0.72 * float(np.median(gaps[:, 3]))
    if not 0 < cell < np.inf:
        raise DataError("The grid has too few points, or repeats them. Give each cell once.")
    frame = make_grid(
        shapely.box(*xy.min(axis=0) - cell / 2, *xy.max(axis=0) + cell / 2), cell=cell
    )
    centres = frame[["x", "y"]].to_numpy()
    distance, nearest = tree.query(centres)
    covered = distance <= reach
    return centres[covered], table.iloc[nearest[covered]].reset_index(drop=True), cell


def _outline_of(raster: Raster) -> Any:
    from rasterio import features

    mask = np.isfinite(raster.fill(np.ones(len(raster.rows))))
    found = features.shapes(mask.astype(np.uint8), mask, transform=raster.transform)
    return shapely.union_all([shapely.geometry.shape(shape) for shape, _ in found])


def _check_reach(sites: Sites, cells: Any, caveats: list[Phrase]) -> None:
    xy = reproject(sites.xy, sites.crs, cells.crs)
    xy = xy[np.isfinite(xy).all(axis=1)]
    centres = shapely.get_coordinates(cells.geometry.array)[:: 1 + len(cells) // 5000]
    width = np.linalg.norm(np.ptp(xy, axis=0)) if len(xy) else 0
    gaps = KDTree(xy).query(centres)[0] if len(xy) else np.array([np.inf])
    if gaps.min() > width:
        raise DataError(
            "No sample is near the boundary or the grid. See that both are in the same units, "
            "that east comes before north, and that crs= is right."
        )
    if (gaps > width / 4).mean() > 0.1:
        caveats.append(
            Phrase(
                "Part of the area is far from every sample. The map there is an extrapolation, "
                "which cross-validation has not tested."
            )
        )
