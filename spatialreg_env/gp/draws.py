"""Joint normal draws from a covariance matrix, which may be singular."""

import numpy as np
from scipy.linalg import lapack

from spatialreg_env._blas import scipy_threads_only, threads_for
from spatialreg_env._common import Array


def correlation_root(correlation: Array) -> Array:
    """A matrix R for which R·Rᵀ is the correlation, whose diagonal is overwritten."""
    # Targets at one place are perfectly correlated. The addition lets the quick factor take them.
    np.fill_diagonal(correlation, 1 + 1e-10)
    with scipy_threads_only(len(correlation)):
        factor, failure = lapack.dpotrf(correlation.T, lower=1)
    if not failure:
        return factor
    with threads_for(len(correlation)):
        values, vectors = np.linalg.eigh(correlation)
    return vectors * np.sqrt(np.maximum(values, 0))


def covariance_root(covariance: Array) -> Array:
    """The same for a covariance."""
    spread = np.sqrt(np.maximum(covariance.diagonal(), 1e-300))
    root = correlation_root(np.clip(covariance / spread[:, None] / spread, -1, 1))
    root *= spread[:, None]
    return root


def correlated_normals(covariance: Array, draws: int, random: np.random.Generator) -> Array:
    """Draws with mean 0 and this covariance, with a column for each draw."""
    with threads_for(len(covariance)):
        return covariance_root(covariance) @ random.standard_normal((draws, len(covariance))).T
