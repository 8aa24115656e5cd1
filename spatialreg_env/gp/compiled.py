"""The compiled solver of many small kriging systems. Only large jobs import it."""

import numpy as np

from spatialreg_env._common import Array
from spatialreg_env.numerics.jit import compiled

# So many systems are solved side by side, in loops that the processor can vectorise.
_LANES = 32
# A pivot this small a part of its diagonal entry needs a solver that exchanges rows.
_SMALL = 1e-5


@compiled
def solve_bordered(
    pairs: Array, diagonal: Array, trend: Array, right: Array
) -> tuple[Array, Array]:
    """Solve [[V, X], [Xᵀ, 0]] by L·D·Lᵀ; NaN where that is unsafe. The last axis is the stack.

    V has `diagonal`, and below it `pairs`, row by row. The second result is the variance that
    estimating the trend adds, which is the border's share of rightᵀ·solution, with its sign turned.
    """
    samples, size, systems = len(diagonal), len(right), right.shape[1]
    solved, trend_variance = np.empty((size, systems)), np.zeros(systems)
    # The right-hand side is carried along as one more row.
    rows, scaled = np.zeros((size + 1, size, _LANES)), np.zeros((size, _LANES))
    total = np.zeros(_LANES)
    for start in range(0, systems, _LANES):
        lanes = min(_LANES, systems - start)
        for i in range(size + 1):
            for j in range(min(i + 1, size)):
                if i == size:
                    source = right[j]
                elif i < samples:
                    source = diagonal[i] if i == j else pairs[i * (i - 1) // 2 + j]
                elif j < samples:
                    source = trend[i - samples, j]
                else:
                    rows[i, j] = 0
                    continue
                target, source = rows[i, j], source[start:]
                for lane in range(lanes):
                    target[lane] = source[lane]
        for i in range(size + 1):
            for j in range(min(i, size)):
                for lane in range(lanes):
                    total[lane] = rows[i, j, lane]
                for c in range(j):
                    for lane in range(lanes):
                        total[lane] -= scaled[c, lane] * rows[j, c, lane]
                for lane in range(lanes):
                    scaled[j, lane] = total[lane]
                    rows[i, j, lane] = total[lane] * rows[j, j, lane]
            if i == size:
                break
            for lane in range(lanes):
                pivot = rows[i, i, lane]
                extent = abs(pivot)
                for c in range(i):
                    pivot -= scaled[c, lane] * rows[i, c, lane]
                    extent += abs(scaled[c, lane] * rows[i, c, lane])
                is_safe = (pivot if i < samples else -pivot) > _SMALL * extent
                rows[i, i, lane] = 1 / pivot if is_safe else np.nan
        for j in range(samples, size):
            for lane in range(lanes):
                trend_variance[start + lane] -= scaled[j, lane] * rows[size, j, lane]
        for i in range(size - 1, -1, -1):
            for lane in range(lanes):
                solved[i, start + lane] = rows[size, i, lane]
            for j in range(i):
                for lane in range(lanes):
                    rows[size, j, lane] -= rows[i, j, lane] * rows[size, i, lane]
    return solved, trend_variance
