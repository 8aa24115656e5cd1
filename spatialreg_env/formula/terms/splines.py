"""Piecewise cubic bases of one variable (Wood 2017, sections 5.3.1 to 5.3.3)."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import BSpline, CubicSpline

from spatialreg_env._common import Array


@dataclass(frozen=True)
class CubicBasis:
    """A cubic spline whose coefficients are its values at the knots.

    It is natural, and linear beyond the knots, or `cyclic`, and repeats. The penalty is the
    integral of the squared second derivative.
    """

    knots: Array
    cyclic: bool

    @classmethod
    def learn(cls, x: Array, k: int, *, cyclic: bool) -> "CubicBasis":
        """Knots at quantiles of the distinct values."""
        return cls(np.quantile(np.unique(x), np.linspace(0, 1, k)), cyclic)

    @property
    def null_size(self) -> int:
        return 1 if self.cyclic else 2

    @property
    def constant(self) -> Array:
        # The two ends of a cycle share one coefficient.
        return np.ones(len(self.knots) - 1 if self.cyclic else len(self.knots))

    @property
    def penalty(self) -> Array:
        spline = self._spline()
        curvature, gaps = spline(spline.x, 2), np.diff(spline.x)
        # The second derivative is piecewise linear, so Simpson's rule is exact for its square.
        left, right = curvature[:-1], curvature[1:]
        return np.sum([(part.T * gaps) @ part for part in (left, left + right, right)], axis=0) / 6

    def _spline(self) -> CubicSpline:
        values = np.eye(len(self.constant))
        positions = _unit_interval(self.knots, self.knots[0], self.knots[-1])
        if self.cyclic:
            return CubicSpline(positions, np.vstack([values, values[0]]), bc_type="periodic")
        return CubicSpline(positions, values, bc_type="natural")

    def __call__(self, x: Array) -> Array:
        position = _unit_interval(x[:, 0], self.knots[0], self.knots[-1])
        if self.cyclic:
            return self._spline()(position % 1)
        return _linear_beyond_ends(self._spline(), position)


@dataclass(frozen=True)
class PSplineBasis:
    """Cubic B-splines on even knots, with a penalty on second differences (Eilers and Marx 1996).

    Ordered coefficients give a monotone curve, which is what shape constraints need.
    """

    low: float
    high: float
    k: int
    null_size: int = 2

    @property
    def constant(self) -> Array:
        return np.ones(self.k)

    @property
    def penalty(self) -> Array:
        differences = np.diff(np.eye(self.k), 2, axis=0)
        return differences.T @ differences

    def __call__(self, x: Array) -> Array:
        spline = BSpline(np.arange(-3, self.k + 1) / (self.k - 3), np.eye(self.k), 3)
        return _linear_beyond_ends(spline, _unit_interval(x[:, 0], self.low, self.high))


def _unit_interval(x: Array, low: float, high: float) -> Array:
    return (x - low) / (high - low)


def _linear_beyond_ends(spline: CubicSpline | BSpline, position: Array) -> Array:
    inside = np.clip(position, 0, 1)
    columns = spline(inside)
    beyond = position != inside
    if beyond.any():
        columns[beyond] += (position - inside)[beyond, None] * spline(inside[beyond], 1)
    return columns
