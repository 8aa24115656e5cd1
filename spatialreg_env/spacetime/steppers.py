"""From a block of time steps to the targets: means, and the variances of their errors."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from spatialreg_env._common import Array, chunks
from spatialreg_env.covariance.model import VariogramModel
from spatialreg_env.errors import DataError, FitError, FitWarning, OptionError, choose, number, warn
from spatialreg_env.geostat.solver import jitter_note
from spatialreg_env.prediction.areas import evenly
from spatialreg_env.reading.network import Network
from spatialreg_env.spacetime.gaps import GapSystem, patterns_of
from spatialreg_env.spacetime.pooled import model_for
from spatialreg_env.spacetime.targets import Targets

# Inverse distances are not linear in the gaps, so every point of a polygon costs at every step.
_IDW_POINTS = 100


class Stepper(Protocol):
    """Both results have a row per step and a column per target, and NaN where no station serves."""

    def __call__(self, values: Array, *, errors: bool) -> tuple[Array, Any]:
        """The means, and if wanted their error variances."""


def _within(targets: Targets, stations: Array, radius: float | None) -> Array:
    """For each target the stations that it may use; a polygon's are measured from its middle."""
    return cdist(targets.averaged(targets.points), stations) <= (radius or np.inf) * (1 + 1e-9)


class Kriged:
    """Ordinary kriging. Targets that have the same stations within the radius share a system."""

    def __init__(
        self, stations: Array, targets: Targets, model: VariogramModel, radius: float | None
    ) -> None:
        towards, own = targets.covariances(model, stations)
        sets, where = patterns_of(_within(targets, stations, radius))
        self.size, self.groups = len(targets), []
        for i, used in enumerate(sets):
            if used.any():
                columns = np.flatnonzero(where == i)
                try:
                    system = GapSystem(stations[used], model)
                except np.linalg.LinAlgError:
                    raise FitError(
                        "The kriging equations are singular. Give the variogram a nugget."
                    ) from None
                self.groups.append(
                    (
                        columns,
                        used,
                        system,
                        *system.weights(towards[columns][:, used], own[columns]),
                    )
                )
        if jitter := max((group[2].system.jitter for group in self.groups), default=0):
            warn(jitter_note(jitter), FitWarning)

    def __call__(self, values: Array, *, errors: bool) -> tuple[Array, Any]:
        found = []
        for _, used, system, weights, least in self.groups:
            filled, added, where = system.fill(values[:, used], weights if errors else None)
            found.append(
                (filled @ weights, np.maximum(added + least, 0)[where] if errors else None)
            )
        if len(found) == 1 and len(self.groups[0][0]) == self.size:
            return found[0]
        mean, variance = np.full((2, len(values), self.size), np.nan)
        for (columns, *_), (own, spread) in zip(self.groups, found, strict=True):
            mean[:, columns] = own
            if errors:
                variance[:, columns] = spread
        return mean, variance


