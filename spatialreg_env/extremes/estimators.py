"""Estimators of the dependence within each pair of stations that need no model."""

import numpy as np

from spatialreg_env._common import Array
from spatialreg_env.extremes.distribution import gumbel_cdf
from spatialreg_env.extremes.maxima import Maxima
from spatialreg_env.extremes.pairs import Pairs

# A pair with fewer blocks in common gets no estimate.
FEWEST_SHARED = 5


def estimate_theta(maxima: Maxima, pairs: Pairs, method: str) -> tuple[Array, Array]:
    """Each pair's θ, and its jackknife error with the margins held.

    Each estimator is a function of a mean over blocks. The madograms are those of Cooley, Naveau
    and Poncet (2006), and the others those of Smith (1990) and of Schlather and Tawn (2003).
    """
    theta, se = np.empty((2, len(pairs)))
    for part, first, second in pairs.values(maxima.gumbel):
        terms = _block_terms(method, first, second)
        n = pairs.blocks[part]
        total = np.nansum(terms, axis=1)
        without_each_block = _theta_of_mean(method, (total[:, None] - terms) / (n[:, None] - 1))
        theta[part] = _theta_of_mean(method, total / n)
        se[part] = np.sqrt((n - 1) * np.nanvar(without_each_block, axis=1))
    return (np.clip(theta, 1, 2) if method == "schlather_tawn" else theta), se


def _block_terms(method: str, first: Array, second: Array) -> Array:
    """What the estimator averages, from the two stations' Gumbel values."""
    if method == "madogram":
        return np.abs(first - second) / 2
    if method == "f_madogram":
        return np.abs(gumbel_cdf(first) - gumbel_cdf(second)) / 2
    # The inverse of a unit Fréchet value is exponential, and the smaller of two has mean 1/θ.
    exponentials = [np.exp(-first), np.exp(-second)]
    if method == "schlather_tawn":
        exponentials = [
            values / np.nanmean(values, axis=1, keepdims=True) for values in exponentials
        ]
    return np.minimum(*exponentials)


def _theta_of_mean(method: str, mean: Array) -> Array:
    if method == "madogram":
        return np.exp(mean)
    if method == "f_madogram":
        return (1 + 2 * mean) / (1 - 2 * mean)
    return 1 / mean


def lambda_madogram(maxima: Maxima, pairs: Pairs, share: float) -> tuple[Array, Array]:
    """Each pair's λ-madogram at λ = `share`, and Pickands' function there.

    It is the estimator of Naveau et al. (2009) that is right at λ = 0 and 1.
    """
    denominator = 2 * (1 + share) * (2 - share)
    madogram = np.empty(len(pairs))
    for part, first, second in pairs.values(gumbel_cdf(maxima.gumbel)):
        first, second = first**share, second ** (1 - share)
        terms = np.abs(first - second) - share * (1 - first) - (1 - share) * (1 - second)
        madogram[part] = np.nanmean(terms, axis=1) / 2 + (1 - share + share**2) / denominator
    exponent = (3 / denominator + madogram) / (1 - 3 / denominator - madogram)
    return madogram, share * (1 - share) * exponent
