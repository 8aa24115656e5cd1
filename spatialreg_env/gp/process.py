"""The one interface of a Gaussian process given its samples.

The model is z = Xβ + f + e. The trend Xβ has unknown coefficients, the field f has a known
covariance K, and the noise e is independent from sample to sample. V = K + Var(e) is the samples'
covariance. Predictions are those of universal kriging (Cressie 1993, section 3.4; Rasmussen and
Williams 2006, section 2.7).

A back end decides how V is handled: `dense.py` factors all of it, `neighbourhood.py` solves a
small part of it for each target, and `vecchia/` has a sparse factor of it.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spatialreg_env._common import Array
from spatialreg_env.gp.error_draws import Sampler
from spatialreg_env.gp.factors import CovarianceFactor


@dataclass(frozen=True)
class Observations:
    """The samples: their points, values z, variances of `noise`, and rows of the `trend` X.

    `penalty` is the prior precision of β, as for a smooth or a random effect in the trend. Without
    it nothing is known of β beforehand.
    """

    points: Array
    values: Array
    noise: Array
    trend: Array
    penalty: Array | None = None

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: slice | Array) -> "Observations":
        return Observations(
            self.points[rows], self.values[rows], self.noise[rows], self.trend[rows], self.penalty
        )


class Kriged(NamedTuple):
    """Xβ + f at each target, and the two parts of its error variance.

    `field_variance` would remain if β were known, and `trend_variance` is what estimating β adds.
    They are kept apart because a back-transformed mean averages over the first alone.
    """

    mean: Array
    field_variance: Array
    trend_variance: Array


class LeftOut(NamedTuple):
    """Each sample minus its prediction from other samples, and the variance of that error.

    `variance` includes the sample's noise, and `trend_variance`. All three are NaN for a sample
    that the others cannot predict.
    """

    error: Array
    variance: Array
    trend_variance: Array

    @property
    def standardised(self) -> Array:
        """Each error over its standard deviation."""
        return self.error / np.sqrt(self.variance)

    def as_kriged(self, values: Array, noise: Array) -> Kriged:
        """The predictions themselves, for samples with these values and this noise."""
        field_variance = np.maximum(self.variance - self.trend_variance - noise, 0)
        return Kriged(values - self.error, field_variance, self.trend_variance)


class GaussianProcess(ABC):
    """A field and a trend, given the samples. `trend` arguments are the targets' rows of X."""

    @property
    @abstractmethod
    def factor(self) -> CovarianceFactor:
        """The factor of V, which gives its determinant and solves with it."""

    @property
    @abstractmethod
    def jitter(self) -> float:
        """What had to be added to the diagonal of V to make it safe to solve with."""

    @abstractmethod
    def predict(self, points: Array, trend: Array) -> Kriged:
        """The prediction at each target."""

    @abstractmethod
    def error_covariance(self, points: Array, trend: Array) -> Array:
        """The covariance of the errors of those predictions."""

    @abstractmethod
    def left_out(self, groups: Array, rows: slice | Array = slice(None)) -> LeftOut:
        """Predict the samples in `rows`, each from those that are in other `groups`."""

    @abstractmethod
    def error_sampler(self, points: Array, trend: Array) -> Sampler:
        """What draws those errors jointly, at any number of targets. It needs a sill."""


def jitter_note(jitter: float) -> str:
    """What to tell the user about a process's `jitter`."""
    return (
        f"The covariance matrix is ill-conditioned, so {jitter:.2g} was added to its diagonal. "
        "Predictions may still swing widely: give the model a nugget."
    )
