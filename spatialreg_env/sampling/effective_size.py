"""Griffith's (2005) effective sample size."""

import math

from spatialreg_env.errors import DataWarning, OptionError, number, warn, whole_number


def effective_sample_size(n: int, rho: float) -> float:
    """How many independent samples tell as much about the mean of the process as these `n`.

    This is Toriz (2016), eq. 48, for roughly normal values with autocorrelation `rho`, for which
    that study takes Moran's I. The process is what could have made this area and others like it.
    The result promises neither an equally good map from so few samples, nor an equally good mean
    of this area: for that, see `n_equivalent` of `recommend_sample_size`. It is never above `n`.

    >>> round(effective_sample_size(72, 0.52))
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
