"""Factors of the samples' covariance V = K + noise: its determinant, and solves with it."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from spatialreg_env._blas import scipy_threads_only, threads_for
from spatialreg_env._common import Array, chunks
from spatialreg_env.errors import TooLargeError
from spatialreg_env.numerics.dense_cholesky import inverse_factor, invert_lower

MOST_SAMPLES = 8000
# Beyond this condition number, rounding in the data shows up as swings in the map.
_WORST_CONDITION = 1e9


class CovarianceFactor(ABC):
    """V = L·Lᵀ. `jitter` is what had to be added to V's diagonal."""

    log_determinant: float
    jitter = 0.0

    @abstractmethod
    def solve(self, right: Array) -> Array:
        """V⁻¹·right."""

    @abstractmethod
    def whiten(self, rows: Array) -> Array:
        """rows·L⁻ᵀ. The squares of a row c then sum to cᵀV⁻¹c."""

    @abstractmethod
    def inverse_diagonal(self) -> Array:
        """The diagonal of V⁻¹."""

    @abstractmethod
    def inverse_block(self, rows: slice | Array) -> Array:
        """Some rows of V⁻¹, and the same columns."""


class InverseFactor(CovarianceFactor):
    """Holds L⁻¹, so that whitening many targets is one matrix product.

    Raises LinAlgError if not even a small jitter makes V positive definite.
    """

    def __init__(self, matrix: Array) -> None:
        level = float(matrix.diagonal().min())
        for self.jitter in (0.0, 1e-6 * level, 1e-4 * level):
            jittered = matrix + self.jitter * np.eye(len(matrix)) if self.jitter else matrix
            try:
                self.whitener, self.log_determinant = inverse_factor(jittered)
            except np.linalg.LinAlgError:
                continue
            self._inverse_diagonal = np.einsum("ij,ij->j", self.whitener, self.whitener)
            if self.jitter or level * self.inverse_diagonal().max() < _WORST_CONDITION:
                return
        raise np.linalg.LinAlgError("the covariance is not positive definite")

    def solve(self, right: Array) -> Array:
        return self.whitener.T @ (self.whitener @ right)

    def whiten(self, rows: Array) -> Array:
        whitened = np.empty(rows.shape[::-1])
        # L⁻¹ is triangular, so a block of its rows needs only the columns up to there.
        for part in chunks(len(self.whitener), 1, 64 if len(self.whitener) < 512 else 128):
            block = self.whitener[part, : part.stop]
            np.matmul(block, rows[:, : part.stop].T, out=whitened[part])
        return whitened.T

    def inverse_diagonal(self) -> Array:
        return self._inverse_diagonal

    def inverse_block(self, rows: slice | Array) -> Array:
        columns = self.whitener[:, rows]
        with threads_for(columns.shape[1]):
            return columns.T @ columns


class WeightedFactor(CovarianceFactor):
    """V = K + W⁻¹ for working weights W. It holds L itself, since a fit factors V at every step.

    A weight is negative where a likelihood is not concave. Those rows go last, and V is then
    L·diag(±1)·Lᵀ, for which `whiten` has no meaning and the determinant is taken without its sign.
    Raises LinAlgError unless K⁻¹ + W is positive definite. K itself may be singular.
    """

    def __init__(self, covariance: Array, weights: Array) -> None:
        self.order = np.argsort(weights < 0, kind="stable")
        self.positives = positives = int((weights > 0).sum())
        is_definite = positives == len(weights)
        matrix = covariance.copy() if is_definite else covariance[np.ix_(self.order, self.order)]
        matrix[np.diag_indices(len(weights))] += 1 / weights[self.order]
        if is_definite:
            self.lower = _cholesky_in_place(matrix)
        else:
            head = _cholesky_in_place(matrix[:positives, :positives])
            side = linalg.solve_triangular(head, matrix[:positives, positives:], lower=True).T
            tail = _cholesky_in_place(side @ side.T - matrix[positives:, positives:])
            self.lower = np.block([[head, np.zeros_like(side.T)], [side, tail]])
        self.log_determinant = 2 * float(np.log(self.lower.diagonal()).sum())
        if not np.isfinite(self.log_determinant):
            raise np.linalg.LinAlgError("not finite")

    def _forward(self, right: Array) -> Array:
        return linalg.solve_triangular(
            self.lower, right[self.order], lower=True, check_finite=False, overwrite_b=True
        )

    def solve(self, right: Array) -> Array:
        half = self._forward(right)
        half[self.positives :] *= -1
        solved = np.empty_like(right)
        solved[self.order] = linalg.solve_triangular(
            self.lower, half, lower=True, trans="T", check_finite=False
        )
        return solved

    def whiten(self, rows: Array) -> Array:
        return self._forward(rows.T).T

    @cached_property
    def inverse(self) -> Array:
        """V⁻¹."""
        if self.positives < len(self.order):
            return self.solve(np.eye(len(self.order)))
        with scipy_threads_only(len(self.order)):
            inverse = lapack.dlauum(invert_lower(self.lower), lower=1, overwrite_c=1)[0].T
        # LAPACK fills one triangle. Mirroring it in blocks needs no second matrix.
        for part in chunks(len(inverse), 1, 128):
            inverse[part, : part.start] = inverse[: part.start, part].T
            inverse[part, part] += np.triu(inverse[part, part], 1).T
        return inverse

    def inverse_diagonal(self) -> Array:
        return self.inverse.diagonal()

    def inverse_block(self, rows: slice | Array) -> Array:
        return self.inverse[rows][:, rows]


def _cholesky_in_place(matrix: Array) -> Array:
    with scipy_threads_only(len(matrix)):
        return linalg.cholesky(matrix.T, lower=True, overwrite_a=True, check_finite=False)


def definite_offset(matrix: Array) -> float:
    """A constant that makes a covariance without a sill positive definite.

    An estimated mean absorbs it, so it changes no prediction.
    """
    if len(matrix) == 1:
        return 1.0
    with threads_for(len(matrix)):
        least = -1 / np.linalg.solve(matrix, np.ones(len(matrix))).sum()
    return float(2 * max(least, 0) + np.abs(matrix).max())


def refuse_too_many(samples: int) -> None:
    """Stop before forming a matrix over all pairs of samples."""
    if samples > MOST_SAMPLES:
        raise TooLargeError(
            f"Using {samples:,} samples at once needs several matrices of {8e-9 * samples**2:.1f} "
            f"GB; {MOST_SAMPLES:,} is the most. Pass neighbors=32, say, to use nearby ones instead."
        )
