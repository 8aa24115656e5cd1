"""What to dig according to the mapped model, and what the survey could have missed."""

import numpy as np
import pandas as pd
from geopandas import GeoDataFrame

from spatialreg_env._common import unwrap
from spatialreg_env._parallel import recorded
from spatialreg_env.assessment.covariates import within_sampled_classes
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
    # What this warns of, the map has said already.
    with recorded():
        return outlines_of(model, *locate_grid(model, cells, coords=None, crs=None), request)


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
