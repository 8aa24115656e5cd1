"""Exact draws from a max-stable process, and the chance of an exceedance at any of some sites."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from spatialreg_env._common import Array, chunks
from spatialreg_env.data.places import require_sites
from spatialreg_env.data.table import require_frame
from spatialreg_env.errors import DataError, OptionError, TooLargeError, some, whole_number
from spatialreg_env.extremes.densities import StormSampler
from spatialreg_env.extremes.processes import WIDEST_PLANE, MaxStableProcess
from spatialreg_env.space.crs import CRSLike
from spatialreg_env.space.sites import Sites

_MOST_SITES = 2000


def _storm_sampler(
    process: MaxStableProcess, params: Mapping[str, float], sites: Sites
) -> StormSampler:
    places = sites.horizontal
    if len(places) > _MOST_SITES:
        raise TooLargeError(f"A simulation takes up to {_MOST_SITES:,} sites. Use fewer.")
    if np.isnan(places).any():
        raise DataError("Some sites have no coordinates. Drop those.")
    if process.is_anisotropic:
        if not sites.is_flat and np.ptp(places, axis=0).max() > WIDEST_PLANE:
            raise DataError(
                "The sites span too much of the globe for one direction to hold. Project them "
                "with to_crs()."
            )
        places = places[:, :2]
    links, _ = process.links(params, places[:, None] - places)
    # A site is wholly dependent on itself, whatever the nugget.
    np.fill_diagonal(links, 1 if process.model == "schlather" else 0)
    return process.family.storm_sampler(links)


def draw(
    process: MaxStableProcess,
    params: Mapping[str, float],
    sites: Sites,
    blocks: int,
    random: np.random.Generator,
) -> Array:
    """Unit Fréchet maxima, blocks by sites, from the extremal functions (Dombry et al. 2016)."""
    draw_storms = _storm_sampler(process, params, sites)
    maxima = np.zeros((blocks, len(sites.xy)))
    for site in range(len(sites.xy)):
        # Storms come in order of their size at this site, 1 / arrival, until none can matter.
        rows = np.arange(blocks)
        arrival = random.exponential(size=blocks)
        while (open_rows := 1 / arrival > maxima[rows, site]).any():
            rows, arrival = rows[open_rows], arrival[open_rows]
            storms = draw_storms(site, len(rows), random) / arrival[:, None]
            # A storm that tops an earlier site has been counted there.
            is_new = (storms[:, :site] < maxima[rows, :site]).all(axis=1)
            maxima[rows[is_new]] = np.maximum(maxima[rows[is_new]], storms[is_new])
            arrival = arrival + random.exponential(size=len(rows))
    return maxima


def exponent(
    process: MaxStableProcess,
    params: Mapping[str, float],
    sites: Sites,
    rates: Array,
    draws: int,
    random: np.random.Generator,
) -> tuple[float, float]:
    """V and its Monte Carlo error, where exp(−V) is the probability that no site exceeds.

    Site i alone stays below its limit with probability exp(−`rates`[i]). Storms are drawn as seen
    from each site, so a rare limit needs no more draws than a common one.
    """
    draw_storms = _storm_sampler(process, params, sites)
    total = variance = 0.0
    for site in np.flatnonzero(rates > 0).tolist():
        site_draws = max(round(draws * rates[site] / rates.sum()), 10)
        largest_shares = []
        for part in chunks(site_draws, len(rates)):
            over_limits = draw_storms(site, part.stop - part.start, random) * rates
            largest_shares.append(over_limits.max(axis=1) / over_limits.sum(axis=1))
        terms = rates[site] * np.concatenate(largest_shares)
        total += terms.mean()
        variance += terms.var(ddof=1) / site_draws
    return float(np.clip(total, rates.max(), rates.sum())), float(np.sqrt(variance))


def station_labels(sites: pd.DataFrame) -> pd.Index:
    """The column `station` of a table of sites, or else its index."""
    return pd.Index(sites.get("station", sites.index))


def as_table(sites: pd.DataFrame, values: Array) -> pd.DataFrame:
    """A row per block and site, marked as synthetic."""
    block, site = np.indices(values.shape).reshape(2, -1)
    columns = {
        "station": np.asarray(station_labels(sites))[site],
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
    crs: "CRSLike | None" = None,
) -> pd.DataFrame:
    """Draw synthetic maxima from a max-stable process that you specify.

    They are on the unit Fréchet scale, in the form that `max_stable` takes. A fitted model has its
    own `simulate`, which gives measured units.

    Parameters
    ----------
    sites
        The places, as a GeoDataFrame or as a table with `coords`.
    blocks
        The number of independent blocks to draw.
    model
        The process: "brown_resnick", "smith", "schlather" or "geometric".
    params
        The parameters by name. Smith's model has `cov`, or `cov11`, `cov12` and `cov22`. The others
        have `range` and `smooth`, and the geometric one also `sigma2`. A `nugget` that is left out
        is 0.
    correlation
        The correlation of the Schlather and geometric models: "power_exponential" (the default),
        "matern", "cauchy" or "bessel".
    seed
        The seed of the random draws. The same seed gives the same result, and None a new one.
    coords
        The two coordinate columns of a table without geometry, east first, as in `("x", "y")`.
    crs
        The reference system of those coordinates, such as the EPSG code 32614. Distances are in its
        unit, or in metres for longitude and latitude.

    Returns
    -------
    DataFrame
        A row per block and site, with the sites' columns, `station`, `block`, `value` and
        `synthetic`.

    Examples
    --------
    >>> import pandas as pd
    >>> import spatialreg_env as sre
    >>> line = pd.DataFrame({"x": [0, 1, 20], "y": 0})
    >>> maxima = sre.extremes.simulate(
    ...     line, 200, model="smith", params={"cov": 4}, seed=1, coords=("x", "y")
    ... )
    >>> by_site = maxima.pivot(index="block", columns="station", values="value")
    >>> by_site.corr("spearman")[0].round(1).abs().tolist()  # only near sites go together
    [1.0, 0.9, 0.1]
    """
    given = dict(params) if isinstance(params, Mapping | pd.Series) else {}
    process = MaxStableProcess.of(model, correlation, isotropic="cov" in given, nugget=True)
    values = process.checked("params", {"nugget": 0.0} | given)
    if lacking := [name for name in process.names if name not in values]:
        raise OptionError(f"params= lacks {some(lacking)}. Give each parameter of the model.")
    places = require_sites(require_frame(sites, "sites"), coords, crs)
    drawn = draw(
        process,
        values,
        places,
        whole_number("blocks", blocks, least=1),
        np.random.default_rng(seed),
    )
    return as_table(sites, drawn)
