"""The matrix W behind `Weights`: links between units, scaled in one of spdep's styles."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from scipy import sparse

from spatialreg_env._common import Array
from spatialreg_env.data.places import require_sites, same_values
from spatialreg_env.data.rows import Rows
from spatialreg_env.data.table import id_of
from spatialreg_env.errors import DataError, DataWarning, OptionError, count, some, warn, which_rows
from spatialreg_env.formula.terms.car import CarGraph
from spatialreg_env.lattice.repeats import links_among_kept, links_of_places, polygon_visits
from spatialreg_env.lattice.rules import NeighbourRule
from spatialreg_env.lattice.spectrum import parameter_range
from spatialreg_env.space.geometry import has_geometry, joined
from spatialreg_env.space.sites import Sites
from spatialreg_env.space.visits import Visits

STYLES = ("W", "B", "C", "U", "S")


@dataclass(frozen=True, repr=False, eq=False)
class WeightMatrix:
    """Weights among the units, which are those `rows` of a table that have a place.

    `links` are the weights before any style. `rule`, `sites` and `polygons` are there if the links
    were built from places. The styles are those of Tiefelsdorf, Griffith and Boots (1999).
    """

    kind: str
    style: str
    links: sparse.csr_array
    rows: Rows
    rule: NeighbourRule | None = None
    sites: Sites | None = None
    polygons: Array | None = None

    @property
    def n(self) -> int:
        """The number of units."""
        return int(self.links.shape[0])

    @property
    def labels(self) -> pd.Index:
        """The units' labels."""
        return self.rows.labels

    @property
    def has_neighbours(self) -> Array:
        """A mask of the units that are no islands."""
        return np.diff(self.links.indptr) > 0

    @property
    def islands(self) -> pd.Index:
        """The labels of the units that have no neighbour."""
        return self.labels[~self.has_neighbours]

    @property
    def description(self) -> str:
        """How the links were made, for titles."""
        return str(self.rule or self.kind)

    @property
    def is_synthetic(self) -> bool:
        """Whether the places are made up."""
        return self.sites is not None and self.sites.are_synthetic

    @cached_property
    def visits(self) -> Visits:
        """Which units are at one place. Ready-made links are taken as they are."""
        if self.rule is None or self.sites is None:
            return Visits(np.arange(self.n))
        if self.rule.needs_polygons and self.polygons is not None:
            return polygon_visits(self.polygons)
        return Visits.at(self.sites.metric)

    @property
    def by_place(self) -> Self:
        """The weights among the places, each of which goes by its first row."""
        if not self.visits.repeats:
            return self
        first = self.visits.first_rows
        is_first = np.isin(positions_among_used(self.rows.used), first)
        links = links_of_places(self.links, self.visits)
        return self._of_units(first, Rows(self.rows.index, is_first), links)

    def warn_of_islands(self, consequence: str) -> None:
        """Name the units that have no neighbour, and say what happens to them."""
        if len(self.islands):
            warn(
                f"No neighbours for {count(len(self.islands), 'row')} "
                f"({which_rows(self.islands)}). Such islands {consequence}. kind='knn' gives every "
                "row neighbours.",
                DataWarning,
            )

    @cached_property
    def matrix(self) -> sparse.csr_array:
        """W itself."""
        return self.styled(self.links)

    def styled(self, links: sparse.csr_array) -> sparse.csr_array:
        """Rows of links in this style. They may be the links of new places to the units."""
        weights = links.copy()
        weights.data *= np.repeat(self.row_scales(links) * self.common_scale, np.diff(links.indptr))
        return weights

    def row_scales(self, links: sparse.csr_array) -> Array:
        """The factor that this style gives each row. An empty row counts as one of average size."""
        if self.style not in ("W", "S"):
            return np.ones(links.shape[0])
        sizes = self._row_sizes(links)
        average = self._row_sizes(self.links)[self.has_neighbours].mean() if self.links.nnz else 1
        return 1 / np.where(sizes > 0, sizes, average)

    def _row_sizes(self, links: sparse.csr_array) -> Array:
        return links.sum(axis=1) if self.style == "W" else np.sqrt(links.power(2).sum(axis=1))

    @cached_property
    def common_scale(self) -> float:
        """The factor that this style gives all rows alike, to fix the sum of the weights."""
        if self.style in ("W", "B") or self.links.nnz == 0:
            return 1.0
        # Islands do not count in n, as in spdep.
        total = 1 if self.style == "U" else self.has_neighbours.sum()
        return float(total / (self.row_scales(self.links) @ self.links.sum(axis=1)))

    @cached_property
    def is_two_way(self) -> bool:
        """Whether the links are symmetric. Then W = D⁻¹B, with D diagonal and B symmetric."""
        links = self.links
        return bool(links.nnz == 0 or abs(links - links.T).max() <= 1e-10 * links.max())

    @cached_property
    def similar_matrix(self) -> sparse.csr_array:
        """A matrix with the eigenvalues of W, which is symmetric if the links are (Ord 1975)."""
        if not self.is_two_way:
            return self.matrix
        root = sparse.diags_array(np.sqrt(self.row_scales(self.links)))
        return sparse.csr_array(root @ (self.links * self.common_scale) @ root)

    @cached_property
    def rho_range(self) -> tuple[float, float]:
        """The values of ρ around 0 between which I − ρW can be inverted."""
        has_unit_radius = self.style == "W" and (self.is_two_way or self.has_neighbours.all())
        return parameter_range(
            self.similar_matrix, symmetric=self.is_two_way, radius=1.0 if has_unit_radius else None
        )

    def require_two_way(self) -> None:
        """Refuse links that no CAR model can have."""
        if self.is_two_way:
            return
        labels = self.labels
        focal, neighbour = abs(self.links - self.links.T).nonzero()
        pairs = (
            f"{labels[i]} and {labels[j]}" for i, j in zip(focal, neighbour, strict=True) if i < j
        )
        raise DataError(
            "A CAR model needs symmetric neighbours, and these differ by direction, as "
            f"k-nearest ones do (rows {some(pairs, 2)}). Use w.symmetrized(), or "
            "kind='delaunay'."
        )

    def car_graph(self) -> CarGraph:
        """The CAR precision D − ρB that these weights stand for."""
        self.require_two_way()
        low, high = self.rho_range
        return CarGraph(
            units=tuple(map(id_of, self.labels)),
            diagonal=1 / self.row_scales(self.links),
            links=self.links * self.common_scale,
            low=low,
            high=high,
        )

    def symmetrized(self) -> Self:
        """The weights with every link running both ways."""
        rule = self.rule
        if rule is not None and rule.kind == "knn":
            rule = replace(rule, both_ways=True)
        return replace(self, links=sparse.csr_array(self.links.maximum(self.links.T)), rule=rule)

    def subset(self, units: Array, rows: Rows) -> Self:
        """The links among the units at these positions, standing for `rows` of another table."""
        if rows.index is self.rows.index and np.array_equal(units, np.arange(self.n)):
            return self
        links = links_among_kept(self.links, self.visits, units)
        return self._of_units(units, rows, sparse.csr_array(links[units][:, units]))

    def _of_units(self, units: Array, rows: Rows, links: sparse.csr_array) -> Self:
        return replace(
            self,
            links=links,
            rows=rows,
            sites=None if self.sites is None else self.sites[units],
            polygons=None if self.polygons is None else self.polygons[units],
        )

    def positions(self, index: pd.Index, what: str, sites: Sites | None = None) -> Array:
        """For each row of a table, its position among the units, or -1 if it has no place.

        The rows' `sites`, if they have any, confirm the match. `what` names the table in errors.
        """
        if sites is None or self.sites is None or sites.crs != self.sites.crs:
            return self._positions_by_label(index, what, will_be_confirmed=False)
        units = self._positions_by_label(index, what, will_be_confirmed=True)
        unit_xy = np.where(units[:, None] >= 0, self.sites.xy[units], np.nan)
        if not same_values(self.sites.at(sites.xy).xy, unit_xy):
            raise DataError(
                f"{what} are not at the places that the weights have for them, as happens when "
                "rows are sorted or dropped and the index is reset. Build the weights again."
            )
        return units

    def _positions_by_label(self, index: pd.Index, what: str, *, will_be_confirmed: bool) -> Array:
        source_index = self.rows.index
        size = len(source_index)
        unit_of_row = positions_among_used(self.rows.used)
        if source_index.equals(index) or (self.kind == "matrix" and size == len(index)):
            return unit_of_row
        # A 0…n−1 index that is merely shorter may have been reset after rows were dropped.
        may_be_reset = len(index) < size and index.equals(pd.RangeIndex(len(index)))
        is_doubtful = may_be_reset and not will_be_confirmed
        if self.rule is None:
            if source_index.equals(pd.RangeIndex(1, size + 1)):
                # Ids 1 to n also stand for a whole table's rows 0 to n − 1, so the unnamed numbers
                # of a part of it could mean either.
                if index.equals(pd.RangeIndex(size)):
                    return unit_of_row
                is_doubtful = index.dtype.kind in "iu" and index.name is None and size not in index
            source_index, index = source_index.map(id_of), index.map(id_of)
        are_unique = source_index.is_unique and index.is_unique
        if are_unique and index.isin(source_index).all() and not is_doubtful:
            return unit_of_row[source_index.get_indexer(index)]
        raise DataError(
            f"{what} ({count(len(index), 'row')}: {some(index, 3)}) and the weights "
            f"({count(size, 'row')}: {some(source_index, 3)}) cannot be matched for certain by "
            "their indexes. Keep all rows and mark gaps as NaN; or build the weights from these "
            "rows; or set the index to a column of the weights' ids."
        )

    def with_places(self, data: pd.DataFrame | None, coords: Sequence[str] | None) -> Self:
        """These weights with places to draw: those of `data`, or else the ones that they have."""
        if data is None:
            if self.sites is None:
                raise OptionError(f"Weights from a {self.kind} have no places. Pass the data too.")
            return self
        sites = require_sites(data, coords, crs=None)
        polygons = polygons_of(data, sites)
        units = self.positions(data.index, "The data")
        is_unit = units >= 0
        return replace(
            self.subset(units[is_unit], Rows(data.index, is_unit)),
            sites=sites[is_unit],
            polygons=None if polygons is None else polygons[is_unit],
        )


def positions_among_used(used: Array) -> Array:
    """For each row, its position among those that a mask marks, or -1."""
    return np.where(used, np.cumsum(used) - 1, -1)


def has_polygons(data: pd.DataFrame) -> bool:
    """Whether the table has geometry, and all of that is polygons."""
    return has_geometry(data) and bool(data.geom_type.dropna().str.endswith("Polygon").all())


def polygons_of(data: pd.DataFrame, sites: Sites) -> Array | None:
    """The rows' polygons, if they have any, on the same side of 180° as their `sites`."""
    if not has_polygons(data):
        return None
    return joined(np.asarray(data.geometry.array).copy(), data.crs or sites.crs, near=sites.middle)
