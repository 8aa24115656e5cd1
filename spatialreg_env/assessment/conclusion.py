"""From a contaminant's trials to its map, its area and the size of a new survey."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import shapely
import xarray as xr
from geopandas import GeoDataFrame

from spatialreg_env._common import Array, unwrap
from spatialreg_env._parallel import recorded
from spatialreg_env.assessment.caveats import caveats_of, untrusted_cells
from spatialreg_env.assessment.covariates import within_sampled_classes
from spatialreg_env.assessment.findings import Conclusion
from spatialreg_env.assessment.hotspots import hotspots
from spatialreg_env.assessment.mapped_cells import is_mapped
from spatialreg_env.assessment.ranking import Ranking, ScoredTrial, Trial, UnscoredTrial
from spatialreg_env.assessment.settings import Settings
from spatialreg_env.assessment.survey import Survey
from spatialreg_env.data.describe import describe
from spatialreg_env.data.non_detects import censored_sides, non_detects
from spatialreg_env.data.table import numbers_in
from spatialreg_env.errors import DataError, FitError, SpatialRegError, SpatialRegWarning
from spatialreg_env.lattice.autocorrelation import moran
from spatialreg_env.lattice.weights import spatial_weights
from spatialreg_env.mapping.exceedance_area import area_on_map
from spatialreg_env.mapping.exceedance_volume import ExceedanceVolume, exceedance_volume
from spatialreg_env.mapping.maps import trusted_map
from spatialreg_env.prediction.points import Request
from spatialreg_env.prediction.predictor import Predictor
from spatialreg_env.sampling.sample_size import recommend_sample_size
from spatialreg_env.space.sites import place_codes


class _Mapped(NamedTuple):
    """A ranking, the map of its chosen model, and what making that map warned of."""

    ranking: Ranking
    map: xr.Dataset
    remarks: list[str]


def conclude(
    survey: Survey, name: str, trials: Sequence[Trial], clumps: Array, settings: Settings
) -> Conclusion | str:
    """What follows from a contaminant's trials, or the cause if none of them gives a map."""
    try:
        ranking, risk, remarks = _map_the_best(survey, name, trials, clumps)
    except FitError as error:
        return str(error)
    best = ranking.chosen
    samples = survey.samples(name)
    limit = survey.limits.get(name)
    factors = best.candidate.factors_among(survey.classes)
    cells, _ = within_sampled_classes(samples, survey.area.cells, factors)

    area = volume = None
    # What these warn of, the map has said already, or their own notes say.
    with recorded():
        if limit is not None and survey.layering is not None:
            volume = _volume_on_map(best.fit, survey, risk, limit, settings.seed)
        elif limit is not None:
            area = area_on_map(unwrap(best.fit), cells, risk, settings.seed)
        sample_size = recommend_sample_size(
            _core_means(survey, name) if survey.has_cores else samples,
            name,
            precision=settings.precision,
            boundary=survey.area.outline,
            shift=_shift_for_box_cox(numbers_in(samples, name), best.candidate.shift),
        )
        exploration = _explore(samples, name, best.fit)
    return Conclusion(
        survey=survey,
        name=name,
        candidates={trial.candidate.name: trial.candidate for trial in trials},
        comparison=ranking.table.drop(columns="cv_brier") if limit is None else ranking.table,
        best=best,
        beats_mean=ranking.beats_mean,
        map=risk,
        area=area,
        volume=volume,
        hotspots=None if limit is None else hotspots(risk, cells.crs, samples.crs),
        exploration=exploration,
        precision=settings.precision,
        sample_size=sample_size,
        seed=settings.seed,
        caveats=tuple(caveats_of(survey, name, ranking, risk)),
        remarks=tuple(dict.fromkeys([*best.notes, *remarks])),
    )


def _volume_on_map(
    fit: Predictor, survey: Survey, risk: xr.Dataset, limit: float, seed: int | None
) -> ExceedanceVolume:
    """The volume over the limit, among the cells in which the map can be trusted."""
    cells = survey.cells[is_mapped(survey, risk)]
    return exceedance_volume(fit, cells, limit=limit, density=survey.density, seed=seed)


