"""The Mann-Kendall test and Sen's slope of one series, which may have seasons and non-detects.

Two readings are compared only if their order is certain: 7 is above <5, but 3 is neither above nor
below it. Without a trend, a certain rise is then as likely as a certain fall, whatever the limits
do. The slope is the one whose removal makes S zero (Akritas, Murphy and LaValley 1995), which is
Sen's if all values are measured. Its interval holds the slopes that the test does not reject,
and is widened where the values are coarsely rounded.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import stats

from spatialreg_env._common import Array, chunks
from spatialreg_env.spacetime import rounding

# Rounding is ignored if one step over the whole record is under this share of the interval.
_NEGLIGIBLE_ROUNDING = 0.05


@dataclass(frozen=True)
class Record:
    """A station's readings, at distinct times in ascending order.

    A true value lies `below` or `above` the one given where those are set. Readings are compared
    within a season, if they are more than `least_gap` years apart.
    """

    years: Array
    values: Array
    below: Array
    above: Array
    seasons: Array
    least_gap: float

    def pair_blocks(self) -> Iterator[tuple[Array, Array]]:
        """Positions that broadcast to all ordered pairs within seasons, a few rows at a time."""
        for season in np.unique(self.seasons):
            members = np.flatnonzero(self.seasons == season)
            for rows in chunks(len(members), len(members)):
                yield members[rows, None], members

    def exceeds(self, first: Array, second: Array) -> Array:
        """Whether the one reading is certainly above the other. A measured 5 is above <5."""
        is_bound = self.above[first] | self.below[second]
        high, low = self.values[first], self.values[second]
        return self.can_exceed(first, second) & ((high > low) | ((high == low) & is_bound))

    def can_exceed(self, first: Array, second: Array) -> Array:
        """Whether the one reading would be certainly above the other, if its number were."""
        return ~self.below[first] & ~self.above[second]


class Score(NamedTuple):
    """Kendall's S, its variance without a trend, and each reading's rank from -1 to 1."""

    s: int
    variance: float
    pairs: int
    ranks: Array


class Trend(NamedTuple):
    """A station's result. `autocorrelation` is that of successive ranks about the slope.

    `step` is that of the values' rounding, if it widened the interval by over a quarter.
    """

    s: float = math.nan
    tau: float = math.nan
    slope: float = math.nan
    lower: float = math.nan
    upper: float = math.nan
    pvalue: float = math.nan
    autocorrelation: float = math.nan
    step: float = 0.0


def kendall_score(record: Record) -> Score:
    """S is summed over seasons, and so is its variance (Hirsch, Slack and Smith 1982)."""
    # For each reading, the sum of its signs against the others, and the number that are not zero.
    by_time, by_value = np.zeros((2, 2, len(record.years)))
    twice_s = 0
    for rows, columns in record.pair_blocks():
        gaps = record.years[rows] - record.years[columns]
        later = (gaps > record.least_gap).astype(np.int8) - (gaps < -record.least_gap)
        higher = record.exceeds(rows, columns).astype(np.int8) - record.exceeds(columns, rows)
        twice_s += int((later * higher).sum())
        for sums, signs in ((by_time, later), (by_value, higher)):
            sums[:, rows[:, 0]] = signs.sum(axis=1), np.count_nonzero(signs, axis=1)
    variance = sum(
        _variance(by_time[:, record.seasons == season], by_value[:, record.seasons == season])
        for season in np.unique(record.seasons)
    )
    ranks = by_value[0] / np.bincount(record.seasons)[record.seasons]
    return Score(twice_s // 2, variance, int(by_time[1].sum()) // 2, ranks)


def _variance(by_time: Array, by_value: Array) -> float:
    """Over all orders of the readings (Daniels 1944). With ties it is Kendall's usual formula."""
    n = by_time.shape[1]
    if n < 2:
        return 0.0
    pairs = by_time[1].sum() * by_value[1].sum()
    triples = math.prod((sums**2 - untied).sum() for sums, untied in (by_time, by_value))
    return (pairs / 2 + triples / max(n - 2, 1)) / (n * (n - 1))


def _pair_slopes(record: Record) -> Iterator[tuple[Array, Array, int]]:
    """Blocks of the slopes at which S falls by one, their pairs' gaps, and the possible rises.

    At a pair's own slope it stops being a certain rise, and starts being a certain fall.
    """
    for rows, columns in record.pair_blocks():
        gaps = record.years[rows] - record.years[columns]
        changes = record.values[rows] - record.values[columns]
        can_rise = (gaps > record.least_gap) & record.can_exceed(rows, columns)
        can_fall = (gaps > record.least_gap) & record.can_exceed(columns, rows)
        yield changes[can_rise] / gaps[can_rise], gaps[can_rise], int(can_rise.sum())
        yield changes[can_fall] / gaps[can_fall], gaps[can_fall], 0


def _slope_steps(record: Record) -> tuple[Array, int]:
    """Those slopes in order, between two infinities; and S before the first."""
    steps, rises = zip(*((slopes, rises) for slopes, _, rises in _pair_slopes(record)), strict=True)
    ordered = np.concatenate([[-np.inf], *steps, [np.inf]])
    ordered.sort()
    return ordered, sum(rises)


