"""The residuals of a drift in space and time, as a Gaussian process."""

import numpy as np

from spatialreg_env._common import Array
from spatialreg_env.gp.dense import DenseProcess
from spatialreg_env.gp.neighbourhood import NeighbourhoodProcess
from spatialreg_env.gp.process import GaussianProcess, Kriged, Observations
from spatialreg_env.spacetime.covariance import SpaceTimeCovariance
from spatialreg_env.spacetime.models import SpaceTimeModel
from spatialreg_env.spacetime.neighbours import NearestReadings
from spatialreg_env.spacetime.readings import Readings

# Small systems get this part of the variance as extra noise. It is too little to tell the user.
LOCAL_JITTER = 1e-10


class SpaceTimeField:
    """From all readings it is universal kriging, which estimates the drift again. From so many
    `neighbors` it is ordinary kriging of the drift's residuals.
    """

    def __init__(self, readings: Readings, model: SpaceTimeModel, neighbors: int | None) -> None:
        self.readings, self.model, self.is_global = readings, model, neighbors is None
        self.covariance = covariance = SpaceTimeCovariance.of(model, readings)
        observations = Observations(
            covariance.points(readings.places, readings.times),
            readings.residuals,
            np.full(len(readings.times), float(model.nugget)),
            self._trend(readings.drift_columns),
        )
        self.process: GaussianProcess
        if neighbors is None:
            self.process = DenseProcess.of(covariance, observations)
        else:
            search = NearestReadings(readings, covariance, neighbors)
            jitter = LOCAL_JITTER * covariance.structure.variance
            self.process = NeighbourhoodProcess(covariance, observations, search, jitter)

    def predict(self, places: Array, times: Array, drift: Array) -> Kriged:
        """The kriged residual at targets with these rows of the drift's columns."""
        return self.process.predict(self.covariance.points(places, times), self._trend(drift))

    def error_covariance(self, places: Array, times: Array, drift: Array) -> Array:
        """The covariance of the errors of those predictions."""
        points = self.covariance.points(places, times)
        return self.process.error_covariance(points, self._trend(drift))

    def _trend(self, drift: Array) -> Array:
        return drift if self.is_global else np.ones((len(drift), 1))
