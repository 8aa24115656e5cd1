"""A fitted field: its variogram, kriging from it, and residuals that it has not shrunk."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from spatialreg_env._common import Array
from spatialreg_env.covariance.model import VariogramModel
from spatialreg_env.formula.matrix import ModelMatrix
from spatialreg_env.formula.terms.field import FieldPenalty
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
        """In the units of the link scale."""
        options, (longest, angle, ratio) = self.penalty.options, self.penalty.geometry(self.params)
        return VariogramModel(
            options.name,
            psill=self.posterior.solution.scale * self.penalty.variance(self.params),
            range=longest,
            nugget=nugget,
            shape=options.shape if options.name == "matern" else None,
            angle=angle,
            ratio=ratio,
        )

    def notes(self, has_scale: bool) -> Iterator[str]:
        """Parameters at an end of their range, which are valid estimates."""
        low, high = self.penalty.bounds
        if self.params[0] < -9:
            yield "The field's variance is estimated at zero, so its range means nothing."
            return
        if self.params[0] > 7 and has_scale:
            yield (
                "The field has taken up all the sample noise, so the map passes through the "
                "samples. Replicates at a few sites would tell the two apart."
            )
        if self.params[1] < low[1] + 0.01:
            yield "The field's range is as short as the sites' spacing, so it acts much like noise."
        if self.params[1] > 0.7:
            yield (
                "The field reaches well beyond the survey, so only the ratio of its variance to "
                "its range is well determined. That suffices for maps; a trend may be missing."
            )
        if (np.abs(self.params[2:]) > high[2:] - 0.01).any():
            yield "The anisotropy is at the end of the range searched, so it is poorly determined."

    def _parts(self, dense: Array, places: Array) -> tuple[ModelMatrix, Array, Array]:
        """Rows that act on u; and roots of the trend's error and of what the sites explain."""
        links = self.penalty.between(self.params, places, self.penalty.sites)
        dense = self.posterior.solution.prior.matrix(ModelMatrix(dense)).dense
        rows = ModelMatrix(dense, links)
        trend = (dense - links @ self.factor.response) @ self.factor.half_inverse.T
        trend = np.column_stack([trend, rows.dot(self.posterior.swing)])
        return rows, trend, self.factor.sites.half_solve(links.T).T

    def krige(self, dense: Array, places: Array) -> tuple[Array, Array, Array, Array]:
        """η without offset, its variances from the trend and from the field, and its skew."""
        rows, trend, explained = self._parts(dense, places)
        latent = self.penalty.variance(self.params) - np.einsum("ij,ij->i", explained, explained)
        return (
            rows.dot(self.posterior.solution.u),
            (trend**2).sum(axis=1),
            np.maximum(latent, 0),
            rows.dot(self.posterior.skew_u),
        )

    def covariance(self, dense: Array, places: Array) -> Array:
        """Of the errors in η between places."""
        _, trend, explained = self._parts(dense, places)
        prior = self.penalty.between(self.params, places, places)
        return prior - explained @ explained.T + trend @ trend.T

    def without_own_row(self, deviance: Deviance) -> tuple[Array, Array]:
        """Mean and variance of each sample's η from the other rows; exact for a linear model."""
        eta = self.posterior.eta
        score, weights = deviance.family.working(deviance.y, eta, deviance.weights, expected=True)
        variance = self.factor.row_quadratics(self.posterior.solution.prior.matrix(deviance.matrix))
        variance = variance / np.maximum(1 - weights * variance, 1e-12)
        return eta - variance * score, variance

    def whitened_residuals(self, deviance: Deviance) -> Array | None:
        """Uncorrelated if the model is right, while residuals about a fitted field alternate in
        sign. The symmetric root keeps each at its place. None for too many rows.
        """
        if len(deviance.y) > _MOST_WHITENED:
            return None
        posterior = self.posterior
        score, weights = deviance.family.working(
            deviance.y, posterior.eta, deviance.weights, expected=True
        )
        root = np.sqrt(weights)
        hat = self.factor.row_products(posterior.solution.prior.matrix(deviance.matrix))
        values, vectors = np.linalg.eigh(np.eye(len(root)) - root[:, None] * hat * root)
        # The unpenalised coefficients leave no residual in as many directions.
        values, vectors = (
            part[..., posterior.solution.prior.penalties.free :] for part in (values, vectors)
        )
        return vectors @ (vectors.T @ (score / root) / np.sqrt(np.maximum(values, 1e-14)))
