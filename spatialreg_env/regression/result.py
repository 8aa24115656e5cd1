"""What users hold of a fitted LM, GLM, GLMM, GAM or GAMM."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from spatialreg_env.covariance.model import VariogramModel
from spatialreg_env.data.table import require_frame
from spatialreg_env.errors import OptionError, choose
from spatialreg_env.prediction.predictor import Predictor
from spatialreg_env.regression.base import ModelFit
from spatialreg_env.regression.check import check_fit
from spatialreg_env.regression.findings import Check
from spatialreg_env.regression.fixed_part import FixedPart
from spatialreg_env.regression.model import RegressionModel
from spatialreg_env.regression.random_effects import effects_by_group
from spatialreg_env.regression.smooth_values import smooth_values
from spatialreg_env.regression.summary import Summary, summarise

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class RegressionFit(ModelFit[RegressionModel]):
    """A regression fit is the result of `lm`, `glm`, `glmm`, `gam` or `gamm`.

    Print it for its `summary()`. `params`, `bse`, `pvalues` and `conf_int()` describe the
    parametric terms, `smooths` and `smooth()` the curves, and `variance_components`,
    `random_effects` and `field_model` the random parts. `check()`, `plot()` and `residuals()` test
    the model. `predict()`, `simulate()`, `refit()` and `save()` use it.

    Coefficients and fitted values refer to the response as written, but predictions are in measured
    units.
    """

    @property
    def method(self) -> str:
        """This says how smoothness and variances were estimated, if there are any."""
        return self._inner.method

    @property
    def smooths(self) -> pd.DataFrame:
        """This table has a row for each smooth, with Wood's (2013) test of it.

        Its columns are the effective degrees of freedom `edf`, `max_edf`, `ref_df`, `statistic` and
        `pvalue`.
        """
        return self._inner.smooths.copy()

    @property
    def variance_components(self) -> pd.Series:
        """These are the variances of the random parts, on the link scale.

        They come by group name, then `field`, and then the family's scale as `residual`.
        """
        return self._inner.variance_components

    @property
    def field_model(self) -> VariogramModel | None:
        """This is the variogram of a `field()` on the link scale, or None without one.

        That of a linear model has its nugget.
        """
        return self._inner.field_model

    @property
    def field_range(self) -> float:
        """This is the field's range, as `VariogramModel` means it, or NaN without a field."""
        return np.nan if self.field_model is None else float(self.field_model.range)

    @property
    def spatial_params(self) -> pd.Series:
        """This is the autocorrelation of a `car()` term, under the name of its unit column."""
        return self._inner.spatial_params

    @property
    def random_effects(self) -> dict[str, pd.DataFrame]:
        """This dictionary has a table of the levels' predicted effects for each grouping factor."""
        return effects_by_group(self._inner.effects)

    @property
    def edf(self) -> float:
        """These are the effective degrees of freedom of the whole model.

        They count coefficients, smooths, random effects and a field.
        """
        return self._inner.edf

    @property
    def converged(self) -> bool:
        """This says whether the search reached an optimum, which may be a variance of zero."""
        return self._inner.converged

    def predict(
        self,
        new: pd.DataFrame | None = None,
        *,
        limit: float | None = None,
        interval: float | None = None,
        scale: str = "response",
        grid: pd.DataFrame | None = None,
        random: bool = True,
    ) -> pd.DataFrame:
        """Predict at new points, or predict the mean of each of some polygons.

        Parameters
        ----------
        new
            A table with the model's covariates, and with its groups and places if it has them. By
            default the samples themselves are predicted.
        limit
            A limit in measured units, whatever `scale` is. It adds `p_exceed`, the probability that
            a new sample there exceeds it.
        interval
            A probability such as 0.9. It adds `lower` and `upper`, between which a new sample falls
            with that probability.
        scale
            It is "response" for measured units, with transforms and `shift` undone, or "link" for
            the scale on which the model is linear.
        grid
            Points with the covariates, over which polygons are averaged. Without it, each polygon
            is filled with points that carry its own columns.
        random
            If false, only the parametric terms, smooths and offsets predict, and `new` needs no
            groups or places. `mean` is then the average over all groups and over the field, and
            `se` is its error. `sd`, the interval and `p_exceed` are those of a new sample from an
            unknown group and place, so they include the variance of the random effects, of `car()`
            and of `field()`. With scale="link", `mean` is that of R's re.form=NA.

        Returns
        -------
        DataFrame
            It has the index of `new`, with `mean`, `se` (of that mean) and `sd` (of a new sample).
            A row that cannot be predicted is NaN, and is counted in a warning. For polygons every
            column describes the area's mean, and `limit` adds `share_exceed`, the expected share of
            the area over it.

        Examples
        --------
        >>> import pandas as pd
        >>> import spatialreg_env as sre
        >>> soil = sre.datasets.meuse()
        >>> fit = sre.glmm("log(zinc) ~ dist + (1 | ffreq)", soil)
        >>> new = pd.DataFrame({"dist": [0.05, 0.5]})
        >>> fit.predict(new, limit=500, random=False)["p_exceed"].round(2).tolist()
        [0.53, 0.03]
        """
        if not isinstance(random, bool | np.bool_):
            raise OptionError(f"random={random!r} cannot be used. Give True or False.")
        if random or not self._inner.spec.is_mixed:
            return super().predict(new, limit=limit, interval=interval, scale=scale, grid=grid)
        new = self._inner.data if new is None else require_frame(new, "new")
        fixed_part = Predictor(FixedPart.of(self._inner, over_areas=self._means_areas(new, grid)))
        return fixed_part.predict(new, limit=limit, interval=interval, scale=scale, grid=grid)

    def smooth(
        self,
        term: str,
        at: pd.DataFrame | ArrayLike | None = None,
        *,
        derivative: int = 0,
        along: str | None = None,
        interval: float = 0.95,
    ) -> pd.DataFrame:
        """Give the value or the slope of one smooth, on the scale on which the model is linear.

        Parameters
        ----------
        term
            The smooth, as in the formula or in `smooths`. With a factor as `by`, "s(x):g[a]" is the
            curve of one level, and "s(x):g" takes each row's level from `at`.
        at
            A table with the smooth's columns; for a smooth of one column, its values will do. If it
            also has the `by` column, the result is what the term adds in each row. If it is left
            out, an even grid over the samples' range is used.
        derivative
            It is 0 for the smooth itself, 1 for its slope, and 2 for the change in that slope.
        along
            The column per unit of which slopes are taken. It is needed if the smooth has several.
            For s(log(x)) the slope is per unit of x, unless this is "log(x)".
        interval
            The probability with which `lower` and `upper` hold the true value, at each point.

        Returns
        -------
        DataFrame
            The columns are `estimate`, `se`, `lower` and `upper`. It has the index of `at`, or the
            grid's values as its index.

        Examples
        --------
        >>> import spatialreg_env as sre
        >>> fit = sre.gam("log(zinc) ~ s(dist) + elev", sre.datasets.meuse())
        >>> fit.smooth("s(dist)", [0.05, 0.2], derivative=1)["estimate"].round(1).tolist()
        [-5.3, -3.5]
        """
        return smooth_values(self._inner, term, at, derivative, along, interval)

    def summary(self) -> Summary:
        """Describe the fit.

        Returns
        -------
        Summary
            It prints the coefficients, smooths, variance components and notes, and holds them as
            data too.
        """
        return summarise(self._inner)

    def check(self, *, seed: int | None = 0) -> Check:
        """Say in words whether the fit can be trusted.

        It looks at convergence, the smooths' flexibility, the shape and spread of the residuals,
        outliers and influential rows. It does not look for spatial correlation: use `moran` for
        that.

        Parameters
        ----------
        seed
            The seed of the checks that draw at random.

        Returns
        -------
        Check
            It prints its findings. `ok` is the verdict, and `findings` lists what was looked at.

        Examples
        --------
        >>> import spatialreg_env as sre
        >>> soil = sre.datasets.meuse()
        >>> sre.lm("zinc ~ dist", soil).check().ok  # zinc is too skewed for a normal model
        False
        """
        return check_fit(self._inner, seed)

    def plot(self, kind: str | None = None) -> "Figure":
        """Draw the effects of the terms, or the residuals.

        Parameters
        ----------
        kind
            It is "effects" or "residuals". By default the effects are drawn, if there are any.

        Returns
        -------
        matplotlib.figure.Figure
            The figure, which `savefig` writes to a file.
        """
        from spatialreg_env.regression.effects_figure import draw_effects, has_effects
        from spatialreg_env.regression.residuals_figure import draw_residuals

        if kind is None:
            kind = "effects" if has_effects(self._inner) else "residuals"
        choose("kind", kind, ("effects", "residuals"))
        return draw_effects(self._inner) if kind == "effects" else draw_residuals(self._inner)
