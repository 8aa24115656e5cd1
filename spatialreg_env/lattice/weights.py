"""Spatial weights as users make and hold them."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from spatialreg_env._common import Facade, Printable, unwrap
from spatialreg_env.data.places import find_sites, require_sites
from spatialreg_env.data.rows import Rows, complete_rows
from spatialreg_env.data.table import require_frame
from spatialreg_env.errors import DataError, OptionError, choose, count, which_rows
from spatialreg_env.lattice.neighbours import contiguity
from spatialreg_env.lattice.repeats import links_of_rows, polygon_visits
from spatialreg_env.lattice.rules import NeighbourRule
from spatialreg_env.lattice.sources import read_links
from spatialreg_env.lattice.weight_matrix import STYLES, WeightMatrix, has_polygons, polygons_of
from spatialreg_env.space.crs import CRSLike
from spatialreg_env.space.sites import Sites

if TYPE_CHECKING:
    from libpysal.graph import Graph
    from matplotlib.figure import Figure


class Weights(Facade[WeightMatrix], Printable):
    """Weights among the rows of a table that have a place. No statistic ever changes them."""

    @property
    def kind(self) -> str:
        """The kind of neighbourhood, or where ready-made links came from."""
        return self._inner.kind

    @property
    def style(self) -> str:
        """How the links are scaled: "W", "B", "C", "U" or "S"."""
        return self._inner.style

    @property
    def sparse(self) -> csr_array:
        """A copy of the weights as a SciPy CSR array, in the order of `index`."""
        return self._inner.matrix.copy()

    @property
    def index(self) -> pd.Index:
        """The labels of the rows."""
        return self._inner.labels

    @property
    def n(self) -> int:
        """The number of rows."""
        return self._inner.n

    @property
    def islands(self) -> list[Hashable]:
        """Labels of the rows that have no neighbour."""
        return list(self._inner.islands)

    @property
    def graph(self) -> "Graph":
        """The same weights as a libpysal `Graph`. Its ids are positions if labels repeat."""
        from libpysal.graph import Graph

        labels_are_ids = self.index.is_unique and self.index.nlevels == 1
        return Graph.from_sparse(self.sparse, ids=list(self.index) if labels_are_ids else None)

    def with_style(self, style: str) -> "Weights":
        """The same links in another style."""
        return Weights(replace(self._inner, style=choose("style", style, STYLES)))

    def symmetrized(self) -> "Weights":
        """Weights in which every link runs both ways, as a CAR model needs."""
        return Weights(self._inner.symmetrized())

    def plot(
        self, data: pd.DataFrame | None = None, *, coords: Sequence[str] | None = None
    ) -> "Figure":
        """Draw the links. Weights from a matrix or a file need `data` for their places."""
        from spatialreg_env.plot.lattice import plot_links

        placed = self._inner.with_places(data, coords)
        assert placed.sites is not None
        return plot_links(placed.sites, placed.polygons, placed.links, placed.description)

    def __str__(self) -> str:
        links = self._inner.by_place.links
        counts, units = np.diff(links.indptr), count(self.n, "row")
        if self._inner.visits.repeats:
            units += f" at {count(len(counts), 'place')} that count once each"
        lines = [
            f"Spatial weights: {self._inner.description}, style {self.style}",
            f"{units}, {count(links.nnz, 'link')}; {counts.min()} to "
            f"{counts.max()} neighbours each, {counts.mean():.2f} on average",
        ]
        if self.islands:
            lines.append(f"Without neighbours: {which_rows(self.islands)}")
        return "\n".join(lines)


def require_weights(w: object) -> Weights:
    """Return `w` if it came from `spatial_weights`."""
    if not isinstance(w, Weights):
        raise OptionError(f"w is a {type(w).__name__}. Pass it through spatial_weights() first.")
    return w


def delaunay_weights(sites: Sites, rows: Rows) -> Weights:
    """The default weights for the used `rows` of a fit, which lie at `sites`."""
    rule = NeighbourRule("delaunay")
    return Weights(WeightMatrix(rule.kind, "W", rule.among(sites), rows, rule, sites))


def spatial_weights(
    data: object,
    kind: str | None = None,
    *,
    k: int | None = None,
    distance: float | None = None,
    power: float | None = None,
    style: str = "W",
    coords: Sequence[str] | None = None,
    crs: "CRSLike | None" = None,
) -> Weights:
    """Link each sample or polygon to its neighbours.

    Rows at one place count as one neighbour, and share its weight. Each keeps its row of weights.

    Parameters
    ----------
    data
        A GeoDataFrame, or a DataFrame with `coords` and perhaps `crs`. Or ready-made links: a
        sparse matrix, a libpysal Graph or W, or the path of a GAL file.
    kind
        "delaunay" (the default for points), "knn", "distance_band", "inverse_distance" or
        "all_pairs"; for polygons also "queen" (their default) or "rook".
    k
        For "knn". Equally near sites are taken in order of x, then y.
    distance
        How far a band or inverse distance reaches. A band's default leaves no island.
    power
        For "inverse_distance"; 1 by default.
    style
        "W" makes each row sum to 1, "B" leaves the links as they are, "C" makes all weights
        sum to n and "U" to 1, and "S" stabilises the variance.

    >>> import spatialreg_env as sre
    >>> sre.spatial_weights(sre.datasets.meuse(), "delaunay")
    Spatial weights: delaunay, style W
    155 rows, 900 links; 3 to 11 neighbours each, 5.81 on average
    """
    choose("style", style, STYLES)
    if not isinstance(data, pd.DataFrame):
        if any(option is not None for option in (kind, k, distance, power, coords, crs)):
            raise OptionError("Ready-made links take only style=. To build links, pass a table.")
        return Weights(_from_links(data, style))
    are_polygons = has_polygons(require_frame(data))
    default_kind = "queen" if are_polygons and coords is None else "delaunay"
    rule = NeighbourRule.named(kind or default_kind, k=k, distance=distance, power=power)
    if rule.needs_polygons and not are_polygons:
        raise DataError(f"kind={rule.kind!r} needs polygons. For points use 'delaunay' or 'knn'.")
    # Shared borders need no distances, and so no warning about degrees without a CRS.
    sites = (
        find_sites(data, coords, crs) if rule.needs_polygons else require_sites(data, coords, crs)
    )
    assert sites is not None
    rows = complete_rows(data.index, {"coordinates": sites.missing})
    polygons = polygons_of(data, sites)
    sites = sites[rows.used]
    if polygons is not None:
        polygons = polygons[rows.used]
    if rule.needs_polygons and polygons is not None:
        visits = polygon_visits(polygons)
        borders = contiguity(polygons[visits.first_rows], rook=rule.kind == "rook")
        links = links_of_rows(borders, visits)
    else:
        rule = rule.with_default_distance(sites)
        links = rule.among(sites)
    return Weights(WeightMatrix(rule.kind, style, links, rows, rule, sites, polygons))


def _from_links(source: object, style: str) -> WeightMatrix:
    if isinstance(source, Weights):
        return replace(unwrap(source), style=style)
    source_name, links, ids = read_links(source)
    index = pd.RangeIndex(links.shape[0]) if ids is None else ids
    return WeightMatrix(source_name, style, links, Rows(index, np.ones(len(index), dtype=bool)))
