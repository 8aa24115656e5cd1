"""Symmetric matrices over the coefficients, such as CᵀWC, in dense and sparse blocks."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from spatialreg_env._common import Array, Matrix, chunks
from spatialreg_env._parallel import in_threads
from spatialreg_env.formula.matrix import ModelMatrix
from spatialreg_env.numerics.stacks import product


@dataclass(frozen=True)
class Gram:
    """[[dense, crossᵀ], [cross, sparse]]; the last two are None without sparse columns."""

    dense: Array
    cross: Matrix = None
    sparse: Matrix = None

    @classmethod
    def of(cls, matrix: ModelMatrix, weights: Array) -> "Gram":
        """CᵀWC. Observed-information weights may be negative."""
        rows, width = matrix.dense.shape

        def of_rows(part: slice) -> Array:
            scaled = matrix.dense[part] * np.sqrt(np.abs(weights[part]))[:, None]
            total = scaled.T @ scaled
            if (negative := weights[part] < 0).any():
                scaled = scaled[negative]
                total -= 2 * (scaled.T @ scaled)
            return total

        dense = sum(in_threads(of_rows, chunks(rows, width, 400_000)), np.zeros((width, width)))
        if matrix.sparse is None:
            return cls(dense)
        columns = matrix.sparse
        values = columns.data * np.repeat(weights, np.diff(columns.indptr))
        weighted = sparse.csr_array((values, columns.indices, columns.indptr), columns.shape).T
        return cls(dense, weighted @ matrix.dense, sparse.csr_array(weighted @ columns))

    def diagonal(self) -> Array:
        """The whole diagonal."""
        if self.sparse is None:
            return np.diag(self.dense)
        return np.append(np.diag(self.dense), self.sparse.diagonal())

    def dot(self, vector: Array) -> Array:
        """The product with a vector."""
        if self.sparse is None:
            return product(self.dense, vector)
        head, tail = vector[: len(self.dense)], vector[len(self.dense) :]
        return np.append(
            self.dense @ head + self.cross.T @ tail, self.cross @ head + self.sparse @ tail
        )
