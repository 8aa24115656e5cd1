"""The factor of H when the last block is a spatial field, given by its covariance K.

K may be singular, and is never inverted (Rasmussen and Williams 2006, section 3.4). The field's
part of u is α, and its values are Kα. Gradients are with respect to the values, so `solve` takes
a gradient in the values to a step in α.
"""

from functools import cached_property
from typing import Any

import numpy as np

from spatialreg_env._common import Array
from spatialreg_env.formula.matrix import ModelMatrix
from spatialreg_env.numerics.signed_cholesky import SignedCholesky
from spatialreg_env.regression.engine.factor import Factor
from spatialreg_env.regression.engine.gram import Gram


class FieldFactor(Factor):
    """Eliminates the field, then factors the dense rest. `logdet` has the field's log|S| taken off.

    As the dense coefficients move by 1, α moves by −`response` and the values by −`coupling`.
    """

    def __init__(self, system: Gram, covariance: Array, held: int = 0) -> None:
        weights = system.sparse.diagonal()
        # A site without information, such as a far non-detect, gets next to none.
        least = 1e-25 / covariance[0, 0]
        self.weights = np.where(np.abs(weights) < least, least, weights)
        self.covariance, self.sites = covariance, SignedCholesky(covariance, self.weights)
        self.response = self.sites.solve(system.cross / self.weights[:, None])
        self.coupling = covariance @ self.response
        self.schur, self.sparse = system.dense - system.cross.T @ self.coupling, None
        self._factor_dense(held)

    def _factor_dense(self, held: int) -> None:
        super()._factor_dense(held)
        self.logdet += self.sites.logdet

    def solve(self, vector: Array) -> Array:
        head, tail = vector[: len(self.schur)], vector[len(self.schur) :]
        head = super().solve(head - self.coupling.T @ tail)
        return np.append(head, self.sites.solve(tail / self.weights) - self.response @ head)

    def trace(self, block: slice, matrix: Any) -> float:
        """In the field's block, tr((H⁻¹ − K)·K⁻¹MK⁻¹): the prior's part is already taken off."""
        if block.start < len(self.schur):
            return super().trace(block, matrix)
        shared = self.response @ self.half_inverse.T
        return float((shared * (matrix @ shared)).sum() - np.vdot(self.sites.inverse, matrix))

    def coupled_penalty(self, precision: Any) -> Array:
        return self.response.T @ self.coupling

    @cached_property
    def _site_variances(self) -> Array:
        """Of the field's values, given the dense coefficients."""
        return np.einsum("ij,ij->i", self.covariance, self.sites.inverse) / self.weights

    def _apart(self, matrix: ModelMatrix) -> ModelMatrix:
        return ModelMatrix(matrix.dense - matrix.sparse @ self.coupling)

    def row_quadratics(self, matrix: ModelMatrix, *, training: bool = False) -> Array:
        """Each row picks one site, or none."""
        return super().row_quadratics(self._apart(matrix)) + matrix.sparse @ self._site_variances

    def row_products(self, matrix: ModelMatrix) -> Array:
        among_sites = self.covariance @ self.sites.inverse / self.weights
        own = matrix.sparse @ (matrix.sparse @ among_sites).T
        return super().row_products(self._apart(matrix)) + own
