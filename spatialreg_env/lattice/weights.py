"""Spatial weights: links between rows, scaled in one of spdep's styles."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from spatialreg_env._common import Array, Printable
from spatialreg_env.data.rows import Rows, complete_rows
from spatialreg_env.data.sites import require_sites
from spatialreg_env.data.table import require_frame
from spatialreg_env.errors import OptionError, choose, count, which_rows, whole_number
from spatialreg_env.lattice import neighbours

STYLES = ("W", "B", "C", "U", "S")


@dataclass(frozen=True, repr=False, eq=False)
class Weights(Printable):
    """Weights among the rows of a table that have a place. No statistic ever changes them."""

    kind: str
    style: str
    _links: Any
    _rows: Rows

    @property
    def sparse(self) -> Any:
        """A copy of the weights as a SciPy CSR array, in the order of `index`."""
        return self._matrix.copy()

    @property
    def index(self) -> pd.Index:
        """The labels of the rows."""
        return self._rows.labels

    @property
    def n(self) -> int:
        """The number of rows."""
        return int(self._links.shape[0])

    @property
    def islands(self) -> list[Any]:
        """Labels of the rows that have no neighbour."""
        return list(self.index[~self._linked])

    @property
    def graph(self) -> Any:
        """The same weights as a libpysal `Graph`. Its ids are positions if labels repeat."""
        from libpysal.graph import Graph

        return Graph.from_sparse(
            self.sparse, ids=list(self.index) if self.index.is_unique else None
        )

    def __str__(self) -> str:
        counts = np.diff(self._links.indptr)
        text = (
            f"Spatial weights: {self.kind}, style {self.style}\n{count(self.n, 'row')}, "
            f"{count(self._links.nnz, 'link')}; {counts.min()} to {counts.max()} neighbours each, "
            f"{counts.mean():.2f} on average"
        )
        return text + f"\nWithout neighbours: {which_rows(self.islands)}" * bool(self.islands)

    @property
    def _linked(self) -> Array:
        return np.diff(self._links.indptr) > 0

    @cached_property
    def _matrix(self) -> Any:
        """Tiefelsdorf, Griffith and Boots (1999). Islands do not count in n, as in spdep."""
        matrix = self._links.copy()
        if matrix.nnz == 0:
            return matrix
        counts = np.diff(matrix.indptr)
        if self.style == "W":
            matrix.data /= np.repeat(matrix.sum(axis=1), counts)
        if self.style == "S":
            matrix.data /= np.repeat(np.sqrt(matrix.power(2).sum(axis=1)), counts)
        if self.style in ("C", "U", "S"):
            matrix.data *= (1 if self.style == "U" else self._linked.sum()) / matrix.data.sum()
        return matrix

    def _within(self, keep: Array) -> "Weights":
        """The links among those input rows that `keep` marks, standardised again."""
        own = keep[self._rows.used]
        if own.all():
            return self
        rows = Rows(self._rows.index, self._rows.used & keep)
        return replace(self, _links=self._links[own][:, own], _rows=rows)


def spatial_weights(
    data: pd.DataFrame,
    kind: str = "delaunay",
    *,
    k: int | None = None,
    style: str = "W",
    coords: Sequence[str] | None = None,
    crs: Any = None,
) -> Weights:
    """Link each sample to its neighbours.

    Parameters
    ----------
    data
        A GeoDataFrame, or a DataFrame with `coords` and perhaps `crs`.
    kind
        "delaunay", or "knn" for the `k` nearest. Equally near sites are taken in order of x,
        then y.
    style
        "W" makes each row sum to 1, "B" is 0/1, "C" makes all weights sum to n and "U" to 1,
        and "S" stabilises the variance.

    >>> import spatialreg_env as sre
    >>> sre.spatial_weights(sre.datasets.meuse(), "delaunay")
    Spatial weights: delaunay, style W
    155 rows, 900 links; 3 to 11 neighbours each, 5.81 on average
    """
    choose("kind", kind, ("delaunay", "knn"))
    choose("style", style, STYLES)
    if (k is None) == (kind == "knn"):
        raise OptionError("k=, the number of neighbours, goes with kind='knn' and only with that.")
    sites = require_sites(require_frame(data), coords, crs)
    rows = complete_rows(data.index, {"coordinates": sites.missing})
    sites = sites[rows.used]
    if kind == "knn":
        links = neighbours.nearest(sites.metric, whole_number("k", k, least=1))
    else:
        links = neighbours.delaunay(sites.plane)
    return Weights(kind, style, sparse.csr_array(links), rows)
