"""The total area over a limit, with an interval from conditional simulation."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from pyproj import CRS

from spatialreg_env._common import Array, Printable, chunks
from spatialreg_env.errors import DataError, OptionError, number, probability, whole_number
from spatialreg_env.mapping.cell_draws import USUAL_DRAWS, VALUES_AT_ONCE, with_rivals_gap
from spatialreg_env.mapping.locating import GridLike, cell_centres, locate_grid
from spatialreg_env.mapping.maps import model_to_map
from spatialreg_env.mapping.raster import Raster
from spatialreg_env.prediction.areas import evenly
from spatialreg_env.prediction.model import Model
from spatialreg_env.prediction.predictor import Predictor
from spatialreg_env.prediction.simulation import seeded
from spatialreg_env.prediction.targets import Targets
from spatialreg_env.space.crs import CRSLike, linear_unit
from spatialreg_env.space.metric import ground_areas

# Of a larger grid an even subset is simulated, with so many cells per sample, within these bounds.
# Fewer cells make an interval a little wider.
_CELLS_PER_SAMPLE = 6
_SIMULATED_CELLS = (1500, 3500)
# A model of many samples draws cells cheaply, and needs more of them. It then makes fewer draws.
_MOST_CELLS_IF_CHEAP = 100_000
_CELLS_TIMES_DRAWS, _FEWEST_DRAWS = 5_000_000, 400
_SQUARE_METRES_PER_HECTARE = 1e4


@dataclass(frozen=True, repr=False, eq=False)
class ExceedanceArea(Printable):
    """This is the area over a limit with its interval, and the result of `exceedance_area`.

    It also has the `share` of the total, and the area in each of the `draws`.

    Attributes
    ----------
    area
        The expected area in which a sample would exceed the limit.
    lower
        The lower end of its interval.
    upper
        The upper end of its interval.
    total
        The area of all cells that could be predicted.
    unit
        The unit of those areas, such as "m²", if the CRS tells.
    interval
        The probability of the interval.
    """

    area: float
    lower: float
    upper: float
    total: float
    unit: str | None
    interval: float
    _draws: Array
    _title: str

    @property
    def share(self) -> float:
        """This is the expected share of the total area that is over the limit."""
        return self.area / self.total

    @property
    def draws(self) -> Array:
        """This array has the area over the limit in each simulation."""
        return self._draws.copy()

    def __str__(self) -> str:
        figures = np.array([self.area, self.lower, self.upper, self.total])
        unit = f" {self.unit}" if self.unit else ""
        if self.unit == "m²" and self.total > _SQUARE_METRES_PER_HECTARE:
            figures /= _SQUARE_METRES_PER_HECTARE
            unit = " ha"
        area, lower, upper, total = (
            f"{figure:,.4g}" if figure < 1e4 else f"{figure:,.0f}" for figure in figures
        )
        return (
            f"Area where {self._title}: {area} of {total}{unit} ({self.share:.1%})\n"
            f"{100 * self.interval:g} % interval {lower} to {upper}{unit}, from "
            f"{len(self._draws):,} simulations"
        )


def exceedance_area(
    fit: Predictor,
    grid: GridLike,
    *,
    limit: float,
    interval: float = 0.9,
    draws: int = USUAL_DRAWS,
    seed: int | None = 0,
    coords: Sequence[str] | None = None,
    crs: "CRSLike | None" = None,
) -> ExceedanceArea:
    """Estimate the area in which a sample would exceed a limit, with an interval.

    A map's probabilities give the expected area, but no interval, since neighbouring cells err
    together. Here whole maps are drawn given the samples. Cells that cannot be predicted count
    neither in the area nor in the total.

    Parameters
    ----------
    fit
        Any fitted model, such as a result of `bayes_krige`, `krige` or `gam`.
    grid
        The result of `grid`, or any regularly spaced points, with the model's covariates. A
        Dataset, a DataArray or the path of a GeoTIFF serves too: its variables or named bands are
        the covariates.
    limit
        The limit, in the samples' unit.
    interval
        The probability with which `lower` and `upper` hold the true area.
    draws
        The number of maps to draw, which is at least 20.
    seed
        The seed of the random draws. The same seed gives the same result, and None a new one.
    coords
        The two coordinate columns of a grid without geometry, east first. By default they are those
        of the samples.
    crs
        The reference system of such a grid, which by default is that of the samples.

    Returns
    -------
    ExceedanceArea
        It has the expected `area`, its interval from `lower` to `upper`, the `total`, and the
        `share`. Areas are those on the ground, in the square of the map's unit.

    Examples
    --------
    >>> import spatialreg_env as sre
    >>> soil = sre.datasets.meuse()
    >>> fit = sre.krige("log(zinc) ~ 1", soil, model="spherical")
    >>> cells = sre.grid(sre.datasets.meuse_area(), cell=200)
    >>> over = sre.exceedance_area(fit, cells, limit=500, draws=100)
    >>> round(over.area / 10_000, -1), round(over.share, 2)  # in hectares, and as a share
    (130.0, 0.26)
    """
    interval = probability("interval", interval)
    draws = whole_number("draws", draws, least=20)
    limit = number("limit", limit)
    random = seeded(seed)
    model = model_to_map(fit).for_areas()
    grid, raster, map_crs = locate_grid(model, grid, coords, crs)
    if raster.layers is not None and len(raster.layers.top) > 1:
        raise OptionError(
            "The grid has several layers, so what exceeds is a volume. Use exceedance_volume(), or "
            "pass the cells of one layer."
        )
    model.check_request(limit, link_scale=False)
    model.warn_of_area_errors()
    targets = model.read_targets(grid, for_samples=True)
    distribution = model.distribution_at(targets)
    model.warn_of_unreached(targets, distribution.is_missing)
    cells = _Cells(targets, distribution.exceedance(limit), raster, map_crs)
    return _simulate_area(model, cells, limit, interval, draws, random)


def area_on_map(
    model: Model, grid: pd.DataFrame, risk: xr.Dataset, seed: int | None
) -> ExceedanceArea:
    """`exceedance_area` over the cells that have a value in the model's map of this grid."""
    grid, raster, map_crs = locate_grid(model, grid, coords=None, crs=None)
    chances = risk["p_exceed"].to_numpy()[raster.cells]
    cells = _Cells(model.read_targets(grid, for_samples=True), chances, raster, map_crs)
    limit, interval = risk.attrs["limit"], risk.attrs["interval"]
    return _simulate_area(model, cells, limit, interval, None, seeded(seed))


