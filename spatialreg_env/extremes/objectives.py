"""What a max-stable fit maximises. Both criteria are sums over pairs, each of its own link
alone.
"""

from typing import Any, Protocol

import numpy as np
from scipy import sparse

from spatialreg_env._common import Array
from spatialreg_env.extremes.coefficients import estimates
from spatialreg_env.extremes.maxima import Maxima
from spatialreg_env.extremes.pairs import Pairs


class Objective(Protocol):
    """A criterion over the pairs of some maxima."""

    maxima: Maxima
    pairs: Pairs

    def __call__(self, links: Array) -> tuple[float, Array, Array]:
        """Its value; and for each pair its slope in the link, and its expected curvature."""

    def scores(self, links: Array, part: slice, first: Array, second: Array) -> Array:
        """Some pairs' slopes block by block, at these logs of z; NaN in the gaps."""


class Likelihood:
    """The pairwise log-likelihood (Padoan et al. 2010), over the blocks that each pair has."""

    def __init__(self, maxima: Maxima, pairs: Pairs, family: Any) -> None:
        self.maxima, self.pairs, self.family = maxima, pairs, family
        self._last: tuple[Array, tuple[float, Array, Array]] | None = None
        self._parts = [
            (
                part,
                family.prepare(np.nan_to_num(first), np.nan_to_num(second)),
                np.isnan(first) if np.isnan(first).any() else None,
            )
            for part, first, second in pairs.values(maxima.logs)
        ]

    def __call__(self, links: Array) -> tuple[float, Array, Array]:
        if self._last is not None and np.array_equal(self._last[0], links):
            return self._last[1]
        total, (slopes, information) = 0.0, np.empty((2, len(links)))
        for part, prepared, gaps in self._parts:
            values, scores = self.family.terms(prepared, links[part, None])
            if gaps is not None:
                values[gaps] = scores[gaps] = 0
            total += values.sum()
            slopes[part], information[part] = (
                scores.sum(axis=1),
                np.einsum("pb,pb->p", scores, scores),
            )
        self._last = links.copy(), (float(total), slopes, information)
        return self._last[1]

    def scores(self, links: Array, part: slice, first: Array, second: Array) -> Array:
        return self.family.terms(self.family.prepare(first, second), links[part, None])[1]


class LeastSquares:
    """Minus half the squared gaps to Smith's estimates of θ, each over its jackknife error."""

    def __init__(self, maxima: Maxima, pairs: Pairs, family: Any) -> None:
        self.maxima, self.pairs, self.family = maxima, pairs, family
        self.theta, se = estimates(maxima, pairs, "smith")
        self.weights = 1 / np.maximum(se, 1e-3) ** 2

    def __call__(self, links: Array) -> tuple[float, Array, Array]:
        theta, slope = self.family.theta(links)
        gaps = self.theta - theta
        return (
            float(-self.weights @ gaps**2 / 2),
            self.weights * gaps * slope,
            self.weights * slope**2,
        )

    def scores(self, links: Array, part: slice, first: Array, second: Array) -> Array:
        # A hair of rounding shares the slope of the maximum between tied ranks.
        larger = (first + second + np.hypot(first - second, 1e-3)) / 2
        theta = self.theta[part, None]
        influence = theta * (1 - theta * np.exp(-larger)) / self.pairs.blocks[part, None]
        return (self.weights[part] * self.family.theta(links[part])[1])[:, None] * influence


def block_scores(objective: Objective, links: Array, jacobian: Array) -> tuple[Array, Array]:
    """Each block's gradient with the margins held; and the whole gradient's slopes in each log
    z.
    """
    maxima, pairs = objective.maxima, objective.pairs
    (blocks, stations), size = maxima.logs.shape, jacobian.shape[1]
    direct, slopes = np.zeros((blocks, size)), np.zeros((stations * size, blocks))
    for part, first, second in pairs.values(maxima.logs):
        base = objective.scores(links, part, first, second)
        direct += np.nan_to_num(base).T @ jacobian[part]
        if maxima.margins == "frechet":
            continue
        moves = (first + 1e-6, second), (first, second + 1e-6)
        for ends, moved in zip((pairs.first[part], pairs.second[part]), moves, strict=True):
            change = 1e6 * np.nan_to_num(objective.scores(links, part, *moved) - base)
            rows = (ends[:, None] * size + np.arange(size)).ravel()
            slopes += (
                sparse.csc_array(
                    (jacobian[part].ravel(), rows, size * np.arange(len(ends) + 1)),
                    (len(slopes), len(ends)),
                )
                @ change
            )
    return direct, slopes.reshape(stations, size, blocks).transpose(2, 0, 1)
