"""The inverse Cholesky factor, through which every solve becomes a matrix product."""

import numpy as np
from scipy.linalg import lapack

from spatialreg_env._common import Array

_SMALL = 64


def inverse_factor(matrix: Array) -> tuple[Array, float]:
    """L⁻¹ and log det for a matrix L·Lᵀ. Raises LinAlgError unless it is positive definite."""
    if len(matrix) == 0:
        return matrix, 0.0
    factor = np.linalg.cholesky(matrix)
    logdet = 2 * float(np.log(factor.diagonal()).sum())
    if not np.isfinite(logdet):
        raise np.linalg.LinAlgError("not finite")
    return _invert_lower(factor), logdet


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
