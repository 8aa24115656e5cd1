"""Maps of return levels."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from spatialreg_env._common import Array, unwrap
from spatialreg_env._parallel import recorded
from spatialreg_env.covariance.model import Variogram
from spatialreg_env.errors import DataError, number
from spatialreg_env.extremes import distribution
from spatialreg_env.extremes.gev_result import GEVFit
from spatialreg_env.extremes.level_intervals import critical_value
from spatialreg_env.extremes.maxima import Maxima, read_maxima
from spatialreg_env.formula.syntax import Name
from spatialreg_env.geostat.kriging import Kriging, krige
from spatialreg_env.geostat.scores import scores
from spatialreg_env.mapping.locating import locate_grid
from spatialreg_env.mapping.maps import as_dataset
from spatialreg_env.prediction.model import Model, Quantity
from spatialreg_env.space.crs import CRSLike
from spatialreg_env.space.sites import Sites


def return_level_map(
    source: GEVFit | pd.DataFrame,
    grid: pd.DataFrame,
    period: float,
    *,
    interval: float = 0.95,
    model: Variogram | str | None = None,
    value: str = "value",
    station: str = "station",
    block: str = "block",
    coords: Sequence[str] | None = None,
    crs: "CRSLike | None" = None,
) -> xr.Dataset:
    """Map the level that a block's maximum exceeds once in so many blocks.

    Parameters
    ----------
    source
        The result of `gev`, whose covariates the grid must have. Or it is the maxima themselves:
        each station then gets its own GEV, and their levels are kriged.
    grid
        The result of `grid`, any regularly spaced points, or a raster.
    period
        The return period, as a number of blocks above 1. It is in years only if the blocks are
        years.
    interval
        The probability with which `lower` and `upper` hold the true level.
    model
        The variogram for kriging the stations' levels, as a `VariogramModel` or the name of one to
        fit. By default it is the best at predicting left-out stations. This and the arguments below
        are used only if `source` is a table.
    value
        The column of maxima.
    station
        The column of the stations' names.
    block
        The column that says to which block each maximum belongs.
    coords
        The two coordinate columns of a table without geometry, east first, as in `("x", "y")`.
    crs
        The reference system of those coordinates, such as the EPSG code 32614. Distances are in its
        unit, or in metres for longitude and latitude.

    Returns
    -------
    xarray.Dataset
        The layers `level`, `se`, `lower` and `upper`, in measured units. Draw one with `plot.map`.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> import shapely
    >>> import spatialreg_env as sre
    >>> random = np.random.default_rng(0)  # synthetic maxima that rise to the east
    >>> maxima = pd.DataFrame({"x": [0, 10, 0, 10] * 20, "y": [0, 0, 10, 10] * 20})
    >>> maxima["ozone"] = random.gumbel(100 + 2 * maxima["x"], 10)
    >>> fit = sre.extremes.gev("ozone ~ x", maxima, shape=0, block=None, coords=("x", "y"))
    >>> cells = sre.grid(shapely.box(0, 0, 10, 10), cell=5)
    >>> sre.extremes.return_level_map(fit, cells, 50)["level"].to_numpy().round().tolist()
    [[145.0, 155.0], [145.0, 155.0]]
    """
    period = number("period", period, above=1)
    fit: Model
    if isinstance(source, GEVFit):
        fit = unwrap(source).location_model
        grid, raster, map_crs = locate_grid(fit, grid, None, None)
        table = source.return_level(period, grid, interval=interval)
        quantity = fit.quantity
    else:
        maxima = read_maxima(
            source, value=value, station=station, block=block, margins="gev", coords=coords, crs=crs
        )
        network = maxima.network
        levels, shared_variance = _station_levels(maxima, period)
        kriged = _krige_levels(levels, network.sites, model)
        fit = unwrap(kriged)
        grid, raster, map_crs = locate_grid(fit, grid, None, None)
        predicted = kriged.predict(grid)
        level = predicted["mean"]
        se = np.sqrt(predicted["sd"] ** 2 + shared_variance)
        half_width = critical_value(len(levels) - 1, interval) * se
        table = pd.DataFrame(
            {"level": level, "se": se, "lower": level - half_width, "upper": level + half_width}
        )
        quantity = Quantity(network.name, network.unit, is_synthetic=network.sites.are_synthetic)
    attrs = {
        "quantity": quantity.name,
        "unit": quantity.unit,
        "period": period,
        "interval": interval,
        "synthetic": "yes" if quantity.is_synthetic else None,
    }
    layers = _layer_attributes(quantity, period, interval)
    return as_dataset(table, layers, attrs, fit, grid, raster, map_crs)


def _layer_attributes(
    quantity: Quantity, period: float, interval: float
) -> dict[str, dict[str, str]]:
    subject = f"of {quantity.name} exceeded once in {period:g} blocks"
    of_interval = f"of the {100 * interval:g} % interval for the level {subject}"
    titles = {
        "level": f"Level {subject}",
        "se": f"Standard error of the level {subject}",
        "lower": f"Lower end {of_interval}",
        "upper": f"Upper end {of_interval}",
    }
    units = {"units": quantity.unit} if quantity.unit else {}
    return {layer: {"long_name": title, **units} for layer, title in titles.items()}


def _station_levels(maxima: Maxima, period: float) -> tuple[Array, float]:
    """Each station's return level, and the variance of the error that they all share.

    They share one because they saw the same blocks, and no variogram shows it.
    """
    if len(maxima.network.stations) < 6:
        raise DataError(
            "Kriging return levels needs six or more stations. Use extremes.gev instead."
        )
    gumbel = distribution.gumbel_of_period(period)
    is_present = maxima.is_present
    levels = np.empty(len(maxima.network.stations))
    influence = np.zeros(is_present.shape)
    for station, (problem, estimate) in enumerate(maxima.station_fits):
        params = problem.params(estimate.coef)
        levels[station] = distribution.from_gumbel(gumbel, params)[0]
        slopes = problem.in_coefficients(distribution.level_slopes(gumbel, params))[0]
        influence[is_present[:, station], station] = estimate.influence @ slopes
    return levels, float((influence.mean(axis=1) ** 2).sum())


def _krige_levels(levels: Array, sites: Sites, model: Variogram | str | None) -> Kriging:
    """Krige with a constant mean, or with a plane if that predicts left-out stations better."""
    east, north = sites.names or ("x", "y")
    table = pd.DataFrame(sites.xy, columns=[east, north]).assign(return_level=levels)

    def kriging(formula: str) -> Kriging:
        return krige(formula, table, model=model, coords=(east, north), crs=sites.crs)

    def left_out_loss(formula: str) -> float:
        try:
            left_out = unwrap(kriging(formula)).places_left_out()
        except DataError:
            return np.inf
        return scores(left_out)["log_loss"]

    constant, plane = "return_level ~ 1", f"return_level ~ {Name(east)} + {Name(north)}"
    with recorded():
        # The plane is charged for its two slopes, as in AIC.
        prefers_plane = left_out_loss(plane) + 2 / len(table) < left_out_loss(constant)
    return kriging(plane if prefers_plane else constant)
