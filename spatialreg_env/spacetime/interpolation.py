"""Every time step of a network, mapped (Sánchez 2017; Gómez-Aparici 2023)."""

import os
from collections.abc import Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special
from scipy.spatial import KDTree

from spatialreg_env._common import Array, chunks
from spatialreg_env.covariance.model import Variogram
from spatialreg_env.data.output import refuse_to_replace
from spatialreg_env.errors import DataWarning, PredictionWarning, count, number, warn
from spatialreg_env.reading.network import Network, read_network
from spatialreg_env.space.crs import CRSLike
from spatialreg_env.spacetime.gaps import GapSystem
from spatialreg_env.spacetime.method import Method, ModelByPeriod
from spatialreg_env.spacetime.periods import Grouping, periods_of
from spatialreg_env.spacetime.pooled import scored_steps
from spatialreg_env.spacetime.store import check_room, netcdf_layers
from spatialreg_env.spacetime.targets import NetworkTargets, read_network_targets

# With `rescale`, the pooled variogram counts as so many more stations of each step.
PRIOR_DF = 2.0


def interpolate(
    series: pd.DataFrame,
    targets: pd.DataFrame,
    *,
    method: str = "kriging",
    model: ModelByPeriod = None,
    by: Grouping = None,
    power: float = 2.0,
    radius: float | None = None,
    limit: float | None = None,
    rescale: bool = False,
    label: str | None = None,
    far: float | None = None,
    path: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    value: str = "value",
    time: str = "time",
    station: str | None = None,
    variable: object = None,
    coords: Sequence[str] | None = None,
    crs: "CRSLike | None" = None,
) -> xr.Dataset:
    """Interpolate every time step of a network from the stations that reported in it.

    Parameters
    ----------
    series
        A table with a row per reading and the stations' places, as from `read_series`.
    targets
        Points, a regular grid or polygons. Polygons are repaired, and each gets its mean.
    method
        It is "kriging" for ordinary kriging, or "idw" for inverse distance weighting.
    model
        A `VariogramModel` or a sum of them, or the name of one to fit; with `by`, also a dictionary
        of them by period. By default it is the one that best predicts each station from the others.
    by
        The periods that each get a variogram of their own: "month", "year", "year_month", "season",
        "weekday", "hour", or a function of the times. By default one is pooled over all steps.
    power
        The power of the distance, for "idw".
    radius
        The greatest distance at which stations are used, in the unit of the coordinates. By default
        all are.
    limit
        A limit in the readings' unit. It adds `p_exceed`, for a reading at a point or for a
        polygon's mean.
    rescale
        Whether each step's errors follow how much its stations differ. The means stay the same.
    label
        The column of the targets that names them. Polygons with one name are merged.
    far
        The distance from all stations beyond which a target is flagged, in the unit of the
        coordinates. By default it is twice the median distance from a station to the next.
    path
        A NetCDF file to write, a block at a time, and to return opened. Results over 3 GB need it.
    overwrite
        Whether a file that exists may be replaced.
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
        It runs over `time` and the targets (`y` and `x` for a grid), with `mean`, its `se`, the
        `sd` of a reading, the number of `stations` in each step, and each target's `distance` to
        the nearest and whether it is `far`. `attrs["model"]` describes the variograms.

    Examples
    --------
    >>> import pandas as pd
    >>> import spatialreg_env as sre
    >>> air = sre.datasets.pm10_germany().query("time < '2005-01-15'")
    >>> town = pd.DataFrame({"x": [600_000], "y": [5_700_000]})
    >>> days = sre.spacetime.interpolate(air, town, value="pm10", method="idw")
    >>> days["mean"].to_numpy()[:3, 0].round().tolist()
    [10.0, 11.0, 10.0]
    """
    chosen_method = Method.of(method, model, power, radius)
    limit = None if limit is None else number("limit", limit)
    file = None if path is None else Path(path)
    refuse_to_replace([] if file is None or overwrite else [file], "overwrite=True")
    network = read_network(
        series, value=value, time=time, station=station, variable=variable, coords=coords, crs=crs
    )
    places = read_network_targets(targets, network.sites, label)
    names = ["mean", "se", "sd"] if limit is None else ["mean", "se", "sd", "p_exceed"]
    shape = (len(network.times), *places.shape)
    check_room(len(names), shape, file)
    periods, labels = periods_of(network.times, by)
    models = chosen_method.models(network, periods, labels)
    if limit is not None and not rescale:
        _warn_if_too_sure(network, periods, models)
    blank = {
        name: np.empty(shape) if file is None else np.broadcast_to(np.nan, shape) for name in names
    }
    result = _labelled(network, places, blank, limit, far)
    result.attrs |= {"method": str(chosen_method), "model": described(models, labels)}
    with nullcontext(blank) if file is None else netcdf_layers(result, names, file) as layers:
        gaps = _fill(layers, network, places, chosen_method, periods, models, limit, rescale)
    if gaps:
        warn(
            f"No station reported{'' if radius is None else ' within the radius'} for "
            f"{count(gaps, 'value')} of {len(places) * len(periods):,}. They are NaN.",
            PredictionWarning,
        )
    return result if file is None else xr.open_dataset(file, decode_coords="all")


def described(models: Sequence[Variogram], labels: pd.Index) -> str:
    """A line for each period's model."""
    lines = [" ".join(str(model).split()) for model in models]
    if len(labels) == 1:
        return lines[0]
    return "\n".join(f"{label}: {line}" for label, line in zip(labels, lines, strict=True))


