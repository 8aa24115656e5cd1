"""Upper confidence limits of a mean, on arrays.

Samples run along the last axis, `in_ascending_order`. Any axes before it are separate surveys.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from spatialreg_env._common import Array, Scalars, chunks
from spatialreg_env.data.describe import kaplan_meier_shares

FORMULAS = ("t", "chebyshev", "chebyshev_strict", "gamma_approximate", "gamma_adjusted", "land")
BOOTSTRAPS = ("bootstrap_t", "bootstrap_bca")
# The level that stands in for 0.05 in the adjusted Gamma limit, by sample size.
ADJUSTED_CONFIDENCE = 0.95
_ADJUSTED_LEVELS = {5: 0.0086, 10: 0.0267, 20: 0.0380, 40: 0.0440}
# These four were chosen by the coverage that benchmarks/confidence_limits.py measures.
_LITTLE_SPREAD, _MUCH_SPREAD, _SMALL_SURVEY, _LEFT_SKEW_Z = 0.3, 0.75, 40, -1.4
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(48)


@dataclass(frozen=True)
class Moments:
    """What the limits need of a survey. What rests on logs is NaN unless all values are positive.

    With non-detects these are Kaplan–Meier's, and the Gamma `shape` is that of the moments.
    """

    n: int
    censored_share: Scalars
    mean: Scalars
    sd: Scalars
    se: Scalars
    log_mean: Scalars
    log_sd: Scalars
    log_skewness: Scalars
    shape: Scalars

    @classmethod
    def of(cls, values: Array, censored: Array) -> "Moments":
        """The moments of samples that are in ascending order and not all alike."""
        n, is_complete = values.shape[-1], ~censored.any(axis=-1)
        mass = np.diff(kaplan_meier_shares(censored), prepend=0)
        correction = np.where(is_complete, n / (n - 1), 1)
        mean, se = mean_and_error(values, censored)
        variance = (mass * (values - mean[..., None]) ** 2).sum(axis=-1)
        logs = np.log(np.where(values > 0, values, np.nan))
        log_mean = (mass * logs).sum(axis=-1)
        deviations = logs - log_mean[..., None]
        weighted_squares = mass * deviations**2
        log_variance = weighted_squares.sum(axis=-1)
        positive_mean = np.where(np.isnan(log_mean), np.nan, mean)
        shape = np.where(
            is_complete, _gamma_shape(np.log(positive_mean) - log_mean), positive_mean**2 / variance
        )
        return cls(
            n=n,
            censored_share=censored.mean(axis=-1),
            mean=mean,
            sd=np.sqrt(variance * correction),
            se=se,
            log_mean=log_mean,
            log_sd=np.sqrt(log_variance * correction),
            log_skewness=(weighted_squares * deviations).sum(axis=-1) / log_variance**1.5,
            shape=shape,
        )


def mean_and_error(values: Array, censored: Array) -> tuple[Array, Array]:
    """Kaplan–Meier's mean and its standard error. Without non-detects these are the usual ones."""
    n = values.shape[-1]
    if not censored.any():
        return values.mean(axis=-1), values.std(axis=-1, ddof=1) / np.sqrt(n)
    areas = _areas(values, censored)
    ranks = np.arange(2, n + 1)
    variance = (areas**2 * ~censored[..., 1:]) @ (1 / (ranks * (ranks - 1)))
    # Non-detects at the lowest limit count as values.
    counted = np.maximum((~censored | (values == values[..., :1])).sum(axis=-1), 2)
    return values[..., -1] - areas[..., -1], np.sqrt(variance * counted / (counted - 1))


def land_offset(log_sd: Array, n: int, confidence: float) -> Array:
    """How far the log of Land's (1971) exact limit lies above the mean of the logs.

    The unknown is the angle atan(T / √(n − 1)), which is bounded, and so is found by bisection.
    """
    low, high = np.full_like(log_sd, -np.pi / 2), np.full_like(log_sd, np.pi / 2)
    for _ in range(45):
        angle = (low + high) / 2
        z = np.sqrt(n * (n - 1)) * log_sd / (2 * np.cos(angle))
        is_too_low = _land_probability(angle, z, n) < 1 - confidence
        low, high = np.where(is_too_low, angle, low), np.where(is_too_low, high, angle)
    return -np.tan(angle) * log_sd * np.sqrt((n - 1) / n)


def formula_limits(
    moments: Moments,
    confidence: float,
    land: Callable[[Array, int, float], Array] = land_offset,
) -> dict[str, Array]:
    """The limits of `FORMULAS`. For many surveys, `land` may interpolate `land_offset`."""
    n, alpha = moments.n, 1 - confidence
    degrees = 2 * n * ((n - 3) * moments.shape / n + 2 / (3 * n))
    adjusted = _adjusted_level(n) if confidence == ADJUSTED_CONFIDENCE else np.nan
    with np.errstate(over="ignore"):
        land_limit = np.exp(moments.log_mean + land(moments.log_sd, n, confidence))
    return {
        "t": moments.mean + special.stdtrit(n - 1, confidence) * moments.se,
        "chebyshev": moments.mean + np.sqrt(1 / alpha - 1) * moments.se,
        "chebyshev_strict": moments.mean + np.sqrt(2 / alpha - 1) * moments.se,
        "gamma_approximate": degrees * moments.mean / special.chdtri(degrees, confidence),
        "gamma_adjusted": degrees * moments.mean / special.chdtri(degrees, 1 - adjusted),
        "land": land_limit,
    }


