"""What a family of distributions must provide.

Throughout, `dispersion` is the scale φ divided by the sample's prior weight, so that a sample of
mean μ has the variance dispersion·V(μ) (McCullagh and Nelder 1989, chapter 2).
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from spatialreg_env._common import Array
from spatialreg_env.errors import OptionError, choose, number
from spatialreg_env.families.saturated import Saturated


class ShapeParameter(NamedTuple):
    """A parameter besides the mean and the scale. It lies strictly between its bounds.

    If it has a range to be `searched`, every fit estimates it. A family can have one such.
    """

    name: str
    default: float
    lower: float
    upper: float
    searched: tuple[float, float] | None = None

    def checked(self, value: object) -> float:
        """Return `value` as a float if it lies within the bounds."""
        amount = number(self.name, value)
        if not self.lower < amount < self.upper:
            raise OptionError(
                f"{self.name}={amount:g} must lie between {self.lower:g} and {self.upper:g}."
            )
        return amount


class CensoredTail(NamedTuple):
    """The chance of lying on one side of a limit, as a function of the mean μ.

    As μ rises, chance passes from below the limit to above it at the rate g = −∂P(Y ≤ limit)/∂μ.
    `slope` and `curvature` are the first two derivatives of log g in μ.
    """

    log_probability: Array
    log_rate: Array
    slope: Array
    curvature: Array


class Distribution(ABC):
    """An exponential family. The rest of the package asks it for traits, never for its name.

    An instance holds the values of the family's `shape_parameters` in `shape`, and goes with the
    model through fitting, prediction and pickling. Other values need another instance.
    """

    name: str
    # The links that suit it. The first is the default.
    links: tuple[str, ...]
    # The name of its canonical link, if that is one of ours.
    canonical: str | None = None
    shape_parameters: tuple[ShapeParameter, ...] = ()
    mean_range = (0.0, np.inf)

    # A sample is a count or a proportion, whose scale is 1 and which is never transformed.
    discrete = False
    # A sample is a proportion of successes in some number of trials.
    is_proportion = False
    # The variance is constant and the errors are normal, so the identity link gives a linear model.
    is_normal = False
    # A sample of zero or less is impossible.
    is_positive = False
    # A sample is either exactly 0, or positive and continuous. It is never transformed.
    has_true_zeros = False
    # A sample ÷ its mean has the same distribution at every mean.
    is_scale_family = False
    # At high means the likelihood tends to a constant, so that a row bounds η from one side only.
    likelihood_levels_off = False
    # `conditional_log_likelihood` follows R in counting each row as many times as its weight.
    weights_repeat_rows = False
    # The family to suggest when residuals are more skewed to the right than this one allows.
    more_skewed: str | None = None

    def __init__(self, **shape: float) -> None:
        for name in shape:
            choose("shape parameter", name, [known.name for known in self.shape_parameters])
        self.shape = {
            parameter.name: parameter.checked(shape.get(parameter.name, parameter.default))
            for parameter in self.shape_parameters
        }

    @property
    def estimated_shape(self) -> ShapeParameter | None:
        """The shape parameter that a fit estimates, if there is one."""
        return next((parameter for parameter in self.shape_parameters if parameter.searched), None)

    @abstractmethod
    def variance(self, mean: Array) -> Array:
        """The variance function V(μ)."""

    @abstractmethod
    def variance_slopes(self, mean: Array) -> tuple[Array | float, Array | float]:
        """V′(μ) and V″(μ)."""

    @abstractmethod
    def unit_deviance(self, y: Array, mean: Array) -> Array:
        """Each row's deviance at weight 1."""

    @abstractmethod
    def saturated(self, y: Array, weights: Array) -> Saturated:
        """The log-likelihood at μ = y."""

    def conditional_log_likelihood(
        self, y: Array, weights: Array, deviance: float, scale: float | None
    ) -> float:
        """The log-likelihood to report for fitted means with this `deviance`, as R defines it.

        It is maximised over φ, except that a family whose `weights_repeat_rows` takes `scale`.
        """
        saturated = self.saturated(y, weights)
        best_scale = saturated.best_scale(deviance, 0)
        return saturated(best_scale) - deviance / (2 * best_scale)

    def repeated_trials_term(self, y: Array, weights: Array, trials: Array) -> float:
        """What a log-likelihood gains if the part of a weight beyond its trials repeats the row."""
        return 0.0

    def log_density(self, y: Array, mean: Array, dispersion: Array) -> Array:
        """The log density of each row of a continuous family.

        This saddlepoint form is exact for the Gaussian and inverse Gaussian families only.
        """
        normaliser = np.log(2 * np.pi * dispersion * self.variance(y))
        return -(self.unit_deviance(y, mean) / dispersion + normaliser) / 2

    @abstractmethod
    def tail(self, y: Array, mean: Array, dispersion: Array, *, upper: bool) -> Array:
        """P(Y > y) if `upper`, otherwise P(Y ≤ y); each accurate when it is small."""

    def censored_tail(
        self, limit: Array, sides: Array, mean: Array, dispersion: Array
    ) -> CensoredTail:
        """The likelihood of values below their limits, where `sides` is 1, or above, where it is
        −1. The arrays have one shape. Every continuous family provides it.
        """
        raise NotImplementedError("Counts are never censored.")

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
        if self.discrete:
            y = y + dispersion / 2  # The correction for continuity.
        y = np.maximum(y, 1e-100)
        relative_sd = np.minimum(np.sqrt(dispersion * self.variance(y)) / y, 1.5)
        return y * np.exp(steps * relative_sd)

    def nodes(self, mean: Array, dispersion: Array, size: int) -> tuple[Array, Array]:
        """Values and weights along a new last axis, to average a function of the sample.

        Every family whose samples may be transformed provides them.
        """
        raise NotImplementedError("Counts are never transformed.")


def whole_count(y: Array, dispersion: Array) -> Array:
    """The largest count that does not exceed `y`, for a family of counts or proportions."""
    return np.floor(y / dispersion + 1e-9)
