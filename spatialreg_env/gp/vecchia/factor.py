"""The sparse factor of the samples' covariance V."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from spatialreg_env._common import Array
from spatialreg_env.gp.factors import CovarianceFactor
from spatialreg_env.gp.vecchia.conditionals import NoisyField, weighted_sums
from spatialreg_env.gp.vecchia.neighbours import Neighbours
from spatialreg_env.gp.weighted_sums import weight_matrix


@dataclass
class VecchiaFactor(CovarianceFactor):
    """L⁻¹ takes from each value the `weights` times its earlier neighbours, and divides by `sd`."""

    neighbours: Neighbours
    weights: Array
    sd: Array

    def __post_init__(self) -> None:
        self.log_determinant = 2 * float(np.log(self.sd).sum())

    @classmethod
    def of(cls, field: NoisyField, neighbours: Neighbours) -> "VecchiaFactor":
        """The factor of a field's covariance and its noise."""
        weights, variance = field.weights(field.points, neighbours.earlier)
        return cls(neighbours, weights, np.sqrt(variance + field.noise))

    @cached_property
    def whitener(self) -> sparse.csc_array:
        """L⁻¹."""
        size = len(self.sd)
        errors = sparse.eye_array(size) - weight_matrix(self.neighbours.earlier, self.weights, size)
        return sparse.csc_array(sparse.diags_array(1 / self.sd) @ errors)

    def solve(self, right: Array) -> Array:
        from spatialreg_env.gp.vecchia.compiled_latent import hand_back

        scaled = self.whiten(right.reshape(len(right), -1).T).T / self.sd[:, None]
        handed = np.zeros(scaled.shape)
        hand_back(np.arange(len(right)), self.neighbours.earlier, self.weights, scaled, handed)
        return (scaled - handed).reshape(right.shape)

    def times(self, columns: Array) -> Array:
        """V·columns."""
        from spatialreg_env.gp.vecchia.compiled_latent import hand_back
        from spatialreg_env.gp.vecchia.compiled_systems import accumulate

        order, rows, product = self.neighbours.order, self.neighbours.earlier, columns.copy("C")
        hand_back(order[::-1].copy(), rows, self.weights, product, product)
        product *= self.sd[:, None] ** 2
        accumulate(order, rows, self.weights, product)
        return product

    def whiten(self, rows: Array) -> Array:
        errors = weighted_sums(self.neighbours.earlier, self.weights, rows.T).T
        np.subtract(rows, errors, out=errors)
        errors /= self.sd
        return errors

    def inverse_diagonal(self) -> Array:
        return self.whitener.power(2).sum(axis=0)

    def inverse_block(self, rows: slice | Array) -> Array:
        columns = self.whitener[:, rows]
        return (columns.T @ columns).toarray()

    def draw(self, draws: int, random: np.random.Generator) -> Array:
        """Values with the covariance V, with a column for each draw."""
        from spatialreg_env.gp.vecchia.compiled_systems import accumulate

        values = random.standard_normal((len(self.sd), draws))
        values *= self.sd[:, None]
        accumulate(self.neighbours.order, self.neighbours.earlier, self.weights, values)
        return values
