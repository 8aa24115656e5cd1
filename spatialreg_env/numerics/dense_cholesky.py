"""The inverse Cholesky factor, through which every solve becomes a matrix product."""

import numpy as np
from scipy.linalg import lapack

from spatialreg_env._blas import threads_for
from spatialreg_env._common import Array, Scalars
from spatialreg_env.numerics.stacks import diagonal_of

_SMALL = 64


def inverse_factor(matrix: Array) -> tuple[Array, Scalars]:
    """L⁻¹ and the log determinant of a matrix L·Lᵀ, or of each in a stack.

    Raises LinAlgError unless the matrix is positive definite.
    """
    if matrix.shape[-1] == 0:
        return matrix, 0.0
    with threads_for(matrix.shape[-1]):
        factor = np.linalg.cholesky(matrix)
        logdet = 2 * np.log(diagonal_of(factor)).sum(axis=-1)
        if not np.isfinite(logdet).all():
            raise np.linalg.LinAlgError("not finite")
        return (_invert_lower if factor.ndim == 2 else _invert_stack)(factor), logdet


def _invert_lower(factor: Array) -> Array:
    # NumPy and SciPy each bring a BLAS with its own threads, which stall one another when calls
    # alternate. So SciPy gets only blocks too small for threads, and NumPy does the rest.
    if len(factor) <= _SMALL:
        return lapack.dtrtri(factor, lower=1)[0]
    half = len(factor) // 2
    inverse = np.zeros_like(factor)
    first = inverse[:half, :half] = _invert_lower(factor[:half, :half])
    second = inverse[half:, half:] = _invert_lower(factor[half:, half:])
    inverse[half:, :half] = -second @ (factor[half:, :half] @ first)
    return inverse


def _invert_stack(factors: Array) -> Array:
    """Row by row, with the stack as the innermost axis."""
    lower = np.ascontiguousarray(factors.transpose(1, 2, 0))
    inverse = np.zeros_like(lower)
    for i, row in enumerate(lower):
        inverse[i, i] = 1 / row[i]
        inverse[i, :i] = np.einsum("ks,kjs->js", row[:i] * -inverse[i, i], inverse[:i, :i])
    return np.ascontiguousarray(inverse.transpose(2, 0, 1))
