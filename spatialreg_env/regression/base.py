"""What every model with coefficients and a likelihood reports."""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from spatialreg_env._common import Array
from spatialreg_env.errors import choose, probability
from spatialreg_env.prediction.predictor import Predictor, Quantity
from spatialreg_env.regression.residuals import KINDS
from spatialreg_env.regression.sample import Sample
from spatialreg_env.regression.specification import Specification
from spatialreg_env.regression.statistics import Statistics
from spatialreg_env.space.sites import Sites


@dataclass(frozen=True, repr=False, eq=False)
class ModelFit(Predictor):
    """Coefficients, fitted values and likelihoods refer to the response as written, `shift`
    included. `predict` answers in measured units. Series keep the input's index, with NaN in
    rows that were left out.
    """

    _spec: Specification
    _sample: Sample
    _statistics: Statistics

    @property
    @abstractmethod
    def params(self) -> pd.Series:
        """The parametric coefficients."""

    @abstractmethod
    def cov_params(self) -> pd.DataFrame:
        """Their covariance."""

    @abstractmethod
    def summary(self) -> object:
        """The fit, ready to print."""

    @property
    @abstractmethod
    def _kind(self) -> str:
        """The model's name in titles."""

    @property
    @abstractmethod
    def _mean(self) -> Array:
        """Fitted values at the rows that were used."""

    @property
    def _reference(self) -> Array:
        """The fitted values that quantile residuals refer to."""
        return self._mean

    @property
    def _spare_df(self) -> float:
        """How many degrees of freedom those residuals have."""
        return self.df_resid

    @abstractmethod
    def _residual_values(self, kind: str, seed: int | None = 0) -> Array:
        """Residuals at the rows that were used."""

    @property
    def formula(self) -> str:
        """The formula, as given."""
        return self._spec.formula.text

    @property
    def family(self) -> str:
        """The family's name."""
        return self._spec.family.name

    @property
    def link(self) -> str:
        """The link's name."""
        return self._spec.family.link.name

    @property
    def bse(self) -> pd.Series:
        """Their standard errors."""
        covariance = self.cov_params()
        return pd.Series(np.sqrt(np.diag(covariance)), index=covariance.index)

    @property
    def tvalues(self) -> pd.Series:
        """Coefficients over their standard errors."""
        return self.params / self.bse

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values, from t or from the normal distribution as the summary says."""
        return 2 * special.stdtr(self._statistics.test_df, -self.tvalues.abs())

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Wald intervals for the parametric coefficients, at level 1 − `alpha`."""
        probability("alpha", alpha)
        half = special.stdtrit(self._statistics.test_df, 1 - alpha / 2) * self.bse
        return pd.DataFrame({"lower": self.params - half, "upper": self.params + half})

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return len(self._sample.table)

    @property
    def df_resid(self) -> float:
        """`nobs` − `edf`."""
        return self._statistics.residual_df

    @property
    def deviance(self) -> float:
        """The deviance, given the fitted smooths and random effects."""
        return self._statistics.deviance

    @property
    def scale(self) -> float:
        """The dispersion φ: the residual variance of a Gaussian model."""
        return self._statistics.scale

    @property
    def llf(self) -> float:
        """The log-likelihood: marginal for a GLMM or with a field, else conditional, NaN for
        PQL.
        """
        return self._statistics.llf

    @property
    def aic(self) -> float:
        """Akaike's criterion. It counts the scale parameter, as R does."""
        return float(-2 * self.llf + 2 * self._statistics.llf_df)

    @property
    def bic(self) -> float:
        """Schwarz's criterion."""
        return float(-2 * self.llf + np.log(self.nobs) * self._statistics.llf_df)

    @property
    def fittedvalues(self) -> pd.Series:
        """Fitted means, with offsets and random effects."""
        return self._sample.rows.series(self._mean, "fitted")

    @property
    def resid(self) -> pd.Series:
        """The response minus the fitted values."""
        return self.residuals("response")

    def residuals(self, kind: str = "deviance", *, seed: int | None = 0) -> pd.Series:
        """Residuals of a kind: "response", "pearson", "deviance", "working" or "quantile".

        Quantile residuals (Dunn and Smyth 1996) are standard normal under any correct model.
        For counts and non-detects they are randomised, with `seed`. Any other residual of a
        non-detect is its expected value, given that the sample is below the limit.
        """
        values = self._residual_values(choose("kind", kind, KINDS), seed)
        return self._sample.rows.series(values, "residual")

    def _measured_aic(self) -> float:
        response = self._sample.response
        jacobian = response.transform.log_slope(response.measured[response.detected]).sum()
        if response.censored is None and self._non_detects.any():
            return np.nan  # A density at the limits cannot be set against a probability.
        aic = self.aic - 2 * jacobian + 2 * (response.box_cox is not None)
        # The root of a zero has no finite slope, and the model then no density there.
        return float(aic) if np.isfinite(aic) else np.nan

    def __str__(self) -> str:
        return str(self.summary())

    @property
    def _quantity(self) -> Quantity:
        return self._sample.quantity

    @property
    def _sites(self) -> Sites | None:
        return self._sample.sites

    @property
    def _data(self) -> pd.DataFrame:
        return self._sample.data

    @property
    def _observed(self) -> pd.Series:
        return self._sample.rows.series(self._sample.response.measured, self._quantity.name)
