"""How a network is interpolated: the method that the user asked for, and its variograms."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import TypeAlias

import pandas as pd

from spatialreg_env._common import Array
from spatialreg_env.covariance.model import Variogram
from spatialreg_env.errors import DataError, FitWarning, OptionError, choose, number, warn
from spatialreg_env.reading.network import Network
from spatialreg_env.spacetime.pooled import model_for
from spatialreg_env.spacetime.steppers import InverseDistanceStepper, KrigingStepper, Stepper
from spatialreg_env.spacetime.targets import NetworkTargets

# A model, the name of one to fit, or None for the best; or one of those for each period.
OneModel: TypeAlias = Variogram | str | None
ModelByPeriod: TypeAlias = OneModel | Mapping[Hashable, OneModel]


@dataclass(frozen=True)
class Method:
    """The arguments that say how to interpolate, checked."""

    name: str
    model: ModelByPeriod
    power: float
    radius: float | None

    @classmethod
    def of(cls, method: str, model: ModelByPeriod, power: float, radius: float | None) -> "Method":
        """Check them."""
        radius = None if radius is None else number("radius", radius, above=0)
        name = choose("method", method, ("kriging", "idw"))
        return cls(name, model, number("power", power, above=0), radius)

    def __str__(self) -> str:
        is_kriging = self.name == "kriging"
        name = "ordinary kriging" if is_kriging else f"inverse distance, power {self.power:g}"
        return name if self.radius is None else f"{name}, within {self.radius:g}"

    def models(self, network: Network, periods: Array, labels: pd.Index) -> list[Variogram]:
        """One for each period. A period too thin for its own takes that of all."""
        if isinstance(self.model, Mapping):
            if absent := [label for label in labels if label not in self.model]:
                raise OptionError(
                    f"model= has none for the period {absent[0]!r}. Give one for each."
                )
            return [
                model_for(network, network.values[periods == period], self.model[label])
                for period, label in enumerate(labels)
            ]
        if len(labels) == 1:
            return [model_for(network, network.values, self.model)]
        models = []
        for period, label in enumerate(labels):
            try:
                models.append(model_for(network, network.values[periods == period], self.model))
            except DataError:
                models.append(model_for(network, network.values, self.model))
                warn(
                    f"The period {label} has no variogram of its own, and takes that of all.",
                    FitWarning,
                )
        return models

    def stepper(self, stations: Array, targets: NetworkTargets, model: Variogram | None) -> Stepper:
        """What interpolates under one model. Inverse distances need it only for their errors."""
        if self.name == "idw":
            return InverseDistanceStepper(stations, targets, model, self.radius, self.power)
        assert model is not None
        return KrigingStepper(stations, targets, model, self.radius)