def suggested_limit(moments: Moments, limits: dict[str, Array]) -> Array:
    """The position in `FORMULAS` of the highest limit among those that suit the samples.

    A test of fit cannot choose here: the surveys whose limits fail are those that missed the upper
    tail, and they look normal.
    """
    # Non-detects hide some of the spread.
    level = moments.mean * (1 - moments.censored_share)
    is_spread = moments.sd > _LITTLE_SPREAD * level
    # A few very low values drive Land's limit up, though they say nothing of the upper tail.
    has_low_tail = moments.log_skewness < _LEFT_SKEW_Z * np.sqrt(6 / moments.n)
    lacks_logs = (moments.censored_share > 0) | np.isnan(moments.log_sd) | has_low_tail
    is_doubtful = lacks_logs & (moments.sd > _MUCH_SPREAD * level) & (moments.n < _SMALL_SURVEY)
    suits = {"chebyshev": is_spread, "chebyshev_strict": is_doubtful, "land": ~has_low_tail}
    candidates = [np.where(suits.get(name, True), limits[name], np.nan) for name in FORMULAS]
    return np.nanargmax(candidates, axis=0)


def bootstrap_limits(
    values: Array, censored: Array, confidence: float, random: np.random.Generator, draws: int
) -> dict[str, float]:
    """The limits of `BOOTSTRAPS` for one survey (Efron and Tibshirani 1993, chapters 12 and 14).

    The bootstrap-t limit is infinite if too many resamples hold one value only.
    """
    n = len(values)
    mean, se = mean_and_error(values, censored)
    means, errors = np.empty((2, draws))
    for part in chunks(draws, 4 * n):
        picks = np.sort(random.integers(n, size=(part.stop - part.start, n), dtype=np.int32))
        means[part], errors[part] = mean_and_error(values[picks], censored[picks])
    without_spread = np.where(means < mean, -np.inf, np.inf)
    pivots = np.divide(means - mean, errors, out=without_spread, where=errors > 1e-9 * se)
    # Means of rounded values tie with the survey's own, up to rounding error.
    sides = np.sign(np.round((means - mean) / se, 9))
    bias = special.ndtri(np.clip((1 - sides.mean()) / 2, 1 / draws, 1 - 1 / draws))
    shifted = bias + special.ndtri(confidence)
    level = special.ndtr(bias + shifted / max(1 - _acceleration(values, censored) * shifted, 1e-9))
    return {
        "bootstrap_t": float(mean - np.quantile(pivots, 1 - confidence, method="lower") * se),
        "bootstrap_bca": float(np.quantile(means, level)),
    }


def _areas(values: Array, censored: Array) -> Array:
    """The area under the distribution function up to each sample but the first."""
    return np.cumsum(kaplan_meier_shares(censored)[..., :-1] * np.diff(values), axis=-1)


def _acceleration(values: Array, censored: Array) -> float:
    """A sixth of the skewness of the mean's derivatives by the weight of each sample."""
    ranks = np.arange(2, len(values) + 1)
    on_own_step = _areas(values, censored) * ~censored[1:] / ranks
    on_higher_steps = np.cumsum((on_own_step / (ranks - 1))[::-1])[::-1]
    influence = np.append(0, on_own_step) - np.append(on_higher_steps, 0)
    return float((influence**3).sum() / (6 * (influence**2).sum() ** 1.5))


def _gamma_shape(log_ratio: Array) -> Array:
    """The most likely shape k, for which log k − ψ(k) is the log of mean over geometric mean."""
    log_ratio = np.maximum(log_ratio, 1e-12)
    shape = (3 - log_ratio + np.sqrt((log_ratio - 3) ** 2 + 24 * log_ratio)) / (12 * log_ratio)
    for _ in range(8):
        # This is near enough to 1 / shape for the ratio to be a good step.
        shape = shape * (np.log(shape) - special.digamma(shape)) / log_ratio
    return shape


def _adjusted_level(n: int) -> float:
    if n <= max(_ADJUSTED_LEVELS):
        return float(np.interp(n, list(_ADJUSTED_LEVELS), list(_ADJUSTED_LEVELS.values())))
    return float(np.interp(1 / n, [0, 1 / 40], [0.05, _ADJUSTED_LEVELS[40]]))


def _land_probability(angle: Array, z: Array, n: int) -> Array:
    """P(u ≤ angle) under the density ∝ cosⁿ⁻²(u)·exp(−z·sin u), integrated about its mode."""
    mode = np.arcsin(-2 * z / (n - 2 + np.hypot(n - 2, 2 * z)))
    reach = 10 / np.sqrt((n - 2) / np.cos(mode) ** 2 - z * np.sin(mode))
    first, last = np.maximum(mode - reach, -np.pi / 2), np.minimum(mode + reach, np.pi / 2)
    cut = np.clip(angle, first, last)

    def log_density(u: Array) -> Array:
        return (n - 2) * np.log(np.cos(u)) - z[..., None] * np.sin(u)

    def integral(start: Array, end: Array) -> Array:
        u = start[..., None] + (end - start)[..., None] * (_NODES + 1) / 2
        return (end - start) * (np.exp(log_density(u) - log_density(mode[..., None])) @ _WEIGHTS)

    below = integral(first, cut)
    return below / (below + integral(cut, last))
