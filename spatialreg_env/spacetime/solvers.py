"""The space-time kriging equations: one system for all readings, or a small one for each target."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from spatialreg_env._common import Array, chunks
from spatialreg_env.geostat.neighbourhood import (
    as_matrix,
    distances_among,
    error_covariance,
    local_weights,
)
from spatialreg_env.geostat.solver import KrigingSystem
from spatialreg_env.spacetime.models import SpaceTimeModel
from spatialreg_env.spacetime.readings import Readings


class _Solver:
    """Points have the model's own coordinates, and then the time. Results are for residuals."""

    jitter = 0.0

    def __init__(self, readings: Readings, model: SpaceTimeModel) -> None:
        self.readings, self.model = readings, model
        self.points = self.located(readings.places, readings.times)
        self.touching = (
            1e-7 * np.ptp(self.points, axis=0)[:-1].max(),
            1e-10 * np.ptp(readings.times),
        )

    def located(self, places: Array, times: Array) -> Array:
        """Points from places and times."""
        return np.column_stack([self.model._warp(places - self.readings.places[0]), times])

    def _apart(self, distance: Array, lag: Array) -> tuple[Array, Array]:
        """Reprojecting a well moves it by a hair, and it must stay that well."""
        lag = np.abs(lag)
        return distance * (distance > self.touching[0]), lag * (lag > self.touching[1])

    def between(self, first: Array, second: Array) -> Array:
        """Covariance without the readings' own noise."""
        found = np.empty((len(first), len(second)))
        for part in chunks(len(first), len(second), 100_000):
            found[part] = self.model._covariance(
                *self._apart(
                    cdist(first[part, :-1], second[:, :-1]), first[part, -1:] - second[:, -1]
                )
            )
        return found


class Global(_Solver):
    """Universal kriging: the drift is estimated again, with the covariance."""

    def __init__(self, readings: Readings, model: SpaceTimeModel) -> None:
        super().__init__(readings, model)
        covariance, drift = (
            self.between(self.points, self.points),
            readings.drift.model_matrix()[0].dense,
        )
        covariance[np.diag_indices_from(covariance)] += model.nugget
        self.system = KrigingSystem.of(covariance, drift, np.zeros((drift.shape[1],) * 2))
        self.jitter = self.system.jitter
        self.beta, self.dual = self.system.solve(readings.residuals)

    def predict(self, points: Array, drift: Array) -> tuple[Array, Array]:
        """The kriged residual and its variance."""
        found = np.empty((2, len(points)))
        for part in chunks(len(points), len(self.points)):
            towards = self.between(points[part], self.points)
            explained, added = (
                (root**2).sum(axis=1) for root in self.system.roots(towards, drift[part])
            )
            found[:, part] = (
                drift[part] @ self.beta + towards @ self.dual,
                self.model._variance - explained + added,
            )
        return found[0], np.maximum(found[1], 0)

    def covariance(self, points: Array, drift: Array) -> Array:
        """Of the errors."""
        explained, added = self.system.roots(self.between(points, self.points), drift)
        return self.between(points, points) - explained @ explained.T + added @ added.T

    def left_out(self, groups: Array, rows: Any = slice(None)) -> tuple[Array, Array]:
        """Errors and their variances, each group predicted from the others."""
        errors, variances = self.system.left_out(self.dual, groups)
        return errors[rows], variances[rows]


class Neighbours(NamedTuple):
    """Rows of the readings; and distances and lags, among them and towards their target."""

    rows: Array
    among: tuple[Array, Array]
    towards: tuple[Array, Array]

    def solve(self, model: SpaceTimeModel) -> tuple[Array, Array]:
        """The weights of ordinary kriging, and its variance."""
        rows, total = self.rows, model._variance
        among = model._covariance(*self.among) + (model.nugget + 1e-10 * total) * np.eye(
            rows.shape[1]
        )
        ones = np.ones((*rows.shape, 1))
        weights, removed = local_weights(
            rows >= 0, among, model._covariance(*self.towards), ones, ones[:, 0]
        )
        return weights, np.maximum(total - removed, 0)


