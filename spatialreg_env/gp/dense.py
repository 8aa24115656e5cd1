"""The dense back end: one factor of the covariance of all samples serves every target."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from spatialreg_env._blas import threads_for
from spatialreg_env._common import Array, chunks
from spatialreg_env._parallel import in_threads
from spatialreg_env.covariance.base import Covariance
from spatialreg_env.gp.error_draws import Sampler, added, kriging_errors, loaded
from spatialreg_env.gp.factors import CovarianceFactor, InverseFactor, definite_offset
from spatialreg_env.gp.process import GaussianProcess, Kriged, LeftOut, Observations
from spatialreg_env.numerics.dense_cholesky import inverse_factor

# A precision this small a part of its value under a known trend is rounding error.
_VANISHED = 1e-9


@dataclass(frozen=True)
class DenseProcess(GaussianProcess):
    """A prediction is xᵀ·`coefficients` + kᵀ·`dual`, for a target's covariances k.

    `solved_trend` is V⁻¹X, and `trend_root` is a matrix R with RᵀR = Cov(β̂). `offset` is the
    constant that was added to a covariance without a sill. The samples' values may have several
    columns, and so then have all predictions.
    """

    covariance: Covariance
    points: Array
    noise: Array
    sample_factor: CovarianceFactor
    solved_trend: Array
    trend_root: Array
    coefficients: Array
    dual: Array
    offset: float = 0.0

    @classmethod
    def of(
        cls, covariance: Covariance, observations: Observations, among: Array | None = None
    ) -> "DenseProcess":
        """Estimate the trend by generalised least squares.

        `among` is K, if the caller has it already. Raises LinAlgError if V or the trend's
        information is singular.
        """
        points = observations.points
        matrix = covariance.among(points) if among is None else among.copy()
        matrix[np.diag_indices_from(matrix)] += observations.noise
        offset = 0.0 if covariance.is_bounded else definite_offset(matrix)
        if offset:
            matrix += offset
        factor = InverseFactor(matrix)
        whitened_trend = factor.whitener @ observations.trend
        information = whitened_trend.T @ whitened_trend
        if observations.penalty is not None:
            information += observations.penalty
        trend_root = inverse_factor(information)[0]
        whitened_values = factor.whitener @ observations.values
        coefficients = trend_root.T @ (trend_root @ (whitened_trend.T @ whitened_values))
        dual = factor.whitener.T @ (whitened_values - whitened_trend @ coefficients)
        solved_trend = factor.whitener.T @ whitened_trend
        noise = observations.noise
        return cls(
            covariance, points, noise, factor, solved_trend, trend_root, coefficients, dual, offset
        )

    @property
    def factor(self) -> CovarianceFactor:
        return self.sample_factor

    @property
    def jitter(self) -> float:
        return self.factor.jitter

    def holding(self, coefficients: Array) -> "DenseProcess":
        """The same process with β fixed at other values. The doubt about β stays as it was."""
        dual = self.dual + self.solved_trend @ (self.coefficients - coefficients)
        return replace(self, coefficients=coefficients, dual=dual)

    def with_values(self, values: Array) -> "DenseProcess":
        """The process that other values at the same samples would give."""
        root = self.trend_root
        coefficients = root.T @ (root @ (self.solved_trend.T @ values))
        dual = self.factor.solve(values) - self.solved_trend @ coefficients
        return replace(self, coefficients=coefficients, dual=dual)

    def towards(self, points: Array) -> Array:
        """The covariances of some targets with the samples."""
        covariances = self.covariance.between(points, self.points)
        if self.offset:
            covariances += self.offset
        return covariances

    def predict(self, points: Array, trend: Array) -> Kriged:
        kriged = Kriged(np.empty((len(points), *self.dual.shape[1:])), *np.empty((2, len(points))))

        def fill(part: slice) -> None:
            variances = self.covariance.variances(points[part]) + self.offset
            computed = self.predict_from(self.towards(points[part]), variances, trend[part])
            for column, values in zip(kriged, computed, strict=True):
                column[part] = values

        list(in_threads(fill, self._parts(len(points))))
        return kriged

    def _parts(self, targets: int) -> Iterator[slice]:
        """A part is small enough for the cache, yet has enough rows for a quick matrix product."""
        samples = len(self.points)
        return chunks(targets, samples, max(100_000, 256 * samples))

    def predict_from(self, towards: Array, variances: Array, trend: Array) -> Kriged:
        """`predict` for targets that are given by their covariances, such as means over areas.

        `towards` and `variances` include the `offset`.
        """
        mean = trend @ self.coefficients + towards @ self.dual
        field_variance = variances - _row_squares(self.factor.whiten(towards))
        trend_variance = _row_squares(self._trend_errors(towards, trend))
        if not self.covariance.is_bounded:
            # Without a sill the field has no level of its own, so doubt about the level is its too.
            solved_ones = self._solved_ones
            level_variance = (1 - towards @ solved_ones) ** 2 / solved_ones.sum()
            field_variance += level_variance
            trend_variance = np.maximum(trend_variance - level_variance, 0)
        return Kriged(mean, np.maximum(field_variance, 0), trend_variance)

    def weights(self, towards: Array, trend: Array) -> Array:
        """The weight of each sample in each target's prediction, with a column for each target."""
        through_trend = self._through_trend @ self._trend_errors(towards, trend).T
        return self.factor.solve(towards.T) + through_trend

    def error_covariance(self, points: Array, trend: Array) -> Array:
        towards, covariance = self.towards(points), self.covariance.among(points)
        covariance += self.offset
        with threads_for(max(towards.shape)):
            explained, errors = self.factor.whiten(towards), self._trend_errors(towards, trend)
            covariance -= np.hstack([explained, errors]) @ np.hstack([explained, -errors]).T
        return covariance

    def error_sampler(self, points: Array, trend: Array) -> Sampler:
        def times_towards(duals: Array) -> Array:
            parts = self._parts(len(points))
            return np.vstack(
                list(in_threads(lambda part: self.towards(points[part]) @ duals, parts))
            )

        def krige(values: Array) -> Array:
            return times_towards(self.factor.solve(values))

        of_field = kriging_errors(self.covariance, self.points, self.noise, points, krige)
        missed_trend = trend - times_towards(self.solved_trend)
        return added(of_field, loaded(missed_trend @ self.trend_root.T))

    def precision(self) -> Array:
        """P = V⁻¹ − V⁻¹X·Cov(β̂)·XᵀV⁻¹, which takes the samples' values to `dual`."""
        return self.factor.inverse_block(slice(None)) - self._through_trend @ self._through_trend.T

    def precision_diagonal(self) -> Array:
        """The diagonal of P."""
        return self.factor.inverse_diagonal() - _row_squares(self._through_trend)

    def left_out(self, groups: Array, rows: slice | Array = slice(None)) -> LeftOut:
        """In closed form (Dubrule 1983): the inverse of a group's block of P is the covariance of
        its errors.
        """
        return self._left_out(self.dual, self._through_trend, groups, rows)

    def left_out_without(self, absent: Array, groups: Array) -> LeftOut:
        """`left_out` for the other samples, as if the `absent` ones had not been taken.

        That is the same as giving each absent sample a coefficient in the trend, so the trend's
        part of the variance includes what their absence adds.
        """
        through_trend = self._through_trend
        indicators = np.equal.outer(np.arange(len(groups)), np.flatnonzero(absent)).astype(float)
        solved = self.factor.solve(indicators)
        columns = solved - through_trend @ through_trend[absent].T
        values, vectors = np.linalg.eigh(columns[absent])
        is_new = values > _VANISHED * solved.max(initial=0)
        root = vectors[:, is_new] / np.sqrt(values[is_new])
        through_absent = columns @ root
        dual = self.dual - through_absent @ (self.dual[absent] @ root)
        # An absent sample leaves its group.
        groups = np.where(absent, groups.max() + np.cumsum(absent), groups)
        return self._left_out(dual, np.hstack([through_trend, through_absent]), groups, ~absent)

    def _left_out(
        self, dual: Array, through_trend: Array, groups: Array, rows: slice | Array
    ) -> LeftOut:
        direct = self.factor.inverse_diagonal()
        through_level = self._through_level
        precision = direct - _row_squares(through_trend)
        is_predictable = precision > _VANISHED * direct
        variance = 1 / np.where(is_predictable, precision, np.nan)
        given_trend = 1 / np.where(is_predictable, direct - _row_squares(through_level), np.nan)
        error = (dual.T * variance).T
        for group in np.flatnonzero(np.bincount(groups) > 1):
            members = np.flatnonzero(groups == group)
            inverse = self.factor.inverse_block(members)
            block = inverse - through_trend[members] @ through_trend[members].T
            if np.linalg.eigvalsh(block)[0] <= _VANISHED * direct[members].min():
                error[members] = variance[members] = np.nan
                continue
            covariance = np.linalg.inv(block)
            error[members] = covariance @ dual[members]
            variance[members] = covariance.diagonal()
            block = inverse - through_level[members] @ through_level[members].T
            given_trend[members] = np.linalg.inv(block).diagonal()
        return LeftOut(error[rows], variance[rows], np.maximum(variance - given_trend, 0)[rows])

    def innovations(self) -> Array:
        """P^½·z, which is independent if the model is right and keeps each value at its place.

        Leave-one-out errors are not independent: those of neighbours have opposite signs.
        """
        with threads_for(len(self.points)):
            values, vectors = np.linalg.eigh(self.precision())
        # P is singular along the trend, where `dual`, which is P·z, has nothing either.
        roots = np.sqrt(np.where(values > 1e-15 * values[-1], values, np.inf))
        return (vectors / roots) @ (vectors.T @ self.dual)

    def _trend_errors(self, towards: Array, trend: Array) -> Array:
        """A root of the covariance that estimating β adds at some targets."""
        return (trend - towards @ self.solved_trend) @ self.trend_root.T

    @property
    def _through_trend(self) -> Array:
        """T such that P = V⁻¹ − T·Tᵀ."""
        return self.solved_trend @ self.trend_root.T

    @property
    def _through_level(self) -> Array:
        """The same for the part of the trend that counts as field: the level, without a sill."""
        if self.covariance.is_bounded:
            return np.empty((len(self.points), 0))
        return self._solved_ones[:, None] / np.sqrt(self._solved_ones.sum())

    @cached_property
    def _solved_ones(self) -> Array:
        return self.factor.solve(np.ones(len(self.points)))


def _row_squares(matrix: Array) -> Array:
    return np.einsum("ij,ij->i", matrix, matrix)
