"""Vecchia's approximation of the field's own values, for samples that are not normal.

Such samples become working values whose noise depends on what was measured. A non-detect among
others tells next to nothing, though all of them together tell much, so conditioning those values
on a few neighbours would be biased. Here only the prior is approximated, which no sample has a say
in. Its posterior comes from an incomplete factor (Schäfer, Katzfuss and Owhadi 2021, section 4.1).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spatialreg_env._common import Array, chunks
from spatialreg_env._parallel import in_threads
from spatialreg_env.covariance.base import Covariance
from spatialreg_env.gp.vecchia.conditionals import Conditionals, NoisyField, weighted_sums
from spatialreg_env.gp.vecchia.factor import VecchiaFactor
from spatialreg_env.gp.vecchia.likelihood import Products
from spatialreg_env.gp.vecchia.neighbours import Neighbours

# This share of the sill is each site's own. A smooth field needs more, to keep its weights tame.
_JITTER, _JITTER_IF_SMOOTH = 1e-6, 1e-3
# Conjugate gradients end when the squared error has fallen to this share.
_TOLERANCE = 1e-10
_MOST_STEPS = 300


@dataclass(frozen=True)
class LatentPrior:
    """The precision Q of the `field` at its points, as a `factor`.

    The slopes are those of the factor's weights and of the logs of its variances, in each of the
    field's nudged parameters.
    """

    field: NoisyField
    factor: VecchiaFactor
    weight_slopes: Array
    log_variance_slopes: Array
    is_smooth: bool

    @classmethod
    def of(
        cls,
        covariance: Covariance,
        neighbours: Neighbours,
        nudged: Sequence[Covariance] = (),
        *,
        is_smooth: bool = False,
    ) -> "LatentPrior":
        """One pass through the sites."""
        points, rows = neighbours.points, neighbours.earlier
        jitter = _JITTER_IF_SMOOTH if is_smooth else _JITTER
        field = NoisyField(covariance, points, jitter * covariance.variances(points), nudged)
        weights, variances = np.empty(rows.shape), field.noise.copy()
        weight_slopes = np.empty((len(nudged), *rows.shape))
        variance_slopes = np.empty((len(nudged), len(rows)))

        def keep(solved: Conditionals) -> None:
            part = solved.part
            weights[part] = solved.weights
            variances[part] += solved.variance
            weight_slopes[:, part] = solved.weight_slopes[1:]
            variance_slopes[:, part] = solved.variance_slopes[1:]

        list(field.at(points, rows, keep))
        factor = VecchiaFactor(neighbours, weights, np.sqrt(variances))
        plain = NoisyField(covariance, points, field.noise)
        return cls(plain, factor, weight_slopes, variance_slopes / variances, is_smooth)

    def without_slopes(self) -> "LatentPrior":
        """What predictions need, which takes far less memory."""
        return LatentPrior(self.field, self.factor, np.empty(0), np.empty(0), self.is_smooth)


class LatentPosterior:
    """The field given values with these variances of `noise`, when the trend is known.

    Its precision is H = Q + W, where W is the inverse of the noise.
    """

    def __init__(self, prior: LatentPrior, noise: Array) -> None:
        from spatialreg_env.gp.vecchia.compiled_latent import absorb

        self.prior, self.noise, self.neighbours = prior, noise, prior.factor.neighbours
        weights, precision = absorb(
            self.neighbours.order,
            self.neighbours.earlier,
            prior.factor.weights,
            prior.factor.sd**-2,
            1 / noise,
        )
        self.factor = VecchiaFactor(self.neighbours, weights, precision**-0.5)

    @cached_property
    def _selected_inverse(self) -> tuple[Array, Array]:
        from spatialreg_env.gp.vecchia.compiled_latent import selected_inverse

        neighbours, factor = self.neighbours, self.factor
        return selected_inverse(neighbours.order, neighbours.earlier, factor.weights, factor.sd**-2)

    @property
    def variances(self) -> Array:
        """The field's variance at each site."""
        return self._selected_inverse[0]

    def covariances_with_sums(self, rows: Array, weights: Array) -> Array:
        """For each of some weighted sums of sites, the covariances of those sites with it."""
        from spatialreg_env.gp.vecchia.compiled_latent import covariances_with_sums

        known = self.neighbours.earlier, *self._selected_inverse
        parts = in_threads(
            lambda part: covariances_with_sums(*known, rows[part], weights[part]),
            chunks(len(rows), 1, 20_000),
        )
        return np.vstack([np.empty((0, rows.shape[1])), *parts])

    def variances_of_sums(self, rows: Array, weights: Array) -> Array:
        """The variances of those sums.

        Under a rough field only the nearest sites have weight, and all their pairs are known. A
        smooth one has large weights of both signs, which takes a slower way.
        """
        from spatialreg_env.gp.vecchia.compiled_latent import variances_of_sums

        if not self.prior.is_smooth:
            return np.maximum((weights * self.covariances_with_sums(rows, weights)).sum(axis=1), 0)
        sites, factor = self.neighbours, (self.factor.weights, self.factor.sd)
        known = sites.ranks, sites.order, sites.earlier, factor
        parts = in_threads(
            lambda part: variances_of_sums(*known, rows[part], weights[part]),
            chunks(len(rows), 1, 2000),
        )
        return np.concatenate([np.empty(0), *parts])

    def smooth(self, columns: Array) -> Array:
        """H⁻¹W·columns: the field's mean for each column of values, by conjugate gradients."""
        information = 1 / self.noise[:, None]
        mean, remainder = np.zeros(columns.shape), information * columns
        direction = self.factor.times(remainder)
        misfit = first_misfit = (remainder * direction).sum(axis=0)
        for _ in range(_MOST_STEPS):
            if (misfit <= _TOLERANCE * first_misfit).all():
                return mean
            change = self.prior.factor.solve(direction) + information * direction
            length = misfit / np.maximum((direction * change).sum(axis=0), 1e-300)
            mean += length * direction
            remainder -= length * change
            guided = self.factor.times(remainder)
            misfit, before = (remainder * guided).sum(axis=0), misfit
            direction = guided + misfit / np.maximum(before, 1e-300) * direction
        raise np.linalg.LinAlgError("conjugate gradients did not converge")

    def products(self, columns: Array, smoothed: Array, *, with_slopes: bool) -> Products:
        """As `whitened_products`, without the information. `smoothed` are the columns' means."""
        prior = self.prior.factor
        rest, errors = (
            (columns - smoothed) / np.sqrt(self.noise)[:, None],
            prior.whiten(smoothed.T).T,
        )
        # As the minimum of a sum of squares, this is far more accurate than the means are.
        matrix = rest.T @ rest + errors.T @ errors
        log_determinant = np.log(self.noise).sum() + prior.log_determinant
        log_determinant -= self.factor.log_determinant
        none = np.empty(0)
        of_matrix, of_determinant = self._slopes(smoothed, errors) if with_slopes else (none, none)
        return Products(matrix, log_determinant, of_matrix, of_determinant, none)

    def _slopes(self, smoothed: Array, errors: Array) -> tuple[Array, Array]:
        """Those of the matrix and of the log determinant. `errors` are `smoothed`, whitened."""
        prior, rows = self.prior.factor, self.neighbours.earlier
        variances, covariances = self._selected_inverse
        # The posterior covariances of a site's error with its neighbours, and its own variance.
        with_error = covariances - self.covariances_with_sums(rows, prior.weights)
        of_error = variances - np.einsum("ij,ij->i", prior.weights, covariances + with_error)
        learnt = 1 - of_error / prior.sd**2
        matrices, log_determinants = [-errors.T @ errors], [learnt.sum()]
        for weight_slopes, log_slopes in zip(
            self.prior.weight_slopes, self.prior.log_variance_slopes, strict=True
        ):
            change = weighted_sums(rows, weight_slopes, smoothed) / prior.sd[:, None]
            half = errors.T @ (change + errors * log_slopes[:, None] / 2)
            matrices.append(-half - half.T)
            through_weights = np.einsum("ij,ij->i", weight_slopes, with_error) / prior.sd**2
            log_determinants.append(learnt @ log_slopes - 2 * through_weights.sum())
        return np.array(matrices), np.array(log_determinants)
