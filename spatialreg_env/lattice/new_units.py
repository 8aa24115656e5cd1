"""The observed neighbours of the rows that a SAR or CAR model is asked to predict."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.spatial import KDTree

from spatialreg_env._common import Array, chunks
from spatialreg_env.data.places import locate
from spatialreg_env.data.table import Labels, Table, read_table
from spatialreg_env.errors import DataError, which_rows
from spatialreg_env.lattice.repeats import links_among_kept, links_of_new_rows, polygon_visits
from spatialreg_env.lattice.weight_matrix import WeightMatrix
from spatialreg_env.prediction.targets import Targets
from spatialreg_env.space.geometry import has_geometry, is_points
from spatialreg_env.space.outlines import reproject_shapes


@dataclass(frozen=True)
class LatticeTargets(Targets):
    """Rows to predict. `units` has the position of the unit that each row is, or -1.

    `sites` is there if links follow from places, and `polygon_links` if they follow from borders.
    """

    units: Array
    polygon_links: sparse.csr_array | None

    def take(self, rows: slice | Array) -> Self:
        links = None if self.polygon_links is None else self.polygon_links[rows]
        return replace(super().take(rows), units=self.units[rows], polygon_links=links)


@dataclass(frozen=True)
class KnownUnits:
    """All units of the weights, of which those at the positions `observed` were fitted.

    `of_data` has the unit of each row of the fit's data. `covariates` are those of the table that
    was first given, to recognise units by if they have no places, and `of_covariates` has the unit
    of each of its rows.
    """

    weights: WeightMatrix
    observed: Array
    of_data: Array
    covariates: Table
    of_covariates: Array

    def identify(self, targets: Targets, new: pd.DataFrame, *, is_data: bool) -> LatticeTargets:
        """Tell which unit each usable row is. `is_data` says that `new` is the fit's data."""
        rule, unit_sites = self.weights.rule, self.weights.sites
        usable = targets.usable
        units = np.full(len(new), -1)
        sites = polygon_links = None
        if is_data:
            units[usable] = self.of_data[usable]
        elif rule is None or unit_sites is None or (rule.needs_polygons and not has_geometry(new)):
            units[usable] = self._recognised(new.iloc[usable])
        elif rule.needs_polygons:
            units[usable], links = self._among_polygons(new.iloc[usable], rook=rule.kind == "rook")
            to_all_rows = sparse.eye_array(len(new), format="csc")[:, usable].tocsr()
            polygon_links = to_all_rows @ links
        else:
            sites = locate(unit_sites, new, centroids=self.weights.polygons is not None)
            placed = usable[~sites.missing[usable]]
            places = sites[placed].metric
            units[placed] = _coinciding(
                places, new.index[placed], unit_sites.metric, self.weights.labels
            )
        return LatticeTargets(
            targets.table,
            usable,
            targets.weights,
            sites,
            targets.is_extrapolated,
            units,
            polygon_links,
        )

    def links(self, targets: LatticeTargets) -> Iterator[tuple[Array, sparse.csr_array]]:
        """Some positions among the targets at a time, and their links to observed units.

        A row that is one of the units keeps that unit's links. Any other gets the links that the
        weights' rule would give it.
        """
        usable = targets.usable
        if targets.polygon_links is not None:
            yield usable, targets.polygon_links[usable]
        elif targets.sites is None:
            yield usable, self._links_of(targets.units[usable])
        else:
            rule, unit_sites = self.weights.rule, self.weights.sites
            assert rule is not None and unit_sites is not None
            placed = usable[~targets.sites.missing[usable]]
            for part in chunks(len(placed), rule.expected_links(self.weights.n)):
                rows = placed[part]
                by_rule = rule.towards(targets.sites[rows], unit_sites[self.observed])
                yield rows, self._links_of(targets.units[rows], otherwise=by_rule)

    def _links_of(
        self, units: Array, otherwise: sparse.csr_array | None = None
    ) -> sparse.csr_array:
        """The links of these units to observed ones. A -1 gets its row of `otherwise`."""
        is_unit = (units >= 0).astype(float)
        links = links_among_kept(self.weights.links, self.weights.visits, self.observed)
        links = sparse.diags_array(is_unit) @ links[np.maximum(units, 0)]
        links = sparse.csr_array(links)[:, self.observed]
        if otherwise is None:
            return links
        return sparse.csr_array(links + sparse.diags_array(1 - is_unit) @ otherwise)

    def _among_polygons(self, new: pd.DataFrame, *, rook: bool) -> tuple[Array, sparse.csr_array]:
        """Each row's unit and links. A point within a unit, or the unit's polygon, stands for that
        unit. Any other polygon is linked to the units that it borders.
        """
        import shapely

        assert self.weights.polygons is not None and self.weights.sites is not None
        sites = self.weights.sites
        shapes = reproject_shapes(
            np.asarray(new.geometry.array), new.crs, sites.crs, near=sites.middle
        )
        polygons = shapely.make_valid(self.weights.polygons)
        target, unit = shapely.STRtree(polygons).query(
            shapely.point_on_surface(shapes), "intersects"
        )
        units = np.full(len(new), -1)
        units[target] = unit
        if is_points(new):
            return units, self._links_of(units)
        shapes = shapely.make_valid(shapes)
        mismatch = shapely.area(shapely.symmetric_difference(shapes, polygons[units]))
        only_overlaps = (units >= 0) & ~(mismatch < 0.02 * shapely.area(shapes))
        if only_overlaps.any():
            raise DataError(
                f"Some polygons ({which_rows(new.index[only_overlaps])}) overlap the "
                "model's units without being one. For their means, pass grid= with points inside "
                "them."
            )
        visits = polygon_visits(self.weights.polygons[self.observed])
        observed = polygons[self.observed[visits.first_rows]]
        target, unit = shapely.STRtree(observed).query(shapes, "intersects")
        if rook:
            shares_edge = shapely.length(shapely.intersection(shapes[target], observed[unit])) > 0
            target, unit = target[shares_edge], unit[shares_edge]
        bordering = sparse.csr_array(
            (np.ones(len(unit)), (target, unit)), shape=(len(new), len(observed))
        )
        return units, self._links_of(units, otherwise=links_of_new_rows(bordering, visits))

    def _recognised(self, new: pd.DataFrame) -> Array:
        """Without places, a row is a unit if it has that unit's label and covariates."""
        known = self.covariates
        rows = (
            known.index.get_indexer(new.index) if known.index.is_unique else np.full(len(new), -1)
        )
        agrees = rows >= 0
        for name, column in read_table(new, known.columns).columns.items():
            known_column = known.columns[name][rows]
            if isinstance(column, Labels) and isinstance(known_column, Labels):
                agrees &= column.codes_in(known_column.levels) == known_column.codes
            elif not isinstance(column, Labels) and not isinstance(known_column, Labels):
                agrees &= np.isnan(known_column) | np.isclose(
                    column, known_column, rtol=1e-9, atol=0
                )
        if not agrees.all():
            raise DataError(
                "The weights cannot give neighbours to new rows "
                f"({which_rows(new.index[~agrees])}). Build them from coordinates; or put the new "
                "units in the weights and in the data, with a missing response, and predict those "
                "rows."
            )
        return self.of_covariates[rows]


def _coinciding(
    places: Array, labels: pd.Index, unit_places: Array, unit_labels: pd.Index
) -> Array:
    """The unit at each place, or -1. Among replicates it is the one with the same label."""
    reach = 1e-6 * np.ptp(unit_places, axis=0).max()
    distances, nearest = KDTree(unit_places).query(places, k=2, distance_upper_bound=reach)
    at_one_or_more, at_several = np.isfinite(distances).T
    units = np.where(at_one_or_more, nearest[:, 0], -1)
    if not unit_labels.is_unique or not at_several.any():
        return units
    namesakes = unit_labels.get_indexer(labels)
    is_there = (namesakes >= 0) & (np.linalg.norm(unit_places[namesakes] - places, axis=1) <= reach)
    return np.where(is_there, namesakes, units)
