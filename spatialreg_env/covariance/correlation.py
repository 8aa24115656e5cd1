"""Correlation as a function of t = distance ÷ range, in gstat's parametrisation."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, special
from scipy.interpolate import CubicSpline

from spatialreg_env._common import Array
from spatialreg_env.errors import OptionError, choose


class Shapes(NamedTuple):
    """A shape parameter's default, the most that is valid, and the span that a fit searches."""

    default: float
    most: float
    searched: tuple[float, float]


@dataclass(frozen=True)
class Kernel:
    """A family of correlation functions of t and a shape.

    One that is not `bounded` is −t^shape, a covariance up to a constant that any unknown mean
    absorbs. The definitions are those of Chilès and Delfiner (2012, section 2.5).

    Holding t at `negligible_from` keeps a matrix clear of subnormal numbers, which slow its
    factorisation manyfold. `range_slope`, where it is known, takes the correlation to its
    derivative in the log of the range.
    """

    correlation: Callable[[Array, float], Array]
    bounded: bool = True
    shapes: Shapes | None = None
    negligible_from: float = np.inf
    range_slope: Callable[[Array], Array] | None = None

    @property
    def at_zero(self) -> float:
        """The correlation at a distance of 0."""
        return 1.0 if self.bounded else 0.0


def _spherical(t: Array, _: float) -> Array:
    t = np.minimum(t, 1)
    return 1 - t * (1.5 - 0.5 * t * t)


def bessel_form(t: Array, smoothness: float) -> Array:
    """The Matérn correlation, for any smoothness."""
    t = np.clip(t, 1e-300 ** (1 / (smoothness + 8)), 700)
    log_factor = (1 - smoothness) * np.log(2) - special.gammaln(smoothness)
    return np.minimum(np.exp(log_factor + smoothness * np.log(t)) * special.kv(smoothness, t), 1)


@lru_cache(maxsize=8)
def _matern_table(smoothness: float) -> CubicSpline:
    """Good to 1e-11, and many times quicker than the Bessel function."""
    log_t = np.linspace(-40, 6, 9000)
    return CubicSpline(log_t, bessel_form(np.exp(log_t), smoothness))


def _matern(t: Array, smoothness: float) -> Array:
    polynomial = {0.5: [1.0], 1.5: [1.0, 1.0], 2.5: [1 / 3, 1.0, 1.0]}.get(smoothness)
    if polynomial is not None:
        return np.polyval(polynomial, t) * np.exp(-t)
    if np.size(t) < 20_000:
        values = bessel_form(t, smoothness)
    else:
        values = _matern_table(smoothness)(np.log(np.clip(t, np.exp(-40), np.exp(6))))
    return np.where(t == 0, 1.0, values)


def _times_log(correlation: Array, factor: float) -> Array:
    """factor·r·log r, in one array, since r may be a large matrix."""
    result = np.log(correlation)
    result *= correlation
    result *= factor
    return result


KERNELS = {
    "exponential": Kernel(
        lambda t, _: np.exp(-t), negligible_from=90, range_slope=lambda r: _times_log(r, -1)
    ),
    "spherical": Kernel(_spherical),
    "gaussian": Kernel(
        lambda t, _: np.exp(-t * t), negligible_from=9, range_slope=lambda r: _times_log(r, -2)
    ),
    "matern": Kernel(_matern, shapes=Shapes(0.5, 20, (0.2, 5)), negligible_from=90),
    "power_exponential": Kernel(
        lambda t, power: np.exp(-(t**power)), shapes=Shapes(1, 2, (0.3, 2))
    ),
    "rational_quadratic": Kernel(lambda t, _: 1 / (1 + t * t)),
    "wave": Kernel(lambda t, _: np.sinc(t / np.pi)),
    "linear": Kernel(lambda t, _: -t, bounded=False),
    "power": Kernel(
        lambda t, power: -(t**power), bounded=False, shapes=Shapes(1, 2 - 1e-9, (0.1, 1.9))
    ),
}


def kernel_name(name: object, argument: str = "name", kind: str = "VariogramModel") -> str:
    """The name as it is listed, from spellings such as "Matérn" or "power-exponential"."""
    if not isinstance(name, str):
        raise OptionError(
            f"{argument}= got a {type(name).__name__}. Give the name of a model, or a {kind} such "
            "as .fit(name) returns."
        )
    if "+" in name:
        raise OptionError(
            f"{argument}={name!r} is a sum of models, and only one can be named here. Give one "
            "name. A sum is fitted to one variable by variogram(…).fit() or krige(), and written "
            "as VariogramModel(…) + VariogramModel(…)."
        )
    name = name.lower().replace("é", "e").replace("-", "_").replace(" ", "_")
    return choose(argument, name, KERNELS)


@lru_cache(maxsize=256)
def practical_multiple(name: str, shape: Any) -> float:
    """The t at which correlation first falls to 0.05; 1 for the spherical model, where it is 0."""
    kernel = KERNELS[name]
    if name == "spherical" or not kernel.bounded:
        return 1.0 if kernel.bounded else np.inf
    high = np.log(np.pi) if name == "wave" else 60.0
    root = optimize.brentq(
        lambda log_t: kernel.correlation(np.exp([log_t]), shape)[0] - 0.05, -30, high
    )
    return float(np.exp(root))
