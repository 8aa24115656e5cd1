"""A fitted LM, GLM, GLMM, GAM or GAMM."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import special

from spatialreg_env._common import Array
from spatialreg_env.data.sites import Sites
from spatialreg_env.errors import OptionError, choose, number
from spatialreg_env.formula.design import Design
from spatialreg_env.formula.matrix import ModelMatrix
from spatialreg_env.prediction.distribution import Predictive
from spatialreg_env.prediction.predictor import Predictor, Quantity, Residuals
from spatialreg_env.regression.check import Check, check_fit
from spatialreg_env.regression.posterior import Posterior
from spatialreg_env.regression.random_effects import (
    FittedEffect,
    effects_by_group,
    fitted_effects,
    variance_table,
)
from spatialreg_env.regression.residuals import KINDS, residuals_of
from spatialreg_env.regression.sample import Sample
from spatialreg_env.regression.smooth_tests import smooth_table
from spatialreg_env.regression.specification import Specification
from spatialreg_env.regression.statistics import Statistics
from spatialreg_env.regression.summary import Summary, summarise
from spatialreg_env.regression.targets import read_targets

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False, eq=False)
class RegressionFit(Predictor):
    """The result of `lm`, `glm`, `glmm`, `gam` and `gamm`.

    Coefficients, fitted values and likelihoods refer to the response as written, `shift`
    included. `predict` answers in measured units. Series keep the input's index, with NaN in
    rows that were left out.
    """

    _spec: Specification
    _sample: Sample
    _design: Design
    _posterior: Posterior
    _statistics: Statistics
    _fitter: Callable[[Specification, pd.DataFrame], "RegressionFit"]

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
    def method(self) -> str:
        """How smoothing parameters and variances were estimated, if there are any."""
        return self._spec.method

    @property
    def params(self) -> pd.Series:
        """The parametric coefficients."""
        free = self._posterior.coef[: self._design.free_size]
        return pd.Series(self._to_parametric @ free, index=self._design.parametric.names)

    def cov_params(self) -> pd.DataFrame:
        """Their covariance."""
        size, names = self._design.free_size, self._design.parametric.names
        covariance = self._posterior.solution.fixed_covariance
        if covariance is None:
            covariance = self.scale * self._posterior.factor.dense_inverse[:size, :size]
        if self._spec.is_quasi and self._spec.kind == "GLMM":
            # The working model's scale is an ML estimate; nlme's tables correct it like this.
            covariance = covariance * self.nobs / (self.nobs - size)
        covariance = self._to_parametric @ covariance @ self._to_parametric.T
        return pd.DataFrame(covariance, index=names, columns=names)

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
        if not 0 < number("alpha", alpha) < 1:
            raise OptionError(f"alpha={alpha!r} must lie between 0 and 1: 0.05 gives 95 %.")
        half = special.stdtrit(self._statistics.test_df, 1 - alpha / 2) * self.bse
        return pd.DataFrame({"lower": self.params - half, "upper": self.params + half})

    @property
    def smooths(self) -> pd.DataFrame:
        """For each smooth: `edf`, `max_edf`, `ref_df`, `statistic` and `pvalue` (Wood 2013)."""
        return self._smooths.copy()

    @property
    def variance_components(self) -> pd.Series:
        """Variances on the link scale by group name, and the family's scale as `residual`."""
        variances = variance_table(self._effects)["variance"]
        names, values = list(variances.index), list(variances)
        if self._spec.family.has_scale or self.scale != 1:
            names, values = [*names, "residual"], [*values, self.scale]
        return pd.Series(values, index=names, name="variance", dtype=float)

    @property
    def random_effects(self) -> dict[str, pd.DataFrame]:
        """For each grouping factor, the predicted effects of its levels."""
        return effects_by_group(self._effects)

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return len(self._sample.table)

    @property
    def edf(self) -> float:
        """Total effective degrees of freedom: coefficients, smooths and random effects."""
        return float(self._posterior.edf)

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
        """The log-likelihood: marginal for a GLMM, conditional with smooths, NaN for PQL."""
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
    def converged(self) -> bool:
        """Whether the optimiser reached an optimum. A variance of zero is one."""
        return self._posterior.solution.converged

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
        For counts they are randomised, with `seed`.
        """
        values = residuals_of(self, choose("kind", kind, KINDS), seed)
        return self._sample.rows.series(values, "residual")

    def summary(self) -> Summary:
        """Coefficients, smooths, variance components and notes, ready to print."""
        return summarise(self)

    def check(self, *, seed: int | None = 0) -> Check:
        """Say in words whether the fit can be trusted. The result's `ok` is the verdict."""
        return check_fit(self, seed)

    def plot(self, kind: str | None = None) -> "Figure":
        """Draw the "effects" of the terms or the "residuals"; by default effects, if any."""
        from spatialreg_env.plot.effects import effect_panels, plot_effects
        from spatialreg_env.plot.residuals import plot_residuals

        if kind is None:
            kind = "effects" if effect_panels(self) else "residuals"
        choose("kind", kind, ("effects", "residuals"))
        return plot_effects(self) if kind == "effects" else plot_residuals(self)

    def __str__(self) -> str:
        return str(self.summary())

    @property
    def _mean(self) -> Array:
        return self._spec.family.link.inverse(self._posterior.eta)

    @property
    def _to_parametric(self) -> Array:
        return self._design.whitening[: len(self._design.parametric.names)]

    @property
    def _effects(self) -> list[FittedEffect]:
        return list(fitted_effects(self._design, self._posterior))

    @cached_property
    def _smooths(self) -> pd.DataFrame:
        return smooth_table(self._design, self._posterior, self.scale, self._statistics.test_df)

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

    def _matrix(self) -> tuple[ModelMatrix, Array]:
        """The model matrix and offset at the samples. They are too large to keep in a result."""
        evaluator = self._design.evaluator(self._sample.table)
        return self._design.matrix(evaluator), self._design.offset(evaluator)

    def _residuals(self) -> Residuals:
        basis = None
        if self._spec.kind == "LM":
            root = np.sqrt(self._sample.response.weights)
            basis = np.linalg.qr(self._matrix()[0].dense * root[:, None])[0]
        return Residuals(self.residuals("deviance"), basis)

    def _refit(self, rows: Array) -> "RegressionFit":
        spec, weights = self._spec, self._sample.given_weights
        if weights is not None and not isinstance(spec.weights, str):
            spec = replace(spec, weights=weights[rows])
        return self._fitter(spec, self._data.iloc[rows])

    def _distribution(self, new: pd.DataFrame, *, for_samples: bool) -> Predictive:
        posterior, family = self._posterior, self._spec.family
        targets = read_targets(self._spec, self._sample, self._design, new, for_samples=for_samples)
        eta, estimation, latent, drift = np.full((4, len(new)), np.nan)
        for block in targets.blocks(self._design, posterior.solution):
            eta[block.rows] = block.offset + block.matrix.dot(posterior.coef)
            estimation[block.rows] = self.scale * posterior.variance(block.matrix)
            latent[block.rows] = posterior.solution.scale * block.novel_variance
            drift[block.rows] = self.scale * block.matrix.dot(posterior.skew)
        return Predictive(
            eta,
            estimation,
            latent,
            targets.dispersion(self.scale if family.has_scale else 1.0),
            family.noise,
            family.link,
            self._sample.response.transform,
            self._statistics.scale_df,
            drift,
        )