def _core_means(survey: Survey, name: str) -> GeoDataFrame:
    """A row for each core, with the mean of its samples by their lengths. A survey buys cores."""
    assert survey.layering is not None
    samples = survey.samples(name)
    lengths = survey.layering.depths.thickness[survey.usable(name)]
    weights = lengths if lengths.all() else np.ones(len(lengths))
    core = place_codes(shapely.get_coordinates(samples.geometry.array))
    means = np.bincount(core, weights * numbers_in(samples, name)) / np.bincount(core, weights)
    first_rows = np.unique(core, return_index=True)[1]
    return samples[[name, "geometry"]].iloc[first_rows].assign(**{name: means})


def _map_the_best(survey: Survey, name: str, trials: Sequence[Trial], clumps: Array) -> _Mapped:
    """A model that cannot be mapped yields to the next.

    A class that only the grid has is greyed out, unless a rival of the default model can yield to
    a mixed model.
    """
    censored_share = float(censored_sides(survey.samples(name), name).astype(bool).mean())
    while any(isinstance(trial, ScoredTrial) for trial in trials):
        ranking = Ranking(trials, clumps, censored_share)
        best = ranking.chosen
        try:
            may_grey_classes = best.candidate.is_default or not any(
                isinstance(trial, ScoredTrial) and trial.candidate.has_random_intercepts
                for trial in trials
            )
            factors = best.candidate.factors_among(survey.classes) if may_grey_classes else []
            return _Mapped(ranking, *_map_of(best.fit, survey, name, factors))
        except SpatialRegError as error:
            failure = UnscoredTrial(best.candidate, f"It cannot be mapped. {error}")
            trials = [failure if trial is best else trial for trial in trials]
    cause = next(trial.cause for trial in trials if isinstance(trial, UnscoredTrial))
    raise FitError(f"No model of {name} could be fitted. The first cause: {cause}")


def _map_of(
    fit: Predictor, survey: Survey, name: str, factors: Sequence[str]
) -> tuple[xr.Dataset, list[str]]:
    """The map and its warnings. It must cover nearly every cell that has the covariates.

    The classes of the `factors` that have no sample are greyed out.
    """
    cells, is_unsampled = within_sampled_classes(survey.samples(name), survey.cells, factors)
    request = Request(survey.limits.get(name), interval=0.9, link_scale=False)
    with recorded() as warned:
        risk = trusted_map(unwrap(fit), cells, request, is_unsampled)
    complete_cells = cells[survey.covariates].notna().all(axis=1).sum()
    mapped_cells = int(risk["mean"].count())
    if mapped_cells == 0 or mapped_cells + untrusted_cells(risk) < 0.99 * complete_cells:
        raise FitError(" ".join(message for message, _ in warned))
    remarks = [message for message, category in warned if issubclass(category, SpatialRegWarning)]
    if not survey.numbers:
        # A map's margin lies beyond the samples' coordinates, and what lies far beyond is grey.
        remarks = [message for message in remarks if not message.startswith("Extrapol")]
    return risk, remarks


def _shift_for_box_cox(values: Array, shift_of_model: float) -> float:
    """What makes every value positive: the model's own shift, if it has one."""
    if values.min() > 0:
        return 0.0
    return shift_of_model or float(0.01 * np.ptp(values) - values.min())


def _explore(samples: GeoDataFrame, name: str, fit: Predictor) -> pd.Series:
    """Summary figures, with Moran's I of the values and of what the fit leaves of them."""
    try:
        figures = describe(samples, name).iloc[0]
    except DataError:
        figures = describe(samples, name, method="km").iloc[0]
    # Ranks resist outliers, and non-detects share the lowest.
    values = np.where(non_detects(samples, name), -np.inf, numbers_in(samples, name))
    ranks = pd.Series(values).rank().to_numpy()
    weights = spatial_weights(samples, "delaunay")
    for label, tested in (("moran", ranks), ("moran_left", fit)):
        try:
            test = moran(tested, weights)
            figures[label], figures[f"{label}_p"] = test.statistic, test.pvalue
        except DataError:
            figures[label] = figures[f"{label}_p"] = np.nan
    return figures
