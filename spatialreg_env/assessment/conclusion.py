"""From a contaminant's ranked candidates to its map, its area and its next survey."""

from typing import Any

import numpy as np
import pandas as pd

from spatialreg_env._common import Array
from spatialreg_env._parallel import recorded
from spatialreg_env.assessment.caveats import caveats_of
from spatialreg_env.assessment.hotspots import hotspots
from spatialreg_env.assessment.ranking import Trial, beats_mean, comparison_of
from spatialreg_env.assessment.recipe import Recipe
from spatialreg_env.assessment.result import Assessment
from spatialreg_env.assessment.survey import Survey
from spatialreg_env.data.describe import describe
from spatialreg_env.data.non_detects import non_detects
from spatialreg_env.data.table import numbers_in
from spatialreg_env.errors import DataError, FitError, SpatialRegError, SpatialRegWarning
from spatialreg_env.lattice.autocorrelation import moran
from spatialreg_env.lattice.weights import spatial_weights
from spatialreg_env.mapping.exceedance_area import exceedance_area
from spatialreg_env.mapping.maps import predict_map
from spatialreg_env.sampling.designs import sampling_design
from spatialreg_env.sampling.sample_size import recommend_sample_size


def conclude(
    survey: Survey,
    name: str,
    trials: list[Trial],
    clumps: Array,
    recipe: Recipe,
    options: dict[str, Any],
) -> Assessment | str:
    """The assessment, or the cause of having none."""
    samples, limit, area = survey.samples(name), survey.limits[name], survey.area
    try:
        trials, best, risk, remarks = _map_the_best(survey, name, trials)
    except FitError as error:
        return str(error)
    assert best.fit is not None
    comparison, values = comparison_of(trials), numbers_in(samples, name)
    shift = (
        0.0 if values.min() > 0 else best.candidate.shift or 0.01 * np.ptp(values) - values.min()
    )
    # What these warn of, the map has said already, or the result's own notes say.
    with recorded():
        over = (
            None
            if limit is None
            else exceedance_area(best.fit, area.cells, limit=limit, seed=options["seed"])
        )
        size = recommend_sample_size(
            samples, name, precision=options["precision"], boundary=area.outline, shift=shift
        )
        exploration = _explore(samples, name, best)
    beats = beats_mean(trials, comparison, clumps)
    return Assessment(
        next_sites=plan_sites(survey, [risk], options),
        _survey=survey,
        _recipe=recipe,
        value=name,
        limit=limit,
        map=risk,
        area=over,
        sample_size=size,
        beats_mean=beats,
        _comparison=comparison if limit is not None else comparison.drop(columns="cv_brier"),
        _exploration=exploration,
        _hotspots=None if limit is None else hotspots(risk, area.cells.crs, samples.crs),
        # Only the best keeps its fit: a field's holds several large matrices.
        _trials=tuple(Trial(own.candidate, cause=own.cause) for own in trials),
        _best=best,
        _caveats=tuple(caveats_of(survey, name, best, risk, beats)),
        _remarks=tuple(dict.fromkeys([*best.notes, *remarks])),
    )


def _map_the_best(
    survey: Survey, name: str, trials: list[Trial]
) -> tuple[list[Trial], Trial, Any, list[str]]:
    """A model that cannot be mapped, as for a class that only the grid has, yields to the next."""
    by_name, cells = {own.candidate.name: own for own in trials}, survey.area.cells
    covered = cells[[*survey.numbers, *survey.classes]].notna().all(axis=1).sum()
    while any(own.fit is not None for own in by_name.values()):
        best = by_name[comparison_of(list(by_name.values())).index[0]]
        assert best.fit is not None
        try:
            with recorded() as said:
                risk = predict_map(best.fit, cells, limit=survey.limits[name], interval=0.9)
            if risk["mean"].count() < max(0.99 * covered, 1):
                raise FitError(" ".join(message for message, _ in said))
        except SpatialRegError as error:
            by_name[best.candidate.name] = best.failed(f"It cannot be mapped. {error}")
            continue
        remarks = [text for text, category in said if issubclass(category, SpatialRegWarning)]
        # The margin of any map lies beyond the samples' coordinates.
        remarks = [text for text in remarks if survey.numbers or not text.startswith("Extrapol")]
        return list(by_name.values()), best, risk, remarks
    cause = next(own.cause for own in by_name.values() if own.cause)
    raise FitError(f"No model of {name} could be fitted. The first cause: {cause}")


def _explore(samples: Any, name: str, best: Trial) -> pd.Series:
    try:
        figures = describe(samples, name).iloc[0]
    except DataError:
        figures = describe(samples, name, method="km").iloc[0]
    values = np.where(non_detects(samples, name), -np.inf, numbers_in(samples, name))
    weights = spatial_weights(samples, "delaunay")
    # Ranks resist outliers, and non-detects share the lowest.
    for label, tested in (("moran", pd.Series(values).rank().to_numpy()), ("moran_left", best.fit)):
        try:
            test = moran(tested, weights)
            figures[label], figures[f"{label}_p"] = test.statistic, test.pvalue
        except DataError:
            figures[label] = figures[f"{label}_p"] = np.nan
    return figures


def plan_sites(survey: Survey, maps: list[Any], options: dict[str, Any]) -> Any:
    """Where to sample next, in the samples' CRS. Each cell counts with its most doubtful limit."""
    chances = [own["p_exceed"] for own in maps if "p_exceed" in own]
    taken, outline = survey.rows[survey.lacking == ""], survey.area.outline
    wanted = options["next_sites"]
    kind: dict[str, Any] = {"kind": "coverage"}
    if chances:
        stack = np.stack(chances)
        doubtful = np.nan_to_num(np.abs(stack - 0.5), nan=1).argmin(axis=0)
        risk = chances[0].copy(data=np.take_along_axis(stack, doubtful[None], 0)[0]).to_dataset()
        wanted, kind = (
            min(wanted, max(int(risk["p_exceed"].count()) // 2, 1)),
            {"kind": "infill", "risk": risk},
        )
    with recorded():
        points = sampling_design(outline, wanted, existing=taken, seed=options["seed"], **kind)
    points = points if taken.crs is None else points.to_crs(taken.crs)
    return points.assign(x=points.geometry.x, y=points.geometry.y)
