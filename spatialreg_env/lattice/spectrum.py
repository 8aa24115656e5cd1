"""The range of an autocorrelation parameter, which comes from the weights' extreme eigenvalues."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import ArpackNoConvergence, eigs, eigsh

from spatialreg_env.errors import DataError

# Up to this many units, all eigenvalues are computed.
MOST_DENSE = 600
_TOLERANCE = 1e-4


def parameter_range(
    matrix: sparse.csr_array, *, symmetric: bool, radius: float | None
) -> tuple[float, float]:
    """1 / the smallest and 1 / the largest eigenvalue, between which I − ρW is invertible.

    Of complex eigenvalues the real parts are taken, which can only narrow the range. `radius` is
    the largest eigenvalue, where that is known.
    """
    if matrix.nnz == 0:
        raise DataError(
            "No row has a neighbour, so there is no autocorrelation to fit. Use wider weights."
        )
    # No eigenvalue is larger in size than the largest row sum.
    bound = float(matrix.sum(axis=1).max())
    if matrix.shape[0] <= MOST_DENSE:
        eigenvalues_of = np.linalg.eigvalsh if symmetric else np.linalg.eigvals
        eigenvalues = eigenvalues_of(matrix.toarray()).real
        low, high = eigenvalues.min(), eigenvalues.max()
    else:
        low = _extreme(matrix, symmetric, -bound)
        high = radius or _extreme(matrix, symmetric, bound)
    if min(-low, high) < 1e-9 * bound:
        raise DataError(
            "The links all run one way, so no autocorrelation can be fitted. Use two-way links."
        )
    return float(1 / low), float(1 / (radius or high))


def _extreme(matrix: sparse.csr_array, symmetric: bool, bound: float) -> float:
    """The eigenvalue nearest `bound`, moved outwards by its error so that the range is safe."""
    start = np.random.RandomState(0).uniform(size=matrix.shape[0])
    if symmetric:
        solver, which = eigsh, "LA" if bound > 0 else "SA"
    else:
        solver, which = eigs, "LR" if bound > 0 else "SR"
    try:
        eigenvalues, _ = solver(
            matrix, k=1, which=which, v0=start, tol=_TOLERANCE, ncv=40, maxiter=300
        )
    except ArpackNoConvergence:
        return bound
    return float(eigenvalues[0].real * (1 + _TOLERANCE))
