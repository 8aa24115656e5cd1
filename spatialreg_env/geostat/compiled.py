"""The compiled loop over pairs of samples. Only large variograms import it."""

import numpy as np

from spatialreg_env._common import Array
from spatialreg_env.numerics.jit import compiled


@compiled
def bin_pairs(
    first: Array, second: Array, terms: Array, per_bin: float, reach: float, same: bool, sums: Array
) -> None:
    """Add pairs within reach to `sums`: 1, the distance, and each term. Places are in columns."""
    size, count = sums.shape[1], second.shape[1]
    distances, bins = np.empty(count), np.empty(count, dtype=np.uint32)
    block_sums = np.zeros((len(sums), size + 1))
    for i in range(first.shape[1]):
        distances[:] = 0
        for axis in range(len(first)):
            here, there = first[axis, i], second[axis]
            for j in range(count):
                distances[j] += (here - there[j]) ** 2
        for j in range(count):
            distances[j] = np.sqrt(distances[j])
            lower = np.int32(min(distances[j] * per_bin, size - 1))
            bins[j] = size if distances[j] > reach else lower
        if same:
            bins[: i + 1] = size
        for j in range(count):
            block_sums[0, bins[j]] += 1
            block_sums[1, bins[j]] += distances[j]
            block_sums[2, bins[j]] += terms[0, i, j]
        for term in range(1, len(terms)):
            for j in range(count):
                block_sums[2 + term, bins[j]] += terms[term, i, j]
    for row in range(len(sums)):
        for column in range(size):
            sums[row, column] += block_sums[row, column]
