"""Each row's likelihood, averaged over a normal distribution of its η."""

from typing import NamedTuple

import numpy as np
from scipy import special

from spatialreg_env._common import Array, chunks
from spatialreg_env.families.family import Family
from spatialreg_env.regression.censoring import inverse_mills, log_below

_STEPS = np.array([-8.0, -4.5, -2.0, 0.0, 2.0, 4.5, 8.0])
_NODES, _SHARES = special.roots_legendre(10)


class Tilted(NamedTuple):
    """`log_mass` of normal × likelihood, and the `mean` of that product. A log-likelihood with
    this `slope` at the mean, and curvature −`precision`, would give the same mean and variance.
    """

    log_mass: Array
    mean: Array
    slope: Array
    precision: Array


def tilt(
    family: Family, y: Array, censored: Array, dispersion: Array, mean: Array, variance: Array
) -> Tilted:
    """For a link under which every η is valid."""
    if family.is_linear:
        return _of_normal(y, censored, dispersion, mean, variance)
    found = np.empty((4, len(y)))
    for part in chunks(len(y), 1000):
        rows = (values[part] for values in (y, censored, dispersion, mean, variance))
        with np.errstate(all="ignore"):
            found[:, part] = _by_quadrature(family, *rows)
    return Tilted(*found)


def _of_normal(
    y: Array, censored: Array, dispersion: Array, mean: Array, variance: Array
) -> Tilted:
    sd = np.sqrt(variance + dispersion)
    z = (y - mean) / sd
    with np.errstate(over="ignore"):
        mills = inverse_mills(z)
    log_mass = np.where(censored, special.log_ndtr(z), -(z**2 + np.log(2 * np.pi * sd**2)) / 2)
    slope, kept = np.where(censored, -mills, z) / sd, np.where(censored, mills * (z + mills), 1)
    kept = np.clip(kept, 0, 1)
    return Tilted(
        log_mass, mean + variance * slope, slope, kept / (dispersion + variance * (1 - kept))
    )


def _by_quadrature(
    family: Family, y: Array, censored: Array, dispersion: Array, mean: Array, variance: Array
) -> Tilted:
    """Either factor may be much the narrower, so panels are laid about both."""
    y, dispersion, mean, sd = (
        y[:, None],
        dispersion[:, None],
        mean[:, None],
        np.sqrt(variance)[:, None],
    )
    about_sample = (
        family.link(np.maximum(family.distribution.means_near(y, dispersion, _STEPS), 1e-100))
        - mean
    ) / sd
    ends = np.sort(np.hstack([np.clip(about_sample, -14, 14), np.tile(_STEPS, (len(y), 1))]))
    half = np.diff(ends)[..., None] / 2
    z = (ends[:, :-1, None] + half * (1 + _NODES)).reshape(len(y), -1)
    eta = np.clip(mean + sd * z, -100, 100)
    log_terms, scores = np.empty((2, *z.shape))
    seen = ~censored
    limits, at, spreads = np.broadcast_arrays(y[censored], eta[censored], dispersion[censored])
    log_terms[censored], scores[censored] = log_below(family, limits, at, spreads, orders=1)
    own, means = y[seen], family.link.inverse(eta[seen])
    log_terms[seen] = family.distribution.log_density(own, means, dispersion[seen])
    scores[seen] = (own - means) * family.link.derivatives(eta[seen])[0]
    scores[seen] /= dispersion[seen] * family.distribution.variance(means)
    log_terms -= z**2 / 2
    peak = log_terms.max(axis=1, keepdims=True)
    shares = np.exp(log_terms - peak) * (half * _SHARES).reshape(z.shape)
    mass = shares.sum(axis=1, keepdims=True)
    shares, scores = shares / mass, np.where(shares > 0, scores, 0)
    centre, slope = ((shares * values).sum(axis=1, keepdims=True) for values in (z, scores))
    # The regression of the score on η keeps its digits however wide or narrow the normal is.
    z = z - centre
    precision = (shares * z * (slope - scores)).sum(axis=1) / (shares * z**2 * sd).sum(axis=1)
    log_mass = peak + np.log(mass / np.sqrt(2 * np.pi))
    return Tilted(log_mass[:, 0], (mean + sd * centre)[:, 0], slope[:, 0], precision)
