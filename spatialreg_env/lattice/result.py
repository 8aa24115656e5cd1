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
    """A lattice fit is an autoregressive model, and the result of `sar` or `car`.

    `params`, `spatial_params`, `lr_test`, `impacts()` and `summary()` give the estimates. `check()`
    and `plot()` test the model, and `predict()` uses it. A fitted value is what the trend and a
    unit's neighbours lead one to expect.
    """

    @property
    def kind(self) -> str:
        """This says which model it is: "lag", "error", "combined", "sma" or "car"."""
        return self._inner.kind

    @property
    def spatial_params(self) -> pd.Series:
        """This is the autocorrelation of the `lag`, of the `error`, or of both."""
        return self._inner.spatial_params

    @property
    def spatial_bse(self) -> pd.Series:
        """These are the standard errors of `spatial_params`."""
        return self._inner.spatial_bse

    @property
    def lr_test(self) -> LikelihoodRatio:
        """This is the likelihood-ratio test against the LM, which keeps any lagged covariates.

        It has `statistic`, `df` and `pvalue`.
        """
        return self._inner.lr_test

    def impacts(self) -> pd.DataFrame:
        """Give how much the response changes, on average, when a covariate rises by 1.

        With a lag, a coefficient alone leaves out what the neighbours pass on (LeSage and Pace
        2009). The changes are on the scale of the response as written.

        Returns
        -------
        DataFrame
            Each column of the model has a row. `direct` is the change in the same unit, `total`
            that when the covariate rises everywhere, and `indirect` their difference, which is 0
            without a lag of the response or of the covariates. Each has a standard error, such as
            `total_se`.

        Examples
        --------
        >>> import spatialreg_env as sre
        >>> soil = sre.datasets.meuse()
        >>> fit = sre.sar("log(zinc) ~ elev", soil, sre.spatial_weights(soil))
        >>> fit.impacts().loc["elev", ["direct", "indirect", "total"]].round(2).tolist()
        [-0.31, -0.53, -0.84]
        """
        return self._inner.impacts()

    @property
    def edf(self) -> float:
        """This is the number of coefficients and spatial parameters."""
        return float(len(self.params) + len(self.spatial_params))

    @property
    def variance_components(self) -> pd.Series:
        """This holds the variance σ², under the name `residual`."""
        return pd.Series({"residual": self.scale}, name="variance")

    @property
    def converged(self) -> bool:
        """This says whether the likelihood has a maximum inside the parameters' range."""
        return self._inner.converged

    def summary(self) -> Summary:
        """Describe the fit.

        Returns
        -------
        Summary
            It prints the coefficients, spatial parameters, impacts and the test against the LM.
        """
        return summarise_lattice(self._inner)

    def check(self, *, seed: int | None = 0) -> Check:
        """Say in words whether the fit can be trusted.

        Parameters
        ----------
        seed
            The seed of the checks that draw at random.

        Returns
        -------
        Check
            It prints its findings. `ok` is the verdict, and `findings` lists what was looked at.
        """
        return check_lattice(self._inner, seed)

    def plot(self, kind: str = "residuals") -> "Figure":
        """Draw the residuals.

        Parameters
        ----------
        kind
            It must be "residuals".

        Returns
        -------
        matplotlib.figure.Figure
            The figure, which `savefig` writes to a file.
        """
        from spatialreg_env.regression.residuals_figure import draw_residuals

        choose("kind", kind, ("residuals",))
        return draw_residuals(self._inner)
