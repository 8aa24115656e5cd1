"""Covariance in space and time. Each model is a sum or product of valid ones, and so is valid."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, field
from functools import partial, reduce
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from spatialreg_env._common import Array, Printable
from spatialreg_env.covariance.model import Variogram, structures
from spatialreg_env.covariance.spatial import SpatialCovariance
from spatialreg_env.covariance.sums import has_sill
from spatialreg_env.errors import OptionError, number


def _check(argument: str, model: object) -> None:
    if not isinstance(model, Variogram) or not has_sill(model) or model.psill + model.nugget == 0:
        raise OptionError(
            f"{argument} must be a VariogramModel with a sill above 0, such as the exponential."
        )
    if len({(part.ratio, part.angle if part.ratio < 1 else 0) for part in structures(model)}) > 1:
        raise OptionError(
            f"The parts of {argument} differ in anisotropy, and a space-time model has only one. "
            "Give them the same angle and ratio."
        )


def _line(role: str, model: Variogram) -> str:
    return f"  {role}: {model}".replace("\n  +", "\n    +")


@dataclass(frozen=True, repr=False)
class SpaceTimeModel(Printable, ABC):
    """A space-time model is a variogram over both distance and time lag.

    It is a `ProductSum`, a `Separable` or a `Metric`. `nugget` is each reading's own noise. The
    nugget of a model in space is shared by all readings at one place, and that of a model in time
    by all at one moment.
    """

    _: KW_ONLY
    nugget: float = 0.0
    notes: tuple[str, ...] = field(default=(), compare=False)

    def __post_init__(self) -> None:
        if number("nugget", self.nugget) < 0:
            raise OptionError("nugget is a variance. Give 0 or more.")

    @abstractmethod
    def _lines(self) -> list[str]:
        """The parameters in words."""

    def __call__(self, distance: ArrayLike, lag: ArrayLike) -> Array:
        """Give the semivariance between two different readings.

        Parameters
        ----------
        distance
            One or more distances, in the unit of the coordinates.
        lag
            The time between the readings, in the model's unit of time.

        Returns
        -------
        numpy.ndarray
            The semivariance at each distance and lag.
        """
        distance, lag = np.abs(np.broadcast_arrays(distance, lag)).astype(float)
        structure = structure_of(self)
        return self.nugget + structure.variance - structure.covariance(distance, lag)

    def __str__(self) -> str:
        noise = [f"  noise: {self.nugget:.4g}"] if self.nugget > 0 else []
        return "\n".join([*self._lines(), *noise, *self.notes])


@dataclass(frozen=True, repr=False)
class _OfMargins(SpaceTimeModel):
    space: Variogram
    time: Variogram

    def __post_init__(self) -> None:
        super().__post_init__()
        _check("space", self.space)
        _check("time", self.time)

    def _lines(self) -> list[str]:
        return [_line("space", self.space), _line("time", self.time)]


@dataclass(frozen=True, repr=False)
class ProductSum(_OfMargins):
    """A product-sum model has variation in space, in time, and in both together.

    Its covariance is `Cs + Ct + k * Cs * Ct`, where Cs and Ct are those in space and in time (De
    Cesare et al. 2001). Call the model with distances and lags to get the semivariance.

    Parameters
    ----------
    space
        The variogram in space, as a `VariogramModel` with a sill or a sum of them. Its nugget is
        shared by all readings at one place.
    time
        The variogram in time, likewise, with its range in the unit of time. Its nugget is shared by
        all readings at one moment.
    k
        The weight of the product, which is 0 or more.
    nugget
        The variance of each reading's own noise.
    notes
        What a fit has to say about the model. Leave it out when you write one yourself.

    Examples
    --------
    >>> import spatialreg_env as sre
    >>> space = sre.VariogramModel("exponential", psill=2, range=100)
    >>> time = sre.VariogramModel("spherical", psill=3, range=6)
    >>> float(sre.spacetime.ProductSum(space, time, k=0.5)(0, 10))
    6.0
    """

    k: float

    def __post_init__(self) -> None:
        super().__post_init__()
        if number("k", self.k) < 0:
            raise OptionError(
                "With k below 0 the model can give negative variances. Give 0 or more."
            )

    def _lines(self) -> list[str]:
        return [f"Product-sum model, k = {self.k:.4g}", *super()._lines()]


@dataclass(frozen=True, repr=False)
class Separable(_OfMargins):
    """A separable model multiplies a correlation in space by one in time.

    Each correlation is its model's covariance over its total sill. Call the model with distances
    and lags to get the semivariance.

    Parameters
    ----------
    space
        The variogram in space, as a `VariogramModel` with a sill or a sum of them. Its nugget is
        shared by all readings at one place.
    time
        The variogram in time, likewise, with its range in the unit of time. Its nugget is shared by
        all readings at one moment.
    sill
        The variance by which the product of the two correlations is multiplied.
    nugget
        The variance of each reading's own noise.
    notes
        What a fit has to say about the model. Leave it out when you write one yourself.

    Examples
    --------
    >>> import spatialreg_env as sre
    >>> space = sre.VariogramModel("exponential", psill=1, range=100)
    >>> time = sre.VariogramModel("spherical", psill=1, range=6)
    >>> sre.spacetime.Separable(space, time, sill=4)([100, 0], [0, 6]).round(2).tolist()
    [2.53, 4.0]
    """

    sill: float

    def __post_init__(self) -> None:
        super().__post_init__()
        number("sill", self.sill, above=0)

    def _lines(self) -> list[str]:
        return [f"Separable model, sill {self.sill:.4g}", *super()._lines()]


@dataclass(frozen=True, repr=False)
class Metric(SpaceTimeModel):
    """A metric model takes time as one more direction in space.

    At distance h and time lag u, the covariance is that of `joint` at
    `sqrt(h**2 + (anisotropy * u)**2)`. Call the model with distances and lags to get the
    semivariance.

    Parameters
    ----------
    joint
        The variogram, as a `VariogramModel` with a sill or a sum of them.
    anisotropy
        The distance that one unit of time counts as, in the unit of the coordinates.
    nugget
        The variance of each reading's own noise.
    notes
        What a fit has to say about the model. Leave it out when you write one yourself.

    Examples
    --------
    >>> import spatialreg_env as sre
    >>> joint = sre.VariogramModel("spherical", psill=2, range=100)
    >>> model = sre.spacetime.Metric(joint, anisotropy=10)
    >>> model([50, 0], [0, 5]).round(3).tolist()  # five units of time count as 50 of distance
    [1.375, 1.375]
    """

    joint: Variogram
    anisotropy: float

    def __post_init__(self) -> None:
        super().__post_init__()
        _check("joint", self.joint)
        number("anisotropy", self.anisotropy, above=0)

    def _lines(self) -> list[str]:
        return [
            f"Metric model, {self.anisotropy:.4g} of distance per unit of time",
            _line("joint", self.joint),
        ]


class Structure(NamedTuple):
    """What kriging needs of a model.

    `covariance` takes distances and lags, and leaves out the readings' own noise. `spatial` sets
    the geometry of space, and `speed` is the distance that is about as far as one unit of time.
    """

    covariance: Callable[[Array, Array], Array]
    spatial: Variogram
    speed: float

    @property
    def variance(self) -> float:
        """The covariance at no distance and no lag."""
        return float(self.covariance(np.zeros(1), np.zeros(1))[0])


def structure_of(model: SpaceTimeModel) -> Structure:
    """The formula that the model's class describes."""
    if isinstance(model, Metric):
        return Structure(partial(_metric, model), model.joint, model.anisotropy)
    assert isinstance(model, ProductSum | Separable)
    speed = model.space.practical_range / model.time.practical_range
    if isinstance(model, ProductSum):
        return Structure(partial(_product_sum, model), model.space, speed)
    return Structure(partial(_separable, model), model.space, speed)


def _margin(model: Variogram, lag: Array) -> Array:
    """A covariance whose nugget is shared at a lag of exactly 0."""
    parts = (SpatialCovariance(part).at_ranges(lag / part.range) for part in structures(model))
    covariance = reduce(np.add, parts)
    return covariance + model.nugget * (lag == 0) if model.nugget else covariance


def _product_sum(model: ProductSum, distance: Array, lag: Array) -> Array:
    space, time = _margin(model.space, distance), _margin(model.time, lag)
    return space + time * (1 + model.k * space)


def _separable(model: Separable, distance: Array, lag: Array) -> Array:
    space, time = model.space, model.time
    total_sills = (space.psill + space.nugget) * (time.psill + time.nugget)
    return model.sill / total_sills * _margin(space, distance) * _margin(time, lag)


def _metric(model: Metric, distance: Array, lag: Array) -> Array:
    return _margin(model.joint, np.hypot(distance, model.anisotropy * lag))
