"""What users hold of a test at every place."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from spatialreg_env._common import Printable, text_table
from spatialreg_env.lattice.values import MatchedValues

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False, eq=False)
class LocalTests(Printable):
    """A test at every place, given in each of its rows. Islands and gaps are NaN."""

    name: str
    fdr: float
    method: str
    _table: pd.DataFrame
    _matched: MatchedValues
    _map_subject: str

    @property
    def table(self) -> pd.DataFrame:
        """`statistic`, `expected`, `variance`, `pvalue`, `qvalue` and `cluster` for each row."""
        return self._table.copy()

    @property
    def statistic(self) -> pd.Series:
        """The local I, as spdep scales it, or Gi* as a z-score."""
        return self.table["statistic"]

    @property
    def expected(self) -> pd.Series:
        """Its mean when the other values are rearranged. For a z-score it is 0."""
        return self.table["expected"]

    @property
    def variance(self) -> pd.Series:
        """Its variance when the other values are rearranged. For a z-score it is 1."""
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
        """Where `qvalue` ≤ `fdr`, the kind of cluster, such as "high-low" or "hot spot"."""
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
            title=f"{self._map_subject} of {self._matched.label}\n"
            f"false discovery rate {100 * self.fdr:g} %",
            is_synthetic=placed.is_synthetic or self._matched.is_synthetic,
        )

    def __str__(self) -> str:
        counts = self._table["cluster"].value_counts(sort=False)
        return (
            f"{self.name} of {self._matched.label} ({self.method}), false discovery rate "
            f"{100 * self.fdr:g} %\n"
            + text_table(["Cluster", "rows"], [[name, f"{n:,}"] for name, n in counts.items()])
            + self._matched.repeats_note
        )
