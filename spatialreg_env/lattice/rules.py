"""The kinds of weights. A rule links sites to each other, and new places to the sites."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from spatialreg_env._common import Array
from spatialreg_env.errors import DataError, OptionError, choose, number, whole_number
from spatialreg_env.lattice import neighbours
from spatialreg_env.space.nearest import nearest_rows
from spatialreg_env.space.sites import Sites

# Each kind, and the options that it takes.
_OPTIONS = {
    "delaunay": (),
    "knn": ("k",),
    "distance_band": ("distance",),
    "inverse_distance": ("distance", "power"),
    "all_pairs": (),
    "queen": (),
    "rook": (),
}
_SHORT = {"distance": "distance_band", "band": "distance_band", "all": "all_pairs"}


@dataclass(frozen=True)
class Rule:
    """A kind of neighbourhood with its options."""

    kind: str
    k: int = 0
    distance: float = np.inf
    power: float = 0.0
    both_ways: bool = False

    @classmethod
    def named(cls, kind: object, **given: Any) -> "Rule":
        """Check the kind against the options `k`, `distance` and `power`."""
        kind = choose("kind", _SHORT.get(str(kind), kind), _OPTIONS)
        for name, value in given.items():
            if value is not None and name not in _OPTIONS[kind]:
                kinds = " or ".join(repr(k) for k, names in _OPTIONS.items() if name in names)
                raise OptionError(f"{name}= goes with kind={kinds}, not with {kind!r}.")
        rule = cls(kind, power=float(kind == "inverse_distance"))
        if kind == "knn":
            if given["k"] is None:
                raise OptionError("kind='knn' needs k=, the number of neighbours.")
            rule = replace(rule, k=whole_number("k", given["k"], least=1))
        sizes = {
            n: number(n, given[n], above=0) for n in ("distance", "power") if given[n] is not None
        }
        return replace(
            rule, distance=sizes.get("distance", np.inf), power=sizes.get("power", rule.power)
        )

    @property
    def needs_polygons(self) -> bool:
        """Whether it is about shared borders."""
        return self.kind in ("queen", "rook")

    def settled(self, sites: Sites) -> "Rule":
        """A band without a distance gets the smallest that leaves no island."""
        if self.kind != "distance_band" or np.isfinite(self.distance):
            return self
        return replace(self, distance=float(KDTree(sites.metric).query(sites.metric, 2)[0].max()))

    def __str__(self) -> str:
        options = {"k": self.k, "distance": self.distance, "power": self.power}
        shown = [f"{name} = {value:g}" for name, value in options.items() if 0 < value < np.inf]
        return ", ".join([self.kind, *shown] + ["symmetrized"] * self.both_ways)

    def among(self, sites: Sites) -> Any:
        """Links among the sites."""
        if self.kind == "delaunay":
            return neighbours.delaunay(sites.plane)
        if self.kind == "knn":
            links = neighbours.nearest(sites.metric, self.k)
            return sparse.csr_array(links.maximum(links.T)) if self.both_ways else links
        rows, columns, distance = neighbours.within(sites.metric, sites.metric, self.distance)
        apart = rows != columns
        return self._weighted(rows[apart], columns[apart], distance[apart], sites, len(sites.xy))

    def towards(self, targets: Sites, sites: Sites) -> Any:
        """The links that each target would have if it alone were added to the sites."""
        size = len(targets.xy)
        if self.kind == "delaunay":
            rows, columns = neighbours.natural_neighbours(sites.plane, targets.plane)
        elif self.kind == "knn":
            k = min(self.k, len(sites.xy))
            rows = np.repeat(np.arange(size), k)
            columns = nearest_rows(KDTree(sites.metric), targets.metric, k).ravel()
            if self.both_ways:
                reach = KDTree(sites.metric).query(sites.metric, [k + 1])[0][:, 0]
                near = KDTree(targets.metric).query_ball_point(sites.metric, reach * (1 - 1e-9))
                rows = np.concatenate([rows, *near]).astype(int)
                columns = np.append(columns, np.repeat(np.arange(len(near)), list(map(len, near))))
        else:
            found = neighbours.within(targets.metric, sites.metric, self.distance)
            return self._weighted(*found, sites, size)
        links = sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=(size, len(sites.xy)))
        return links.sign()

    def _weighted(
        self, rows: Array, columns: Array, distance: Array, sites: Sites, size: int
    ) -> Any:
        weights = np.ones(len(rows))
        if self.power:
            places = np.unique(sites.metric, axis=0)
            if len(places) < 2:
                raise DataError(
                    "All samples are at one place, so there are no distances. Check coords=."
                )
            # No weight is infinite: nothing counts as closer than the closest two distinct sites.
            closest = KDTree(places).query(places, 2)[0][:, 1].min()
            weights = np.maximum(distance, closest) ** -self.power
        return sparse.csr_array((weights, (rows, columns)), shape=(size, len(sites.xy)))
