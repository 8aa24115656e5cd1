"""Variogram models: one correlation function gives both covariance and semivariance."""

from dataclasses import KW_ONLY, dataclass, field
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize

from spatialreg_env._common import Array, Printable
from spatialreg_env.covariance.correlation import KERNELS, kernel_name, practical_multiple
from spatialreg_env.errors import OptionError, number


class _Summable(Printable):
    """A model that can be added to another, also by `sum`, which starts from 0."""

    def __add__(self, other: "Variogram") -> "VariogramSum":
        return VariogramSum((self, other))  # type: ignore[arg-type]

    def __radd__(self, other: int) -> Self:
        if not (isinstance(other, int) and other == 0):
            raise _not_a_part(other)
        return self


@dataclass(frozen=True, repr=False)
class VariogramModel(_Summable):
    """A variogram model says how the difference between samples grows with their distance.

    At a distance h above 0, the semivariance is `nugget + psill * (1 - correlation(h / range))`.
    Call the model with distances to get it. Models can be added, which gives a `VariogramSum`.

    Parameters
    ----------
    name
        The kind of model: "spherical", "exponential", "gaussian", "power_exponential", "matern",
        "rational_quadratic", "wave", "linear" or "power". The last two have no sill, and are
        `nugget + psill * (h / range)**shape`.
    psill
        The partial sill, which is the variance that is spatially correlated.
    range
        The range in the unit of the coordinates, with gstat's meaning: the exponential correlation
        is `exp(-h / range)`. For the linear and power models it is 1 unless it is given.
    nugget
        The variance between samples that lie side by side, such as the error of sampling and
        analysis.
    shape
        The shape of three models: for "matern" up to 20 (0.5 by default), for "power_exponential"
        up to 2, and for "power" below 2 (both 1 by default).
    angle
        The direction in which `range` holds, in degrees clockwise from north.
    ratio
        The range across that direction over the range along it, above 0 and at most 1.
    vertical_range
        The range downwards, in the same unit as `range`, for samples with depths.
    notes
        What a fit has to say about the model. Leave it out when you write one yourself.

    Examples
    --------
    >>> import spatialreg_env as sre
    >>> model = sre.VariogramModel("exponential", psill=0.7, range=450, nugget=0.05)
    >>> round(model.practical_range), model([100, 450]).round(2).tolist()
    (1348, [0.19, 0.49])
    """

    name: str
    _: KW_ONLY
    psill: float
    range: Any = None
    nugget: float = 0.0
    shape: Any = None
    angle: float = 0.0
    ratio: float = 1.0
    vertical_range: Any = None
    notes: tuple[str, ...] = field(default=(), compare=False)
    _df: float = field(default=np.inf, compare=False)

    def __post_init__(self) -> None:
        name = kernel_name(self.name)
        kernel = KERNELS[name]
        if kernel.bounded and self.range is None:
            raise OptionError(f"The {name} model needs range=.")
        settled: dict[str, Any] = {"name": name, "angle": number("angle", self.angle) % 180}
        settled["range"] = 1.0 if self.range is None else number("range", self.range, above=0)
        if self.vertical_range is not None:
            settled["vertical_range"] = number("vertical_range", self.vertical_range, above=0)
        if min(number("psill", self.psill), number("nugget", self.nugget)) < 0:
            raise OptionError("psill and nugget are variances. Give 0 or more for each.")
        if number("ratio", self.ratio, above=0) > 1:
            raise OptionError(
                "ratio is the shortest range over the longest: at most 1. Turn angle by 90."
            )
        if kernel.shapes is None and self.shape is not None:
            raise OptionError(f"The {name} model has no shape. Leave shape= out.")
        if kernel.shapes is not None:
            default, most = kernel.shapes.default, kernel.shapes.most
            settled["shape"] = (
                float(default) if self.shape is None else number("shape", self.shape, above=0)
            )
            if settled["shape"] > most:
                limit = "below 2" if name == "power" else f"at most {most:g}"
                raise OptionError(
                    f"shape={self.shape} gives no usable {name} model. It must be {limit}."
                )
        for key, value in settled.items():
            object.__setattr__(self, key, value)

    @property
    def parts(self) -> tuple["VariogramModel", ...]:
        """This tuple holds the model itself, so that it can be read as a sum is."""
        return (self,)

    @property
    def df(self) -> float:
        """These degrees of freedom say how well the variances are known.

        They are finite for a model that was picked from many by the same samples, and kriging then
        uses Student's t.
        """
        return self._df

    @property
    def practical_range(self) -> float:
        """This is the distance at which the correlation has fallen to 0.05.

        For the spherical model it is where the correlation reaches 0. Without a sill it is
        infinite.
        """
        return float(self.range * practical_multiple(self.name, self.shape))

    def __call__(self, distance: ArrayLike, direction: ArrayLike | None = None) -> Array:
        """Give the semivariance at some distances.

        Parameters
        ----------
        distance
            One or more distances, in the unit of the coordinates.
        direction
            The direction in degrees clockwise from north, which by default is `angle`.

        Returns
        -------
        numpy.ndarray
            The semivariance at each distance.
        """
        kernel, distance = KERNELS[self.name], np.abs(np.asarray(distance, dtype=float))
        turn = np.radians(0 if direction is None else np.subtract(direction, self.angle))
        ranges_apart = distance / self.range * np.hypot(np.cos(turn), np.sin(turn) / self.ratio)
        rise = self.psill * (kernel.at_zero - kernel.correlation(ranges_apart, self.shape))
        return np.where(distance == 0, 0.0, self.nugget + rise)

    def __str__(self) -> str:
        text = f"{self.name} variogram: nugget {self.nugget:.4g}, {_structure_text(self)}"
        if self.psill == 0:
            text = f"pure nugget variogram: {self.nugget:.4g}"
        return "\n".join([text, *self.notes])


