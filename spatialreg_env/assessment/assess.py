"""From samples to an answer, in one call."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import islice
from typing import Any

import pandas as pd
from geopandas import GeoDataFrame
from tqdm.auto import tqdm

from spatialreg_env._parallel import run_jobs, workers
from spatialreg_env.assessment.conclusion import conclude
from spatialreg_env.assessment.covariates import in_class_of_one_fold
from spatialreg_env.assessment.findings import Conclusion, Findings
from spatialreg_env.assessment.intake import File, read_survey
from spatialreg_env.assessment.layering import DepthRequest
from spatialreg_env.assessment.limits import Limits
from spatialreg_env.assessment.lineup import candidates_for
from spatialreg_env.assessment.ranking import clumps_of, deal, try_candidate
from spatialreg_env.assessment.raster_input import RasterRequest
from spatialreg_env.assessment.recipe import Recipe
from spatialreg_env.assessment.result import Assessment, Assessments
from spatialreg_env.assessment.screening import Preset
from spatialreg_env.assessment.settings import Settings, read_settings
from spatialreg_env.assessment.survey import Survey
from spatialreg_env.assessment.zones import ZonesLike, read_zones
from spatialreg_env.data.boundary import BoundaryLike
from spatialreg_env.data.depths import DepthLike
from spatialreg_env.errors import DataError, DataWarning, FitWarning, OptionError, warn
from spatialreg_env.mapping.raster_covariates import ClassesLike
from spatialreg_env.reading.rasters.naming import RasterGrid, RastersLike
from spatialreg_env.space.crs import CRSLike

ASSESSMENT = Preset(limit_argument="limit", fewest_places=15, is_strict=True)


def assess(
    data: pd.DataFrame | File,
    value: str | Sequence[str],
    *,
    limit: Limits | None = None,
    covariates: str | Sequence[str] | None = None,
    group: str | None = None,
    boundary: BoundaryLike | File | None = None,
    zones: ZonesLike | None = None,
    zone_name: str | None = None,
    grid: pd.DataFrame | RasterGrid | None = None,
    rasters: RastersLike | None = None,
    classes: ClassesLike = None,
    cell: float | None = None,
    depth: DepthLike | None = None,
    depths: Sequence[float] | None = None,
    density: float | str | None = None,
    models: Sequence[str] | None = None,
    folds: int | None = None,
    precision: float = 0.1,
    next_sites: int = 20,
    seed: int | None = 0,
    n_jobs: int | None = None,
    progress: bool = False,
    coords: Sequence[str] | None = None,
    crs: "CRSLike | None" = None,
) -> Any:
    """Map a contaminant, test the map against other models, and plan the next survey.

    This is the whole job in one call. The map is that of `bayes_krige`, unless another model
    predicts clearly better. Print the result for the answer, and `save` it for the report.

    Parameters
    ----------
    data
        The samples, as a table or as the path of a file for `read_samples`.
    value
        The contaminant's column, or a list of several.
    limit
        The limit, as a number in the samples' unit or as a text such as "50 ug/l", which is
        converted. For several contaminants, give a list, a dictionary, or rows of
        `datasets.limits()`.
    covariates
        The columns that may explain the values. Text and categories are classes. A covariate that
        the grid lacks is left out, with a warning.
    group
        The column for the mixed models' random intercept. Covariates of classes also serve.
    boundary
        The area to map, as polygons, a table of corners or a file. By default it is a buffered hull
        of the samples.
    zones
        Polygons, or their file, each of which gets a mean and a verdict.
    zone_name
        The column of the zones' names. By default it is one such as `name` or `zone`, or else the
        index.
    grid
        Regularly spaced points to map, with the covariates. It may also be a GeoTIFF or a Dataset,
        whose cells are then mapped.
    rasters
        GeoTIFFs or DataArrays by name, as in `{"height": "dem.tif"}`. Each is read at the samples
        and at the cells, and is a covariate.
    classes
        The names of the rasters that hold classes, or a dictionary that says of some whether they
        do, as in `{"height": False}`. The others do if they have a colour table, category names, or
        few values stored as integers.
    cell
        The side of the map's cells, in the unit of the coordinates, or in metres for longitude and
        latitude. By default there are about 20,000 cells, or with depths 5,000 in each layer.
    depth
        The samples' column of depths, or the two columns of their top and bottom. The answer is
        then a volume.
    depths
        The edges of the layers to map, in the same unit as `cell`. By default they are the samples'
        own, or round ones.
    density
        The soil's dry bulk density in t/m³, or the grid's column of it, which adds the masses. It
        needs `depth` and `limit`.
    models
        The kinds of model to try, from "bayes", "lm", "glm", "glmm", "gam", "gamm", "kriged",
        "field" and "kriging". By default all are tried. The plain mean always is.
    folds
        The number of folds of the cross-validation. By default it is 10, and 5 beyond 100 samples.
    precision
        The half-width that the next survey should reach for the area's mean, as a share of that
        mean.
    next_sites
        The number of new sampling sites to propose.
    seed
        The seed of the random draws. The same seed gives the same result, and None a new one.
    n_jobs
        The number of processes to use, or -1 for all cores.
    progress
        Whether to show a progress bar.
    coords
        The two coordinate columns of a table without geometry, east first, as in `("x", "y")`.
    crs
        The reference system of those coordinates, such as the EPSG code 32614. Distances are in its
        unit, or in metres for longitude and latitude.

    Returns
    -------
    Assessment or Assessments
        An `Assessment` has `comparison`, `best`, `map`, `area`, `means`, `outlines`, `gaps`,
        `sample_size`, `next_sites` and `save(folder)`. With `depth`, `volume` takes the place of
        `area`. A list of contaminants gives `Assessments`, which holds one for each name.

    Examples
    --------
    >>> import spatialreg_env as sre
    >>> soil = sre.datasets.meuse()
    >>> area = sre.datasets.meuse_area()
    >>> quick = {"cell": 200, "models": ["bayes"], "folds": 2}
    >>> result = sre.assess(soil, "zinc", limit=500, boundary=area, **quick)
    >>> result.beats_mean, 0.2 < result.area.share < 0.3
    (True, True)
    """
    workers(n_jobs)
    settings = read_settings(
        models=models, folds=folds, precision=precision, next_sites=next_sites, seed=seed
    )
    survey = read_survey(
        ASSESSMENT,
        data,
        value,
        limits=limit,
        covariates=covariates,
        group=group,
        boundary=boundary,
        grid=grid,
        rasters=RasterRequest.of(rasters, classes),
        cell=cell,
        in_depth=DepthRequest.of(depth, depths, density),
        coords=coords,
        crs=crs,
    ).without_other_columns()
    survey = replace(survey, zones=read_zones(zones, zone_name, survey.area, survey.rows.crs))
    if density is not None and not survey.limits:
        raise OptionError("density= gives the tonnes over a limit. Give limit= too.")

    outcomes = _assess_each(survey, settings, n_jobs, progress)
    if not any(isinstance(outcome, Conclusion) for outcome in outcomes.values()):
        raise DataError(" ".join(map(str, outcomes.values())))
    _warn(survey, outcomes)

    is_single = isinstance(value, str)
    recipe = _recipe(survey, settings, is_single, has_grid=grid is not None, cell=cell)
    findings = Findings(survey, recipe, outcomes, settings)
    return Assessment(findings) if is_single else Assessments(findings)


def _assess_each(
    survey: Survey, settings: Settings, n_jobs: int | None, progress: bool
) -> dict[str, Conclusion | str]:
    """For each contaminant, its conclusion or the cause of having none."""
    outcomes: dict[str, Conclusion | str] = {}
    # A model is tested on no more than it will know when it makes the map.
    unmapped_columns = [] if survey.group is None or survey.maps_group else [survey.group]
    clumps, jobs = {}, {}
    for name in survey.contaminants:
        try:
            survey.check_contaminant(name)
        except DataError as error:
            outcomes[name] = str(error)
            continue
        samples = survey.samples(name)
        fold_count = settings.folds_for(len(samples))
        clumps[name] = clumps_of(samples, fewest=max(2 * fold_count, 20))
        folds = deal(clumps[name], fold_count, settings.seed)
        untestable = int(in_class_of_one_fold(samples, survey.classes, folds).sum())
        jobs[name] = [
            (candidate, samples, folds, survey.limits.get(name), unmapped_columns, untestable)
            for candidate in candidates_for(survey, name, settings.kinds)
        ]

    # One queue keeps every process busy. Each contaminant is concluded as soon as its trials are
    # in, so that their fits can be freed.
    queue = [job for name in jobs for job in jobs[name]]
    with tqdm(total=len(queue) + len(jobs), unit="step", disable=not progress, leave=False) as bar:
        finished = run_jobs(try_candidate, queue, n_jobs)
        for name in jobs:
            trials = []
            for trial in islice(finished, len(jobs[name])):
                trials.append(trial)
                bar.set_description(f"{name}: {trial.candidate.name}"[:50], refresh=False)
                bar.update()
            bar.set_description(f"{name}: mapping")
            outcomes[name] = conclude(survey, name, trials, clumps[name], settings)
            bar.update()
        # Running the generator to its end lets joblib release its workers.
        list(finished)
    return {name: outcomes[name] for name in survey.contaminants}


def _warn(survey: Survey, outcomes: dict[str, Conclusion | str]) -> None:
    for name, outcome in outcomes.items():
        if isinstance(outcome, str):
            warn(f"{name} was not assessed. {outcome}", DataWarning)
            continue
        survey.warn_of_unused_rows(name)
        if outcome.caveats:
            warn(f"{name}: {' '.join(map(str, outcome.caveats))}", FitWarning)
    if survey.caveats:
        warn(" ".join(map(str, survey.caveats)), DataWarning)


def _recipe(
    survey: Survey, settings: Settings, is_single: bool, *, has_grid: bool, cell: float | None
) -> Recipe:
    """The call that gives the same results from the checked input."""
    names = list(survey.contaminants)
    limits = {name: survey.limits[name] for name in names if name in survey.limits}
    frames = {"samples": survey.rows}
    if has_grid or survey.maps_group or survey.covariates:
        frames["grid"] = survey.area.cells
    # Cells that were laid out to read rasters need the outline that they were laid out in.
    has_own_cells = bool(survey.covariates) and not has_grid
    if has_own_cells or ("grid" not in frames and survey.area.boundary is not None):
        frames["boundary"] = GeoDataFrame(geometry=survey.area.outline)
    if survey.zones is not None:
        frames["zones"] = GeoDataFrame(geometry=survey.zones).reset_index(names="name")
    arguments: dict[str, object] = {
        "limit": limits.get(names[0]) if is_single else limits or None,
        "covariates": survey.covariates or None,
        "group": survey.group,
        "cell": None if "grid" in frames else cell,
    }
    if (layering := survey.layering) is not None:
        edges = layering.edges.tolist()
        arguments |= {"depth": layering.argument, "depths": edges, "density": layering.density}
    given = {name: argument for name, argument in arguments.items() if argument is not None}
    return Recipe(names[0] if is_single else names, given | settings.changed(), frames)
