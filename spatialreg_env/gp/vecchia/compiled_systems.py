"""The compiled algebra of many small systems, and of the sparse factor that they make up.

Symmetric matrices come as in `Covariance.within`: `pairs` below the diagonal, row by row, with the
stack as the last axis. Neighbours come as `rows` of positions, which are padded with −1.
"""

import numpy as np

from spatialreg_env._common import Array
from spatialreg_env.numerics.jit import compiled

# So many systems are solved side by side, in loops that the processor can vectorise. Those
# loops take their length from an array, since the compiler would unroll a constant one instead.
LANES = 64


@compiled
def _load(source: Array, start: int, block: Array) -> None:
    """Copy the systems from `start` on. Beyond the last, the lanes keep what they held."""
    first = np.uint64(start)
    for row in range(len(block)):
        for lane in range(min(LANES, source.shape[1] - start)):
            block[row, lane] = source[row, first + np.uint64(lane)]


@compiled
def _factor(lower: Array, diagonal: Array, inverse_pivots: Array, total: Array) -> None:
    """Turn `lower` into its Cholesky factor. `diagonal` is left with the conditional variances."""
    for i in range(len(diagonal)):
        row = i * (i - 1) // 2
        for j in range(i):
            other = j * (j - 1) // 2
            for lane in range(len(total)):
                total[lane] = lower[row + j, lane]
            # Four products at a time spare most of the loading and storing.
            for k in range(0, j - 3, 4):
                a, b = row + k, other + k
                for lane in range(len(total)):
                    total[lane] -= (
                        lower[a, lane] * lower[b, lane]
                        + lower[a + 1, lane] * lower[b + 1, lane]
                        + lower[a + 2, lane] * lower[b + 2, lane]
                        + lower[a + 3, lane] * lower[b + 3, lane]
                    )
            for k in range(j - j % 4, j):
                for lane in range(len(total)):
                    total[lane] -= lower[row + k, lane] * lower[other + k, lane]
            for lane in range(len(total)):
                value = total[lane] * inverse_pivots[j, lane]
                lower[row + j, lane] = value
                diagonal[i, lane] -= value * value
        for lane in range(len(total)):
            inverse_pivots[i, lane] = 1 / np.sqrt(diagonal[i, lane])