@dataclass(frozen=True, repr=False)
class VariogramSum(_Summable):
    """A nested variogram is a sum of models, such as one of short range and one of long.

    It is what `first + second` and `sum(models)` give, and `sum(model.parts)` gives it back. It has
    the total `nugget` and `psill`, and a `practical_range`.

    Parameters
    ----------
    parts
        Two or more `VariogramModel`s. Each has its own kind, range, anisotropy and vertical range,
        and their nuggets add up.

    Examples
    --------
    >>> import spatialreg_env as sre
    >>> short = sre.VariogramModel("spherical", psill=0.15, range=200, nugget=0.03)
    >>> print(short + sre.VariogramModel("exponential", psill=0.5, range=500))
    nested variogram: nugget 0.03, practical range 1367
      + spherical: partial sill 0.15, range 200 (practical range 200)
      + exponential: partial sill 0.5, range 500 (practical range 1498)
    """

    parts: tuple[VariogramModel, ...]

    def __post_init__(self) -> None:
        given = self.parts if isinstance(self.parts, list | tuple) else [self.parts]
        for model in given:
            if not isinstance(model, VariogramModel | VariogramSum):
                raise _not_a_part(model)
        object.__setattr__(self, "parts", tuple(part for model in given for part in model.parts))
        if len(self.parts) < 2:
            raise OptionError("A sum needs two or more parts. Use a single model as it is.")
        if len({part.vertical_range is None for part in structures(self)}) > 1:
            raise OptionError(
                "Some parts have a vertical_range, and some have none. Give each part one; for a "
                "part that does not change with depth, make it far longer than the cores."
            )

    @property
    def nugget(self) -> float:
        """This is the sum of the parts' nuggets."""
        return float(sum(part.nugget for part in self.parts))

    @property
    def psill(self) -> float:
        """This is the sum of the partial sills, which is infinite if a part has no sill."""
        rising = [part for part in self.parts if part.psill > 0]
        return float(sum(part.psill if KERNELS[part.name].bounded else np.inf for part in rising))

    @property
    def notes(self) -> tuple[str, ...]:
        """These notes are what the fits of the parts have to say about themselves."""
        return tuple(dict.fromkeys(note for part in self.parts for note in part.notes))

    @property
    def df(self) -> float:
        """These degrees of freedom are those of the part whose variances are least known."""
        return min(part.df for part in self.parts)

    @property
    def practical_range(self) -> float:
        """This is the distance at which the correlation of the whole has fallen to 0.05.

        If all parts are spherical, it is where the correlation reaches 0. Without a sill it is
        infinite. It holds in the direction that a call takes by default.
        """
        parts = structures(self)
        farthest = max(part.practical_range for part in parts)
        if len(parts) == 1 or np.isinf(farthest):
            return farthest
        if all(part.name == "spherical" for part in parts):
            turns = np.radians([self._angle - part.angle for part in parts])
            shortening = np.hypot(np.cos(turns), np.sin(turns) / [part.ratio for part in parts])
            return float(np.max([part.range for part in parts] / shortening))
        level = self.nugget + 0.95 * self.psill
        # A wave may cross that level many times, and the first crossing is wanted.
        distances = np.append(0, farthest * np.geomspace(1e-9, 10, 2000))
        beyond = int(np.argmax(self(distances) >= level))
        return float(
            optimize.brentq(lambda h: self(h) - level, *distances[beyond - 1 : beyond + 1])
        )

    @property
    def _angle(self) -> float:
        return max(structures(self), key=lambda part: (part.ratio < 1, part.practical_range)).angle

    def __call__(self, distance: ArrayLike, direction: ArrayLike | None = None) -> Array:
        """Give the semivariance at some distances.

        Parameters
        ----------
        distance
            One or more distances, in the unit of the coordinates.
        direction
            The direction in degrees clockwise from north. By default it is the `angle` of the
            anisotropic part that reaches furthest.

        Returns
        -------
        numpy.ndarray
            The semivariance at each distance.
        """
        direction = self._angle if direction is None else direction
        return np.asarray(sum(part(distance, direction) for part in self.parts))

    def __str__(self) -> str:
        title = f"nested variogram: nugget {self.nugget:.4g}"
        if 0 < self.psill < np.inf:
            title += f", practical range {_length(self.practical_range)}"
        lines = [f"  + {part.name}: {_structure_text(part)}" for part in self.parts]
        return "\n".join([title, *lines, *self.notes])


