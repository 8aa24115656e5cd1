"""Inverse distance weighting (Shepard 1968), with errors from a variogram."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.spatial.distance import cdist

from spatialreg_env._common import Array, chunks
from spatialreg_env.covariance.model import VariogramModel
from spatialreg_env.errors import FormulaError, number
from spatialreg_env.geostat.interpolator import InterpolationModel, Interpolator, refuse_too_many
from spatialreg_env.geostat.link_residuals import link_residuals
from spatialreg_env.geostat.neighbourhood import (
    Neighbourhood,
    as_matrix,
    distances_among,
    error_covariance,
)
from spatialreg_env.geostat.task import Task
from spatialreg_env.geostat.variogram_fit import fit_variogram
from spatialreg_env.prediction.distribution import Predictive
from spatialreg_env.prediction.model import Residuals
from spatialreg_env.prediction.targets import Targets
from spatialreg_env.regression.fitting import fit_trend


@dataclass(frozen=True, repr=False, eq=False)
class InverseDistanceModel(InterpolationModel):
    """The model behind an `InverseDistance`."""

    power: float
    task: Task
    kept: VariogramModel | None = None

    @cached_property
    def _model(self) -> VariogramModel:
        if self.kept is not None:
            return self.kept
        task = self.task
        model = fit_variogram("exponential", task.variogram()._bins)
        if model.psill + model.nugget == 0:
            model = replace(model, nugget=self.trend.scale)
        some = np.argsort(task.groups)[:: 1 + self.trend.nobs // 2000]
        errors, variances = self._left_out_at(some, model)
        known = np.isfinite(errors) & (variances > 0)
        factor = float((errors[known] ** 2).sum() / variances[known].sum()) if known.any() else 1.0
        return replace(model, psill=factor * model.psill, nugget=factor * model.nugget)

    def _weights(
        self, places: Array, without: Array | None = None
    ) -> Iterator[tuple[slice, Array | None, Array, Array]]:
        """Some targets at a time: their samples (None for all), distances and weights."""
        task = self.task
        uses_all = (
            task.neighbourhood.neighbors is None and self.trend.nobs <= 1000
        ) or task.is_global
        most = self.trend.nobs if uses_all else task.neighbourhood.widest(task.tree, places)
        touching = 1e-7 * np.ptp(task.places, axis=0).max()
        for part in chunks(len(places), most if uses_all else most**2, 600_000):
            if uses_all:
                rows, distance = None, cdist(places[part], task.places)
                barred = distance > (task.neighbourhood.radius or np.inf) * (1 + 1e-9)
                if without is not None:
                    barred |= without[part, None] == task.groups
            else:
                groups = None if without is None else (without[part], task.groups)
                rows = task.neighbourhood.find(
                    task.tree, task.residuals.values, places[part], most, groups
                )
                distance, barred = (
                    np.linalg.norm(task.places[rows] - places[part, None], axis=-1),
                    rows < 0,
                )
            distance = np.where(barred, np.inf, np.where(distance > touching, distance, 0))
            nearest = distance.min(axis=1, keepdims=True)
            with np.errstate(invalid="ignore"):
                weights = np.where(nearest == 0, distance == 0, (nearest / distance) ** self.power)
                yield part, rows, distance, weights / weights.sum(axis=1, keepdims=True)

    def _estimate(
        self, places: Array, model: VariogramModel, without: Array | None = None
    ) -> Array:
        """The weighted mean, the variance of a new sample about it, and the nearest distance."""
        task, y, found = self.task, self.trend.sample.response.y, np.empty((3, len(places)))
        among = None
        for part, rows, distance, weights in self._weights(places, without):
            if rows is None:
                among = model._between(task.places, task.places) if among is None else among
                within = ((weights @ among) * weights).sum(axis=1)
            else:
                near = model._shared(distances_among(task.places[rows] / model.range))
                within = np.einsum("mi,mij,mj->m", weights, near, weights)
            towards = (weights * model._shared(distance / model.range)).sum(axis=1)
            variance = (
                model.psill - 2 * towards + within + model.nugget * (1 + (weights**2).sum(axis=1))
            )
            found[:, part] = (
                (weights * (y if rows is None else y[rows])).sum(axis=1),
                variance,
                distance.min(axis=1),
            )
        return found

    def _left_out_at(self, rows: Any, model: VariogramModel) -> tuple[Array, Array]:
        task = self.task
        mean, variance, _ = self._estimate(task.places[rows], model, task.groups[rows])
        return self.trend.sample.response.y[rows] - mean, variance

    def spatial_residuals(self) -> Residuals:
        errors, variances = self._left_out_at(slice(None), self._model)
        return Residuals(self.trend.sample.rows.series(errors / np.sqrt(variances), "residual"))

    def refit(self, rows: Array, *, keep: bool = False) -> "InverseDistanceModel":
        fit = self.trend.refit(rows, keep=keep)
        task = Task(fit, link_residuals(fit), self.task.neighbourhood)
        return InverseDistanceModel(fit, self.power, task, self._model if keep else None)

    def distribution_at(self, targets: Targets) -> Predictive:
        places = targets.places
        found = np.full((3, len(targets)), np.nan)
        found[:, targets.usable] = self._estimate(places[targets.usable], self._model)
        # At a sampled place the method returns that sample, so there the doubt must not move the
        # mean.
        eta, variance, apart = found[0], found[1], found[2] > 0
        noise, transform = self._model.nugget * apart, self.trend.sample.response.transform
        return Predictive(
            eta,
            variance * ~apart,
            np.maximum(variance * apart - noise, 0),
            noise,
            transform=transform,
        )

    def error_covariance(self, targets: Targets) -> Array:
        places, model, samples = targets.places, self._model, self.task.places
        parts = [
            sparse.csr_array(weights) if rows is None else as_matrix(rows, weights, len(samples))
            for _, rows, _, weights in self._weights(places)
        ]
        return error_covariance(
            sparse.vstack(parts, format="csr"),
            model._between(places, places),
            lambda rows: model._between(places, samples[rows]),
            lambda a, b: model._between(samples[a], samples[b]) + model.nugget * (a[:, None] == b),
        )


class InverseDistance(Interpolator[InverseDistanceModel]):
    """The result of `idw`.

    The method has no model of error. Its errors here are those of its weights under a fitted
    exponential variogram, rescaled so that they fit the samples left out one place at a time.
    """

    @property
    def power(self) -> float:
        """The weights are 1 / distance to this power."""
        return self._inner.power

    def __str__(self) -> str:
        fit = self._inner.trend
        return (
            f"Inverse distance weighting: {fit.formula}\n"
            f"{fit.nobs:,} rows, power {self.power:g}, using {self._inner.task.neighbourhood}"
        )


def idw(
    formula: str,
    data: pd.DataFrame,
    *,
    power: float = 2.0,
    radius: float | None = None,
    neighbors: int | None = None,
    shift: float = 0.0,
    coords: Sequence[str] | None = None,
    crs: Any = None,
) -> InverseDistance:
    """Average the samples with weights 1 / distance^`power`. The formula is "zinc ~ 1" or the like.

    `radius` and `neighbors` limit the samples that are used, as in `krige`.

    >>> import spatialreg_env as sre
    >>> sre.idw("zinc ~ 1", sre.datasets.meuse()).predict()["mean"].head(2).tolist()
    [1022.0, 1141.0]
    """
    power, neighbourhood = number("power", power, above=0), Neighbourhood.of(neighbors, radius)
    fit = fit_trend(formula, data, shift, coords, crs)
    if fit.spec.formula.fixed.products or fit.spec.formula.offsets:
        raise FormulaError(
            "idw() has no trend: end the formula in ~ 1, or use krige() for covariates."
        )
    task = Task(fit, link_residuals(fit), neighbourhood)
    if task.is_global:
        refuse_too_many(fit.nobs)
    return InverseDistance(InverseDistanceModel(fit, power, task))
