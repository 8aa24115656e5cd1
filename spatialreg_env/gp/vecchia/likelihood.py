"""All that a normal likelihood needs of the samples, from one pass through them (Guinness 2021)."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from spatialreg_env._common import Array
from spatialreg_env.gp.vecchia.conditionals import Conditionals, NoisyField, weighted_sums
from spatialreg_env.gp.vecchia.neighbours import Neighbours


@dataclass(frozen=True)
class Pooled:
    """Weighted rows that were averaged at each place, so that visits never crowd out neighbours.

    The places have the variances `noise` and the rows `columns`. `within` holds the weighted
    cross-products of the rows about their places' means, in which the field has no part.
    """

    noise: Array
    columns: Array
    within: Array

    @classmethod
    def of(cls, place: Array, weights: Array, columns: Array) -> "Pooled":
        """`place` numbers the place of each row, and every place must have one."""
        noise = 1 / np.bincount(place, weights)
        averaging = sparse.csr_array((weights * noise[place], (place, np.arange(len(place)))))
        means, within = averaging @ columns, np.zeros((columns.shape[1],) * 2)
        if len(means) < len(columns):
            deviations = (columns - means[place]) * np.sqrt(weights)[:, None]
            within = deviations.T @ deviations
        return cls(noise, means, within)


class Products(NamedTuple):
    """ZᵀV⁻¹Z for some columns Z, and log|V|; the derivatives of both in the covariance's
    parameters; and the Fisher information of those.
    """

    matrix: Array
    log_determinant: Array
    matrix_slopes: Array
    log_determinant_slopes: Array
    information: Array


def whitened_products(field: NoisyField, neighbours: Neighbours, columns: Array) -> Products:
    """The sums over all places. No more than a part of the factor is ever held."""
    columns = np.ascontiguousarray(columns)
    width = columns.shape[1]

    def of_part(solved: Conditionals) -> Products:
        variance = solved.variance + field.noise[solved.part]
        errors = columns[solved.part] - solved.predict(columns)
        weighted = errors / variance[:, None]
        relative_slopes = solved.variance_slopes / variance
        matrix_slopes = np.empty((len(relative_slopes), width, width))
        for parameter, weight_slopes in enumerate(solved.weight_slopes):
            change = weighted_sums(solved.rows, weight_slopes, columns)
            half = weighted.T @ (change + errors * relative_slopes[parameter, :, None] / 2)
            matrix_slopes[parameter] = -half - half.T
        whitened = solved.whitened_slopes / np.sqrt(variance)[:, None]
        of_means = np.tensordot(whitened, whitened, axes=((1, 2), (1, 2)))
        return Products(
            errors.T @ weighted,
            np.log(variance).sum(),
            matrix_slopes,
            relative_slopes.sum(axis=1),
            of_means + relative_slopes @ relative_slopes.T / 2,
        )

    parts = field.at(field.points, neighbours.earlier, of_part)
    total = next(parts)
    for part in parts:
        total = Products(*map(np.add, total, part))
    return total
