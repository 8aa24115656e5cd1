"""Which correlations, nuggets and warps the samples support, as draws from their posterior.

Every combination has a closed-form likelihood, so none is searched for and none is picked (De
Oliveira et al. 1997; Diggle and Ribeiro 2007, chapter 7).
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from spatialreg_env._common import Array
from spatialreg_env._parallel import in_threads
from spatialreg_env._progress import with_progress
from spatialreg_env.geostat.bayes.censored import CensoredSamples
from spatialreg_env.geostat.bayes.samples import Likelihoods, Samples
from spatialreg_env.geostat.bayes.warps import WARP_WEIGHTS, StandardLogs, Warp
from spatialreg_env.gp.correlation_prior import NOISE_SHARES, Correlation
from spatialreg_env.numerics.choices import at_random, evenly_by_weight
from spatialreg_env.space.depths import has_depth

# So many covariances are drawn, and for each of them so many warps.
COVARIANCE_DRAWS = 16
WARPS_PER_COVARIANCE = 2
# No real survey follows any of these models exactly, and the full likelihood would be too sure
# of the best of them. It is raised to this power (Grünwald and van Ommen 2017).
_TEMPERING = 0.5
# Draws that only describe the posterior in the summary.
_DESCRIBING_DRAWS = 400
# Rounds of the Gibbs sampler, and sweeps over the non-detects in each. By Vecchia's approximation
# a sweep is the cheaper part.
_EXACT_SCHEDULE, _VECCHIA_SCHEDULE = (16, 3), (8, 6)
# Non-detects that had no part in those rounds start far from their neighbours, and get more.
_SWEEPS_FROM_START = 30
# With more samples, a part of them of this size first rules out all but a few correlations.
_SCREENING_SAMPLES = 450
_VECCHIA_SCREENING_SAMPLES, _SCREENING_NEIGHBOURS = 1500, 10
_SHORTLIST = 12
# So many samples tell the models apart as finely as these are spaced, so no more are weighed.
WEIGHED_SAMPLES = 4000
_FEWEST_DETECTED = 200


class States(NamedTuple):
    """Positions in the list of correlations, in `NOISE_SHARES`, and among the warps."""

    correlation: Array
    noise: Array
    warp: Array


@dataclass(frozen=True)
class PosteriorDraws:
    """The `drawn` states carry the predictions, and have a row of several warps for each
    covariance. Each has its own row of `filled` standard logs, in which the censored ones were
    drawn. `describing` are many more states.
    """

    correlations: Sequence[Correlation]
    drawn: States
    filled: Array
    describing: States

    def by_covariance(self) -> Iterator[tuple[Correlation, float, Array]]:
        """Each distinct correlation and share of noise that was drawn, and its rows of draws."""
        covariances = np.column_stack([self.drawn.correlation, self.drawn.noise])
        for correlation, noise in np.unique(covariances, axis=0):
            rows = np.flatnonzero((covariances == (correlation, noise)).all(axis=1))
            yield self.correlations[correlation], float(NOISE_SHARES[noise]), rows


def draw_posterior(
    correlations: Sequence[Correlation], samples: Samples, random: np.random.Generator
) -> PosteriorDraws:
    """Draw from the whole table of probabilities, or with censored values by Gibbs sampling."""
    correlations = _shortlist(correlations, samples)
    if samples.neighbours is not None and len(samples) > 1.25 * WEIGHED_SAMPLES:
        weighed = _informative_part(samples, WEIGHED_SAMPLES, patch_size=20)
        return with_censored_drawn(_weigh(correlations, weighed, random), samples, random)
    return _weigh(correlations, samples, random)


def _weigh(
    correlations: Sequence[Correlation], samples: Samples, random: np.random.Generator
) -> PosteriorDraws:
    logs = samples.logs
    if logs.censored.any():
        return _Chains(correlations, samples, random).run()
    likelihoods = samples.likelihoods(correlations)
    table = special.softmax(_log_posterior(correlations, likelihoods, logs, logs.values))
    of_covariances = table.sum(axis=2)
    chosen = evenly_by_weight(of_covariances.ravel(), COVARIANCE_DRAWS, random)
    correlation, noise = np.unravel_index(chosen, of_covariances.shape)
    drawn = States(correlation, noise, _draw_warps(table[correlation, noise], random))
    many = evenly_by_weight(table.ravel(), _DESCRIBING_DRAWS, random)
    filled = np.tile(logs.values, (COVARIANCE_DRAWS, 1))
    return PosteriorDraws(correlations, drawn, filled, States(*np.unravel_index(many, table.shape)))


def with_censored_drawn(
    posterior: PosteriorDraws, samples: Samples, random: np.random.Generator
) -> PosteriorDraws:
    """The states that other samples gave, with the censored values of these drawn under them."""
    logs = samples.logs
    filled = np.tile(logs.start, (COVARIANCE_DRAWS, 1))
    if logs.censored.any():
        censored_samples = CensoredSamples.of(logs, samples.trend)
        covariances = list(posterior.by_covariance())
        for correlation, noise_share, rows in with_progress(covariances, "Drawing censored values"):
            whiteners = [samples.noise_table(correlation).whitener(noise_share)] * len(rows)
            warps, chains = Warp.numbered(logs.scale, posterior.drawn.warp[rows, :1]), filled[rows]
            censored_samples.draw_by_vecchia(chains, warps, whiteners, _SWEEPS_FROM_START, random)
            filled[rows] = chains
    return replace(posterior, filled=filled)


def _informative_part(samples: Samples, size: int, patch_size: int) -> Samples:
    """About so many samples; or more, if too few of those would have been detected."""
    while 2 * size < len(samples):
        part = samples.in_patches(size, patch_size)
        if (~part.logs.censored).sum() >= _FEWEST_DETECTED + part.trend.shape[1]:
            return part
        size *= 2
    return samples.in_patches(size, patch_size)


class _Warped(NamedTuple):
    """The samples under each warp, in columns, and the mean log of each warp's slope."""

    values: Array
    log_slopes: Array

    @classmethod
    def of(cls, logs: StandardLogs, values: Array) -> "_Warped":
        warps, column = Warp.numbered(logs.scale, slice(None)), values[:, None]
        return cls(warps.bend(column), warps.log_slope(column).mean(axis=0))

    def log_posterior(self, likelihoods: Likelihoods, noise_shares: Array) -> Array:
        """That of each share of noise and each warp, given one correlation."""
        # The coefficients take up some of the samples, and so of the Jacobian (Box and Cox 1964).
        jacobians = self.log_slopes * likelihoods.df
        table = likelihoods.log_likelihoods(self.values, noise_shares) + jacobians
        return _TEMPERING * table + np.log(WARP_WEIGHTS)


