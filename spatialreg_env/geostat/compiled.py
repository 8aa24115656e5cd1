"""Loops that BLAS cannot do. Loading them takes half a second, so only large jobs import this."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from spatialreg_env._common import Array

_LANES = 32
# A pivot this small a part of its diagonal entry needs a solver that exchanges rows.
_SMALL = 1e-5


def _compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # No folder can be written to.
        return numba.njit(**options)(function)


@_compiled
def bin_pairs(
    first: Array, second: Array, terms: Array, per_bin: float, reach: float, same: bool, sums: Array
) -> None:
    """Add pairs within reach to `sums`: 1, the distance, and each term. Places are in columns."""
    size, count = sums.shape[1], second.shape[1]
    distances, bins = np.empty(count), np.empty(count, dtype=np.uint32)
    own = np.zeros((len(sums), size + 1))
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
            own[0, bins[j]] += 1
            own[1, bins[j]] += distances[j]
            own[2, bins[j]] += terms[0, i, j]
        for term in range(1, len(terms)):
            for j in range(count):
                own[2 + term, bins[j]] += terms[term, i, j]
    for row in range(len(sums)):
        for column in range(size):
            sums[row, column] += own[row, column]


@_compiled
def solve_bordered(pairs: Array, diagonal: Array, trend: Array, right: Array) -> Array:
    """Solve [[K, F], [Fᵀ, 0]] by L·D·Lᵀ; NaN where that is unsafe. The last axis is the stack.

    K has `diagonal`, and below it `pairs`, row by row.
    """
    k, size, count = len(diagonal), len(right), right.shape[1]
    solved = np.empty((size, count))
    # The right-hand side is carried along as one more row.
    rows, scaled = np.zeros((size + 1, size, _LANES)), np.zeros((size, _LANES))
    total = np.zeros(_LANES)
    for start in range(0, count, _LANES):
        lanes = min(_LANES, count - start)
        for i in range(size + 1):
            for j in range(min(i + 1, size)):
                if i == size:
                    source = right[j]
                elif i < k:
                    source = diagonal[i] if i == j else pairs[i * (i - 1) // 2 + j]
                elif j < k:
                    source = trend[i - k, j]
                else:
                    rows[i, j] = 0
                    continue
                target, source = rows[i, j], source[start:]
                for s in range(lanes):
                    target[s] = source[s]
        for i in range(size + 1):
            for j in range(min(i, size)):
                for s in range(lanes):
                    total[s] = rows[i, j, s]
                for c in range(j):
                    for s in range(lanes):
                        total[s] -= scaled[c, s] * rows[j, c, s]
                for s in range(lanes):
                    scaled[j, s] = total[s]
                    rows[i, j, s] = total[s] * rows[j, j, s]
            if i == size:
                break
            for s in range(lanes):
                pivot = rows[i, i, s]
                extent = abs(pivot)
                for c in range(i):
                    pivot -= scaled[c, s] * rows[i, c, s]
                    extent += abs(scaled[c, s] * rows[i, c, s])
                is_safe = (pivot if i < k else -pivot) > _SMALL * extent
                rows[i, i, s] = 1 / pivot if is_safe else np.nan
        for i in range(size - 1, -1, -1):
            for s in range(lanes):
                solved[i, start + s] = rows[size, i, s]
            for j in range(i):
                for s in range(lanes):
                    rows[size, j, s] -= rows[i, j, s] * rows[size, i, s]
    return solved