Variogram: TypeAlias = VariogramModel | VariogramSum


def structures(model: Variogram) -> tuple[VariogramModel, ...]:
    """The parts that rise with distance. A pure nugget has none, and gives its first part."""
    return tuple(part for part in model.parts if part.psill > 0) or model.parts[:1]


def _not_a_part(other: object) -> OptionError:
    return OptionError(
        f"A variogram model can only be added to another, and not to a {type(other).__name__}. For "
        "a nugget, give one part nugget=. To fit a sum, join the names, as in "
        "'spherical + exponential'."
    )


def _structure_text(model: VariogramModel) -> str:
    """All but the name and the nugget."""
    text = f"{'partial sill' if KERNELS[model.name].bounded else 'slope'} {model.psill:.4g}"
    geometry = geometry_text(model)
    return f"{text}, {geometry}" if geometry and model.psill > 0 else text


def geometry_text(model: VariogramModel) -> str:
    """The range, shape and anisotropy, as far as the model has them."""
    parts = []
    if KERNELS[model.name].bounded:
        practical = _length(model.practical_range)
        parts.append(f"range {_length(model.range)} (practical range {practical})")
    elif model.range != 1:
        parts.append(f"per {model.range:.4g} of distance")
    if model.vertical_range is not None:
        parts.append(f"vertical range {_length(model.vertical_range)}")
    if model.shape is not None:
        parts.append(f"shape {model.shape:.3g}")
    if model.ratio < 1:
        parts.append(f"angle {model.angle:.0f}°, ratio {model.ratio:.2f}")
    return ", ".join(parts)


def _length(value: float) -> str:
    return f"{value:.4g}" if value < 9999 else f"{value:,.0f}"
