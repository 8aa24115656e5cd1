"""Choosing among variogram models by how well they predict samples that were left out."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from spatialreg_env._common import Array
from spatialreg_env.covariance.correlation import KERNELS
from spatialreg_env.covariance.model import Variogram, VariogramModel, structures
from spatialreg_env.covariance.sums import has_sill, joined, with_notes, with_nugget
from spatialreg_env.errors import DataError
from spatialreg_env.geostat.problem import KrigingProblem
from spatialreg_env.geostat.residual_field import GlobalField, ResidualField, make_field
from spatialreg_env.geostat.sample_variogram import BinnedVariogram
from spatialreg_env.geostat.scores import UNSCORED, ranked, scores
from spatialreg_env.geostat.sum_fit import fit_model
from spatialreg_env.geostat.variogram_fit import replicate_variance
from spatialreg_env.gp.neighbours import Neighbourhood

NO_STRUCTURE = "no structure"
# Beyond this many samples, candidates are scored at so many of them, from so many neighbours each.
_MOST_SCORED, _SCORING_NEIGHBOURS = 1000, 32
# With fewer samples, a fold's variogram differs too much from that of all for a `KernelChooser`.
_FEWEST_FOR_CHOOSER = 100
# Charged to every structure on top of its parameters, since one of many will gain by chance.
_SEARCH_CHARGE = 2
# A fitted sum whose standardised squared errors average more than this has been overfitted.
_TOO_SURE = 1.5
_NO_GAIN = "No spatial structure shows: left-out samples are predicted as well without a variogram."


def choose_model(
    problem: KrigingProblem, sample: BinnedVariogram, name: object, kernels: Sequence[str]
) -> tuple[Variogram, pd.DataFrame, tuple[Variogram, ...]]:
    """The model of a name, or for None the best of the `kernels`; the table of those that were
    tried; and the models among them that have some structure.
    """
    candidates = _candidates(problem, sample, name, kernels)
    table = ranked(
        {label: _parameters(model) | _scored(problem, model) for label, model in candidates.items()}
    )
    if np.isinf(table["log_loss"]).all():
        raise DataError(
            f"Using {problem.neighbourhood}, no sample can be predicted from the others, so no "
            "variogram can be judged. Widen the neighbourhood, or give a VariogramModel."
        )
    best = candidates[table.index[0]]
    structured = tuple(model for model in candidates.values() if model.psill > 0)
    if name is None:
        # The winner of many is flattered by its own score. On synthetic fields, intervals from
        # t with this many degrees of freedom make up for that.
        df = max(problem.fit.nobs / 6, 4)
        return joined([replace(part, _df=df) for part in best.parts]), table, structured
    named = list(candidates.values())[-1]
    if best is not named:
        named = with_notes(named, *named.notes, *best.notes)
    smse = table.loc[_label(named), "smse"] if len(structures(named)) > 1 else np.nan
    if smse > _TOO_SURE:
        note = (
            f"The sum follows the bins too closely: left out in turn, the samples' errors are "
            f"{np.sqrt(smse):.2g} times the stated ones, so intervals are too narrow. Use fewer "
            "parts, or hold a nugget in variogram(…).fit()."
        )
        named = with_notes(named, *named.notes, note)
    return named, table, structured


class KernelChooser:
    """Chooses a kernel for some of the samples, among models that were fitted to all of them.

    Only those samples are predicted and predict, so a fold's errors do not enter its choice.
    """

    def __init__(self, problem: KrigingProblem, models: Sequence[Variogram]) -> None:
        self.groups, self.positions = problem.layout.groups, problem.residuals.rows
        self.processes = {model: GlobalField(problem, model).of_residuals for model in models}

    @staticmethod
    def suits(problem: KrigingProblem, models: Sequence[Variogram]) -> bool:
        """Whether there is a choice, and it was made from enough samples, all used at once."""
        has_fitting_size = _FEWEST_FOR_CHOOSER <= problem.fit.nobs <= _MOST_SCORED
        return len(models) > 1 and problem.is_global and has_fitting_size

    def best_for(self, rows: Array) -> str:
        """The name of the kernel that does best within these positions in the data."""
        absent = ~np.isin(self.positions, rows)

        def log_loss(model: Variogram) -> float:
            left_out = self.processes[model].left_out_without(absent, self.groups)
            return scores(left_out, _charge(model))["log_loss"]

        return _label(min(self.processes, key=log_loss))


def misfit_notes(field: ResidualField) -> list[str]:
    """Say if the model is plainly not that of these samples."""
    problem, model = field.problem, field.model
    layout, scored = problem.layout, _scored_rows(problem)
    left_out = field.of_residuals.left_out(
        layout.groups, slice(None) if problem.is_global else scored
    )
    smse = scores(left_out)["smse"]
    if smse > 8 or smse < 0.01:
        return [
            f"The variogram does not suit these samples: left out in turn, their errors are "
            f"{np.sqrt(smse):.2g} times the stated ones, so predictions may be wild. Give a smooth "
            "model a nugget, since without one it is ill-conditioned; and see that the model is "
            "for the response as written."
        ]
    spacing = np.median(layout.tree.query(layout.tree.data[scored], [2])[0])
    if model.psill > 0 and not model.notes and 10 * model.practical_range < spacing:
        longest = max(part.range for part in structures(model))
        return [
            f"The range, {longest:.3g}, is far below the spacing of the samples. Is it in "
            "their unit of distance?"
        ]
    return []


def _label(model: Variogram) -> str:
    """The name by which a model is fitted."""
    return " + ".join(part.name for part in model.parts)


def _parameters(model: Variogram) -> dict[str, float]:
    """A candidate's columns in the table; NaN for what it does not have, or has several of."""
    first, *others = structures(model)
    has_one_structure = model.psill > 0 and not others
    has_range = has_one_structure and has_sill(model)
    has_shape = has_one_structure and first.shape is not None
    vertical = {}
    if first.vertical_range is not None:
        vertical["vertical_range"] = first.vertical_range if has_range else np.nan
    return {
        "nugget": model.nugget,
        "psill": model.psill,
        "range": first.range if has_range else np.nan,
        **vertical,
        "shape": first.shape if has_shape else np.nan,
    }


