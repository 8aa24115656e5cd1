"""What a Gaussian process asks of a covariance function."""

from abc import ABC, abstractmethod

import numpy as np

from spatialreg_env._common import Array, chunks


class Covariance(ABC):
    """The covariance of a field between points, without any sample's own noise.

    A point is a row of numbers that only the covariance interprets: a place, a place and a time,
    or a place and the number of a variable.
    """

    @property
    def is_bounded(self) -> bool:
        """Whether it has a sill. If not, it is a covariance only up to an added constant."""
        return True

    @abstractmethod
    def paired(self, first: Array, second: Array) -> Array:
        """Each point with its counterpart. The leading axes of the two arrays broadcast."""

    def positions(self, points: Array) -> Array:
        """Coordinates in which the points that are nearest each other are also the most alike."""
        return points

    def between(self, first: Array, second: Array) -> Array:
        """Each point of one set with each point of another."""
        matrix = np.empty((len(first), len(second)))
        for part in chunks(len(first), len(second), 100_000):
            matrix[part] = self.paired(first[part, None], second)
        return matrix

    def among(self, points: Array) -> Array:
        """Each point of a set with each other."""
        return self.between(points, points)

    def within(self, sets: Array, *, compiled: bool = False) -> Array:
        """For a stack of small sets of points, the covariances below each set's diagonal.

        The result has a column for each set, and its rows run through the triangle row by row.
        A job that is large enough to repay the loading may ask for `compiled` loops.
        """
        later, earlier = np.tril_indices(sets.shape[1], -1)
        return np.ascontiguousarray(self.paired(sets[:, later], sets[:, earlier]).T)

    def variances(self, points: Array) -> Array:
        """Each point with itself."""
        return self.paired(points, points)
