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
    """A model fit is a predictor that has coefficients and a likelihood.

    Coefficients, fitted values and likelihoods refer to the response as written, `shift` included.
    `predict` answers in measured units. Series keep the input's index, with NaN in rows that were
    left out.
    """

    @property
    def params(self) -> pd.Series:
        """These are the coefficients of the parametric terms."""
        return self._inner.params

    def cov_params(self) -> pd.DataFrame:
        """Give the covariance of the parametric coefficients.

        Returns
        -------
        DataFrame
            A row and a column for each of `params`.
        """
        return self._inner.cov_params()

    @property
    def formula(self) -> str:
        """This is the formula, as it was given."""
        return self._inner.formula

    @property
    def family(self) -> str:
        """This is the name of the family."""
        return self._inner.family

    @property
    def link(self) -> str:
        """This is the name of the link."""
        return self._inner.link

    @property
    def power(self) -> float | None:
        """This is the estimated power p of the Tweedie family, or None for any other family.

        It lies from 1.01 to 1.99. The variance is `scale` times the mean to this power.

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
        """These are the standard errors of the parametric coefficients."""
        return self._inner.bse

    @property
    def tvalues(self) -> pd.Series:
        """These are the coefficients divided by their standard errors."""
        return self._inner.tvalues

    @property
    def pvalues(self) -> pd.Series:
        """These two-sided p-values come from t or the normal distribution, as the summary says."""
        return self._inner.pvalues

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Give Wald confidence intervals for the parametric coefficients.

        Parameters
        ----------
        alpha
            The chance that an interval misses the true value, so 0.05 gives 95 % intervals.

        Returns
        -------
        DataFrame
            The `lower` and the `upper` end for each of `params`.
        """
        probability("alpha", alpha)
        half = special.stdtrit(self._inner.statistics.test_df, 1 - alpha / 2) * self.bse
        return pd.DataFrame({"lower": self.params - half, "upper": self.params + half})

    @property
    def nobs(self) -> int:
        """This is the number of rows that were used."""
        return self._inner.nobs

    @property
    def df_resid(self) -> float:
        """These are the residual degrees of freedom, which are `nobs` less `edf`."""
        return self._inner.df_resid

    @property
    def deviance(self) -> float:
        """This is the deviance, given the fitted smooths and random effects."""
        return self._inner.deviance

    @property
    def scale(self) -> float:
        """This is the dispersion, which for a Gaussian model is the residual variance."""
        return self._inner.scale

    @property
    def llf(self) -> float:
        """This is the log-likelihood.

        It is marginal for a GLMM or with a field, otherwise conditional, and NaN for PQL.
        """
        return self._inner.llf

    @property
    def aic(self) -> float:
        """Akaike's criterion is lower for a better model of the same response as written.

        It counts the scale parameter, as R does, and Tweedie's power.
        """
        return self._inner.aic

    @property
    def bic(self) -> float:
        """Schwarz's criterion is like `aic`, but charges by the log of the number of rows."""
        return self._inner.bic

    @property
    def fittedvalues(self) -> pd.Series:
        """These are the fitted means, with offsets and random effects."""
        return self._inner.sample.rows.series(self._inner.fitted_mean, "fitted")

    @property
    def resid(self) -> pd.Series:
        """These residuals are the response minus the fitted values."""
        return self.residuals("response")

    def residuals(self, kind: str = "deviance", *, seed: int | None = 0) -> pd.Series:
        """Give the residuals of one kind.

        Quantile residuals (Dunn and Smyth 1996) are standard normal under any correct model. For
        counts, zeros and censored values they are randomised. Any other residual of a non-detect or
        an over-range value is its expected value on that side of the limit.

        Parameters
        ----------
        kind
            It is "deviance", "response", "pearson", "working" or "quantile".
        seed
            The seed of the randomised quantile residuals.

        Returns
        -------
        Series
            A residual for each row of the data, or NaN where the row was left out.
        """
        return self._inner.residuals(kind, seed=seed)

    @abstractmethod
    def summary(self) -> Summary:
        """Describe the fit.

        Returns
        -------
        Summary
            It prints the fit, and holds its tables as data.
        """

    def __str__(self) -> str:
        return str(self.summary())
