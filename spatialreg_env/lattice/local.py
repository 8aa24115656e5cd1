"""Local Moran statistics (Anselin 1995), with control of the false discovery rate."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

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
from spatialreg_env.lattice.values import MatchedValues, ValuesOrFit, match
from spatialreg_env.lattice.weight_matrix import positions_among_used
from spatialreg_env.lattice.weights import Weights

if TYPE_CHECKING:
    from matplotlib.figure import Figure

CLUSTERS = ("high-high", "low-low", "high-low", "low-high", "not significant")
_MOST_DRAWS = 120_000_000


@dataclass(frozen=True, repr=False, eq=False)
class LocalMoran(Printable):
    """A test at every place, given in each of its rows. Islands and gaps are NaN."""

    fdr: float
    method: str
    _table: pd.DataFrame
    _matched: MatchedValues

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
        placed = self._matched.weights.with_places(data, coords)
        assert placed.sites is not None
        clusters = self._table["cluster"]
        if not clusters.index.equals(placed.rows.index):
            clusters = clusters.reindex(placed.rows.index)
        return plot_clusters(
            placed.sites,
            placed.polygons,
            clusters[placed.rows.used],
            title=f"Clusters of {self._matched.label}\nfalse discovery rate {100 * self.fdr:g} %",
            is_synthetic=placed.is_synthetic or self._matched.is_synthetic,
        )

    def __str__(self) -> str:
        counts = self._table["cluster"].value_counts(sort=False)
        return (
            f"Local Moran of {self._matched.label} ({self.method}), false discovery rate "
            f"{100 * self.fdr:g} %\n"
            + text_table(["Cluster", "rows"], [[name, f"{n:,}"] for name, n in counts.items()])
            + self._matched.repeats_note
        )


def local_moran(
    values: ValuesOrFit,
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
    z = matched.z
    is_default = permutations is None
    if permutations is None:
        permutations = int(np.clip(20_000_000 // len(z), 1000, 10_000)) - 1
    permutations = whole_number("permutations", permutations, least=0)
    lag = matched.weights.matrix @ z
    lag_mean, lag_variance, lag_varies = _lag_moments(matched)
    if permutations:
        above, below = _permutation_tails(matched, permutations, seed)
    else:
        z_score = (
            np.sign(z) * (lag - lag_mean) / np.sqrt(np.where(lag_varies, lag_variance, np.inf))
        )
        above, below = special.ndtr(-z_score), special.ndtr(z_score)
    if is_default:
        _refine_tails(matched, above, below, permutations, fdr, seed)
    linked = matched.weights.has_neighbours
    pvalue = tail_probability(above, below, alternative)[linked]
    qvalue = false_discovery_control(pvalue)
    if permutations and not is_default and (qvalue[pvalue <= 2 / (permutations + 1)] > fdr).any():
        warn(
            f"Some rows have the smallest p-value that {permutations:,} permutations can give, and "
            "it is too large to count among so many tests. Leave permutations= out.",
            FitWarning,
        )
    columns = {
        "statistic": (z * lag)[linked],
        "expected": (z * lag_mean)[linked],
        "variance": (z**2 * lag_variance)[linked],
        "pvalue": pvalue,
        "qvalue": qvalue,
    }
    place = matched.visits.place
    tested = Rows(matched.rows.index, matched.rows.spread(linked[place]) == 1)
    test_of_row = positions_among_used(linked)[place[linked[place]]]
    table = pd.DataFrame(
        {name: tested.spread(column[test_of_row]) for name, column in columns.items()},
        index=tested.index,
    )
    clusters = np.full(len(table), None)
    names = _cluster_names(z[linked], lag[linked], is_significant=qvalue <= fdr)
    clusters[tested.used] = names[test_of_row]
    table["cluster"] = pd.Categorical(clusters, CLUSTERS)
    method = f"{permutations:,} permutations" if permutations else "normal approximation"
    return LocalMoran(float(fdr), method, table, matched)


def _cluster_names(z: Array, lag: Array, is_significant: Array) -> Array:
    """Each row's quadrant in the Moran scatter plot, if its test is significant."""
    among_high = np.where(z > 0, "high-high", "low-high")
    among_low = np.where(z > 0, "high-low", "low-low")
    return np.where(is_significant, np.where(lag > 0, among_high, among_low), "not significant")


def _lag_moments(matched: MatchedValues) -> tuple[Array, Array, Array]:
    """The mean and variance of the neighbours' weighted sum when the other values are rearranged
    (Sokal, Oden and Thomson 1998), and whether that variance is more than rounding error.
    """
    z, matrix = matched.z, matched.weights.matrix
    n = len(z)
    row_sums = matrix.sum(axis=1)
    row_squares = matrix.power(2).sum(axis=1)
    variance_of_others = np.maximum((n - z**2) / (n - 1) - (z / (n - 1)) ** 2, 0)
    mean = -z * row_sums / (n - 1)
    variance = variance_of_others * np.maximum((n - 1) * row_squares - row_sums**2, 0) / (n - 2)
    return mean, variance, variance > 1e-12 * row_squares


def _tail_counts(excess: Array) -> Array:
    """How many draws are at least, and at most, the observed statistic. Ties count for both."""
    return np.array([np.count_nonzero(excess >= -1e-9), np.count_nonzero(excess <= 1e-9)])


def _permutation_tails(
    matched: MatchedValues, permutations: int, seed: int | None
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
        counts[:, row] += _tail_counts(z[row] * (drawn_lags - weights @ z[matrix.indices[entries]]))
    return counts[0] / (1 + permutations), counts[1] / (1 + permutations)


def _refine_tails(
    matched: MatchedValues,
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
            counts += _tail_counts(z[row] * (drawn_lags - observed_lag) / weights.max())
        above[row], below[row] = counts / (1 + draws)
