"""What every model with coefficients and a likelihood has, whether a regression, SAR or CAR."""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from spatialreg_env._common import Array
from spatialreg_env.data.non_detects import censored_sides
from spatialreg_env.errors import choose
from spatialreg_env.prediction.joint import NormalErrorsModel
from spatialreg_env.prediction.model import Quantity
from spatialreg_env.regression.sample import Sample
from spatialreg_env.regression.specification import Specification
from spatialreg_env.regression.statistics import Statistics
from spatialreg_env.space.sites import Sites

RESIDUAL_KINDS = ("response", "pearson", "deviance", "working", "quantile")


@dataclass(frozen=True, repr=False, eq=False)
class LikelihoodModel(NormalErrorsModel):
    """The model behind a `ModelFit`.

    Coefficients, fitted values and likelihoods refer to the response as written.
    """

    spec: Specification
    sample: Sample
    statistics: Statistics

    @property
    @abstractmethod
    def params(self) -> pd.Series:
        """The parametric coefficients."""

    @abstractmethod
    def cov_params(self) -> pd.DataFrame:
        """The covariance of `params`."""

    @property
    @abstractmethod
    def title(self) -> str:
        """The model's name in titles."""

    @property
    @abstractmethod
    def fitted_mean(self) -> Array:
        """Fitted values at the rows that were used."""

    @property
    def reference_mean(self) -> Array:
        """The fitted values that quantile residuals refer to."""
        return self.fitted_mean

    @property
    def spare_df(self) -> float:
        """The degrees of freedom of the residuals about `reference_mean`."""
        return self.df_resid

    @abstractmethod
    def residual_values(self, kind: str, seed: int | None = 0) -> Array:
        """Residuals at the rows that were used."""

    @property
    def formula(self) -> str:
        """The formula, as given."""
        return self.spec.formula.text

    @property
    def family(self) -> str:
        """The family's name."""
        return self.spec.family.name

    @property
    def link(self) -> str:
        """The link's name."""
        return self.spec.family.link.name

    @property
    def bse(self) -> pd.Series:
        """The standard errors of `params`."""
        covariance = self.cov_params()
        return pd.Series(np.sqrt(np.diag(covariance)), index=covariance.index)

    @property
    def tvalues(self) -> pd.Series:
        """Coefficients over their standard errors."""
        return self.params / self.bse

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values, from t or from the normal distribution as the summary says."""
        return 2 * special.stdtr(self.statistics.test_df, -self.tvalues.abs())

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return len(self.sample.table)

    @property
    def df_resid(self) -> float:
        """The number of rows less the effective degrees of freedom."""
        return self.statistics.residual_df

    @property
    def deviance(self) -> float:
        """The deviance, given the fitted smooths and random effects."""
        return self.statistics.deviance

    @property
    def scale(self) -> float:
        """The dispersion φ: the residual variance of a Gaussian model."""
        return self.statistics.scale

    @property
    def llf(self) -> float:
        """The log-likelihood, as `Statistics` describes it."""
        return self.statistics.llf

    @property
    def aic(self) -> float:
        """Akaike's criterion. It counts the scale parameter, as R does."""
        return float(-2 * self.llf + 2 * self.statistics.llf_df)

    @property
    def bic(self) -> float:
        """Schwarz's criterion."""
        return float(-2 * self.llf + np.log(self.nobs) * self.statistics.llf_df)

    def residuals(self, kind: str = "deviance", *, seed: int | None = 0) -> pd.Series:
        """Residuals of one of the `RESIDUAL_KINDS`, on the input's index."""
        values = self.residual_values(choose("kind", kind, RESIDUAL_KINDS), seed)
        return self.sample.rows.series(values, "residual")

    @property
    def has_limits(self) -> bool:
        """Whether some used row holds a limit, whether or not the model allowed for that."""
        return bool(censored_sides(self.data, self.quantity.name)[self.sample.rows.used].any())

    def measured_aic(self) -> float:
        response = self.sample.response
        if response.censored is None and self.has_limits:
            return np.nan  # A density at the limits cannot be set against a probability.
        log_jacobian = response.transform.log_slope(response.measured[response.is_measured]).sum()
        aic = self.aic - 2 * log_jacobian
        if response.box_cox is not None:
            aic += 2  # λ is one more parameter.
        # The root of a zero has no finite slope, and the model then no density there.
        return float(aic) if np.isfinite(aic) else np.nan

    @property
    def quantity(self) -> Quantity:
        return self.sample.quantity

    @property
    def sites(self) -> Sites | None:
        return self.sample.sites

    @property
    def data(self) -> pd.DataFrame:
        return self.sample.data

    @property
    def observed(self) -> pd.Series:
        return self.sample.rows.series(self.sample.response.measured, self.quantity.name)
