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
    """The result of `krige` and `krige_residuals`."""

    @property
    def notes(self) -> tuple[str, ...]:
        """What the fit warned of."""
        return self._inner.notes

    @property
    def model(self) -> Variogram:
        """The variogram model in use, on the link scale."""
        return self._inner.field.model

    @property
    def variogram(self) -> SampleVariogram:
        """The sample variogram of the trend's residuals."""
        return SampleVariogram(self._inner.variogram)

    @property
    def candidates(self) -> pd.DataFrame:
        """The models that were fitted, best first, with leave-one-out scores on the link scale."""
        return self._inner.candidates.copy()

    def summary(self) -> str:
        """The trend, the variogram, and how it was chosen."""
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
        """Draw the sample variogram with the model in use."""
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
    """Ordinary kriging ("log(zinc) ~ 1"), or universal kriging with the formula's trend.

    Parameters
    ----------
    model
        A `VariogramModel` or a sum of them; or what to fit, as "spherical" or "spherical +
        exponential". If left out, the single model that is best at predicting left-out samples;
        that may be no structure at all. See `candidates`.
    mean
        A known mean, on the scale of the response as written, for simple kriging.
    neighbors, radius
        Use only so many of the nearest samples, or those within this distance.
    anisotropy
        Also fit the direction and the ratio of the ranges.
    exact
        Do not filter the nugget: at a sampled place return the sample, with no variance, as gstat
        does. Other places, and areas, are predicted as without it. No samples may share a place.
    cutoff, width
        Of the sample variogram, as in `variogram`.
    depth
        A column of depths, or the two columns of each sample's top and bottom. The variogram then
        has a `vertical_range`. For a trend in depth, write "~ depth".
    shift, coords, crs
        As in `lm`.

    >>> import spatialreg_env as sre
    >>> round(sre.krige("log(zinc) ~ 1", sre.datasets.meuse(), model="spherical").model.range)
    897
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

    `fit` comes from `lm`, `glm`, `glmm`, `gam` or `gamm`, on data with places. The other arguments
    are those of `krige`; the variogram is that of the residuals on the link scale. `exact` needs
    a normal response with the identity link.

    >>> import spatialreg_env as sre
    >>> kriged = sre.krige_residuals(sre.lm("log(zinc) ~ sqrt(dist)", sre.datasets.meuse()))
    >>> kriged.predict(limit=500).columns.tolist()
    ['mean', 'se', 'sd', 'p_exceed']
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
