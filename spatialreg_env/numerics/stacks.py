"""Products of vectors and matrices, or of stacks of them along leading axes."""

import numpy as np

from spatialreg_env._common import Array, Scalars


def inner(first: Array, second: Array) -> Scalars:
    """aᵀb."""
    return first @ second if first.ndim == 1 else np.einsum("...i,...i->...", first, second)


def product(matrix: Array, vector: Array) -> Array:
    """M·v."""
    return matrix @ vector if vector.ndim == 1 else (matrix @ vector[..., None])[..., 0]


def transposed(matrix: Array) -> Array:
    """Mᵀ."""
    return matrix.swapaxes(-1, -2)


def diagonal_of(matrix: Array) -> Array:
    """The diagonal, as a view that can be written to."""
    return np.einsum("...ii->...i", matrix)
