"""Maps of return levels."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from spatialreg_env._common import unwrap
from spatialreg_env._parallel import recorded
from spatialreg_env.errors import DataError, number
from spatialreg_env.extremes import distribution
from spatialreg_env.extremes.gev_fit import inverse
from spatialreg_env.extremes.gev_result import GEVFit, normal_or_t
from spatialreg_env.extremes.maxima import Maxima, read_maxima
from spatialreg_env.formula.syntax import Name
from spatialreg_env.geostat.kriging import krige
from spatialreg_env.geostat.selection import scores
from spatialreg_env.mapping.maps import as_dataset, locate_grid
from spatialreg_env.prediction.model import Model
from spatialreg_env.prediction.predictor import Predictor


def return_level_map(
    source: GEVFit | pd.DataFrame,
    grid: pd.DataFrame,
    period: float,
    *,
    interval: float = 0.95,
    model: Any = None,
    value: str = "value",
    station: str = "station",
    block: str = "block",
    coords: Sequence[str] | None = None,
    crs: Any = None,
) -> xr.Dataset:
    """Map the level that is exceeded once in `period` blocks: `level`, `se`, `lower` and `upper`.

    Parameters
    ----------
    source
        The result of `gev`, whose covariates the grid must have. Or the maxima themselves: each
        station then gets its own GEV, and their levels are kriged.
    model, value, station, block, coords, crs
        For maxima: the variogram, as in `krige`; and their columns, as in `max_stable`.
    """
    period = number("period", period, above=1)
    fit: Model
    if isinstance(source, GEVFit):
        fit = source._designs[0]
        grid, raster, map_crs = locate_grid(fit, grid, None, None)
        table, quantity = source.return_level(period, grid, interval=interval), fit.quantity
        name, unit, is_synthetic = quantity.name, quantity.unit, quantity.is_synthetic
    else:
        maxima = read_maxima(source, value, station, block, "gev", coords, crs)
        kriged, shared = _kriged(maxima, period, model)
        fit = unwrap(kriged)
        grid, raster, map_crs = locate_grid(fit, grid, None, None)
        found = kriged.predict(grid)
        table = pd.DataFrame({"level": found["mean"], "se": np.sqrt(found["sd"] ** 2 + shared)})
        half = normal_or_t(len(maxima.network.stations) - 1, interval) * table["se"]
        table = table.assign(lower=table["level"] - half, upper=table["level"] + half)
        name, unit, is_synthetic = (
            maxima.network.name,
            maxima.network.unit,
            maxima.network.sites.are_synthetic,
        )
    what = f"level of {name} exceeded once in {period:g} blocks"
    titles = {"level": what[0].upper() + what[1:], "se": f"Standard error of the {what}"}
    titles |= {
        end: f"{end.capitalize()} end of the {100 * interval:g} % interval for the {what}"
        for end in ("lower", "upper")
    }
    layers = {
        layer: {"long_name": title} | ({"units": unit} if unit else {})
        for layer, title in titles.items()
    }
    attrs = {
        "quantity": name,
        "unit": unit,
        "period": period,
        "interval": interval,
        "synthetic": "yes" if is_synthetic else None,
    }
    return as_dataset(table, layers, attrs, fit, grid, raster, map_crs)


def _kriged(maxima: Maxima, period: float, model: Any) -> tuple[Predictor, float]:
    """Kriging of the stations' levels; and the variance of the error that they all share, since
    they saw the same blocks, which no variogram shows.
    """
    network, logs = maxima.network, distribution.of_period(period)
    if len(network.stations) < 6:
        raise DataError(
            "Kriging return levels needs six or more stations. Use extremes.gev instead."
        )
    levels, influence = [], np.zeros(network.values.shape)
    for own, column, (problem, estimate) in zip(
        influence.T, network.values.T, maxima.station_fits, strict=True
    ):
        params = problem.params(estimate.coef)
        levels.append(distribution.quantile(logs, params)[0])
        slopes = problem.in_coefficients(distribution.quantile_slopes(logs, params))[0]
        own[~np.isnan(column)] = estimate.scores @ inverse(estimate.information) @ slopes
    names = network.sites.names or ("x", "y")
    table = pd.DataFrame(network.sites.xy, columns=names).assign(return_level=levels)
    where = {"model": model, "coords": names, "crs": network.sites.crs}
    with recorded():
        # A plane is kept if it predicts left-out stations better, after a charge for its slopes.
        formulas = ["return_level ~ 1", f"return_level ~ {Name(names[0])} + {Name(names[1])}"]
        losses = [
            _loss(formula, table, where) + 2 * i / len(table) for i, formula in enumerate(formulas)
        ]
    fit = krige(formulas[int(np.argmin(losses))], table, **where)
    return fit, float((influence.mean(axis=1) ** 2).sum())


def _loss(formula: str, table: pd.DataFrame, options: dict[str, Any]) -> float:
    try:
        field = unwrap(krige(formula, table, **options)).field
    except DataError:
        return np.inf
    return scores(*field.left_out(field.task.groups), 0)["log_loss"]
