"""Any predictor on a grid, as a georeferenced xarray Dataset."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import geopandas
import numpy as np
import pandas as pd
import rioxarray  # noqa: F401  (gives every map its .rio accessor)
import shapely
import xarray as xr

from spatialreg_env._common import unwrap
from spatialreg_env.data.places import NO_PLACES, find_sites
from spatialreg_env.data.table import require_frame
from spatialreg_env.errors import DataError, OptionError, which_rows
from spatialreg_env.mapping.raster import Raster, find_raster
from spatialreg_env.mapping.tiles import predict_tiles
from spatialreg_env.prediction.model import Model
from spatialreg_env.prediction.points import Request
from spatialreg_env.prediction.predictor import Predictor
from spatialreg_env.space.crs import reproject
from spatialreg_env.space.geometry import has_geometry, is_points
from spatialreg_env.space.sites import Sites


def predict_map(
    fit: Predictor,
    grid: pd.DataFrame,
    *,
    limit: float | None = None,
    interval: float | None = None,
    coords: Sequence[str] | None = None,
    crs: Any = None,
    n_jobs: int | None = None,
) -> xr.Dataset:
    """Predict at the points of a regular grid, and lay the results out as a raster.

    Parameters
    ----------
    fit
        Any predictor.
    grid
        From `grid`, or any regularly spaced points, with the model's covariates. A table
        without geometry is taken to have the samples' coordinate columns and CRS, unless
        `coords` and `crs` say otherwise.
    limit, interval
        As in `predict`.
    n_jobs
        Processes that share the tiles of 200,000 cells; -1 for all cores.

    Returns
    -------
    A Dataset over `y` and `x` with the columns of `predict`, NaN outside the grid. Write a
    layer with `.rio.to_raster("name.tif")`, and draw it with `plot.map`. With a limit, the
    attribute `share_mean_exceeds` is the share of cells whose mean is over it, and `share_exceed`
    the expected share of the area that is.

    >>> import spatialreg_env as sre
    >>> fit = sre.lm("log(zinc) ~ C(ffreq)", sre.datasets.meuse())
    >>> sre.predict_map(fit, sre.datasets.meuse_grid(), limit=500)["p_exceed"].shape
    (104, 78)
    """
    model = model_to_map(fit)
    grid, raster, map_crs = locate_grid(model, grid, coords, crs)
    table = predict_tiles(
        model, grid, Request.checked(model, limit, interval, link_scale=False), n_jobs
    )
    quantity = model.quantity
    attrs: dict[str, Any] = {
        "quantity": quantity.name,
        "synthetic": "yes" if quantity.is_synthetic else None,
    }
    attrs |= {"unit": quantity.unit, "limit": limit, "interval": interval}
    dataset = as_dataset(
        table,
        {n: _describe(n, model, limit, interval) for n in table},
        attrs,
        model,
        grid,
        raster,
        map_crs,
    )
    if limit is not None:
        dataset.attrs["share_mean_exceeds"] = float((table["mean"].dropna() > limit).mean())
        dataset.attrs["share_exceed"] = float(table["p_exceed"].mean())
    return dataset


def model_to_map(fit: object) -> Model:
    """The model behind what a user has asked to map."""
    if not isinstance(fit, Predictor):
        raise OptionError(
            f"A fitted regression or interpolator comes first, not a {type(fit).__name__}."
        )
    return unwrap(fit)


def as_dataset(
    table: pd.DataFrame,
    layers: dict[str, dict[str, str]],
    attrs: dict[str, Any],
    model: Model,
    grid: pd.DataFrame,
    raster: Raster,
    crs: Any,
) -> xr.Dataset:
    """Columns as layers with these attributes, together with the fit's samples."""
    variables = {
        n: (("y", "x"), raster.fill(table[n].to_numpy()), own) for n, own in layers.items()
    }
    attrs = {key: value for key, value in attrs.items() if value is not None}
    dataset = xr.Dataset(
        variables, {"y": raster.y, "x": raster.x}, attrs | _context(model, grid, raster, crs)
    )
    return georeferenced(dataset, raster, crs)


def georeferenced(dataset: xr.Dataset, raster: Raster, crs: Any) -> xr.Dataset:
    """The same layers, ready for `.rio.to_raster`."""
    layers = [name for name, own in dataset.data_vars.items() if "x" in own.dims]
    dataset.rio.write_transform(raster.transform, inplace=True)
    if crs is not None:
        dataset.rio.write_crs(crs, inplace=True).rio.write_coordinate_system(inplace=True)
    for name in layers:
        if dataset[name].dtype.kind == "f":
            dataset[name].rio.write_nodata(np.nan, inplace=True)
    return dataset


