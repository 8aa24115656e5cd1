"""How many samples show that a site is under a limit."""

import math

import numpy as np
from scipy import stats

from spatialreg_env.errors import OptionError, choose, number, probability

# With a smaller margin, in standard deviations, the answer is hundreds of millions of samples.
_LEAST_EFFECT = 1e-4


def decision_sample_size(
    *, sd: float, margin: float, alpha: float = 0.05, beta: float = 0.2, test: str = "t"
) -> int:
    """Give the number of random samples that a one-sided test against a limit needs.

    The site counts as over the limit until the samples show otherwise. For skewed concentrations,
    take the size for the t test as a minimum.

    Parameters
    ----------
    sd
        The standard deviation between samples, laboratory error included.
    margin
        How far under the limit a site must be for you to want it to pass, in the unit of `sd`.
    alpha
        The chance of passing a site that is at the limit.
    beta
        The chance of failing a site that is `margin` under it.
    test
        "t" is about the mean of roughly normal values. "sign" is about the median, and includes
        20 % more samples as a reserve.

    Returns
    -------
    int
        The number of samples.

    Examples
    --------
    >>> import spatialreg_env as sre
    >>> sre.decision_sample_size(sd=40, margin=20)
    27
    """
    test = choose("test", test, ("t", "sign"))
    effect = number("margin", margin, above=0) / number("sd", sd, above=0)
    alpha, beta = _error_rate("alpha", alpha), _error_rate("beta", beta)
    if effect < _LEAST_EFFECT:
        raise OptionError(
            f"margin={margin:g} is so small beside sd={sd:g} that no survey could show it. "
            "See that both are in the same unit."
        )
    return (_t_size if test == "t" else _sign_size)(effect, alpha, beta)


def _error_rate(argument: str, value: float) -> float:
    rate = probability(argument, value)
    if rate > 0.5:
        raise OptionError(
            f"{argument}={rate:g} is the chance of a wrong decision, and must be at most 0.5. "
            f"For a {'confidence' if argument == 'alpha' else 'power'} of {rate:g}, give "
            f"{argument}={1 - rate:g}."
        )
    return rate


def _t_size(effect: float, alpha: float, beta: float) -> int:
    """Count up from the size for a known SD, which is never too large."""
    n = max(2, math.floor(((stats.norm.isf(alpha) + stats.norm.isf(beta)) / effect) ** 2))
    # SciPy 1.13 divides by zero on its way to the right probability.
    with np.errstate(divide="ignore"):
        while stats.nct.cdf(stats.t.isf(alpha, n - 1), n - 1, effect * math.sqrt(n)) > beta:
            n += 1
    return n


def _sign_size(effect: float, alpha: float, beta: float) -> int:
    """Noether's (1987) approximation and a fifth more, or what the exact test needs if more."""
    share_under = stats.norm.cdf(effect)
    z_sum = stats.norm.isf(alpha) + stats.norm.isf(beta)
    n = max(1, math.ceil(z_sum**2 / (4 * (share_under - 0.5) ** 2)))
    n += math.ceil(n / 5)
    while stats.binom.cdf(stats.binom.isf(alpha, n, 0.5), n, share_under) > beta:
        n += 1
    return n
