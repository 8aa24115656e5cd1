"""Kriging from a formula, and of any regression's residuals. They are one method."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from spatialreg_env._common import notes_section, paragraphs, unwrap
from spatialreg_env.covariance.model import Variogram
from spatialreg_env.covariance.sums import is_directed, with_notes
from spatialreg_env.data.depths import DepthLike
from spatialreg_env.errors import OptionError, number
from spatialreg_env.geostat.exact import checked_exact
from spatialreg_env.geostat.interpolator import Interpolator
from spatialreg_env.geostat.kriging_model import KrigingModel, KrigingOptions, fit_kriging
from spatialreg_env.geostat.sample_variogram import SampleVariogram
from spatialreg_env.geostat.scores import candidates_text
from spatialreg_env.gp.neighbours import Neighbourhood
from spatialreg_env.regression.fitting import fit_trend
from spatialreg_env.regression.model import RegressionModel
from spatialreg_env.regression.result import RegressionFit
from spatialreg_env.space.crs import CRSLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Kriging(Interpolator[KrigingModel]):
    """Kriging is a trend with a variogram, and the result of `krige` and `krige_residuals`.

    Besides `predict()`, `simulate()`, `refit()` and `save()`, it has the `trend`, the variogram
    `model` in use, the sample `variogram`, the `candidates` that were tried, `summary()` and
    `plot()`.
    """

    @property
    def notes(self) -> tuple[str, ...]:
        """These notes repeat what the fit warned of."""
        return self._inner.notes

    @property
    def model(self) -> Variogram:
        """This is the variogram model in use, on the link scale."""
        return self._inner.field.model

    @property
    def variogram(self) -> SampleVariogram:
        """This is the sample variogram of the trend's residuals."""
        return SampleVariogram(self._inner.variogram)

    @property
    def candidates(self) -> pd.DataFrame:
        """This table has the models that were fitted, best first.

        Their scores come from leaving out one place at a time, and are on the link scale.
        """
        return self._inner.candidates.copy()

    def summary(self) -> str:
        """Describe the model.

        Returns
        -------
        str
            The trend, the variogram and how it was chosen, ready to print.
        """
        kriging = self._inner
        fit, options = kriging.trend, kriging.options
        if fit.spec.kind != "LM":
            title = f"Kriged residuals of {fit.spec.kind}"
        elif fit.edf > 1:
            title = "Universal kriging"
        else:
            title = "Ordinary kriging" if options.mean is None else "Simple kriging"
        samples = f"{fit.nobs:,} rows, using {options.neighbourhood}"
        if options.exact:
            samples += "; exact at the sampled places"
        if unit := kriging.field.problem.residuals.sites.distance_unit:
            samples += f"; distances in {unit}"
        return paragraphs(
            f"{title}: {fit.formula}\n{samples}\n{with_notes(self.model)}",
            candidates_text(kriging.candidates),
            notes_section((*fit.sample.notes, *fit.design.notes, *self.notes)),
        )

    def plot(self) -> "Figure":
        """Draw the sample variogram with the model in use.

        Returns
        -------
        matplotlib.figure.Figure
            The figure, which `savefig` writes to a file.
        """
        if not is_directed(self.model):
            return self.variogram.plot(self.model)
        options = replace(self._inner.options, anisotropy=True)
        return SampleVariogram(options.variogram_of(self._inner.field.problem)).plot(self.model)

    def __str__(self) -> str:
        return self.summary()


