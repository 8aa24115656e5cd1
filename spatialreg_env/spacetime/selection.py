"""Choosing a space-time model by how well it predicts readings and places that are left out."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from spatialreg_env._common import Array
from spatialreg_env.geostat.scores import ranked, scores
from spatialreg_env.gp.local_systems import as_squares, bordered_weights
from spatialreg_env.gp.neighbours import Exclusion
from spatialreg_env.gp.process import LeftOut
from spatialreg_env.numerics.differences import differenced_jacobian
from spatialreg_env.numerics.newton import Pace
from spatialreg_env.numerics.search import Expansion, minimise
from spatialreg_env.spacetime.covariance import Separations, SpaceTimeCovariance
from spatialreg_env.spacetime.field import LOCAL_JITTER, SpaceTimeField
from spatialreg_env.spacetime.fitting import KINDS, ModelSpace, kind_name
from spatialreg_env.spacetime.models import SpaceTimeModel, structure_of
from spatialreg_env.spacetime.neighbours import NearestReadings
from spatialreg_env.spacetime.readings import Readings

# Of more than `_MOST_GLOBAL` readings so many are scored, each from so many neighbours.
_MOST_GLOBAL, _SCORED, _NEIGHBOURS = 1000, 800, 24
_SHAPES = ("exponential", "matern")
_DAMPING = 0.3
_TASK_WORDS = {
    "reading": "a reading",
    "place": "a whole place",
    "gap": "a tenth of a place's series",
}

# Gives a model's errors at left-out readings, for each task by its name.
Trial = Callable[[SpaceTimeModel], dict[str, LeftOut]]


def tasks_of(readings: Readings) -> dict[str, Array]:
    """The groups to leave out: a reading, a place, and in long series a gap of a tenth of one."""
    wells, times = readings.wells, readings.times
    tasks = {"reading": np.arange(len(wells)), "place": wells}
    if np.median(np.bincount(wells)[wells]) >= 30:
        tenth = np.minimum(10 * (times - times.min()) // (np.ptp(times) or 1), 9)
        tasks["gap"] = np.unique(10 * wells + tenth, return_inverse=True)[1]
    return tasks


def choose_model(
    readings: Readings, bins: pd.DataFrame, name: object, *, is_global: bool
) -> tuple[SpaceTimeModel, pd.DataFrame]:
    """The best of a named kind, or for None of all kinds; and the table of the best of each."""
    models, rows, trial = {}, {}, None
    for kind in KINDS if name is None else [kind_name(name, "model")]:
        time_shapes = _SHAPES[:1] if kind == "metric" else _SHAPES
        spaces = [ModelSpace(bins, kind, *pair) for pair in itertools.product(_SHAPES, time_shapes)]
        fitted = [space.least_squares() for space in spaces]
        curves = [space.model(logs) for space, logs in zip(spaces, fitted, strict=True)]
        trial = trial or _trial(readings, curves[0], is_global=is_global)
        best = int(np.argmin([_summed_log_mse(trial(curve)) for curve in curves]))
        models[kind] = spaces[best].noted(_refined(spaces[best], fitted[best], trial))
        rows[kind] = _scores(trial(models[kind]))
    table = ranked(rows)
    return models[table.index[0]], table


def misfit_notes(field: SpaceTimeField) -> list[str]:
    """Say if 90 % intervals are far from holding what is left out."""
    rows = np.random.default_rng(0).permutation(len(field.readings.times))[:_SCORED]
    notes = []
    for task, groups in tasks_of(field.readings).items():
        standardised = field.process.left_out(groups, rows).standardised
        standardised = standardised[np.isfinite(standardised)]
        if len(standardised) < 100 or len(np.unique(groups)) < 10:
            continue
        if (covered := (np.abs(standardised) < 1.645).mean()) < 0.8:
            notes.append(
                f"When {_TASK_WORDS[task]} is left out, 90 % intervals hold only {covered:.0%}: "
                "they are too narrow."
            )
    return notes


@dataclass(frozen=True)
class _FixedNeighbours:
    """Some readings' `values`, their neighbours', and how far apart all are.

    Every model is tried on the same neighbours, so that its score is smooth in its parameters.
    """

    values: Array
    neighbour_values: Array
    present: Array
    within: Separations
    towards: Separations

    def left_out(self, model: SpaceTimeModel) -> LeftOut:
        """Ordinary kriging of each reading from its neighbours."""
        structure = structure_of(model)
        diagonal = np.full(
            self.present.shape, (1 + LOCAL_JITTER) * structure.variance + model.nugget
        )
        among = as_squares(structure.covariance(*self.within), diagonal)
        towards, ones = structure.covariance(*self.towards), np.ones((*self.present.shape, 1))
        weights, removed = bordered_weights(self.present, among, towards, ones, ones[:, 0])
        error = self.values - (weights * self.neighbour_values).sum(axis=1)
        variance = np.maximum(structure.variance - removed, 0) + model.nugget
        return LeftOut(error, variance, np.zeros(len(error)))


def _trial(readings: Readings, first_model: SpaceTimeModel, *, is_global: bool) -> Trial:
    """A few readings are all left out in turn. Of many, a sample is, with the neighbours that it
    has under the first model.
    """
    tasks, values = tasks_of(readings), readings.residuals
    if is_global and len(values) <= _MOST_GLOBAL:

        def with_all(model: SpaceTimeModel) -> dict[str, LeftOut]:
            process = SpaceTimeField(readings, model, None).process
            return {task: process.left_out(groups) for task, groups in tasks.items()}

        return with_all
    covariance = SpaceTimeCovariance.of(first_model, readings)
    search = NearestReadings(readings, covariance, _NEIGHBOURS)
    points = covariance.points(readings.places, readings.times)
    scored = search.order[np.random.default_rng(0).permutation(len(values))[:_SCORED]]
    by_task = {}
    for task, groups in tasks.items():
        rows = search.find(points[scored], Exclusion(groups[scored], groups))
        within = covariance.separations_within(points[rows])
        towards = covariance.separations(points[rows], points[scored, None])
        by_task[task] = _FixedNeighbours(values[scored], values[rows], rows >= 0, within, towards)
    return lambda model: {task: near.left_out(model) for task, near in by_task.items()}


def _summed_log_mse(by_task: dict[str, LeftOut]) -> float:
    return sum(np.log(np.nanmean(left_out.error**2) + 1e-300) for left_out in by_task.values())


def _scores(by_task: dict[str, LeftOut]) -> dict[str, float]:
    """A model's row in the table of candidates, on the scale of the response as written."""
    row: dict[str, float] = {}
    log_losses = []
    for task, left_out in by_task.items():
        task_scores = scores(left_out)
        row |= {f"mse_{task}": task_scores["mse"], f"smse_{task}": task_scores["smse"]}
        log_losses.append(task_scores["log_loss"])
    return row | {"log_loss": float(np.mean(log_losses))}


