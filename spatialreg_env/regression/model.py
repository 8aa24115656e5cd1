"""A fitted LM, GLM, GLMM, GAM or GAMM."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from spatialreg_env._common import Array
from spatialreg_env.covariance.model import VariogramModel
from spatialreg_env.errors import PredictionWarning, warn
from spatialreg_env.formula.design import Design
from spatialreg_env.formula.matrix import ModelMatrix
from spatialreg_env.formula.terms.random import RandomEffect
from spatialreg_env.prediction.distribution import Predictive
from spatialreg_env.prediction.model import Residuals
from spatialreg_env.prediction.targets import Targets
from spatialreg_env.regression.engine.censored import censor
from spatialreg_env.regression.engine.loss import Deviance
from spatialreg_env.regression.fitted_field import FittedField
from spatialreg_env.regression.likelihood_model import LikelihoodModel
from spatialreg_env.regression.posterior import Posterior
from spatialreg_env.regression.random_effects import (
    FittedEffect,
    effects_by_group,
    fitted_effects,
    variance_table,
)
from spatialreg_env.regression.residuals import residuals_of
from spatialreg_env.regression.smooth_tests import smooth_table
from spatialreg_env.regression.targets import blocks_of, read_targets

if TYPE_CHECKING:
    pass


@dataclass(frozen=True, repr=False, eq=False)
class RegressionModel(LikelihoodModel):
    """The model behind a `RegressionFit`."""

    design: Design
    posterior: Posterior
    refitter: Callable[["RegressionModel", Array, bool, str | None], "RegressionModel"]

    @property
    def method(self) -> str:
        """How smoothing parameters and variances were estimated, if there are any."""
        return self.spec.method

    @property
    def params(self) -> pd.Series:
        """The parametric coefficients."""
        free = self.posterior.coef[: self.design.free_size]
        return pd.Series(self.to_parametric @ free, index=self.design.parametric.names)

    def cov_params(self) -> pd.DataFrame:
        """Their covariance."""
        size, names = self.design.free_size, self.design.parametric.names
        covariance = self.posterior.solution.fixed_covariance
        if covariance is None:
            swing = self.posterior.swing[:size]
            covariance = self.posterior.factor.dense_inverse[:size, :size] + np.outer(swing, swing)
            covariance = self.scale * covariance
        if self.spec.is_quasi and self.spec.kind == "GLMM":
            # The working model's scale is an ML estimate; nlme's tables correct it like this.
            covariance = covariance * self.nobs / (self.nobs - size)
        covariance = self.to_parametric @ covariance @ self.to_parametric.T
        return pd.DataFrame(covariance, index=names, columns=names)

    @property
    def variance_components(self) -> pd.Series:
        """Variances on the link scale by group name, then `field`, then the scale as `residual`."""
        variances = variance_table(self.effects)["variance"]
        names, values = list(variances.index), list(variances)
        if self.field_model is not None:
            names, values = [*names, "field"], [*values, self.field_model.psill]
        if self.spec.family.has_scale or self.scale != 1:
            names, values = [*names, "residual"], [*values, self.scale]
        return pd.Series(values, index=names, name="variance", dtype=float)

    @property
    def field_model(self) -> VariogramModel | None:
        """The variogram of a `field()` on the link scale. A linear model's has its nugget."""
        field = self.field
        return None if field is None else field.model(self.scale * self.spec.family.is_linear)

    @property
    def field_range(self) -> float:
        """Its range, as in `VariogramModel`; NaN without a field."""
        return np.nan if self.field_model is None else float(self.field_model.range)

    @property
    def spatial_params(self) -> pd.Series:
        """The autocorrelation ρ of a `car()` term, by the name of its unit column."""
        found = {e.term.group_name: e.rho for e in self.effects if e.rho is not None}
        return pd.Series(found, name="rho", dtype=float)

    @property
    def random_effects(self) -> dict[str, pd.DataFrame]:
        """For each grouping factor, the predicted effects of its levels."""
        return effects_by_group(self.effects)

    @property
    def edf(self) -> float:
        """Total effective degrees of freedom: coefficients, smooths, random effects and a field."""
        return float(self.posterior.edf)

    @property
    def converged(self) -> bool:
        """Whether the optimiser reached an optimum. A variance of zero is one."""
        return self.posterior.solution.converged

    @property
    def title(self) -> str:
        return self.spec.kind

    def residual_values(self, kind: str, seed: int | None = 0) -> Array:
        return residuals_of(self, kind, seed)

    @property
    def fitted_mean(self) -> Array:
        return self.spec.family.link.inverse(self.posterior.eta)

    @property
    def to_parametric(self) -> Array:
        return self.design.whitening[: len(self.design.parametric.names)]

    @property
    def effects(self) -> list[FittedEffect]:
        return list(fitted_effects(self.design, self.posterior))

    @property
    def field(self) -> FittedField | None:
        return FittedField.of(self.posterior)

    @property
    def reference_mean(self) -> Array:
        if self.field is None:
            return self.fitted_mean
        return self.spec.family.link.inverse(self.from_other_rows.eta)

    @property
    def spare_df(self) -> float:
        return self.df_resid + (self.posterior.penalised_edf[-1] if self.field else 0)

    @cached_property
    def from_other_rows(self) -> Predictive:
        assert self.field is not None
        family, weights = self.spec.family, self.sample.response.weights
        eta, variance = self.field.without_own_row(self.loss())
        low, high = family.valid_range
        eta = np.where((low < eta) & (eta < high), eta, self.posterior.eta)
        spread = np.zeros(self.nobs), self.scale * variance
        return Predictive(eta, *spread, self.scale / weights, family.distribution, family.link)

    def loss(self) -> Deviance:
        (matrix, offset), response = self.model_matrix(), self.sample.response
        deviance = Deviance(self.spec.family, matrix, response.y, response.weights, offset)
        if (quadratics := self.posterior.solution.quadratics) is not None:
            return replace(deviance, family=quadratics)
        return censor(deviance, response.censored, self.scale)

    @cached_property
    def smooths(self) -> pd.DataFrame:
        return smooth_table(self.design, self.posterior, self.scale, self.statistics.test_df)

    def model_matrix(self) -> tuple[ModelMatrix, Array]:
        """The model matrix and offset at the samples. They are too large to keep in a result."""
        evaluator = self.design.evaluator(self.sample.table)
        return self.design.matrix(evaluator), self.design.offset(evaluator)

    def spatial_residuals(self) -> Residuals:
        basis, field = None, self.field
        whitened = None if field is None else field.whitened_residuals(self.loss())
        if whitened is not None:
            return Residuals(self.sample.rows.series(whitened, "residual"))
        if self.spec.kind == "LM" and self.sample.response.censored is None:
            root = np.sqrt(self.sample.response.weights)
            basis = np.linalg.qr(self.model_matrix()[0].dense * root[:, None])[0]
        return Residuals(self.residuals("deviance"), basis)

    def refit(self, rows: Array, *, keep: bool = False) -> "RegressionModel":
        return self.refitter(self, rows, keep, None)

    def measured_aic(self) -> float:
        if self.method == "reml" and self.spec.is_marginal:
            # A restricted likelihood is of other data for each set of fixed effects.
            return self.refitter(self, np.arange(len(self.data)), False, "ml").measured_aic()
        aic, family, response = super().measured_aic(), self.spec.family, self.sample.response
        is_conditional = not self.spec.is_marginal and response.censored is None
        if (
            is_conditional
            and family.distribution.weights_repeat_rows
            and (self.spec.is_penalised or (response.weights != 1).any())
        ):
            # R counts these rows as often as their weight, and with smooths takes a scale that
            # does not maximise the likelihood. No other model does either.
            saturated = family.distribution.saturated(response.y, response.weights)
            scale = saturated.best_scale(self.deviance, 0)
            aic += 2 * (self.llf - saturated(scale) + self.deviance / (2 * scale))
        return aic

    def error_covariance(self, targets: Targets) -> Array:
        matrix = self.design.matrix(self.design.evaluator(targets.table))
        if self.field is None or targets.sites is None:
            covariance = self.posterior.covariance(matrix)
        else:
            covariance = self.field.covariance(matrix.dense, targets.sites.metric)
        return self._spread * covariance + self.novel_covariance(targets)

    @property
    def _spread(self) -> float:
        """The scale for prediction. That of an LM or GLM with non-detects is by ML, and too low."""
        is_ml = self.sample.response.censored is not None and not self.spec.is_penalised
        return self.scale * (self.nobs / self.df_resid if is_ml else 1.0)

    def novel_covariance(self, targets: Targets) -> Array:
        solution, evaluator = self.posterior.solution, self.design.evaluator(targets.table)
        total = np.zeros((len(targets.table),) * 2)
        for placed, (penalty, params) in zip(self.design.terms, solution.by_term(), strict=True):
            if isinstance(placed.term, RandomEffect):
                total += solution.scale * placed.term.novel_covariance(evaluator, penalty, params)
        return total

    def read_targets(self, new: pd.DataFrame, *, for_samples: bool) -> Targets:
        family = self.spec.family
        targets = read_targets(self.spec, self.sample, self.design, new, for_samples=for_samples)
        if for_samples and not family.has_scale and self.scale > 1.25:
            warn(
                f"The counts vary {self.scale:.1f} times as much as the {family.name} family "
                "allows, which intervals and probabilities leave out: they are too sure. Use "
                "method='ml' with a random intercept per row.",
                PredictionWarning,
            )
        return targets

    def distribution_at(self, targets: Targets) -> Predictive:
        posterior, family = self.posterior, self.spec.family
        eta, estimation, latent, drift = np.full((4, len(targets)), np.nan)
        field, scale = self.field, self._spread
        for block in blocks_of(
            targets, self.design, posterior.solution, field.penalty.size if field else 0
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
            self.sample.response.transform,
            self.statistics.scale_df,
            drift,
        )