def krige(
    formula: str,
    data: pd.DataFrame,
    *,
    model: Variogram | str | None = None,
    mean: float | None = None,
    neighbors: int | None = None,
    radius: float | None = None,
    anisotropy: bool = False,
    exact: bool = False,
    cutoff: float | None = None,
    width: float | None = None,
    shift: float = 0.0,
    depth: DepthLike | None = None,
    coords: Sequence[str] | None = None,
    crs: "CRSLike | None" = None,
) -> Kriging:
    """Predict between the samples by ordinary, simple or universal kriging.

    This is classical kriging, with one transform and one variogram. `bayes_krige` needs neither
    choice.

    Parameters
    ----------
    formula
        The response and its trend. `"log(zinc) ~ 1"` gives ordinary kriging, and
        `"log(zinc) ~ sqrt(dist)"` universal kriging.
    data
        The samples, as a GeoDataFrame or as a table with `coords`.
    model
        A `VariogramModel` or a sum of them; or the name of what to fit, such as "spherical" or
        "spherical + exponential". By default it is the single model that best predicts left-out
        samples, which may be no structure at all.
    mean
        A known mean, on the scale of the response as written, for simple kriging.
    neighbors
        The number of nearest samples to use for each target. By default all are used, which is
        possible for up to 8,000.
    radius
        The greatest distance of the samples that are used, in the unit of the coordinates. A target
        with none in reach is NaN, with a warning.
    anisotropy
        Whether to fit a direction too, and the ratio of the shortest range to the longest.
    exact
        If true, a sampled place gets the sample itself, with no variance, as in gstat. By default
        the nugget is noise, and a new sample is predicted there. With it, no samples may share a
        place.
    cutoff
        The largest distance of the sample variogram, in the unit of the coordinates. By default it
        is about a third of the diagonal of the samples' bounding box.
    width
        The width of the sample variogram's bins, which by default is a fifteenth of the cutoff.
    shift
        A constant, in the samples' unit, that is added before any transform to get past zeros, and
        is taken off in predictions.
    depth
        A column of depths, or the two columns of each sample's top and bottom, in the unit of the
        coordinates unless they state their own. The variogram then has a `vertical_range`. For a
        trend in depth, write `~ depth`.
    coords
        The two coordinate columns of a table without geometry, east first, as in `("x", "y")`.
    crs
        The reference system of those coordinates, such as the EPSG code 32614. Distances are in its
        unit, or in metres for longitude and latitude.

    Returns
    -------
    Kriging
        The model, with `predict()`, `simulate()`, the variogram `model` in use, the `candidates`
        that were tried, `summary()` and `plot()`.

    Examples
    --------
    >>> import spatialreg_env as sre
    >>> soil = sre.datasets.meuse()
    >>> fit = sre.krige("log(zinc) ~ 1", soil, model="spherical")
    >>> fit.predict(sre.datasets.meuse_grid()[:2])["mean"].round(-1).tolist()  # in mg/kg
    [780.0, 850.0]
    """
    fit = fit_trend(formula, data, shift, coords, crs, depth)
    mean = None if mean is None else _checked_mean(mean, fit)
    neighbourhood = Neighbourhood.of(neighbors, radius)
    exact = checked_exact(exact, fit)
    options = KrigingOptions(model, neighbourhood, mean, cutoff, width, anisotropy, exact=exact)
    return Kriging(fit_kriging(fit, options))


def krige_residuals(
    fit: RegressionFit,
    *,
    model: Variogram | str | None = None,
    neighbors: int | None = None,
    radius: float | None = None,
    anisotropy: bool = False,
    exact: bool = False,
    cutoff: float | None = None,
    width: float | None = None,
) -> Kriging:
    """Add to a regression what its residuals still say about each place.

    The variogram is that of the residuals on the link scale. For a linear model this is universal
    kriging.

    Parameters
    ----------
    fit
        A result of `lm`, `glm`, `glmm`, `gam` or `gamm`, on data with places.
    model
        A `VariogramModel` or a sum of them; or the name of what to fit, such as "spherical" or
        "spherical + exponential". By default it is the single model that best predicts left-out
        samples, which may be no structure at all.
    neighbors
        The number of nearest samples to use for each target. By default all are used, which is
        possible for up to 8,000.
    radius
        The greatest distance of the samples that are used, in the unit of the coordinates. A target
        with none in reach is NaN, with a warning.
    anisotropy
        Whether to fit a direction too, and the ratio of the shortest range to the longest.
    exact
        If true, a sampled place gets the sample itself, with no variance. That needs a normal
        response with the identity link, and no samples may share a place.
    cutoff
        The largest distance of the sample variogram, in the unit of the coordinates. By default it
        is about a third of the diagonal of the samples' bounding box.
    width
        The width of the sample variogram's bins, which by default is a fifteenth of the cutoff.

    Returns
    -------
    Kriging
        The model, with `predict()`, `simulate()`, the variogram `model` in use, the `trend`,
        `summary()` and `plot()`.

    Examples
    --------
    >>> import spatialreg_env as sre
    >>> soil = sre.datasets.meuse()
    >>> trend = sre.lm("log(zinc) ~ sqrt(dist)", soil)
    >>> kriged = sre.krige_residuals(trend, model="exponential")
    >>> round(kriged.model.practical_range, -2)  # residuals are alike over so many metres
    1000.0
    """
    if not isinstance(fit, RegressionFit):
        raise OptionError(
            f"krige_residuals() got a {type(fit).__name__}. Pass the result of lm, glm, glmm, gam "
            "or gamm."
        )
    neighbourhood = Neighbourhood.of(neighbors, radius)
    exact = checked_exact(exact, unwrap(fit))
    options = KrigingOptions(model, neighbourhood, None, cutoff, width, anisotropy, exact=exact)
    return Kriging(fit_kriging(unwrap(fit), options))


def _checked_mean(given: float, fit: RegressionModel) -> float:
    mean = number("mean", given)
    if fit.spec.formula.fixed.products:
        raise OptionError("mean= is a known constant, so the formula must end in ~ 1.")
    values = fit.sample.response.y - fit.model_matrix()[1]
    if abs(mean - values.mean()) > 3 * np.ptp(values):
        raise OptionError(
            f"mean={mean:g} is far from all values of {fit.spec.formula.response} "
            f"({values.min():.4g} to {values.max():.4g}). Give it on that scale."
        )
    return mean
