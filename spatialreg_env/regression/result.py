"""A fitted LM, GLM, GLMM, GAM or GAMM."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from spatialreg_env._common import Array
from spatialreg_env.covariance.model import VariogramModel
from spatialreg_env.errors import PredictionWarning, choose, warn
from spatialreg_env.formula.design import Design
from spatialreg_env.formula.matrix import ModelMatrix
from spatialreg_env.formula.terms.random import RandomEffect
from spatialreg_env.prediction.distribution import Predictive
from spatialreg_env.prediction.predictor import Residuals
from spatialreg_env.regression.base import ModelFit
from spatialreg_env.regression.check import check_fit
from spatialreg_env.regression.engine.censored import censor
from spatialreg_env.regression.engine.loss import Deviance
from spatialreg_env.regression.findings import Check
from spatialreg_env.regression.fitted_field import FittedField
from spatialreg_env.regression.posterior import Posterior
from spatialreg_env.regression.random_effects import (
    FittedEffect,
    effects_by_group,
    fitted_effects,
    variance_table,
)
from spatialreg_env.regression.residuals import residuals_of
from spatialreg_env.regression.smooth_tests import smooth_table
from spatialreg_env.regression.summary import Summary, summarise
from spatialreg_env.regression.targets import Targets, read_targets

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False, eq=False)
class RegressionFit(ModelFit):
    """The result of `lm`, `glm`, `glmm`, `gam` and `gamm`."""

    _design: Design
    _posterior: Posterior
    _refitter: Callable[["RegressionFit", Array, bool, str | None], "RegressionFit"]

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
            swing = self._posterior.swing[:size]
            covariance = self._posterior.factor.dense_inverse[:size, :size] + np.outer(swing, swing)
            covariance = self.scale * covariance
        if self._spec.is_quasi and self._spec.kind == "GLMM":
            # The working model's scale is an ML estimate; nlme's tables correct it like this.
            covariance = covariance * self.nobs / (self.nobs - size)
        covariance = self._to_parametric @ covariance @ self._to_parametric.T
        return pd.DataFrame(covariance, index=names, columns=names)

    @property
    def smooths(self) -> pd.DataFrame:
        """For each smooth: `edf`, `max_edf`, `ref_df`, `statistic` and `pvalue` (Wood 2013)."""
        return self._smooths.copy()

    @property
    def variance_components(self) -> pd.Series:
        """Variances on the link scale by group name, then `field`, then the scale as `residual`."""
        variances = variance_table(self._effects)["variance"]
        names, values = list(variances.index), list(variances)
        if self.field_model is not None:
            names, values = [*names, "field"], [*values, self.field_model.psill]
        if self._spec.family.has_scale or self.scale != 1:
            names, values = [*names, "residual"], [*values, self.scale]
        return pd.Series(values, index=names, name="variance", dtype=float)

    @property
    def field_model(self) -> VariogramModel | None:
        """The variogram of a `field()` on the link scale. A linear model's has its nugget."""
        field = self._field
        return None if field is None else field.model(self.scale * self._spec.family.is_linear)

    @property
    def field_range(self) -> float:
        """Its range, as in `VariogramModel`; NaN without a field."""
        return np.nan if self.field_model is None else float(self.field_model.range)

    @property
    def spatial_params(self) -> pd.Series:
        """The autocorrelation ρ of a `car()` term, by the name of its unit column."""
        found = {e.term.group_name: e.rho for e in self._effects if e.rho is not None}
        return pd.Series(found, name="rho", dtype=float)

    @property
    def random_effects(self) -> dict[str, pd.DataFrame]:
        """For each grouping factor, the predicted effects of its levels."""
        return effects_by_group(self._effects)

    @property
    def edf(self) -> float:
        """Total effective degrees of freedom: coefficients, smooths, random effects and a field."""
        return float(self._posterior.edf)

    @property
    def converged(self) -> bool:
        """Whether the optimiser reached an optimum. A variance of zero is one."""
        return self._posterior.solution.converged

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

    @property
    def _kind(self) -> str:
        return self._spec.kind

    def _residual_values(self, kind: str, seed: int | None = 0) -> Array:
        return residuals_of(self, kind, seed)

    @property
    def _mean(self) -> Array:
        return self._spec.family.link.inverse(self._posterior.eta)

    @property
    def _to_parametric(self) -> Array:
        return self._design.whitening[: len(self._design.parametric.names)]

    @property
    def _effects(self) -> list[FittedEffect]:
        return list(fitted_effects(self._design, self._posterior))

    @property
    def _field(self) -> FittedField | None:
        return FittedField.of(self._posterior)

    @property
    def _reference(self) -> Array:
        if self._field is None:
            return self._mean
        return self._spec.family.link.inverse(self._from_other_rows.eta)

    @property
    def _spare_df(self) -> float:
        return self.df_resid + (self._posterior.penalised_edf[-1] if self._field else 0)

    @cached_property
    def _from_other_rows(self) -> Predictive:
        assert self._field is not None
        family, weights = self._spec.family, self._sample.response.weights
        eta, variance = self._field.without_own_row(self._loss())
        low, high = family.valid_range
        eta = np.where((low < eta) & (eta < high), eta, self._posterior.eta)
        spread = np.zeros(self.nobs), self.scale * variance
        return Predictive(eta, *spread, self.scale / weights, family.distribution, family.link)

    def _loss(self) -> Deviance:
        (matrix, offset), response = self._matrix(), self._sample.response
        deviance = Deviance(self._spec.family, matrix, response.y, response.weights, offset)
        if (quadratics := self._posterior.solution.quadratics) is not None:
            return replace(deviance, family=quadratics)
        return censor(deviance, response.censored, self.scale)

    @cached_property
    def _smooths(self) -> pd.DataFrame:
        return smooth_table(self._design, self._posterior, self.scale, self._statistics.test_df)

    def _matrix(self) -> tuple[ModelMatrix, Array]:
        """The model matrix and offset at the samples. They are too large to keep in a result."""
        evaluator = self._design.evaluator(self._sample.table)
        return self._design.matrix(evaluator), self._design.offset(evaluator)

    def _residuals(self) -> Residuals:
        basis, field = None, self._field
        whitened = None if field is None else field.whitened_residuals(self._loss())
        if whitened is not None:
            return Residuals(self._sample.rows.series(whitened, "residual"))
        if self._spec.kind == "LM" and self._sample.response.censored is None:
            root = np.sqrt(self._sample.response.weights)
            basis = np.linalg.qr(self._matrix()[0].dense * root[:, None])[0]
        return Residuals(self.residuals("deviance"), basis)

    def _refit(self, rows: Array, *, keep: bool = False) -> "RegressionFit":
        return self._refitter(self, rows, keep, None)

    def _measured_aic(self) -> float:
        if self.method == "reml" and self._spec.is_marginal:
            # A restricted likelihood is of other data for each set of fixed effects.
            return self._refitter(self, np.arange(len(self._data)), False, "ml")._measured_aic()
        aic, family, response = super()._measured_aic(), self._spec.family, self._sample.response
        is_conditional = not self._spec.is_marginal and response.censored is None
        if (
            is_conditional
            and family.name in ("gamma", "inverse_gaussian")
            and (self._spec.is_penalised or (response.weights != 1).any())
        ):
            # R counts these rows as often as their weight, and with smooths takes a scale that
            # does not maximise the likelihood. No other model does either.
            saturated = family.distribution.saturated(response.y, response.weights)
            scale = saturated.best_scale(self.deviance, 0)
            aic += 2 * (self.llf - saturated(scale) + self.deviance / (2 * scale))
        return aic

    def _covariance_at(self, new: pd.DataFrame) -> Array:
        targets = read_targets(self._spec, self._sample, self._design, new, for_samples=False)
        matrix = self._design.matrix(self._design.evaluator(targets.table))
        if self._field is None or targets.sites is None:
            covariance = self._posterior.covariance(matrix)
        else:
            covariance = self._field.covariance(matrix.dense, targets.sites.metric)
        return self._spread * covariance + self._novel_covariance(targets)

    @property
    def _spread(self) -> float:
        """The scale for prediction. That of an LM or GLM with non-detects is by ML, and too low."""
        is_ml = self._sample.response.censored is not None and not self._spec.is_penalised
        return self.scale * (self.nobs / self.df_resid if is_ml else 1.0)

    def _novel_covariance(self, targets: Targets) -> Array:
        solution, evaluator = self._posterior.solution, self._design.evaluator(targets.table)
        total = np.zeros((len(targets.table),) * 2)
        for placed, (penalty, params) in zip(self._design.terms, solution.by_term(), strict=True):
            if isinstance(placed.term, RandomEffect):
                total += solution.scale * placed.term.novel_covariance(evaluator, penalty, params)
        return total

    def _distribution(self, new: pd.DataFrame, *, for_samples: bool) -> Predictive:
        posterior, family = self._posterior, self._spec.family
        targets = read_targets(self._spec, self._sample, self._design, new, for_samples=for_samples)
        if for_samples and not family.has_scale and self.scale > 1.25:
            warn(
                f"The counts vary {self.scale:.1f} times as much as the {family.name} family "
                "allows, which intervals and probabilities leave out: they are too sure. Use "
                "method='ml' with a random intercept per row.",
                PredictionWarning,
            )
        eta, estimation, latent, drift = np.full((4, len(new)), np.nan)
        field, scale = self._field, self._spread
        for block in targets.blocks(
            self._design, posterior.solution, field.penalty.size if field else 0
        ):
            matrix, unknown = block.matrix, np.zeros(1)
            if field is None or targets.sites is None:
                centre, skew = matrix.dot(posterior.coef), matrix.dot(posterior.skew)
                variance = posterior.variance(matrix)
            else:
                places = targets.sites[block.rows].metric
                centre, variance, unknown, skew = field.krige(matrix.dense, places)
            eta[block.rows] = block.offset + centre
            estimation[block.rows], drift[block.rows] = scale * variance, scale * skew
            latent[block.rows] = posterior.solution.scale * (block.novel_variance + unknown)
        return Predictive(
            eta,
            estimation,
            latent,
            targets.dispersion(scale if family.has_scale else 1.0),
            family.distribution,
            family.link,
            self._sample.response.transform,
            self._statistics.scale_df,
            drift,
        )
