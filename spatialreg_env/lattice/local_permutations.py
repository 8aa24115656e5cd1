"""Conditional permutations: each place keeps its value, and its neighbours' are drawn at random.

A local statistic then varies only with the neighbours' weighted sum. `slopes` says for each place
how it does so, and the tails are the chances of a statistic at least, and at most, that observed.
"""

import numpy as np

from spatialreg_env._common import Array, chunks
from spatialreg_env.errors import TooLargeError
from spatialreg_env.lattice.values import MatchedValues

_MOST_DRAWS = 120_000_000


def _tail_counts(excess: Array) -> Array:
    """How many draws are at least, and at most, the observed statistic. Ties count for both."""
    return np.array([np.count_nonzero(excess >= -1e-9), np.count_nonzero(excess <= 1e-9)])


def permutation_tails(
    matched: MatchedValues, slopes: Array, permutations: int, seed: int | None
) -> tuple[Array, Array]:
    """Each row's neighbours are drawn from the other rows. All rows share one table of draws."""
    z, matrix = matched.z, matched.weights.matrix
    n = len(z)
    most_neighbours = int(np.diff(matrix.indptr).max())
    if most_neighbours * permutations > _MOST_DRAWS:
        raise TooLargeError(
            f"{permutations:,} permutations of {most_neighbours:,} neighbours do not fit in "
            f"memory. Use permutations={_MOST_DRAWS // most_neighbours}, or 0 for the normal "
            "approximation."
        )
    random = np.random.default_rng(seed).spawn(1)[0]
    drawn_rows = np.empty((most_neighbours, permutations), dtype=np.int64)
    for permutation in range(permutations):
        drawn_rows[:, permutation] = random.choice(n - 1, most_neighbours, replace=False)
    counts = np.ones((2, n))
    others = z[1:].copy()
    for row in range(n):
        if row:
            # The values without this row differ from those without the last in one place.
            others[row - 1] = z[row - 1]
        entries = slice(matrix.indptr[row], matrix.indptr[row + 1])
        weights = matrix.data[entries] / matrix.data[entries].max(initial=1e-300)
        drawn_lags = weights @ others[drawn_rows[: len(weights)]]
        counts[:, row] += _tail_counts(
            slopes[row] * (drawn_lags - weights @ z[matrix.indices[entries]])
        )
    return counts[0] / (1 + permutations), counts[1] / (1 + permutations)


def refine_tails(
    matched: MatchedValues,
    slopes: Array,
    above: Array,
    below: Array,
    permutations: int,
    fdr: float,
    seed: int | None,
) -> None:
    """Draw afresh, and far more often, for the rows whose tail was hardly ever reached.

    Among many tests only a very small p-value counts. These draws are with replacement, which
    can only widen the distribution a little. `above` and `below` are changed in place.
    """
    z, matrix = matched.z, matched.weights.matrix
    extreme_rows = np.flatnonzero(np.minimum(above, below) < 5 / permutations)
    link_count = np.diff(matrix.indptr)[extreme_rows].sum()
    draws = int(min(10 * len(z) / fdr, 100_000_000 // max(link_count, 1)))
    if draws <= 2 * permutations:
        return
    random = np.random.default_rng(seed)
    for row in extreme_rows:
        entries = slice(matrix.indptr[row], matrix.indptr[row + 1])
        weights = matrix.data[entries]
        observed_lag = z[matrix.indices[entries]] @ weights
        others = np.delete(z, row)
        counts = np.ones(2)
        for part in chunks(draws, len(weights)):
            drawn_rows = random.integers(len(others), size=(part.stop - part.start, len(weights)))
            drawn_lags = others[drawn_rows] @ weights
            counts += _tail_counts(slopes[row] * (drawn_lags - observed_lag) / weights.max())
        above[row], below[row] = counts / (1 + draws)
