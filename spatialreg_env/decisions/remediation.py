"""Outlines of what to dig, what to leave, and where to look again."""

import os
from collections.abc import Sequence
from typing import NamedTuple

import geopandas
import numpy as np
import pandas as pd
import shapely
from pyproj import CRS
from rasterio import features

from spatialreg_env._common import Array
from spatialreg_env.decisions.excursions import ZONES, zones_of
from spatialreg_env.decisions.limit_units import in_unit_of_samples
from spatialreg_env.decisions.outline_files import checked_path, write_outlines
from spatialreg_env.errors import OptionError, probability, whole_number
from spatialreg_env.mapping.maps import GridLike, cell_centres, locate_grid, model_to_map
from spatialreg_env.mapping.raster import Raster
from spatialreg_env.mapping.volumes import cell_volumes
from spatialreg_env.prediction.model import Model
from spatialreg_env.prediction.predictor import Predictor
from spatialreg_env.prediction.simulation import seeded
from spatialreg_env.space.crs import CRSLike
from spatialreg_env.space.metric import ground_areas

USUAL_DRAWS = 500
# So many of the drawn maps must lie beyond the confidence, for that to be found among them.
_FEWEST_BEYOND = 5


class OutlineRequest(NamedTuple):
    """The checked arguments of `remediation`."""

    limit: float
    confidence: float
    draws: int
    random: np.random.Generator


def remediation(
    fit: Predictor,
    grid: GridLike,
    *,
    limit: float | str,
    confidence: float = 0.9,
    draws: int | None = None,
    seed: int | None = 0,
    path: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    coords: Sequence[str] | None = None,
    crs: "CRSLike | None" = None,
) -> geopandas.GeoDataFrame:
    """Divide a site into the zones `over`, `uncertain` and `clean`, to show what to dig.

    With the stated confidence, all of `clean` is under the limit and all of `over` is above it, at
    once. That is about the underlying level, which is the mean of many samples at a place, so a
    single sample from `clean` can still exceed the limit. A grid with layers gives the zones of
    each layer.

    Parameters
    ----------
    fit
        Any fitted model, such as a result of `bayes_krige`, `krige` or `gam`.
    grid
        The result of `grid`, or any regularly spaced points, with the model's covariates. A
        Dataset, a DataArray or the path of a GeoTIFF serves too: its variables or named bands are
        the covariates.
    limit
        A number in the samples' unit, or a text such as "500 mg/kg".
    confidence
        The probability that no cell of `clean` or of `over` is on the wrong side of the limit.
    draws
        The number of maps to draw. By default it is 500, or more for a very high confidence.
    seed
        The seed of the random draws. The same seed gives the same result, and None a new one.
    path
        A `.gpkg` or `.kml` file in which to save the outlines too.
    overwrite
        Whether a file that exists may be replaced.
    coords
        The two coordinate columns of a grid without geometry, east first. By default they are those
        of the samples.
    crs
        The reference system of such a grid, which by default is that of the samples.

    Returns
    -------
    GeoDataFrame
        Each `zone` has a row, even an empty one, with its outline, its `area` on the ground and its
        `share` of the site. With layers there are three rows for each, with its `top`, its `bottom`
        and the `volume`.

    Examples
    --------
    >>> import spatialreg_env as sre
    >>> soil = sre.datasets.meuse()
    >>> fit = sre.bayes_krige("zinc ~ 1", soil)
    >>> zones = sre.remediation(fit, sre.grid(sre.datasets.meuse_area(), cell=200), limit=400)
    >>> zones["zone"].tolist(), round(zones["share"].iloc[2].item(), 1)  # the clean share
    (['over', 'uncertain', 'clean'], 0.2)
    """
    confidence = probability("confidence", confidence)
    if confidence < 0.5:
        raise OptionError(f"confidence={confidence:g} is too low for an outline. Give 0.5 or more.")
    fewest = round(_FEWEST_BEYOND / (1 - confidence))
    draws = (
        max(USUAL_DRAWS, fewest) if draws is None else whole_number("draws", draws, least=fewest)
    )
    model = model_to_map(fit).for_areas()
    limit = in_unit_of_samples(limit, model.quantity.name, model.data, "limit")
    request = OutlineRequest(limit, confidence, draws, seeded(seed))
    model.check_request(request.limit, link_scale=False)
    cells, raster, map_crs = locate_grid(model, grid, coords, crs)
    file = None if path is None else checked_path(path, overwrite, map_crs)
    outlines = outlines_of(model, cells, raster, map_crs, request)
    if file is not None:
        write_outlines(outlines, file)
    return outlines


def outlines_of(
    model: Model, cells: pd.DataFrame, raster: Raster, crs: CRS | None, request: OutlineRequest
) -> geopandas.GeoDataFrame:
    """`remediation` of a model, on a grid that has been located."""
    model.warn_of_area_errors()
    zones = zones_of(model, model.read_targets(cells, for_samples=False), *request)
    layers = raster.layers
    layer_count = 1 if layers is None else len(layers.top)
    row_of_cell = zones if layers is None else zones + len(ZONES) * layers.position

    def by_row(sizes: Array) -> Array:
        return np.bincount(row_of_cell, sizes, minlength=layer_count * len(ZONES))

    areas = by_row(raster.width * raster.height * ground_areas(cell_centres(raster), crs))
    table = pd.DataFrame({"zone": ZONES * layer_count})
    if layers is not None:
        table["top"], table["bottom"] = np.repeat([layers.top, layers.bottom], len(ZONES), axis=1)
    table["area"] = areas
    if layers is not None and (layers.bottom > layers.top).all():
        table["volume"] = by_row(cell_volumes(model, raster, crs))
    table["share"] = areas / np.repeat(areas.reshape(layer_count, -1).sum(axis=1), len(ZONES))
    # What the outlines mean is in columns, so that it stays with them in a file.
    quantity = model.quantity
    table = table.assign(
        quantity=quantity.name,
        limit=request.limit,
        unit=quantity.unit,
        confidence=request.confidence,
    )
    if quantity.is_synthetic:
        table["synthetic"] = True
    by_layer = raster.fill(zones).reshape(layer_count, len(raster.y), len(raster.x))
    shapes = [_outline(layer == zone, raster) for layer in by_layer for zone in range(len(ZONES))]
    return geopandas.GeoDataFrame(table, geometry=shapes, crs=crs)


def _outline(is_inside: Array, raster: Raster) -> shapely.MultiPolygon:
    traced = features.shapes(is_inside.astype(np.uint8), is_inside, transform=raster.transform)
    return shapely.MultiPolygon([shapely.geometry.shape(polygon) for polygon, _ in traced])
