"""A fitted field: its variogram, kriging from it, and residuals that it has not shrunk."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spatialreg_env._common import Array
from spatialreg_env.covariance.in_depth import covariance_of
from spatialreg_env.covariance.model import VariogramModel
from spatialreg_env.formula.matrix import ModelMatrix
from spatialreg_env.formula.terms.field import (
    ANISOTROPY,
    LOG_RANGE,
    LOG_VARIANCE,
    LOG_VERTICAL_RANGE,
    FieldPenalty,
)
from spatialreg_env.gp.dense import DenseProcess
from spatialreg_env.gp.error_draws import Sampler, added, loaded
from spatialreg_env.gp.process import Kriged
from spatialreg_env.gp.vecchia.latent_process import LatentProcess
from spatialreg_env.gp.vecchia.process import VecchiaProcess
from spatialreg_env.regression.engine.field import FieldFactor
from spatialreg_env.regression.engine.loss import Deviance
from spatialreg_env.regression.posterior import Posterior
from spatialreg_env.regression.vecchia_posterior import VecchiaPosterior

_MOST_WHITENED = 6000
_FEWEST_FOLDS = 50


@dataclass(frozen=True)
class FittedField(ABC):
    """Variances here are ÷ φ unless said otherwise."""

    posterior: Posterior
    penalty: FieldPenalty
    params: Array

    @classmethod
    def of(cls, posterior: Posterior) -> "FittedField | None":
        """The field of a fit, if it has one."""
        if not posterior.solution.prior.penalties.has_field:
            return None
        penalty, params = posterior.solution.by_term()[-1]
        assert isinstance(penalty, FieldPenalty)
        if isinstance(posterior, VecchiaPosterior):
            return _VecchiaField(posterior, penalty, params)
        assert isinstance(posterior.factor, FieldFactor)
        return _DenseField(posterior, penalty, params, posterior.factor)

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
        if (
            self.penalty.vertical_extent
            and params[LOG_VERTICAL_RANGE] < low[LOG_VERTICAL_RANGE] + 0.01
        ):
            yield "The vertical range is as short as a step down a core, so layers are unrelated."
        is_stretched = (np.abs(params[ANISOTROPY]) > high[ANISOTROPY] - 0.01).any()
        if self.penalty.options.anisotropy and is_stretched:
            yield "The anisotropy is at the end of the range searched, so it is poorly determined."

    @abstractmethod
    def krige(self, dense: Array, places: Array) -> tuple[Array, Array, Array, Array]:
        """η without offset, its variances from the trend and from the field, and how far its mean
        lies from that mode.
        """

    @abstractmethod
    def covariance(self, dense: Array, places: Array) -> Array:
        """The covariance of the errors in η between places."""

    @abstractmethod
    def error_sampler(self, dense: Array, places: Array) -> Sampler:
        """What draws those errors at any number of places."""

    @abstractmethod
    def whitened_residuals(self, deviance: Deviance) -> Array | None:
        """Residuals that are uncorrelated if the model is right; None for too many rows."""

    def left_out(self, folds: Array) -> Kriged | None:
        """The mode of η without offset at each sample, from the other folds; if that is quick."""
        return None

    def without_own_row(self, deviance: Deviance) -> tuple[Array, Array]:
        """Mean and variance of each sample's η from the other rows; exact for a linear model."""
        eta = self.posterior.eta
        score, weights = deviance.family.working(deviance.y, eta, deviance.weights, expected=True)
        trend = ModelMatrix(self._trend(deviance.matrix.dense), deviance.matrix.sparse)
        variance = self.posterior.factor.row_quadratics(trend)
        variance = variance / np.maximum(1 - weights * variance, 1e-12)
        return eta - variance * score, variance

    def _trend(self, dense: Array) -> Array:
        """The columns that the other terms' part of u multiplies."""
        return self.posterior.solution.prior.matrix(ModelMatrix(dense)).dense


