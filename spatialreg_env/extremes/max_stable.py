"""The door to max-stable models, and their ranking."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from spatialreg_env.errors import DataError, FitWarning, OptionError, choose, some, warn
from spatialreg_env.extremes.coefficients import FEWEST_SHARED
from spatialreg_env.extremes.max_stable_result import MaxStableFit
from spatialreg_env.extremes.maxima import Maxima, read_maxima
from spatialreg_env.extremes.objectives import LeastSquares, Likelihood
from spatialreg_env.extremes.pairs import Pairs
from spatialreg_env.extremes.processes import WIDEST_PLANE, Process
from spatialreg_env.extremes.search import Search
from spatialreg_env.extremes.uncertainty import Uncertainty


def max_stable(
    data: pd.DataFrame,
    *,
    value: str = "value",
    station: str = "station",
    block: str = "block",
    model: str = "brown_resnick",
    correlation: str | None = None,
    margins: Any = "gev",
    fixed: Mapping[str, float] | None = None,
    isotropic: bool = False,
    nugget: bool = False,
    method: str = "likelihood",
    cutoff: float | None = None,
    coords: Sequence[str] | None = None,
    crs: Any = None,
) -> MaxStableFit:
    """Fit a max-stable process to maxima with a row per station and block. Gaps are allowed.

    Parameters
    ----------
    model, correlation
        "smith" or "brown_resnick"; or "schlather" or "geometric", with the correlation
        "power_exponential" (the default), "matern", "cauchy" or "bessel".
    margins
        How to reach the unit Fréchet scale: "gev" for a GEV per station, "ranks", the result of
        `gev` on this table, or "frechet" if the values are on it already.
    fixed
        Parameters to hold, as in {"nugget": 0, "smooth": 1}.
    isotropic, nugget
        One variance `cov` for Smith's model; and a nugget for that or Brown–Resnick's.
    method, cutoff
        "likelihood" (pairwise) or "least_squares"; and the largest distance of a pair.
    """
    held = {} if fixed is None else dict(fixed) if isinstance(fixed, pd.Series) else fixed
    named = set(held) if isinstance(held, Mapping) else set()
    process = Process.of(
        model, correlation, isotropic or "cov" in named, nugget or "nugget" in named
    )
    held, method = (
        process.checked("fixed", held),
        choose("method", method, ("likelihood", "least_squares")),
    )
    return fit_process(
        read_maxima(data, value, station, block, margins, coords, crs),
        process,
        held,
        method,
        cutoff,
    )


def fit_process(
    maxima: Maxima, process: Process, fixed: dict[str, float], method: str, cutoff: float | None
) -> MaxStableFit:
    """Least squares is quick, and gives the likelihood its start."""
    is_flat = "cov12" in process.names
    pairs, firm = (Pairs.of(maxima, cutoff, least, is_flat=is_flat) for least in (1, FEWEST_SHARED))
    _check_places(maxima, pairs, process, fixed)
    squares, search = LeastSquares(maxima, firm, process.family), Search(process, fixed, firm.lags)
    starts = [
        search.params(own)
        for own in search.best_starts(squares, 5 if process.correlation == "bessel" else 2)
    ]
    likelihood, full = Likelihood(maxima, pairs, process.family), Search(process, fixed, pairs.lags)
    objective, search = (likelihood, full) if method == "likelihood" else (squares, search)
    peaks = [search.climb(objective, search.position_of(own), 1e-6) for own in starts]
    position, value, converged = max(peaks, key=lambda peak: peak[1])
    uncertainty = Uncertainty.at(search, objective, position)
    notes = uncertainty.notes(search, position)
    notes += ["The fit did not converge. Hold a parameter with fixed=, or try another model."] * (
        not converged
    )
    if (
        process.model == "schlather"
        and np.median(squares.theta[firm.distances >= np.quantile(firm.distances, 0.75)]) > 1.85
    ):
        notes.append(
            "Distant stations are nearly independent, which Schlather's model cannot describe: its "
            "θ levels off at 1.71. Try 'brown_resnick'."
        )
    if notes:
        warn(" ".join(notes), FitWarning)
    llf = (
        value
        if method == "likelihood"
        else likelihood(process.links(search.params(position), pairs.lags)[0])[0]
    )
    return MaxStableFit(method, llf, converged, tuple(notes), maxima, search, position, uncertainty)


def _check_places(maxima: Maxima, pairs: Pairs, process: Process, fixed: dict[str, float]) -> None:
    shared, stations = pairs.distances == 0, maxima.network.stations
    if shared.all() or (
        shared.any() and ("nugget" not in process.names or fixed.get("nugget") == 0)
    ):
        raise DataError(
            "Some stations share a place "
            f"({some(stations[np.union1d(pairs.first[shared], pairs.second[shared])])}), and "
            "without a nugget their maxima would have to be equal. Keep one, or fit a nugget."
        )
    if (
        "cov12" in process.names
        and pairs.distances.max() > WIDEST_PLANE
        and maxima.network.sites.frame
    ):
        raise DataError(
            "The stations span too much of the globe for one direction to hold. Pass "
            "isotropic=True, or project them."
        )


def compare(fits: Mapping[str, MaxStableFit]) -> pd.DataFrame:
    """Rank max-stable fits of the same maxima by TIC, best first.

    The columns are `tic`, its `delta` to the best, `llf`, the parameters, and each fit's `notes`.
    """
    if not (
        isinstance(fits, Mapping)
        and fits
        and all(isinstance(own, MaxStableFit) for own in fits.values())
    ):
        raise OptionError("compare() takes a dictionary of fits from max_stable, by name.")
    first = next(iter(fits.values()))
    for name, own in fits.items():
        if own.method != "likelihood":
            raise OptionError(
                f"{name} was fitted by least squares, which gives no TIC. Use the likelihood."
            )
        ours, theirs = (np.sort(fit._maxima.logs, axis=None) for fit in (own, first))
        if (
            len(own._search.lags) != len(first._search.lags)
            or ours.shape != theirs.shape
            or not np.allclose(ours, theirs, equal_nan=True)
        ):
            raise DataError(
                f"{name} has other maxima, margins or pairs than the first fit, so their TIC "
                "cannot be compared. Fit all alike."
            )
    rows = {name: {"tic": own.tic, "llf": own.llf, **own.params} for name, own in fits.items()}
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("model")
    table.insert(1, "delta", table["tic"] - table["tic"].min())
    return table.assign(
        notes=pd.Series({name: " ".join(own.notes) for name, own in fits.items()})
    ).sort_values("tic", kind="stable")
