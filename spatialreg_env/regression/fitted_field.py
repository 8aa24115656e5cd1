"""A fitted field: its variogram, kriging from it, and residuals that it has not shrunk."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spatialreg_env._common import Array
from spatialreg_env.covariance.model import VariogramModel
from spatialreg_env.covariance.spatial import SpatialCovariance
from spatialreg_env.formula.matrix import ModelMatrix
from spatialreg_env.formula.terms.field import ANISOTROPY, LOG_RANGE, LOG_VARIANCE, FieldPenalty
from spatialreg_env.gp.dense import DenseProcess
from spatialreg_env.regression.engine.field import FieldFactor
from spatialreg_env.regression.engine.loss import Deviance
from spatialreg_env.regression.posterior import Posterior

_MOST_WHITENED = 6000


@dataclass(frozen=True)
class FittedField:
    """Variances here are ÷ φ unless said otherwise."""

    posterior: Posterior
    factor: FieldFactor
    penalty: FieldPenalty
    params: Array

    @classmethod
    def of(cls, posterior: Posterior) -> "FittedField | None":
        """The field of a fit, if it has one."""
        if not isinstance(posterior.factor, FieldFactor):
            return None
        penalty, params = posterior.solution.by_term()[-1]
        assert isinstance(penalty, FieldPenalty)
        return cls(posterior, posterior.factor, penalty, params)

    def model(self, nugget: float) -> VariogramModel:
        """The variogram, in the units of the link scale."""
        return self.penalty.variogram(self.params, self.posterior.solution.scale, nugget)

    def notes(self, has_scale: bool) -> Iterator[str]:
        """Parameters at an end of their range, which are valid estimates."""
        params, (low, high) = self.params, self.penalty.bounds
        if params[LOG_VARIANCE] < -9:
            yield "The field's variance is estimated at zero, so its range means nothing."
            return
        if params[LOG_VARIANCE] > 7 and has_scale:
            yield (
                "The field has taken up all the sample noise, so the map passes through the "
                "samples. Replicates at a few sites would tell the two apart."
            )
        if params[LOG_RANGE] < low[LOG_RANGE] + 0.01:
            yield "The field's range is as short as the sites' spacing, so it acts much like noise."
        if params[LOG_RANGE] > 0.7:
            yield (
                "The field reaches well beyond the survey, so only the ratio of its variance to "
                "its range is well determined. That suffices for maps; a trend may be missing."
            )
        if (np.abs(params[ANISOTROPY]) > high[ANISOTROPY] - 0.01).any():
            yield "The anisotropy is at the end of the range searched, so it is poorly determined."

    @cached_property
    def process(self) -> DenseProcess:
        """The fit as a Gaussian process, whose trend is made of all the other terms."""
        factor = self.factor
        coefficients, dual = np.split(self.posterior.solution.u, [len(factor.schur)])
        return DenseProcess(
            SpatialCovariance(self.penalty.variogram(self.params)),
            self.penalty.sites,
            factor.sites,
            factor.solved_trend,
            factor.half_inverse,
            coefficients,
            dual,
        )

    def krige(self, dense: Array, places: Array) -> tuple[Array, Array, Array, Array]:
        """η without offset, its variances from the trend and from the field, and how far its mean
        lies from that mode.
        """
        process, rows = self.process, self._rows(dense, places)
        kriged = process.predict_from(rows.sparse, process.covariance.variances(places), rows.dense)
        trend_variance = kriged.trend_variance + rows.dot(self.posterior.scale_sensitivity) ** 2
        mean_minus_mode = rows.dot(self.posterior.mean_minus_mode)
        return kriged.mean, trend_variance, kriged.field_variance, mean_minus_mode

    def covariance(self, dense: Array, places: Array) -> Array:
        """The covariance of the errors in η between places."""
        rows = self._rows(dense, places)
        with_scale = rows.dot(self.posterior.scale_sensitivity)
        return self.process.error_covariance(places, rows.dense) + np.outer(with_scale, with_scale)

    def _rows(self, dense: Array, places: Array) -> ModelMatrix:
        """Rows that take u to η: the trend's columns, and covariances with the sites."""
        trend = self.posterior.solution.prior.matrix(ModelMatrix(dense)).dense
        return ModelMatrix(trend, self.process.towards(places))

    def without_own_row(self, deviance: Deviance) -> tuple[Array, Array]:
        """Mean and variance of each sample's η from the other rows; exact for a linear model."""
        eta = self.posterior.eta
        score, weights = deviance.family.working(deviance.y, eta, deviance.weights, expected=True)
        variance = self.factor.row_quadratics(self.posterior.solution.prior.matrix(deviance.matrix))
        variance = variance / np.maximum(1 - weights * variance, 1e-12)
        return eta - variance * score, variance

    def whitened_residuals(self, deviance: Deviance) -> Array | None:
        """Residuals that are uncorrelated if the model is right; None for too many rows.

        Plain residuals about a fitted field alternate in sign. The symmetric root of their
        covariance undoes that, and keeps each at its place.
        """
        if len(deviance.y) > _MOST_WHITENED:
            return None
        eta, prior = self.posterior.eta, self.posterior.solution.prior
        score, weights = deviance.family.working(deviance.y, eta, deviance.weights, expected=True)
        roots = np.sqrt(weights)
        hat = self.factor.row_products(prior.matrix(deviance.matrix))
        values, vectors = np.linalg.eigh(np.eye(len(roots)) - roots[:, None] * hat * roots)
        # The unpenalised coefficients leave no residual in as many directions.
        values, vectors = values[prior.penalties.free :], vectors[:, prior.penalties.free :]
        return vectors @ (vectors.T @ (score / roots) / np.sqrt(np.maximum(values, 1e-14)))
