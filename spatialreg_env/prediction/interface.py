"""What every predictive distribution can tell. Maps, intervals and scores ask for nothing else.

Values are in measured units, unless the link scale is asked for.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from spatialreg_env._common import Array
from spatialreg_env.errors import OptionError
from spatialreg_env.families.links import Identity, Link
from spatialreg_env.prediction.transform import Transform

# The normal scores at which a curve of quantiles is given, and weights that average over them.
CURVE_SCORES, _SPACING = np.linspace(-4.5, 4.5, 601, retstep=True)
CURVE_WEIGHTS = _SPACING * np.exp(-(CURVE_SCORES**2) / 2) / np.sqrt(2 * np.pi)


class Moments(NamedTuple):
    """The expected value, its standard error, and the standard deviation of a new sample."""

    mean: Array
    se: Array
    sd: Array


@dataclass(frozen=True, eq=False)
class LinkScale:
    """The scale on which a model is linear: the response's transform, and then the link."""

    transform: Transform
    link: Link

    def matches(self, other: "LinkScale") -> bool:
        """Whether values on the two scales can be compared."""
        return self.transform == other.transform and self.link.name == other.link.name

    def from_measured(self, values: Array) -> Array:
        """Take measured values to this scale."""
        return self.from_response(self.transform.forward(values))

    def from_response(self, values: Array) -> Array:
        """Take values of the response as written, such as log(zinc), to this scale."""
        if isinstance(self.link, Identity):
            return values
        with np.errstate(divide="ignore"):
            return self.link(np.maximum(values, 0))


class PredictiveDistribution(ABC):
    """The distribution of a new sample in each of many rows.

    Every method answers row by row, with NaN in the rows that are not valid.
    """

    @abstractmethod
    def __len__(self) -> int:
        """The number of rows."""

    @abstractmethod
    def __getitem__(self, rows: slice | Array) -> "PredictiveDistribution":
        """The distributions in a slice, a mask or positions, which may repeat."""

    @property
    @abstractmethod
    def is_missing(self) -> Array:
        """The rows for which the model has no prediction at all."""

    @property
    def is_valid(self) -> Array:
        """The rows that have a prediction, and one that the family allows."""
        return ~self.is_missing

    @property
    def count_step(self) -> Array | None:
        """For counts and proportions, the gap between the values that a sample can take."""
        return None

    @property
    def has_true_zeros(self) -> bool:
        """Whether a sample is either exactly 0, or positive and continuous."""
        return False

    @property
    def link_name(self) -> str:
        """The link to name in a warning about rows that are not valid."""
        return Identity.name

    @property
    def link_scale(self) -> LinkScale:
        """The scale on which the model is linear. Not every model has one."""
        raise OptionError(
            "This model is linear on no single scale, so it has no link scale. Use "
            "scale='response'."
        )

    def require_scale(self, link_scale: bool) -> LinkScale | None:
        """Refuse the link scale if it is asked for, and there is none."""
        return self.link_scale if link_scale else None

    @abstractmethod
    def moments(self, *, link_scale: bool = False) -> Moments:
        """The mean, its standard error, and the standard deviation of a sample."""

    @abstractmethod
    def exceedance(self, limit: float | Array) -> Array:
        """P(sample > limit), for one limit or one per row. It is accurate when it is small."""

    @abstractmethod
    def probability_below(self, limit: float | Array) -> Array:
        """P(sample ≤ limit), for one limit or one per row. It is accurate when it is small."""

    @abstractmethod
    def quantile(self, probability: float | Array, *, link_scale: bool = False) -> Array:
        """A quantile of the sample, at one level or at one per row."""

    @abstractmethod
    def given_errors(self, scores: Array, random: np.random.Generator) -> "PredictiveDistribution":
        """What is left of each distribution once the model's errors are known: a sample's noise.

        `scores` holds the errors as standard normal values, with a row per draw and a column per
        distribution. Whatever else all places share, such as doubt about the variance, is drawn
        here, once per draw. The result has a row for each element of `scores.ravel()`.
        """

    def draw(self, random: np.random.Generator) -> Array:
        """One sample in each row, independent of the other rows."""
        return self.quantile(random.uniform(size=len(self)))

    def is_normal(self, *, link_scale: bool = False) -> bool:
        """Whether every row is exactly normal, so that closed forms apply."""
        return False

    def quantile_curves(self, *, link_scale: bool = False) -> Array:
        """A row of rising quantiles for each distribution, at the levels of `CURVE_SCORES`."""
        levels = np.tile(special.ndtr(CURVE_SCORES), len(self))
        quantiles = self.repeated(len(CURVE_SCORES)).quantile(levels, link_scale=link_scale)
        return quantiles.reshape(len(self), len(CURVE_SCORES))

    def repeated(self, times: int) -> "PredictiveDistribution":
        """Each row so many times in succession, to ask it for several values at once."""
        return self[np.repeat(np.arange(len(self)), times)]


def normal_score_gap(
    tail: Callable[[Array, Array, bool], Array], probability: Array
) -> Callable[[Array, Array], Array]:
    """The function whose roots are the quantiles at `probability`, one level per row.

    `tail(values, rows, upper)` is the probability above or below the values. As a normal score it
    is nearly linear, so that a search needs few steps.
    """
    wanted = special.ndtri(probability)

    def gap(values: Array, rows: Array) -> Array:
        scores = np.empty(len(values))
        # Each level is found from its smaller tail, which keeps more digits.
        for upper, side in ((True, wanted[rows] > 0), (False, wanted[rows] <= 0)):
            if side.any():
                chance = np.clip(tail(values[side], rows[side], upper), 1e-300, 1 - 1e-16)
                scores[side] = -special.ndtri(chance) if upper else special.ndtri(chance)
        return scores - wanted[rows]

    return gap
