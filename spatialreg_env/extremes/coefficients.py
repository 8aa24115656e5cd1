"""Extremal coefficients: 1 if two stations' maxima always coincide, 2 if they are independent."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from spatialreg_env._common import Array, Printable
from spatialreg_env.errors import OptionError, choose, number
from spatialreg_env.extremes.maxima import Maxima, read_maxima
from spatialreg_env.extremes.pairs import Pairs
from spatialreg_env.geostat.binning import Binning

if TYPE_CHECKING:
    from matplotlib.figure import Figure

METHODS = ("f_madogram", "madogram", "smith", "schlather_tawn", "lambda_madogram")
FEWEST_SHARED = 5


@dataclass(frozen=True, repr=False, eq=False)
class ExtremalCoefficients(Printable):
    """The result of `extremal_coefficient`."""

    method: str
    distance_unit: str | None
    _pairs: pd.DataFrame
    _table: pd.DataFrame
    _is_synthetic: bool

    @property
    def pairs(self) -> pd.DataFrame:
        """For each pair: `first`, `second`, `distance`, `bearing`, shared `blocks`, `theta` and its
        jackknife `se`. The λ-madogram has a row per `lambda`, with Pickands' function, `pickands`.
        """
        return self._pairs.copy()

    @property
    def table(self) -> pd.DataFrame:
        """Means by bin of distance, and by `direction` and `lambda` if there are any. Pairs are
        weighted by their blocks.
        """
        return self._table.copy()

    def plot(self, fit: Any = None) -> "Figure":
        """Draw pairs and bins against distance, with the curve of a max-stable `fit`."""
        from spatialreg_env.plot.extremes import plot_coefficients

        return plot_coefficients(self, fit)

    def __str__(self) -> str:
        return f"Extremal coefficients ({self.method})\n{self._table.to_string(index=False)}"


def extremal_coefficient(
    data: pd.DataFrame,
    *,
    value: str = "value",
    station: str = "station",
    block: str = "block",
    method: str = "f_madogram",
    margins: Any = "ranks",
    cutoff: float | None = None,
    width: float | None = None,
    direction: float | Sequence[float] | None = None,
    tolerance: float | None = None,
    lambdas: Sequence[float] = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9),
    coords: Sequence[str] | None = None,
    crs: Any = None,
) -> ExtremalCoefficients:
    """Estimate θ for each pair of stations that share five or more blocks.

    Parameters
    ----------
    method
        "f_madogram", "madogram" (on Gumbel margins), "smith", "schlather_tawn", or
        "lambda_madogram" at each of `lambdas`. Only Schlather and Tawn's is held within 1 and 2.
    cutoff, width, direction, tolerance
        As in `variogram`; but by default all pairs count, in ten bins.

    The other arguments are those of `max_stable`.
    """
    name = choose(
        "method", str(method).lower().replace("-", "_").replace("fmado", "f_mado"), METHODS
    )
    maxima = read_maxima(data, value, station, block, margins, coords, crs)
    levels = [number("lambdas", own) for own in np.atleast_1d(lambdas).tolist()]
    if not levels or not 0 < min(levels) <= max(levels) < 1:
        raise OptionError(
            "lambdas= takes one or more numbers between 0 and 1. At both ends Pickands' function "
            "is 1."
        )
    return of_maxima(maxima, name, cutoff, width, direction, tolerance, levels)


def of_maxima(
    maxima: Maxima,
    method: str,
    cutoff: float | None = None,
    width: float | None = None,
    direction: Any = None,
    tolerance: float | None = None,
    lambdas: Sequence[float] = (),
) -> ExtremalCoefficients:
    """The same, for maxima that have been read."""
    pairs, network = Pairs.of(maxima, cutoff, FEWEST_SHARED), maxima.network
    reach = cutoff or float(pairs.distances.max())
    binning = Binning.of(network.sites.metric, reach, width or reach / 10, direction, tolerance)
    columns = {
        "first": network.stations[pairs.first],
        "second": network.stations[pairs.second],
        "distance": pairs.distances,
    }
    table = pd.DataFrame(
        columns
        | {"bearing": np.degrees(np.arctan2(*pairs.lags.T[:2])) % 180, "blocks": pairs.blocks}
    )
    if method == "lambda_madogram":
        table = pd.concat(
            [
                table.assign(**{"lambda": own}, **_lambda_madogram(maxima, pairs, own))
                for own in lambdas
            ],
            ignore_index=True,
        )
    else:
        table["theta"], table["se"] = estimates(maxima, pairs, method)
    return ExtremalCoefficients(
        method,
        network.sites.distance_unit,
        table,
        _binned(table, binning),
        network.sites.are_synthetic,
    )


def estimates(maxima: Maxima, pairs: Pairs, method: str) -> Array:
    """θ and its jackknife error, with the margins held. Each is a function of a mean over
    blocks.
    """
    found = np.empty((2, len(pairs)))
    for part, first, second in pairs.values(maxima.logs):
        if method == "madogram":
            terms, theta = np.abs(first - second) / 2, np.exp
        elif method == "f_madogram":
            terms = np.abs(np.exp(-np.exp(-first)) - np.exp(-np.exp(-second))) / 2
            theta = lambda mean: (1 + 2 * mean) / (1 - 2 * mean)  # type: ignore[assignment]  # noqa: E731
        else:
            ends = [np.exp(-own) for own in (first, second)]
            if method == "schlather_tawn":
                ends = [own / np.nanmean(own, axis=1, keepdims=True) for own in ends]
            terms, theta = np.minimum(*ends), np.reciprocal  # type: ignore[assignment]
        n, total = pairs.blocks[part], np.nansum(terms, axis=1)
        without = theta((total[:, None] - terms) / (n[:, None] - 1))
        found[:, part] = theta(total / n), np.sqrt((n - 1) * np.nanvar(without, axis=1))
    found[0] = np.clip(found[0], 1, 2) if method == "schlather_tawn" else found[0]
    return found


def _lambda_madogram(maxima: Maxima, pairs: Pairs, share: float) -> dict[str, Array]:
    """The estimator of Naveau et al. (2009) that is right at λ = 0 and 1."""
    product, madogram = 2 * (1 + share) * (2 - share), np.empty(len(pairs))
    for part, first, second in pairs.values(np.exp(-np.exp(-maxima.logs))):
        first, second = first**share, second ** (1 - share)
        terms = np.abs(first - second) - share * (1 - first) - (1 - share) * (1 - second)
        madogram[part] = np.nanmean(terms, axis=1) / 2 + (1 - share + share**2) / product
    exponent = (3 / product + madogram) / (1 - 3 / product - madogram)
    return {"madogram": madogram, "pickands": share * (1 - share) * exponent}


def _binned(table: pd.DataFrame, binning: Binning) -> pd.DataFrame:
    table = table.assign(
        bin=np.minimum(
            (table["distance"] * (1 - 1e-10) / binning.width).astype(int), binning.size - 1
        )
    )
    if binning.directions:
        off = {own: np.abs((table["bearing"] - own + 90) % 180 - 90) for own in binning.directions}
        table = pd.concat(
            [
                table[gap <= binning.tolerance + 1e-9].assign(direction=own)
                for own, gap in off.items()
            ],
            ignore_index=True,
        )
    keys = [table[name] for name in ("direction", "lambda", "bin") if name in table]
    values = table[
        [name for name in ("distance", "theta", "madogram", "pickands") if name in table]
    ]
    weights = table["blocks"].groupby(keys)
    means = values.mul(table["blocks"], axis=0).groupby(keys).sum().div(weights.sum(), axis=0)
    return means.assign(pairs=weights.size()).reset_index().drop(columns="bin")
