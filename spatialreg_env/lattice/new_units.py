"""The observed neighbours of the rows that a SAR or CAR model is asked to predict."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.spatial import KDTree

from spatialreg_env._common import Array, chunks
from spatialreg_env.data.places import locate
from spatialreg_env.data.table import Labels, Table, read_table
from spatialreg_env.errors import DataError, which_rows
from spatialreg_env.lattice.weights import Weights
from spatialreg_env.prediction.targets import Targets
from spatialreg_env.space.geometry import has_geometry, is_points
from spatialreg_env.space.sites import Sites, warn_if_far


@dataclass(frozen=True)
class LatticeTargets(Targets):
    """`units` has the unit that each row is, or -1. `sites` is there if links follow from places,
    and `polygon_links` if they follow from shared borders.
    """

    units: Array
    polygon_links: sparse.csr_array | None

    def take(self, rows: slice | Array) -> Self:
        links = None if self.polygon_links is None else self.polygon_links[rows]
        return replace(super().take(rows), units=self.units[rows], polygon_links=links)


@dataclass(frozen=True)
class Frame:
    """All units of the weights, of which those at the positions `observed` were fitted.

    `rows` has the position of each row of the fit's data. `table` holds the covariates of the
    units at `listed`, to recognise them by if they have no places.
    """

    w: Weights
    observed: Array
    rows: Array
    listed: Array
    table: Table

    def identify(self, targets: Targets, new: pd.DataFrame, *, is_data: bool) -> LatticeTargets:
        """Tell which unit each usable row is. `is_data` says that `new` is the fit's data."""
        w, rule, usable = self.w, self.w._rule, targets.usable
        units, sites, links = np.full(len(new), -1), None, None
        if is_data:
            units[usable] = self.rows[usable]
        elif rule is None or w._sites is None or (rule.needs_polygons and not has_geometry(new)):
            units[usable] = self._recognised(new.iloc[usable])
        elif rule.needs_polygons:
            units[usable], links = self._of_polygons(new.iloc[usable], rook=rule.kind == "rook")
            links = sparse.eye_array(len(new), format="csc")[:, usable].tocsr() @ links
        else:
            sites = locate(w._sites, new, centroids=w._polygons is not None)
            placed = usable[~sites.missing[usable]]
            warn_if_far(w._sites.metric, sites[placed].metric)
            units[placed] = _coinciding(sites[placed], new.index[placed], w)
        return LatticeTargets(targets.table, usable, targets.weights, sites, units, links)

    def links(self, targets: LatticeTargets) -> Iterator[tuple[Array, sparse.csr_array]]:
        """Some positions among the targets at a time, and their links to observed units.

        A row that is one of the units keeps that unit's links. Any other gets the links that the
        weights' rule would give it.
        """
        w, rule, usable = self.w, self.w._rule, targets.usable
        if targets.polygon_links is not None:
            yield usable, targets.polygon_links[usable]
        elif targets.sites is None:
            yield usable, self._of_units(targets.units[usable])
        else:
            assert rule is not None and w._sites is not None
            usable = usable[~targets.sites.missing[usable]]
            per_row = (
                10 if rule.kind in ("delaunay", "knn") else w.n if np.isinf(rule.distance) else 100
            )
            for part in chunks(len(usable), per_row):
                rows = usable[part]
                by_rule = rule.towards(targets.sites[rows], w._sites[self.observed])
                yield rows, self._merged(targets.units[rows], by_rule)

    def _of_units(self, units: Array) -> Any:
        """Links of the units at these positions; none where the position is -1."""
        links = sparse.diags_array((units >= 0) * 1.0) @ self.w._links[np.maximum(units, 0)]
        return sparse.csr_array(links)[:, self.observed]

    def _merged(self, units: Array, others: Any) -> Any:
        return sparse.csr_array(
            self._of_units(units) + sparse.diags_array((units < 0) * 1.0) @ others
        )

    def _of_polygons(self, new: pd.DataFrame, *, rook: bool) -> tuple[Array, Any]:
        """A point, or a polygon that is a unit, stands for that unit; other polygons by border."""
        import shapely

        assert self.w._polygons is not None and self.w._sites is not None
        crs = self.w._sites.crs
        shapes = np.asarray(
            (new if crs is None or new.crs is None else new.to_crs(crs)).geometry.array
        )
        polygons = shapely.make_valid(self.w._polygons)
        target, unit = shapely.STRtree(polygons).query(
            shapely.point_on_surface(shapes), "intersects"
        )
        units = np.full(len(new), -1)
        units[target] = unit
        if is_points(new):
            return units, self._of_units(units)
        shapes = shapely.make_valid(shapes)
        same = shapely.area(
            shapely.symmetric_difference(shapes, polygons[units])
        ) < 0.02 * shapely.area(shapes)
        if not same[units >= 0].all():
            raise DataError(
                f"Some polygons ({which_rows(new.index[(units >= 0) & ~same])}) overlap the "
                "model's units without being one. For their means, pass grid= with points inside "
                "them."
            )
        observed = polygons[self.observed]
        target, unit = shapely.STRtree(observed).query(shapes, "intersects")
        if rook:
            shared = shapely.length(shapely.intersection(shapes[target], observed[unit])) > 0
            target, unit = target[shared], unit[shared]
        bordering = sparse.csr_array(
            (np.ones(len(unit)), (target, unit)), (len(new), len(observed))
        )
        return units, self._merged(units, bordering)

    def _recognised(self, new: pd.DataFrame) -> Array:
        """Without places, a row is a unit if it has that unit's label and covariates."""
        known = self.table
        rows = (
            known.index.get_indexer(new.index) if known.index.is_unique else np.full(len(new), -1)
        )
        same = rows >= 0
        for name, column in read_table(new, known.columns).columns.items():
            own = known.columns[name][rows]
            if isinstance(column, Labels) and isinstance(own, Labels):
                same &= column.codes_in(own.levels) == own.codes
            elif not isinstance(column, Labels) and not isinstance(own, Labels):
                same &= np.isnan(own) | np.isclose(column, own, rtol=1e-9, atol=0)
        if not same.all():
            raise DataError(
                f"The weights cannot give neighbours to new rows ({which_rows(new.index[~same])}). "
                "Build them from coordinates; or put the new units in the weights and in the "
                "data, with a missing response, and predict those rows."
            )
        return self.listed[rows]


def _coinciding(targets: Sites, labels: pd.Index, w: Weights) -> Array:
    """The unit at each target's place; among replicates, the one with its label. Otherwise -1."""
    assert w._sites is not None
    places = w._sites.metric
    reach = 1e-6 * np.ptp(places, axis=0).max()
    distance, nearest = KDTree(places).query(targets.metric, 2, distance_upper_bound=reach)
    units = np.where(np.isfinite(distance[:, 0]) & np.isinf(distance[:, 1]), nearest[:, 0], -1)
    if not w.index.is_unique or not np.isfinite(distance[:, 1]).any():
        return units
    named = w.index.get_indexer(labels)
    there = (named >= 0) & (np.linalg.norm(places[named] - targets.metric, axis=1) <= reach)
    return np.where(there, named, units)