def kendall_trend(record: Record, score: Score, confidence: float, serial: bool) -> Trend:
    """The test, with a continuity correction, and the slope with its interval."""
    steps, rises = _slope_steps(record)
    middle = steps[rises : rises + 2]
    slope = float(middle.mean()) if np.isfinite(middle).all() else math.nan
    # Rounding errors about an exact line must not be ranked.
    grain = 1e-12 * np.abs(record.values).max() or 1.0
    residual = kendall_score(replace(record, values=np.round(_residuals(record, slope) / grain)))
    variance = score.variance
    if (record.below | record.above).any():
        # Taking out the slope changes which pairs have a certain order.
        variance = max(variance, residual.variance)

    def tested(autocorrelation: float) -> tuple[Trend, float]:
        """Also gives how many of its SDs, before any inflation, S may lie from zero."""
        inflation, freedom = _inflation(autocorrelation if serial else 0, len(record.years))
        spread = math.sqrt(inflation * score.variance)
        pvalue = 2 * stats.t.sf((abs(score.s) - 1) / spread, freedom) if score.s else 1.0
        critical = stats.t.isf((1 - confidence) / 2, freedom) * math.sqrt(inflation)
        reach = math.floor(critical * math.sqrt(variance) + 1)
        lower, upper = steps.take([rises - reach, rises + reach + 1], mode="clip")
        tau = score.s / score.pairs
        return Trend(score.s, tau, slope, lower, upper, pvalue, autocorrelation), critical

    trend, _ = tested(_autocorrelation(residual.ranks))
    step = rounding.rounding_step(record.values[~record.below & ~record.above])
    width = trend.upper - trend.lower
    # An interval with one infinite end can still have the other pinned by ties.
    if np.isinf(width):
        width = 2 * min(slope - trend.lower, trend.upper - slope)
    if not step / np.ptp(record.years) > _NEGLIGIBLE_ROUNDING * width:
        return trend
    blurred = _Blurred(record, step, rises)
    return blurred.widen(*tested(blurred.autocorrelation()), confidence)


def _residuals(record: Record, slope: float) -> Array:
    return record.values - np.nan_to_num(slope) * (record.years - record.years[0])


def _inflation(autocorrelation: float, n: int) -> tuple[float, float]:
    """The factor that a first-order autoregression gives a mean's variance, and its freedom."""
    if autocorrelation <= 0:
        return 1.0, math.inf
    lags = np.arange(1, n)
    inflation = 1 + 2 * float(((1 - lags / n) * autocorrelation**lags).sum())
    return inflation, n / inflation


class _Blurred:
    """A record in which the change between two readings is known only to within a step."""

    def __init__(self, record: Record, step: float, rises: int) -> None:
        self.record, self.step, self.rises = record, step, rises
        slopes, gaps, _ = zip(*_pair_slopes(record), strict=True)
        self.slopes, self.widths = np.concatenate(slopes), step / np.concatenate(gaps)
        self.residuals = _residuals(record, self._slope_at(0))

    def _slope_at(self, s: float) -> float:
        return rounding.blurred_slope(self.slopes, self.widths, self.rises - s)

    def autocorrelation(self) -> float:
        """Full ranks would put tied values in order of time, as soon as a slope is taken out."""
        record, ranks = self.record, np.zeros(len(self.residuals))
        for rows, columns in record.pair_blocks():
            lead = np.clip((self.residuals[rows] - self.residuals[columns]) / self.step, -1, 1)
            is_certain = np.where(
                lead > 0, record.can_exceed(rows, columns), record.can_exceed(columns, rows)
            )
            ranks[rows[:, 0]] = (lead * is_certain).mean(axis=1)
        return _autocorrelation(ranks.round(9))

    def widen(self, trend: Trend, critical: float, confidence: float) -> Trend:
        """Take in the slopes that the values before rounding may have allowed."""
        record, step = self.record, self.step
        # Those values had no ties, and so S had a larger variance.
        untied = stats.rankdata(self.residuals, method="ordinal")
        reach = critical * math.sqrt(kendall_score(replace(record, values=untied)).variance)
        measured = ~record.below & ~record.above
        scatter = rounding.scatter_in_steps(
            self.residuals[measured], record.seasons[measured], step
        )
        hidden = rounding.hidden_slope(record.years, record.seasons, step, scatter)
        lower, upper = self._slope_at(reach) - hidden, self._slope_at(-reach) + hidden
        if trend.pvalue < 1 - confidence:
            # Rounding cannot turn a fall into a rise.
            lower, upper = (max(lower, 0.0), upper) if trend.s > 0 else (lower, min(upper, 0.0))
        lower, upper = min(lower, trend.lower), max(upper, trend.upper)
        if scatter <= rounding.ROUNDING_SCATTER:
            # Rounding makes a staircase of a line, and the readings of one stair are alike.
            return trend._replace(lower=lower, upper=upper, autocorrelation=math.nan, step=step)
        is_much_wider = upper - lower > 1.25 * (trend.upper - trend.lower)
        return trend._replace(lower=lower, upper=upper, step=step if is_much_wider else 0.0)


def _autocorrelation(ranks: Array) -> float:
    """At lag one, less the bias of about -(2 + 4r)/n that fitting a line gives it."""
    if not ranks.any():
        return 0.0
    n, raw = len(ranks), ranks[1:] @ ranks[:-1] / (ranks @ ranks)
    return float(np.clip(raw + (2 + 4 * raw) / n, -1, 1))
