"""Choosing among variogram models by how well they predict samples that were left out."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from spatialreg_env._common import Array, text_table
from spatialreg_env.covariance.correlation import KERNELS, kernel_name
from spatialreg_env.covariance.model import VariogramModel
from spatialreg_env.errors import DataError, OptionError, which_rows
from spatialreg_env.geostat.global_field import GlobalField
from spatialreg_env.geostat.local_field import LocalField
from spatialreg_env.geostat.neighbourhood import Neighbourhood
from spatialreg_env.geostat.sample_variogram import SampleVariogram
from spatialreg_env.geostat.task import Task
from spatialreg_env.geostat.variogram_fit import fit_variogram

NO_STRUCTURE = "no structure"
# Beyond this many samples, candidates are scored at so many of them, from 32 neighbours each.
_MOST_SCORED = 1000
# Charged to every structure on top of its parameters, since one of many will gain by chance.
_SEARCH_CHARGE = 2


def make_field(task: Task, model: VariogramModel) -> GlobalField | LocalField:
    """The solver for a task, after refusing what has no solution."""
    if model.psill + model.nugget == 0:
        raise OptionError("The model has neither psill nor nugget. Give it some variance.")
    if not (model._bounded or task.allows_unbounded):
        raise OptionError(
            f"The {model.name} model has no sill, so it needs a mean that kriging estimates. Use a "
            "model with a sill, such as the exponential."
        )
    replicated = np.bincount(task.groups)[task.groups] > 1
    if model.nugget == 0 and replicated.any() and not task.residuals.known:
        raise DataError(
            f"Some samples share a place ({which_rows(task.fit.sample.table.index[replicated])}), "
            "and with a nugget of 0 they would have to be equal. Give a nugget, or average them."
        )
    return (
        GlobalField(task, model) if task.is_global else LocalField(task, model, task.neighbourhood)
    )


def scores(errors: Array, variances: Array, fitted: int) -> dict[str, float]:
    """`log_loss` is minus the mean log density, plus 1 in the total for each `fitted` parameter."""
    known = np.isfinite(errors) & (variances > 0)
    if not known.any():
        return {"mse": np.nan, "smse": np.nan, "log_loss": np.inf}
    squares, variances = errors[known] ** 2, variances[known]
    loss = (np.log(2 * np.pi * variances) + squares / variances).mean() / 2 + fitted / len(squares)
    return {
        "mse": float(squares.mean()),
        "smse": float((squares / variances).mean()),
        "log_loss": float(loss),
    }


def choose_model(
    task: Task, sample: SampleVariogram, model: object
) -> tuple[VariogramModel, pd.DataFrame]:
    """The model of a name, or the best of all; and the table of those that were tried."""
    candidates = _candidates(task, sample, model)
    rows = {}
    for label, candidate in candidates.items():
        structured = candidate.psill > 0
        fitted = structured * (
            _SEARCH_CHARGE
            + 1
            + candidate._bounded
            + (candidate.shape is not None)
            + 2 * (candidate.ratio < 1)
        )
        geometry = {"range": candidate.range if candidate._bounded and structured else np.nan}
        geometry["shape"] = candidate.shape if candidate.shape and structured else np.nan
        rows[label] = {"nugget": candidate.nugget, "psill": candidate.psill, **geometry}
        rows[label] |= scores(*_left_out(task, candidate), fitted)
    table = ranked(rows)
    if np.isinf(table["log_loss"]).all():
        raise DataError(
            f"Using {task.neighbourhood}, no sample can be predicted from the others, so no "
            "variogram can be judged. Widen the neighbourhood, or give a VariogramModel."
        )
    best = candidates[table.index[0]]
    if model is not None and len(candidates) > 1:
        named = list(candidates.values())[-1]
        best = named if best is named else replace(named, notes=(*named.notes, *best.notes))
    if model is None:
        # The winner of many is flattered by its own score. On synthetic fields, intervals from
        # t with this many degrees of freedom make up for that.
        best = replace(best, _df=max(task.fit.nobs / 6, 4))
    return best, table


def misfit_notes(task: Task, field: GlobalField | LocalField) -> list[str]:
    """Say if the model is plainly not that of these samples."""
    model = field.model
    if isinstance(field, GlobalField):
        smse = scores(*field.left_out(task.groups), 0)["smse"]
    else:
        smse = scores(*field.left_out(task.groups, _scored_rows(task)), 0)["smse"]
    if smse > 8 or smse < 0.01:
        return [
            f"The variogram does not suit these samples: left out in turn, their errors are "
            f"{np.sqrt(smse):.2g} times the stated ones, so predictions may be wild. Give a smooth "
            "model a nugget, since without one it is ill-conditioned; and see that the model is "
            "for the response as written."
        ]
    gaps = task.tree.query(task.places[_scored_rows(task)], [2])[0]
    if model.psill > 0 and not model.notes and 10 * model.practical_range < np.median(gaps):
        return [
            f"The range, {model.range:.3g}, is far below the spacing of the samples. Is it in "
            "their unit of distance?"
        ]
    return []


def _scored_rows(task: Task) -> Array:
    n = task.fit.nobs
    return np.argsort(task.groups, kind="stable")[
        np.linspace(0, n - 1, min(n, _MOST_SCORED)).astype(int)
    ]


def ranked(rows: Mapping[str, Mapping[str, Any]]) -> pd.DataFrame:
    """Best first."""
    return pd.DataFrame.from_dict(dict(rows), orient="index").sort_values("log_loss", kind="stable")


def candidates_text(table: pd.DataFrame) -> str:
    """The table of candidates as it is printed."""
    rows = [
        [name, *("" if np.isnan(v) else f"{v:.4g}" for v in values)]
        for name, *values in table.itertuples()
    ]
    return text_table(["Leaving one out", *table.columns], rows)


def _left_out(task: Task, model: VariogramModel) -> tuple[Array, Array]:
    n = task.fit.nobs
    if n <= _MOST_SCORED:
        return make_field(task, model).left_out(task.groups)
    neighbourhood = Neighbourhood(32) if task.is_global else task.neighbourhood
    local = replace(task, neighbourhood=neighbourhood)
    if not (model._bounded or local.allows_unbounded):
        return np.empty(0), np.empty(0)
    local.__dict__.update(matrix=task.matrix, tree=task.tree, groups=task.groups)
    return LocalField(local, model, neighbourhood).left_out(task.groups, _scored_rows(task))


def _candidates(task: Task, sample: SampleVariogram, model: object) -> dict[str, VariogramModel]:
    if model is None:
        names = [
            name for name, kernel in KERNELS.items() if kernel.bounded or task.allows_unbounded
        ]
    else:
        names = [kernel_name(model, "model")]
    fitted = [_allow_for_replicates(fit_variogram(name, sample._bins), task) for name in names]
    structured = {candidate.name: candidate for candidate in fitted if candidate.psill > 0}
    reason = (
        "No spatial structure shows: left-out samples are predicted as well without a variogram."
    )
    residuals = task.residuals
    nugget = float(
        np.average(task.centred**2, weights=1 / residuals.noise if residuals.known else None)
    )
    notes = (reason,) if structured else fitted[0].notes
    return {
        NO_STRUCTURE: VariogramModel(
            "exponential", psill=0.0, range=sample.cutoff, nugget=nugget, notes=notes
        )
    } | structured


def _allow_for_replicates(model: VariogramModel, task: Task) -> VariogramModel:
    """Samples at one place measure the nugget directly; a fitted curve may not pass below them."""
    codes, values = task.groups, task.residuals.values
    counts = np.bincount(codes)
    if len(counts) == len(codes) or task.residuals.known:
        return model
    within = values - (np.bincount(codes, values) / counts)[codes]
    least = max(float(within @ within) / (len(codes) - len(counts)), 1e-6 * float(values.var()))
    if model.nugget >= least:
        return model
    return replace(
        model, nugget=least, psill=max(model.psill - (least - model.nugget) * model._bounded, 0.0)
    )
