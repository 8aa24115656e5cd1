"""The compiled loop for distances within many small sets. Only large jobs import it."""

import numpy as np

from spatialreg_env._common import Array
from spatialreg_env.numerics.jit import compiled


@compiled
def distances_within(by_axis: Array) -> Array:
    """`pair_distances`, for coordinates that are laid out by axis, then by point, then by set."""
    axes, size, set_count = by_axis.shape
    distances, squares = np.empty((size * (size - 1) // 2, set_count)), np.zeros(set_count)
    for i in range(size):
        for j in range(i):
            for axis in range(axes):
                for lane in range(set_count):
                    step = by_axis[axis, i, lane] - by_axis[axis, j, lane]
                    squares[lane] += step * step
            for lane in range(set_count):
                distances[i * (i - 1) // 2 + j, lane] = np.sqrt(squares[lane])
                squares[lane] = 0
    return distances
