"""What a family of distributions must provide.

`dispersion` is the family's scale divided by the sample's prior weight.
"""

from abc import ABC, abstractmethod

import numpy as np

from spatialreg_env._common import Array
from spatialreg_env.families.saturated import Saturated


class Distribution(ABC):
    """An exponential family. The first of `links` is the default."""

    name: str
    links: tuple[str, ...]
    canonical: str
    mean_range = (0.0, np.inf)
    discrete = False

    @abstractmethod
    def variance_slopes(self, mean: Array) -> tuple[Array | float, Array | float]:
        """V′(μ) and V″(μ)."""

    @abstractmethod
    def unit_deviance(self, y: Array, mean: Array) -> Array:
        """Each row's deviance at weight 1."""

    @abstractmethod
    def saturated(self, y: Array, weights: Array) -> Saturated:
        """The log-likelihood at μ = y."""

    def log_density(self, y: Array, mean: Array, dispersion: Array) -> Array:
        """Of a continuous family, row by row."""
        spread = np.log(2 * np.pi * dispersion * self.variance(y))
        return -(self.unit_deviance(y, mean) / dispersion + spread) / 2

    @abstractmethod
    def variance(self, mean: Array) -> Array:
        """The variance function V(μ)."""

    @abstractmethod
    def tail(self, y: Array, mean: Array, dispersion: Array, *, upper: bool) -> Array:
        """P(Y > y) if `upper`, otherwise P(Y ≤ y); each accurate when it is small."""

    def draw(self, mean: Array, dispersion: Array | float, random: np.random.Generator) -> Array:
        """A random sample for each element of `mean` and `dispersion`, broadcast together.

        A dispersion of 0 gives the mean, and so does a mean at an end of its range. A NaN in
        either, or a mean outside its range, gives NaN.
        """
        mean, dispersion = np.broadcast_arrays(np.asarray(mean, dtype=float), dispersion)
        low, high = self.mean_range
        values = np.where((low <= mean) & (mean <= high) & (dispersion >= 0), mean, np.nan)
        varies = (low < mean) & (mean < high) & (dispersion > 0)
        values[varies] = self.scatter(mean[varies], dispersion[varies], random)
        return values

    @abstractmethod
    def scatter(self, mean: Array, dispersion: Array, random: np.random.Generator) -> Array:
        """`draw`, for vectors of valid means and positive dispersions."""

    def means_near(self, y: Array, dispersion: Array, steps: Array) -> Array:
        """Means that lie about `steps` standard deviations from `y`."""
        y = np.maximum(y + self.discrete * dispersion / 2, 1e-100)
        spread = np.minimum(np.sqrt(dispersion * self.variance(y)) / y, 1.5)
        return y * np.exp(steps * spread)

    def nodes(self, mean: Array, dispersion: Array, size: int) -> tuple[Array, Array]:
        """Values and weights along a new last axis, to average a function of the sample."""
        raise NotImplementedError("Counts are never transformed.")


def whole_count(y: Array, dispersion: Array) -> Array:
    """The largest count that does not exceed `y`, for a family of counts or proportions."""
    return np.floor(y / dispersion + 1e-9)
