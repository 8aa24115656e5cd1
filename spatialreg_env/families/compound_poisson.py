"""The sum of a Poisson number of Gamma amounts, whose density and tails are series in that number.

Only the terms about the largest are summed (Dunn and Smyth 2005). Where those are many they vary
smoothly, so that every few of them, times the stride, give the sum to about ten digits.
Throughout, `shape` is the Gamma shape α of one amount.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from spatialreg_env._common import Array, chunks
from spatialreg_env.families.incomplete_gamma import log_gamma_kernel, log_gamma_tail

# Terms are summed to so many standard deviations on either side of the largest.
_REACH = 6.5
# Beyond this expected number a series loses its digits, and an expansion in its inverse takes over.
_MANY_AMOUNTS = 1e6
_TERMS_PER_ROW = 50


@dataclass(frozen=True)
class _Terms:
    """The terms of many series, end to end: each one's `row`, and its `number` of amounts."""

    row: Array
    number: Array
    starts: Array
    stride: Array

    @classmethod
    def between(cls, first: Array, last: Array, sd: Array) -> "_Terms":
        """Of series whose terms change over about `sd` numbers."""
        first, stride = np.floor(first), np.maximum(np.floor((sd - 1.2) / 1.15), 1)
        sizes = np.ceil((last - first) / stride).astype(int) + 1
        starts, row = np.cumsum(sizes) - sizes, np.repeat(np.arange(len(sizes)), sizes)
        return cls(
            row, first[row] + stride[row] * (np.arange(len(row)) - starts[row]), starts, stride
        )

    def sum(self, values: Array) -> Array:
        """The sum of each series."""
        return np.add.reduceat(values, self.starts) * self.stride

    def log_sum(self, logs: Array) -> Array:
        """The same from the terms' logs, as a log."""
        largest = np.maximum.reduceat(logs, self.starts)
        return largest + np.log(self.sum(np.exp(logs - largest[self.row])))

    def log_poisson(self, expected: Array) -> Array:
        """The log of the chance of each term's number, given its row's `expected` one."""
        log_power = self.number * np.log(expected)[self.row]
        return log_power - expected[self.row] - special.gammaln(self.number + 1)


def log_peak(expected: Array, shape: float) -> Array:
    """The log of y times the density at y, where y is the mean and has so many `expected` amounts;
    and the first two derivatives of that in log(`expected`).
    """
    # The saddlepoint approximation, with its first correction.
    correction = -(2 + shape) * (1 + 2 * shape) / (24 * shape * (1 + shape) * expected)
    normal = np.log(expected * shape / (2 * np.pi * (1 + shape))) / 2
    peaks = np.array([normal + correction, 0.5 - correction, correction])
    few = np.flatnonzero(expected < _MANY_AMOUNTS / (1 + shape))
    for part in chunks(len(few), _TERMS_PER_ROW):
        peaks[:, few[part]] = _peak_by_series(expected[few[part]], shape)
    return peaks


def _peak_by_series(expected: Array, shape: float) -> Array:
    sd = np.sqrt(expected / (1 + shape))
    terms = _Terms.between(np.maximum(expected - _REACH * sd, 1), expected + _REACH * sd + 6, sd)
    x = shape * expected[terms.row]
    logs = terms.log_poisson(expected) + log_gamma_kernel(shape * terms.number, x)
    log_total = terms.log_sum(logs)
    shares, excess = np.exp(logs - log_total[terms.row]), terms.number - expected[terms.row]
    mean_excess = terms.sum(shares * excess)
    variance = terms.sum(shares * excess**2) - mean_excess**2
    curvature = (1 + shape) * ((1 + shape) * variance - expected)
    return np.array([log_total, (1 + shape) * mean_excess, curvature])


