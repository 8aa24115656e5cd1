"""What a max-stable fit maximises. Both criteria are sums with a term for each pair's link."""

from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse

from spatialreg_env._common import Array
from spatialreg_env.extremes.densities import PairFamily
from spatialreg_env.extremes.estimators import estimate_theta
from spatialreg_env.extremes.maxima import Maxima
from spatialreg_env.extremes.pairs import Pairs


class PairSum(NamedTuple):
    """A criterion's value, with each pair's slope in its link and its expected information."""

    value: float
    slopes: Array
    information: Array


class PairCriterion(Protocol):
    """A criterion over the pairs of some maxima."""

    maxima: Maxima
    pairs: Pairs

    def __call__(self, links: Array) -> PairSum:
        """The criterion when the pairs have these links."""

    def scores(self, links: Array, part: slice, first: Array, second: Array) -> Array:
        """Some pairs' slopes block by block, at these Gumbel values. Gaps are NaN."""


class PairwiseLikelihood:
    """The pairwise log-likelihood (Padoan et al. 2010), over the blocks that each pair has."""

    def __init__(self, maxima: Maxima, pairs: Pairs, family: PairFamily) -> None:
        self.maxima, self.pairs, self.family = maxima, pairs, family
        # The errors are computed where the search ended, so the last result is worth keeping.
        self._last: tuple[Array, PairSum] | None = None
        self._parts = []
        for part, first, second in pairs.values(maxima.gumbel):
            prepared = family.prepare(_without_gaps(first), _without_gaps(second))
            gaps = np.isnan(first)
            self._parts.append((part, prepared, gaps if gaps.any() else None))

    def __call__(self, links: Array) -> PairSum:
        if self._last is not None and np.array_equal(self._last[0], links):
            return self._last[1]
        total = 0.0
        slopes, information = np.empty((2, len(links)))
        for part, prepared, gaps in self._parts:
            log_densities, scores = self.family.terms(prepared, links[part, None])
            if gaps is not None:
                log_densities[gaps] = scores[gaps] = 0
            total += log_densities.sum()
            slopes[part] = scores.sum(axis=1)
            information[part] = np.einsum("pb,pb->p", scores, scores)
        result = PairSum(float(total), slopes, information)
        self._last = links.copy(), result
        return result

    def scores(self, links: Array, part: slice, first: Array, second: Array) -> Array:
        return self.family.terms(self.family.prepare(first, second), links[part, None])[1]


class ThetaLeastSquares:
    """Minus half the squared misfits to Smith's (1990) estimates of θ, each over its error."""

    def __init__(self, maxima: Maxima, pairs: Pairs, family: PairFamily) -> None:
        self.maxima, self.pairs, self.family = maxima, pairs, family
        self.theta, se = estimate_theta(maxima, pairs, "smith")
        self.weights = 1 / np.maximum(se, 1e-3) ** 2

    def __call__(self, links: Array) -> PairSum:
        theta, slope = self.family.theta(links)
        residuals = self.theta - theta
        return PairSum(
            value=float(-self.weights @ residuals**2 / 2),
            slopes=self.weights * residuals * slope,
            information=self.weights * slope**2,
        )

    def scores(self, links: Array, part: slice, first: Array, second: Array) -> Array:
        # The maximum is smoothed a little, so that tied ranks share its slope.
        larger = (first + second + np.hypot(first - second, 1e-3)) / 2
        theta = self.theta[part, None]
        influence = theta * (1 - theta * np.exp(-larger)) / self.pairs.blocks[part, None]
        _, theta_slope = self.family.theta(links[part])
        return (self.weights[part] * theta_slope)[:, None] * influence


def _without_gaps(values: Array) -> Array:
    return values if np.isfinite(values).all() else np.nan_to_num(values)


def block_scores(criterion: PairCriterion, links: Array, jacobian: Array) -> tuple[Array, Array]:
    """Each block's gradient with the margins held, as blocks × parameters; and the derivatives of
    the whole gradient in each Gumbel value, as blocks × stations × parameters.
    """
    maxima, pairs = criterion.maxima, criterion.pairs
    block_count, station_count = maxima.gumbel.shape
    parameter_count = jacobian.shape[1]
    gradients = np.zeros((block_count, parameter_count))
    # This has a row for each parameter within each station.
    value_slopes = np.zeros((station_count * parameter_count, block_count))
    nudge = 1e-6
    for part, first, second in pairs.values(maxima.gumbel):
        scores = criterion.scores(links, part, first, second)
        gradients += _without_gaps(scores).T @ jacobian[part]
        if maxima.margins == "frechet":
            continue
        for stations, nudged_scores in (
            (pairs.first[part], criterion.scores(links, part, first + nudge, second)),
            (pairs.second[part], criterion.scores(links, part, first, second + nudge)),
        ):
            # Each pair's column holds its row of the Jacobian, in the rows of its station.
            rows = (stations[:, None] * parameter_count + np.arange(parameter_count)).ravel()
            column_starts = parameter_count * np.arange(len(stations) + 1)
            to_stations = sparse.csc_array(
                (jacobian[part].ravel(), rows, column_starts),
                shape=(len(value_slopes), len(stations)),
            )
            value_slopes += to_stations @ _without_gaps(nudged_scores - scores) / nudge
    value_slopes = value_slopes.reshape(station_count, parameter_count, block_count)
    return gradients, value_slopes.transpose(2, 0, 1)
