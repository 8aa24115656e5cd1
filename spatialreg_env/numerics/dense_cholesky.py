"""The inverse Cholesky factor, through which every solve becomes a matrix product."""

import numpy as np
from scipy.linalg import blas, lapack

from spatialreg_env._blas import scipy_threads_only
from spatialreg_env._common import Array, Scalars
from spatialreg_env.numerics.stacks import diagonal_of

_SMALL = 64


def inverse_factor(matrix: Array) -> tuple[Array, Scalars]:
    """L⁻¹ and the log determinant of a matrix L·Lᵀ, or of each in a stack.

    Raises LinAlgError unless the matrix is positive definite.
    """
    if matrix.shape[-1] == 0:
        return matrix, 0.0
    with scipy_threads_only(matrix.shape[-1]):
        if matrix.ndim == 2:
            factor, failure = lapack.dpotrf(matrix, lower=1)
        else:
            factor, failure = np.linalg.cholesky(matrix), 0
        if failure:
            raise np.linalg.LinAlgError("not positive definite")
        logdet = 2 * np.log(diagonal_of(factor)).sum(axis=-1)
        if not np.isfinite(logdet).all():
            raise np.linalg.LinAlgError("not finite")
        return (invert_lower if factor.ndim == 2 else _invert_stack)(factor), logdet


def invert_lower(factor: Array) -> Array:
    """L⁻¹ by halves, which is quicker than LAPACK's own way, and stays within SciPy's BLAS."""
    inverse = np.zeros(factor.shape, order="F")
    _fill_inverse(factor, inverse)
    return inverse


def _fill_inverse(factor: Array, inverse: Array) -> None:
    if len(factor) <= _SMALL:
        inverse[:] = lapack.dtrtri(factor, lower=1)[0]
        return
    head, tail = slice(len(factor) // 2), slice(len(factor) // 2, None)
    _fill_inverse(factor[head, head], inverse[head, head])
    _fill_inverse(factor[tail, tail], inverse[tail, tail])
    side = blas.dtrmm(-1.0, inverse[head, head], factor[tail, head], side=1, lower=1)
    inverse[tail, head] = blas.dtrmm(1.0, inverse[tail, tail], side, lower=1, overwrite_b=1)


def _invert_stack(factors: Array) -> Array:
    """Row by row, with the stack as the innermost axis."""
    lower = np.ascontiguousarray(factors.transpose(1, 2, 0))
    inverse = np.zeros_like(lower)
    for i, row in enumerate(lower):
        inverse[i, i] = 1 / row[i]
        inverse[i, :i] = np.einsum("ks,kjs->js", row[:i] * -inverse[i, i], inverse[:i, :i])
    return np.ascontiguousarray(inverse.transpose(2, 0, 1))