class _Cells(NamedTuple):
    """A grid's cells, and each one's chance of exceeding; NaN if it is not to be counted."""

    targets: Targets
    chances: Array
    raster: Raster
    crs: CRS | None


def _simulate_area(
    model: Model,
    cells: _Cells,
    limit: float,
    interval: float,
    draws: int | None,
    random: np.random.Generator,
) -> ExceedanceArea:
    targets, chances, raster, map_crs = cells
    predicted = np.flatnonzero(~np.isnan(chances))
    if len(predicted) == 0:
        raise DataError("No cell can be predicted, so there is no area. See the warnings.")
    chances = chances[predicted]
    xy = cell_centres(raster)[predicted]
    cell_areas = raster.width * raster.height * ground_areas(xy, map_crs)
    total = float(cell_areas.sum())
    expected_share = np.average(chances, weights=cell_areas)

    fewest, most = _SIMULATED_CELLS
    samples = model.observed.count()
    if model.has_many_samples:
        most = int(np.clip(_CELLS_PER_SAMPLE * samples // 2, most, _MOST_CELLS_IF_CHEAP))
    subset = evenly(xy, int(np.clip(_CELLS_PER_SAMPLE * samples, fewest, most)))
    draws = draws or int(np.clip(_CELLS_TIMES_DRAWS // len(subset), _FEWEST_DRAWS, USUAL_DRAWS))
    simulated = targets.take(predicted[subset])
    shares = _draw_shares(
        model, simulated, cell_areas[subset], len(predicted), limit, draws, random
    )
    # The subset gives the spread, and all cells the expected value.
    shares += expected_share - np.average(chances[subset], weights=cell_areas[subset])
    shares = with_rivals_gap(model, shares, expected_share, random.standard_normal(draws))
    areas = total * np.clip(shares, 0, 1)
    lower, upper = np.quantile(areas, [0.5 - interval / 2, 0.5 + interval / 2])
    return ExceedanceArea(
        area=float(total * expected_share),
        lower=float(lower),
        upper=float(upper),
        total=total,
        unit=_area_unit(map_crs),
        interval=interval,
        _draws=areas,
        _title=f"{model.quantity.name} exceeds {model.quantity.with_unit(limit)}",
    )


def _area_unit(crs: CRS | None) -> str | None:
    if crs is None:
        return None
    return "m²" if crs.is_geographic else f"{linear_unit(crs)}²"


def _draw_shares(
    model: Model,
    targets: Targets,
    cell_areas: Array,
    all_cells: int,
    limit: float,
    draws: int,
    random: np.random.Generator,
) -> Array:
    """The share of the area over the limit in each draw. The targets stand for `all_cells`."""
    size = len(targets)
    weights = cell_areas / cell_areas.sum()
    means, variances = [], []
    for part in chunks(draws, 1 if model.has_many_samples else size, VALUES_AT_ONCE):
        for batch in model.area_draws(targets, part.stop - part.start, random):
            chances = batch.exceedance(limit).reshape(-1, size)
            means.append(chances @ weights)
            # Given the field, cells exceed independently, which matters only on a small grid.
            variances.append((chances * (1 - chances)) @ weights**2 * size / all_cells)
    shares = random.normal(np.concatenate(means), np.sqrt(np.concatenate(variances)))
    # A model may sort its draws.
    return random.permutation(shares)
