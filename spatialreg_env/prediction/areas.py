"""The points that stand for polygons when a model is averaged over them.

Shapely and GeoPandas are imported only when they are needed, since every fit loads this module.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from spatialreg_env._common import Array
from spatialreg_env.data.depths import depths_like
from spatialreg_env.errors import DataError, PredictionWarning, count, warn, which_rows
from spatialreg_env.space.crs import reproject
from spatialreg_env.space.geometry import has_geometry, is_points, joined
from spatialreg_env.space.meridian import unbroken
from spatialreg_env.space.metric import ground_areas
from spatialreg_env.space.nearest import typical_spacing
from spatialreg_env.space.sites import Sites, distinct_places

if TYPE_CHECKING:
    from shapely import Geometry

_POINTS_PER_POLYGON = 400
# With fewer points than samples in a polygon, the points would miss detail that the map has.
_POINTS_PER_SAMPLE, _MOST_POINTS = 3, 1_000_000


class ZonePoints(NamedTuple):
    """Points with covariates. Each has the position of its `zone`, a place `xy` in a CRS in
    which the points are evenly spaced, and a `weight` in proportion to the ground around it.
    """

    table: pd.DataFrame
    zone: Array
    xy: Array
    weight: Array


def evenly(xy: Array, most: int, offset: float = 0.5) -> Array:
    """The positions of at most so many points, which are spread as all of them are.

    Another `offset`, from 0 to 1, gives other points.
    """
    if len(xy) <= most:
        return np.arange(len(xy))
    # A tree's leaves run through space in compact patches.
    order = KDTree(xy, leafsize=2).indices
    is_new_cell = np.append(True, np.diff(xy[order], axis=0).any(axis=1))
    if not is_new_cell.all():
        # Equal steps might meet the same layer of every cell, so a cell's rows are shuffled.
        shuffled = np.random.default_rng(0).uniform(size=len(xy))
        order = order[np.argsort(np.cumsum(is_new_cell) + shuffled)]
    return order[((np.arange(most) + offset) * len(xy) / most).astype(int)]


def shapes_of(zones: pd.DataFrame) -> Array:
    """The polygons of a table, whole across 180° and repaired."""
    import shapely

    kinds = zones.geom_type.dropna()
    if not kinds.str.endswith("Polygon").all():
        raise DataError(
            f"The targets mix kinds of geometry, or are lines ({', '.join(kinds.unique())}). "
            "Predict at points, or over polygons."
        )
    return shapely.make_valid(joined(np.asarray(zones.geometry.array), zones.crs))


def fill_zones(zones: pd.DataFrame, samples: Sites | None) -> ZonePoints:
    """Points that fill each polygon evenly on the ground, and carry its covariates."""
    import geopandas
    import shapely

    from spatialreg_env.space.outlines import in_true_lengths

    if zones.crs is None and samples is not None and samples.crs is not None:
        zones = zones.set_crs(samples.crs)
    as_given = shapes_of(zones)
    shapes, true_crs = in_true_lengths(as_given, zones.crs)
    sizes = np.full(len(shapes), _POINTS_PER_POLYGON)
    if samples is not None and _POINTS_PER_SAMPLE * len(samples.xy) > _POINTS_PER_POLYGON:
        places = distinct_places(reproject(samples.xy, samples.crs, true_crs))[0]
        holder = shapely.STRtree(shapely.points(places)).query(shapes, "contains")[0]
        held = np.bincount(holder, minlength=len(shapes))
        sizes = np.clip(_POINTS_PER_SAMPLE * held, sizes, _MOST_POINTS)
    by_zone = [points_in(shape, size) for shape, size in zip(shapes, sizes, strict=True)]
    zone = np.repeat(np.arange(len(zones)), [len(points) for points in by_zone])
    true_xy = np.vstack(by_zone)
    west, _, east, _ = shapely.total_bounds(as_given)
    xy = unbroken(reproject(true_xy, true_crs, zones.crs), zones.crs, near=(west + east) / 2)
    table = pd.DataFrame(zones.drop(columns=zones.geometry.name)).iloc[zone]
    if samples is None:
        coordinates = {"x": xy[:, 0], "y": xy[:, 1]}
        table = table.assign(**{name: coordinates[name] for name in "xy" if name not in table})
    else:
        # A polygon's own coordinate columns hold one point; the model reads the geometry instead.
        table = table.drop(columns=list(samples.names or ()), errors="ignore")
    table = geopandas.GeoDataFrame(table, geometry=shapely.points(xy), crs=zones.crs)
    return ZonePoints(table, zone, true_xy, np.ones(len(zone)))


def points_in(shape: "Geometry | None", size: int = _POINTS_PER_POLYGON) -> Array:
    """About so many points that fill a shape evenly."""
    import shapely

    if shape is None or shape.area == 0:
        return np.empty((0, 2))
    spacing = np.sqrt(shape.area / size)
    by_part = []
    # A repaired shape may be a collection that holds a multipolygon.
    for part in shapely.get_parts(shapely.get_parts(shape)):
        if part.area == 0:
            continue
        xy = _lattice_over(part, spacing)
        xy = xy[shapely.contains_xy(part, *xy.T)]
        # A small part gets no more points than its area is worth.
        fair_share = size * part.area / shape.area
        by_part.append(xy[evenly(xy, round(fair_share))] if len(xy) > 1.15 * fair_share else xy)
    xy = np.vstack(by_part)
    return xy if len(xy) else shapely.get_coordinates(shape.point_on_surface())


def _lattice_over(polygon: "Geometry", spacing: float) -> Array:
    """The centres of whole cells that tile a box around a polygon. That is exact for a rectangle,
    so the box is turned to fit one that lies askew.
    """
    import shapely

    box, turned = shapely.envelope(polygon), shapely.oriented_envelope(polygon)
    if turned.area < 1.01 * polygon.area < box.area:
        box = turned
    origin, next_corner, _, last_corner, _ = shapely.get_coordinates(box)
    sides = np.array([next_corner, last_corner]) - origin
    cells = np.clip(np.rint(np.linalg.norm(sides, axis=1) / spacing), 1, 2000).astype(int)
    steps = [(np.arange(size) + 0.5) / size for size in cells]
    return origin + np.stack(np.meshgrid(*steps), axis=-1).reshape(-1, 2) @ sides


def cells_in_zones(zones: pd.DataFrame, grid: pd.DataFrame, samples: Sites | None) -> ZonePoints:
    """The cells of a grid in each polygon. One that is in several appears once for each."""
    import shapely

    from spatialreg_env.space.outlines import in_true_lengths, reproject_shapes

    if not has_geometry(grid) or not is_points(grid):
        raise DataError(
            "grid= must be a GeoDataFrame of points with the covariates, as from grid()."
        )
    crs = grid.crs or zones.crs or (None if samples is None else samples.crs)
    if zones.crs is None and crs is not None:
        zones = zones.set_crs(crs)
    points = np.asarray(grid.geometry.array)
    grid = grid[~(shapely.is_missing(points) | shapely.is_empty(points))]
    if len(grid) == 0:
        raise DataError("grid= holds no point to average over. Make one with grid().")
    xy = unbroken(shapely.get_coordinates(grid.geometry.array), crs)
    shapes = reproject_shapes(shapes_of(zones), zones.crs, crs, near=xy[:, 0].mean())
    zone, rows = shapely.STRtree(shapely.points(xy)).query(shapes, "intersects")
    if _has_rows(xy):
        weight = ground_areas(xy[rows], crs)
    else:
        weight = np.ones(len(rows))
        shapes, true_crs = in_true_lengths(shapes, crs)
        xy = reproject(xy, crs, true_crs)
    places = xy[~np.isnan(xy[:, 0])]
    layers = 1.0
    if samples is not None and samples.depths is not None:
        thickness = depths_like(grid, samples.depths.source).thickness[rows]
        weight = weight * thickness if (thickness > 0).all() else weight
        places, every_row = distinct_places(places)
        layers = len(every_row) / len(places)
    cell_area = typical_spacing(places) ** 2 / layers
    _warn_if_partly_covered(zones.index, zone, shapely.area(shapes), cell_area)
    return ZonePoints(grid.iloc[rows], zone, xy[rows], weight)


def _has_rows(xy: Array) -> bool:
    """Whether the points lie in rows, as those of a grid do in the CRS in which it was made.

    Then its cells are equal in that CRS's units, whatever their size on the ground. A grid that
    has been reprojected is taken to have come from a projection with true areas.
    """
    heights = np.round((xy[:, 1] - xy[:, 1].min()) / (np.ptp(xy[:, 1]) or 1), 7)
    return len(np.unique(heights)) <= len(xy) / 2


def _warn_if_partly_covered(labels: pd.Index, zone: Array, areas: Array, cell_area: float) -> None:
    held = np.bincount(zone, minlength=len(labels))
    expected = areas / max(cell_area, 1e-300)
    # Cells along an edge fall in or out by chance, and their number grows as the square root.
    is_patchy = (held > 0) & (held + 2 * np.sqrt(expected) < 0.8 * expected)
    if is_patchy.any():
        warn(
            f"The grid covers only part of {count(int(is_patchy.sum()), 'polygon')} "
            f"({which_rows(labels[is_patchy])}), and the results are for that part.",
            PredictionWarning,
        )
