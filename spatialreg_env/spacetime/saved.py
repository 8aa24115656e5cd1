"""Space-time kriging as it is saved, with the variogram that it chose."""

from dataclasses import dataclass, replace

import pandas as pd

from spatialreg_env.covariance.model import VariogramModel, VariogramSum
from spatialreg_env.prediction.model import SavedModel
from spatialreg_env.regression.saved import SavedSpecification
from spatialreg_env.spacetime.kriging_model import (
    SpaceTimeKrigingModel,
    SpaceTimeOptions,
    fit_space_time,
)
from spatialreg_env.spacetime.models import Metric, ProductSum, Separable, SpaceTimeModel
from spatialreg_env.spacetime.readings import Clock, Readings


@dataclass(frozen=True)
class SavedSpaceTimeKriging(SavedModel):
    """The drift is least squares, which needs no search."""

    spec: SavedSpecification
    data: pd.DataFrame
    clock: Clock
    options: SpaceTimeOptions
    variogram: SpaceTimeModel
    candidates: pd.DataFrame
    notes: tuple[str, ...]

    records = (
        *(SavedSpecification, Clock, SpaceTimeOptions),
        *(ProductSum, Separable, Metric, VariogramModel, VariogramSum),
    )

    @classmethod
    def of(cls, model: SpaceTimeKrigingModel) -> "SavedSpaceTimeKriging":
        """From a fitted model."""
        return cls(
            spec=SavedSpecification.of(model.trend.spec),
            data=model.data,
            clock=model.readings.clock,
            options=model.options,
            variogram=model.field.model,
            candidates=model.candidates,
            notes=model.notes,
        )

    def restore(self, *, estimate_again: bool) -> SpaceTimeKrigingModel:
        spec = self.spec
        readings = Readings.of(
            spec.formula, self.data, self.clock, spec.shift, spec.coords, spec.crs
        )
        model = fit_space_time(readings, replace(self.options, model=self.variogram), checks=False)
        return replace(model, options=self.options, candidates=self.candidates, notes=self.notes)
