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
    """Rank max-stable fits of the same maxima by TIC, best first.

    The columns are `tic`, its `delta` to the best, `llf`, the parameters, and each fit's `notes`.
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
