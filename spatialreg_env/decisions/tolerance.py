"""Upper tolerance and prediction limits, on arrays.

Samples run along the last axis, `in_ascending_order`. Any axes before it are separate surveys.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special, stats

from spatialreg_env._common import Array, Scalars

THRESHOLDS = ("utl_normal", "utl_lognormal", "utl_gamma", "utl_nonparametric")
# Another distribution displaces the lognormal if its log-likelihood is higher by this much.
_CLEARLY_BETTER = 2.0
_LOG_ROOT_2PI = 0.5 * np.log(2 * np.pi)


@dataclass(frozen=True)
class NormalFit:
    """A normal distribution fitted by maximum likelihood, with how well it is known.

    `centre` estimates the point `offset` SDs above the mean, whose error is uncorrelated with that
    of `sd`. It is as precise as the mean of `size` samples, and `sd` has `degrees` of freedom.
    Without non-detects these are the mean, 0, n and n − 1, and the limits are exact.
    """

    centre: Scalars
    offset: Scalars
    sd: Scalars
    size: Scalars
    degrees: Scalars
    log_likelihood: Scalars

    @classmethod
    def of(cls, values: Array, censored: Array) -> "NormalFit":
        """The fit, by Newton's method in mean/SD and 1/SD, where the likelihood is concave."""
        detected = ~censored
        detects = detected.sum(axis=-1)
        origin = values.mean(axis=-1, where=detected)
        # A detection limit far above the detected values says nothing, and must not set the unit.
        highest = values.max(axis=-1, where=detected, initial=-np.inf, keepdims=True)
        unit = np.minimum(values, highest).std(axis=-1)
        x = (values - origin[..., None]) / unit[..., None]
        ratio, precision = np.zeros_like(unit), np.ones_like(unit)
        for _ in range(100):
            z = precision[..., None] * x - ratio[..., None]
            log_density, log_below = -(z**2) / 2 - _LOG_ROOT_2PI, special.log_ndtr(z)
            mills = np.exp(log_density - log_below)
            slope = np.where(censored, mills, -z)
            weight = np.where(censored, mills * (mills + z), 1)
            size = weight.sum(axis=-1)
            centre = (weight * x).sum(axis=-1) / size
            centred = x - centre[..., None]
            information = (weight * centred**2).sum(axis=-1) + detects / precision**2
            step = ((slope * centred).sum(axis=-1) + detects / precision) / information
            step = np.maximum(step, -precision / 2)
            shift = centre * step - slope.sum(axis=-1) / size
            if not (np.abs(step) + np.abs(shift) > 1e-9).any():
                break
            ratio, precision = ratio + shift, precision + step
        degrees = information * precision**2 / 2 - 1
        log_likelihood = np.where(censored, log_below, log_density).sum(axis=-1)
        return cls(
            centre=origin + unit * centre,
            offset=precision * centre - ratio,
            sd=unit / precision * np.sqrt(1 + 1 / degrees),
            size=size,
            degrees=degrees,
            log_likelihood=log_likelihood + detects * np.log(precision / unit),
        )

    def tolerance_limit(self, coverage: float, confidence: float) -> Array:
        """The upper confidence limit of the quantile at `coverage`."""
        return self._limit(special.ndtri(coverage), 1 / np.sqrt(self.size), confidence)

    def prediction_limit(self, confidence: float) -> Array:
        """The value under which one more sample falls with this probability."""
        return self._limit(0, np.sqrt(1 + 1 / self.size), confidence)

    def _limit(self, score: float, error: Array, confidence: float) -> Array:
        factor = stats.nct.ppf(confidence, self.degrees, (score - self.offset) / error)
        return self.centre + self.sd * error * factor


def background_limits(
    values: Array, censored: Array, coverage: float, confidence: float
) -> tuple[dict[str, Array], Array]:
    """The limits by their names, and the position in `THRESHOLDS` of the suggested one."""
    positive = np.where(values[..., :1] > 0, values, np.nan)
    logs = np.log(positive)
    normal, lognormal = NormalFit.of(values, censored), NormalFit.of(logs, censored)
    cube_root = NormalFit.of(np.cbrt(positive), censored)
    rank, achieved = tolerance_rank(values.shape[-1], coverage, confidence)
    with np.errstate(over="ignore"):
        limits = {
            "utl_normal": normal.tolerance_limit(coverage, confidence),
            "utl_lognormal": np.exp(lognormal.tolerance_limit(coverage, confidence)),
            "utl_gamma": cube_root.tolerance_limit(coverage, confidence) ** 3,
            "utl_nonparametric": values[..., rank - 1],
            "nonparametric_confidence": np.full(values.shape[:-1], achieved),
            "upl_normal": normal.prediction_limit(confidence),
            "upl_lognormal": np.exp(lognormal.prediction_limit(confidence)),
        }
    # With the Jacobians, all three are likelihoods of the measured values.
    log_sum, detects = logs.sum(axis=-1, where=~censored), (~censored).sum(axis=-1)
    scores = [
        normal.log_likelihood - _CLEARLY_BETTER,
        lognormal.log_likelihood - log_sum + _CLEARLY_BETTER,
        cube_root.log_likelihood - 2 / 3 * log_sum - detects * np.log(3),
    ]
    best_fitting = np.nanargmax(scores, axis=0)
    ranks_suffice = (achieved >= confidence) & ~censored[..., rank - 1 :].any(axis=-1)
    return limits, np.where(ranks_suffice, THRESHOLDS.index("utl_nonparametric"), best_fitting)


def tolerance_rank(n: int, coverage: float, confidence: float) -> tuple[int, float]:
    """The lowest rank that is a tolerance limit, or else the highest, and its confidence."""
    rank = min(int(stats.binom.ppf(confidence, n, coverage)) + 1, n)
    return rank, float(stats.binom.cdf(rank - 1, n, coverage))