def _log_posterior(
    correlations: Sequence[Correlation],
    likelihoods: Iterable[Likelihoods],
    logs: StandardLogs,
    values: Array,
) -> Array:
    """A table over correlations, shares of noise and warps."""
    warped = _Warped.of(logs, values)
    return np.array(
        [
            warped.log_posterior(its_likelihoods, NOISE_SHARES) + np.log(correlation.weight)
            for correlation, its_likelihoods in zip(correlations, likelihoods, strict=True)
        ]
    )


def _draw_warps(weights: Array, random: np.random.Generator) -> Array:
    """Several warps from each row of weights, at levels that are spread evenly over all rows."""
    size = len(weights) * WARPS_PER_COVARIANCE
    levels = ((random.permutation(size) + 0.5) / size).reshape(len(weights), -1, 1)
    cumulative = np.cumsum(weights, axis=1) / weights.sum(axis=1, keepdims=True)
    return (cumulative[:, None, :] < levels).sum(axis=2)


def _shortlist(correlations: Sequence[Correlation], samples: Samples) -> Sequence[Correlation]:
    """The correlations that are worth trying on all samples."""
    if len(samples) <= _SCREENING_SAMPLES or len(correlations) <= COVARIANCE_DRAWS:
        return correlations
    if samples.neighbours is None:
        # Depth doubles the number of correlations.
        size = 2 * _SCREENING_SAMPLES // 3 if has_depth(samples.places) else _SCREENING_SAMPLES
        part = samples.in_patches(size, patch_size=5)
    else:
        part = _informative_part(samples, _VECCHIA_SCREENING_SAMPLES, patch_size=20)
        part = replace(part, neighbours=_SCREENING_NEIGHBOURS)
    table = _log_posterior(correlations, part.likelihoods(correlations), part.logs, part.logs.start)
    best = np.argsort(-special.logsumexp(table, axis=(1, 2)))[:_SHORTLIST]
    return [correlations[position] for position in np.sort(best)]


