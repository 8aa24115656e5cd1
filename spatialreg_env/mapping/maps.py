"""Any predictor on a grid, as a georeferenced xarray Dataset."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import rioxarray  # noqa: F401  (gives every map its .rio accessor)
import shapely
import xarray as xr
from pyproj import CRS

from spatialreg_env._common import Array, unwrap
from spatialreg_env._parallel import workers
from spatialreg_env.data.non_detects import ABOVE
from spatialreg_env.errors import OptionError
from spatialreg_env.mapping.locating import GridLike, cell_centres, locate_grid
from spatialreg_env.mapping.raster import Raster
from spatialreg_env.mapping.tiles import predict_tiles
from spatialreg_env.prediction.model import Model, Quantity
from spatialreg_env.prediction.points import Request, is_far_above_samples
from spatialreg_env.prediction.predictor import Predictor
from spatialreg_env.prediction.simulation import DrawRequest, simulate_points
from spatialreg_env.space.crs import CRSLike, reproject
from spatialreg_env.space.meridian import unbroken
from spatialreg_env.space.metric import ground_areas


def predict_map(
    fit: Predictor,
    grid: GridLike,
    *,
    limit: float | None = None,
    interval: float | None = None,
    draws: int | None = None,
    seed: int | None = 0,
    coords: Sequence[str] | None = None,
    crs: "CRSLike | None" = None,
    n_jobs: int | None = None,
) -> xr.Dataset:
    """Predict at the points of a regular grid, and lay the results out as a raster.

    Draw the result with `plot.map`, and write one of its layers as a GeoTIFF with
    `.rio.to_raster("name.tif")`.

    Parameters
    ----------
    fit
        Any fitted model, such as a result of `bayes_krige`, `krige` or `gam`.
    grid
        The result of `grid`, or any regularly spaced points, with the model's covariates. A
        Dataset, a DataArray or the path of a GeoTIFF serves too: its variables or named bands are
        the covariates.
    limit
        A limit in the samples' unit. It adds `p_exceed`, the probability that a new sample exceeds
        it.
    interval
        A probability such as 0.9. It adds `lower` and `upper`, between which a new sample falls
        with that probability.
    draws
        A number of possible maps to draw. They are added as the layer `draws`, along the dimension
        `draw`.
    seed
        The seed of the random draws. The same seed gives the same result, and None a new one.
    coords
        The two coordinate columns of a grid without geometry, east first. By default they are those
        of the samples.
    crs
        The reference system of such a grid, which by default is that of the samples.
    n_jobs
        The number of processes that share the tiles of 200,000 cells, or -1 for all cores.

    Returns
    -------
    xarray.Dataset
        The layers `mean`, `se` (of that mean) and `sd` (of a new sample) are in measured units,
        over `y` and `x`, and are NaN outside the grid. A grid with layers adds the dimension
        `depth`, and a GeoTIFF then has a band for each. With a limit, the attribute `share_exceed`
        is the expected share of the area over it, and `share_mean_exceeds` the share of cells whose
        mean is.

    Examples
    --------
    >>> import spatialreg_env as sre
    >>> soil = sre.datasets.meuse()
    >>> fit = sre.krige("log(zinc) ~ 1", soil, model="spherical")
    >>> cells = sre.grid(sre.datasets.meuse_area(), cell=200)
    >>> risk = sre.predict_map(fit, cells, limit=500)
    >>> list(risk.data_vars), round(risk.attrs["share_exceed"], 2)
    (['mean', 'se', 'sd', 'p_exceed'], 0.26)
    """
    model = model_to_map(fit)
    grid, raster, map_crs = locate_grid(model, grid, coords, crs)
    request = Request.checked(model, limit, interval, link_scale=False)
    workers(n_jobs)  # This refuses a bad number, also where one tile needs no workers.
    draw_request = None
    if draws is not None:
        cells = int(np.prod(raster.shape))
        draw_request = DrawRequest.checked(model, draws, noise=True, seed=seed, rows=cells)
    targets = model.read_targets(grid, for_samples=request.is_for_samples or draws is not None)
    # Draws come first, so that a grid that is too large for them is refused at once.
    drawn = None if draw_request is None else simulate_points(model, targets, draw_request)
    table = predict_tiles(model, targets, request, n_jobs)
    del targets  # They take about as much memory as the layers that come next.
    dataset = _lay_out(table, request, model, grid, raster, map_crs)
    if drawn is None:
        return dataset
    maps = np.stack([raster.fill(values) for values in drawn.values])
    attributes = _layer_attributes("draws", model.quantity, request)
    dataset["draws"] = ("draw", *raster.dims), maps, attributes
    return georeferenced(dataset.assign_coords(draw=np.arange(len(maps))), raster, map_crs)


def trusted_map(model: Model, grid: pd.DataFrame, request: Request, is_unlike: Array) -> xr.Dataset:
    """A map that is NaN wherever it lies far outside the samples, `is_unlike` them all, or has its
    mean far above them.

    The coordinate `untrusted` marks those cells with 1, and `plot.map` draws them in grey.
    """
    grid, raster, map_crs = locate_grid(model, grid, coords=None, crs=None)
    targets = model.read_targets(grid, for_samples=request.is_for_samples)
    table = predict_tiles(model, targets, request, n_jobs=None)
    is_untrusted = targets.is_extrapolated | is_far_above_samples(model, table["mean"].to_numpy())
    is_untrusted |= is_unlike
    table.loc[is_untrusted] = np.nan
    dataset = _lay_out(table, request, model, grid, raster, map_crs)
    if not is_untrusted.any():
        return dataset
    marks = (raster.fill(is_untrusted) == 1).astype(np.int8)
    return dataset.assign_coords(untrusted=(raster.dims, marks))


def _lay_out(
    table: pd.DataFrame,
    request: Request,
    model: Model,
    grid: pd.DataFrame,
    raster: Raster,
    map_crs: CRS | None,
) -> xr.Dataset:
    """The columns of `predict` as layers, with their titles and the shares over the limit."""
    limit, interval, _ = request
    quantity = model.quantity
    attrs: dict[str, object] = {
        "quantity": quantity.name,
        "synthetic": "yes" if quantity.is_synthetic else None,
        "unit": quantity.unit,
        "limit": limit,
        "interval": interval,
    }
    if limit is not None:
        cell_areas = ground_areas(cell_centres(raster), map_crs)
        if raster.layers is not None and (raster.layers.bottom > raster.layers.top).all():
            cell_areas = (
                cell_areas * (raster.layers.bottom - raster.layers.top)[raster.layers.position]
            )
        mean = table["mean"].to_numpy()
        attrs["share_mean_exceeds"] = _share(np.heaviside(mean - limit, 0), cell_areas)
        attrs["share_exceed"] = _share(table["p_exceed"].to_numpy(), cell_areas)
    layers = {name: _layer_attributes(name, quantity, request) for name in table}
    return as_dataset(table, layers, attrs, model, grid, raster, map_crs)


def _share(fractions: Array, cell_areas: Array) -> float:
    """The mean fraction over the ground that has one."""
    is_known = ~np.isnan(fractions)
    if not is_known.any():
        return np.nan
    return float(np.average(fractions[is_known], weights=cell_areas[is_known]))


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
    attrs: Mapping[str, object],
    model: Model,
    grid: pd.DataFrame,
    raster: Raster,
    crs: CRS | None,
) -> xr.Dataset:
    """Columns as layers with these attributes, together with the fit's samples."""
    variables = {
        name: (raster.dims, raster.fill(table[name].to_numpy()), layers[name]) for name in layers
    }
    stored = {key: value for key, value in attrs.items() if value is not None}
    stored |= _samples_and_boundary(model, grid, raster, crs)
    dataset = xr.Dataset(variables, {"y": raster.y, "x": raster.x}, stored)
    if raster.layers is not None:
        dataset = dataset.assign_coords(raster.layers.coordinates)
        dataset["depth"].attrs["positive"] = "down"
        if model.sites is not None and model.sites.distance_unit:
            dataset["depth"].attrs["units"] = model.sites.distance_unit
    return georeferenced(dataset, raster, crs)


