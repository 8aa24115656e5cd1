"""Moran's I and Geary's C with their moments (Cliff and Ord 1981).

They come from esda, except in the two cases that it does not cover. It counts islands in n, which
spdep does not, and it has no exact moments for the residuals of least squares.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from spatialreg_env._common import Array
from spatialreg_env.lattice.values import MatchedValues


class GlobalStatistic(NamedTuple):
    """A statistic with its moments when there is no autocorrelation.

    `compute` gives it for each column of rearranged values. `sign` is 1 if it is high when
    neighbours are alike, and -1 if it is low then.
    """

    name: str
    compute: Callable[[Array], Array]
    observed: float
    expected: float
    variance: float
    sign: int = 1

    @property
    def varies(self) -> bool:
        """False if it is the same for any arrangement of the values."""
        return self.variance > 1e-10 * self.expected**2


def moran_statistic(matched: MatchedValues) -> GlobalStatistic:
    """Moran's I, with its moments under randomisation or, for least squares, under normality."""
    matrix = matched.weights.matrix
    scale = matched.n / matrix.sum()

    def compute(columns: Array) -> Array:
        return scale * (columns * (matrix @ columns)).sum(axis=0) / (columns**2).sum(axis=0)

    if matched.basis is not None:
        expected, variance = _moran_moments_of_residuals(matched, matched.basis)
    elif matched.has_islands:
        expected, variance = _moran_moments_with_islands(matched)
    else:
        from spatialreg_env.lattice import from_esda

        return GlobalStatistic("Moran's I", compute, *from_esda.moran(matched.z, matrix))
    return GlobalStatistic("Moran's I", compute, float(compute(matched.z)), expected, variance)


def geary_statistic(matched: MatchedValues) -> GlobalStatistic:
    """Geary's C, with its moments under randomisation."""
    matrix = matched.weights.matrix
    scale = (matched.n - 1) / (2 * matrix.sum())
    degree = matrix.sum(axis=0) + matrix.sum(axis=1)

    def compute(columns: Array) -> Array:
        squared_differences = degree @ columns**2 - 2 * (columns * (matrix @ columns)).sum(axis=0)
        return scale * squared_differences / (columns**2).sum(axis=0)

    if matched.has_islands:
        moments = float(compute(matched.z)), 1.0, _geary_variance_with_islands(matched)
    else:
        from spatialreg_env.lattice import from_esda

        moments = from_esda.geary(matched.z, matrix)
    return GlobalStatistic("Geary's C", compute, *moments, sign=-1)


def _weight_sums(matrix: sparse.csr_array) -> tuple[float, float, float]:
    """Cliff and Ord's S₀, S₁ and S₂."""
    s1 = (matrix + matrix.T).power(2).sum() / 2
    s2 = ((matrix.sum(axis=0) + matrix.sum(axis=1)) ** 2).sum()
    return matrix.sum(), s1, s2


def _moran_moments_of_residuals(matched: MatchedValues, basis: Array) -> tuple[float, float]:
    """With the basis Q, M = I − QQᵀ and U = (W + Wᵀ)/2, they follow from tr(MU) and tr(MUMU)."""
    matrix, n = matched.weights.matrix, matched.n
    s0, s1, _ = _weight_sums(matrix)
    lagged_basis = (matrix @ basis + matrix.T @ basis) / 2
    projected = basis.T @ lagged_basis
    trace = -np.trace(projected)
    trace_of_square = s1 / 2 - 2 * (lagged_basis**2).sum() + (projected**2).sum()
    df = max(n - basis.shape[1], 1)
    expected = n / s0 * trace / df
    second_moment = (n / s0) ** 2 * (2 * trace_of_square + trace**2) / (df * (df + 2))
    return float(expected), float(second_moment - expected**2)


def _moran_moments_with_islands(matched: MatchedValues) -> tuple[float, float]:
    """Islands count in the kurtosis, but not in n."""
    n = matched.n
    s0, s1, s2 = _weight_sums(matched.weights.matrix)
    kurtosis = float((matched.z**4).mean())
    weights_term = n * ((n * n - 3 * n + 3) * s1 - n * s2 + 3 * s0**2)
    kurtosis_term = kurtosis * ((n * n - n) * s1 - 2 * n * s2 + 6 * s0**2)
    expected = -1 / (n - 1)
    second_moment = (weights_term - kurtosis_term) / ((n - 1) * (n - 2) * (n - 3) * s0**2)
    return expected, float(second_moment - expected**2)


def _geary_variance_with_islands(matched: MatchedValues) -> float:
    """`n` leaves islands out and `rows` counts them. Each stands where spdep has it."""
    s0, s1, s2 = _weight_sums(matched.weights.matrix)
    n, rows = matched.n, len(matched.z)
    kurtosis = float((matched.z**4).mean()) * (n / rows)
    variance = (
        (n - 1) * s1 * (n * n - 3 * rows + 3 - (n - 1) * kurtosis)
        - (n - 1) * s2 * (n * n + 3 * rows - 6 - (n * n - rows + 2) * kurtosis) / 4
        + s0**2 * (n * n - 3 - (n - 1) ** 2 * kurtosis)
    ) / (rows * (n - 2) * (n - 3) * s0**2)
    return float(variance)
