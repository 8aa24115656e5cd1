"""A spatial field from each target's neighbourhood.

An LM's trend is estimated again within each neighbourhood, as in universal kriging. Any other
trend stays as the regression fitted it, and its error is added as far as kriging leaves it.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from spatialreg_env._common import Array, chunks
from spatialreg_env._parallel import in_threads
from spatialreg_env.covariance.model import VariogramModel
from spatialreg_env.formula.matrix import ModelMatrix
from spatialreg_env.geostat.neighbourhood import (
    Neighbourhood,
    as_matrix,
    as_squares,
    error_covariance,
    local_weights,
    many_local_weights,
    pair_distances,
)
from spatialreg_env.geostat.solver import needed_jitter
from spatialreg_env.geostat.task import Task
from spatialreg_env.regression.targets import Block

# From so many entries in all systems, a compiled loop repays its loading.
_MANY_ENTRIES = 4e7


class LocalField:
    """Has the methods of `GlobalField`."""

    def __init__(self, task: Task, model: VariogramModel, neighbourhood: Neighbourhood) -> None:
        self.task, self.model, self.neighbourhood = task, model, neighbourhood
        self.scale, self.micro = task.split_nugget(model)
        self.noise = self.scale * task.residuals.noise
        self.jitter = needed_jitter(model, task.tree, self.noise + self.micro)
        self.warped = model._warp(task.places - task.places[0])
        self.level = task.level(*task.matrix)
        self.is_linear = task.fit.spec.family.is_linear
        self.values = task.fit.sample.response.y - self.level if self.is_linear else task.centred

    def _columns(self, matrix: ModelMatrix) -> Array:
        is_local = self.task.estimates_trend and self.task.fit.spec.kind == "LM"
        return matrix.dense if is_local else matrix.dense[:, :0]

    def _solved(
        self, matrix: ModelMatrix, places: Array, without: Array | None = None, *, iterate: bool
    ) -> Iterator[tuple[slice, Array, Array, Array, Array]]:
        """Some targets at a time: their samples, weights, kriged residual, and its variance."""
        task, model = self.task, self.model
        most, trend = self.neighbourhood.widest(task.tree, places), self._columns(task.matrix[0])
        is_large = len(places) * most**2 >= _MANY_ENTRIES and most <= 100

        def solve(part: slice) -> tuple[slice, Array, Array, Array, Array]:
            groups = None if without is None else (without[part], task.groups)
            rows = self.neighbourhood.find(
                task.tree, task.residuals.values, places[part], most, groups
            )
            near, targets = (
                self.warped.take(rows, axis=0),
                model._warp(places[part] - task.places[0]),
            )
            pairs = model._shared(pair_distances(near))
            own = np.full(rows.shape, model._variance + self.micro + self.jitter)
            step = near - targets[:, None]
            towards = model._shared(np.sqrt(np.einsum("mka,mka->mk", step, step)))
            values, noise = (
                self._at_mode(rows, as_squares(pairs, own))
                if iterate
                else (self.values[rows], self.noise[rows])
            )
            sides = towards, trend.take(rows, axis=0), self._columns(matrix)[part]
            if is_large:
                weights, removed = many_local_weights(rows >= 0, pairs, own + noise, *sides)
            else:
                weights, removed = local_weights(rows >= 0, as_squares(pairs, own + noise), *sides)
            variance = np.maximum(model._variance - removed, 0) + self.micro
            return part, rows, weights, (weights * values).sum(axis=1), variance

        return in_threads(solve, chunks(len(places), (most + trend.shape[1]) ** 2, 600_000))

    def _at_mode(self, rows: Array, among: Array) -> tuple[Array, Array]:
        """Working residuals and their noise, at each neighbourhood's own posterior mean."""
        family, response = self.task.fit.spec.family, self.task.fit.sample.response
        y, weights, level, present = (
            response.y[rows],
            response.weights[rows],
            self.level[rows],
            rows >= 0,
        )
        among, eye = among * (present[:, :, None] & present[:, None]), np.eye(rows.shape[1])
        (low, high), eta = family.valid_range, level
        longest = np.sqrt(self.model.psill + self.micro) + 1e-300
        for _ in range(60):
            score, curvature = family.safe_working(y, eta, weights)
            z = (eta - level + score / curvature)[:, :, None]
            dual = np.linalg.solve(among + (self.scale / curvature)[:, :, None] * eye, z)
            step = np.clip(level + (among @ dual)[:, :, 0] - eta, -longest, longest)
            eta = eta + np.clip(step, (low - eta) / 2, (high - eta) / 2)
            if np.abs(step).max() < 1e-5 * longest:
                break
        score, expected = family.working(y, eta, weights, expected=True)
        noise = self.scale / expected
        precision = np.linalg.inv(among + noise[:, :, None] * eye).diagonal(axis1=1, axis2=2)
        return eta - level + score / expected + family.mode_to_mean(
            eta, weights, noise - noise**2 * precision
        ), noise

    def _trend_left(self, rows: Array, weights: Any, matrix: ModelMatrix) -> ModelMatrix | None:
        """The part of a held trend's columns that the weights do not reproduce."""
        if self.task.mean is not None or self._columns(matrix).shape[1]:
            return None
        own, weights = self.task.matrix[0], as_matrix(rows, weights, self.task.fit.nobs)
        large = None if own.sparse is None else matrix.sparse - weights @ own.sparse
        return ModelMatrix(matrix.dense - weights @ own.dense, large)

    def left_out(self, groups: Array, sampled: Any = slice(None)) -> tuple[Array, Array]:
        """Errors and their variances at the `sampled` rows, each without its own place."""
        task = self.task
        values = self.values[sampled]
        errors, variances = np.empty((2, len(values)))
        solved = self._solved(
            task.matrix[0][sampled], task.places[sampled], groups[sampled], iterate=False
        )
        for part, _, _, kriged, variance in solved:
            errors[part], variances[part] = values[part] - kriged, variance
        return errors, variances + self.noise[sampled]

    def innovations(self) -> Array:
        """Standardised leave-one-out errors, since no factor of the whole covariance exists."""
        errors, variances = self.left_out(self.task.groups)
        return errors / np.sqrt(variances)

    def predict(self, block: Block, places: Array) -> tuple[Array, Array]:
        """η at some targets, and its variance."""
        fit = self.task.fit
        eta, variances = self.task.level(block.matrix, block.offset), np.empty(len(places))
        for part, rows, weights, kriged, variance in self._solved(
            block.matrix, places, iterate=not self.is_linear
        ):
            left = self._trend_left(rows, weights, block.matrix[part])
            eta[part] += kriged
            variances[part] = variance + (
                0 if left is None else fit.scale * fit.posterior.variance(left)
            )
        return eta, variances

    def covariance(self, block: Block, places: Array) -> Array:
        """Of the errors in η at some targets."""
        task, model, fit = self.task, self.model, self.task.fit
        solved = list(self._solved(block.matrix, places, iterate=False))
        rows, weights = np.vstack([s[1] for s in solved]), np.vstack([s[2] for s in solved])

        def among(first: Array, second: Array) -> Array:
            noise = (first[:, None] == second) * (self.noise[second] + self.micro)
            return model._between(task.places[first], task.places[second]) + noise

        own = model._between(places, places) + self.micro * np.eye(len(places))
        total = error_covariance(
            as_matrix(rows, weights, fit.nobs),
            own,
            lambda rows: model._between(places, task.places[rows]),
            among,
        )
        left = self._trend_left(rows, weights, block.matrix)
        return total if left is None else total + fit.scale * fit.posterior.covariance(left)
