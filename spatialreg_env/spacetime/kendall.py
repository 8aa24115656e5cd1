"""The Mann-Kendall test and Sen's slope of one series, which may have seasons and non-detects.

Two readings are compared only if their order is certain: 7 is above <5, but 3 is neither above nor
below it. Without a trend, a certain rise is then as likely as a certain fall, whatever the limits
do. The slope is the one whose removal makes S zero (Akritas, Murphy and LaValley 1995), which is
Sen's if all values are measured. Its interval holds the slopes that the test does not reject.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import stats

from spatialreg_env._common import Array, chunks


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
    """A station's result. `autocorrelation` is that of successive ranks about the slope."""

    s: float = math.nan
    tau: float = math.nan
    slope: float = math.nan
    lower: float = math.nan
    upper: float = math.nan
    pvalue: float = math.nan
    autocorrelation: float = math.nan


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


def _slope_steps(record: Record) -> tuple[Array, int]:
    """The trial slopes, in order, at each of which S falls by one; and S before the first.

    At a pair's own slope it stops being a certain rise, and starts being a certain fall.
    """
    steps, rises = [], 0
    for rows, columns in record.pair_blocks():
        gaps = record.years[rows] - record.years[columns]
        is_pair = gaps > record.least_gap
        slopes = (record.values[rows] - record.values[columns])[is_pair] / gaps[is_pair]
        can_rise = record.can_exceed(rows, columns)[is_pair]
        steps += [slopes[can_rise], slopes[record.can_exceed(columns, rows)[is_pair]]]
        rises += int(can_rise.sum())
    ordered = np.concatenate([[-np.inf], *steps, [np.inf]])
    ordered.sort()
    return ordered, rises


def kendall_trend(record: Record, score: Score, confidence: float, serial: bool) -> Trend:
    """The test, with a continuity correction, and the slope with its interval."""
    steps, rises = _slope_steps(record)
    middle = steps[rises : rises + 2]
    slope = float(middle.mean()) if np.isfinite(middle).all() else math.nan
    drift = np.nan_to_num(slope) * (record.years - record.years[0])
    # Rounding errors about an exact line must not be ranked.
    grain = 1e-12 * np.abs(record.values).max() or 1.0
    residual = kendall_score(replace(record, values=np.round((record.values - drift) / grain)))
    autocorrelation = _autocorrelation(residual.ranks)
    inflation, freedom = 1.0, math.inf
    if serial and autocorrelation > 0:
        n = len(record.years)
        # The variance of a mean under a first-order autoregression, over that without it.
        lags = np.arange(1, n)
        inflation = 1 + 2 * float(((1 - lags / n) * autocorrelation**lags).sum())
        freedom = n / inflation
    spread = math.sqrt(inflation * score.variance)
    pvalue = 2 * stats.t.sf((abs(score.s) - 1) / spread, freedom) if score.s else 1.0
    if (record.below | record.above).any():
        # Taking out the slope changes which pairs have a certain order.
        spread = max(spread, math.sqrt(inflation * residual.variance))
    reach = math.floor(stats.t.isf((1 - confidence) / 2, freedom) * spread + 1)
    lower, upper = steps.take([rises - reach, rises + reach + 1], mode="clip")
    return Trend(score.s, score.s / score.pairs, slope, lower, upper, pvalue, autocorrelation)


def _autocorrelation(ranks: Array) -> float:
    """At lag one, less the bias of about -(2 + 4r)/n that fitting a line gives it."""
    if not ranks.any():
        return 0.0
    n, raw = len(ranks), ranks[1:] @ ranks[:-1] / (ranks @ ranks)
    return float(np.clip(raw + (2 + 4 * raw) / n, -1, 1))
