"""Correlation as a function of distance ÷ range, in gstat's parametrisation."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from spatialreg_env._common import Array


@dataclass(frozen=True)
class Shape:
    """One family of correlation functions."""

    correlation: Callable[[Array], Array]
    practical_range: float


def _spherical(t: Array) -> Array:
    t = np.minimum(t, 1)
    return 1 - t * (1.5 - 0.5 * t * t)


SHAPES = {
    "spherical": Shape(_spherical, 1.0),
    "exponential": Shape(lambda t: np.exp(-t), -np.log(0.05)),
    "gaussian": Shape(lambda t: np.exp(-t * t), np.sqrt(-np.log(0.05))),
}
