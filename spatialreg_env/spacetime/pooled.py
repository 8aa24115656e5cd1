"""One spatial variogram from many time steps (Sánchez 2017), and the choice of its model."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.spatial.distance import pdist, squareform

from spatialreg_env._common import Array, chunks
from spatialreg_env.covariance.correlation import KERNELS
from spatialreg_env.covariance.model import Variogram
from spatialreg_env.covariance.sums import joined, with_nugget
from spatialreg_env.errors import DataError, OptionError, some
from spatialreg_env.geostat.binning import Binning
from spatialreg_env.geostat.bins import Bins
from spatialreg_env.geostat.sample_variogram import BinnedVariogram, SampleVariogram
from spatialreg_env.geostat.sum_fit import fit_model
from spatialreg_env.reading.network import Network, read_network
from spatialreg_env.space.crs import CRSLike
from spatialreg_env.space.sites import place_codes
from spatialreg_env.spacetime.gaps import GapSystem

_SCORED_READINGS = 20_000


def pooled_variogram(
    series: pd.DataFrame,
    *,
    cutoff: float | None = None,
    width: float | None = None,
    value: str = "value",
    time: str = "time",
    station: str | None = None,
    variable: object = None,
    coords: Sequence[str] | None = None,
    crs: "CRSLike | None" = None,
) -> SampleVariogram:
    """Compute a network's sample variogram from all pairs of readings that share a time.

    Parameters
    ----------
    series
        A table with a row per reading and the stations' places, as from `read_series`.
    cutoff
        The largest distance, in the unit of the coordinates. By default it is the largest between
        stations for up to 15 of them, and half of that for more.
    width
        The width of a bin, in the same unit. By default it is a fifteenth of the cutoff.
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
    SampleVariogram
        It has a `table` of `pairs`, `distance` and `gamma`, and the methods `fit()` and `plot()`.

    Examples
    --------
    >>> import spatialreg_env as sre
    >>> air = sre.datasets.pm10_germany().query("time < '2005-01-15'")
    >>> sample = sre.spacetime.pooled_variogram(air, value="pm10", cutoff=300_000, width=100_000)
    >>> sample.table["gamma"].round().tolist()
    [15.0, 21.0, 29.0]
    """
    network = read_network(
        series, value=value, time=time, station=station, variable=variable, coords=coords, crs=crs
    )
    return SampleVariogram(pooled(network, network.values, cutoff, width))


def pooled(
    network: Network, values: Array, cutoff: float | None = None, width: float | None = None
) -> BinnedVariogram:
    """The same for some of a network's steps."""
    places, size = network.sites.metric, len(network.stations)
    counts, squares = np.zeros((2, size, size))
    for part in chunks(len(values), size):
        present = ~np.isnan(values[part])
        centred = np.where(present, values[part] - np.fmax.reduce(values[part], axis=1)[:, None], 0)
        weights = present.astype(float)
        one_squared = (centred * centred).T @ weights
        counts += weights.T @ weights
        squares += one_squared + one_squared.T - 2 * centred.T @ centred
    distances = squareform(pdist(places))
    if cutoff is None and distances.max() > 0:
        cutoff = distances.max() / (1 if size <= 15 else 2)
    binning = Binning.of(places, cutoff, width)
    sums = binning.sums(
        places, lambda i, j: [counts[i, j], counts[i, j] * distances[i, j], squares[i, j]]
    )[2:]
    with np.errstate(invalid="ignore"):
        bins = Bins.of(binning, sums, np.maximum(sums[2], 0) / sums[0] / 2)
    return BinnedVariogram(
        f"{network.name}, pooled over time",
        network.sites.distance_unit,
        binning,
        bins,
        network.sites.are_synthetic,
    )


def scored_steps(values: Array) -> Array:
    """Enough steps to judge a model by. A random choice, since a stride may meet one hour only."""
    usable = np.flatnonzero((~np.isnan(values)).sum(axis=1) > 1)
    most = max(_SCORED_READINGS // values.shape[1], 20)
    return values[np.random.default_rng(0).permutation(usable)[:most]]


def model_for(network: Network, values: Array, model: object) -> Variogram:
    """The given model; the named one, fitted; or of all, the best at predicting each station from
    the others, scaled so that its errors are as large as it says.
    """
    places = network.sites.metric
    codes = place_codes(places)
    shared = np.bincount(codes)[codes] > 1
    if isinstance(model, Variogram):
        if model.psill + model.nugget == 0:
            raise OptionError("The model has neither psill nor nugget. Give it some variance.")
        if shared.any() and model.nugget == 0:
            raise DataError(
                f"Some stations share a place ({some(network.stations[shared])}), and with a "
                "nugget of 0 they would have to be equal. Give the model a nugget."
            )
        return model
    names = list(KERNELS) if model is None else [model]
    sample = pooled(network, values) if codes.max() else None
    if sample is None or not (sample.bins.gamma > 0).any():
        raise DataError(
            f"No two stations report different values of {network.name} at one time, so no "
            "variogram can be fitted. Round the times to a common step, or give a VariogramModel."
        )
    fitted = [fit_model(name, sample.bins) for name in names]
    if shared.any():
        least = 1e-3 * float(np.average(sample.bins.gamma, weights=sample.bins.pairs))
        fitted = [with_nugget(candidate, max(candidate.nugget, least)) for candidate in fitted]
    return fitted[0] if model is not None else _best_rescaled(fitted, places, scored_steps(values))


def _best_rescaled(candidates: list[Variogram], places: Array, steps: Array) -> Variogram:
    """The well-conditioned model that best predicts stations left out, scaled to its errors."""
    scored = []
    for candidate in candidates:
        try:
            system = GapSystem(places, candidate)
            errors, variances = system.left_out(steps)
        except np.linalg.LinAlgError:
            continue
        if not system.process.jitter:
            factor = float(np.nanmean(errors**2 / variances)) or 1.0
            scored.append((np.nanmean(errors**2), factor, candidate))
    _, factor, best = min(scored, key=lambda entry: entry[0])
    return joined(
        [
            replace(part, psill=part.psill * factor, nugget=part.nugget * factor)
            for part in best.parts
        ]
    )
