"""A regression's trend and a spatial field, estimated together from all samples.

The trend's coefficients are estimated again with the field's covariance, so the uncertainty of
the two is counted once. For an LM that is universal kriging. For other families it is the same
on the working response, iterated to the joint mode.
"""

from functools import cached_property

import numpy as np

from spatialreg_env._common import Array, chunks
from spatialreg_env._parallel import in_threads
from spatialreg_env.covariance.model import VariogramModel
from spatialreg_env.errors import FitError
from spatialreg_env.geostat.solver import KrigingSystem, lift
from spatialreg_env.geostat.task import Task
from spatialreg_env.regression.targets import Block


class GlobalField:
    """η = offset + trend·β + covariances·dual."""

    def __init__(self, task: Task, model: VariogramModel) -> None:
        self.task, self.model = task, model
        self.scale, self.micro = task.split_nugget(model)
        self.trend, self.offset = (
            task.trend_columns(task.matrix[0]),
            task.matrix[1] + (task.mean or 0),
        )
        covariance = model._between(task.places, task.places)
        noise = self.micro + self.scale * task.residuals.noise
        self.lift = 0.0 if model._bounded else lift(covariance + np.diag(noise))
        covariance += self.lift
        covariance[np.diag_indices_from(covariance)] += self.micro
        # The system of the residuals that the variogram describes; for an LM, the only one.
        self.plain = self._system(covariance, self.scale * task.residuals.noise)
        self.jitter = self.plain.jitter

    def _system(self, covariance: Array, noise: Array) -> KrigingSystem:
        return KrigingSystem.of(covariance + np.diag(noise), self.trend, self.task.penalty)

    @property
    def _values(self) -> Array:
        if self.task.fit.spec.family.is_linear:
            return self.task.fit.sample.response.y - self.offset
        return self.task.centred + self.trend @ self.task.start

    def left_out(self, groups: Array) -> tuple[Array, Array]:
        """Errors and their variances when each group is left out; exact for a linear model."""
        return self.plain.left_out(self.plain.solve(self._values)[1], groups)

    def innovations(self) -> Array:
        """What trend and field leave unexplained, standardised."""
        free = self.task.fit.design.free_size
        return self.plain.innovations(self._values - self.trend[:, :free] @ self.task.start[:free])

    def predict(self, block: Block, places: Array) -> tuple[Array, Array]:
        """η at some targets, and its variance."""
        beta, dual, system = self.solution
        trend = self.task.trend_columns(block.matrix)
        field, explained, added = np.empty((3, len(places)))

        def fill(part: slice) -> None:
            towards = self.model._between(places[part], self.task.places)
            if self.lift:
                towards += self.lift
            field[part], roots = towards @ dual, system.roots(towards, trend[part])
            explained[part], added[part] = (np.einsum("ij,ij->i", root, root) for root in roots)

        # Small enough for the cache, yet with enough rows for a quick matrix product.
        list(in_threads(fill, chunks(len(places), len(dual), max(100_000, 250 * len(dual)))))
        eta = block.offset + (self.task.mean or 0) + trend @ beta + field
        return eta, np.maximum(self.model._variance + self.lift - explained + added, 0) + self.micro

    def covariance(self, block: Block, places: Array) -> Array:
        """Of the errors in η at some targets."""
        towards = self.model._between(places, self.task.places) + self.lift
        explained, added = self.solution[2].roots(towards, self.task.trend_columns(block.matrix))
        prior = self.model._between(places, places) + self.lift + self.micro * np.eye(len(places))
        return prior - explained @ explained.T + added @ added.T

    def _step(self, system: KrigingSystem, z: Array, held: Array) -> tuple[Array, Array]:
        if self.task.estimates_trend:
            return system.solve(z)
        return held, system.whitener.T @ (system.whitener @ (z - self.trend @ held))

    @cached_property
    def solution(self) -> tuple[Array, Array, KrigingSystem]:
        """β and the dual weights that minimise deviance / φ plus both penalties."""
        task = self.task
        family, y, weights = (
            task.fit.spec.family,
            task.fit.sample.response.y,
            task.fit.sample.response.weights,
        )
        if family.is_linear:
            return *self._step(self.plain, y - self.offset, task.start), self.plain
        covariance = (
            self.model._between(task.places, task.places) + self.lift + self.micro * np.eye(len(y))
        )
        penalty = task.penalty

        def objective(beta: Array, dual: Array) -> tuple[float, Array]:
            field = covariance @ dual
            eta = self.offset + self.trend @ beta + field
            return family.deviance(
                y, eta, weights
            ) / self.scale + dual @ field + beta @ penalty @ beta, eta

        beta, dual = task.start, np.zeros(len(y))
        value, eta = objective(beta, dual)
        for _ in range(200):
            score, curvature = family.safe_working(y, eta, weights)
            system = self._system(covariance, self.scale / curvature)
            trial = self._step(system, eta - self.offset + score / curvature, beta)
            for _ in range(60):
                lower, following = objective(*trial)
                if lower <= value + 1e-9:
                    break
                trial = (trial[0] + beta) / 2, (trial[1] + dual) / 2
            else:
                trial, lower, following = (beta, dual), value, eta
            gain, (beta, dual), value, eta = value - lower, trial, lower, following
            if gain < 1e-8:
                break
        else:
            raise FitError(
                "Trend and field did not settle on a joint estimate. Use the family's default "
                "link, or give a variogram with a larger nugget."
            )
        noise = self.scale / family.working(y, eta, weights, expected=True).weights
        system = self._system(covariance, noise)
        variance = noise - noise**2 * system.precision()[2]
        to_beta, to_dual = self._step(system, family.mode_to_mean(eta, weights, variance), 0 * beta)
        return beta + to_beta, dual + to_dual, system
