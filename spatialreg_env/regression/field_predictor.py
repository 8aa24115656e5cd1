"""The linear predictor of a model with a `field()`: everything that the field changes."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from spatialreg_env._common import Array
from spatialreg_env.covariance.model import VariogramModel
from spatialreg_env.formula.matrix import ModelMatrix
from spatialreg_env.gp.error_draws import Sampler, added
from spatialreg_env.gp.plausible import plausible_variograms
from spatialreg_env.gp.process import Observations
from spatialreg_env.prediction.distribution import Predictive
from spatialreg_env.prediction.targets import Targets
from spatialreg_env.regression.engine.censored import censor
from spatialreg_env.regression.engine.fit import Solution
from spatialreg_env.regression.engine.loss import Deviance
from spatialreg_env.regression.fitted_field import FittedField
from spatialreg_env.regression.linear_predictor import EtaMoments, LinearPredictor
from spatialreg_env.regression.targets import Block


@dataclass(frozen=True, repr=False, eq=False)
class FieldPredictor(LinearPredictor):
    """At new places the field is kriged.

    At the samples it follows each value closely, so that residuals about the fitted values are
    too small. Each sample is therefore judged against its prediction from the others.
    """

    field: FittedField

    @property
    def variogram(self) -> VariogramModel:
        """The field's variogram on the link scale. In a linear model the noise is its nugget."""
        return self.field.model(self.statistics.scale if self.spec.family.is_linear else 0.0)

    @property
    def site_count(self) -> int:
        """The number of distinct places at which the field was estimated."""
        return self.field.penalty.size

    def field_at_samples(self) -> Array:
        """What the field adds to η in each used row."""
        matrix, _ = self.model_matrix()
        return matrix.sparse @ self.posterior.coef[self.design.terms[-1].block]

    @property
    def reference_mean(self) -> Array:
        return self.spec.family.link.inverse(self._from_other_rows.eta)

    @property
    def spare_df(self) -> float:
        return self.statistics.residual_df + self.posterior.penalised_edf[-1]

    def reference_tail(self, y: Array, dispersion: Array, *, upper: bool) -> Array:
        with np.errstate(all="ignore"):
            return replace(self._from_other_rows, dispersion=dispersion).response_tail(
                y, upper=upper
            )

    def whitened_residuals(self) -> Array | None:
        return self.field.whitened_residuals(self._deviance())

    def notes(self) -> list[str]:
        return list(self.field.notes(self.spec.family.has_scale))

    def rival_solutions(self) -> list[Solution]:
        """The fit's solution with other sills and ranges that the samples support.

        They are weighed by the working values, less the smooths and random effects.
        """
        assert self.sample.sites is not None
        solution, deviance, eta = self.posterior.solution, self._deviance(), self.posterior.eta
        score, weights = deviance.family.working(deviance.y, eta, deviance.weights, expected=True)
        told = weights > 1e-6 * weights.max()
        values = self.field_at_samples()[told] + score[told] / weights[told]
        trend = deviance.matrix.dense[told, : self.design.free_size]
        samples = Observations(self.sample.sites.points[told], values, 1 / weights[told], trend)
        is_exact = self.spec.family.is_linear and self.sample.response.censored is None
        penalties, rivals = solution.prior.penalties, []
        of_field = penalties.param_slices[-1]
        for model in plausible_variograms(samples, self.variogram):
            scale = model.nugget if is_exact else solution.scale
            params = solution.params.copy()
            params[of_field] = self.field.penalty.params_like(params[of_field], model, scale)
            start = solution.u.copy()
            start[self.design.terms[-1].block] = 0
            prior = penalties.at(params)
            rivals.append(replace(solution, prior=prior, params=params, scale=scale, u=start))
        return rivals

    def error_sampler(self, targets: Targets) -> Sampler:
        dense = self.design.matrix(self.design.evaluator(targets.table)).dense
        relative = self.field.error_sampler(dense, targets.places)
        return added(added(relative, factor=self.prediction_scale), *self.novel_samplers(targets))

    def left_out(self, folds: Array) -> EtaMoments | None:
        if self.is_latent and folds.max() + 1 == len(folds):
            cavity, zeros = self._from_other_rows, np.zeros(len(folds))
            return EtaMoments(cavity.eta, zeros, cavity.latent_variance, zeros)
        # A fold may hold much of a group, whose effect would then have seen it.
        kriged = None if self.spec.formula.bars else self.field.left_out(folds)
        if kriged is None:
            return None
        scale, (_, offset) = self.prediction_scale, self.model_matrix()
        variances = scale * kriged.trend_variance, scale * kriged.field_variance
        return EtaMoments(offset + kriged.mean, *variances, np.zeros(len(folds)))

    @property
    def is_approximate(self) -> bool:
        """Whether the field is by Vecchia's approximation."""
        return self.field.penalty.neighbours is not None

    @property
    def is_latent(self) -> bool:
        """Whether that approximation is of the field's own values, as beyond a linear model."""
        is_linear = self.spec.family.is_linear and self.sample.response.censored is None
        return self.is_approximate and not is_linear

    @property
    def _working_width(self) -> int:
        return 0 if self.is_approximate else self.site_count

    def _relative_moments(self, block: Block, targets: Targets) -> EtaMoments:
        return EtaMoments(*self.field.krige(block.matrix.dense, targets.places[block.rows]))

    def _relative_covariance(self, matrix: ModelMatrix, targets: Targets) -> Array:
        return self.field.covariance(matrix.dense, targets.places)

    @cached_property
    def _from_other_rows(self) -> Predictive:
        family, scale = self.spec.family, self.statistics.scale
        eta, variance = self.field.without_own_row(self._deviance())
        low, high = family.valid_range
        return Predictive(
            np.where((low < eta) & (eta < high), eta, self.posterior.eta),
            estimation_variance=np.zeros(len(eta)),
            latent_variance=scale * variance,
            dispersion=scale / self.sample.response.weights,
            noise=family.distribution,
            link=family.link,
        )

    def _deviance(self) -> Deviance:
        """The deviance that the fit minimised."""
        matrix, offset = self.model_matrix()
        response = self.sample.response
        deviance = Deviance(self.spec.family, matrix, response.y, response.weights, offset)
        if (quadratics := self.posterior.solution.quadratics) is not None:
            return replace(deviance, family=quadratics)
        return censor(deviance, response.sides, self.statistics.scale)
