"""Joint normal draws from a covariance matrix, which may be singular."""

import numpy as np

from spatialreg_env._common import Array


def covariance_root(covariance: Array) -> Array:
    """A matrix R for which R·Rᵀ is the covariance."""
    spread = np.sqrt(np.maximum(covariance.diagonal(), 1e-300))
    correlation = np.clip(covariance / spread[:, None] / spread, -1, 1)
    # Targets at one place are perfectly correlated. The addition lets the quick factor take them.
    correlation[np.diag_indices_from(correlation)] = 1 + 1e-10
    try:
        root = np.linalg.cholesky(correlation)
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(correlation)
        root = vectors * np.sqrt(np.maximum(values, 0))
    root *= spread[:, None]
    return root


def correlated_normals(covariance: Array, draws: int, random: np.random.Generator) -> Array:
    """Draws with mean 0 and this covariance, with a column for each draw."""
    return covariance_root(covariance) @ random.standard_normal((draws, len(covariance))).T
