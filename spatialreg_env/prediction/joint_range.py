"""Which targets lie so far outside the samples that a prediction there should not be trusted.

No rule here depends on units, or on how the axes are turned.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special
from scipy.spatial import KDTree

from spatialreg_env._common import Array, chunks
from spatialreg_env.space.visits import Visits

# The samples reach so many of their spacings, or this share of the survey's width if that is more.
_SPACINGS, _SHARE_OF_WIDTH = 3, 0.2
# The ellipsoid of the covariates is this much larger than the one that just holds the samples.
_MARGIN = 1.5
# It also holds this share of new rows from a normal population, which counts if samples are few.
_COVERAGE = 0.999
_MANY_TARGETS, _MOST_NODES = 5000, 10_000
# The spacing of a large survey is judged at about so many of its places.
_MOST_PROBES = 2000


@dataclass(frozen=True)
class SampledGround:
    """The surroundings of the samples' `places`, which are in true lengths."""

    places: Array

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.places[Visits.at(self.places).first_rows])

    @cached_property
    def width(self) -> float:
        """The diameter of the circle about the samples' centre that holds them all."""
        distinct = self._tree.data
        return 2 * float(np.linalg.norm(distinct - distinct.mean(axis=0), axis=1).max())

    @cached_property
    def reach(self) -> float:
        """How far a target may be from the nearest sample."""
        distinct = self._tree.data
        # The second nearest other place is one step away, on a grid and on a line alike.
        probes = distinct[self._tree.indices[:: 1 + len(distinct) // _MOST_PROBES]]
        gaps = self._tree.query(probes, [min(3, len(distinct))])[0]
        spacing = float(np.quantile(gaps, 0.75))
        return min(max(_SPACINGS * spacing, _SHARE_OF_WIDTH * self.width), self.width)

    def is_further(self, targets: Array, distance: float) -> Array:
        """Which targets are more than `distance` from every sample."""
        if len(targets) < _MANY_TARGETS:
            return self._search(targets, distance)
        # The nodes of a coarse lattice clear most targets, at a fraction of the cost of a search.
        low, high = self._tree.mins - distance, self._tree.maxes + distance
        step = max(distance / 4, (high - low).max() / _MOST_NODES ** (1 / len(low)), 1e-100)
        shape = np.ceil((high - low) / step).astype(int) + 1
        nodes = low + step * np.indices(shape).reshape(len(low), -1).T
        is_clear = self._tree.query(nodes)[0] + step * np.sqrt(len(low)) / 2 <= distance
        nearest_node = np.zeros(len(targets), dtype=int)
        for values, start, size in zip(targets.T, low, shape, strict=True):
            # A target beyond the lattice gets a node on its edge, and those are never clear.
            steps = np.fmin(np.fmax((values - start) / step + 0.5, 0), size - 1)
            nearest_node = nearest_node * size + steps.astype(int)
        is_far = ~is_clear[nearest_node]
        is_far[is_far] = self._search(targets[is_far], distance)
        return is_far

    def _search(self, targets: Array, distance: float) -> Array:
        is_far: Array = np.asarray(np.isfinite(targets).all(axis=1))
        bound = max(distance * (1 + 1e-9), 1e-100)
        is_far[is_far] = np.isinf(self._tree.query(targets[is_far], distance_upper_bound=bound)[0])
        return is_far


def is_outside_jointly(samples: Array, targets: Array, blur: Array) -> Array:
    """Which rows have a far higher leverage than any sample.

    `blur` is a standard deviation that is added to the spread of each column.
    """
    centre, spread = samples.mean(axis=0), np.hypot(samples.std(axis=0), blur)
    spread[spread == 0] = 1
    scaled = (samples - centre) / spread
    size, columns = scaled.shape
    if size <= columns:
        return np.zeros(len(targets), dtype=bool)
    variances, axes = np.linalg.eigh(scaled.T @ scaled / size + np.diag((blur / spread) ** 2))
    whitening = axes / np.sqrt(np.maximum(variances, 1e-12))
    of_samples = _MARGIN**2 * ((scaled @ whitening) ** 2).sum(axis=1).max()
    # Hotelling's region for a new row.
    of_population = (
        (size + 1) * columns / (size - columns) * special.fdtri(columns, size - columns, _COVERAGE)
    )
    is_outside = np.empty(len(targets), dtype=bool)
    for part in chunks(len(targets), columns):
        whitened = (targets[part] - centre) @ (whitening / spread[:, None])
        is_outside[part] = np.einsum("ij,ij->i", whitened, whitened) > max(
            of_samples, of_population
        )
    return is_outside


def is_beyond_range(samples: Array, targets: Array, margin: float) -> Array:
    """Which values lie beyond the samples' range by more than this share of that range."""
    low, high = samples.min(), samples.max()
    slack = margin * (high - low)
    return (targets < low - slack) | (targets > high + slack)
