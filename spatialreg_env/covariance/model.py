"""A variogram model: one correlation function gives both covariance and semivariance."""

from dataclasses import KW_ONLY, dataclass, field

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.distance import cdist

from spatialreg_env._common import Array, Printable
from spatialreg_env.covariance.correlation import SHAPES
from spatialreg_env.errors import OptionError, choose, number


@dataclass(frozen=True, repr=False)
class VariogramModel(Printable):
    """γ(h) = nugget + psill·(1 − correlation(h / range)), for h above 0.

    `range` is gstat's: the exponential model is exp(−h / range). `notes` holds what a fit has
    to say about itself.

    >>> model = VariogramModel("exponential", psill=0.7, range=450, nugget=0.05)
    >>> round(model.practical_range), model(450).round(3).item()
    (1348, 0.492)
    """

    name: str
    _: KW_ONLY
    psill: float
    range: float
    nugget: float = 0.0
    notes: tuple[str, ...] = field(default=(), compare=False)

    def __post_init__(self) -> None:
        choose("name", self.name, SHAPES)
        number("range", self.range, above=0)
        if min(number("psill", self.psill), number("nugget", self.nugget)) < 0:
            raise OptionError("psill and nugget are variances. Give 0 or more for each.")

    @property
    def practical_range(self) -> float:
        """The distance at which correlation has fallen to 0.05, or to 0 if it gets there."""
        return float(self.range * SHAPES[self.name].practical_range)

    def __call__(self, distance: ArrayLike) -> Array:
        """The semivariance at each distance."""
        distance = np.abs(np.asarray(distance, dtype=float))
        shared = self.psill * SHAPES[self.name].correlation(distance / self.range)
        return np.where(distance == 0, 0.0, self.nugget + self.psill - shared)

    def _between(self, first: Array, second: Array) -> Array:
        """Covariance of the field between two sets of places; the nugget is each sample's own."""
        return self.psill * SHAPES[self.name].correlation(cdist(first, second) / self.range)

    def __str__(self) -> str:
        text = (
            f"{self.name} variogram: nugget {self.nugget:.4g}, partial sill {self.psill:.4g}, "
            f"range {self.range:.4g} (practical range {self.practical_range:.4g})"
        )
        return "\n".join([text, *self.notes])
