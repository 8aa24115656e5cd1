"""What users hold of a fitted LM, GLM, GLMM, GAM or GAMM."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from spatialreg_env.covariance.model import VariogramModel
from spatialreg_env.errors import choose
from spatialreg_env.regression.base import ModelFit
from spatialreg_env.regression.check import check_fit
from spatialreg_env.regression.findings import Check
from spatialreg_env.regression.model import RegressionModel
from spatialreg_env.regression.random_effects import effects_by_group
from spatialreg_env.regression.summary import Summary, summarise

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class RegressionFit(ModelFit[RegressionModel]):
    """The result of `lm`, `glm`, `glmm`, `gam` and `gamm`."""

    @property
    def method(self) -> str:
        """How smoothing parameters and variances were estimated, if there are any."""
        return self._inner.method

    @property
    def smooths(self) -> pd.DataFrame:
        """For each smooth: `edf`, `max_edf`, `ref_df`, `statistic` and `pvalue` (Wood 2013)."""
        return self._inner.smooths.copy()

    @property
    def variance_components(self) -> pd.Series:
        """Variances on the link scale by group name, then `field`, then the scale as `residual`."""
        return self._inner.variance_components

    @property
    def field_model(self) -> VariogramModel | None:
        """The variogram of a `field()` on the link scale. A linear model's has its nugget."""
        return self._inner.field_model

    @property
    def field_range(self) -> float:
        """The field's range, as in `VariogramModel`; NaN without a field."""
        return np.nan if self.field_model is None else float(self.field_model.range)

    @property
    def spatial_params(self) -> pd.Series:
        """The autocorrelation ρ of a `car()` term, by the name of its unit column."""
        return self._inner.spatial_params

    @property
    def random_effects(self) -> dict[str, pd.DataFrame]:
        """For each grouping factor, the predicted effects of its levels."""
        return effects_by_group(self._inner.effects)

    @property
    def edf(self) -> float:
        """Total effective degrees of freedom: coefficients, smooths, random effects and a field."""
        return self._inner.edf

    @property
    def converged(self) -> bool:
        """Whether the optimiser reached an optimum. A variance of zero is one."""
        return self._inner.converged

    def summary(self) -> Summary:
        """Coefficients, smooths, variance components and notes, ready to print."""
        return summarise(self._inner)

    def check(self, *, seed: int | None = 0) -> Check:
        """Say in words whether the fit can be trusted. The result's `ok` is the verdict."""
        return check_fit(self._inner, seed)

    def plot(self, kind: str | None = None) -> "Figure":
        """Draw the "effects" of the terms or the "residuals"; by default effects, if any."""
        from spatialreg_env.regression.effects_figure import draw_effects, has_effects
        from spatialreg_env.regression.residuals_figure import draw_residuals

        if kind is None:
            kind = "effects" if has_effects(self._inner) else "residuals"
        choose("kind", kind, ("effects", "residuals"))
        return draw_effects(self._inner) if kind == "effects" else draw_residuals(self._inner)
