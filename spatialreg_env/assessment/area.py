"""The area to map: its outline and its cells, in a CRS in which their sizes are true."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame, GeoSeries
from pyproj import CRS
from scipy.spatial import KDTree

from spatialreg_env._common import Array
from spatialreg_env._language import Phrase
from spatialreg_env.assessment.given_grid import read_grid
from spatialreg_env.assessment.hulls import buffered_hull, convex_hull
from spatialreg_env.assessment.screening import Screening
from spatialreg_env.data.boundary import BoundaryLike, read_boundary_around
from spatialreg_env.data.table import require_frame
from spatialreg_env.errors import DataError, OptionError, number
from spatialreg_env.mapping.grids import grid
from spatialreg_env.space.crs import reproject
from spatialreg_env.space.meridian import unbroken
from spatialreg_env.space.outlines import reproject_shapes
from spatialreg_env.space.sites import Sites

_USUAL_CELL_COUNT, _USUAL_CELLS_IN_LAYER = 20_000, 5000
_ROUND_SIDES = np.array([1, 1.5, 2, 2.5, 4, 5, 7.5, 10])


@dataclass(frozen=True)
class AreaRequest:
    """What the user said of the area. Without a `grid`, the cells have the side `cell`, or number
    about `cell_count`, or else get a round side, which is longer if there will be layers.
    """

    boundary: BoundaryLike | None = None
    grid: pd.DataFrame | None = None
    cell: float | None = None
    cell_count: int | None = None
    has_layers: bool = False

    @property
    def crs(self) -> CRS | None:
        """The reference system that the boundary or the grid carries, if either does."""
        return getattr(self.boundary, "crs", None) or getattr(self.grid, "crs", None)


@dataclass(frozen=True)
class Area:
    """`outline` holds one shape, and `cells` are points in the same CRS.

    If the area came from a `boundary`, that is kept as it was given, in `boundary_crs`.
    """

    outline: GeoSeries
    cells: GeoDataFrame
    boundary: BoundaryLike | None
    boundary_crs: CRS | None

    @property
    def middle(self) -> float:
        """The x that is midway across the outline."""
        west, _, east, _ = self.outline.total_bounds
        return float(west + east) / 2

    def on_map(self, points: GeoDataFrame) -> Array:
        """The coordinates of points in the CRS of the cells."""
        xy = reproject(shapely.get_coordinates(points.geometry.array), points.crs, self.cells.crs)
        return unbroken(xy, self.cells.crs, near=self.middle)

    def with_groups(self, group: str) -> "Area":
        """Each cell with the group of its polygon, if only the boundary has that column."""
        polygons = self.boundary
        if group in self.cells or not isinstance(polygons, GeoDataFrame) or group not in polygons:
            return self
        shapes = reproject_shapes(
            np.asarray(polygons.geometry.array), self.boundary_crs, self.cells.crs, near=self.middle
        )
        cell, polygon = shapely.STRtree(shapes).query_nearest(
            np.asarray(self.cells.geometry.array), all_matches=False
        )
        levels = polygons[group].to_numpy()[polygon[np.argsort(cell)]]
        return replace(self, cells=self.cells.assign(**{group: levels}))


def read_area(
    request: AreaRequest,
    samples: GeoDataFrame,
    sites: Sites,
    is_measured: Array,
    screening: Screening,
) -> Area:
    """The area of the grid, of the boundary or around the samples, in that order of preference.

    `sites` are the places of the `samples`, and `is_measured` marks those that have some value.
    """
    if request.grid is not None and request.cell is not None:
        raise OptionError("A grid has its own cells. Leave cell= out.")
    boundary, boundary_crs, outline = request.boundary, None, None
    if boundary is None and screening.preset.maps_convex_hull:
        boundary = convex_hull(sites[is_measured], screening)
    if boundary is not None:
        merged = read_boundary_around(boundary, sites.crs)
        outline, boundary_crs = GeoSeries([merged.shape], crs=merged.crs), merged.given_crs

    if request.grid is not None:
        cells, outline = read_grid(require_frame(request.grid, "grid"), sites, outline, screening)
    else:
        if outline is None:
            outline = buffered_hull(sites, samples.index, screening)
        shape = outline.iloc[0]
        cells = grid(shape, cell=_cell_side(request, shape.area), crs=outline.crs)
    area = Area(outline, cells, boundary, boundary_crs)
    if request.boundary is not None or request.grid is not None:
        _check_reach(area, samples, screening)
    return area


def _cell_side(request: AreaRequest, area: float) -> float:
    if request.cell is not None:
        return number("cell", request.cell, above=0)
    if request.cell_count is not None:
        return float(np.sqrt(area / request.cell_count))
    side = np.sqrt(area / (_USUAL_CELLS_IN_LAYER if request.has_layers else _USUAL_CELL_COUNT))
    round_sides = _ROUND_SIDES * 10 ** np.floor(np.log10(side))
    return float(f"{round_sides[np.abs(round_sides - side).argmin()]:.3g}")


def _check_reach(area: Area, samples: GeoDataFrame, screening: Screening) -> None:
    """Compare the distances from cells to their nearest sample with the width of the survey."""
    xy = area.on_map(samples)
    xy = xy[np.isfinite(xy).all(axis=1)]
    centres = shapely.get_coordinates(area.cells.geometry.array)[:: 1 + len(area.cells) // 5000]
    gaps = KDTree(xy).query(centres)[0]
    width = np.linalg.norm(np.ptp(xy, axis=0)) if len(xy) else 0.0
    if gaps.min() > width:
        screening.preset.object_to(
            DataError(
                "No sample is near the boundary or the grid. See that both are in the same units, "
                "that east comes before north, and that crs= is right."
            )
        )
    elif (gaps > width / 4).mean() > 0.1:
        screening.caveats.append(
            Phrase(
                "Part of the site is far from every sample. The map there is an extrapolation, "
                "which cross-validation has not tested."
            )
        )
