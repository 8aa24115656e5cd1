"""What users can ask of every model with coefficients and a likelihood."""

from abc import ABC, abstractmethod
from typing import TypeVar

import pandas as pd
from scipy import special

from spatialreg_env.errors import probability
from spatialreg_env.prediction.predictor import Predictor
from spatialreg_env.regression.likelihood_model import LikelihoodModel
from spatialreg_env.regression.summary import Summary

WrappedLikelihood = TypeVar("WrappedLikelihood", bound=LikelihoodModel, covariant=True)


class ModelFit(Predictor[WrappedLikelihood], ABC):
    """A fitted model with coefficients and a likelihood.

    Coefficients, fitted values and likelihoods refer to the response as written, `shift`
    included. `predict` answers in measured units. Series keep the input's index, with NaN in
    rows that were left out.
    """

    @property
    def params(self) -> pd.Series:
        """The parametric coefficients."""
        return self._inner.params

    def cov_params(self) -> pd.DataFrame:
        """The covariance of the parametric coefficients."""
        return self._inner.cov_params()

    @property
    def formula(self) -> str:
        """The formula, as given."""
        return self._inner.formula

    @property
    def family(self) -> str:
        """The family's name."""
        return self._inner.family

    @property
    def link(self) -> str:
        """The link's name."""
        return self._inner.link

    @property
    def power(self) -> float | None:
        """The estimated power p of the Tweedie family, whose variance is `scale`·meanᵖ.

        Returns
        -------
        A number from 1.01 to 1.99, or None for any other family.

        Examples
        --------
        >>> import spatialreg_env as sre
        >>> soil = sre.datasets.meuse()
        >>> soil["cadmium"] = soil["cadmium"].mask(soil["cadmium"] < 0.4, 0)
        >>> round(sre.glm("cadmium ~ sqrt(dist)", soil, family="tweedie").power, 1)
        1.2
        """
        return self._inner.spec.family.distribution.shape.get("power")

    @property
    def bse(self) -> pd.Series:
        """The standard errors of the parametric coefficients."""
        return self._inner.bse

    @property
    def tvalues(self) -> pd.Series:
        """Coefficients over their standard errors."""
        return self._inner.tvalues

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values, from t or from the normal distribution as the summary says."""
        return self._inner.pvalues

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Wald intervals for the parametric coefficients, at level 1 − `alpha`."""
        probability("alpha", alpha)
        half = special.stdtrit(self._inner.statistics.test_df, 1 - alpha / 2) * self.bse
        return pd.DataFrame({"lower": self.params - half, "upper": self.params + half})

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return self._inner.nobs

    @property
    def df_resid(self) -> float:
        """The residual degrees of freedom, `nobs` − `edf`."""
        return self._inner.df_resid

    @property
    def deviance(self) -> float:
        """The deviance, given the fitted smooths and random effects."""
        return self._inner.deviance

    @property
    def scale(self) -> float:
        """The dispersion φ: the residual variance of a Gaussian model."""
        return self._inner.scale

    @property
    def llf(self) -> float:
        """The log-likelihood.

        It is marginal for a GLMM or with a field, otherwise conditional, and NaN for PQL.
        """
        return self._inner.llf

    @property
    def aic(self) -> float:
        """Akaike's criterion. It counts the scale parameter, as R does, and Tweedie's power."""
        return self._inner.aic

    @property
    def bic(self) -> float:
        """Schwarz's criterion."""
        return self._inner.bic

    @property
    def fittedvalues(self) -> pd.Series:
        """Fitted means, with offsets and random effects."""
        return self._inner.sample.rows.series(self._inner.fitted_mean, "fitted")

    @property
    def resid(self) -> pd.Series:
        """The response minus the fitted values."""
        return self.residuals("response")

    def residuals(self, kind: str = "deviance", *, seed: int | None = 0) -> pd.Series:
        """Residuals of a kind: "response", "pearson", "deviance", "working" or "quantile".

        Quantile residuals (Dunn and Smyth 1996) are standard normal under any correct model.
        For counts, zeros and censored values they are randomised, with `seed`. Any other residual
        of a non-detect or an over-range value is its expected value on that side of the limit.
        """
        return self._inner.residuals(kind, seed=seed)

    @abstractmethod
    def summary(self) -> Summary:
        """The fit, ready to print."""

    def __str__(self) -> str:
        return str(self.summary())
