"""What to dig according to the mapped model, and what the survey could have missed."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr
from geopandas import GeoDataFrame
from rasterio import features

from spatialreg_env._common import unwrap
from spatialreg_env._language import Phrase, percent
from spatialreg_env._parallel import recorded
from spatialreg_env.assessment.covariates import within_sampled_classes
from spatialreg_env.assessment.measured import exceeds, lie_in
from spatialreg_env.assessment.ranking import ScoredTrial
from spatialreg_env.assessment.survey import Survey
from spatialreg_env.decisions.remediation import USUAL_DRAWS, OutlineRequest, outlines_of
from spatialreg_env.mapping.locating import locate_grid
from spatialreg_env.prediction.simulation import seeded
from spatialreg_env.sampling.survey_gaps import survey_gaps
from spatialreg_env.space.crs import linear_unit, reproject
from spatialreg_env.space.outlines import in_true_lengths

_CONFIDENCE = 0.9
# The outlines hold as often with fewer draws, but depend more on the seed.
_CELLS_TIMES_DRAWS, _FEWEST_DRAWS = 2_000_000, 200
# Beyond this chance that a sample of clean ground exceeds, `remediation` warns too.
_MOST_CHANCE_IN_CLEAN = 0.1


def outlines_on_map(
    survey: Survey, name: str, best: ScoredTrial, limit: float, seed: int | None
) -> GeoDataFrame:
    """`remediation` on the survey's cells. Those that the map greys out are uncertain."""
    model, factors = unwrap(best.fit), best.candidate.factors_among(survey.classes)
    cells, is_unsampled = within_sampled_classes(survey.samples(name), survey.cells, factors)
    # Without a class a cell has no prediction. Other grey cells are found as the map found them.
    cells = cells.assign(**{factor: cells[factor].mask(is_unsampled) for factor in factors})
    draws = int(np.clip(_CELLS_TIMES_DRAWS // len(cells), _FEWEST_DRAWS, USUAL_DRAWS))
    request = OutlineRequest(limit, _CONFIDENCE, draws, seeded(seed))
    # What this warns of, the map has said already or `doubts_about_clean` says.
    with recorded():
        return outlines_of(model, *locate_grid(model, cells, coords=None, crs=None), request)


def doubts_about_clean(
    survey: Survey, name: str, best: ScoredTrial, risk: xr.Dataset, outlines: GeoDataFrame
) -> Iterator[Phrase]:
    """Why some of the ground that the outlines call clean may not be."""
    shapes = outlines.geometry[outlines["zone"] == "clean"]
    if shapes.is_empty.all():
        return
    chances = risk["p_exceed"].to_numpy().reshape(len(shapes), risk.sizes["y"], risk.sizes["x"])
    layer_of_rows = 0 if survey.layering is None else survey.layering.layer_of_rows
    is_over = exceeds(survey.rows, name, survey.limits[name])
    chances_in_clean, samples_over = [], 0
    for layer, shape in enumerate(shapes):
        if not shape.is_empty:
            is_outside = features.geometry_mask([shape], chances.shape[1:], risk.rio.transform())
            chances_in_clean.append(chances[layer][~is_outside])
            samples_over += int((is_over & (layer_of_rows == layer) & lie_in(survey, shape)).sum())
    if not unwrap(best.fit).has_spatial_residual:
        yield Phrase(
            "The mapped model takes all scatter about its trend for noise. If the ground is "
            "patchy, less of it is clean than the outlines show."
        )
    elif (chance := np.nanmean(np.concatenate(chances_in_clean))) > _MOST_CHANCE_IN_CLEAN:
        yield Phrase(
            "Even in the ground that the outlines mark as clean, about {share} of single samples "
            "would exceed the limit. The model takes that for noise, but it may be small hot "
            "spots. Pairs of samples close together would tell.",
            share=percent(chance),
        )
    if samples_over:
        yield Phrase(
            "Samples over the limit in ground that the outlines mark as clean: {n}. The outlines "
            "are about the average at a place, so sample again there before leaving that ground.",
            n=samples_over,
        )


def gaps_of(survey: Survey, name: str) -> pd.Series:
    """The `largest_radius` of a circle without a sample, its centre `x`, `y` in the samples' CRS,
    the `hit_radius` of one that holds a sample with 95 % probability, and the radii's `unit`.
    """
    samples, outline = survey.samples(name), survey.area.outline
    (shape,), crs = in_true_lengths(np.asarray(outline.array), outline.crs)
    places = reproject(survey.area.on_map(samples), outline.crs, crs)
    gaps = survey_gaps(places[np.isfinite(places).all(axis=1)], shape)
    x, y = reproject(np.array([gaps.centre]), crs, samples.crs)[0]
    figures = {"largest_radius": gaps.largest_radius, "x": x, "y": y, "hit_radius": gaps.hit_radius}
    return pd.Series(figures | {"unit": None if crs is None else linear_unit(crs)}, name=name)
