"""Local Moran statistics (Anselin 1995), with control of the false discovery rate."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from spatialreg_env._common import Array, Printable, chunks, text_table
from spatialreg_env.data.rows import Rows
from spatialreg_env.errors import (
    FitWarning,
    TooLargeError,
    choose,
    probability,
    warn,
    whole_number,
)
from spatialreg_env.lattice.autocorrelation import ALTERNATIVES, tail_probability
from spatialreg_env.lattice.values import Matched, match
from spatialreg_env.lattice.weights import Weights

if TYPE_CHECKING:
    from matplotlib.figure import Figure

CLUSTERS = ("high-high", "low-low", "high-low", "low-high", "not significant")
_MOST_DRAWS = 120_000_000


@dataclass(frozen=True, repr=False, eq=False)
class LocalMoran(Printable):
    """A test at every row. Islands, and rows without a value, are NaN."""

    fdr: float
    method: str
    _table: pd.DataFrame
    _matched: Matched

    @property
    def table(self) -> pd.DataFrame:
        """`statistic`, `expected`, `variance`, `pvalue`, `qvalue` and `cluster` for each row."""
        return self._table.copy()

    @property
    def statistic(self) -> pd.Series:
        """The local I, as spdep scales it."""
        return self.table["statistic"]

    @property
    def expected(self) -> pd.Series:
        """Its mean when the other values are rearranged."""
        return self.table["expected"]

    @property
    def variance(self) -> pd.Series:
        """Its variance when the other values are rearranged."""
        return self.table["variance"]

    @property
    def pvalue(self) -> pd.Series:
        """Each row's own p-value."""
        return self.table["pvalue"]

    @property
    def qvalue(self) -> pd.Series:
        """The p-values adjusted for their number (Benjamini and Hochberg 1995)."""
        return self.table["qvalue"]

    @property
    def cluster(self) -> pd.Series:
        """Where `qvalue` ≤ `fdr`, the row's value and its neighbours', such as "high-low"."""
        return self.table["cluster"]

    def plot(
        self, data: pd.DataFrame | None = None, *, coords: Sequence[str] | None = None
    ) -> "Figure":
        """Draw the cluster map. Weights from a matrix or a file need `data` for their places."""
        from spatialreg_env.plot.lattice import plot_clusters

        # The matched weights are on the values' index, whatever they were made from.
        return plot_clusters(self, self._matched.weights._placed(data, coords))

    def __str__(self) -> str:
        counts = self._table["cluster"].value_counts(sort=False)
        return (
            f"Local Moran of {self._matched.label} ({self.method}), false discovery rate "
            f"{100 * self.fdr:g} %\n"
            + text_table(["Cluster", "rows"], [[name, f"{n:,}"] for name, n in counts.items()])
        )