def _charge(model: Variogram) -> int:
    """What a model's score pays for the parameters that it has beyond a pure nugget."""
    if model.psill == 0:
        return 0
    return _SEARCH_CHARGE + sum(map(_parameter_count, structures(model)))


def _parameter_count(model: VariogramModel) -> int:
    sill_and_range = 2 if KERNELS[model.name].bounded else 1
    shape = 0 if model.shape is None else 1
    anisotropy = 2 if model.ratio < 1 else 0
    vertical = 0 if model.vertical_range is None else 1
    return sill_and_range + shape + anisotropy + vertical


def _scored_rows(problem: KrigingProblem) -> Array:
    """At most `_MOST_SCORED` rows, spread over the places."""
    samples = problem.fit.nobs
    positions = np.linspace(0, samples - 1, min(samples, _MOST_SCORED)).astype(int)
    return np.argsort(problem.layout.groups, kind="stable")[positions]


def _scored(problem: KrigingProblem, model: Variogram) -> dict[str, float]:
    rows: slice | Array = slice(None)
    if problem.fit.nobs > _MOST_SCORED:
        rows = _scored_rows(problem)
        if problem.is_global:
            problem = replace(problem, neighbourhood=Neighbourhood(_SCORING_NEIGHBOURS))
        if not (has_sill(model) or problem.allows_unbounded):
            return UNSCORED
    process = make_field(problem, model).of_residuals
    return scores(process.left_out(problem.layout.groups, rows), _charge(model))


def _candidates(
    problem: KrigingProblem, sample: BinnedVariogram, name: object, kernels: Sequence[str]
) -> dict[str, Variogram]:
    """A pure nugget, and then each fitted model that has some structure."""
    names = [name]
    if name is None:
        names = [key for key in kernels if KERNELS[key].bounded or problem.allows_unbounded]
    fitted = [_allow_for_replicates(fit_model(key, sample.bins), problem) for key in names]
    structured = {_label(model): model for model in fitted if model.psill > 0}
    residuals = problem.residuals
    weights = 1 / residuals.noise if residuals.is_noise_known else None
    pure_nugget = VariogramModel(
        "exponential",
        psill=0.0,
        range=sample.binning.cutoff,
        vertical_range=fitted[0].parts[0].vertical_range,
        nugget=float(np.average(problem.centred**2, weights=weights)),
        notes=(_NO_GAIN,) if structured else fitted[0].notes,
    )
    return {NO_STRUCTURE: pure_nugget} | structured


def _allow_for_replicates(model: Variogram, problem: KrigingProblem) -> Variogram:
    """Samples at one place measure the nugget directly; a fitted curve may not pass below them."""
    residuals = problem.residuals
    within_places = replicate_variance(problem.layout.replicates, residuals.values)
    if within_places is None or residuals.is_noise_known:
        return model
    least = max(within_places, 1e-6 * float(residuals.values.var()))
    if model.nugget >= least:
        return model
    # What the nugget gains is taken from the sills, first from that of the shortest range.
    parts, owed = list(model.parts), least - model.nugget
    for position in np.argsort([part.practical_range for part in parts]):
        part = parts[position]
        taken = min(owed, part.psill) if has_sill(part) else 0.0
        parts[position], owed = replace(part, psill=part.psill - taken), owed - taken
    return with_nugget(joined(parts), least)
