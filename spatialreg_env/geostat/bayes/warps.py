"""The transforms that may make the samples normal.

A measured value first becomes a standard log u. A warp then bends that into w, on which scale the
model is a Gaussian process: w = sinh(δ·asinh(u) − ε) (Jones and Pewsey 2009). With ε = 0 and δ = 1
the samples are lognormal. A larger ε makes high values more extreme, and a smaller δ both ends.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import special

from spatialreg_env._common import Array
from spatialreg_env.data.non_detects import ABOVE, BELOW

SKEWS, TAIL_WEIGHTS = np.array(
    list(
        product(
            (-1.3, -0.9, -0.6, -0.3, 0, 0.25, 0.5, 0.75, 1, 1.4), (0.4, 0.55, 0.75, 1, 1.3, 1.7)
        )
    )
).T
IS_PLAIN_LOG = (SKEWS == 0) & (TAIL_WEIGHTS == 1)
PLAIN_LOG_WEIGHT = 0.4
WARP_WEIGHTS = np.where(IS_PLAIN_LOG, PLAIN_LOG_WEIGHT, (1 - PLAIN_LOG_WEIGHT) / (len(SKEWS) - 1))

# Beyond the samples the tail is thinned over this many standard deviations of the logs; or fewer,
# so that a value grows no faster than this power of w, and the mean stays finite.
_THINNING_SDS = 1.5
_HIGHEST_POWER = 2.5


@dataclass(frozen=True)
class LogScale:
    """u = (log(value) − `centre`) / `spread`. The samples show the shape from `low` to `high`.

    With negative samples, asinh(value / `linear_within`) stands in for the log. With samples of 0,
    whatever lies under `zero_below` is reported as 0. `top_gap` is the widest step in u among the
    highest samples. Over-range samples are expected to reach `headroom` beyond `high`.
    """

    centre: float
    spread: float
    low: float
    high: float
    linear_within: float | None = None
    zero_below: float = 0.0
    top_gap: float = 0.0
    headroom: float = 0.0

    @property
    def has_outliers(self) -> bool:
        """Whether the highest samples stand apart from all others."""
        return self.top_gap > _THINNING_SDS

    @property
    def thinning(self) -> float:
        """The distance in u over which the tail is thinned. Outliers have already gone much of the
        way that a tail can, and a few of them cannot show how it goes on.
        """
        reach = min(_THINNING_SDS, _HIGHEST_POWER / self.spread)
        return reach * (_THINNING_SDS / self.top_gap) ** 2 if self.has_outliers else reach

    def forward(self, values: Array) -> Array:
        """From measured values to u."""
        if self.linear_within is not None:
            logs = np.arcsinh(values / self.linear_within)
        else:
            with np.errstate(divide="ignore"):
                logs = np.log(np.where(values < 0, 0, np.maximum(values, self.zero_below)))
        return (logs - self.centre) / self.spread

    def inverse(self, standard_logs: Array) -> Array:
        """From u to measured values."""
        logs = self.centre + self.spread * standard_logs
        if self.linear_within is not None:
            return self.linear_within * np.sinh(logs)
        values = np.exp(logs)
        return np.where(values > self.zero_below, values, 0) if self.zero_below else values


@dataclass(frozen=True)
class StandardLogs:
    """The samples as `values` of u on a `scale`. A censored one lies somewhere below or above
    its value, as `sides` tells, and `start` has a first guess in its place.
    """

    scale: LogScale
    values: Array
    sides: Array
    start: Array

    @property
    def censored(self) -> Array:
        """The samples whose values are limits."""
        return self.sides != 0

    def __getitem__(self, rows: Array) -> "StandardLogs":
        return StandardLogs(self.scale, self.values[rows], self.sides[rows], self.start[rows])

    @classmethod
    def of(cls, measured: Array, sides: Array, random: np.random.Generator) -> "StandardLogs":
        """A sample of 0 counts as one below half the smallest positive value."""
        linear_within, zero_below = None, 0.0
        if measured.min() < 0:
            linear_within = max(-measured.min(), float(np.quantile(np.abs(measured), 0.05)))
        elif measured.min() == 0:
            zero_below = measured[measured > 0].min() / 2
            sides = np.where(measured == 0, BELOW, sides)
        logs = LogScale(0, 1, -np.inf, np.inf, linear_within, zero_below).forward(measured)
        filled = _fill_as_normal(logs, sides, random)
        censored, is_below = sides != 0, sides == BELOW
        centre, spread = float(np.median(filled)), float(filled.std())
        values = (logs - centre) / spread
        high = values[~censored].max()
        # Nothing is known of the shape under the usual detection limit.
        usual_limit = np.median(values[is_below]) if is_below.any() else values.min()
        low = min(usual_limit, np.median(values[~censored]))
        highest = np.sort(values[~censored])[-(2 + len(values) // 20) :]
        top_gap = float(np.diff(highest).max())
        start = (filled - centre) / spread
        headroom = float(start[sides == ABOVE].max(initial=high) - high)
        scale = LogScale(centre, spread, low, high, linear_within, zero_below, top_gap, headroom)
        return cls(scale, values, sides, start)


def _fill_as_normal(logs: Array, sides: Array, random: np.random.Generator) -> Array:
    """Spread the censored logs beyond their limits, as if all were independent and normal."""
    filled, censored = logs.copy(), sides != 0
    if censored.any():
        levels = (random.permutation(censored.sum()) + 0.5) / censored.sum()
        for _ in range(30):
            filled[censored] = normal_beyond(
                filled.mean(), filled.std(), logs[censored], sides[censored], levels
            )
    return filled


def normal_beyond(mean: Array, sd: Array, limit: Array, side: Array, levels: Array) -> Array:
    """Quantiles of a normal distribution that is known to lie on one side of a limit."""
    log_chance = special.log_ndtr(side * (limit - mean) / sd)
    return mean + side * sd * special.ndtri_exp(log_chance + np.log(levels))


@dataclass(frozen=True)
class Warp:
    """One warp, or several along the last axis. Beyond the samples it is a straight line."""

    scale: LogScale
    skew: Array
    tail_weight: Array

    @classmethod
    def numbered(cls, scale: LogScale, positions: int | slice | Array) -> "Warp":
        """The warps at these positions of `SKEWS` and `TAIL_WEIGHTS`."""
        return cls(scale, SKEWS[positions], TAIL_WEIGHTS[positions])

    def bend(self, standard_logs: Array) -> Array:
        """From u to w."""
        inside = np.clip(standard_logs, self.scale.low, self.scale.high)
        return np.sinh(self._angle(inside)) + self._beyond(standard_logs - inside, power=1)

    def unbend(self, warped: Array) -> Array:
        """From w to u."""
        inside = np.clip(warped, *(np.sinh(self._angle(end)) for end in self._ends))
        standard_logs = np.sinh((np.arcsinh(inside) + self.skew) / self.tail_weight)
        return standard_logs + self._beyond(warped - inside, power=-1)

    def log_slope(self, standard_logs: Array) -> Array:
        """The log of dw/du, which is the Jacobian's term in the likelihood."""
        return np.log(self._slope(np.clip(standard_logs, self.scale.low, self.scale.high)))

    def forward(self, values: Array) -> Array:
        """From measured values to w. This undoes `inverse`."""
        with np.errstate(over="ignore"):
            return self.bend(self._thinned(self.scale.forward(values), np.expm1))

    def inverse(self, warped: Array) -> Array:
        """From w to measured values, with the tail thinned beyond the samples.

        The exponential of Student's t has no mean, and no sample tells how such a tail goes on.
        """
        return self.scale.inverse(self._thinned(self.unbend(warped), np.log1p))

    @property
    def _ends(self) -> tuple[float, float]:
        return self.scale.low, self.scale.high

    def _angle(self, standard_logs: float | Array) -> Array:
        return self.tail_weight * np.arcsinh(standard_logs) - self.skew

    def _slope(self, standard_logs: float | Array) -> Array:
        return self.tail_weight * np.cosh(self._angle(standard_logs)) / np.hypot(1, standard_logs)

    def _beyond(self, excess: Array, power: int) -> Array:
        """An excess over either end, times a power of the slope at that end."""
        at_low, at_high = (self._slope(end) ** power for end in self._ends)
        return excess * np.where(excess > 0, at_high, at_low)

    def _thinned(self, standard_logs: Array, curve: np.ufunc) -> Array:
        """Put what lies beyond the samples through a curve. A log needs that only at the top."""
        scale, reach = self.scale, self.scale.thinning
        low = -np.inf if scale.linear_within is None else scale.low
        high = scale.high + scale.headroom
        is_beyond = (standard_logs > high) | (standard_logs < low)
        end = np.clip(standard_logs[is_beyond], low, high)
        excess = standard_logs[is_beyond] - end
        thinned = standard_logs.copy()
        thinned[is_beyond] = end + np.copysign(reach * curve(np.abs(excess) / reach), excess)
        return thinned
