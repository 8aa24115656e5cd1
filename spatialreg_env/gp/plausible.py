"""Other variograms that the samples support about as well as one that was fitted to them."""

from dataclasses import replace

import numpy as np
from scipy import linalg, special

from spatialreg_env.covariance.in_depth import covariance_of
from spatialreg_env.covariance.model import VariogramModel
from spatialreg_env.gp.correlation_prior import (
    NOISE_SHARES,
    possible_ranges,
    possible_vertical_ranges,
)
from spatialreg_env.gp.process import Observations
from spatialreg_env.gp.spectral import Spectrum
from spatialreg_env.numerics.choices import evenly_by_weight

# With more samples the doubt about a variogram is small, and weighing it would be slow.
MOST_WEIGHED = 1000
_DRAWS = 8


def plausible_variograms(samples: Observations, like: VariogramModel) -> list[VariogramModel]:
    """Draws from the posterior of range, sill and nugget (Diggle and Ribeiro 2007, section 7.2).

    They have the form and the direction of the model that they are `like`. The samples' `noise`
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
    unit = replace(like, psill=1.0, nugget=0.0, range=1.0, notes=(), _df=df)
    # An exponential correlation fades at three times its range.
    factor = 3 / unit.practical_range / np.sqrt(unit.ratio)
    models = [replace(unit, range=factor * reach) for reach in possible_ranges(samples.points)]
    if like.vertical_range is not None:
        verticals = possible_vertical_ranges(samples.points)[::2] * 3 / unit.practical_range
        models = [
            replace(model, vertical_range=reach) for model in models[::2] for reach in verticals
        ]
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
        variograms.append(replace(models[position], psill=(1 - share) * variance, nugget=nugget))
    return variograms
