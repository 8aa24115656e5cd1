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
    """Spatial weights say which rows are neighbours, and are the result of `spatial_weights`.

    They are among the rows of a table that have a place, and no statistic ever changes them.
    `sparse` and `graph` give them to other packages, and `islands` lists the rows without a
    neighbour. `with_style()` and `symmetrized()` make new weights, and `plot()` draws the links.
    """

    @property
    def kind(self) -> str:
        """This is the kind of neighbourhood, or where ready-made links came from."""
        return self._inner.kind

    @property
    def style(self) -> str:
        """This says how the links are scaled: "W", "B", "C", "U" or "S"."""
        return self._inner.style

    @property
    def sparse(self) -> csr_array:
        """This is a copy of the weights as a SciPy CSR array, in the order of `index`."""
        return self._inner.matrix.copy()

    @property
    def index(self) -> pd.Index:
        """These are the labels of the rows."""
        return self._inner.labels

    @property
    def n(self) -> int:
        """This is the number of rows."""
        return self._inner.n

    @property
    def islands(self) -> list[Hashable]:
        """These are the labels of the rows that have no neighbour."""
        return list(self._inner.islands)

    @property
    def graph(self) -> "Graph":
        """These are the same weights as a libpysal `Graph`.

        Its ids are positions if labels repeat.
        """
        from libpysal.graph import Graph

        labels_are_ids = self.index.is_unique and self.index.nlevels == 1
        return Graph.from_sparse(self.sparse, ids=list(self.index) if labels_are_ids else None)

    def with_style(self, style: str) -> "Weights":
        """Scale the same links in another style.

        Parameters
        ----------
        style
            "W" makes each row sum to 1, "B" leaves the links as they are, "C" makes all weights sum
            to n and "U" to 1, and "S" stabilises the variance.

        Returns
        -------
        Weights
            New weights in that style.
        """
        return Weights(replace(self._inner, style=choose("style", style, STYLES)))

    def symmetrized(self) -> "Weights":
        """Make every link run both ways, as a CAR model needs.

        Returns
        -------
        Weights
            New weights, in which two rows are neighbours if either was a neighbour of the other.

        Examples
        --------
        >>> import spatialreg_env as sre
        >>> soil = sre.datasets.meuse()
        >>> nearest = sre.spatial_weights(soil, "knn", k=4)
        >>> nearest.sparse.nnz, nearest.symmetrized().sparse.nnz  # the numbers of links
        (620, 754)
        """
        return Weights(self._inner.symmetrized())

    def plot(
        self, data: pd.DataFrame | None = None, *, coords: Sequence[str] | None = None
    ) -> "Figure":
        """Draw the links between neighbours.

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

    Tests of autocorrelation and SAR and CAR models need these weights. Rows at one place count as
    one neighbour, and share its weight. Each keeps its row of weights.

    Parameters
    ----------
    data
        A GeoDataFrame, or a table with `coords`. It may also be ready-made links, which take only
        `style`: a matrix, a libpysal Graph or W, or the path of a GAL file.
    kind
        The rule for neighbours: "delaunay" (the default for points), "knn", "distance_band",
        "inverse_distance" or "all_pairs". Polygons may also have "queen" (their default), for a
        shared point, or "rook", for a shared stretch of border.
    k
        The number of neighbours for "knn". Equally near sites are taken in order of x, then y.
    distance
        How far "distance_band" or "inverse_distance" reaches, in the unit of the coordinates. A
        band's default is the smallest that leaves no sample without a neighbour.
    power
        The power of the distance for "inverse_distance", which is 1 by default.
    style
        "W" makes each row sum to 1, "B" leaves the links as they are, "C" makes all weights sum to
        n and "U" to 1, and "S" stabilises the variance.
    coords
        The two coordinate columns of a table without geometry, east first, as in `("x", "y")`.
    crs
        The reference system of those coordinates, such as the EPSG code 32614. Distances are in its
        unit, or in metres for longitude and latitude.

    Returns
    -------
    Weights
        The weights, with `sparse`, `islands`, `with_style()`, `symmetrized()` and `plot()`.

    Examples
    --------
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