def _refined(space: ModelSpace, logs: Array, trial: Trial) -> Array:
    """A curve through the bins can misstate the errors manyfold. So the parameters move, by Fisher
    scoring, to where left-out readings are likeliest, with the bins as a weak prior.
    """
    bin_count = len(space.misfit(logs))

    def outcomes(params: Array) -> Array:
        """The left-out errors, the logs of their variances, and the bins' misfits, end to end."""
        errors, variances, _ = np.hstack(list(trial(space.model(params)).values()))
        left_out = np.nan_to_num(np.append(errors, np.log(variances)))
        return np.append(left_out, 2 * space.misfit(params))

    def split(values: Array) -> list[Array]:
        readings = (values.shape[-1] - bin_count) // 2
        return np.split(values, [readings, 2 * readings], axis=-1)

    def loss(params: Array) -> Expansion:
        values = outcomes(params)
        errors, log_variances, misfits = split(values)
        precisions = np.exp(-log_variances)

        def derivatives() -> tuple[Array, Array]:
            jacobian = differenced_jacobian(outcomes, params, values, space.bounds, gap=1e-4)
            of_errors, of_logs, of_misfits = split(jacobian)
            gradient = of_errors @ (errors * precisions) + of_misfits @ misfits
            gradient += of_logs @ (1 - errors**2 * precisions) / 2
            information = (of_errors * precisions) @ of_errors.T + of_logs @ of_logs.T / 2
            # The identity keeps a parameter still of which the readings say next to nothing.
            return gradient, information + of_misfits @ of_misfits.T + _DAMPING * np.eye(
                len(params)
            )

        total = errors**2 @ precisions + log_variances.sum() + misfits @ misfits
        return Expansion(float(total) / 2, derivatives)

    pace = Pace(longest_step=2.0, least_gain=0.5, most_steps=8)
    return minimise(loss, [logs], space.bounds, pace=pace).params
