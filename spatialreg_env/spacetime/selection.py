"""Choosing a space-time model by how well it predicts readings and whole places that are left
out.
"""

import itertools
from typing import Any

import numpy as np
import pandas as pd

from spatialreg_env._common import Array
from spatialreg_env.geostat.selection import ranked, scores
from spatialreg_env.spacetime.fitting import KINDS, Family, kind_name
from spatialreg_env.spacetime.models import SpaceTimeModel
from spatialreg_env.spacetime.readings import Readings
from spatialreg_env.spacetime.sample_variogram import SpaceTimeVariogram
from spatialreg_env.spacetime.solvers import Global, Local

_SCORED, _NEIGHBOURS = 800, 24
_MOST_GLOBAL = 1000
_SHAPES = ("exponential", "matern")


def tasks_of(readings: Readings) -> dict[str, Array]:
    """The groups to leave out: a reading, a place, and in long series a gap of a tenth of one."""
    wells, times = readings.wells, readings.times
    tasks = {"reading": np.arange(len(wells)), "place": wells}
    if np.median(np.bincount(wells)[wells]) >= 30:
        tenth = np.minimum(10 * (times - times.min()) // (np.ptp(times) or 1), 9)
        tasks["gap"] = np.unique(10 * wells + tenth, return_inverse=True)[1]
    return tasks


class _LeftOut:
    """The readings, or a sample of many, each to be predicted under every task."""

    def __init__(self, readings: Readings, model: SpaceTimeModel, is_global: bool) -> None:
        self.readings, self.values = readings, readings.residuals
        self.tasks, self.near = tasks_of(readings), []
        self.groups = list(self.tasks.values())
        if not is_global or len(self.values) > _MOST_GLOBAL:
            solver = Local(readings, model, _NEIGHBOURS)
            self.rows = solver.order[
                np.random.default_rng(0).permutation(len(solver.order))[:_SCORED]
            ]
            self.near = [
                solver.around(solver.points[self.rows], own[self.rows], own) for own in self.groups
            ]

    def __call__(self, model: SpaceTimeModel) -> Array:
        """Errors and their variances, for each task."""
        if not self.near:
            solver = Global(self.readings, model)
            return np.array([solver.left_out(own) for own in self.groups])
        found = []
        for near in self.near:
            weights, variance = near.solve(model)
            found.append(
                [
                    self.values[self.rows] - (weights * self.values[near.rows]).sum(axis=1),
                    variance + model.nugget,
                ]
            )
        return np.array(found)

    def scores(self, model: SpaceTimeModel) -> dict[str, float]:
        """On the scale of the response as written."""
        found = {
            task: scores(own[0], own[1], 0)
            for task, own in zip(self.tasks, self(model), strict=True)
        }
        named = {
            f"{name}_{task}": own[name] for task, own in found.items() for name in ("mse", "smse")
        }
        return named | {"log_loss": float(np.mean([own["log_loss"] for own in found.values()]))}


def choose_model(
    readings: Readings, sample: SpaceTimeVariogram, name: Any, is_global: bool
) -> tuple[SpaceTimeModel, pd.DataFrame]:
    """The best of a named kind, or of all kinds; and the table of the best of each."""
    models, rows, left_out = {}, {}, None
    for kind in KINDS if name is None else [kind_name(name, "model")]:
        shapes = itertools.product(_SHAPES, _SHAPES[: 1 if kind == "metric" else 2])
        fits = [
            (own, own.least_squares())
            for own in (Family(sample._table, kind, *pair) for pair in shapes)
        ]
        left_out = left_out or _LeftOut(readings, fits[0][0].model(fits[0][1]), is_global)
        errors = [
            np.log(np.nanmean(left_out(own.model(logs))[:, 0] ** 2, axis=1) + 1e-300).sum()
            for own, logs in fits
        ]
        family, logs = fits[int(np.argmin(errors))]
        models[kind] = family.noted(_refined(family, logs, left_out))
        rows[kind] = left_out.scores(models[kind])
    table = ranked(rows)
    return models[table.index[0]], table


def _refined(family: Family, logs: Array, left_out: _LeftOut) -> Array:
    """A curve through the bins can misstate the errors manyfold. So the parameters move, by Fisher
    scoring, to where left-out readings are likeliest, with the bins as a weak prior.
    """

    def parts(own: Array) -> tuple[Array, Array, Array]:
        errors, variances = left_out(family.model(own)).transpose(1, 0, 2).reshape(2, -1)
        return np.nan_to_num(errors), np.nan_to_num(np.log(variances)), 2 * family.misfit(own)

    def loss(error: Array, log_variance: Array, misfit: Array) -> float:
        return float((error**2 * np.exp(-log_variance) + log_variance).sum() + misfit @ misfit) / 2

    here, damping = parts(logs), 1.0
    for _ in range(8):
        moved = [parts(logs + 1e-4 * step) for step in np.eye(len(logs))]
        of_error, of_log, of_misfit = (
            1e4 * (np.array(own) - base)
            for own, base in zip(zip(*moved, strict=True), here, strict=True)
        )
        precision = np.exp(-here[1])
        gradient = (
            of_error @ (here[0] * precision)
            + of_log @ (1 - here[0] ** 2 * precision) / 2
            + of_misfit @ here[2]
        )
        information = (
            (of_error * precision) @ of_error.T + of_log @ of_log.T / 2 + of_misfit @ of_misfit.T
        )
        for _ in range(8):
            step = np.linalg.solve(information + damping * np.eye(len(logs)), -gradient)
            trial = np.clip(logs + step / max(np.abs(step).max() / 2, 1), *family.bounds)
            if (gain := loss(*here) - loss(*(there := parts(trial)))) > 0:
                logs, here, damping = trial, there, damping / 3
                break
            damping *= 8
        if gain < 0.5:
            break
    return logs


def misfit_notes(solver: Global | Local) -> list[str]:
    """Say if 90 % intervals are far from holding what is left out."""
    wells, notes = solver.readings.wells, []
    rows = np.random.default_rng(0).permutation(len(wells))[:_SCORED]
    words = {"reading": "a reading", "place": "a whole place", "gap": "a tenth of a place's series"}
    for task, groups in tasks_of(solver.readings).items():
        errors, variances = solver.left_out(groups, rows)
        squares = (errors**2 / variances)[np.isfinite(errors)]
        if (
            len(squares) >= 100
            and len(np.unique(groups)) >= 10
            and (held := (squares < 1.645**2).mean()) < 0.8
        ):
            notes.append(
                f"When {words[task]} is left out, 90 % intervals hold only {held:.0%}: they are "
                "too narrow."
            )
    return notes
