"""The door to sample variograms."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from spatialreg_env._common import unwrap
from spatialreg_env.data.depths import DepthLike
from spatialreg_env.errors import DataError, OptionError, choose
from spatialreg_env.geostat.binning import Binning
from spatialreg_env.geostat.cross_variogram import CrossVariogram, of_variables
from spatialreg_env.geostat.link_residuals import link_residuals
from spatialreg_env.geostat.sample_variogram import SampleVariogram, of_residuals
from spatialreg_env.geostat.variables import fit_variables
from spatialreg_env.regression.fitting import fit_trend
from spatialreg_env.regression.result import RegressionFit
from spatialreg_env.space.crs import CRSLike


def variogram(
    formula: str | Sequence[str] | RegressionFit,
    data: pd.DataFrame | None = None,
    *,
    cutoff: float | None = None,
    width: float | None = None,
    estimator: str = "matheron",
    direction: float | Sequence[float] | None = None,
    tolerance: float | None = None,
    depth: DepthLike | None = None,
    coords: Sequence[str] | None = None,
    crs: "CRSLike | None" = None,
) -> Any:
    """Compute the sample variogram, which shows how far apart samples are still alike.

    Parameters
    ----------
    formula
        A linear model such as `"log(zinc) ~ 1"`, whose residuals are used; a list of them, for
        cross-variograms; or any regression fit, whose residuals are taken on the link scale.
    data
        The samples, with their places. Leave it out for a fit, which brings its own.
    cutoff
        The largest distance, in the unit of the coordinates. By default it is a third of the
        diagonal of the samples' bounding box.
    width
        The width of a bin, which by default is a fifteenth of the cutoff. Bins are closed on the
        right.
    estimator
        It is "matheron" for the classical one, or "cressie" for Cressie and Hawkins's, which
        resists outliers.
    direction
        One or more directions, in degrees clockwise from north. By default all directions are
        pooled.
    tolerance
        The angle on either side of each direction, in degrees. By default it is 22.5 for one
        direction, and several share the half circle among them.
    depth
        A column of depths, or the two columns of each sample's top and bottom. There is then a
        horizontal variogram and a vertical one, and a model is fitted to both.
    coords
        The two coordinate columns of a table without geometry, east first, as in `("x", "y")`.
    crs
        The reference system of those coordinates, such as the EPSG code 32614. Distances are in its
        unit, or in metres for longitude and latitude.

    Returns
    -------
    SampleVariogram or CrossVariogram
        It has a `table` of `pairs`, `distance` and `gamma`, and the methods `fit()` and `plot()`.
        Several formulas give a `CrossVariogram`.

    Examples
    --------
    >>> import spatialreg_env as sre
    >>> soil = sre.datasets.meuse()
    >>> sample = sre.variogram("log(zinc) ~ 1", soil)
    >>> sample.table["gamma"].head(3).round(2).tolist()
    [0.12, 0.22, 0.3]
    >>> round(sample.fit("spherical").range, -1)  # in metres
    900.0
    """
    choose("estimator", estimator, ("matheron", "cressie"))
    if isinstance(formula, RegressionFit):
        if not (data is None and coords is None and crs is None and depth is None):
            raise OptionError(
                "A fit brings its own data and places. Pass it without data, depth or coords."
            )
        fits = [unwrap(formula)]
    elif hasattr(type(formula), "variogram"):
        raise OptionError("A kriging result already has its sample variogram, as .variogram.")
    elif isinstance(formula, list | tuple):
        if estimator == "cressie":
            raise OptionError("The Cressie–Hawkins estimator has no cross form. Use 'matheron'.")
        if depth is not None:
            raise OptionError("Cross-variograms take no depth=. Use one layer at a time.")
        fits = fit_variables(formula, data, coords, crs)
    else:
        fits = [fit_trend(formula, data, 0.0, coords, crs, depth)]  # type: ignore[arg-type]
    variables = list(map(link_residuals, fits))
    places = np.vstack([variable.sites.horizontal for variable in variables])
    binning = Binning.of(places, cutoff, width, direction, tolerance)
    result: SampleVariogram | CrossVariogram
    if len(variables) == 1:
        result = SampleVariogram(of_residuals(variables[0], binning, estimator))
    else:
        result = CrossVariogram(of_variables(variables, binning))
    if result.table.empty:
        raise DataError(
            f"No two samples are within the cutoff of {binning.cutoff:g}. Give a larger cutoff, in "
            "the units of the coordinates."
        )
    return result
