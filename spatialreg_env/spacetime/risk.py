"""Regional risk: where a limit is exceeded, given that it is exceeded somewhere (Sánchez 2017)."""

from collections.abc import Mapping, Sequence
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from spatialreg_env._common import chunks
from spatialreg_env.errors import OptionError, number
from spatialreg_env.reading.network import read_network
from spatialreg_env.space.crs import CRSLike, reproject
from spatialreg_env.space.meridian import unbroken
from spatialreg_env.spacetime.interpolation import about, described
from spatialreg_env.spacetime.method import Method, OneModel
from spatialreg_env.spacetime.periods import Grouping, averaged, periods_of
from spatialreg_env.spacetime.store import check_room
from spatialreg_env.spacetime.targets import read_network_targets


def regional_risk(
    series: pd.DataFrame,
    grid: pd.DataFrame,
    *,
    limit: float,
    by: Grouping = "month",
    window: str | timedelta | None = None,
    min_share: float = 0.75,
    method: str = "kriging",
    model: OneModel = None,
    power: float = 2.0,
    radius: float | None = None,
    label: str | None = None,
    value: str = "value",
    time: str = "time",
    station: str | None = None,
    variable: object = None,
    coords: Sequence[str] | None = None,
    crs: "CRSLike | None" = None,
) -> xr.Dataset:
    """Map how likely each cell is to exceed a limit, given that some cell does.

    Every time step is interpolated, and the steps over the limit are counted (Sánchez 2017).
    Interpolation smooths peaks, so cells exceed less often than stations do. Draw the result with
    `plot.regional_risk`.

    Parameters
    ----------
    series
        A table with a row per reading and the stations' places, as from `read_series`.
    grid
        The cells, as from `grid`. Other points, or polygons, serve too.
    limit
        The limit, in the readings' unit.
    by
        The periods that each get a map: "month", "year", "year_month", "season", "weekday", "hour",
        a function of the times, or None for one map. The variogram is pooled over all.
    window
        A duration such as "24h". The stations' moving means over it, which end at each step, then
        take the place of their readings.
    min_share
        The share of a window's readings that a station needs to have a mean.
    method
        It is "kriging" for ordinary kriging, or "idw" for inverse distance weighting.
    model
        A `VariogramModel` or a sum of them, or the name of one to fit. By default it is the one
        that best predicts each station from the others.
    power
        The power of the distance, for "idw".
    radius
        The greatest distance at which stations are used, in the unit of the coordinates. By default
        all are.
    label
        The column of the targets that names them. Polygons with one name are merged.
    value
        The column of readings.
    time
        The column of times. Each distinct time is a step.
    station
        The column of the stations' names. By default it is "station", and without that column each
        place is a station.
    variable
        The variable to take, if the series has several in its column `variable`.
    coords
        The two coordinate columns of a table without geometry, east first, as in `("x", "y")`.
    crs
        The reference system of those coordinates, such as the EPSG code 32614. Distances are in its
        unit, or in metres for longitude and latitude.

    Returns
    -------
    xarray.Dataset
        It runs over the periods and the cells. `exceedances` counts a cell's steps over the limit.
        `risk` is their share of the steps in which any cell is over it, or NaN if there are none,
        and `frequency` their share of all steps. Each period also has its `steps` with data, and
        its `steps_exceeding` anywhere.

    Examples
    --------
    >>> import spatialreg_env as sre
    >>> air = sre.datasets.pm10_germany().query("time < '2005-01-15'")
    >>> cells = sre.grid(air.dissolve().convex_hull, cell=100_000)
    >>> risk = sre.spacetime.regional_risk(air, cells, limit=20, value="pm10", method="idw")
    >>> risk["steps_exceeding"].item(), risk["steps"].item(), round(float(risk["risk"].max()), 2)
    (11, 14, 0.82)
    """
    if isinstance(model, Mapping):
        raise OptionError("Regional risk takes one variogram for all periods. Give one model.")
    chosen_method, limit = Method.of(method, model, power, radius), number("limit", limit)
    network = read_network(
        series, value=value, time=time, station=station, variable=variable, coords=coords, crs=crs
    )
    network = averaged(network, window, min_share)
    targets = read_network_targets(grid, network.sites, label)
    periods, labels = periods_of(network.times, by)
    check_room(5, (len(labels), *targets.shape), None)
    whole = periods_of(network.times, None)
    models = chosen_method.models(network, *whole) if chosen_method.name == "kriging" else []
    stepper = chosen_method.stepper(network.sites.metric, targets, models[0] if models else None)
    over, mapped = np.zeros((2, len(labels), len(targets)))
    steps, exceeding = np.zeros((2, len(labels)), dtype=int)
    for period in range(len(labels)):
        values = network.values[periods == period]
        for part in chunks(len(values), len(targets)):
            mean = stepper.means(values[part])
            is_over, is_known = mean > limit, ~np.isnan(mean)
            anywhere = is_over.any(axis=1)
            over[period] += is_over[anywhere].sum(axis=0)
            mapped[period] += is_known.sum(axis=0)
            steps[period] += is_known.any(axis=1).sum()
            exceeding[period] += anywhere.sum()
    over[mapped == 0] = np.nan
    with np.errstate(invalid="ignore"):
        layers = {
            "risk": over / exceeding[:, None],
            "frequency": over / mapped,
            "exceedances": over,
        }
    what = network.name if window is None else f"{network.name}, mean of {window},"
    what = f"{what} exceeds {limit:g} {network.unit or ''}".strip()
    titles = {
        "risk": f"Chance that {what} here, given that it does somewhere",
        "frequency": f"Share of the time in which {what}",
        "exceedances": f"Steps in which {what}",
    }
    variables: dict[str, Any] = {
        name: ((labels.name, *targets.dims), targets.laid_out(layer), {"long_name": titles[name]})
        for name, layer in layers.items()
    }
    variables |= {"steps": (labels.name, steps), "steps_exceeding": (labels.name, exceeding)}
    attrs = about(network, None) | {"threshold": limit, "method": str(chosen_method)}
    attrs |= {"model": described(models, whole[1])} if models else {}
    stations = reproject(network.sites.xy, network.sites.crs, targets.crs)
    stations = unbroken(stations, targets.crs, near=float(targets.xy[:, 0].mean()))
    return targets.dataset(
        variables,
        labels,
        attrs | {"station_x": stations[:, 0].copy(), "station_y": stations[:, 1].copy()},
    )