def georeferenced(dataset: xr.Dataset, raster: Raster, crs: CRS | None) -> xr.Dataset:
    """The same layers, ready for `.rio.to_raster`."""
    layers = [name for name, layer in dataset.data_vars.items() if "x" in layer.dims]
    dataset.rio.write_transform(raster.transform, inplace=True)
    if crs is not None:
        dataset.rio.write_crs(crs, inplace=True).rio.write_coordinate_system(inplace=True)
    for name in layers:
        if dataset[name].dtype.kind == "f":
            dataset[name].rio.write_nodata(np.nan, inplace=True)
    return dataset


def _layer_attributes(name: str, quantity: Quantity, request: Request) -> dict[str, str]:
    """A layer's title and unit, under the names of the CF conventions."""
    subject = f"synthetic {quantity.name}" if quantity.is_synthetic else quantity.name
    if name == "p_exceed" and request.limit is not None:
        limit = quantity.with_unit(request.limit)
        return {"long_name": f"Probability that {subject} exceeds {limit}", "units": "1"}
    interval = f"{100 * (request.interval or 0):g} % interval for {subject}"
    titles = {
        "mean": f"Predicted mean of {subject}",
        "se": f"Standard error of the mean of {subject}",
        "sd": f"Standard deviation of a new sample of {subject}",
        "lower": f"Lower end of the {interval}",
        "upper": f"Upper end of the {interval}",
        "draws": f"Simulated samples of {subject}",
    }
    attributes = {"long_name": titles[name]}
    if quantity.unit:
        attributes["units"] = quantity.unit
    return attributes


def _samples_and_boundary(
    model: Model, grid: pd.DataFrame, raster: Raster, crs: CRS | None
) -> dict[str, object]:
    """What `plot.map` draws over a layer, in forms that NetCDF can store."""
    attrs: dict[str, object] = {}
    if crs is not None:
        # They stay behind when the map is reprojected, so they carry their own CRS.
        attrs["sample_crs"] = crs.to_wkt()
    samples = model.sites
    shown = model.rows_shown_with(grid)
    if samples is not None and len(samples.xy[shown]):
        xy = unbroken(reproject(samples.xy[shown], samples.crs, crs), crs, near=raster.x.mean())
        attrs["sample_x"] = xy[:, 0].copy()
        attrs["sample_y"] = xy[:, 1].copy()
        attrs["sample_value"] = model.observed.dropna().to_numpy()[shown]
        if samples.depths is not None:
            attrs["sample_top"] = samples.depths.top[shown]
            attrs["sample_bottom"] = samples.depths.bottom[shown]
        if model.non_detects.any():
            attrs["sample_censored"] = model.non_detects[shown].astype(np.int8)
        if (is_over_range := model.sides == ABOVE).any():
            attrs["sample_over_range"] = is_over_range[shown].astype(np.int8)
    outline = grid.attrs.get("boundary")
    if isinstance(outline, str):
        # The attribute follows a grid through to_crs() and edits, so see that it still fits.
        probes = slice(None, None, max(1, len(raster.rows) // 200))
        x, y = raster.x[raster.columns[probes]], raster.y[raster.rows[probes]]
        if shapely.intersects_xy(shapely.from_wkt(outline, on_invalid="ignore"), x, y).all():
            attrs["boundary"] = outline
    return attrs
