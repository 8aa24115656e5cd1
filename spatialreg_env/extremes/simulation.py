"""Exact draws from a max-stable process, and the chance of an exceedance at any of some sites."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from spatialreg_env._common import Array, chunks
from spatialreg_env.data.places import require_sites
from spatialreg_env.data.table import require_frame
from spatialreg_env.errors import DataError, OptionError, TooLargeError, some, whole_number
from spatialreg_env.extremes.processes import WIDEST_PLANE, Process

_MOST_SITES = 2000


def _sampler(process: Process, params: Mapping[str, float], places: Array) -> Any:
    if len(places) > _MOST_SITES:
        raise TooLargeError(f"A simulation takes up to {_MOST_SITES:,} sites. Use fewer.")
    if np.isnan(places).any():
        raise DataError("Some sites have no coordinates. Drop those.")
    if "cov12" in params and places.shape[1] > 2 and np.ptp(places, axis=0).max() > WIDEST_PLANE:
        raise DataError(
            "The sites span too much of the globe for one direction to hold. Project them with "
            "to_crs()."
        )
    places = places[:, :2] if "cov12" in params else places
    links = process.links(params, places[:, None] - places)[0]
    np.fill_diagonal(links, process.model == "schlather")
    return process.family.spectral(links)


def draw(
    process: Process,
    params: Mapping[str, float],
    places: Array,
    blocks: int,
    random: np.random.Generator,
) -> Array:
    """Unit Fréchet maxima, blocks by sites, from the extremal functions (Dombry et al. 2016)."""
    spectral, maxima = _sampler(process, params, places), np.zeros((blocks, len(places)))
    for site in range(len(places)):
        rows, arrival = np.arange(blocks), random.exponential(size=blocks)
        while (open_rows := 1 / arrival > maxima[rows, site]).any():
            rows, arrival = rows[open_rows], arrival[open_rows]
            storms = spectral(site, len(rows), random) / arrival[:, None]
            # A storm that tops an earlier site has been counted there.
            is_new = (storms[:, :site] < maxima[rows, :site]).all(axis=1)
            maxima[rows[is_new]] = np.maximum(maxima[rows[is_new]], storms[is_new])
            arrival = arrival + random.exponential(size=len(rows))
    return maxima


def exponent(
    process: Process,
    params: Mapping[str, float],
    places: Array,
    rates: Array,
    draws: int,
    random: np.random.Generator,
) -> tuple[float, float]:
    """V and its Monte Carlo error, where no site exceeds with probability exp(−V), and site i alone
    with exp(−`rates`[i]). Storms are drawn as seen from each site, so a rare limit needs no more.
    """
    spectral, total, variance = _sampler(process, params, places), 0.0, 0.0
    for site in np.flatnonzero(rates > 0):
        size, shares = max(round(draws * rates[site] / rates.sum()), 10), []
        for part in chunks(size, len(places)):
            relative = spectral(site, part.stop - part.start, random) * rates
            shares.append(relative.max(axis=1) / relative.sum(axis=1))
        own = rates[site] * np.concatenate(shares)
        total, variance = total + own.mean(), variance + own.var(ddof=1) / size
    return float(np.clip(total, rates.max(), rates.sum())), float(np.sqrt(variance))


def as_table(sites: pd.DataFrame, labels: Any, values: Array) -> pd.DataFrame:
    """A row per block and site, marked as synthetic."""
    block, site = np.indices(values.shape).reshape(2, -1)
    columns = {
        "station": np.asarray(labels)[site],
        "block": block,
        "value": values.ravel(),
        "synthetic": True,
    }
    return sites.iloc[site].assign(**columns).reset_index(drop=True)


def simulate(
    sites: pd.DataFrame,
    blocks: int,
    *,
    model: str,
    params: Mapping[str, float],
    correlation: str | None = None,
    seed: int | None = None,
    coords: Sequence[str] | None = None,
    crs: Any = None,
) -> pd.DataFrame:
    """Synthetic unit Fréchet maxima from a given model, in the form that `max_stable` takes.

    `params` are named as in a fit; a nugget that is left out is 0. A fit has its own `simulate`.

    >>> line = pd.DataFrame({"x": [0, 1, 5], "y": 0})
    >>> simulate(line, 40, model="smith", params={"cov": 4}, coords=("x", "y"), seed=1).shape
    (120, 6)
    """
    given = dict(params) if isinstance(params, Mapping | pd.Series) else {}
    process = Process.of(model, correlation, "cov" in given, nugget=True)
    values = process.checked("params", {"nugget": 0.0} | given)
    if lacking := [name for name in process.names if name not in values]:
        raise OptionError(f"params= lacks {some(lacking)}. Give each parameter of the model.")
    places = require_sites(require_frame(sites, "sites"), coords, crs).metric
    drawn = draw(
        process,
        values,
        places,
        whole_number("blocks", blocks, least=1),
        np.random.default_rng(seed),
    )
    return as_table(sites, sites.get("station", sites.index), drawn)
