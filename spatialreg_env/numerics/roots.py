"""Many one-dimensional searches at once. Each function takes trial values and their row numbers."""

from collections.abc import Callable

import numpy as np

from spatialreg_env._common import Array


def solve_increasing(
    gap: Callable[[Array, Array], Array], guess: Array, scale: Array, tolerance: float = 1e-6
) -> Array:
    """Roots of functions that rise by about 1 per `scale`: secants, kept in a bracket."""
    x, slope = guess.copy(), 1 / scale
    low, high = np.full_like(x, -np.inf), np.full_like(x, np.inf)
    rows = np.arange(len(x))
    value = gap(x, rows)
    for attempt in range(200):
        here = x[rows]
        low[rows] = np.where(value < 0, here, low[rows])
        high[rows] = np.where(value > 0, here, high[rows])
        longest = scale[rows] * 2.0 ** min(attempt + 1, 30)
        trial = here - np.clip(value / slope[rows], -longest, longest)
        unsafe = (trial <= low[rows]) | (trial >= high[rows]) | (attempt > 10 and attempt % 2 == 0)
        middle = (low[rows] + high[rows]) / 2
        trial = np.where(unsafe & np.isfinite(middle), middle, trial)
        # The last secant step, taken unchecked, is good to far more digits than this.
        done = (np.abs(value) < tolerance) | (high[rows] - low[rows] < 1e-10 * scale[rows])
        x[rows] = np.where(done & unsafe, here, trial)
        rows, here, value = rows[~done], here[~done], value[~done]
        if len(rows) == 0:
            return x
        following = gap(x[rows], rows)
        secant = (following - value) / (x[rows] - here)
        slope[rows] = np.where(secant > 0, secant, slope[rows] / 4)
        value = following
    x[rows] = np.nan
    return x


def smallest_whole(holds: Callable[[Array, Array], Array], guess: Array) -> Array:
    """The smallest whole number ≥ 0 from which a condition holds; ∞ if none below 2⁵⁰ does."""
    low, high = np.full_like(guess, -1), np.minimum(guess, 2.0**50)
    rows = np.arange(len(guess))
    while len(rows := rows[~holds(high[rows], rows)]):
        low[rows], high[rows] = high[rows], 4 * high[rows] + 1
        high[rows[high[rows] > 2.0**52]] = np.inf
        rows = rows[np.isfinite(high[rows])]
    while len(rows := np.flatnonzero((high - low > 1) & np.isfinite(high))):
        middle = np.floor((low[rows] + high[rows]) / 2)
        met = holds(middle, rows)
        high[rows[met]], low[rows[~met]] = middle[met], middle[~met]
    return high
