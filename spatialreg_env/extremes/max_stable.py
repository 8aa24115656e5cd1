"""`max_stable` and `compare`: fitting max-stable models to a table, and ranking them."""

from collections.abc import Mapping, Sequence

import pandas as pd

from spatialreg_env._common import unwrap
from spatialreg_env.errors import DataError, FitWarning, OptionError, choose, warn
from spatialreg_env.extremes.gev_result import GEVFit
from spatialreg_env.extremes.max_stable_fit import fit_process
from spatialreg_env.extremes.max_stable_result import MaxStableFit
from spatialreg_env.extremes.maxima import read_maxima
from spatialreg_env.extremes.processes import MaxStableProcess
from spatialreg_env.space.crs import CRSLike


def max_stable(
    data: pd.DataFrame,
    *,
    value: str = "value",
    station: str = "station",
    block: str = "block",
    model: str = "brown_resnick",
    correlation: str | None = None,
    margins: str | GEVFit = "gev",
    fixed: Mapping[str, float] | None = None,
    isotropic: bool = False,
    nugget: bool = False,
    method: str = "likelihood",
    cutoff: float | None = None,
    coords: Sequence[str] | None = None,
    crs: "CRSLike | None" = None,
) -> MaxStableFit:
    """Fit a max-stable process, which says how far apart extremes still occur together.

    A station needs ten blocks, and each pair of stations uses the blocks that it shares.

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
    model
        The process: "brown_resnick", "smith", "schlather" or "geometric".
    correlation
        The correlation of the Schlather and geometric models: "power_exponential" (the default),
        "matern", "cauchy" or "bessel".
    margins
        How the maxima are brought to the unit Fréchet scale: "gev" for a GEV per station, "ranks",
        the result of `gev` on this table, or "frechet" if they are on it already.
    fixed
        The parameters to hold, as in `{"nugget": 0, "smooth": 1}`.
    isotropic
        Whether Smith's model has one variance `cov`, in place of `cov11`, `cov12` and `cov22`.
    nugget
        Whether the Smith or the Brown–Resnick model has a nugget. The other two always have one.
    method
        It is "likelihood" for the pairwise likelihood, or "least_squares" for a fit to the pairs'
        extremal coefficients.
    cutoff
        The largest distance of a pair that is used, in the unit of the coordinates. By default all
        pairs are.
    coords
        The two coordinate columns of a table without geometry, east first, as in `("x", "y")`.
    crs
        The reference system of those coordinates, such as the EPSG code 32614. Distances are in its
        unit, or in metres for longitude and latitude.

    Returns
    -------
    MaxStableFit
        The fit, with `params`, `bse`, `tic`, `theta()`, `exceedance()`, `simulate()` and `plot()`.

    Examples
    --------
    >>> import pandas as pd
    >>> import spatialreg_env as sre
    >>> sites = pd.DataFrame({"x": [0, 1, 3, 4, 7, 9], "y": [0, 5, 2, 8, 1, 6]})
    >>> maxima = sre.extremes.simulate(
    ...     sites, 90, model="smith", params={"cov": 9}, seed=0, coords=("x", "y")
    ... )
    >>> fit = sre.extremes.max_stable(
    ...     maxima, model="smith", isotropic=True, margins="frechet", coords=("x", "y")
    ... )
    >>> fit.params.round().to_dict()  # the truth is 9
    {'cov': 10.0}
    """
    if fixed is None:
        fixed = {}
    elif isinstance(fixed, pd.Series):
        fixed = dict(fixed)
    fixed_names = set(fixed) if isinstance(fixed, Mapping) else set()
    process = MaxStableProcess.of(
        model,
        correlation,
        isotropic=isotropic or "cov" in fixed_names,
        nugget=nugget or "nugget" in fixed_names,
    )
    fixed = process.checked("fixed", fixed)
    method = choose("method", method, ("likelihood", "least_squares"))
    maxima = read_maxima(
        data, value=value, station=station, block=block, margins=margins, coords=coords, crs=crs
    )
    fitted = fit_process(maxima, process, fixed, method, cutoff)
    if fitted.notes:
        warn(" ".join(fitted.notes), FitWarning)
    return MaxStableFit(fitted)


def compare(fits: Mapping[str, MaxStableFit]) -> pd.DataFrame:
    """Rank max-stable fits of the same maxima by Takeuchi's criterion, best first.

    Parameters
    ----------
    fits
        A dictionary of results of `max_stable` by name. All must be by likelihood, with the same
        maxima, margins and pairs.

    Returns
    -------
    DataFrame
        Each fit has a row, with `tic`, its `delta` to the best, `llf`, the parameters, and the
        fit's `notes`.

    Examples
    --------
    >>> import pandas as pd
    >>> import spatialreg_env as sre
    >>> sites = pd.DataFrame({"x": [0, 1, 3, 4, 7, 9], "y": [0, 5, 2, 8, 1, 6]})
    >>> maxima = sre.extremes.simulate(
    ...     sites, 90, model="smith", params={"cov": 9}, seed=0, coords=("x", "y")
    ... )
    >>> options = {"model": "smith", "margins": "frechet", "coords": ("x", "y")}
    >>> fits = {
    ...     "round": sre.extremes.max_stable(maxima, isotropic=True, **options),
    ...     "drawn out": sre.extremes.max_stable(maxima, **options),
    ... }
    >>> sre.extremes.compare(fits)["delta"].round().to_dict()
    {'round': 0.0, 'drawn out': 6.0}
    """
    if not (
        isinstance(fits, Mapping)
        and fits
        and all(isinstance(fit, MaxStableFit) for fit in fits.values())
    ):
        raise OptionError("compare() takes a dictionary of fits from max_stable, by name.")
    first = next(iter(fits.values()))
    for name, fit in fits.items():
        if fit.method != "likelihood":
            raise OptionError(
                f"{name} was fitted by least squares, which gives no TIC. Use the likelihood."
            )
        if not unwrap(fit).has_same_data(unwrap(first)):
            raise DataError(
                f"{name} has other maxima, margins or pairs than the first fit, so their TIC "
                "cannot be compared. Fit all alike."
            )
    rows = {name: {"tic": fit.tic, "llf": fit.llf, **fit.params} for name, fit in fits.items()}
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("model")
    table.insert(1, "delta", table["tic"] - table["tic"].min())
    table["notes"] = [" ".join(fit.notes) for fit in fits.values()]
    return table.sort_values("tic", kind="stable")
