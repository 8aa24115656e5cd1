"""A fitted LM, GLM, GLMM, GAM or GAMM: its estimates, and how it meets the model contract."""

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from spatialreg_env._common import Array
from spatialreg_env.covariance.model import VariogramModel
from spatialreg_env.formula.design import Design
from spatialreg_env.formula.functions import columns_in
from spatialreg_env.formula.matrix import ModelMatrix
from spatialreg_env.formula.terms.smooth import Smooth
from spatialreg_env.gp.error_draws import Sampler
from spatialreg_env.prediction import honesty
from spatialreg_env.prediction.distribution import Predictive
from spatialreg_env.prediction.model import Residuals
from spatialreg_env.prediction.targets import Targets
from spatialreg_env.regression.field_predictor import FieldPredictor
from spatialreg_env.regression.fitted_field import FittedField
from spatialreg_env.regression.likelihood_model import LikelihoodModel
from spatialreg_env.regression.linear_predictor import EtaMoments, LinearPredictor
from spatialreg_env.regression.posterior import Posterior
from spatialreg_env.regression.random_effects import FittedEffect, fitted_effects, variance_table
from spatialreg_env.regression.residuals import compute_residuals
from spatialreg_env.regression.smooth_tests import smooth_table
from spatialreg_env.regression.targets import read_targets, warn_of_overdispersion
from spatialreg_env.space.visits import Visits