class _Chains:
    """A Gibbs sampler for each covariance that is to be drawn, all run side by side.

    In turn they draw the censored values given the rest (De Oliveira 2005), the warp, and the
    covariance. Arrays have a row for each chain.
    """

    def __init__(
        self, correlations: Sequence[Correlation], samples: Samples, random: np.random.Generator
    ) -> None:
        self.correlations, self.logs, self.random = correlations, samples.logs, random
        self.is_exact = samples.neighbours is None
        self.rounds, self.sweeps = _EXACT_SCHEDULE if self.is_exact else _VECCHIA_SCHEDULE
        self.likelihoods = list(samples.likelihoods(correlations))
        self.censored_samples, logs = CensoredSamples.of(samples.logs, samples.trend), samples.logs
        self.filled = np.tile(logs.start, (COVARIANCE_DRAWS, 1))
        table = special.softmax(_log_posterior(correlations, self.likelihoods, logs, logs.start))
        first = evenly_by_weight(table.ravel(), COVARIANCE_DRAWS, random)
        self.states = States(*np.unravel_index(first, table.shape))

    def run(self) -> PosteriorDraws:
        """The last state of each chain. The later half of the rounds describes the posterior."""
        history = []
        for _ in with_progress(range(self.rounds), "Weighing models"):
            self._draw_censored()
            self.states = self.states._replace(warp=at_random(self._warp_weights(), self.random))
            self._draw_covariances()
            history.append(self.states)
        drawn = self.states._replace(warp=_draw_warps(self._warp_weights(), self.random))
        describing = States(*np.concatenate(history[self.rounds // 2 :], axis=1))
        return PosteriorDraws(self.correlations, drawn, self.filled, describing)

    @property
    def _warps(self) -> Warp:
        return Warp.numbered(self.logs.scale, self.states.warp[:, None])

    def _covariances(self) -> list[tuple[Any, float]]:
        """Each chain's likelihoods, all of one kind, and its share of noise."""
        pairs = zip(self.states.correlation, self.states.noise, strict=True)
        return [
            (self.likelihoods[correlation], NOISE_SHARES[noise]) for correlation, noise in pairs
        ]

    def _draw_censored(self) -> None:
        chains, covariances = (self.filled, self._warps), self._covariances()
        if self.is_exact:
            self.censored_samples.draw_exactly(*chains, covariances, self.sweeps, self.random)
            return
        whiteners = [table.whitener(noise_share) for table, noise_share in covariances]
        self.censored_samples.draw_by_vecchia(*chains, whiteners, self.sweeps, self.random)

    def _warp_weights(self) -> Array:
        censored, logs = self.logs.censored, self.logs
        detected = _Warped.of(logs, logs.values[~censored])
        tables, warped = [], np.empty((len(censored), len(WARP_WEIGHTS)))
        warped[~censored] = detected.values
        for (likelihoods, noise_share), values in zip(
            self._covariances(), self.filled, strict=True
        ):
            hidden = _Warped.of(logs, values[censored])
            warped[censored] = hidden.values
            log_slopes = detected.log_slopes + censored.mean() * (
                hidden.log_slopes - detected.log_slopes
            )
            tables.append(
                _Warped(warped, log_slopes).log_posterior(likelihoods, np.array([noise_share]))[0]
            )
        return special.softmax(tables, axis=1)

    def _draw_covariances(self) -> None:
        warped = np.ascontiguousarray(self._warps.bend(self.filled).T)
        tables = in_threads(
            lambda each: each.log_likelihoods(warped, NOISE_SHARES), self.likelihoods
        )
        table = _TEMPERING * np.array(list(tables))
        table += np.log([correlation.weight for correlation in self.correlations])[:, None, None]
        weights = special.softmax(table.reshape(-1, COVARIANCE_DRAWS).T, axis=1)
        correlation, noise = np.unravel_index(at_random(weights, self.random), table.shape[:2])
        self.states = States(correlation, noise, self.states.warp)