def _fill(
    layers: dict[str, Any],
    network: Network,
    targets: NetworkTargets,
    chosen_method: Method,
    periods: Array,
    models: list[Variogram],
    limit: float | None,
    rescale: bool,
) -> int:
    """Write every step into the layers. Returns how many values have no station behind them."""
    stations, gaps = network.sites.metric, 0
    for period, model in enumerate(models):
        stepper, steps = (
            chosen_method.stepper(stations, targets, model),
            np.flatnonzero(periods == period),
        )
        system = GapSystem(stations, model) if rescale else None
        for part in chunks(len(steps), int(np.prod(targets.shape)) + len(stations), 1_000_000):
            rows, values = steps[part], network.values[steps[part]]
            mean, variance = stepper.means_and_variances(values)
            scales, df = np.ones((1, 1)), None
            if system is not None:
                step_scales, step_df = system.step_scales(values, PRIOR_DF)
                scales, df = step_scales[:, None], step_df[:, None]
                variance = variance * scales
            noise = 0.0 if targets.are_areas else model.nugget * scales
            results = {"mean": mean, "se": np.sqrt(variance), "sd": np.sqrt(variance + noise)}
            if limit is not None:
                z = (mean - limit) / (results["sd"] + 1e-150)
                results["p_exceed"] = special.ndtr(z) if df is None else special.stdtr(df, z)
            is_one_run = rows[-1] - rows[0] < len(rows)
            destination = slice(rows[0], rows[-1] + 1) if is_one_run else rows
            for name, result in results.items():
                layers[name][destination] = targets.laid_out(result)
            gaps += int(np.isnan(mean).sum())
    return gaps


def _labelled(
    network: Network,
    targets: NetworkTargets,
    layers: dict[str, Array],
    limit: float | None,
    far: float | None,
) -> xr.Dataset:
    """The Dataset: these layers, and those that describe the stations behind them."""
    stations = network.sites.metric
    name = f"synthetic {network.name}" if network.sites.are_synthetic else network.name
    unit = {"units": network.unit} if network.unit else {}
    threshold = f"{limit or 0:g} {network.unit or ''}".strip()
    attrs = {
        "mean": {"long_name": f"Predicted mean of {name}", **unit},
        "se": {"long_name": f"Standard error of the mean of {name}", **unit},
        "sd": {"long_name": f"Standard deviation of a new sample of {name}", **unit},
        "p_exceed": {
            "long_name": f"Probability that {name} exceeds {threshold}",
            "units": "1",
        },
    }
    distinct = np.unique(stations, axis=0)
    far = (
        2 * float(np.median(KDTree(distinct).query(distinct, [2])[0]))
        if far is None
        else number("far", far, above=0)
    )
    distance, length = targets.distances(stations), network.sites.distance_unit
    variables = {key: (("time", *targets.dims), layer, attrs[key]) for key, layer in layers.items()}
    variables |= {
        "stations": (
            ("time",),
            (~np.isnan(network.values)).sum(axis=1),
            {"long_name": "Stations that reported"},
        ),
        "distance": (
            targets.dims,
            targets.laid_out(distance),
            {"long_name": "Distance to the nearest station"}
            | ({"units": length} if length else {}),
        ),
        "far": (
            targets.dims,
            targets.laid_out(distance > far, False),
            {"long_name": f"Over {far:.4g} from every station"},
        ),
    }
    return targets.dataset(variables, _time_axis(network.times), about(network, limit))


def _time_axis(times: pd.Index) -> pd.Index:
    """Times without a zone, as NetCDF stores them: those of the clock, unless it is put back."""
    if getattr(times, "tz", None) is None:
        return times
    local = times.tz_localize(None)
    if local.is_unique and local.is_monotonic_increasing:
        return local
    utc = times.tz_convert(None)
    offset = (local - utc).min()
    warn(
        "The clocks go back during the series, so an hour would come twice. The times of the "
        f"result were all put at UTC{offset.total_seconds() / 3600:+g}.",
        DataWarning,
    )
    return utc + offset


def about(network: Network, limit: float | None) -> dict[str, Any]:
    """The attributes that `plot.map` reads."""
    given = {"quantity": network.name, "unit": network.unit, "limit": limit}
    given["synthetic"] = "yes" if network.sites.are_synthetic else None
    return {name: value for name, value in given.items() if value is not None}


def _warn_if_too_sure(network: Network, periods: Array, models: list[Variogram]) -> None:
    """Stations usually differ most when concentrations are high, which is when a limit matters."""
    level = np.nan_to_num(network.values).sum(axis=1) / np.maximum(
        (~np.isnan(network.values)).sum(axis=1), 1
    )
    high, scores = level >= np.quantile(level, 0.9), []
    for period, model in enumerate(models):
        if len(steps := scored_steps(network.values[high & (periods == period)])):
            errors, variances = GapSystem(network.sites.metric, model).left_out(steps)
            scores += list((errors / np.sqrt(variances))[~np.isnan(errors)])
    if len(scores) >= 100 and (covered := np.mean(np.abs(scores) < 1.645)) < 0.8:
        warn(
            f"In the tenth of the steps with the highest {network.name}, 90 % intervals hold only "
            f"{covered:.0%} of the stations left out in turn, so p_exceed is too sure there. Pass "
            "rescale=True.",
            PredictionWarning,
        )
