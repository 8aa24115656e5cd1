"""The covariance between values of several variables that share one correlation function."""

from dataclasses import dataclass, replace

import numpy as np

from spatialreg_env._common import Array
from spatialreg_env.covariance.base import Covariance
from spatialreg_env.covariance.coregionalisation import Coregionalization
from spatialreg_env.covariance.spatial import SpatialCovariance

# The sample number of a point that belongs to no sample, and so has no nugget.
NO_SAMPLE = -1


def labelled_points(places: Array, variables: Array | int, samples: Array | int) -> Array:
    """Points for a `CoregionalisedCovariance`: a place, then its variable and its sample."""
    labels = np.broadcast_arrays(variables, samples, places[:, 0])[:2]
    return np.column_stack([places, *labels])


def shared_structure(model: Coregionalization) -> SpatialCovariance:
    """The correlation function that the model's variables share."""
    return SpatialCovariance(replace(model.margin(0), psill=1.0, nugget=0.0))


@dataclass(frozen=True)
class CoregionalisedCovariance(Covariance):
    """A linear model of coregionalisation with one structure (Wackernagel 2003).

    `psill` and `nugget` have a row and a column for each variable. The values of one sample share
    their nuggets, so here those are part of the covariance and not independent noise.
    """

    correlation: SpatialCovariance
    psill: Array
    nugget: Array

    @classmethod
    def of(
        cls, model: Coregionalization, spreads: Array | None = None
    ) -> "CoregionalisedCovariance":
        """The model's covariance; with `spreads`, that of each variable divided by its spread."""
        scales = 1.0 if spreads is None else np.outer(spreads, spreads)
        return cls(shared_structure(model), model.psill / scales, model.nugget / scales)

    @property
    def is_bounded(self) -> bool:
        return self.correlation.is_bounded

    def paired(self, first: Array, second: Array) -> Array:
        correlation = self.correlation.paired(first[..., :-2], second[..., :-2])
        return self._scaled(correlation, first, second)

    def between(self, first: Array, second: Array) -> Array:
        matrix = self.correlation.between(first[:, :-2], second[:, :-2])
        # One variable at a time, which spares an index as large as the matrix.
        for variable in np.unique(first[:, -2]):
            rows = np.flatnonzero(first[:, -2] == variable)
            other_variables = second[:, -2].astype(int)
            matrix[rows] *= self.psill[int(variable), other_variables]
            rows = rows[first[rows, -1] != NO_SAMPLE]
            row, column = np.nonzero(first[rows, -1:] == second[:, -1])
            matrix[rows[row], column] += self.nugget[int(variable), other_variables[column]]
        return matrix

    def _scaled(self, correlation: Array, first: Array, second: Array) -> Array:
        variables = first[..., -2].astype(int), second[..., -2].astype(int)
        is_one_sample = (first[..., -1] == second[..., -1]) & (first[..., -1] != NO_SAMPLE)
        return self.psill[variables] * correlation + self.nugget[variables] * is_one_sample
