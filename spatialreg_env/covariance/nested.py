"""The sum of independent fields, such as one of short range and one of long."""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from spatialreg_env._common import Array
from spatialreg_env.covariance.base import Covariance
from spatialreg_env.covariance.spatial import SpatialCovariance, pair_distances


@dataclass(frozen=True)
class NestedCovariance(Covariance):
    """Neighbours are those of `metric`, or without it those of the first of the `parts`."""

    parts: tuple[Covariance, ...]
    metric: Covariance | None = None

    @property
    def is_bounded(self) -> bool:
        return all(part.is_bounded for part in self.parts)

    def paired(self, first: Array, second: Array) -> Array:
        return reduce(np.add, (part.paired(first, second) for part in self.parts))

    def between(self, first: Array, second: Array) -> Array:
        return reduce(np.add, (part.between(first, second) for part in self.parts))

    def among(self, points: Array) -> Array:
        return reduce(np.add, (part.among(points) for part in self.parts))

    def within(self, sets: Array, *, compiled: bool = False) -> Array:
        isotropic = [
            part
            for part in self.parts
            if isinstance(part, SpatialCovariance) and part.model.ratio == 1
        ]
        if len(isotropic) < len(self.parts):
            return reduce(np.add, (part.within(sets, compiled=compiled) for part in self.parts))
        distances = pair_distances(sets, compiled=compiled)
        return reduce(np.add, (part.at_ranges(distances / part.model.range) for part in isotropic))

    def variances(self, points: Array) -> Array:
        return reduce(np.add, (part.variances(points) for part in self.parts))

    def positions(self, points: Array) -> Array:
        return (self.metric or self.parts[0]).positions(points)