@dataclass(frozen=True)
class CompoundPoisson:
    """One sum for each `expected` number of amounts. A `ratio` is a limit ÷ the sum's mean."""

    expected: Array
    shape: float

    def __getitem__(self, rows: slice | Array) -> "CompoundPoisson":
        return CompoundPoisson(self.expected[rows], self.shape)

    def tail(self, ratio: Array, *, upper: bool) -> Array:
        """The chance of lying above the limit if `upper`, and otherwise at or below it."""
        sd = np.sqrt((1 + 1 / self.shape) / self.expected)
        # The normal limit also serves an infinite limit, and passes on a NaN.
        tail = special.ndtr((1 - ratio) / sd if upper else (ratio - 1) / sd)
        tail[ratio < 0] = upper
        of_zero = self.expected[ratio == 0]
        tail[ratio == 0] = -np.expm1(-of_zero) if upper else np.exp(-of_zero)
        rows = np.flatnonzero(self._has_series(ratio))
        for part in chunks(len(rows), _TERMS_PER_ROW):
            series = self[rows[part]].smaller_tail(ratio[rows[part]])
            smaller = np.exp(series.log_total)
            tail[rows[part]] = np.where(series.is_upper == upper, smaller, 1 - smaller)
        return tail

    def censored_terms(self, ratio: Array, is_upper: Array) -> Array:
        """The log of a tail T; the log of |T′|; T″/T′; and T‴/T′. Derivatives are in the log of the
        mean, at a fixed limit and dispersion. They are NaN where there is no series.
        """
        terms = np.full((4, len(ratio)), np.nan)
        rows = np.flatnonzero(self._has_series(ratio))
        for part in chunks(len(rows), _TERMS_PER_ROW):
            these = rows[part]
            series = self[these].smaller_tail(ratio[these])
            first, second, third = series.relative_derivatives()
            smaller, is_wanted = series.log_total, series.is_upper == is_upper[these]
            log_tail = np.where(is_wanted, smaller, np.log1p(-np.exp(smaller)))
            terms[:, these] = (
                log_tail,
                smaller + np.log(np.abs(first)),
                second / first,
                third / first,
            )
        return terms

    def _likeliest_number(self, ratio: Array) -> Array:
        """About the number of amounts in a sum that equals the limit."""
        return self.expected * ratio ** (self.shape / (1 + self.shape))

    def _has_series(self, ratio: Array) -> Array:
        return (ratio > 0) & (self.expected > 0) & (self._likeliest_number(ratio) < 1e10)

    def smaller_tail(self, ratio: Array) -> "_TailSeries":
        """The series of the tail that is not near 1, so that the other keeps its digits too."""
        expected, centre = self.expected, self._likeliest_number(ratio)
        is_upper, sd = (ratio > 1) | (expected < 0.5), np.sqrt(centre / (1 + self.shape))
        # On one side the terms fall as those of the density do, and on the other at least as
        # quickly as the Poisson chances.
        first = centre - _REACH * np.where(is_upper, sd, np.sqrt(centre))
        poisson_end = np.where(is_upper, expected + _REACH * np.sqrt(expected) + 5, 0)
        last = np.maximum(centre + _REACH * sd + 4, poisson_end)
        terms = _Terms.between(np.maximum(first, is_upper), last, sd)
        x = self.shape * expected * ratio
        # With no amount the sum is 0, which lies under every limit.
        logs, some = terms.log_poisson(expected), terms.number > 0
        row = terms.row[some]
        logs[some] += log_gamma_tail(self.shape * terms.number[some], x[row], is_upper[row])
        return _TailSeries(self, x, is_upper, terms, logs, terms.log_sum(logs))


@dataclass(frozen=True)
class _TailSeries:
    """Each term is a Poisson chance times a Gamma tail at `x`, the limit ÷ an amount's scale."""

    law: CompoundPoisson
    x: Array
    is_upper: Array
    terms: _Terms
    logs: Array
    log_total: Array

    def relative_derivatives(self) -> Array:
        """The tail's first three derivatives in log μ, each ÷ the tail."""
        terms, shape = self.terms, self.law.shape
        expected, x, log_total = (v[terms.row] for v in (self.law.expected, self.x, self.log_total))
        # The expected number grows as μ to the power `rise`, and x shrinks as μ to that of `fall`.
        rise, fall = shape / (1 + shape), 1 / (1 + shape)
        shares = np.exp(self.logs - log_total)
        # What each term gains through its Gamma tail. The log of that has one slope in all terms.
        log_edges = terms.log_poisson(self.law.expected) + log_gamma_kernel(shape * terms.number, x)
        edges = np.where(self.is_upper[terms.row], fall, -fall) * np.exp(log_edges - log_total)
        edge_slope, edge_bend = fall * x - rise * expected, -(fall**2) * x - rise**2 * expected
        # The derivatives of the log of the Poisson chance; the third is `rise` times the second.
        slope, bend = rise * (terms.number - expected), -(rise**2) * expected
        first = slope * shares + edges
        second = (slope**2 + bend) * shares + (slope + edge_slope) * edges
        third = (slope**3 + 3 * slope * bend + rise * bend) * shares
        third += (slope**2 + 2 * bend + edge_bend + (slope + edge_slope) * edge_slope) * edges
        return np.array([terms.sum(first), terms.sum(second), terms.sum(third)])
