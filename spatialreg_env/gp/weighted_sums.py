"""The errors of any predictor that is a weighted sum of the samples, whether optimal or not."""

import numpy as np
from scipy import sparse

from spatialreg_env._common import Array
from spatialreg_env.covariance.base import Covariance


def weight_matrix(rows: Array, weights: Array, samples: int) -> sparse.csr_array:
    """Weights on rows that are padded with −1, as a sparse matrix from targets to samples."""
    target, slot = np.nonzero(rows >= 0)
    entries = np.nan_to_num(weights[target, slot]), (target, rows[target, slot])
    return sparse.csr_array(entries, shape=(len(rows), samples))


def weighted_error_covariance(
    covariance: Covariance, samples: Array, noise: Array, points: Array, weights: sparse.csr_array
) -> Array:
    """The covariance of the errors at `points`: K₀₀ − ΛK₁₀ − K₀₁Λᵀ + ΛVΛᵀ, for weights Λ.

    Only samples that have a weight are touched, a block at a time.
    """
    used = np.unique(weights.indices)
    used_points, used_weights = samples[used], weights[:, used]
    total = covariance.among(points)
    for block in np.array_split(np.arange(len(used)), 1 + len(used) ** 2 // 4_000_000):
        if len(block) == 0:
            continue
        among = covariance.between(used_points, used_points[block])
        among[block, np.arange(len(block))] += noise[used[block]]
        towards = covariance.between(points, used_points[block])
        half = used_weights[:, block] @ (towards - used_weights @ among / 2).T
        total -= half + half.T
    return total
