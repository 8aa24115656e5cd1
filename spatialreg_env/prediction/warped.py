"""The predictive distribution of a Gaussian process whose errors have been given another shape.

A standard error T follows Student's t, since the variance is in doubt. `ErrorShape` turns it into
a residual, which is scaled about the prediction and then taken back to measured units.
"""

import math
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
from scipy import special

from spatialreg_env._common import Array, chunks
from spatialreg_env._parallel import in_threads
from spatialreg_env.numerics import quadrature
from spatialreg_env.prediction.interface import CURVE_SCORES, Moments, PredictiveDistribution

# The normal scores at which a shape is tabulated. Beyond them it goes on in a straight line.
SHAPE_SCORES = np.linspace(-6, 6, 97)
_MOMENT_SCORES = np.arange(-4.5, 5.6, 0.5)
_MOMENT_WEIGHTS = special.softmax(-(_MOMENT_SCORES**2) / 2)
_ORDERS = np.arange(1, 6)
_HERMITE = np.column_stack(
    [special.eval_hermitenorm(k, _MOMENT_SCORES) / math.factorial(k) ** 0.5 for k in _ORDERS]
)
_NOISE_NODES = 7


class Invertible(Protocol):
    """A rising map from measured units to a model's scale, and back."""

    def forward(self, values: Array) -> Array:
        """To the model's scale."""

    def inverse(self, warped: Array) -> Array:
        """To measured units."""


@dataclass(frozen=True)
class ErrorShape:
    """The quantiles of Student's t with `df`, and of the residuals, at each of `SHAPE_SCORES`."""

    df: float
    t: Array
    residuals: Array


def along(values: Array, given: Array, wanted: Array) -> Array:
    """Linear interpolation between rising knots, which goes on beyond both ends."""
    far = 1e6
    given, wanted = (
        np.concatenate([[k[0] - far * (k[1] - k[0])], k, [k[-1] + far * (k[-1] - k[-2])]])
        for k in (given, wanted)
    )
    return np.interp(values, given, wanted)


@dataclass(frozen=True)
class Warped(PredictiveDistribution):
    """A sample is transform.inverse(`centre` + `spread`·residual(T)).

    `latent_share` is the part of T's variance that belongs to the place, and not to one sample's
    noise. Once that part has been drawn, T is normal, with the mean `drawn` and the sd `noise`.
    """

    centre: Array
    spread: Array
    latent_share: Array
    shape: ErrorShape
    transform: Invertible
    drawn: Array | None = None
    noise: Array | None = None

    def __len__(self) -> int:
        return len(self.centre)

    def __getitem__(self, rows: slice | Array) -> "Warped":
        return Warped(
            self.centre[rows],
            self.spread[rows],
            self.latent_share[rows],
            self.shape,
            self.transform,
            None if self.drawn is None else self.drawn[rows],
            None if self.noise is None else self.noise[rows],
        )

    def spread_over(self, is_known: Array) -> "Warped":
        """These distributions in the rows that are marked, and missing ones in the others."""
        columns = np.full((3, len(is_known)), np.nan)
        columns[:, is_known] = self.centre, self.spread, self.latent_share
        return replace(self, centre=columns[0], spread=columns[1], latent_share=columns[2])

    @property
    def is_missing(self) -> Array:
        return np.isnan(self.centre)

    def moments(self, *, link_scale: bool = False) -> Moments:
        self.require_scale(link_scale)
        columns = np.empty((3, len(self)))

        def fill(part: slice) -> None:
            columns[:, part] = self[part].moments_by_quadrature()

        list(in_threads(fill, chunks(len(self), len(_MOMENT_SCORES), 100_000)))
        return Moments(*columns)

    def moments_by_quadrature(self) -> Moments:
        """The same, for a few rows."""
        is_drawn = self.drawn is not None
        scores, weights = _MOMENT_SCORES, _MOMENT_WEIGHTS
        if is_drawn:
            scores, weights = quadrature.normal_nodes(_NOISE_NODES)
        values = self._values_at(scores[:, None])
        mean = weights @ values
        values -= mean
        variance = weights @ values**2
        if is_drawn:
            return Moments(mean, 0 * mean, np.sqrt(variance))
        # Mehler's formula: the part of order k in Hermite polynomials keeps the k-th power of the
        # latent share when the noise is averaged out.
        by_order = ((_HERMITE.T * weights) @ values) ** 2
        beyond = np.maximum(variance - by_order.sum(axis=0), 0)
        of_level = (by_order * self.latent_share ** _ORDERS[:, None]).sum(axis=0)
        of_level += beyond * self.latent_share ** (_ORDERS[-1] + 1)
        return Moments(mean, np.sqrt(np.minimum(of_level, variance)), np.sqrt(variance))

    def exceedance(self, limit: float | Array) -> Array:
        return special.ndtr(-self._scores_of(limit))

    def probability_below(self, limit: float | Array) -> Array:
        return special.ndtr(self._scores_of(limit))

    def quantile(self, probability: float | Array, *, link_scale: bool = False) -> Array:
        self.require_scale(link_scale)
        return self._values_at(special.ndtri(probability))

    def quantile_curves(self, *, link_scale: bool = False) -> Array:
        self.require_scale(link_scale)
        return self._values_at(CURVE_SCORES[:, None]).T

    def given_errors(self, scores: Array, random: np.random.Generator) -> "Warped":
        df = self.shape.df
        sd = np.sqrt(df / random.chisquare(df, (len(scores), 1)))
        return replace(
            self[np.tile(np.arange(len(self)), len(scores))],
            drawn=(sd * np.sqrt(self.latent_share) * scores).ravel(),
            noise=(sd * np.sqrt(1 - self.latent_share)).ravel(),
        )

    def _values_at(self, scores: Array) -> Array:
        """The quantiles at normal scores. The last axis runs over the rows."""
        shape = self.shape
        if self.drawn is None or self.noise is None:
            residuals = along(scores, SHAPE_SCORES, shape.residuals)
        else:
            residuals = along(self.drawn + self.noise * scores, shape.t, shape.residuals)
        return self.transform.inverse(self.centre + self.spread * residuals)

    def _scores_of(self, limit: float | Array) -> Array:
        shape = self.shape
        warped = self.transform.forward(np.atleast_1d(np.asarray(limit, dtype=float)))
        residuals = (warped - self.centre) / self.spread
        if self.drawn is None or self.noise is None:
            return along(residuals, shape.residuals, SHAPE_SCORES)
        return (along(residuals, shape.residuals, shape.t) - self.drawn) / self.noise
