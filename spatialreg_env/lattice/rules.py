"""The kinds of weights. A rule links sites to each other, and new places to the sites."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from spatialreg_env._common import Array
from spatialreg_env.errors import DataError, OptionError, choose, number, whole_number
from spatialreg_env.lattice import neighbours
from spatialreg_env.lattice.repeats import links_of_new_rows, links_of_rows
from spatialreg_env.space.nearest import nearest_rows
from spatialreg_env.space.sites import Sites
from spatialreg_env.space.visits import Visits

_OPTIONS_BY_KIND = {
    "delaunay": (),
    "knn": ("k",),
    "distance_band": ("distance",),
    "inverse_distance": ("distance", "power"),
    "all_pairs": (),
    "queen": (),
    "rook": (),
}
_SHORT_NAMES = {"distance": "distance_band", "band": "distance_band", "all": "all_pairs"}


@dataclass(frozen=True)
class NeighbourRule:
    """A kind of neighbourhood with its options. `both_ways` makes k-nearest links symmetric."""

    kind: str
    k: int = 0
    distance: float = np.inf
    power: float = 0.0
    both_ways: bool = False

    @classmethod
    def named(
        cls, kind: object, *, k: int | None, distance: float | None, power: float | None
    ) -> Self:
        """The rule that a user asked for, with its options checked against its kind."""
        kind = choose("kind", _SHORT_NAMES.get(str(kind), kind), _OPTIONS_BY_KIND)
        for option, value in {"k": k, "distance": distance, "power": power}.items():
            if value is not None and option not in _OPTIONS_BY_KIND[kind]:
                kinds = [repr(name) for name, takes in _OPTIONS_BY_KIND.items() if option in takes]
                raise OptionError(
                    f"{option}= goes with kind={' or '.join(kinds)}, not with {kind!r}."
                )
        if kind == "knn" and k is None:
            raise OptionError("kind='knn' needs k=, the number of neighbours.")
        default_power = 1.0 if kind == "inverse_distance" else 0.0
        return cls(
            kind,
            k=0 if k is None else whole_number("k", k, least=1),
            distance=np.inf if distance is None else number("distance", distance, above=0),
            power=default_power if power is None else number("power", power, above=0),
        )

    @property
    def needs_polygons(self) -> bool:
        """Whether neighbours are those that share a border."""
        return self.kind in ("queen", "rook")

    def with_default_distance(self, sites: Sites) -> Self:
        """A band without a distance gets the smallest that leaves no island."""
        if self.kind != "distance_band" or np.isfinite(self.distance):
            return self
        places = sites.metric[Visits.at(sites.metric).first_rows]
        return replace(self, distance=float(_distance_to_neighbour(places, rank=1).max()))

    def expected_links(self, site_count: int) -> int:
        """Roughly how many links a new place gets, for budgeting memory."""
        if self.kind in ("delaunay", "knn"):
            return max(self.k, 10)
        return site_count if np.isinf(self.distance) else 100

    def __str__(self) -> str:
        options = {"k": self.k, "distance": self.distance, "power": self.power}
        parts = [self.kind]
        parts += [f"{name} = {value:g}" for name, value in options.items() if 0 < value < np.inf]
        if self.both_ways:
            parts.append("symmetrized")
        return ", ".join(parts)

    def among(self, sites: Sites) -> sparse.csr_array:
        """The links among the sites, of which those at one place count as one."""
        visits = Visits.at(sites.metric)
        if len(visits.counts) < 2 and visits.repeats:
            raise DataError("All samples are at one place, so none has a neighbour. Check coords=.")
        return links_of_rows(self._among_places(sites[visits.first_rows]), visits)

    def _among_places(self, sites: Sites) -> sparse.csr_array:
        if self.kind == "delaunay":
            return neighbours.delaunay(sites.plane)
        places = sites.metric
        if self.kind == "knn":
            links = neighbours.nearest(places, self.k)
            return sparse.csr_array(links.maximum(links.T)) if self.both_ways else links
        focal, neighbour, distances = neighbours.within(places, places, self.distance)
        apart = focal != neighbour
        weights = self._weights_at(distances[apart], places)
        shape = (len(places), len(places))
        return sparse.csr_array((weights, (focal[apart], neighbour[apart])), shape=shape)

    def towards(self, targets: Sites, sites: Sites) -> sparse.csr_array:
        """The links that each target would have if it alone were added to the sites."""
        visits = Visits.at(sites.metric)
        return links_of_new_rows(self._towards_places(targets, sites[visits.first_rows]), visits)

    def _towards_places(self, targets: Sites, sites: Sites) -> sparse.csr_array:
        shape = (len(targets.xy), len(sites.xy))
        if self.kind == "delaunay":
            target, site = neighbours.natural_neighbours(sites.plane, targets.plane)
        elif self.kind == "knn":
            target, site = self._nearest_pairs(targets.metric, sites.metric)
        else:
            target, site, distances = neighbours.within(targets.metric, sites.metric, self.distance)
            weights = self._weights_at(distances, sites.metric)
            return sparse.csr_array((weights, (target, site)), shape=shape)
        # A pair that is listed twice is still one link.
        return sparse.csr_array((np.ones(len(target)), (target, site)), shape=shape).sign()

    def _nearest_pairs(self, targets: Array, places: Array) -> tuple[Array, Array]:
        """Each target with its k nearest sites and, if `both_ways`, those that would choose it."""
        k = min(self.k, len(places))
        target = np.repeat(np.arange(len(targets)), k)
        site = nearest_rows(KDTree(places), targets, k).ravel()
        if not self.both_ways:
            return target, site
        reach = _distance_to_neighbour(places, rank=k) * (1 - 1e-9)
        reached_targets = KDTree(targets).query_ball_point(places, reach)
        choosing_sites = np.repeat(np.arange(len(places)), list(map(len, reached_targets)))
        return np.concatenate([target, *reached_targets]).astype(int), np.append(
            site, choosing_sites
        )

    def _weights_at(self, distances: Array, places: Array) -> Array:
        if not self.power:
            return np.ones(len(distances))
        if len(places) < 2:
            raise DataError(
                "All samples are at one place, so there are no distances. Check coords=."
            )
        # No weight is infinite: nothing counts as closer than the closest two distinct sites.
        closest = _distance_to_neighbour(places, rank=1).min()
        return np.maximum(distances, closest) ** -self.power


def _distance_to_neighbour(places: Array, rank: int) -> Array:
    """How far each place is from its nearest other place, or its second nearest, and so on."""
    distances, _ = KDTree(places).query(places, [rank + 1])
    return distances[:, 0]