def locate_grid(
    model: Model, grid: pd.DataFrame, coords: Sequence[str] | None, crs: Any
) -> tuple[pd.DataFrame, Raster, Any]:
    """The grid as the model reads it, the raster that it forms, and that raster's CRS."""
    if has_geometry(require_frame(grid, "grid")) and not is_points(grid):
        raise DataError(
            "The grid holds polygons. Use grid(polygons, cell=…), or fit.predict(polygons)."
        )
    grid, cells = located(model.sites, grid, coords, crs)
    return grid, *_raster_of(cells, model.sites, grid.attrs.get("cell"))


def located(
    samples: Sites | None, grid: pd.DataFrame, coords: Sequence[str] | None, crs: Any
) -> tuple[pd.DataFrame, Sites]:
    """The grid in a form that the model can read, and its places."""
    told = coords is not None or crs is not None
    if coords is None and not has_geometry(grid):
        names = samples.names if samples is not None and samples.names else ("x", "y")
        coords = names if set(names) <= set(grid.columns) else ("x", "y")
        if not set(coords) <= set(grid.columns):
            raise DataError(f"The grid has no coordinates. {NO_PLACES}")
        told = told or coords != names
    cells = find_sites(grid, coords, crs)
    assert cells is not None
    if cells.missing.any():
        raise DataError(
            f"The grid lacks coordinates in {which_rows(grid.index[cells.missing])}. Drop those."
        )
    if cells.crs is None and samples is not None:
        cells = replace(cells, crs=samples.crs)
    if told:
        attrs = grid.attrs
        plain = grid.drop(columns=grid.geometry.name) if has_geometry(grid) else grid
        grid = geopandas.GeoDataFrame(plain, geometry=shapely.points(cells.xy), crs=cells.crs)
        grid.attrs = attrs
    return grid, cells


def _raster_of(cells: Sites, samples: Sites | None, cell: float | None) -> tuple[Raster, Any]:
    raster = find_raster(cells.xy, cell)
    if raster is not None:
        return raster, cells.crs
    if samples is not None and samples.crs is not None and cells.crs != samples.crs:
        # A grid that was reprojected is still regular where it came from.
        xy = reproject(cells.xy, cells.crs, samples.crs)
        if not np.isnan(xy).any() and (raster := find_raster(xy, cell)) is not None:
            return raster, samples.crs
    raise DataError(
        "The points are not a regular grid with one point per cell, so they make no raster. Make "
        "one with grid(boundary, cell=…), or use fit.predict(points) for scattered points."
    )


def _describe(
    name: str, model: Model, limit: float | None, interval: float | None
) -> dict[str, str]:
    quantity, unit = model.quantity.name, model.quantity.unit
    quantity = "synthetic " * model.quantity.is_synthetic + quantity
    if name == "p_exceed":
        threshold = f"{limit:g}" + f" {unit}" * bool(unit)
        return {"long_name": f"Probability that {quantity} exceeds {threshold}", "units": "1"}
    share = f"{100 * (interval or 0):g} % interval for {quantity}"
    title = {
        "mean": f"Predicted mean of {quantity}",
        "se": f"Standard error of the mean of {quantity}",
        "sd": f"Standard deviation of a new sample of {quantity}",
        "lower": f"Lower end of the {share}",
        "upper": f"Upper end of the {share}",
    }[name]
    return {"long_name": title} | ({"units": unit} if unit else {})


def _context(model: Model, grid: pd.DataFrame, raster: Raster, crs: Any) -> dict[str, Any]:
    """Samples and boundary for `plot.map`, in forms that NetCDF can store."""
    context: dict[str, Any] = {}
    if crs is not None:
        # They stay behind when the map is reprojected, so they carry their own CRS.
        context["sample_crs"] = crs.to_wkt()
    samples = model.sites
    shown = model.rows_shown_with(grid)
    if samples is not None and len(xy := samples.xy[shown]):
        if samples.crs is not None and crs is not None and samples.crs != crs:
            xy = reproject(xy, samples.crs, crs)
        values = model.observed.dropna().to_numpy()[shown]
        context |= {
            "sample_x": xy[:, 0].copy(),
            "sample_y": xy[:, 1].copy(),
            "sample_value": values,
        }
        if model.non_detects.any():
            context["sample_censored"] = model.non_detects[shown].astype(np.int8)
    outline = grid.attrs.get("boundary")
    if isinstance(outline, str):
        # The attribute follows a grid through to_crs() and edits, so see that it still fits.
        some = slice(None, None, max(1, len(raster.rows) // 200))
        x, y = raster.x[raster.columns[some]], raster.y[raster.rows[some]]
        shape = shapely.from_wkt(outline, on_invalid="ignore")
        if shapely.intersects_xy(shape, x, y).all():
            context["boundary"] = outline
    return context
