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
    """The share of the steps in which a cell exceeds the limit, among those in which any does.

    Parameters
    ----------
    by
        The periods, as in `interpolate`; None for one map. The variogram is pooled over all.
    window, min_share
        Compare moving means, over "24h" say, that end at each step. A station needs this share
        of the window's readings.

    The other arguments are those of `interpolate`.

    Returns
    -------
    A Dataset over the periods and the cells, with `risk`, the unconditional `frequency`, and the
    count of `exceedances`; and for each period its `steps` with data and its `steps_exceeding`
    anywhere. Where there are none of the latter, `risk` is NaN. Draw it with `plot.regional_risk`.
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
