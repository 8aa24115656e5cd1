"""Global tests of spatial autocorrelation (Cliff and Ord 1981)."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from spatialreg_env._common import Array, Printable, chunks, p_text
from spatialreg_env.errors import DataError, choose, whole_number
from spatialreg_env.lattice.values import Matched, match
from spatialreg_env.lattice.weights import STYLES, Weights

if TYPE_CHECKING:
    from matplotlib.figure import Figure

ALTERNATIVES = ("two-sided", "greater", "less")
COLUMNS = ["statistic", "expected", "variance", "z", "pvalue"]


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
    _matched: Matched = field(compare=False)

    def plot(self) -> "Figure":
        """Draw the Moran scatter plot: each value against those of its neighbours."""
        from spatialreg_env.plot.lattice import plot_moran_scatter

        return plot_moran_scatter(self)

    def __str__(self) -> str:
        verdict = "No evidence of spatial autocorrelation at the 5 % level."
        if self.pvalue <= 0.05:
            sign, likeness = ("Positive", "more") if self.z > 0 else ("Negative", "less")
            verdict = f"{sign} autocorrelation: neighbours are {likeness} alike than by chance."
        return (
            f"{self.name} of {self._matched.label}: {self.statistic:.4f} "
            f"(expected {self.expected:.4f}, n = {self.n:,})\n"
            f"z = {self.z:.2f}, p-value {p_text(self.pvalue)} ({self.alternative}, {self.method})\n"
            f"{verdict}"
        )


class Statistic(NamedTuple):
    """A statistic of columns of values, its moments, and its `sign` when neighbours are alike."""

    name: str
    of: Callable[[Array], Array]
    expected: float
    variance: float
    sign: int = 1

    @property
    def varies(self) -> bool:
        """False if it is the same for any arrangement of the values."""
        return self.variance > 1e-10 * self.expected**2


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
        their deviance residuals, and spatial models on what their correlation leaves over.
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
    matched = match(values, w, exact=True)
    return run_test(moran_statistic(matched), matched, alternative, permutations, seed)


def geary(
    values: Any,
    w: Weights,
    *,
    alternative: str = "two-sided",
    permutations: int | None = 0,
    seed: int | None = None,
) -> Autocorrelation:
    """Geary's C, which is below 1 when neighbours are alike. The arguments are those of `moran`.

    As in spdep, "greater" and a positive `z` still mean positive autocorrelation.
    """
    matched = match(values, w)
    return run_test(_geary_statistic(matched), matched, alternative, permutations, seed)


def moran_by_style(
    values: Any,
    w: Weights,
    *,
    alternative: str = "two-sided",
    permutations: int | None = 0,
    seed: int | None = None,
) -> pd.DataFrame:
    """Moran's I under each of the styles W, B, C, U and S. The arguments are those of `moran`."""
    return by_style(match(values, w, exact=True), alternative, permutations, seed)


def by_style(
    matched: Matched,
    alternative: str = "two-sided",
    permutations: int | None = 0,
    seed: int | None = None,
) -> pd.DataFrame:
    """The same for values that are already matched."""
    seed = int(np.random.default_rng(seed).integers(2**32))
    rows = []
    for style in STYLES:
        styled = replace(matched, weights=matched.weights.with_style(style))
        test = run_test(moran_statistic(styled), styled, alternative, permutations, seed)
        rows.append([getattr(test, name) for name in COLUMNS])
    return pd.DataFrame(rows, index=pd.Index(STYLES, name="style"), columns=COLUMNS)


def tail_probability(above: Any, below: Any, alternative: str) -> Any:
    """The p-value from its two one-sided ones."""
    both = np.minimum(1, 2 * np.minimum(above, below))
    return {"greater": above, "less": below}.get(alternative, both)


