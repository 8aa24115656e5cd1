"""A raster as the grid of a map: its cells are the targets, and its bands their covariates."""

import os
from pathlib import Path
from typing import TypeGuard

import geopandas
import numpy as np
import shapely
import xarray as xr

from spatialreg_env._common import Array
from spatialreg_env.errors import DataError, TooLargeError
from spatialreg_env.mapping.grids import MOST_CELLS
from spatialreg_env.mapping.raster import Raster
from spatialreg_env.mapping.raster_covariates import as_classes
from spatialreg_env.reading.rasters.band import Band
from spatialreg_env.reading.rasters.contents import Contents
from spatialreg_env.reading.rasters.naming import RasterGrid, named_rasters, opened_band
from spatialreg_env.reading.rasters.signatures import raster_driver

_WAY_OUT = "Make the grid with grid(boundary, cell=…, rasters=…)."


def is_raster(grid: object) -> TypeGuard[RasterGrid]:
    """Whether this is a Dataset, a DataArray, or the path of a raster file."""
    if isinstance(grid, str | os.PathLike):
        return raster_driver(Path(grid).expanduser()) is not None
    return isinstance(grid, xr.Dataset | xr.DataArray)


def raster_cells(grid: RasterGrid) -> tuple[geopandas.GeoDataFrame, Raster]:
    """The centres of the cells in which any band has data, and where in the raster they lie.

    Class codes stay numbers: a model reads as classes whatever was classes in its samples.
    """
    bands, layers = {}, {}
    for name, source in named_rasters(grid).items():
        with opened_band(name, source) as band:
            bands[name] = band
            _check_layout(name, band, next(iter(bands.values())))
            layers[name] = _north_up_values(name, band)
    rows, columns = np.nonzero(np.logical_or.reduce([~np.isnan(v) for v in layers.values()]))
    if len(rows) == 0:
        raise DataError("No cell of the raster has data. Check its no-data value and its extent.")
    table = {}
    for name, band in bands.items():
        values = layers.pop(name)[rows, columns]
        table[name] = values if band.labels is None else as_classes(values, band)
    if len(bands) == 1 and band.name and band.name != "geometry":
        # A file of one band goes by its stem, and by its description too.
        bands[band.name], table[band.name] = band, table[name]
    raster = _raster_like(band, rows, columns)
    centres = shapely.points(raster.x[columns], raster.y[rows])
    cells = geopandas.GeoDataFrame(table, geometry=centres, crs=band.crs)
    units = {name: band.unit for name, band in bands.items() if band.unit}
    cells.attrs.update(cell=raster.width, units=units)
    return cells, raster


def _check_layout(name: str, band: Band, first: Band) -> None:
    rows, columns = band.shape
    if rows * columns > MOST_CELLS:
        raise TooLargeError(
            f"The raster {name} has {rows * columns:,} cells, and {MOST_CELLS:,} is the most for "
            f"a map. {_WAY_OUT}"
        )
    step = band.transform
    if abs(step.b) * rows > 1e-3 * abs(step.a) or abs(step.d) * columns > 1e-3 * abs(step.e):
        raise DataError(f"The raster {name} is rotated, and a map has north at the top. {_WAY_OUT}")
    if (band.shape, band.transform, band.crs) != (first.shape, first.transform, first.crs):
        raise DataError(
            f"The raster {name} has other cells or another CRS than the rest. {_WAY_OUT}"
        )


def _north_up_values(name: str, band: Band) -> Array:
    contents = Contents.of(band)
    values = np.empty(band.shape)
    for window in band.windows():
        values[window] = contents.decoded(band.read(*window))
    contents.warn_of_codes(name)
    return values[:: -1 if band.transform.e > 0 else 1, :: -1 if band.transform.a < 0 else 1]


def _raster_like(band: Band, rows: Array, columns: Array) -> Raster:
    step = band.transform
    x = np.sort(step.c + step.a * (np.arange(band.shape[1]) + 0.5))
    y = np.sort(step.f + step.e * (np.arange(band.shape[0]) + 0.5))[::-1]
    return Raster(x, y, abs(step.a), abs(step.e), rows, columns)
