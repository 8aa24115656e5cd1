"""The Vecchia back end: one trend for all samples, and a field kriged from the nearest places."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from spatialreg_env._common import Array
from spatialreg_env.covariance.base import Covariance
from spatialreg_env.gp.error_draws import Sampler, added, loaded, weighted_errors
from spatialreg_env.gp.process import GaussianProcess, Kriged, LeftOut, Observations
from spatialreg_env.gp.vecchia.conditionals import NoisyField
from spatialreg_env.gp.vecchia.factor import VecchiaFactor
from spatialreg_env.gp.vecchia.likelihood import Pooled, whitened_products
from spatialreg_env.gp.vecchia.neighbours import VecchiaLayout
from spatialreg_env.gp.weighted_sums import weight_matrix, weighted_error_covariance
from spatialreg_env.numerics.dense_cholesky import inverse_factor

# A sample with more than this share in its own trend is the only one to tell of some coefficient.
_ALONE = 0.99


@dataclass(frozen=True)
class VecchiaProcess(GaussianProcess):
    """The samples' values may have several columns, and so then have all predictions.

    `products` is ZᵀV⁻¹Z for the columns of the trend and then those of the values. `trend_root` is
    a matrix R with RᵀR = Cov(β̂).
    """

    covariance: Covariance
    observations: Observations
    layout: VecchiaLayout
    products: Array
    trend_root: Array
    coefficients: Array

    @classmethod
    def of(
        cls, covariance: Covariance, observations: Observations, layout: VecchiaLayout
    ) -> "VecchiaProcess":
        """Estimate the trend by generalised least squares. Raises LinAlgError if it is singular."""
        size = observations.trend.shape[1]
        columns = np.column_stack([observations.trend, observations.values])
        pooled = Pooled.of(layout.place, 1 / observations.noise, columns)
        field = NoisyField(covariance, layout.neighbours.points, pooled.noise)
        between = whitened_products(field, layout.neighbours, pooled.columns).matrix
        products = between + pooled.within
        penalty = 0 if observations.penalty is None else observations.penalty
        root = inverse_factor(products[:size, :size] + penalty)[0]
        coefficients = root.T @ (root @ products[:size, size:])
        coefficients = coefficients.reshape(size, *observations.values.shape[1:])
        return cls(covariance, observations, layout, products, root, coefficients)

    @property
    def factor(self) -> VecchiaFactor:
        """That of the places' means. It is large and seldom needed, so it is not kept."""
        return VecchiaFactor.of(self._field, self.layout.neighbours)

    @property
    def jitter(self) -> float:
        return 0.0

    @property
    def sum_of_squares(self) -> Array:
        """zᵀP·z for each column z of the values, at the coefficients that `of` found."""
        size = len(self.trend_root)
        explained = ((self.trend_root @ self.products[:size, size:]) ** 2).sum(axis=0)
        return self.products.diagonal()[size:] - explained

    @cached_property
    def places(self) -> Pooled:
        """Each place's mean row of the trend, and then its mean residuals."""
        samples = self.observations
        residuals = samples.values - samples.trend @ self.coefficients
        columns = np.column_stack([samples.trend, residuals])
        return Pooled.of(self.layout.place, 1 / samples.noise, columns)

    @property
    def _field(self) -> NoisyField:
        return NoisyField(self.covariance, self.layout.neighbours.points, self.places.noise)

    def krige_field(self, points: Array, rows: Array | None = None) -> tuple[Array, Array, Array]:
        """The field alone, what the weights reproduce of the trend's columns, and the variance
        that would remain if β were known. `rows` are each target's places, if not the nearest.
        """
        rows = self.layout.neighbours.around(points) if rows is None else rows
        kriged, variance = self._field.krige(points, rows, self.places.columns)
        trend, field = np.hsplit(kriged, [len(self.trend_root)])
        return field.reshape(len(points), *self.coefficients.shape[1:]), trend, variance

    def predict(self, points: Array, trend: Array) -> Kriged:
        field, reproduced, variance = self.krige_field(points)
        trend_variance = (((trend - reproduced) @ self.trend_root.T) ** 2).sum(axis=1)
        return Kriged(trend @ self.coefficients + field, variance, trend_variance)

    def error_covariance(self, points: Array, trend: Array) -> Array:
        weights, loadings = self._errors_at(points, trend)
        field = self._field
        of_field = weighted_error_covariance(
            self.covariance, field.points, field.noise, points, weights
        )
        return of_field + loadings @ loadings.T

    def error_sampler(self, points: Array, trend: Array) -> Sampler:
        weights, loadings = self._errors_at(points, trend)
        field = self._field
        of_field = weighted_errors(self.covariance, field.points, field.noise, points, weights)
        return added(of_field, loaded(loadings))

    def _errors_at(self, points: Array, trend: Array) -> tuple[sparse.csr_array, Array]:
        """The places' weights at some targets, and a root of the covariance that β adds there."""
        neighbours = self.layout.neighbours
        rows = neighbours.around(points)
        weights = weight_matrix(rows, self._field.weights(points, rows)[0], len(neighbours))
        missed = trend - weights @ self.places.columns[:, : trend.shape[1]]
        return weights, missed @ self.trend_root.T

    def left_out(self, groups: Array, rows: slice | Array = slice(None)) -> LeftOut:
        """The samples at one place must be in one group.

        The trend is estimated again without the sample itself, but still with the rest of its
        group. That is exact for groups of one, and makes no difference among many groups.
        """
        samples, place, neighbours = self.observations, self.layout.place, self.layout.neighbours
        group_of_place = np.empty(len(neighbours), dtype=int)
        group_of_place[place] = groups
        if not np.array_equal(group_of_place[place], groups):
            raise ValueError("The samples at one place must be left out together.")
        outside = neighbours.outside(group_of_place, neighbours.prediction_count)
        field, reproduced, variance = (
            part[place] for part in self.krige_field(neighbours.points, outside)
        )
        given_trend = variance + samples.noise
        own_share = (((samples.trend - reproduced) @ self.trend_root.T) ** 2).sum(axis=1)
        own_share /= given_trend
        widening = 1 / np.where(own_share < _ALONE, 1 - own_share, np.nan)
        error = ((samples.values - samples.trend @ self.coefficients - field).T * widening).T
        variance = given_trend * widening
        return LeftOut(error[rows], variance[rows], (variance - given_trend)[rows])

    def innovations(self) -> Array:
        """Each sample's error given the places before its own, scaled so that all are independent
        and alike if the model is right.
        """
        samples, place, size = self.observations, self.layout.place, len(self.trend_root)
        means = self.places.columns[:, size:]
        residuals = (samples.values - samples.trend @ self.coefficients).reshape(len(place), -1)
        shared = self.factor.whiten(means.T).T * np.sqrt(self.places.noise)[:, None]
        innovations = (residuals + (shared - means)[place]) / np.sqrt(samples.noise)[:, None]
        return innovations.reshape(samples.values.shape)
