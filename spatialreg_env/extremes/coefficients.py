"""Extremal coefficients: 1 if two stations' maxima always coincide, 2 if they are independent."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from spatialreg_env._common import Printable, unwrap
from spatialreg_env.errors import OptionError, choose, number
from spatialreg_env.extremes.estimators import FEWEST_SHARED, estimate_theta, lambda_madogram
from spatialreg_env.extremes.gev_result import GEVFit
from spatialreg_env.extremes.maxima import Maxima, read_maxima
from spatialreg_env.extremes.pairs import Pairs
from spatialreg_env.geostat.binning import Binning
from spatialreg_env.space.crs import CRSLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from spatialreg_env.extremes.max_stable_result import MaxStableFit

_TITLES = {
    "f_madogram": "F-madogram",
    "madogram": "Madogram",
    "smith": "Smith's estimator",
    "schlather_tawn": "Schlather and Tawn's estimator",
}


@dataclass(frozen=True, repr=False, eq=False)
class ExtremalCoefficients(Printable):
    """Extremal coefficients say how closely the extremes of pairs of stations go together.

    They are the result of `extremes.extremal_coefficient`. `pairs` has each pair's estimate,
    `table` their means by distance, and `plot()` draws both.

    Attributes
    ----------
    method
        The name of the estimator.
    distance_unit
        The unit of the distances, if the CRS tells.
    """

    method: str
    distance_unit: str | None
    _pairs: pd.DataFrame
    _table: pd.DataFrame
    _is_synthetic: bool

    @property
    def pairs(self) -> pd.DataFrame:
        """This table has a row for each pair of stations.

        Its columns are `first`, `second`, `distance`, `bearing`, the shared `blocks`, `theta` and
        its jackknife `se`. The λ-madogram has a row per `lambda`, with Pickands' function,
        `pickands`.
        """
        return self._pairs.copy()

    @property
    def table(self) -> pd.DataFrame:
        """This table has the means by bin of distance, and by any `direction` and `lambda`.

        Pairs are weighted by their blocks.
        """
        return self._table.copy()

    def plot(self, fit: "MaxStableFit | None" = None) -> "Figure":
        """Draw the pairs and the bins against distance.

        Parameters
        ----------
        fit
            A result of `max_stable`, whose curve is drawn through them.

        Returns
        -------
        matplotlib.figure.Figure
            The figure, which `savefig` writes to a file.
        """
        from spatialreg_env.plot.extremes import plot_coefficients, plot_pickands

        if self.method == "lambda_madogram":
            return plot_pickands(self._table, self.distance_unit, is_synthetic=self._is_synthetic)
        curves = None
        if fit is not None:
            distances = np.linspace(1e-6, 1, 200) * self._pairs["distance"].max()
            directions = self._table["direction"].unique() if "direction" in self._table else [0]
            curves = pd.DataFrame(
                {direction: fit.theta(distances, direction) for direction in directions}, distances
            )
        return plot_coefficients(
            self._pairs,
            self._table,
            curves,
            title=_TITLES[self.method],
            model_name=None if fit is None else str(unwrap(fit).process),
            distance_unit=self.distance_unit,
            is_synthetic=self._is_synthetic,
        )

    def __str__(self) -> str:
        return f"Extremal coefficients ({self.method})\n{self._table.to_string(index=False)}"


def extremal_coefficient(
    data: pd.DataFrame,
    *,
    value: str = "value",
    station: str = "station",
    block: str = "block",
    method: str = "f_madogram",
    margins: str | GEVFit = "ranks",
    cutoff: float | None = None,
    width: float | None = None,
    direction: float | Sequence[float] | None = None,
    tolerance: float | None = None,
    lambdas: Sequence[float] = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9),
    coords: Sequence[str] | None = None,
    crs: "CRSLike | None" = None,
) -> ExtremalCoefficients:
    """Estimate for each pair of stations how closely their extremes go together.

    The extremal coefficient θ runs from 1, where two stations' maxima always coincide, to 2, where
    they are independent. A pair needs five or more blocks in common.

    Parameters
    ----------
    data
        The maxima, with a row per station and block and the stations' places, as from
        `block_maxima`. Gaps are allowed.
    value
        The column of maxima.
    station
        The column of the stations' names.
    block
        The column that says to which block each maximum belongs.
    method
        The estimator: "f_madogram", "madogram" (on Gumbel margins), "smith", "schlather_tawn" or
        "lambda_madogram". Only Schlather and Tawn's is held within 1 and 2.
    margins
        How the maxima are brought to the unit Fréchet scale: "gev" for a GEV per station, "ranks",
        the result of `gev` on this table, or "frechet" if they are on it already.
    cutoff
        The largest distance of a pair that is used, in the unit of the coordinates. By default all
        pairs are.
    width
        The width of a bin, in the same unit. By default there are ten.
    direction
        One or more directions, in degrees clockwise from north. By default all directions are
        pooled.
    tolerance
        The angle on either side of each direction, in degrees. By default it is 22.5 for one
        direction, and several share the half circle among them.
    lambdas
        The shares between 0 and 1 at which "lambda_madogram" estimates Pickands' function.
    coords
        The two coordinate columns of a table without geometry, east first, as in `("x", "y")`.
    crs
        The reference system of those coordinates, such as the EPSG code 32614. Distances are in its
        unit, or in metres for longitude and latitude.

    Returns
    -------
    ExtremalCoefficients
        It has `theta` for all `pairs`, a `table` of means by distance, and `plot()`.

    Examples
    --------
    >>> import pandas as pd
    >>> import spatialreg_env as sre
    >>> sites = pd.DataFrame({"x": [0, 1, 3, 4, 7, 9], "y": [0, 5, 2, 8, 1, 6]})
    >>> maxima = sre.extremes.simulate(
    ...     sites, 90, model="smith", params={"cov": 9}, seed=0, coords=("x", "y")
    ... )
    >>> result = sre.extremes.extremal_coefficient(maxima, width=4, coords=("x", "y"))
    >>> result.table["theta"].round(1).tolist()
    [1.4, 1.6, 1.9]
    """
    spelling = str(method).lower().replace("-", "_").replace("fmado", "f_mado")
    method = choose("method", spelling, (*_TITLES, "lambda_madogram"))
    maxima = read_maxima(
        data, value=value, station=station, block=block, margins=margins, coords=coords, crs=crs
    )
    shares = [number("lambdas", share) for share in np.atleast_1d(lambdas).tolist()]
    if not shares or not 0 < min(shares) <= max(shares) < 1:
        raise OptionError(
            "lambdas= takes one or more numbers between 0 and 1. At both ends Pickands' function "
            "is 1."
        )
    return coefficients_of(
        maxima,
        method,
        cutoff=cutoff,
        width=width,
        direction=direction,
        tolerance=tolerance,
        lambdas=shares,
    )


def coefficients_of(
    maxima: Maxima,
    method: str,
    *,
    cutoff: float | None = None,
    width: float | None = None,
    direction: float | Sequence[float] | None = None,
    tolerance: float | None = None,
    lambdas: Sequence[float] = (),
) -> ExtremalCoefficients:
    """`extremal_coefficient` for maxima that have been read."""
    stations, sites = maxima.network.stations, maxima.network.sites
    pairs = Pairs.of(maxima, cutoff, fewest_blocks=FEWEST_SHARED)
    reach = cutoff or float(pairs.distances.max())
    binning = Binning.of(sites.horizontal, reach, width or reach / 10, direction, tolerance)
    east, north = pairs.lags[:, 0], pairs.lags[:, 1]
    table = pd.DataFrame(
        {
            "first": stations[pairs.first],
            "second": stations[pairs.second],
            "distance": pairs.distances,
            "bearing": np.degrees(np.arctan2(east, north)) % 180,
            "blocks": pairs.blocks,
        }
    )
    if method == "lambda_madogram":
        by_lambda = []
        for share in lambdas:
            madogram, pickands = lambda_madogram(maxima, pairs, share)
            by_lambda.append(
                table.assign(**{"lambda": share}, madogram=madogram, pickands=pickands)
            )
        table = pd.concat(by_lambda, ignore_index=True)
    else:
        table["theta"], table["se"] = estimate_theta(maxima, pairs, method)
    return ExtremalCoefficients(
        method, sites.distance_unit, table, _binned(table, binning), sites.are_synthetic
    )


def _binned(pairs: pd.DataFrame, binning: Binning) -> pd.DataFrame:
    """The means in each bin, with each pair weighted by its blocks."""
    bins = (pairs["distance"] * (1 - 1e-10) / binning.width).astype(int)
    pairs = pairs.assign(bin=np.minimum(bins, binning.size - 1))
    if binning.directions:
        sectors = []
        for direction in dict.fromkeys(binning.directions):
            angle = np.abs((pairs["bearing"] - direction + 90) % 180 - 90)
            sectors.append(pairs[angle <= binning.tolerance + 1e-9].assign(direction=direction))
        pairs = pd.concat(sectors, ignore_index=True)
    keys = [pairs[name] for name in ("direction", "lambda", "bin") if name in pairs]
    averaged = [name for name in ("distance", "theta", "madogram", "pickands") if name in pairs]
    weights = pairs["blocks"].groupby(keys)
    sums = pairs[averaged].mul(pairs["blocks"], axis=0).groupby(keys).sum()
    means = sums.div(weights.sum(), axis=0)
    return means.assign(pairs=weights.size()).reset_index().drop(columns="bin")