def local_moran(
    values: Any,
    w: Weights,
    *,
    fdr: float = 0.05,
    alternative: str = "two-sided",
    permutations: int | None = None,
    seed: int | None = 0,
) -> LocalMoran:
    """Find clusters of high or low values, and values unlike their neighbours.

    Parameters
    ----------
    values, w, alternative
        As in `moran`.
    fdr
        The share of the reported clusters that may be false.
    permutations, seed
        By default 9,999, fewer for many rows, and more for the extreme ones. With 0 the p-values
        come from the normal approximation, which finds too much in skewed values.

    >>> import spatialreg_env as sre
    >>> soil = sre.datasets.meuse()
    >>> sre.local_moran(soil["zinc"], sre.spatial_weights(soil)).cluster.iloc[53]
    'high-high'
    """
    from scipy.stats import false_discovery_control

    choose("alternative", alternative, ALTERNATIVES)
    probability("fdr", fdr)
    matched = match(values, w)
    z, matrix, linked, n = (
        matched.z,
        matched.weights._matrix,
        matched.weights._linked,
        len(matched.z),
    )
    is_default = permutations is None
    if permutations is None:
        permutations = int(np.clip(20_000_000 // n, 1000, 10_000)) - 1
    permutations = whole_number("permutations", permutations, least=0)
    # Moments of the neighbours' weighted sum when the other values are rearranged (Sokal 1998).
    lag, total, squares = matrix @ z, matrix.sum(axis=1), matrix.power(2).sum(axis=1)
    others = np.maximum((n - z**2) / (n - 1) - (z / (n - 1)) ** 2, 0)
    lag_mean = -z * total / (n - 1)
    lag_variance = others * np.maximum((n - 1) * squares - total**2, 0) / (n - 2)
    statistic = z * lag
    if permutations:
        above, below = _permutation_tails(matched, permutations, seed)
    else:
        varies = lag_variance > 1e-12 * squares
        score = np.sign(z) * (lag - lag_mean) / np.sqrt(np.where(varies, lag_variance, np.inf))
        above, below = special.ndtr(-score), special.ndtr(score)
    if is_default:
        _refine(matched, above, below, permutations, fdr, seed)
    pvalue = tail_probability(above, below, alternative)[linked]
    qvalue = false_discovery_control(pvalue)
    if permutations and not is_default and (qvalue[pvalue <= 2 / (permutations + 1)] > fdr).any():
        warn(
            f"Some rows have the smallest p-value that {permutations:,} permutations can give, and "
            "it is too large to count among so many tests. Leave permutations= out.",
            FitWarning,
        )
    high, among_high = z[linked] > 0, lag[linked] > 0
    codes = np.where(qvalue <= fdr, np.where(high == among_high, 0, 2) + ~high, 4)
    own = matched.weights._rows
    rows = Rows(own.index, own.spread(linked) == 1)
    moments = {"statistic": statistic, "expected": z * lag_mean, "variance": z**2 * lag_variance}
    columns = {name: v[linked] for name, v in moments.items()} | {
        "pvalue": pvalue,
        "qvalue": qvalue,
    }
    table = pd.DataFrame({name: rows.spread(v) for name, v in columns.items()}, index=rows.index)
    table["cluster"] = pd.Categorical.from_codes(
        np.nan_to_num(rows.spread(codes), nan=-1).astype(int), CLUSTERS
    )
    method = f"{permutations:,} permutations" if permutations else "normal approximation"
    return LocalMoran(float(fdr), method, table, matched)


def _reached(excess: Array) -> Array:
    """How many draws are at least, and at most, the observed statistic. Ties count for both."""
    return np.array([np.count_nonzero(excess >= -1e-9), np.count_nonzero(excess <= 1e-9)])


def _refine(
    matched: Matched, above: Array, below: Array, permutations: int, fdr: float, seed: int | None
) -> None:
    """Draw afresh, and far more often, for the rows whose tail was hardly ever reached.

    Among many tests only a very small p-value counts. These draws are with replacement, which
    can only widen the distribution a little.
    """
    z, matrix, random = matched.z, matched.weights._matrix, np.random.default_rng(seed)
    extreme = np.flatnonzero(np.minimum(above, below) < 5 / permutations)
    links = np.diff(matrix.indptr)[extreme].sum()
    draws = int(min(10 * len(z) / fdr, 100_000_000 // max(links, 1)))
    for row in extreme if draws > 2 * permutations else ():
        own = slice(*matrix.indptr[row : row + 2])
        weights, others, tails = matrix.data[own], np.delete(z, row), np.ones(2)
        for part in chunks(draws, len(weights)):
            lags = (
                others[random.integers(len(others), size=(part.stop - part.start, len(weights)))]
                @ weights
            )
            tails += _reached(z[row] * (lags - z[matrix.indices[own]] @ weights) / weights.max())
        above[row], below[row] = tails / (1 + draws)


def _permutation_tails(
    matched: Matched, permutations: int, seed: int | None
) -> tuple[Array, Array]:
    """Each row's neighbours are drawn from the other rows. All rows share one table of draws."""
    z, matrix = matched.z, matched.weights._matrix
    n, most = len(z), int(np.diff(matrix.indptr).max())
    if most * permutations > _MOST_DRAWS:
        raise TooLargeError(
            f"{permutations:,} permutations of {most:,} neighbours do not fit in memory. Use "
            f"permutations={_MOST_DRAWS // most}, or 0 for the normal approximation."
        )
    random = np.random.default_rng(seed).spawn(1)[0]
    drawn = np.array(
        [random.choice(n - 1, most, replace=False) for _ in range(permutations)]
    ).T.copy()
    tails, others = np.ones((2, n)), z[1:].copy()
    for row in range(n):
        own = slice(*matrix.indptr[row : row + 2])
        others[row - 1 : row] = z[row - 1 : row]
        weights = matrix.data[own] / matrix.data[own].max(initial=1e-300)
        excess = z[row] * (
            weights @ others[drawn[: len(weights)]] - weights @ z[matrix.indices[own]]
        )
        tails[:, row] += _reached(excess)
    return tails[0] / (1 + permutations), tails[1] / (1 + permutations)
