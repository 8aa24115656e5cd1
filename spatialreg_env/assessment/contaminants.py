"""The application of Toriz (2016), in one call on any table of contaminants."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import pandas as pd
import shapely
from geopandas import GeoDataFrame

from spatialreg_env._parallel import recorded
from spatialreg_env.assessment.intake import File, read_survey
from spatialreg_env.assessment.limits import Limits
from spatialreg_env.assessment.screening import Preset
from spatialreg_env.assessment.study import tables
from spatialreg_env.assessment.study.findings import StudyFindings
from spatialreg_env.assessment.study.result import ContaminantStudy
from spatialreg_env.assessment.survey import Survey
from spatialreg_env.data.boundary import BoundaryLike
from spatialreg_env.errors import (
    DataError,
    DataWarning,
    FitWarning,
    PredictionWarning,
    SpatialRegWarning,
    choose,
    count,
    number,
    some,
    warn,
    whole_number,
)
from spatialreg_env.lattice.weights import spatial_weights
from spatialreg_env.regression.result import RegressionFit
from spatialreg_env.sampling.designs import sampling_design
from spatialreg_env.space.crs import CRSLike

STUDY = Preset(limit_argument="limits", fewest_places=10, is_strict=False, maps_convex_hull=True)


def contaminant_study(
    data: pd.DataFrame | File,
    contaminants: str | Sequence[str],
    *,
    group: str | None = None,
    limits: Limits | None = None,
    boundary: BoundaryLike | File | None = None,
    shift: float = 3.0,
    link: str = "identity",
    cells: int = 112_728,
    seed: int | None = 0,
    coords: Sequence[str] | None = None,
    crs: "CRSLike | None" = None,
) -> ContaminantStudy:
    """Explore each contaminant, fit nine models of its trend, map them, and size a survey.

    This repeats the application of Toriz (2016) on any table. It fits an LM, and a GLM, GLMM, GAM
    and GAMM under the Gamma and the inverse Gaussian family, all with a trend in the two
    coordinates. For a decision about a site, use `assess`.

    Parameters
    ----------
    data
        The samples, as a table or as the path of a file for `read_samples`.
    contaminants
        The name of each contaminant's column.
    group
        The column for the mixed models' random intercept, such as the irrigation district. Without
        it they are left out.
    limits
        The limits by contaminant, each in its own unit; or rows of `datasets.limits()`, which are
        converted to the units in `data.attrs["units"]`. None is applied unless it is given.
    boundary
        The area to map, or its file. By default it is the samples' convex hull. If it has the
        column `group`, each cell takes its polygon's level.
    shift
        A constant that is added to every value for the fits, to get past zeros, and is taken off in
        maps. The paper adds 3 mg/L, so choose one that suits your own unit.
    link
        The link of the skewed families: "identity" as in the paper, "log" or "inverse". Only the
        log keeps every fitted mean positive.
    cells
        The approximate number of grid points to predict at, which is at least 100.
    seed
        The seed of the sampling designs.
    coords
        The two coordinate columns of a table without geometry, east first, as in `("x", "y")`.
    crs
        The reference system of those coordinates, such as the EPSG code 32614. Distances are in its
        unit, or in metres for longitude and latitude.

    Returns
    -------
    ContaminantStudy
        It has the tables `exploration`, `models`, `shares`, `moran` and `sample_sizes`, the `fits`,
        the `designs`, figures, and `save(folder)`.

    Examples
    --------
    >>> import spatialreg_env as sre
    >>> soil = sre.datasets.meuse()
    >>> study = sre.contaminant_study(soil, "zinc", shift=0, link="log", cells=100)
    >>> len(study.fits), study.n  # without a group, five models are fitted
    (5, 44)
    """
    choose("link", link, ("identity", "log", "inverse"))
    shift = number("shift", shift)
    cell_count = whole_number("cells", cells, least=100)

    notes: list[str] = []
    if shift:
        notes.append(
            f"{shift:g} was added to every value for the fits, and is taken off in maps and shares."
        )
    with _noted(notes):
        survey = read_survey(
            STUDY,
            data,
            contaminants,
            limits=limits,
            group=group,
            boundary=boundary,
            cell_count=cell_count,
            coords=coords,
            crs=crs,
        )
        _check(survey)
        exploration = tables.exploration_table(survey, shift)
    notes += map(str, survey.assumptions)
    if group is None:
        notes.append("No group was given, so the mixed models are left out.")

    fits: dict[tables.FitKey, RegressionFit] = {}
    model_tables = []
    moran_tables = {}
    # The tables have columns for what the fits and their predictions warn of.
    with warnings.catch_warnings(action="ignore", category=SpatialRegWarning):
        for name in survey.contaminants:
            samples = survey.samples(name)
            weights = spatial_weights(samples, "delaunay")
            new_fits, fit_notes = tables.fit_models(survey, name, shift, link)
            fits |= new_fits
            model_tables.append(tables.model_table(new_fits, fit_notes, weights))
            moran_tables[name] = tables.moran_table(samples, name, weights)
        shares = tables.share_table(fits, survey.area.cells, survey.limits)
    models = pd.concat(model_tables)
    autocorrelation = pd.concat(moran_tables, names=["contaminant"])
    place_counts = {name: survey.samples(name).geometry.nunique() for name in exploration.index}
    sizes = tables.size_table(exploration, autocorrelation, place_counts)

    with _noted(notes):
        _warn_of_unsound_fits(models)
        _warn_of_extrapolation(survey)
    notes += tables.remarks(exploration, shares)
    design_size = int(sizes.drop(columns="lambda").to_numpy().max())
    findings = StudyFindings(
        survey=survey,
        tables={
            "exploration": exploration,
            "models": models,
            "shares": shares.dropna(subset="limit"),
            "moran": autocorrelation,
            "sample_sizes": sizes,
        },
        fits=fits,
        design_size=design_size,
        designs=_designs(survey, design_size, seed),
        notes=tuple(notes),
    )
    return ContaminantStudy(findings)


def _designs(survey: Survey, size: int, seed: int | None) -> dict[str, GeoDataFrame]:
    """A random and a systematic survey of the area, in the CRS of its boundary."""
    area = survey.area
    return {
        kind: sampling_design(area.boundary, size, kind=kind, seed=seed, crs=area.boundary_crs)
        for kind in ("random", "systematic")
    }


@contextmanager
def _noted(notes: list[str]) -> Iterator[None]:
    """Give each warning once, and keep it among the study's notes."""
    with recorded() as warned:
        yield
    for message, category in warned:
        notes.append(message)
        warn(message, category if issubclass(category, SpatialRegWarning) else DataWarning)


