"""The cells that are all over a limit at once, and those that are all under it.

Many cells that are each 90 % likely to be clean are very unlikely to be clean together. So cells
are ranked by how far they lie from the limit, and drawn maps show how far is far enough for all of
them to hold (French and Sain 2013; Bolin and Lindgren 2015).
"""

import numpy as np
from scipy import special

from spatialreg_env._common import Array, chunks
from spatialreg_env.errors import PredictionWarning, warn
from spatialreg_env.mapping.cell_draws import VALUES_AT_ONCE
from spatialreg_env.prediction.interface import Moments
from spatialreg_env.prediction.model import Model
from spatialreg_env.prediction.points import is_far_above_samples
from spatialreg_env.prediction.targets import Targets

ZONES = ("over", "uncertain", "clean")
OVER, UNCERTAIN, CLEAN = range(3)
_MOST_CHANCE_IN_CLEAN = 0.1


def zones_of(
    model: Model,
    targets: Targets,
    limit: float,
    confidence: float,
    draws: int,
    random: np.random.Generator,
) -> Array:
    """Each target's zone. One that cannot be predicted, or not be trusted, is uncertain."""
    distribution = model.distribution_at(targets)
    model.warn_of_unreached(targets, distribution.is_missing)
    moments = distribution.moments()
    scores = _scores(moments, limit)
    is_trusted = ~targets.is_extrapolated & ~is_far_above_samples(model, moments.mean)
    # A cell that is in doubt even by itself need not be drawn.
    candidates = np.flatnonzero(is_trusted & (np.abs(scores) > special.ndtri(confidence) / 2))
    zones = np.full(len(targets), UNCERTAIN)
    if len(candidates) == 0:
        return zones
    scores = scores[candidates]
    worst = _furthest_mistakes(model, targets.take(candidates), scores, limit, draws, random)
    # The truth is like one more draw, so it stays within this one with the stated confidence.
    far_enough = np.sort(worst)[min(int(np.ceil(confidence * (draws + 1))), draws) - 1]
    is_sure = np.abs(scores) > far_enough
    zones[candidates[is_sure]] = np.where(scores[is_sure] > 0, OVER, CLEAN)
    if (zones == CLEAN).any():
        _warn_of_hidden_patches(model, distribution.exceedance(limit)[zones == CLEAN].mean())
    return zones


def _warn_of_hidden_patches(model: Model, sample_chance: float) -> None:
    """Samples cannot tell noise from patches that are smaller than the distance between them."""
    if not model.has_spatial_residual:
        warn(
            "The zone `clean` is too large if the ground is patchy: this model takes all scatter "
            "about its trend for noise. Draw outlines from bayes_krige().",
            PredictionWarning,
        )
    elif sample_chance > _MOST_CHANCE_IN_CLEAN:
        warn(
            f"Even in the zone `clean`, about {sample_chance * 100:.0f} % of single samples would "
            "exceed the limit. The model takes that for noise, but it may be small patches. Pairs "
            "of samples close together would tell.",
            PredictionWarning,
        )


def _scores(moments: Moments, limit: float) -> Array:
    """About the normal score of the chance that each level is over the limit.

    Any ranking gives outlines that hold. A better one only makes them larger.
    """
    mean, se, _ = moments
    with np.errstate(all="ignore"):
        if limit <= 0 or (mean <= 0).any():
            return (mean - limit) / se
        log_variance = np.log1p((se / mean) ** 2)
        return (np.log(mean / limit) - log_variance / 2) / np.sqrt(log_variance)


def _furthest_mistakes(
    model: Model,
    targets: Targets,
    scores: Array,
    limit: float,
    draws: int,
    random: np.random.Generator,
) -> Array:
    """In each drawn map, the largest score of a cell on the unexpected side of the limit."""
    worst = []
    for part in chunks(draws, 1 if model.has_many_samples else len(targets), VALUES_AT_ONCE):
        for batch in model.area_draws(targets, part.stop - part.start, random):
            levels = batch.moments().mean.reshape(-1, len(targets))
            # A level that has no mean is beyond any limit.
            is_mistaken = (levels <= limit) == (scores > 0)
            worst.append(np.where(is_mistaken, np.abs(scores), 0).max(axis=1))
    return np.concatenate(worst)
