"""Draws of censored values given the other samples, by Gibbs sampling (De Oliveira 2005)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg

from spatialreg_env._common import Array
from spatialreg_env._parallel import in_threads
from spatialreg_env.geostat.bayes.warps import StandardLogs, Warp, normal_beyond
from spatialreg_env.gp.spectral import Spectrum
from spatialreg_env.gp.vecchia.noise_table import Whitener


def rests_on_limits(trend: Array, censored: Array) -> Array:
    """The rows whose trend has a part that no detected sample tells of."""
    told = np.linalg.qr(trend[~censored], mode="r")
    return np.linalg.norm(trend @ linalg.null_space(told, rcond=1e-9), axis=1) > 1e-6


class _Warped(NamedTuple):
    """On each chain's own scale: all samples, the censored ones' limits, and a prior for those."""

    values: Array
    limits: Array
    prior_mean: Array
    prior_precisions: Array


@dataclass(frozen=True)
class CensoredSamples:
    """`filled` arguments are standard logs, with a row for each chain, and are changed in place."""

    logs: StandardLogs
    trend: Array
    rows: Array
    is_unbounded: Array

    @classmethod
    def of(cls, logs: StandardLogs, trend: Array) -> "CensoredSamples":
        """Those among these samples."""
        rows = np.flatnonzero(logs.censored)
        return cls(logs, trend, rows, rests_on_limits(trend, logs.censored)[rows])

    def _warped(self, filled: Array, warps: Warp) -> _Warped:
        # Nothing would keep a class of censored values from drifting for ever. It gets a wide prior
        # about the samples in general.
        usual = warps.bend(self.logs.start)
        precision = 1 / (2 * usual.var(axis=1) * max(self.is_unbounded.sum(), 1))
        limits = warps.bend(self.logs.values[self.rows])
        precisions = np.outer(precision, self.is_unbounded)
        return _Warped(warps.bend(filled), limits, usual.mean(axis=1), precisions)

    def draw_exactly(
        self,
        filled: Array,
        warps: Warp,
        covariances: Sequence[tuple[Spectrum, float]],
        sweeps: int,
        random: np.random.Generator,
    ) -> None:
        """Under each chain's correlation and share of noise, with all chains side by side."""
        censored, sides, chains = self.rows, self.logs.sides[self.rows], len(filled)
        warped, limits, prior_mean, prior_precisions = self._warped(filled, warps)
        # Of the precision P, a sweep needs the block of the censored rows, their part of P·w, and
        # the sum of squares wᵀP·w. The last two are brought up to date after each step.
        blocks = np.empty((len(censored), chains, len(censored)))
        duals, squares = np.empty(limits.shape), np.empty(chains)
        for chain, (spectrum, noise_share) in enumerate(covariances):
            root = spectrum.precision_root(noise_share)
            whitened, rows = warped[chain] @ root, root[censored]
            blocks[:, chain] = rows @ rows.T
            duals[chain] = rows @ whitened
            squares[chain] = whitened @ whitened
        hidden = warped[:, censored]
        for _ in range(sweeps):
            variance = squares / random.chisquare(spectrum.df, chains)
            levels = 1 - random.uniform(size=hidden.shape)
            for i, precisions in enumerate(blocks):
                extra = prior_precisions[:, i]
                precision = precisions[:, i] / variance + extra
                pull = extra * (prior_mean - hidden[:, i]) - duals[:, i] / variance
                mean = hidden[:, i] + pull / precision
                drawn = normal_beyond(mean, precision**-0.5, limits[:, i], sides[i], levels[:, i])
                step = drawn - hidden[:, i]
                squares += step * (2 * duals[:, i] + step * precisions[:, i])
                duals += step[:, None] * precisions
                hidden[:, i] = drawn
        filled[:, censored] = warps.unbend(hidden)

    def draw_by_vecchia(
        self,
        filled: Array,
        warps: Warp,
        whiteners: Sequence[Whitener],
        sweeps: int,
        random: np.random.Generator,
    ) -> None:
        """Under each chain's sparse factor. Trend and variance are drawn in their turn."""
        warped, randoms = self._warped(filled, warps), random.spawn(len(filled))

        def run(chain: int) -> None:
            its_own = _Warped(*(part[chain] for part in warped))
            self._sweep(its_own, whiteners[chain], sweeps, randoms[chain])

        list(in_threads(run, range(len(filled))))
        filled[:, self.rows] = warps.unbend(warped.values[:, self.rows])

    def _sweep(
        self, warped: _Warped, whitener: Whitener, sweeps: int, random: np.random.Generator
    ) -> None:
        from spatialreg_env.geostat.bayes.compiled import sweep

        visits, values, basis = whitener.layout.visits, warped.values, whitener.trend_basis
        inverse, places = whitener.factor.whitener, len(visits.counts)
        columns = inverse.indptr, inverse.indices, inverse.data / np.sqrt(1 - whitener.noise_share)
        at_places = visits.place, visits.counts, whitener.noise_share
        prior = warped.prior_precisions, float(warped.prior_mean)
        censored = self.rows, warped.limits, self.logs.sides[self.rows]
        for _ in range(sweeps):
            whitened = whitener.whiten(values[:, None])[:, 0]
            along_trend = basis.T @ whitened
            squares = ((whitened - basis @ along_trend) ** 2).sum()
            variance = squares / random.chisquare(len(values) - len(along_trend))
            along_trend += random.normal(0, np.sqrt(variance), len(along_trend))
            residuals = values - self.trend @ np.linalg.solve(whitener.trend_triangle, along_trend)
            whitened = whitened[:places] - basis[:places] @ along_trend
            state = values, residuals, visits.averaging @ residuals, whitened
            sweep(columns, at_places, state, censored, prior, variance, random)
