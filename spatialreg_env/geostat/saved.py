"""Kriging, cokriging and IDW as they are saved. Each keeps the variogram that it chose."""

from dataclasses import dataclass, replace

import pandas as pd

from spatialreg_env.covariance.coregionalisation import Coregionalization
from spatialreg_env.covariance.model import (
    Variogram,
    VariogramModel,
    VariogramSum,
)
from spatialreg_env.geostat.cokriging import CokrigingModel, CokrigingOptions, fit_cokriging
from spatialreg_env.geostat.idw import InverseDistanceModel
from spatialreg_env.geostat.kriging_model import KrigingModel, KrigingOptions, fit_kriging
from spatialreg_env.geostat.problem import KrigingProblem
from spatialreg_env.gp.neighbours import Neighbourhood
from spatialreg_env.prediction.model import SavedModel
from spatialreg_env.regression.saved import SavedRegression

_OF_TREND = (SavedRegression, *SavedRegression.records)


@dataclass(frozen=True)
class SavedKriging(SavedModel):
    """`options` are what was asked for, and `variogram` is the model in use."""

    trend: SavedRegression
    options: KrigingOptions
    variogram: Variogram
    candidates: pd.DataFrame
    contenders: tuple[Variogram, ...]
    notes: tuple[str, ...]

    records = (*_OF_TREND, KrigingOptions, Neighbourhood, VariogramModel, VariogramSum)

    @classmethod
    def of(cls, model: KrigingModel) -> "SavedKriging":
        """From a fitted model."""
        return cls(
            trend=SavedRegression.of(model.trend),
            options=model.options,
            variogram=model.field.model,
            candidates=model.candidates,
            contenders=model.contenders,
            notes=model.notes,
        )

    def restore(self, *, estimate_again: bool) -> KrigingModel:
        trend = self.trend.restore(estimate_again=estimate_again)
        model = fit_kriging(trend, replace(self.options, model=self.variogram, anisotropy=False))
        # An estimated variogram leaves doubt that a given one does not, and areas allow for it.
        was_estimated = not self.candidates.empty
        return replace(
            model,
            options=self.options,
            fitted_variogram=self.options.variogram_of(model.field.problem)
            if was_estimated
            else None,
            candidates=self.candidates,
            contenders=self.contenders,
            notes=self.notes,
        )


@dataclass(frozen=True)
class SavedCokriging(SavedModel):
    """The trends are least squares, which need no search."""

    data: pd.DataFrame
    options: CokrigingOptions
    coregionalisation: Coregionalization
    candidates: pd.DataFrame
    notes: tuple[str, ...]

    records = (CokrigingOptions, Neighbourhood, Coregionalization)

    @classmethod
    def of(cls, model: CokrigingModel) -> "SavedCokriging":
        """From a fitted model."""
        return cls(model.data, model.options, model.field.model, model.candidates, model.notes)

    def restore(self, *, estimate_again: bool) -> CokrigingModel:
        model = fit_cokriging(self.data, replace(self.options, model=self.coregionalisation))
        return replace(model, options=self.options, candidates=self.candidates, notes=self.notes)


@dataclass(frozen=True)
class SavedInverseDistance(SavedModel):
    """`error_model` is the variogram behind its intervals."""

    trend: SavedRegression
    power: float
    neighbourhood: Neighbourhood
    error_model: VariogramModel

    records = (*_OF_TREND, Neighbourhood, VariogramModel)

    @classmethod
    def of(cls, model: InverseDistanceModel) -> "SavedInverseDistance":
        """From a fitted model."""
        trend = SavedRegression.of(model.trend)
        return cls(trend, model.power, model.problem.neighbourhood, model.error_model)

    def restore(self, *, estimate_again: bool) -> InverseDistanceModel:
        trend = self.trend.restore(estimate_again=estimate_again)
        problem = KrigingProblem.of(trend, self.neighbourhood)
        return InverseDistanceModel(trend, self.power, problem, self.error_model)