def run_test(
    statistic: Statistic,
    matched: Matched,
    alternative: str,
    permutations: int | None,
    seed: int | None,
) -> Autocorrelation:
    """Compare a statistic with its normal approximation, or with permutations."""
    choose("alternative", alternative, ALTERNATIVES)
    permutations = whole_number("permutations", permutations or 0, least=0)
    if not statistic.varies:
        raise DataError(
            "Under these weights the statistic is the same for any arrangement of the values, as "
            "when every site neighbours every other. Use weights that tell near from far, such as "
            "kind='inverse_distance'."
        )
    z, observed = matched.z, float(statistic.of(matched.z[:, None])[0])
    score = statistic.sign * (observed - statistic.expected) / np.sqrt(statistic.variance)
    above, below = special.ndtr(-score), special.ndtr(score)
    method = "randomisation" if matched.basis is None else "exact moments"
    if permutations:
        random, excess = np.random.default_rng(seed), np.empty(permutations)
        for part in chunks(permutations, len(z)):
            shuffled = random.permuted(np.tile(z, (part.stop - part.start, 1)), axis=1).T
            if matched.basis is not None:
                # Rearranged residuals are residuals again only once the model is taken out.
                shuffled = shuffled - matched.basis @ (matched.basis.T @ shuffled)
            excess[part] = statistic.sign * (statistic.of(shuffled) - observed)
        above = (1 + (excess >= -1e-12).sum()) / (1 + permutations)
        below = (1 + (excess <= 1e-12).sum()) / (1 + permutations)
        method = f"{permutations:,} permutations"
    pvalue = float(tail_probability(above, below, alternative))
    return Autocorrelation(
        statistic.name,
        observed,
        statistic.expected,
        statistic.variance,
        float(score),
        pvalue,
        alternative,
        matched.n,
        method,
        matched,
    )


def _sums(matched: Matched) -> tuple[float, float, float, float]:
    """Cliff and Ord's S₀, S₁ and S₂, and the values' kurtosis."""
    matrix = matched.weights._matrix
    s1 = (matrix + matrix.T).power(2).sum() / 2
    s2 = ((matrix.sum(axis=0) + matrix.sum(axis=1)) ** 2).sum()
    return matrix.sum(), s1, s2, float((matched.z**4).mean())


def moran_statistic(matched: Matched) -> Statistic:
    """Moran's I with its moments."""
    matrix, n = matched.weights._matrix, matched.n
    s0, s1, s2, kurtosis = _sums(matched)

    def of(columns: Array) -> Array:
        return n / s0 * (columns * (matrix @ columns)).sum(axis=0) / (columns**2).sum(axis=0)

    if matched.basis is None:
        plain = n * ((n * n - 3 * n + 3) * s1 - n * s2 + 3 * s0**2)
        peaked = kurtosis * ((n * n - n) * s1 - 2 * n * s2 + 6 * s0**2)
        expected, square = -1 / (n - 1), (plain - peaked) / ((n - 1) * (n - 2) * (n - 3) * s0**2)
    else:
        # With M = I − QQᵀ and U = (W + Wᵀ)/2, the moments follow from tr(MU) and tr(MUMU).
        lagged = (matrix @ matched.basis + matrix.T @ matched.basis) / 2
        inner, df = matched.basis.T @ lagged, max(n - matched.basis.shape[1], 1)
        first, second = -np.trace(inner), s1 / 2 - 2 * (lagged**2).sum() + (inner**2).sum()
        expected = n / s0 * first / df
        square = (n / s0) ** 2 * (2 * second + first**2) / (df * (df + 2))
    return Statistic("Moran's I", of, float(expected), float(square - expected**2))


def _geary_statistic(matched: Matched) -> Statistic:
    matrix, n = matched.weights._matrix, matched.n
    s0, s1, s2, kurtosis = _sums(matched)
    # With islands, these are the places in which spdep counts them and does not.
    rows = len(matched.z)
    kurtosis *= n / rows
    degree = (matrix.sum(axis=0) + matrix.sum(axis=1))[:, None]

    def of(columns: Array) -> Array:
        squares = (degree * columns**2 - 2 * columns * (matrix @ columns)).sum(axis=0)
        return (n - 1) / (2 * s0) * squares / (columns**2).sum(axis=0)

    variance = (
        (n - 1) * s1 * (n * n - 3 * rows + 3 - (n - 1) * kurtosis)
        - (n - 1) * s2 * (n * n + 3 * rows - 6 - (n * n - rows + 2) * kurtosis) / 4
        + s0**2 * (n * n - 3 - (n - 1) ** 2 * kurtosis)
    ) / (rows * (n - 2) * (n - 3) * s0**2)
    return Statistic("Geary's C", of, 1.0, float(variance), sign=-1)