@compiled
def _solve_forward(lower: Array, inverse_pivots: Array, right: Array, total: Array) -> None:
    """The last row of `right` takes no part, here or in the backward solve."""
    for i in range(len(right) - 1):
        for lane in range(len(total)):
            total[lane] = right[i, lane]
        for j in range(i):
            for lane in range(len(total)):
                total[lane] -= lower[i * (i - 1) // 2 + j, lane] * right[j, lane]
        for lane in range(len(total)):
            right[i, lane] = total[lane] * inverse_pivots[i, lane]


@compiled
def _solve_backward(lower: Array, inverse_pivots: Array, right: Array, total: Array) -> None:
    for j in range(len(right) - 2, -1, -1):
        for lane in range(len(total)):
            total[lane] = right[j, lane]
        for i in range(j + 1, len(right) - 1):
            for lane in range(len(total)):
                total[lane] -= lower[i * (i - 1) // 2 + j, lane] * right[i, lane]
        for lane in range(len(total)):
            right[j, lane] = total[lane] * inverse_pivots[j, lane]


@compiled
def _multiply(pairs: Array, diagonal: Array, vector: Array, product: Array, total: Array) -> None:
    for i in range(len(vector)):
        for lane in range(len(total)):
            total[lane] = diagonal[i, lane] * vector[i, lane]
        for j in range(i):
            pair = i * (i - 1) // 2 + j
            for lane in range(len(total)):
                total[lane] += pairs[pair, lane] * vector[j, lane]
            for lane in range(len(total)):
                product[j, lane] += pairs[pair, lane] * vector[i, lane]
        for lane in range(len(total)):
            product[i, lane] = total[lane]


@compiled
def condition_last(
    pairs: Array, diagonal: Array, pair_slopes: Array, diagonal_slopes: Array
) -> tuple[Array, Array, Array, Array, Array]:
    """The last point of each set given the others: the weights b and the variance d.

    The slopes have a leading axis over parameters. For each there follow the derivatives of b and
    of d, and the vector L⁻¹·V·db, whose squares make up the Fisher information (Guinness 2021).
    """
    (size, systems), parameters = diagonal.shape, len(pair_slopes)
    others, last_row = size - 1, (size - 1) * (size - 2) // 2
    weights, variance = np.empty((systems, others)), np.empty(systems)
    weight_slopes = np.empty((parameters, systems, others))
    whitened_slopes = np.empty((parameters, systems, others))
    variance_slopes = np.zeros((parameters, systems))
    lower, slopes = np.zeros((len(pairs), LANES)), np.zeros((len(pairs), LANES))
    pivots, inverse_pivots = np.ones((size, LANES)), np.ones((size, LANES))
    contrast, product = np.ones((size, LANES)), np.ones((size, LANES))
    total = np.empty(LANES)
    for start in range(0, systems, LANES):
        lanes = min(LANES, systems - start)
        _load(pairs, start, lower)
        _load(diagonal, start, pivots)
        _factor(lower, pivots, inverse_pivots, total)
        # The contrast (−b, 1) takes a set's values to the last one's error.
        for j in range(others):
            for lane in range(LANES):
                contrast[j, lane] = -lower[last_row + j, lane]
        _solve_backward(lower, inverse_pivots, contrast, total)
        for lane in range(lanes):
            variance[start + lane] = pivots[others, lane]
            for j in range(others):
                weights[start + lane, j] = -contrast[j, lane]
        for parameter in range(parameters):
            _load(pair_slopes[parameter], start, slopes)
            _load(diagonal_slopes[parameter], start, pivots)
            _multiply(slopes, pivots, contrast, product, total)
            for lane in range(lanes):
                for j in range(size):
                    variance_slopes[parameter, start + lane] += contrast[j, lane] * product[j, lane]
            _solve_forward(lower, inverse_pivots, product, total)
            for lane in range(lanes):
                for j in range(others):
                    whitened_slopes[parameter, start + lane, j] = product[j, lane]
            _solve_backward(lower, inverse_pivots, product, total)
            for lane in range(lanes):
                for j in range(others):
                    weight_slopes[parameter, start + lane, j] = product[j, lane]
    return weights, variance, weight_slopes, variance_slopes, whitened_slopes


@compiled
def weighted_sums(rows: Array, weights: Array, columns: Array) -> Array:
    """For each target the weighted sum of its neighbours' rows of `columns`."""
    sums = np.zeros((len(rows), columns.shape[1]))
    for target in range(len(rows)):
        _add_neighbours(rows, weights, columns, target, sums, target)
    return sums


@compiled
def _add_neighbours(
    rows: Array, weights: Array, columns: Array, target: int, sums: Array, into: int
) -> None:
    """Three neighbours at a time spare most of the loading and storing."""
    slot, width = 0, rows.shape[1]
    while slot + 2 < width and rows[target, slot + 2] >= 0:
        a, b, c = rows[target, slot], rows[target, slot + 1], rows[target, slot + 2]
        of_a, of_b, of_c = (
            weights[target, slot],
            weights[target, slot + 1],
            weights[target, slot + 2],
        )
        for k in range(columns.shape[1]):
            sums[into, k] += of_a * columns[a, k] + of_b * columns[b, k] + of_c * columns[c, k]
        slot += 3
    while slot < width and rows[target, slot] >= 0:
        a, of_a = rows[target, slot], weights[target, slot]
        for k in range(columns.shape[1]):
            sums[into, k] += of_a * columns[a, k]
        slot += 1


@compiled
def accumulate(order: Array, rows: Array, weights: Array, columns: Array) -> None:
    """Add to each row of `columns`, in this `order`, the weighted sum of its neighbours' rows."""
    total = np.zeros((1, columns.shape[1]))
    for target in order:
        _add_neighbours(rows, weights, columns, target, total, 0)
        for k in range(columns.shape[1]):
            columns[target, k] += total[0, k]
            total[0, k] = 0
