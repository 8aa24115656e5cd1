"""Covariance in space and time. Each model is a sum or product of valid ones, and so is valid."""

from abc import ABC, abstractmethod
from dataclasses import KW_ONLY, dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from spatialreg_env._common import Array, Printable
from spatialreg_env.covariance.model import VariogramModel
from spatialreg_env.errors import OptionError, number


def _margin(model: VariogramModel, lag: Array) -> Array:
    """A covariance whose nugget is shared at a lag of exactly 0."""
    covariance = model._shared(lag / model.range)
    return covariance + model.nugget * (lag == 0) if model.nugget else covariance


def _check(argument: str, model: object) -> None:
    if (
        not isinstance(model, VariogramModel)
        or not model._bounded
        or model.psill + model.nugget == 0
    ):
        raise OptionError(
            f"{argument} must be a VariogramModel with a sill above 0, such as the exponential."
        )


@dataclass(frozen=True, repr=False)
class SpaceTimeModel(Printable, ABC):
    """`nugget` is each reading's own noise. The nugget of a model in space is shared by all
    readings at one place, and that of a model in time by all at one moment.
    """

    _: KW_ONLY
    nugget: float = 0.0
    notes: tuple[str, ...] = field(default=(), compare=False)

    def __post_init__(self) -> None:
        if number("nugget", self.nugget) < 0:
            raise OptionError("nugget is a variance. Give 0 or more.")

    @abstractmethod
    def _covariance(self, distance: Array, lag: Array) -> Array:
        """Without the readings' own noise."""

    @property
    @abstractmethod
    def _spatial(self) -> VariogramModel:
        """The model that sets the geometry of space."""

    @property
    @abstractmethod
    def _speed(self) -> float:
        """The distance that is about as far as one unit of time."""

    @abstractmethod
    def _lines(self) -> list[str]:
        """The parameters in words."""

    @property
    def _variance(self) -> float:
        return float(self._covariance(np.zeros(1), np.zeros(1))[0])

    def _warp(self, places: Array) -> Array:
        """Coordinates in which the model is isotropic."""
        return (
            places
            if self._spatial.ratio == 1
            else self._spatial._warp(places) * self._spatial.range
        )

    def __call__(self, distance: ArrayLike, lag: ArrayLike) -> Array:
        """The semivariance between two different readings."""
        apart = np.broadcast_arrays(
            *(np.abs(np.asarray(own, dtype=float)) for own in (distance, lag))
        )
        return self.nugget + self._variance - self._covariance(*apart)

    def __str__(self) -> str:
        return "\n".join(
            [*self._lines(), *[f"  noise: {self.nugget:.4g}"] * (self.nugget > 0), *self.notes]
        )


@dataclass(frozen=True, repr=False)
class _OfMargins(SpaceTimeModel):
    space: VariogramModel
    time: VariogramModel

    def __post_init__(self) -> None:
        super().__post_init__()
        _check("space", self.space)
        _check("time", self.time)

    @property
    def _spatial(self) -> VariogramModel:
        return self.space

    @property
    def _speed(self) -> float:
        return self.space.practical_range / self.time.practical_range

    def _lines(self) -> list[str]:
        return [f"  space: {self.space}", f"  time: {self.time}"]


@dataclass(frozen=True, repr=False)
class ProductSum(_OfMargins):
    """C = Cs + Ct + k·Cs·Ct, for k ≥ 0 (De Cesare et al. 2001).

    >>> space = VariogramModel("exponential", psill=2, range=100)
    >>> ProductSum(space, VariogramModel("spherical", psill=3, range=6), k=0.5)(0, 10).item()
    6.0
    """

    k: float

    def __post_init__(self) -> None:
        super().__post_init__()
        if number("k", self.k) < 0:
            raise OptionError(
                "With k below 0 the model can give negative variances. Give 0 or more."
            )

    def _covariance(self, distance: Array, lag: Array) -> Array:
        space, time = _margin(self.space, distance), _margin(self.time, lag)
        return space + time * (1 + self.k * space)

    def _lines(self) -> list[str]:
        return [f"Product-sum model, k = {self.k:.4g}", *super()._lines()]


@dataclass(frozen=True, repr=False)
class Separable(_OfMargins):
    """C = sill·ρs·ρt, where each ρ is its model's covariance over its total sill."""

    sill: float

    def __post_init__(self) -> None:
        super().__post_init__()
        number("sill", self.sill, above=0)

    def _covariance(self, distance: Array, lag: Array) -> Array:
        totals = (self.space.psill + self.space.nugget) * (self.time.psill + self.time.nugget)
        return self.sill / totals * _margin(self.space, distance) * _margin(self.time, lag)

    def _lines(self) -> list[str]:
        return [f"Separable model, sill {self.sill:.4g}", *super()._lines()]


@dataclass(frozen=True, repr=False)
class Metric(SpaceTimeModel):
    """C = C(√(h² + (anisotropy·u)²)): a unit of time counts as `anisotropy` units of distance."""

    joint: VariogramModel
    anisotropy: float

    def __post_init__(self) -> None:
        super().__post_init__()
        _check("joint", self.joint)
        number("anisotropy", self.anisotropy, above=0)

    def _covariance(self, distance: Array, lag: Array) -> Array:
        return _margin(self.joint, np.hypot(distance, self.anisotropy * lag))

    @property
    def _spatial(self) -> VariogramModel:
        return self.joint

    @property
    def _speed(self) -> float:
        return self.anisotropy

    def _lines(self) -> list[str]:
        return [
            f"Metric model, {self.anisotropy:.4g} of distance per unit of time",
            f"  joint: {self.joint}",
        ]
