"""From a block of time steps to the targets: means, and the variances of their errors."""

from typing import NamedTuple, Protocol

import numpy as np
from scipy.spatial.distance import cdist

from spatialreg_env._common import Array, chunks
from spatialreg_env.covariance.in_depth import covariance_over_ground
from spatialreg_env.covariance.model import Variogram
from spatialreg_env.errors import FitError, FitWarning, warn
from spatialreg_env.gp.neighbours import Neighbourhood
from spatialreg_env.gp.process import jitter_note
from spatialreg_env.prediction.areas import evenly
from spatialreg_env.spacetime.gaps import GapSystem, patterns_of
from spatialreg_env.spacetime.targets import NetworkTargets

# Inverse distances are not linear in the gaps, so every point of a polygon costs at every step.
_IDW_POINTS = 100


class Stepper(Protocol):
    """Results have a row per step and a column per target, and NaN where no station serves."""

    def means(self, values: Array) -> Array:
        """The interpolated values."""

    def means_and_variances(self, values: Array) -> tuple[Array, Array]:
        """The same, and the variances of their errors."""


def _within_reach(targets: NetworkTargets, stations: Array, radius: float | None) -> Array:
    """For each target the stations that it may use; a polygon's are measured from its middle."""
    distances = cdist(targets.averaged(targets.points), stations)
    return ~Neighbourhood(radius=radius).excludes(distances)


class _SharedSystem(NamedTuple):
    """Some `targets` that use the same `stations`. `variances` hold when all of those report."""

    targets: Array
    stations: Array
    system: GapSystem
    weights: Array
    variances: Array


class KrigingStepper:
    """Ordinary kriging. Targets that have the same stations within the radius share a system."""

    def __init__(
        self, stations: Array, targets: NetworkTargets, model: Variogram, radius: float | None
    ) -> None:
        towards, variances = targets.covariances(model, stations)
        station_sets, set_of_target = patterns_of(_within_reach(targets, stations, radius))
        self.target_count = len(targets)
        self.shared: list[_SharedSystem] = []
        for position, used in enumerate(station_sets):
            if not used.any():
                continue
            try:
                system = GapSystem(stations[used], model)
            except np.linalg.LinAlgError:
                raise FitError(
                    "The kriging equations are singular. Give the variogram a nugget."
                ) from None
            members = np.flatnonzero(set_of_target == position)
            solved = system.weights(towards[members][:, used], variances[members])
            self.shared.append(_SharedSystem(members, used, system, *solved))
        if jitter := max((shared.system.process.jitter for shared in self.shared), default=0):
            warn(jitter_note(jitter), FitWarning)

    def means(self, values: Array) -> Array:
        means = [
            shared.system.fill(values[:, shared.stations]).values @ shared.weights
            for shared in self.shared
        ]
        return self._side_by_side(means, len(values))

    def means_and_variances(self, values: Array) -> tuple[Array, Array]:
        means, variances = [], []
        for shared in self.shared:
            filled = shared.system.fill(values[:, shared.stations], shared.weights)
            means.append(filled.values @ shared.weights)
            variances.append((filled.added_variance + shared.variances)[filled.pattern])
        return self._side_by_side(means, len(values)), self._side_by_side(variances, len(values))

    def _side_by_side(self, parts: list[Array], steps: int) -> Array:
        if len(parts) == 1 and parts[0].shape[1] == self.target_count:
            return parts[0]
        whole = np.full((steps, self.target_count), np.nan)
        for shared, part in zip(self.shared, parts, strict=True):
            whole[:, shared.targets] = part
        return whole


class InverseDistanceStepper:
    """Inverse distance weighting. Its errors are those of its weights under the model.

    `closeness` holds the weights before they are scaled to sum to 1, a row for each station: one
    matrix for all points, or one for the points of each polygon.
    """

    def __init__(
        self,
        stations: Array,
        targets: NetworkTargets,
        model: Variogram | None,
        radius: float | None,
        power: float,
    ) -> None:
        self.are_areas, reach = targets.are_areas, _within_reach(targets, stations, radius)
        if self.are_areas:
            self.closeness = [
                _closeness(stations, points[evenly(points, _IDW_POINTS)], power) * is_near[:, None]
                for points, is_near in zip(targets.each(), reach, strict=True)
            ]
        else:
            self.closeness = [_closeness(stations, targets.points, power) * reach.T]
        if model is not None:
            noise = model.nugget * np.eye(len(stations))
            self.among = covariance_over_ground(model).between(stations, stations) + noise
            self.towards, self.variances = targets.covariances(model, stations)

    def means(self, values: Array) -> Array:
        gaps, pattern = patterns_of(np.isnan(values))
        present, values = (~gaps).astype(float), np.nan_to_num(values)
        with np.errstate(invalid="ignore", divide="ignore"):
            if not self.are_areas:
                return values @ self.closeness[0] / (present @ self.closeness[0])[pattern]
            by_zone = [
                np.einsum("ts,ts->t", _zone_weights(present, closeness)[pattern], values)
                for closeness in self.closeness
            ]
        return np.column_stack(by_zone)

    def means_and_variances(self, values: Array) -> tuple[Array, Array]:
        gaps, pattern = patterns_of(np.isnan(values))
        present = (~gaps).astype(float)
        with np.errstate(invalid="ignore", divide="ignore"):
            variances = self._of_zones(present) if self.are_areas else self._of_points(present)
        return self.means(values), np.maximum(variances, 0)[pattern]

    def _of_points(self, present: Array) -> Array:
        """The error variances, with a row for each pattern of stations that are present."""
        (closeness,) = self.closeness
        totals = present @ closeness
        # The quadratic form in the weights is a sum over pairs of stations, and so one product.
        first, second = np.triu_indices(len(closeness))
        within = np.zeros_like(totals)
        for part in chunks(len(first), max(totals.shape)):
            i, j = first[part], second[part]
            covariances = self.among[i, j] * np.where(i == j, 1, 2)
            pairs = closeness[i] * closeness[j] * covariances[:, None]
            within += (present[:, i] * present[:, j]) @ pairs
        towards = present @ (closeness * self.towards.T)
        return self.variances - 2 * towards / totals + within / totals**2

    def _of_zones(self, present: Array) -> Array:
        variances = np.empty((len(present), len(self.closeness)))
        for zone, closeness in enumerate(self.closeness):
            weights = _zone_weights(present, closeness)
            within = np.einsum("ps,ps->p", weights @ self.among, weights)
            variances[:, zone] = self.variances[zone] - 2 * weights @ self.towards[zone] + within
        return variances


def _closeness(stations: Array, points: Array, power: float) -> Array:
    """Inverse distances, relative to the nearest. A station at the point itself outweighs all."""
    extent, distances = np.ptp(stations, axis=0).max() or 1.0, cdist(stations, points)
    is_touching = distances <= 1e-7 * extent
    nearest = np.where(is_touching, extent, distances).min(axis=0)
    relative = nearest / np.where(is_touching, nearest, distances)
    return np.where(is_touching, 1e100, relative**power)


def _zone_weights(present: Array, closeness: Array) -> Array:
    """For each pattern, the stations' weights averaged over the points of a zone."""
    return present * ((1 / (present @ closeness)) @ closeness.T) / closeness.shape[1]