class Local(_Solver):
    """Ordinary kriging of the residuals, each target from its own neighbours.

    The plainly nearest readings would all be of one well. So the candidates are the few readings
    before and after the target at each of the nearest places, and a place's second counts as twice
    as far as its first, its third as three times.
    """

    def __init__(self, readings: Readings, model: SpaceTimeModel, neighbors: int) -> None:
        super().__init__(readings, model)
        self.neighbors = neighbors
        self.order = np.lexsort([readings.residuals, readings.times, readings.wells])
        self.starts = np.searchsorted(
            readings.wells[self.order], np.arange(readings.wells.max() + 2)
        )
        self.tree = KDTree(self.points[self.order[self.starts[:-1]], :-1])

    @cached_property
    def _keys(self) -> Array:
        return self._key(self.readings.wells, self.readings.times)[self.order]

    def _key(self, wells: Array, times: Array) -> Array:
        known = self.readings.times
        return 2 * wells + np.clip((times - known.min()) / (np.ptp(known) or 1), 0, 1)

    def _nearby(self, points: Array, own: Array | None, groups: Array | None) -> Array:
        """Rows of the readings, padded with −1. None is of a target's `own` group."""
        places = min(self.tree.n, self.neighbors + 1)
        steps = np.arange(max(4, -(-self.neighbors // max(places - 1, 1))))
        distance, wells = self.tree.query(points[:, :-1], np.arange(1, places + 1))
        after = np.searchsorted(self._keys, self._key(wells, points[:, -1:]))
        before = after - 1
        if own is not None and groups is not None:
            before, after = self._beyond(before, after, own[:, None], groups[self.order])
        slots = np.stack([before[:, :, None] - steps, after[:, :, None] + steps], axis=-1)
        rows = self.order[np.clip(slots, 0, len(self.order) - 1)]
        barred = (slots < self.starts[wells][:, :, None, None]) | (
            slots >= self.starts[wells + 1][:, :, None, None]
        )
        if own is not None and groups is not None:
            barred |= groups[rows] == own[:, None, None, None]
        lag = np.where(
            barred, np.inf, np.abs(self.readings.times[rows] - points[:, -1, None, None, None])
        )
        ranks = 2 * steps[:, None] + 1 + (lag > lag[..., ::-1])
        # A place's own readings say most, however far in time, so lags count by their roots.
        reach = self.model._spatial.practical_range
        cost = (
            distance[:, :, None, None] / reach + 0.2 * np.sqrt(lag * self.model._speed / reach)
        ) * ranks
        # At the nearest place, the readings that bracket it always count.
        cost[:, 0, 0] = np.where(barred[:, 0, 0], np.inf, 0)
        cost, rows = cost.reshape(len(points), -1), rows.reshape(len(points), -1)
        best = np.argsort(cost, axis=1, kind="stable")[:, : self.neighbors]
        return np.where(
            np.isinf(np.take_along_axis(cost, best, 1)), -1, np.take_along_axis(rows, best, 1)
        )

    @staticmethod
    def _beyond(before: Array, after: Array, own: Array, ordered: Array) -> tuple[Array, Array]:
        """The same positions, moved outwards past any run of the target's own group."""
        edges = np.flatnonzero(np.diff(ordered, prepend=-1, append=-1))
        low, high = (np.clip(at, 0, len(ordered) - 1) for at in (before, after))
        first, last = (
            edges[np.searchsorted(edges, low, "right") - 1],
            edges[np.searchsorted(edges, high, "right")],
        )
        return np.where(ordered[low] == own, first - 1, before), np.where(
            ordered[high] == own, last, after
        )

    def around(
        self, points: Array, own: Array | None = None, groups: Array | None = None
    ) -> Neighbours:
        """Each target's neighbours, and how far apart they all are."""
        rows = self._nearby(points, own, groups)
        near = self.points[rows] - points[:, None]
        among = self._apart(
            distances_among(near[:, :, :-1]), near[:, :, None, -1] - near[:, None, :, -1]
        )
        return Neighbours(
            rows, among, self._apart(np.linalg.norm(near[:, :, :-1], axis=2), near[:, :, -1])
        )

    def _solved(
        self, points: Array, own: Array | None = None, groups: Array | None = None
    ) -> Iterator[tuple[slice, Array, Array, Array]]:
        for part in chunks(len(points), self.neighbors * max(self.neighbors, 16), 200_000):
            near = self.around(points[part], None if own is None else own[part], groups)
            yield part, near.rows, *near.solve(self.model)

    def _kriged(
        self, points: Array, own: Array | None = None, groups: Array | None = None
    ) -> tuple[Array, Array]:
        found = np.empty((2, len(points)))
        for part, rows, weights, variance in self._solved(points, own, groups):
            found[:, part] = (weights * self.readings.residuals[rows]).sum(axis=1), variance
        return found[0], found[1]

    def predict(self, points: Array, drift: Array) -> tuple[Array, Array]:
        """The kriged residual and its variance."""
        return self._kriged(points)

    def covariance(self, points: Array, drift: Array) -> Array:
        """Of the errors."""
        _, rows, weights, _ = zip(*self._solved(points), strict=True)
        return error_covariance(
            as_matrix(np.vstack(rows), np.vstack(weights), len(self.points)),
            self.between(points, points),
            lambda rows: self.between(points, self.points[rows]),
            lambda a, b: (
                self.between(self.points[a], self.points[b]) + self.model.nugget * (a[:, None] == b)
            ),
        )

    def left_out(self, groups: Array, rows: Any = slice(None)) -> tuple[Array, Array]:
        """Errors and their variances. Exact for groups within one place."""
        kriged, variances = self._kriged(self.points[rows], groups[rows], groups)
        return self.readings.residuals[rows] - kriged, variances + self.model.nugget
