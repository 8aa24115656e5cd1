"""Each row's likelihood times a normal distribution of its η.

That product is the tilted distribution of expectation propagation (Minka 2001).
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from spatialreg_env._common import Array, chunks
from spatialreg_env.families.family import Family
from spatialreg_env.regression.censoring import inverse_mills, log_beyond

# The panels of the quadrature end at these numbers of standard deviations.
_PANEL_ENDS = np.array([-8.0, -4.5, -2.0, 0.0, 2.0, 4.5, 8.0])
_NODES, _NODE_WEIGHTS = special.roots_legendre(10)


class Tilted(NamedTuple):
    """`log_mass` of normal × likelihood, and the `mean` of that product. A log-likelihood with
    this `slope` at the mean, and curvature −`precision`, would give the same mean and variance.
    """

    log_mass: Array
    mean: Array
    slope: Array
    precision: Array


def tilted_moments(
    family: Family, y: Array, sides: Array, dispersion: Array, mean: Array, variance: Array
) -> Tilted:
    """The tilted moments when η has this `mean` and `variance`. Every η must suit the link."""
    if family.is_linear:
        return _of_normal(y, sides, dispersion, mean, variance)
    moments = np.empty((4, len(y)))
    for part in chunks(len(y), 1000):
        rows = (values[part] for values in (y, sides, dispersion, mean, variance))
        with np.errstate(all="ignore"):
            moments[:, part] = _by_quadrature(family, *rows)
    return Tilted(*moments)


def _of_normal(y: Array, sides: Array, dispersion: Array, mean: Array, variance: Array) -> Tilted:
    """A linear model has them in closed form, from the moments of a truncated normal."""
    sd = np.sqrt(variance + dispersion)
    z = (y - mean) / sd
    censored = sides != 0
    z = np.where(censored, sides * z, z)
    with np.errstate(over="ignore"):
        mills = inverse_mills(z)
    log_mass = np.where(censored, special.log_ndtr(z), -(z**2 + np.log(2 * np.pi * sd**2)) / 2)
    slope = np.where(censored, -sides * mills, z) / sd
    # The share of a measurement's information that the row holds.
    information = np.clip(np.where(censored, mills * (z + mills), 1), 0, 1)
    precision = information / (dispersion + variance * (1 - information))
    return Tilted(log_mass, mean + variance * slope, slope, precision)


def _by_quadrature(
    family: Family, y: Array, sides: Array, dispersion: Array, mean: Array, variance: Array
) -> Tilted:
    """Either factor may be much the narrower, so panels are laid about both."""
    y, dispersion, mean = y[:, None], dispersion[:, None], mean[:, None]
    sd = np.sqrt(variance)[:, None]
    near_sample = np.maximum(family.distribution.means_near(y, dispersion, _PANEL_ENDS), 1e-100)
    about_sample = np.clip((family.link(near_sample) - mean) / sd, -14, 14)
    ends = np.sort(np.hstack([about_sample, np.tile(_PANEL_ENDS, (len(y), 1))]))
    half_widths = np.diff(ends)[..., None] / 2
    z = (ends[:, :-1, None] + half_widths * (1 + _NODES)).reshape(len(y), -1)

    eta = np.clip(mean + sd * z, -100, 100)
    log_terms, scores = _log_likelihoods(family, y, sides, dispersion, eta)
    log_terms -= z**2 / 2
    peak = log_terms.max(axis=1, keepdims=True)
    shares = np.exp(log_terms - peak) * (half_widths * _NODE_WEIGHTS).reshape(z.shape)
    mass = shares.sum(axis=1, keepdims=True)
    shares = shares / mass
    scores = np.where(shares > 0, scores, 0)

    centre = (shares * z).sum(axis=1, keepdims=True)
    slope = (shares * scores).sum(axis=1, keepdims=True)
    # The regression of the score on η keeps its digits however wide or narrow the normal is.
    z = z - centre
    precision = (shares * z * (slope - scores)).sum(axis=1) / (shares * z**2 * sd).sum(axis=1)
    log_mass = peak + np.log(mass / np.sqrt(2 * np.pi))
    return Tilted(log_mass[:, 0], (mean + sd * centre)[:, 0], slope[:, 0], precision)


def _log_likelihoods(
    family: Family, y: Array, sides: Array, dispersion: Array, eta: Array
) -> tuple[Array, Array]:
    """Each row's log-likelihood at each of its values of η, and the derivative in η."""
    values, scores = np.empty((2, *eta.shape))
    censored = sides != 0
    hidden = np.broadcast_arrays(
        y[censored], sides[censored, None], eta[censored], dispersion[censored]
    )
    values[censored], scores[censored] = log_beyond(family, *hidden, orders=1)
    detected = ~censored
    y, eta, dispersion = y[detected], eta[detected], dispersion[detected]
    mean = family.link.inverse(eta)
    values[detected] = family.distribution.log_density(y, mean, dispersion)
    variance = dispersion * family.distribution.variance(mean)
    scores[detected] = (y - mean) * family.link.derivatives(eta)[0] / variance
    return values, scores