class Weighted:
    """Inverse distance weighting. Its errors are those of its weights under the model."""

    def __init__(
        self,
        stations: Array,
        targets: Targets,
        model: VariogramModel | None,
        radius: float | None,
        power: float,
    ) -> None:
        self.are_areas, extent = targets.are_areas, np.ptp(stations, axis=0).max() or 1.0

        def closeness(points: Array) -> Array:
            distance = cdist(stations, points)
            touching = distance <= 1e-7 * extent
            nearest = np.where(touching, extent, distance).min(axis=0)
            return np.where(
                touching, 1e100, (nearest / np.where(touching, nearest, distance)) ** power
            )

        reach = _within(targets, stations, radius)
        self.parts = (
            [
                closeness(own[evenly(own, _IDW_POINTS)]) * near[:, None]
                for own, near in zip(targets.each(), reach, strict=True)
            ]
            if self.are_areas
            else [closeness(targets.points) * reach.T]
        )
        if model is not None:
            self.among = model._between(stations, stations) + model.nugget * np.eye(len(stations))
            self.towards, self.own = targets.covariances(model, stations)

    def __call__(self, values: Array, *, errors: bool) -> tuple[Array, Any]:
        missing, where = patterns_of(np.isnan(values))
        present, values = (~missing).astype(float), np.nan_to_num(values)
        with np.errstate(invalid="ignore", divide="ignore"):
            mean, variance = (self._areas if self.are_areas else self._points)(
                values, present, where, errors
            )
        return mean, np.maximum(variance, 0)[where] if errors else None

    def _points(
        self, values: Array, present: Array, where: Array, errors: bool
    ) -> tuple[Array, Any]:
        (closeness,) = self.parts
        total = present @ closeness
        mean = values @ closeness / total[where]
        if not errors:
            return mean, None
        # The quadratic form in the weights is a sum over pairs of stations, and so one product.
        first, second = np.triu_indices(len(closeness))
        within = np.zeros_like(total)
        for part in chunks(len(first), max(total.shape)):
            i, j = first[part], second[part]
            pairs = closeness[i] * closeness[j] * (self.among[i, j] * (2 - (i == j)))[:, None]
            within += (present[:, i] * present[:, j]) @ pairs
        return mean, self.own - 2 * present @ (
            closeness * self.towards.T
        ) / total + within / total**2

    def _areas(
        self, values: Array, present: Array, where: Array, errors: bool
    ) -> tuple[Array, Any]:
        mean, variance = (
            np.empty((len(values), len(self.parts))),
            np.empty((len(present), len(self.parts))),
        )
        for zone, closeness in enumerate(self.parts):
            weights = present * ((1 / (present @ closeness)) @ closeness.T) / closeness.shape[1]
            mean[:, zone] = np.einsum("ts,ts->t", weights[where], values)
            if errors:
                within = np.einsum("ps,ps->p", weights @ self.among, weights)
                variance[:, zone] = self.own[zone] - 2 * weights @ self.towards[zone] + within
        return mean, variance


@dataclass(frozen=True)
class Method:
    """The arguments that say how to interpolate, checked."""

    name: str
    model: Any
    power: float
    radius: float | None

    @classmethod
    def of(cls, method: str, model: Any, power: float, radius: float | None) -> "Method":
        """Check them."""
        radius = None if radius is None else number("radius", radius, above=0)
        return cls(
            choose("method", method, ("kriging", "idw")),
            model,
            number("power", power, above=0),
            radius,
        )

    def __str__(self) -> str:
        name = (
            "ordinary kriging"
            if self.name == "kriging"
            else f"inverse distance, power {self.power:g}"
        )
        return name + ("" if self.radius is None else f", within {self.radius:g}")

    def models(self, network: Network, periods: Array, labels: pd.Index) -> list[VariogramModel]:
        """One for each period. A period too thin for its own takes that of all."""
        if isinstance(self.model, Mapping):
            if absent := [label for label in labels if label not in self.model]:
                raise OptionError(
                    f"model= has none for the period {absent[0]!r}. Give one for each."
                )
            return [
                model_for(network, network.values[periods == i], self.model[own])
                for i, own in enumerate(labels)
            ]
        found = []
        for i, label in enumerate(labels):
            try:
                found.append(
                    model_for(
                        network,
                        network.values[periods == i] if len(labels) > 1 else network.values,
                        self.model,
                    )
                )
            except DataError:
                found.append(model_for(network, network.values, self.model))
                warn(
                    f"The period {label} has no variogram of its own, and takes that of all.",
                    FitWarning,
                )
        return found

    def stepper(self, stations: Array, targets: Targets, model: VariogramModel | None) -> Stepper:
        """For one model."""
        if self.name == "idw":
            return Weighted(stations, targets, model, self.radius, self.power)
        assert model is not None
        return Kriged(stations, targets, model, self.radius)
