"""From measured units to the scale of the response as written, and back."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from spatialreg_env._common import Array

_LINEAR_KINDS = ("add", "multiply")


@dataclass(frozen=True)
class Transform:
    """Increasing steps, each a kind and a number: add, multiply, power, log or boxcox.

    The log carries the number 0, since it is the Box-Cox transform with that λ (Box and Cox 1964).
    """

    steps: tuple[tuple[str, float], ...] = ()

    @property
    def is_linear(self) -> bool:
        """Whether it only shifts and rescales."""
        return all(kind in _LINEAR_KINDS for kind, _ in self.steps)

    @property
    def slope(self) -> float:
        """The derivative of a linear transform."""
        return math.prod(number for kind, number in self.steps if kind == "multiply")

    @property
    def growth(self) -> float | None:
        """If it is one log among linear steps: r such that the inverse grows as exp(r·value)."""
        nonlinear = [i for i, (kind, _) in enumerate(self.steps) if kind not in _LINEAR_KINDS]
        if len(nonlinear) != 1 or self.steps[nonlinear[0]][1] != 0:
            return None
        return 1 / Transform(self.steps[nonlinear[0] + 1 :]).slope

    @property
    def pole(self) -> float:
        """The value on the model's scale at which the measurement becomes infinite."""
        return float(self.forward(np.array(np.inf)))

    def forward(self, values: Array) -> Array:
        """To the model's scale. What lies below a step's domain goes to −∞."""
        with np.errstate(all="ignore"):
            for kind, number in self.steps:
                if kind in _LINEAR_KINDS:
                    values = values + number if kind == "add" else values * number
                else:
                    inside = values**number if kind == "power" else special.boxcox(values, number)
                    values = np.where(values < 0, -np.inf, inside)
        return values

    def inverse(self, values: Array) -> Array:
        """To measured units. What lies beyond a step's range goes to the end of its domain."""
        with np.errstate(all="ignore"):
            for kind, number in reversed(self.steps):
                if kind in _LINEAR_KINDS:
                    values = values - number if kind == "add" else values / number
                elif kind == "power":
                    values = np.maximum(values, 0) ** (1 / number)
                elif number == 0:
                    values = np.exp(values)
                else:
                    values = np.exp(np.log1p(np.maximum(number * values, -1)) / number)
        return values

    def log_slope(self, values: Array) -> Array:
        """The log of the transform's derivative at measured `values`."""
        total = np.zeros_like(values)
        with np.errstate(divide="ignore"):
            for kind, number in self.steps:
                if kind in ("multiply", "power"):
                    total = total + np.log(number)
                if kind not in _LINEAR_KINDS:
                    total = total + special.xlogy(number - 1, values)
                values = Transform(((kind, number),)).forward(values)
        return total
