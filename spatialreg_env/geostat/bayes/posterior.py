"""Which correlations, nuggets and warps the samples support, as draws from their posterior.

Every combination has a closed-form likelihood, so none is searched for and none is picked (De
Oliveira et al. 1997; Diggle and Ribeiro 2007, chapter 7).
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg, special
from scipy.spatial import KDTree

from spatialreg_env._common import Array
from spatialreg_env._parallel import in_threads
from spatialreg_env.geostat.bayes.warps import WARP_WEIGHTS, StandardLogs, Warp, normal_below
from spatialreg_env.gp.correlation_prior import NOISE_SHARES, Correlation
from spatialreg_env.gp.spectral import Spectrum
from spatialreg_env.numerics.choices import at_random, evenly_by_weight

# So many covariances are drawn, and for each of them so many warps.
COVARIANCE_DRAWS = 16
WARPS_PER_COVARIANCE = 2
# No real survey follows any of these models exactly, and the full likelihood would be too sure
# of the best of them. It is raised to this power (Grünwald and van Ommen 2017).
_TEMPERING = 0.5
# Draws that only describe the posterior in the summary.
_DESCRIBING_DRAWS = 400
_GIBBS_ROUNDS = 16
_SWEEPS_PER_ROUND = 3
# With more samples, a part of them of this size first rules out all but a few correlations.
_SCREENING_SAMPLES = 450
_SHORTLIST = 12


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


def draw_posterior(
    correlations: Sequence[Correlation],
    places: Array,
    trend: Array,
    logs: StandardLogs,
    random: np.random.Generator,
) -> PosteriorDraws:
    """Draw from the whole table of probabilities, or with non-detects by Gibbs sampling."""
    correlations = _shortlist(correlations, places, trend, logs)
    if logs.censored.any():
        return _Chains(correlations, places, trend, logs, random).run()
    spectra = _spectra(correlations, places, trend)
    table = special.softmax(_log_posterior(correlations, spectra, logs, logs.values))
    of_covariances = table.sum(axis=2)
    chosen = evenly_by_weight(of_covariances.ravel(), COVARIANCE_DRAWS, random)
    correlation, noise = np.unravel_index(chosen, of_covariances.shape)
    drawn = States(correlation, noise, _draw_warps(table[correlation, noise], random))
    many = evenly_by_weight(table.ravel(), _DESCRIBING_DRAWS, random)
    filled = np.tile(logs.values, (COVARIANCE_DRAWS, 1))
    return PosteriorDraws(correlations, drawn, filled, States(*np.unravel_index(many, table.shape)))


def _spectra(
    correlations: Sequence[Correlation], places: Array, trend: Array
) -> Iterator[Spectrum]:
    return in_threads(lambda correlation: correlation.spectrum(places, trend), correlations)


def _over_noise_and_warps(spectrum: Spectrum, logs: StandardLogs, values: Array) -> Array:
    """The log posterior of each share of noise and each warp, given one correlation."""
    warps = Warp.numbered(logs.scale, slice(None))
    column = values[:, None]
    # The coefficients take up some of the samples, and so some of the Jacobian (Box and Cox 1964).
    jacobians = warps.log_slope(column).mean(axis=0) * spectrum.df
    likelihoods = spectrum.log_likelihoods(warps.bend(column), NOISE_SHARES) + jacobians
    return _TEMPERING * likelihoods + np.log(WARP_WEIGHTS)


def _log_posterior(
    correlations: Sequence[Correlation],
    spectra: Iterable[Spectrum],
    logs: StandardLogs,
    values: Array,
) -> Array:
    """A table over correlations, shares of noise and warps."""
    return np.array(
        [
            _over_noise_and_warps(spectrum, logs, values) + np.log(correlation.weight)
            for correlation, spectrum in zip(correlations, spectra, strict=True)
        ]
    )


def _draw_warps(weights: Array, random: np.random.Generator) -> Array:
    """Several warps from each row of weights, at levels that are spread evenly over all rows."""
    size = len(weights) * WARPS_PER_COVARIANCE
    levels = ((random.permutation(size) + 0.5) / size).reshape(len(weights), -1, 1)
    cumulative = np.cumsum(weights, axis=1) / weights.sum(axis=1, keepdims=True)
    return (cumulative[:, None, :] < levels).sum(axis=2)


def _shortlist(
    correlations: Sequence[Correlation], places: Array, trend: Array, logs: StandardLogs
) -> Sequence[Correlation]:
    """The correlations that are worth decomposing among all samples."""
    if len(places) <= _SCREENING_SAMPLES or len(correlations) <= COVARIANCE_DRAWS:
        return correlations
    # A tree's leaves are patches of neighbours, so both short and long distances are kept.
    patches = np.array_split(KDTree(places).indices, len(places) // 5)
    kept = np.linspace(0, len(patches) - 1, _SCREENING_SAMPLES // 5).astype(int)
    rows = np.concatenate([patches[patch] for patch in kept])
    trend_basis = linalg.orth(trend[rows])
    spectra = _spectra(correlations, places[rows], trend_basis)
    table = _log_posterior(correlations, spectra, logs, logs.start[rows])
    best = np.argsort(-special.logsumexp(table, axis=(1, 2)))[:_SHORTLIST]
    return [correlations[position] for position in np.sort(best)]


def rests_on_non_detects(trend: Array, censored: Array) -> Array:
    """The rows whose trend has a part that no detected sample tells of."""
    untold = linalg.null_space(trend[~censored], rcond=1e-9)
    return np.linalg.norm(trend @ untold, axis=1) > 1e-6


class _Chains:
    """A Gibbs sampler for each covariance that is to be drawn, all run side by side.

    In turn they draw the non-detects given the rest (De Oliveira 2005), the warp, and the
    covariance. Arrays have a row for each chain.
    """

    def __init__(
        self,
        correlations: Sequence[Correlation],
        places: Array,
        trend: Array,
        logs: StandardLogs,
        random: np.random.Generator,
    ) -> None:
        self.correlations, self.logs, self.random = correlations, logs, random
        self.spectra = list(_spectra(correlations, places, trend))
        self.is_unbounded = rests_on_non_detects(trend, logs.censored)[logs.censored]
        self.filled = np.tile(logs.start, (COVARIANCE_DRAWS, 1))
        table = special.softmax(_log_posterior(correlations, self.spectra, logs, logs.start))
        first = evenly_by_weight(table.ravel(), COVARIANCE_DRAWS, random)
        self.states = States(*np.unravel_index(first, table.shape))

    def run(self) -> PosteriorDraws:
        """The last state of each chain. The later half of the rounds describes the posterior."""
        history = []
        for _ in range(_GIBBS_ROUNDS):
            self._draw_non_detects()
            self.states = self.states._replace(warp=at_random(self._warp_weights(), self.random))
            self._draw_covariances()
            history.append(self.states)
        drawn = self.states._replace(warp=_draw_warps(self._warp_weights(), self.random))
        describing = States(*np.concatenate(history[_GIBBS_ROUNDS // 2 :], axis=1))
        return PosteriorDraws(self.correlations, drawn, self.filled, describing)

    @property
    def _warps(self) -> Warp:
        return Warp.numbered(self.logs.scale, self.states.warp[:, None])

    def _draw_non_detects(self) -> None:
        censored, random = np.flatnonzero(self.logs.censored), self.random
        warped = self._warps.bend(self.filled)
        limits = self._warps.bend(self.logs.values[censored])
        # Of the precision P, a sweep needs the block of the non-detects, their part of P·w, and
        # the sum of squares wᵀP·w. The last two are brought up to date after each step.
        blocks = np.empty((len(censored), COVARIANCE_DRAWS, len(censored)))
        duals, squares = np.empty(limits.shape), np.empty(COVARIANCE_DRAWS)
        for chain, (correlation, noise, _) in enumerate(zip(*self.states, strict=True)):
            root = self.spectra[correlation].precision_root(NOISE_SHARES[noise])
            whitened, rows = warped[chain] @ root, root[censored]
            blocks[:, chain] = rows @ rows.T
            duals[chain] = rows @ whitened
            squares[chain] = whitened @ whitened
        hidden = warped[:, censored]
        # Nothing would keep a class of non-detects from sinking for ever. It gets a wide prior
        # about the samples in general.
        usual = self._warps.bend(self.logs.start)
        prior_mean = usual.mean(axis=1)
        prior_precision = 1 / (2 * usual.var(axis=1) * max(self.is_unbounded.sum(), 1))
        for _ in range(_SWEEPS_PER_ROUND):
            variance = squares / random.chisquare(self.spectra[0].df, COVARIANCE_DRAWS)
            levels = 1 - random.uniform(size=hidden.shape)
            for i, precisions in enumerate(blocks):
                extra = prior_precision if self.is_unbounded[i] else 0.0
                precision = precisions[:, i] / variance + extra
                pull = extra * (prior_mean - hidden[:, i]) - duals[:, i] / variance
                mean = hidden[:, i] + pull / precision
                drawn = normal_below(mean, precision**-0.5, limits[:, i], levels[:, i])
                step = drawn - hidden[:, i]
                squares += step * (2 * duals[:, i] + step * precisions[:, i])
                duals += step[:, None] * precisions
                hidden[:, i] = drawn
        self.filled[:, censored] = self._warps.unbend(hidden)

    def _warp_weights(self) -> Array:
        tables = [
            _over_noise_and_warps(self.spectra[correlation], self.logs, values)[noise]
            for correlation, noise, _, values in zip(*self.states, self.filled, strict=True)
        ]
        return special.softmax(tables, axis=1)

    def _draw_covariances(self) -> None:
        warped = self._warps.bend(self.filled).T
        table = np.array(
            [
                _TEMPERING * spectrum.log_likelihoods(warped, NOISE_SHARES)
                + np.log(correlation.weight)
                for correlation, spectrum in zip(self.correlations, self.spectra, strict=True)
            ]
        )
        weights = special.softmax(table.reshape(-1, COVARIANCE_DRAWS).T, axis=1)
        correlation, noise = np.unravel_index(at_random(weights, self.random), table.shape[:2])
        self.states = States(correlation, noise, self.states.warp)
