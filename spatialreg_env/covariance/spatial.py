"""The covariance between places that a variogram model describes."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.distance import cdist

from spatialreg_env._common import Array, chunks
from spatialreg_env.covariance.base import Covariance
from spatialreg_env.covariance.correlation import KERNELS
from spatialreg_env.covariance.model import VariogramModel
from spatialreg_env.errors import OptionError


@dataclass(frozen=True)
class SpatialCovariance(Covariance):
    """Points are places. The model's nugget is each sample's own noise, and is left out."""

    model: VariogramModel

    def __post_init__(self) -> None:
        if self.model.vertical_range is not None:
            raise OptionError(
                "The model has a vertical_range, and these samples have no depths. Leave it out, "
                "or use krige() with depth=."
            )

    @property
    def is_bounded(self) -> bool:
        return KERNELS[self.model.name].bounded

    @property
    def variance(self) -> float:
        """The covariance at a distance of 0."""
        return self.model.psill * KERNELS[self.model.name].at_zero

    def at_ranges(self, distances: Array) -> Array:
        """The covariance at distances that are measured in multiples of the range."""
        model = self.model
        return model.psill * KERNELS[model.name].correlation(distances, model.shape)

    def isotropic(self, places: Array) -> Array:
        """Coordinates in which the model is the same in every direction, with a range of 1."""
        model = self.model
        if model.ratio == 1:
            return places / model.range
        sine, cosine = np.sin(np.radians(model.angle)), np.cos(np.radians(model.angle))
        turn = np.array([[sine, cosine / model.ratio], [cosine, -sine / model.ratio]])
        return np.concatenate([places[..., :2] @ turn, places[..., 2:]], axis=-1) / model.range

    def positions(self, points: Array) -> Array:
        return SpatialCovariance(replace(self.model, range=1.0)).isotropic(points)

    def paired(self, first: Array, second: Array) -> Array:
        steps = self.isotropic(first - second)
        return self.at_ranges(np.sqrt(np.einsum("...a,...a->...", steps, steps)))

    def between(self, first: Array, second: Array) -> Array:
        # Map coordinates are large, so a nearby origin keeps the digits of short distances.
        origin = second[0]
        return self.at_ranges(
            cdist(self.isotropic(first - origin), self.isotropic(second - origin))
        )

    def among(self, points: Array) -> Array:
        """A fit asks for this at every step, so only half of it is computed."""
        places, matrix = self.isotropic(points - points[0]), np.empty((len(points), len(points)))
        negligible_from = KERNELS[self.model.name].negligible_from
        for part in chunks(len(places), len(places), 60_000):
            distances = cdist(places[part], places[: part.stop])
            block = self.at_ranges(np.minimum(distances, negligible_from, out=distances))
            matrix[part, : part.stop] = block
            matrix[: part.stop, part] = block.T
        return matrix

    def within(self, sets: Array, *, compiled: bool = False) -> Array:
        return self.at_ranges(pair_distances(self.isotropic(sets - sets[:, :1]), compiled=compiled))

    def variances(self, points: Array) -> Array:
        return np.full(points.shape[:-1], self.variance)


def pair_distances(sets: Array, *, compiled: bool = False) -> Array:
    """For a stack of sets of places, the distances in each, laid out as by `Covariance.within`."""
    set_count, size, _ = sets.shape
    by_axis = np.ascontiguousarray(sets.T)
    if compiled:
        from spatialreg_env.covariance.compiled import distances_within

        return distances_within(by_axis)
    squares = np.empty((size * (size - 1) // 2, set_count))
    for row in range(1, size):
        steps = by_axis[:, :row] - by_axis[:, row, None]
        start = row * (row - 1) // 2
        np.einsum("aim,aim->im", steps, steps, out=squares[start : start + row])
    return np.sqrt(squares, out=squares)
