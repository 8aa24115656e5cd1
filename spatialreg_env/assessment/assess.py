"""From samples to an answer, in one call."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import geopandas
import pandas as pd
from tqdm.auto import tqdm

from spatialreg_env._parallel import run_jobs, workers
from spatialreg_env.assessment.candidates import KINDS, candidates_for
from spatialreg_env.assessment.conclusion import conclude, plan_sites
from spatialreg_env.assessment.ranking import Trial, clumps_of, deal, try_candidate
from spatialreg_env.assessment.recipe import Recipe
from spatialreg_env.assessment.result import Assessment, Assessments
from spatialreg_env.assessment.survey import Survey, read_survey
from spatialreg_env.errors import (
    DataError,
    DataWarning,
    FitWarning,
    choose,
    count,
    probability,
    warn,
    which_rows,
    whole_number,
)
from spatialreg_env.reading.samples import read_outline, read_places_like, read_samples

_DEFAULTS = {"precision": 0.1, "next_sites": 20, "seed": 0}


def assess(
    data: pd.DataFrame | str | os.PathLike[str],
    value: str | Sequence[str],
    *,
    limit: float | Sequence[float | None] | Mapping[str, float] | None = None,
    covariates: str | Sequence[str] | None = None,
    group: str | None = None,
    boundary: Any = None,
    grid: Any = None,
    cell: float | None = None,
    models: Sequence[str] | None = None,
    folds: int | None = None,
    precision: float = 0.1,
    next_sites: int = 20,
    seed: int | None = 0,
    n_jobs: int | None = None,
    progress: bool = False,
    coords: Sequence[str] | None = None,
    crs: Any = None,
) -> Any:
    """Try a range of models, map the one that predicts best, and plan the next survey.

    Parameters
    ----------
    data, value
        The samples, or a file for `read_samples`; and a contaminant's column, or a list of them.
    limit
        In the samples' own unit. For several contaminants, a list or a dictionary.
    covariates, grid
        Columns that may explain the values, and regular points that have them too. Text and
        categories are classes. A covariate that the grid lacks is left out, with a warning.
    group
        A column for the mixed models' random intercept. Covariates of classes also serve.
    boundary, cell
        The area to map, by default a buffered hull of the samples; and the side of its cells.
    models
        Some of "lm", "glm", "glmm", "gam", "gamm", "kriged", "field" and "kriging".
    folds
        For cross-validation: by default 10, and 5 beyond 1,000 samples.
    precision, next_sites
        The wanted half-width of the area's mean, as a share of it; and how many sites to propose.
    n_jobs, progress
        Processes to use, -1 for all cores; and whether to show a progress bar.

    Returns
    -------
    An `Assessment`, with `comparison`, `best`, `map`, `area`, `sample_size`, `next_sites` and
    `save(folder)`. For a list, `Assessments`, which holds one by name.
    """
    workers(n_jobs)
    options = {
        "precision": probability("precision", precision),
        "next_sites": whole_number("next_sites", next_sites, least=1),
        "seed": None if seed is None else whole_number("seed", seed, least=0),
    }
    folds = None if folds is None else whole_number("folds", folds, least=2)
    listed = KINDS if models is None else [models] if isinstance(models, str) else models
    kinds = [choose("models", str(kind).lower(), KINDS) for kind in listed]
    if isinstance(data, str | os.PathLike):
        data, coords, crs = read_samples(data, coords=coords, crs=crs), None, None
    if isinstance(boundary, str | os.PathLike):
        boundary = read_outline(Path(boundary), crs or getattr(data, "crs", None))
    if isinstance(grid, str | os.PathLike):
        grid = read_places_like(grid, crs or getattr(data, "crs", None), coords=coords)
    places = {"coords": coords, "crs": crs, "boundary": boundary, "grid": grid, "cell": cell}
    survey = read_survey(data, value, limit, covariates, group, places)
    is_one = isinstance(value, str)
    given = {"cell": cell, "models": models and kinds, "folds": folds}
    given = {name: own for name, own in given.items() if own is not None}
    given |= {name: own for name, own in options.items() if own != _DEFAULTS[name]}
    recipe = _recipe(survey, is_one, given, places)
    found = _run(survey, recipe, kinds, folds, options, n_jobs, progress)
    done = [own for own in found.values() if isinstance(own, Assessment)]
    if not done:
        raise DataError(" ".join(map(str, found.values())))
    _warn(survey, found)
    if is_one:
        return done[0]
    return Assessments(
        plan_sites(survey, [own.map for own in done], options), survey, recipe, found
    )


def _run(
    survey: Survey,
    recipe: Recipe,
    kinds: list[str],
    folds: int | None,
    options: dict[str, Any],
    n_jobs: int | None,
    progress: bool,
) -> dict[str, Assessment | str]:
    found: dict[str, Any] = dict.fromkeys(survey.limits)
    jobs, owners, clumps = [], [], {}
    unknown = [
        name for name in [survey.group] if name is not None and name not in survey.area.cells
    ]
    for name, limit in survey.limits.items():
        try:
            samples = survey.samples(name)
        except DataError as error:
            found[name] = str(error)
            continue
        number = folds or (10 if len(samples) <= 1000 else 5)
        clumps[name] = clumps_of(samples, max(2 * number, 20))
        dealt = deal(clumps[name], number, options["seed"])
        for candidate in candidates_for(survey, name, samples, kinds):
            jobs.append((candidate, samples, dealt, limit, unknown))
            owners.append(name)
    trials: list[Trial] = []
    with tqdm(total=len(jobs) + len(clumps), unit="step", disable=not progress, leave=False) as bar:
        results = run_jobs(try_candidate, jobs, n_jobs)
        for name, following, trial in zip(owners, [*owners[1:], None], results, strict=False):
            trials.append(trial)
            bar.set_description(f"{name}: {trial.candidate.name}"[:50], refresh=False)
            bar.update()
            if following != name:
                bar.set_description(f"{name}: mapping")
                found[name] = conclude(survey, name, trials, clumps[name], recipe, options)
                trials = []
                bar.update()
        list(results)
    return found


def _recipe(survey: Survey, is_one: bool, given: dict[str, Any], places: dict[str, Any]) -> Recipe:
    names = list(survey.limits)
    limits = {name: own for name, own in survey.limits.items() if own is not None}
    arguments = {
        "limit": limits.get(names[0]) if is_one else limits or None,
        "covariates": [*survey.numbers, *survey.classes] or None,
        "group": survey.group,
    }
    objects = {"samples": survey.rows}
    if places["grid"] is not None or survey.group in survey.area.cells:
        objects["grid"] = survey.area.cells
        given.pop("cell", None)
    elif places["boundary"] is not None:
        objects["boundary"] = geopandas.GeoDataFrame(geometry=survey.area.outline)
    arguments = {name: own for name, own in arguments.items() if own is not None}
    return Recipe(names[0] if is_one else names, arguments | given, objects)


def _warn(survey: Survey, found: dict[str, Assessment | str]) -> None:
    for name, own in found.items():
        if isinstance(own, str):
            warn(f"{name} was not assessed. {own}", DataWarning)
            continue
        if len(left := survey.rows.index[~survey.usable(name)]):
            warn(
                f"{name}: left out {count(len(left), 'row')} without a value, coordinates or a "
                f"covariate ({which_rows(left)}).",
                DataWarning,
            )
        if own._caveats:
            warn(f"{name}: {' '.join(map(str, own._caveats))}", FitWarning)
    if survey.caveats:
        warn(" ".join(map(str, survey.caveats)), DataWarning)
