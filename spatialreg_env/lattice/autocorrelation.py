"""Global tests of spatial autocorrelation (Cliff and Ord 1981)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from spatialreg_env._common import Array, Printable, chunks, p_text
from spatialreg_env.errors import DataError, choose, whole_number
from spatialreg_env.lattice.values import Matched, match
from spatialreg_env.lattice.weights import Weights

ALTERNATIVES = ("two-sided", "greater", "less")


@dataclass(frozen=True, repr=False)
class Autocorrelation(Printable):
    """A test against no autocorrelation. Positive `z` means that neighbours are alike.

    `expected` and `variance` are the statistic's analytic moments under that hypothesis.
    `pvalue` comes from the permutations if there were any, and otherwise from `z`.
    """

    name: str
    statistic: float
    expected: float
    variance: float
    z: float
    pvalue: float
    alternative: str
    n: int
    method: str
    label: str

    def __str__(self) -> str:
        verdict = "No evidence of spatial autocorrelation at the 5 % level."
        if self.pvalue <= 0.05:
            sign, likeness = ("Positive", "more") if self.z > 0 else ("Negative", "less")
            verdict = f"{sign} autocorrelation: neighbours are {likeness} alike than by chance."
        return (
            f"{self.name} of {self.label}: {self.statistic:.4f} "
            f"(expected {self.expected:.4f}, n = {self.n:,})\n"
            f"z = {self.z:.2f}, p-value {p_text(self.pvalue)} ({self.alternative}, {self.method})\n"
            f"{verdict}"
        )


def moran(
    values: Any,
    w: Weights,
    *,
    alternative: str = "two-sided",
    permutations: int | None = 0,
    seed: int | None = None,
) -> Autocorrelation:
    """Moran's I of values, or of a model's residuals.

    Parameters
    ----------
    values
        A Series, matched to the weights by index; an array, matched by position; or any fit.
        An LM is tested with the exact moments of its residuals. Other regressions are tested on
        their deviance residuals, and kriging on its leave-one-out errors.
    w
        From `spatial_weights`. Rows without a value are taken out of the weights too.
    alternative
        "two-sided", "greater" (neighbours are alike) or "less".
    permutations, seed
        Take the p-value from this many random rearrangements.

    >>> import spatialreg_env as sre
    >>> soil = sre.datasets.meuse()
    >>> round(sre.moran(soil["cadmium"], sre.spatial_weights(soil, "delaunay")).statistic, 3)
    0.473
    """
    choose("alternative", alternative, ALTERNATIVES)
    permutations = whole_number("permutations", permutations or 0, least=0)
    matched = match(values, w)
    z, matrix = matched.z, matched.weights._matrix
    n = int(matched.weights._linked.sum())
    factor = n / matrix.sum() / (z @ z)

    def statistic(columns: Array) -> Array:
        return factor * (columns * (matrix @ columns)).sum(axis=0)

    if matched.basis is None:
        method, (expected, variance) = "randomisation", _randomisation_moments(matched, n)
    else:
        method, (expected, variance) = "exact moments", _residual_moments(matrix, matched.basis, n)
    if not variance > 1e-10 * expected**2:
        raise DataError(
            "Under these weights the statistic is the same for any arrangement of the values, as "
            "when every site neighbours every other. Use weights that tell near from far."
        )
    observed = float(statistic(z))
    score = float((observed - expected) / np.sqrt(variance))
    above, below = special.ndtr(-score), special.ndtr(score)
    if permutations:
        random, simulated = np.random.default_rng(seed), np.empty(permutations)
        for part in chunks(permutations, len(z)):
            shuffled = random.permuted(np.tile(z, (part.stop - part.start, 1)), axis=1)
            simulated[part] = statistic(shuffled.T)
        above = (1 + (simulated >= observed - 1e-12).sum()) / (1 + permutations)
        below = (1 + (simulated <= observed + 1e-12).sum()) / (1 + permutations)
        method = f"{permutations:,} permutations"
    pvalue = {"greater": above, "less": below}.get(alternative, min(1, 2 * min(above, below)))
    return Autocorrelation(
        "Moran's I",
        observed,
        expected,
        variance,
        score,
        float(pvalue),
        alternative,
        n,
        method,
        matched.label,
    )


def _randomisation_moments(matched: Matched, n: int) -> tuple[float, float]:
    matrix, z = matched.weights._matrix, matched.z
    s0 = matrix.sum()
    s1 = (matrix + matrix.T).power(2).sum() / 2
    s2 = ((matrix.sum(axis=0) + matrix.sum(axis=1)) ** 2).sum()
    kurtosis = len(z) * (z**4).sum() / (z @ z) ** 2
    plain = n * ((n * n - 3 * n + 3) * s1 - n * s2 + 3 * s0**2)
    peaked = kurtosis * ((n * n - n) * s1 - 2 * n * s2 + 6 * s0**2)
    expected = -1 / (n - 1)
    return expected, float((plain - peaked) / ((n - 1) * (n - 2) * (n - 3) * s0**2) - expected**2)


def _residual_moments(matrix: Any, basis: Array, n: int) -> tuple[float, float]:
    """With M = I − QQᵀ and U = (W + Wᵀ)/2, they follow from tr(MU) and tr(MUMU)."""
    symmetric = (matrix + matrix.T) / 2
    lagged = symmetric @ basis
    inner = basis.T @ lagged
    first = -np.trace(inner)
    second = symmetric.power(2).sum() - 2 * (lagged**2).sum() + (inner**2).sum()
    factor, df = n / matrix.sum(), len(basis) - basis.shape[1]
    expected = factor * first / df
    return float(expected), float(
        factor**2 * (2 * second + first**2) / (df * (df + 2)) - expected**2
    )
