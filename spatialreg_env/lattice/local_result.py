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
    """These are tests at every place, and the result of `local_moran` or `getis_ord`.

    `cluster` has each row's verdict, `table` all its figures, and `plot()` draws the map. Rows at
    one place share their test. Islands and rows without a value are NaN.

    Attributes
    ----------
    name
        The name of the statistic.
    fdr
        The share of the reported clusters that may be false.
    method
        How the p-values were found.
    """

    name: str
    fdr: float
    method: str
    _table: pd.DataFrame
    _matched: MatchedValues
    _map_subject: str

    @property
    def table(self) -> pd.DataFrame:
        """This table has the test of each row.

        Its columns are `statistic`, `expected`, `variance`, `pvalue`, `qvalue` and `cluster`.
        """
        return self._table.copy()

    @property
    def statistic(self) -> pd.Series:
        """This is each row's local I, as spdep scales it, or its Gi* as a z-score."""
        return self.table["statistic"]

    @property
    def expected(self) -> pd.Series:
        """This is the statistic's mean when the other values are rearranged, or 0 for Gi*."""
        return self.table["expected"]

    @property
    def variance(self) -> pd.Series:
        """This is the statistic's variance when the other values are rearranged, or 1 for Gi*."""
        return self.table["variance"]

    @property
    def pvalue(self) -> pd.Series:
        """This is each row's own p-value."""
        return self.table["pvalue"]

    @property
    def qvalue(self) -> pd.Series:
        """These are the p-values adjusted for their number (Benjamini and Hochberg 1995)."""
        return self.table["qvalue"]

    @property
    def cluster(self) -> pd.Series:
        """This is each row's kind of cluster, such as "high-low" or "hot spot".

        It is "not significant" where `qvalue` is above `fdr`.
        """
        return self.table["cluster"]

    def plot(
        self, data: pd.DataFrame | None = None, *, coords: Sequence[str] | None = None
    ) -> "Figure":
        """Draw the map of the clusters.

        Parameters
        ----------
        data
            A table with the rows' places. It is needed only if the weights came from a matrix or a
            file.
        coords
            The two coordinate columns of a table without geometry, east first, as in `("x", "y")`.

        Returns
        -------
        matplotlib.figure.Figure
            The figure, which `savefig` writes to a file.
        """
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
