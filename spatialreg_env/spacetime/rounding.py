"""What the rounding of a station's values hides about its slope.

Rounded values tie, and the slopes of their pairs pile up on a few numbers, above all on zero. An
interval that is read off those slopes then shrinks to a point.
"""

import math

import numpy as np
import pandas as pd
from scipy import optimize

from spatialreg_env._common import Array, chunks

# Two neighbouring levels alone can give a variance of so many squared steps.
ROUNDING_SCATTER = 0.25


def rounding_step(values: Array) -> float:
    """The step to which values seem to be rounded, or 0."""
    return max(_last_digit(values), _gap_between_levels(values))


def _last_digit(values: Array) -> float:
    """The largest power of ten that divides them all, if they have at most six digits."""
    first = math.floor(math.log10(np.abs(values).max() or 1))
    for step in 10.0 ** np.arange(first, first - 6, -1):
        # The tolerance admits values that were stored in single precision.
        if np.allclose(np.round(values / step) * step, values, rtol=1e-7, atol=0):
            return float(step)
    return 0.0


def _gap_between_levels(values: Array) -> float:
    """From the commonest value to the next, if most are repeats: halves, say, or logs of them."""
    levels, counts = np.unique(values, return_counts=True)
    if not 1 < len(levels) <= len(values) / 2:
        return 0.0
    gaps = np.abs(levels - levels[counts.argmax()])
    is_other = gaps > 1e-9 * np.abs(levels).max()
    # A lone value between two levels may be a mean of duplicates.
    is_repeated = is_other & (counts > 1)
    others = gaps[is_repeated if is_repeated.any() else is_other]
    return float(others.min()) if len(others) else 0.0


def blurred_slope(slopes: Array, widths: Array, rank: float) -> float:
    """The slope under which `rank` of the pairs lie, if each is spread evenly over its width."""
    if not 0 < rank < len(slopes):
        return math.inf if rank > 0 else -math.inf

    def excess(trial: float) -> float:
        parts = ((trial - slopes[rows]) / widths[rows] for rows in chunks(len(slopes), 16))
        return sum(float(np.clip(part + 0.5, 0, 1).sum()) for part in parts) - rank

    # The answer is within a width of the pair that has this rank.
    around = [math.ceil(rank) - 1, math.floor(rank)]
    sharp, widest = np.partition(slopes, around)[around].mean(), widths.max()
    if excess(sharp) == 0:
        return float(sharp)
    return optimize.brentq(excess, sharp - widest, sharp + widest, xtol=1e-6 * widths.min())


def scatter_in_steps(residuals: Array, seasons: Array, step: float) -> float:
    """The variance within seasons, in squared steps. An outlier counts as one step."""
    centred = residuals - pd.Series(residuals).groupby(seasons).transform("median").to_numpy()
    return float(np.clip(centred / step, -1, 1).var())


def hidden_slope(years: Array, seasons: Array, step: float, scatter: float) -> float:
    """How far errors of half a step can tilt a line, unless scatter evens them out.

    Under normal noise of SD s steps, the mean error of rounding fades as exp(-2 pi² s²).
    """
    centred = years - pd.Series(years).groupby(seasons).transform("mean").to_numpy()
    tilt = step / 2 * np.abs(centred).sum() / (centred @ centred)
    return float(tilt * math.exp(-2 * math.pi**2 * max(scatter - ROUNDING_SCATTER, 0)))