@dataclass(frozen=True)
class _DenseField(FittedField):
    factor: FieldFactor

    @cached_property
    def process(self) -> DenseProcess:
        """The fit as a Gaussian process, whose trend is made of all the other terms."""
        factor = self.factor
        coefficients, dual = np.split(self.posterior.solution.u, [len(factor.schur)])
        return DenseProcess(
            covariance_of(self.penalty.variogram(self.params)),
            self.penalty.sites,
            1 / factor.weights,
            factor.sites,
            factor.solved_trend,
            factor.half_inverse,
            coefficients,
            dual,
        )

    def krige(self, dense: Array, places: Array) -> tuple[Array, Array, Array, Array]:
        process, rows = self.process, self._rows(dense, places)
        kriged = process.predict_from(rows.sparse, process.covariance.variances(places), rows.dense)
        trend_variance = kriged.trend_variance + rows.dot(self.posterior.scale_sensitivity) ** 2
        mean_minus_mode = rows.dot(self.posterior.mean_minus_mode)
        return kriged.mean, trend_variance, kriged.field_variance, mean_minus_mode

    def covariance(self, dense: Array, places: Array) -> Array:
        rows = self._rows(dense, places)
        with_scale = rows.dot(self.posterior.scale_sensitivity)
        return self.process.error_covariance(places, rows.dense) + np.outer(with_scale, with_scale)

    def error_sampler(self, dense: Array, places: Array) -> Sampler:
        sampler = self.process.error_sampler(places, self._trend(dense))
        if not self.posterior.scale_sensitivity.any():
            return sampler
        with_scale = self._rows(dense, places).dot(self.posterior.scale_sensitivity)
        return added(sampler, loaded(with_scale[:, None]))

    def _rows(self, dense: Array, places: Array) -> ModelMatrix:
        """Rows that take u to η: the trend's columns, and covariances with the sites."""
        return ModelMatrix(self._trend(dense), self.process.towards(places))

    def whitened_residuals(self, deviance: Deviance) -> Array | None:
        """Plain residuals about a fitted field alternate in sign. The symmetric root of their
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


@dataclass(frozen=True)
class _VecchiaField(FittedField):
    posterior: VecchiaPosterior

    @property
    def process(self) -> VecchiaProcess | LatentProcess:
        return self.posterior.process

    def notes(self, has_scale: bool) -> Iterator[str]:
        yield from super().notes(has_scale)
        text = (
            f"The field is by Vecchia's approximation, with {self.penalty.neighbours} neighbours "
            "for each site."
        )
        if self.penalty.options.neighbors is None:
            text += f" That was chosen because an exact fit of {self.penalty.size:,} sites is slow."
        yield text

    def krige(self, dense: Array, places: Array) -> tuple[Array, Array, Array, Array]:
        kriged = self.process.predict(places, self._trend(dense))
        mode, mean = kriged.mean[:, 0], kriged.mean[:, -1]
        mean_minus_mode = (mean - mode) / self.posterior.solution.scale
        return mode, kriged.trend_variance, kriged.field_variance, mean_minus_mode

    def covariance(self, dense: Array, places: Array) -> Array:
        return self.process.error_covariance(places, self._trend(dense))

    def error_sampler(self, dense: Array, places: Array) -> Sampler:
        return self.process.error_sampler(places, self._trend(dense))

    def whitened_residuals(self, deviance: Deviance) -> Array:
        process, posterior = self.process, self.posterior
        if isinstance(process, LatentProcess):
            covariance = process.posterior.prior.field.covariance
            process = VecchiaProcess.of(covariance, posterior.working, posterior.layout)
        return process.innovations()[:, 0]

    def left_out(self, folds: Array) -> Kriged | None:
        if not isinstance(self.process, VecchiaProcess):
            return None
        samples, layout = self.process.observations, self.process.layout
        splits_places = (folds != folds[layout.visits.first_rows][layout.place]).any()
        # The trend is not estimated again without a whole fold, so each must be a small part.
        if splits_places or np.bincount(folds).max() > len(folds) / _FEWEST_FOLDS:
            return None
        left_out = self.process.left_out(folds)
        return left_out._replace(error=left_out.error[:, 0]).as_kriged(
            samples.values[:, 0], samples.noise
        )