def _check(survey: Survey) -> None:
    """Warn of the survey's caveats. Every model has a plane, which a line of samples cannot fix."""
    for name in survey.contaminants:
        survey.check_contaminant(name)
        if survey.samples(name).union_all().convex_hull.area == 0:
            raise DataError(
                f"The samples of {name} all lie on a line. Leave it out, or check the coordinates."
            )
        survey.warn_of_unused_rows(name)
    for caveat in survey.caveats:
        if caveat not in survey.assumptions:
            warn(str(caveat), DataWarning)


def _warn_of_unsound_fits(models: pd.DataFrame) -> None:
    unsound = [" ".join(key) for key in models.index[~models["converged"]]]
    if unsound:
        warn(
            f"{count(len(unsound), 'fit')} failed or did not converge ({some(unsound)}): see "
            "`models`.",
            FitWarning,
        )


def _warn_of_extrapolation(survey: Survey) -> None:
    """Trends in the coordinates say little beyond the samples."""
    cells = survey.area.cells.geometry
    for name in survey.contaminants:
        hull = shapely.multipoints(survey.area.on_map(survey.samples(name))).convex_hull
        share_beyond = 1 - shapely.contains_xy(hull, cells.x, cells.y).mean()
        if share_beyond > 1 / 3:
            warn(
                f"{share_beyond * 100:.0f} % of the area lies beyond the samples of {name}, so its "
                "maps and shares rest on extrapolation. Pass a smaller boundary.",
                PredictionWarning,
            )
