"""Predictions from the posterior of a field's own values at the sites."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from spatialreg_env._common import Array, chunks
from spatialreg_env.gp.error_draws import Sampler, added, loaded, weighted_errors
from spatialreg_env.gp.process import Kriged
from spatialreg_env.gp.vecchia.conditionals import weighted_sums
from spatialreg_env.gp.vecchia.latent import LatentPosterior
from spatialreg_env.gp.weighted_sums import weight_matrix, weighted_error_covariance


@dataclass(frozen=True)
class LatentProcess:
    """`field` has the mean at each site, with a column for each of the `coefficients`.

    As those move by 1, it moves by −`coupling`. `trend_root` is a matrix R with RᵀR = Cov(β̂).
    """

    posterior: LatentPosterior
    field: Array
    coupling: Array
    coefficients: Array
    trend_root: Array

    @cached_property
    def _columns(self) -> Array:
        return np.hstack([self.coupling, self.field])

    def krige_field(self, points: Array) -> tuple[Array, Array, Array]:
        """As `VecchiaProcess.krige_field`."""
        kriged, variance = np.empty((len(points), self._columns.shape[1])), np.empty(len(points))
        for part in chunks(len(points), 1, 100_000):
            rows = self.posterior.neighbours.around(points[part], usual=True)
            weights, conditional_variance = self.posterior.prior.field.weights(points[part], rows)
            kriged[part] = weighted_sums(rows, weights, self._columns)
            variance[part] = conditional_variance + self.posterior.variances_of_sums(rows, weights)
        reproduced, field = np.hsplit(kriged, [len(self.trend_root)])
        return field, reproduced, variance

    def predict(self, points: Array, trend: Array) -> Kriged:
        """As `GaussianProcess.predict`."""
        field, reproduced, variance = self.krige_field(points)
        trend_variance = (((trend - reproduced) @ self.trend_root.T) ** 2).sum(axis=1)
        return Kriged(trend @ self.coefficients + field, variance, trend_variance)

    def error_covariance(self, points: Array, trend: Array) -> Array:
        """As `GaussianProcess.error_covariance`."""
        (weights, loadings), sites = self._errors_at(points, trend), self.posterior.prior.field
        total = weighted_error_covariance(
            sites.covariance, sites.points, sites.noise, points, weights
        )
        for part in chunks(len(points), len(sites.points), 10_000_000):
            total[:, part] += weights @ self.posterior.factor.times(weights[part].T.toarray())
        return total + loadings @ loadings.T

    def error_sampler(self, points: Array, trend: Array) -> Sampler:
        """As `GaussianProcess.error_sampler`."""
        (weights, loadings), sites = self._errors_at(points, trend), self.posterior.prior.field
        between_sites = weighted_errors(
            sites.covariance, sites.points, sites.noise, points, weights
        )

        def from_sites(draws: int, random: np.random.Generator) -> Array:
            sizes = (
                part.stop - part.start for part in chunks(draws, len(sites.points), 20_000_000)
            )
            return np.hstack([weights @ self.posterior.factor.draw(size, random) for size in sizes])

        return added(between_sites, from_sites, loaded(loadings))

    def _errors_at(self, points: Array, trend: Array) -> tuple[sparse.csr_array, Array]:
        """The sites' weights at some targets, and a root of the covariance that β adds there."""
        rows = self.posterior.neighbours.around(points, usual=True)
        weights = self.posterior.prior.field.weights(points, rows)[0]
        matrix = weight_matrix(rows, weights, len(self.field))
        return matrix, (trend - matrix @ self.coupling) @ self.trend_root.T
