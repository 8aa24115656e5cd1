"""The pairs of a sample variogram with depth: those side by side, and those one above the other."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
from scipy.spatial import KDTree

from spatialreg_env._common import Array
from spatialreg_env.geostat.binning import Binning
from spatialreg_env.geostat.bins import Bins, DepthOfBins
from spatialreg_env.space.depths import horizontal_part, vertical_spacing
from spatialreg_env.space.visits import Visits

# Takes the rows of each pair, and gives what is to be summed over the pairs of a bin.
Terms: TypeAlias = Callable[[Array, Array], Sequence[Array]]
# Takes those terms, and gives the result of `Binning.sums`.
Summing: TypeAlias = Callable[[Terms], Array]

_VERTICAL_BINS = 10
_FEWEST_PAIRS_IN_CORES = 30
# Without cores, a sample is set above or below so many of its nearest neighbours.
_NEIGHBOURS = 4


def bins_with_depth(
    points: Array, binning: Binning, estimate: Callable[[Summing], tuple[Array, Array]]
) -> Bins:
    """The horizontal bins and then the vertical ones. `estimate` gives their sums, and γ."""
    places, middle = horizontal_part(points), points[:, -2]
    side_by_side = _SideBySide(binning, places, middle, vertical_spacing(points) / 2)
    sums, gamma = estimate(side_by_side.sums)
    steps_down = side_by_side.sums(lambda i, j: [np.abs(middle[i] - middle[j])])[2]
    horizontal, is_filled = Bins.of(binning, sums, gamma), sums[0] > 0
    steps_down = steps_down[is_filled] / horizontal.pairs

    above = _AboveEachOther.of(places, middle)
    sums, gamma = estimate(above.sums)
    sideways = above.sums(lambda i, j: [np.linalg.norm(places[i] - places[j], axis=1)])[2]
    is_filled = sums[0] > 0
    pairs = sums[0][is_filled]
    depth = DepthOfBins(
        is_vertical=np.repeat([False, True], [len(horizontal.pairs), len(pairs)]),
        step_down=np.append(steps_down, sums[1][is_filled] / pairs),
        thickness=float(np.median(points[:, -1])),
    )
    return replace(
        horizontal,
        pairs=np.append(horizontal.pairs, pairs.astype(int)),
        distance=np.append(horizontal.distance, sideways[is_filled] / pairs),
        gamma=np.append(horizontal.gamma, gamma[is_filled]),
        direction=np.append(horizontal.direction, np.zeros(len(pairs))),
        depth=depth,
    )


@dataclass(frozen=True)
class _SideBySide:
    """The pairs whose middles are less than `tolerance` apart in depth."""

    binning: Binning
    places: Array
    middle: Array
    tolerance: float

    def sums(self, terms: Terms) -> Array:
        def of_level_pairs(i: Array, j: Array) -> list[Array]:
            is_level = np.abs(self.middle[i] - self.middle[j]) < self.tolerance * (1 - 1e-9)
            distance = np.linalg.norm(self.places[i] - self.places[j], axis=-1)
            return [is_level * term for term in (1.0, distance, *terms(i, j))]

        return self.binning.sums(self.places, of_level_pairs)[2:]


@dataclass(frozen=True)
class _AboveEachOther:
    """Pairs of rows in one core, or else in neighbouring places, with their `steps` down."""

    first: Array
    second: Array
    steps: Array

    @classmethod
    def of(cls, places: Array, middle: Array) -> "_AboveEachOther":
        tree = KDTree(places)
        first, second = tree.query_pairs(0, output_type="ndarray").T
        if (middle[first] != middle[second]).sum() < _FEWEST_PAIRS_IN_CORES:
            count = min(_NEIGHBOURS + Visits.at(places).counts.max(), len(places))
            nearest = tree.query(places, count)[1]
            pairs = np.column_stack([np.repeat(np.arange(len(places)), count), nearest.ravel()])
            first, second = np.unique(np.sort(pairs, axis=1), axis=0).T
        steps = np.abs(middle[first] - middle[second])
        return cls(first[steps > 0], second[steps > 0], steps[steps > 0])

    def sums(self, terms: Terms) -> Array:
        """The bins reach as far as nine in ten of the pairs do."""
        if len(self.steps) == 0:
            return np.zeros((2 + len(terms(self.first, self.second)), 1, 1))
        cutoff = np.quantile(self.steps, 0.9, method="higher") * (1 + 1e-9)
        is_near = self.steps <= cutoff
        first, second, steps = self.first[is_near], self.second[is_near], self.steps[is_near]
        bins = (steps / cutoff * _VERTICAL_BINS).astype(int)
        summands = [np.ones(len(steps)), steps, *terms(first, second)]
        return np.array([[np.bincount(bins, summand, _VERTICAL_BINS)] for summand in summands])
