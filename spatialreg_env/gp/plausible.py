"""Other variograms that the samples support about as well as one that was fitted to them."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from typing import overload

import numpy as np
from scipy import linalg, special

from spatialreg_env._common import Array
from spatialreg_env.covariance.correlation import practical_multiple
from spatialreg_env.covariance.in_depth import covariance_of
from spatialreg_env.covariance.model import Variogram, VariogramModel, structures
from spatialreg_env.covariance.sums import joined, overall_geometry, with_nugget
from spatialreg_env.gp.correlation_prior import (
    NOISE_SHARES,
    SHORT_AND_LONG,
    possible_ranges,
    possible_vertical_ranges,
)
from spatialreg_env.gp.process import Observations
from spatialreg_env.gp.spectral import Spectrum
from spatialreg_env.numerics.choices import evenly_by_weight
from spatialreg_env.space.depths import has_depth

# With more samples the doubt about a variogram is small, and weighing it would be slow.
MOST_WEIGHED = 1000
_DRAWS = 8


@overload
def plausible_variograms(
    samples: Observations, like: VariogramModel
) -> Sequence[VariogramModel]: ...
@overload
def plausible_variograms(samples: Observations, like: Variogram) -> Sequence[Variogram]: ...
def plausible_variograms(samples: Observations, like: Variogram) -> Sequence[Variogram]:
    """Draws from the posterior of range, sill and nugget (Diggle and Ribeiro 2007, section 7.2).

    They have the directions of the model that they are `like`, and may be sums if it is one. They
    are exponential, since a smoother form makes too much of a few close pairs. The samples' `noise`
    need only be in proportion: a nugget is the factor that it is to be multiplied by. There are no
    draws for samples that are too many, or too few beside the trend.
    """
    weights = 1 / samples.noise
    roots = np.sqrt(weights / weights.mean())
    trend = linalg.orth(roots[:, None] * samples.trend)
    df = len(samples) - trend.shape[1]
    if len(samples) > MOST_WEIGHED or df < 3 or np.ptp(samples.points, axis=0).max() == 0:
        return []
    values = roots * samples.values
    models = _single_models(samples.points, like) + _sums(samples.points, like)
    spectra = [
        Spectrum.of(covariance_of(model).among(samples.points) * np.outer(roots, roots), trend)
        for model in models
    ]
    table = np.array(
        [spectrum.log_likelihoods(values[:, None], NOISE_SHARES) for spectrum in spectra]
    )
    # Intervals take no seed, and are the same each time.
    chosen = evenly_by_weight(special.softmax(table).ravel(), _DRAWS, np.random.default_rng(0))
    variograms = []
    for position, noise, _ in zip(*np.unravel_index(chosen, table.shape), strict=True):
        share = NOISE_SHARES[noise]
        variance = ((values @ spectra[position].precision_root(share)) ** 2).sum() / df
        nugget = share * variance * weights.mean()
        parts = [
            replace(part, psill=(1 - share) * variance * part.psill, _df=df)
            for part in models[position].parts
        ]
        variograms.append(with_nugget(joined(parts), nugget))
    return variograms


def _single_models(points: Array, like: Variogram) -> list[Variogram]:
    """Correlations at every possible range."""
    geometry, ranges = overall_geometry(like), possible_ranges(points)
    if geometry.vertical_range is None:
        return [_exponential(geometry, 1.0, reach, None) for reach in ranges]
    verticals = possible_vertical_ranges(points)[::2]
    return [_exponential(geometry, 1.0, *reaches) for reaches in product(ranges[::2], verticals)]


def _sums(points: Array, like: Variogram) -> list[Variogram]:
    """Sums of a short and a long range, directed as the shortest and the longest part of a sum."""
    parts = sorted(structures(like), key=lambda part: part.practical_range)
    if len(parts) == 1:
        return []
    ranges, verticals = possible_ranges(points), [None, None]
    if has_depth(points):
        possible = possible_vertical_ranges(points)
        verticals = [
            np.clip(part.vertical_range * part.practical_range / part.range / 3, *possible[[0, -1]])
            for part in (parts[0], parts[-1])
        ]
    return [
        _exponential(parts[0], share, ranges[short], verticals[0])
        + _exponential(parts[-1], 1 - share, ranges[long], verticals[1])
        for short, long, share in SHORT_AND_LONG
    ]


def _exponential(
    like: VariogramModel, psill: float, reach: float, vertical_reach: float | None
) -> VariogramModel:
    """A model with the direction of another, which fades at three times each reach."""
    factor = 3 / practical_multiple("exponential", None)
    return VariogramModel(
        "exponential",
        psill=psill,
        range=factor / np.sqrt(like.ratio) * reach,
        angle=like.angle,
        ratio=like.ratio,
        vertical_range=None if vertical_reach is None else factor * vertical_reach,
    )
