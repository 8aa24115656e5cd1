"""Spatial weights: links between rows, scaled in one of spdep's styles."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import sparse

from spatialreg_env._common import Array, Printable
from spatialreg_env.data.places import find_sites, require_sites, same_values
from spatialreg_env.data.rows import Rows, complete_rows
from spatialreg_env.data.table import id_of, require_frame
from spatialreg_env.errors import DataError, OptionError, choose, count, some, which_rows
from spatialreg_env.formula.terms.car import Network
from spatialreg_env.lattice.neighbours import contiguity
from spatialreg_env.lattice.rules import Rule
from spatialreg_env.lattice.sources import read_links
from spatialreg_env.lattice.spectrum import parameter_range
from spatialreg_env.space.geometry import has_geometry
from spatialreg_env.space.sites import Sites

if TYPE_CHECKING:
    from matplotlib.figure import Figure

STYLES = ("W", "B", "C", "U", "S")


@dataclass(frozen=True, repr=False, eq=False)
class Weights(Printable):
    """Weights among the rows of a table that have a place. No statistic ever changes them.

    `_links` are the weights before any style. `_rule`, `_sites` and `_polygons` are there if the
    links were built from places.
    """

    kind: str
    style: str
    _links: Any
    _rows: Rows
    _rule: Rule | None = None
    _sites: Sites | None = None
    _polygons: Array | None = None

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
            self.sparse,
            ids=list(self.index) if self.index.is_unique and self.index.nlevels == 1 else None,
        )

    def with_style(self, style: str) -> "Weights":
        """The same links in another style."""
        return replace(self, style=choose("style", style, STYLES))

    def symmetrized(self) -> "Weights":
        """Weights in which every link runs both ways, as a CAR model needs."""
        rule = self._rule and replace(self._rule, both_ways=self._rule.kind == "knn")
        return replace(
            self, _links=sparse.csr_array(self._links.maximum(self._links.T)), _rule=rule
        )

    def plot(
        self, data: pd.DataFrame | None = None, *, coords: Sequence[str] | None = None
    ) -> "Figure":
        """Draw the links. Weights from a matrix or a file need `data` for their places."""
        from spatialreg_env.plot.lattice import plot_links

        return plot_links(self._placed(data, coords))

    def __str__(self) -> str:
        counts = np.diff(self._links.indptr)
        text = (
            f"Spatial weights: {self._rule or self.kind}, style {self.style}\n"
            f"{count(self.n, 'row')}, {count(self._links.nnz, 'link')}; {counts.min()} to "
            f"{counts.max()} neighbours each, {counts.mean():.2f} on average"
        )
        return text + f"\nWithout neighbours: {which_rows(self.islands)}" * bool(self.islands)

    @property
    def _is_synthetic(self) -> bool:
        return self._sites is not None and self._sites.are_synthetic

    @property
    def _linked(self) -> Array:
        return np.diff(self._links.indptr) > 0

    def _row_scales(self, links: Any) -> Array:
        """What this style multiplies rows of links by (Tiefelsdorf, Griffith and Boots 1999)."""
        return self._own_scales(links) * self._common_scale

    def _own_scales(self, links: Any) -> Array:
        if self.style not in ("W", "S"):
            return np.ones(links.shape[0])
        size = links.sum(axis=1) if self.style == "W" else np.sqrt(links.power(2).sum(axis=1))
        own = (
            self._links.sum(axis=1)
            if self.style == "W"
            else np.sqrt(self._links.power(2).sum(axis=1))
        )
        return 1 / np.where(size > 0, size, own[self._linked].mean() if own.any() else 1)

    @cached_property
    def _common_scale(self) -> float:
        if self.style in ("W", "B") or self._links.nnz == 0:
            return 1.0
        # Islands do not count in n, as in spdep.
        total = 1 if self.style == "U" else self._linked.sum()
        return float(total / (self._own_scales(self._links) @ self._links.sum(axis=1)))

    def _styled(self, links: Any) -> Any:
        styled = links.copy()
        styled.data *= np.repeat(self._row_scales(links), np.diff(links.indptr))
        return styled

    @cached_property
    def _matrix(self) -> Any:
        return self._styled(self._links)

    @cached_property
    def _symmetric_form(self) -> tuple[Array, Any] | None:
        """d and a symmetric B with W = B / d by rows, if there are such."""
        links = self._links
        if not _is_symmetric(links):
            return None
        return 1 / self._own_scales(links), links * self._common_scale

    @cached_property
    def _similar(self) -> Any:
        """A matrix with the eigenvalues of W, symmetric if possible."""
        if self._symmetric_form is None:
            return self._matrix
        diagonal, both_ways = self._symmetric_form
        half = sparse.diags_array(diagonal**-0.5)
        return sparse.csr_array(half @ both_ways @ half)

    @cached_property
    def _range(self) -> tuple[float, float]:
        symmetric = self._symmetric_form is not None
        radius = 1.0 if self.style == "W" and (symmetric or self._linked.all()) else None
        return parameter_range(self._similar, symmetric=symmetric, radius=radius)

    def _network(self) -> Network:
        """The CAR precision D − ρB that these weights stand for."""
        if self._symmetric_form is None:
            rows, columns = abs(self._links - self._links.T).nonzero()
            pairs = (
                f"{self.index[i]} and {self.index[j]}"
                for i, j in zip(rows, columns, strict=True)
                if i < j
            )
            raise DataError(
                "A CAR model needs symmetric neighbours, and these differ by direction, as "
                f"k-nearest ones do (rows {some(pairs, 2)}). Use w.symmetrized(), or "
                "kind='delaunay'."
            )
        return Network(tuple(map(id_of, self.index)), *self._symmetric_form, *self._range)

    def _taken(self, own: Array, rows: Rows) -> "Weights":
        """The links among some of the units, by position, standing for `rows` of another table."""
        if rows.index is self._rows.index and np.array_equal(own, np.arange(self.n)):
            return self
        return replace(
            self,
            _links=sparse.csr_array(self._links[own][:, own]),
            _rows=rows,
            _sites=None if self._sites is None else self._sites[own],
            _polygons=None if self._polygons is None else self._polygons[own],
        )

    def _positions(self, index: pd.Index, what: str, sites: Sites | None = None) -> Array:
        """For each row of a table, its position among the units; -1 if it has no place.

        The rows' own `sites`, if they have any, confirm the match.
        """
        can_confirm = sites is not None and self._sites is not None and sites.crs == self._sites.crs
        units = self._by_label(index, what, trusting=can_confirm)
        if can_confirm and sites is not None and self._sites is not None:
            theirs = np.where(units[:, None] >= 0, self._sites.xy[units], np.nan)
            if not same_values(sites.xy, theirs):
                raise DataError(
                    f"{what} are not at the places that the weights have for them, as happens when "
                    "rows are sorted or dropped and the index is reset. Build the weights again."
                )
        return units

    def _by_label(self, index: pd.Index, what: str, *, trusting: bool) -> Array:
        own = self._rows.index
        inner = np.where(self._rows.used, np.cumsum(self._rows.used) - 1, -1)
        if own.equals(index) or (self.kind == "matrix" and len(own) == len(index)):
            return inner
        # A 0…n−1 index that is merely shorter may have been reset after rows were dropped.
        doubtful = (
            not trusting and len(index) < len(own) and index.equals(pd.RangeIndex(len(index)))
        )
        if self._rule is None:
            if own.equals(pd.RangeIndex(1, len(own) + 1)):
                # Ids 1 to n also stand for a whole table's rows 0 to n − 1, so the unnamed numbers
                # of a part of it could mean either.
                if index.equals(pd.RangeIndex(len(own))):
                    return inner
                doubtful = index.dtype.kind in "iu" and index.name is None and len(own) not in index
            own, index = own.map(id_of), index.map(id_of)
        if own.is_unique and index.is_unique and index.isin(own).all() and not doubtful:
            return inner[own.get_indexer(index)]
        raise DataError(
            f"{what} ({count(len(index), 'row')}: {some(index, 3)}) and the weights "
            f"({count(len(own), 'row')}: {some(own, 3)}) cannot be matched for certain by their "
            "indexes. Keep all rows and mark gaps as NaN; or build the weights from these rows; or "
            "set the index to a column of the weights' ids."
        )

    def _placed(self, data: pd.DataFrame | None, coords: Sequence[str] | None) -> "Weights":
        """These weights with places to draw: their own, or those of `data`."""
        if data is None:
            if self._sites is None:
                raise OptionError(f"Weights from a {self.kind} have no places. Pass the data too.")
            return self
        sites, positions = (
            require_sites(data, coords, None),
            self._positions(data.index, "The data"),
        )
        rows = Rows(data.index, positions >= 0)
        polygons = _polygons_of(data)
        placed = replace(self._taken(positions[rows.used], rows), _sites=sites[rows.used])
        return replace(placed, _polygons=None if polygons is None else polygons[rows.used])


def _is_symmetric(links: Any) -> bool:
    return links.nnz == 0 or abs(links - links.T).max() <= 1e-10 * links.max()


def _polygons_of(data: pd.DataFrame) -> Array | None:
    if has_geometry(data) and data.geom_type.dropna().str.endswith("Polygon").all():
        return np.asarray(data.geometry.array).copy()
    return None


def spatial_weights(
    data: Any,
    kind: str | None = None,
    *,
    k: int | None = None,
    distance: float | None = None,
    power: float | None = None,
    style: str = "W",
    coords: Sequence[str] | None = None,
    crs: Any = None,
) -> Weights:
    """Link each sample or polygon to its neighbours.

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
    if isinstance(data, Weights) or not isinstance(data, pd.DataFrame):
        if any(option is not None for option in (kind, k, distance, power, coords, crs)):
            raise OptionError("Ready-made links take only style=. To build links, pass a table.")
        if isinstance(data, Weights):
            return data.with_style(style)
        name, links, ids = read_links(data)
        index = pd.RangeIndex(links.shape[0]) if ids is None else ids
        return Weights(name, style, links, Rows(index, np.ones(len(index), dtype=bool)))
    polygons = _polygons_of(require_frame(data))
    default = "delaunay" if polygons is None or coords is not None else "queen"
    rule = Rule.named(kind or default, k=k, distance=distance, power=power)
    if rule.needs_polygons and polygons is None:
        raise DataError(f"kind={rule.kind!r} needs polygons. For points use 'delaunay' or 'knn'.")
    sites = (find_sites if rule.needs_polygons else require_sites)(data, coords, crs)
    assert sites is not None
    rows = complete_rows(data.index, {"coordinates": sites.missing})
    sites, polygons = sites[rows.used], None if polygons is None else polygons[rows.used]
    if rule.needs_polygons and polygons is not None:
        links = contiguity(polygons, rook=rule.kind == "rook")
    else:
        rule = rule.settled(sites)
        links = rule.among(sites)
    return Weights(rule.kind, style, links, rows, rule, sites, polygons)
