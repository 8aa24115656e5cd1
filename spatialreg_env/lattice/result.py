"""What users hold of a fitted SAR or CAR model."""

from typing import TYPE_CHECKING

import pandas as pd

from spatialreg_env.errors import choose
from spatialreg_env.lattice.model import LatticeModel, LikelihoodRatio
from spatialreg_env.lattice.report import check_lattice, summarise_lattice
from spatialreg_env.regression.base import ModelFit
from spatialreg_env.regression.findings import Check
from spatialreg_env.regression.summary import Summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class LatticeFit(ModelFit[LatticeModel]):
    """The result of `sar` and `car`. A fitted value is what a unit's neighbours lead to expect."""

    @property
    def kind(self) -> str:
        """Which model it is: "lag", "error", "combined", "sma" or "car"."""
        return self._inner.kind

    @property
    def spatial_params(self) -> pd.Series:
        """The autocorrelation of the `lag`, of the `error`, or both."""
        return self._inner.spatial_params

    @property
    def spatial_bse(self) -> pd.Series:
        """Their standard errors."""
        return self._inner.spatial_bse

    @property
    def lr_test(self) -> LikelihoodRatio:
        """The likelihood-ratio test against the LM, which keeps any lagged covariates."""
        return self._inner.lr_test

    def impacts(self) -> pd.DataFrame:
        """How the response changes, on average, when a column rises by 1 (LeSage and Pace 2009).

        `direct` is the change in the same unit, `total` that when the column rises everywhere,
        and `indirect` their difference, which is 0 without a lag of the response or of the
        covariates. Each has a standard error.
        """
        return self._inner.impacts()

    @property
    def edf(self) -> float:
        """The number of coefficients and spatial parameters."""
        return float(len(self.params) + len(self.spatial_params))

    @property
    def variance_components(self) -> pd.Series:
        """σ², as `residual`."""
        return pd.Series({"residual": self.scale}, name="variance")

    @property
    def converged(self) -> bool:
        """Whether the likelihood has a maximum inside the parameters' range."""
        return self._inner.converged

    def summary(self) -> Summary:
        """Coefficients, spatial parameters, impacts and the test against the LM."""
        return summarise_lattice(self._inner)

    def check(self, *, seed: int | None = 0) -> Check:
        """Say in words whether the fit can be trusted. The result's `ok` is the verdict."""
        return check_lattice(self._inner, seed)

    def plot(self, kind: str = "residuals") -> "Figure":
        """Draw the residuals."""
        from spatialreg_env.regression.residuals_figure import draw_residuals

        choose("kind", kind, ("residuals",))
        return draw_residuals(self._inner)
