"""Which samples a target is predicted from."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from scipy.spatial import KDTree

from spatialreg_env._common import Array
from spatialreg_env.errors import TooLargeError, number, whole_number
from spatialreg_env.space.nearest import nearest_rows

_MOST_NEIGHBOURS = 1000
# A sample on the edge of the radius is inside it, whatever the rounding.
_EDGE = 1 + 1e-9


class Exclusion(NamedTuple):
    """A group for each target and for each sample. No target may use a sample of its own group."""

    of_targets: Array
    of_samples: Array


class NeighbourSearch(Protocol):
    """Finds each target's samples."""

    def width(self, points: Array) -> int:
        """The most samples that any of these targets uses."""

    def find(self, points: Array, exclusion: Exclusion | None = None) -> Array:
        """For each target the rows of its samples, padded with −1."""


@dataclass(frozen=True)
class Neighbourhood:
    """The `neighbors` nearest samples that lie within `radius`; either may be unlimited."""

    neighbors: int | None = None
    radius: float | None = None

    @classmethod
    def of(cls, neighbors: object, radius: object) -> "Neighbourhood":
        """Check a user's arguments."""
        return cls(
            None if neighbors is None else whole_number("neighbors", neighbors, least=1),
            None if radius is None else number("radius", radius, above=0),
        )

    def is_global(self, samples: int) -> bool:
        """Whether every target uses every sample."""
        return self.radius is None and (self.neighbors is None or self.neighbors >= samples)

    def excludes(self, distances: Array) -> Array:
        """Which distances lie beyond the radius."""
        return distances > (self.radius or np.inf) * _EDGE

    def __str__(self) -> str:
        which = "all samples" if self.neighbors is None else f"the {self.neighbors} nearest samples"
        return which if self.radius is None else f"{which} within {self.radius:g}"


@dataclass(frozen=True)
class NearestSamples:
    """A search by plain distance. The samples' `values` decide between replicates.

    `positions` takes points to the coordinates of the tree.
    """

    neighbourhood: Neighbourhood
    tree: KDTree
    values: Array
    positions: Callable[[Array], Array] = np.asarray

    def width(self, points: Array) -> int:
        neighbors, radius = self.neighbourhood.neighbors, self.neighbourhood.radius
        most = min(neighbors or self.tree.n, self.tree.n)
        if neighbors is None and radius is not None:
            counts = self.tree.query_ball_point(
                self.positions(points), radius * _EDGE, return_length=True
            )
            most = int(np.max(counts, initial=1))
        if most > _MOST_NEIGHBOURS:
            raise TooLargeError(
                f"A neighbourhood holds {most:,} samples, and {_MOST_NEIGHBOURS:,} is the most. "
                "Pass neighbors=50, say."
            )
        return most

    def find(self, points: Array, exclusion: Exclusion | None = None) -> Array:
        width, points = self.width(points), self.positions(points)
        spare = 0 if exclusion is None else int(np.bincount(exclusion.of_samples).max())
        fetched = min(width + spare, self.tree.n)
        rows = nearest_rows(self.tree, points, fetched, last=self._replicate_order)
        if self.neighbourhood.radius is None and exclusion is None:
            return rows
        distances = np.linalg.norm(self.tree.data[rows] - points[:, None], axis=-1)
        is_barred = self.neighbourhood.excludes(distances)
        if exclusion is not None:
            is_barred |= exclusion.of_samples[rows] == exclusion.of_targets[:, None]
        keys = self._replicate_order(rows), np.where(is_barred, np.inf, distances)
        nearest = np.lexsort(keys, axis=1)[:, :width]
        return np.take_along_axis(np.where(is_barred, -1, rows), nearest, axis=1)

    def _replicate_order(self, rows: Array) -> Array:
        """A key that follows from the values and not from the rows, yet favours no size."""
        if rows.size == 0:
            return np.zeros(rows.shape)
        largest = np.abs(self.values).max() or 1
        return np.sin(1e3 * np.round(self.values[rows] / largest, 9))
