"""The one factorisation of H = CᵀWC + S, from which criteria, gradients and errors are read."""

from copy import copy
from functools import cached_property

import numpy as np
from scipy import sparse

from spatialreg_env._blas import threads_for
from spatialreg_env._common import Array, Matrix, Scalars, chunks
from spatialreg_env._parallel import in_threads
from spatialreg_env.formula.matrix import ModelMatrix, to_dense
from spatialreg_env.numerics.dense_cholesky import inverse_factor
from spatialreg_env.numerics.sparse_cholesky import Plan, SparseFactor
from spatialreg_env.numerics.stacks import inner, product, transposed
from spatialreg_env.regression.engine.gram import Gram


class Factor:
    """Eliminates the sparse block, then factors the dense Schur complement.

    The first `held` coefficients are left out of the matrix, and the inverse is zero for them.
    Raises LinAlgError unless the rest is positive definite.
    """

    def __init__(self, system: Gram, plan: Plan | None, held: int = 0) -> None:
        self.schur = system.dense
        self.sparse = None
        if plan is not None:
            self.sparse = SparseFactor(system.sparse, plan)
            self.coupling = self.sparse.solve(system.cross)
            self.schur = system.dense - system.cross.T @ self.coupling
        self.factor_dense(held)

    def factor_dense(self, held: int) -> None:
        """Factor the Schur complement without its first `held` coefficients."""
        self.__dict__.pop("dense_inverse", None)
        inverse, logdet = inverse_factor(self.schur[..., held:, held:])
        self.half_inverse = inverse
        if held:
            self.half_inverse = np.concatenate([np.zeros((*inverse.shape[:-1], held)), inverse], -1)
        self.logdet = logdet + (0.0 if self.sparse is None else self.sparse.logdet)

    def holding(self, held: int) -> "Factor":
        """The factor of the same matrix without its first `held` coefficients."""
        other = copy(self)
        other.factor_dense(held)
        return other

    @cached_property
    def dense_inverse(self) -> Array:
        """The block of H⁻¹ for the dense coefficients."""
        with threads_for(self.half_inverse.shape[-1]):
            return transposed(self.half_inverse) @ self.half_inverse

    def solve(self, vector: Array) -> Array:
        """H⁻¹·vector."""
        if self.sparse is None:
            return product(transposed(self.half_inverse), product(self.half_inverse, vector))
        head, tail = vector[: len(self.schur)], vector[len(self.schur) :]
        head = self.half_inverse.T @ (self.half_inverse @ (head - self.coupling.T @ tail))
        return np.append(head, self.sparse.solve(tail) - self.coupling @ head)

    def trace(self, block: slice, matrix: Matrix) -> Scalars:
        """tr(H⁻¹·M) for a symmetric M, or its diagonal, that lies within one term's block."""
        if matrix.ndim < self.schur.ndim:
            return inner(self.diagonal(block), matrix)
        if self.sparse is None or block.start < len(self.schur):
            return float((self.dense_inverse[block, block] * to_dense(matrix)).sum())
        first = block.start - len(self.schur)
        entries = sparse.coo_array(matrix)
        direct = self.sparse.inverse_at(entries.row + first, entries.col + first) @ entries.data
        shared = self._through_dense(block)
        return float(direct + (shared * (matrix @ shared)).sum())

    def diagonal(self, block: slice) -> Array:
        """The diagonal of H⁻¹ within one term's block."""
        if self.sparse is None or block.start < len(self.schur):
            columns = self.half_inverse[..., block]
            return np.einsum("...ij,...ij->...j", columns, columns)
        rows = np.arange(block.start, block.stop) - len(self.schur)
        return self.sparse.inverse_at(rows, rows) + (self._through_dense(block) ** 2).sum(axis=1)

    def coupled_penalty(self, precision: Matrix) -> Array:
        """The sparse block's penalty on the moves that the dense coefficients cause in it."""
        return self.coupling.T @ (precision @ self.coupling)

    def _through_dense(self, block: slice) -> Array:
        """E such that E·Eᵀ is what the dense coefficients add to a sparse block of H⁻¹."""
        size = len(self.schur)
        return self.coupling[block.start - size : block.stop - size] @ self.half_inverse.T

    def row_quadratics(self, matrix: ModelMatrix, *, training: bool = False) -> Array:
        """cᵀH⁻¹c for each row c. Rows that H was built from are quicker."""
        total, held = np.zeros(len(matrix.dense)), len(self.schur) - len(self.half_inverse)

        def fill(part: slice) -> None:
            rows = matrix.dense[part]
            if self.sparse is not None:
                rows = rows - matrix.sparse[part] @ self.coupling
            # The factor is triangular, so a block of its rows needs only the columns up to there.
            for block in chunks(len(self.half_inverse), 1, 40 if len(rows) > 500 else 512):
                used = held + block.stop
                whitened = rows[:, :used] @ self.half_inverse[block, :used].T
                total[part] += np.einsum("ij,ij->i", whitened, whitened)

        width = len(self.schur)
        list(in_threads(fill, chunks(len(total), width, max(120_000, 500 * width))))
        if self.sparse is None:
            return total
        if training:
            return total + self.sparse.patterned_row_quadratics(matrix.sparse)
        return total + self.sparse.row_quadratics(matrix.sparse)

    def row_products(self, matrix: ModelMatrix) -> Array:
        """C·H⁻¹·Cᵀ."""
        rows = matrix.dense if self.sparse is None else matrix.dense - matrix.sparse @ self.coupling
        rows = rows @ self.half_inverse.T
        total = rows @ rows.T
        for part in chunks(len(rows), len(self.coupling)) if self.sparse is not None else ():
            assert self.sparse is not None
            total[:, part] += matrix.sparse @ self.sparse.solve(matrix.sparse[part].T.toarray())
        return total
