"""V = K + W⁻¹ for a covariance K and diagonal weights W, some of which may be negative."""

from functools import cached_property

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from spatialreg_env._common import Array, chunks


class SignedCholesky:
    """V = Λ·diag(±1)·Λᵀ, with the rows of negative weight last.

    Raises LinAlgError unless K⁻¹ + W is positive definite. K itself may be singular.
    """

    def __init__(self, covariance: Array, weights: Array) -> None:
        self.order = np.argsort(weights < 0, kind="stable")
        self.cut = cut = int((weights > 0).sum())
        whole = cut == len(weights)
        matrix = covariance.copy() if whole else covariance[np.ix_(self.order, self.order)]
        matrix[np.diag_indices(len(weights))] += 1 / weights[self.order]
        if whole:
            self.lower = _cholesky(matrix)
        else:
            head = _cholesky(matrix[:cut, :cut])
            side = linalg.solve_triangular(head, matrix[:cut, cut:], lower=True).T
            tail = _cholesky(side @ side.T - matrix[cut:, cut:])
            self.lower = np.block([[head, np.zeros_like(side.T)], [side, tail]])
        # Of I + KW.
        self.logdet = float(np.log(self.lower.diagonal() ** 2 * np.abs(weights[self.order])).sum())
        if not np.isfinite(self.logdet):
            raise np.linalg.LinAlgError("not finite")

    def half_solve(self, right: Array) -> Array:
        """Λ⁻¹·right. With no negative weight, its squares sum to rightᵀV⁻¹right."""
        return linalg.solve_triangular(
            self.lower, right[self.order], lower=True, check_finite=False, overwrite_b=True
        )

    def solve(self, right: Array) -> Array:
        """V⁻¹·right."""
        half, result = self.half_solve(right), np.empty_like(right)
        half[self.cut :] *= -1
        result[self.order] = linalg.solve_triangular(
            self.lower, half, lower=True, trans="T", check_finite=False
        )
        return result

    @cached_property
    def inverse(self) -> Array:
        """V⁻¹."""
        if self.cut < len(self.order):
            return self.solve(np.eye(len(self.order)))
        inverse = lapack.dpotri(self.lower, lower=1)[0].T
        for part in chunks(len(inverse), 1, 128):
            inverse[part, : part.start] = inverse[: part.start, part].T
            inverse[part, part] += np.triu(inverse[part, part], 1).T
        return inverse


def _cholesky(matrix: Array) -> Array:
    return linalg.cholesky(matrix.T, lower=True, overwrite_a=True, check_finite=False)
