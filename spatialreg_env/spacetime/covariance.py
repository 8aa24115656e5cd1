"""A space-time model as the covariance of a Gaussian process."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from spatialreg_env._common import Array, chunks
from spatialreg_env.covariance.base import Covariance
from spatialreg_env.covariance.model import structures
from spatialreg_env.covariance.spatial import SpatialCovariance, pair_distances
from spatialreg_env.spacetime.models import SpaceTimeModel, Structure, structure_of
from spatialreg_env.spacetime.readings import Readings

# Distances in space, and lags in time.
Separations = tuple[Array, Array]


@dataclass(frozen=True)
class SpaceTimeCovariance(Covariance):
    """A point is a place, in coordinates in which the model is isotropic, and then a time.

    Points that are less than `same_place` and `same_time` apart coincide: reprojecting a well moves
    it by a hair, and it must stay that well.
    """

    structure: Structure
    origin: Array
    same_place: float
    same_time: float

    @classmethod
    def of(cls, model: SpaceTimeModel, readings: Readings) -> "SpaceTimeCovariance":
        """The model's covariance, with tolerances that suit these readings."""
        structure, origin = structure_of(model), readings.places[0]
        extent = np.ptp(_isotropic(structure, readings.places - origin), axis=0).max()
        return cls(structure, origin, 1e-7 * extent, 1e-10 * np.ptp(readings.times))

    def points(self, places: Array, times: Array) -> Array:
        """Points from places and times."""
        return np.column_stack([_isotropic(self.structure, places - self.origin), times])

    def separations(self, first: Array, second: Array) -> Separations:
        """Of each point from its counterpart."""
        steps = first - second
        return self._rounded(np.linalg.norm(steps[..., :-1], axis=-1), steps[..., -1])

    def separations_within(self, sets: Array) -> Separations:
        """Of the pairs in each of a stack of sets, laid out as by `within`."""
        return self._rounded(pair_distances(sets[..., :-1]), pair_distances(sets[..., -1:]))

    def paired(self, first: Array, second: Array) -> Array:
        return self.structure.covariance(*self.separations(first, second))

    def within(self, sets: Array, *, compiled: bool = False) -> Array:
        return self.structure.covariance(*self.separations_within(sets))

    def variances(self, points: Array) -> Array:
        return np.full(points.shape[:-1], self.structure.variance)

    def between(self, first: Array, second: Array) -> Array:
        matrix = np.empty((len(first), len(second)))
        for part in chunks(len(first), len(second), 100_000):
            distances = cdist(first[part, :-1], second[:, :-1])
            lags = first[part, -1:] - second[:, -1]
            matrix[part] = self.structure.covariance(*self._rounded(distances, lags))
        return matrix

    def _rounded(self, distances: Array, lags: Array) -> Separations:
        lags = np.abs(lags)
        return distances * (distances > self.same_place), lags * (lags > self.same_time)


def _isotropic(structure: Structure, places: Array) -> Array:
    """Coordinates that keep their unit along the direction of the longest range."""
    # All parts of a sum have one anisotropy here.
    spatial = structures(structure.spatial)[0]
    if spatial.ratio == 1:
        return places
    return SpatialCovariance(spatial).isotropic(places) * spatial.range
