"""Griffith's (2005) effective sample size."""

import math

from spatialreg_env.errors import DataWarning, OptionError, number, warn, whole_number


def effective_sample_size(n: int, rho: float) -> float:
    """Give the number of independent samples that `n` autocorrelated ones are worth.

    This is eq. 48 of Toriz (2016), for roughly normal values. It is about the mean of the process,
    which is what could have made this area and others like it. It promises neither an equally good
    map from so few samples, nor an equally good mean of this area: for that, see `n_equivalent` of
    `recommend_sample_size`.

    Parameters
    ----------
    n
        The number of samples.
    rho
        Their autocorrelation, for which that study takes Moran's I. The result of `moran` serves
        too. A negative one gives `n`, with a warning.

    Returns
    -------
    float
        The effective sample size, from 1 to `n`.

    Examples
    --------
    >>> import spatialreg_env as sre
    >>> round(sre.effective_sample_size(72, 0.52))
    21
    """
    if getattr(rho, "name", None) == "Moran's I":
        # The result of moran() may stand for its statistic.
        rho = getattr(rho, "statistic", rho)
    n = whole_number("n", n, least=1)
    rho = number("rho", rho)
    if not -1 <= rho <= 1:
        raise OptionError(f"rho={rho:g} is no autocorrelation. Give a value from -1 to 1.")
    if rho < 0:
        warn(
            f"rho={rho:.3g} is negative, and the formula holds from 0 to 1. No sample repeats "
            "another's information, so n is returned.",
            DataWarning,
        )
        return float(n)
    redundancy = math.expm1(-2.12373 * rho + 0.20024 * math.sqrt(rho)) / math.expm1(-1.92369)
    return min(max(n - (n - 1) * redundancy, 1.0), float(n))