@dataclass(frozen=True, repr=False, eq=False)
class RegressionModel(LikelihoodModel):
    """The model behind a `RegressionFit`.

    It knows nothing of how it was estimated. `fitting` supplies `refit` and `refit_by_ml`.
    """

    design: Design
    posterior: Posterior

    @abstractmethod
    def refit_by_ml(self) -> "RegressionModel":
        """The same model of the same rows, by maximum likelihood."""

    @cached_property
    def predictor(self) -> LinearPredictor:
        """η at new rows and at the samples. Its class settles whether there is a field."""
        parts = self.spec, self.sample, self.statistics, self.design, self.posterior
        field = FittedField.of(self.posterior)
        return LinearPredictor(*parts) if field is None else FieldPredictor(*parts, field)

    # The estimates.

    @property
    def title(self) -> str:
        return self.spec.kind

    @property
    def method(self) -> str:
        """How smoothing parameters and variances were estimated, if there are any."""
        return self.spec.method

    @property
    def converged(self) -> bool:
        return self.posterior.solution.converged

    @property
    def edf(self) -> float:
        """The effective degrees of freedom of all terms together."""
        return float(self.posterior.edf)

    @property
    def to_parametric(self) -> Array:
        """The matrix that takes the engine's unpenalised coefficients to `params`."""
        return self.design.whitening[: len(self.design.parametric.names)]

    @property
    def params(self) -> pd.Series:
        free = self.posterior.coef[: self.design.free_size]
        return pd.Series(self.to_parametric @ free, index=self.design.parametric.names)

    def cov_params(self) -> pd.DataFrame:
        size, names = self.design.free_size, self.design.parametric.names
        covariance = self.posterior.solution.fixed_covariance
        if covariance is None:
            at_known_scale = self.posterior.factor.dense_inverse[:size, :size]
            sensitivity = self.posterior.scale_sensitivity[:size]
            covariance = self.scale * (at_known_scale + np.outer(sensitivity, sensitivity))
        if self.spec.is_quasi and self.spec.kind == "GLMM":
            # The working model's scale is an ML estimate; nlme's tables correct it like this.
            covariance = covariance * self.nobs / (self.nobs - size)
        covariance = self.to_parametric @ covariance @ self.to_parametric.T
        return pd.DataFrame(covariance, index=names, columns=names)

    @cached_property
    def smooths(self) -> pd.DataFrame:
        """The size and the test of each smooth. Copy the table before handing it out."""
        return smooth_table(self.design, self.posterior, self.scale, self.statistics.test_df)

    @property
    def effects(self) -> list[FittedEffect]:
        """The random terms."""
        return list(fitted_effects(self.design, self.posterior))

    @property
    def spatial_params(self) -> pd.Series:
        """The autocorrelation ρ of a `car()` term, by the name of its unit column."""
        by_unit = {
            effect.term.group_name: effect.rho for effect in self.effects if effect.rho is not None
        }
        return pd.Series(by_unit, name="rho", dtype=float)

    @property
    def field(self) -> FieldPredictor | None:
        """The `field()`, for what describes it. Whatever computes with η uses `predictor`."""
        return self.predictor if isinstance(self.predictor, FieldPredictor) else None

    @property
    def field_model(self) -> VariogramModel | None:
        """The variogram of the `field()`, if there is one."""
        return None if self.field is None else self.field.variogram

    @property
    def variance_components(self) -> pd.Series:
        """Variances on the link scale by group name, then `field`, then the scale as `residual`."""
        components = list(variance_table(self.effects)["variance"].items())
        if self.field_model is not None:
            components.append(("field", self.field_model.psill))
        if self.spec.family.has_scale or self.scale != 1:
            components.append(("residual", self.scale))
        names = [name for name, _ in components]
        return pd.Series([value for _, value in components], names, name="variance", dtype=float)

    def measured_aic(self) -> float:
        if self.method == "reml" and self.spec.is_marginal:
            # A restricted likelihood is of other data for each set of fixed effects.
            return self.refit_by_ml().measured_aic()
        aic = super().measured_aic()
        distribution, response = self.spec.family.distribution, self.sample.response
        is_conditional = not self.spec.is_marginal and response.censored is None
        if (
            is_conditional
            and distribution.weights_repeat_rows
            and (self.spec.is_penalised or (response.weights != 1).any())
        ):
            # R counts these rows as often as their weight, and with smooths takes a scale that
            # does not maximise the likelihood. No other model does either.
            saturated = distribution.saturated(response.y, response.weights)
            scale = saturated.best_scale(self.deviance, 0)
            aic += 2 * (self.llf - saturated(scale) + self.deviance / (2 * scale))
        return aic

    # At the samples.

    def model_matrix(self) -> tuple[ModelMatrix, Array]:
        """The model matrix and the offset at the samples."""
        return self.predictor.model_matrix()

    @property
    def fitted_mean(self) -> Array:
        return self.spec.family.link.inverse(self.posterior.eta)

    @property
    def reference_mean(self) -> Array:
        return self.predictor.reference_mean

    @property
    def spare_df(self) -> float:
        return self.predictor.spare_df

    def residual_values(self, kind: str, seed: int | None = 0) -> Array:
        return compute_residuals(self.predictor, kind, seed)

    def spatial_residuals(self) -> Residuals:
        if (whitened := self.predictor.whitened_residuals()) is not None:
            return Residuals(self.sample.rows.series(whitened, "residual"))
        basis = None
        if self.spec.kind == "LM" and self.sample.response.censored is None:
            matrix, _ = self.model_matrix()
            basis = np.linalg.qr(matrix.dense * np.sqrt(self.sample.response.weights)[:, None])[0]
        return Residuals(self.residuals("deviance"), basis)

    @property
    def has_surface_on_clusters(self) -> bool:
        """Whether a smooth of the coordinates has to bridge gaps between clusters of samples."""
        sites = self.sites
        if sites is None or self.field is not None:
            return False
        smooths = [placed.term for placed in self.design.terms if isinstance(placed.term, Smooth)]
        smoothed = {
            name for smooth in smooths for node in smooth.variables for name in columns_in(node)
        }
        return set(sites.names or ("x", "y")) <= smoothed and honesty.are_clustered(sites.plane)

    @property
    def has_heavy_tail(self) -> bool:
        """Whether the highest samples lie further out than the family allows."""
        if honesty.have_heavy_tail(self.residual_values("quantile")):
            return True
        # Censored rows would all stand at about one value, which skews the rest.
        if self.field is None or not self.spec.family.is_linear or self.has_limits:
            return False
        # A field follows hot spots, though a normal one could not have made them.
        about_trend = self.residual_values("response") + self.field.field_at_samples()
        return honesty.have_heavy_tail(about_trend)

    @property
    def has_spatial_residual(self) -> bool:
        return self.field is not None

    def area_doubts(self) -> list[str]:
        doubts = [honesty.HEAVY_TAIL] if self.has_heavy_tail else []
        if self.has_surface_on_clusters:
            doubts.append(honesty.SURFACE_ON_CLUSTERS)
        if self.sites is not None and self.field is None:
            residuals = self.residual_values("quantile")
            if honesty.are_autocorrelated(residuals, self.sites.horizontal):
                doubts.append(honesty.AUTOCORRELATED)
            elif self.sites.depths is not None and Visits.at(self.sites.horizontal).repeats:
                doubts.append(honesty.CORES)
        return doubts

    # At new rows.

    def read_targets(self, new: pd.DataFrame, *, for_samples: bool) -> Targets:
        targets = read_targets(self.spec, self.sample, self.design, new, for_samples=for_samples)
        if for_samples:
            warn_of_overdispersion(self.spec, self.scale)
        return targets

    def distribution_at(self, targets: Targets) -> Predictive:
        scale = self.predictor.prediction_scale if self.spec.family.has_scale else 1.0
        return self._predictive(self.predictor.moments(targets), targets.dispersion(scale))

    def left_out(self, folds: Array) -> Predictive | None:
        moments = self.predictor.left_out(folds)
        if moments is None:
            return None
        return self._predictive(moments, self.scale / self.sample.response.weights)

    def _predictive(self, moments: EtaMoments, dispersion: Array) -> Predictive:
        family = self.spec.family
        return Predictive(
            moments.eta,
            moments.estimation_variance,
            moments.latent_variance,
            dispersion,
            noise=family.distribution,
            link=family.link,
            transform=self.sample.response.transform,
            df=self.statistics.scale_df,
            drift=moments.drift,
        )

    def error_covariance(self, targets: Targets) -> Array:
        return self.predictor.covariance(targets)

    def error_sampler(self, targets: Targets) -> Sampler | None:
        return self.predictor.error_sampler(targets)

    @property
    def has_many_samples(self) -> bool:
        return self.field is not None and self.field.is_approximate

    def novel_covariance(self, targets: Targets) -> Array:
        """The part of `error_covariance` that comes from new levels of random effects."""
        return self.predictor.novel_covariance(targets)
