"""Where a grid's cells are, and the raster and the layers that they form."""

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import TypeAlias

import geopandas
import numpy as np
import pandas as pd
import shapely
import xarray as xr
from pyproj import CRS

from spatialreg_env._common import Array
from spatialreg_env.data.depths import depths_like, has_layers
from spatialreg_env.data.places import NO_PLACES, find_sites
from spatialreg_env.data.table import require_frame
from spatialreg_env.errors import DataError, OptionError, which_rows
from spatialreg_env.mapping.raster import Layers, Raster, find_raster
from spatialreg_env.mapping.raster_grids import raster_cells
from spatialreg_env.prediction.model import Model
from spatialreg_env.reading.rasters.naming import RasterGrid
from spatialreg_env.space.crs import CRSLike
from spatialreg_env.space.geometry import has_geometry, is_points
from spatialreg_env.space.sites import Sites, place_codes

GridLike: TypeAlias = pd.DataFrame | RasterGrid


def cell_centres(raster: Raster) -> Array:
    """The centre of each point's cell, in the raster's CRS."""
    return np.column_stack([raster.x[raster.columns], raster.y[raster.rows]])


def locate_grid(
    model: Model, grid: GridLike, coords: Sequence[str] | None, crs: "CRSLike | None"
) -> tuple[pd.DataFrame, Raster, CRS | None]:
    """The grid as the model reads it, the raster that it forms, and that raster's CRS."""
    if isinstance(grid, str | os.PathLike | xr.Dataset | xr.DataArray):
        if coords is not None:
            raise OptionError("coords= names a table's columns. Leave it out for a raster.")
        table, raster = raster_cells(grid)
        table, cells = located(model.sites, table, None, crs)
        return table, replace(raster, layers=_layers_of(model.sites, table, cells)), cells.crs
    if has_geometry(require_frame(grid, "grid")) and not is_points(grid):
        raise DataError(
            "The grid holds polygons. Use grid(polygons, cell=…), or fit.predict(polygons)."
        )
    grid, cells = located(model.sites, grid, coords, crs)
    layers = _layers_of(model.sites, grid, cells)
    return grid, *_raster_of(cells, model.sites, grid.attrs.get("cell"), layers)


def _layers_of(samples: Sites | None, grid: pd.DataFrame, cells: Sites) -> Layers | None:
    """Those of `grid(depths=)`, or the depths of a grid that has several for each cell."""
    if samples is None or samples.depths is None:
        if has_layers(grid):
            raise OptionError(
                "The grid has layers, and the model knows no depth. Fit it with depth=, or make "
                "the grid without depths=."
            )
        return None
    depths = depths_like(grid, samples.depths.source)
    if np.isnan(depths.middle).any():
        lacking = which_rows(grid.index[np.isnan(depths.middle)])
        raise DataError(f"The grid lacks a depth in {lacking}. Drop those.")
    is_one_surface = place_codes(cells.xy).max() + 1 == len(grid)
    return None if is_one_surface and not has_layers(grid) else Layers.of(depths)


def located(
    samples: Sites | None, grid: pd.DataFrame, coords: Sequence[str] | None, crs: "CRSLike | None"
) -> tuple[pd.DataFrame, Sites]:
    """The grid in a form that the model can read, and its places."""
    # The model cannot find places that are named otherwise than its samples', except as geometry.
    needs_geometry = coords is not None or crs is not None
    if coords is None and not has_geometry(grid):
        names = samples.names if samples is not None and samples.names else ("x", "y")
        coords = names if set(names) <= set(grid.columns) else ("x", "y")
        if not set(coords) <= set(grid.columns):
            raise DataError(f"The grid has no coordinates. {NO_PLACES}")
        needs_geometry = needs_geometry or coords != names
    cells = find_sites(grid, coords, crs)
    assert cells is not None
    if cells.missing.any():
        raise DataError(
            f"The grid lacks coordinates in {which_rows(grid.index[cells.missing])}. Drop those."
        )
    if cells.crs is None and samples is not None and samples.crs is not None:
        cells = find_sites(grid, coords, samples.crs)
        assert cells is not None
    if needs_geometry:
        attrs = grid.attrs
        plain = grid.drop(columns=grid.geometry.name) if has_geometry(grid) else grid
        grid = geopandas.GeoDataFrame(plain, geometry=shapely.points(cells.xy), crs=cells.crs)
        grid.attrs = attrs
    return grid, cells


def _raster_of(
    cells: Sites, samples: Sites | None, cell: float | None, layers: Layers | None
) -> tuple[Raster, CRS | None]:
    raster = find_raster(cells.xy, cell, layers)
    if raster is not None:
        return raster, cells.crs
    if samples is not None and samples.crs is not None and cells.crs != samples.crs:
        # A grid that was reprojected is still regular where it came from.
        xy = samples.at(cells.xy, cells.crs).xy
        if not np.isnan(xy).any() and (raster := find_raster(xy, cell, layers)) is not None:
            return raster, samples.crs
    raise DataError(
        "The points are not a regular grid with one point per cell, so they make no raster. Make "
        "one with grid(boundary, cell=…), or use fit.predict(points) for scattered points."
    )
