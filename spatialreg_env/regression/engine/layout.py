"""Where each kind of parameter lies in the vector that the outer search moves."""

from dataclasses import dataclass

import numpy as np

from spatialreg_env._common import Array
from spatialreg_env.numerics.newton import Bounds

_LARGEST_LOG_SCALE = 25.0


@dataclass(frozen=True)
class ParameterLayout:
    """First log φ, if the scale cannot be profiled out; then the penalties' parameters θ; then any
    fixed effects that the outer search estimates. The first and the last count from their start.
    """

    theta_size: int
    has_log_scale: bool = False
    fixed_size: int = 0

    @property
    def theta(self) -> slice:
        """Where θ is."""
        first = 1 if self.has_log_scale else 0
        return slice(first, first + self.theta_size)

    @property
    def fixed(self) -> slice:
        """Where the fixed effects are."""
        return slice(self.theta.stop, self.theta.stop + self.fixed_size)

    @property
    def is_theta_alone(self) -> bool:
        """Whether there are no other parameters."""
        return not self.has_log_scale and self.fixed_size == 0

    def pack(self, theta: Array, log_scale: float = 0.0, fixed: float = 0.0) -> Array:
        """All parameters as one vector, with one value for every fixed effect."""
        first = [log_scale] if self.has_log_scale else []
        return np.concatenate([first, theta, np.full(self.fixed_size, fixed)])

    def moved(self, params: Array, theta: Array, log_scale_change: float) -> Array:
        """The parameters with another θ, and with φ changed to suit it."""
        moved = params.copy()
        moved[self.theta] = theta
        if self.has_log_scale:
            moved[0] += log_scale_change
        return moved

    def bounds(self, theta: Bounds) -> Bounds:
        """The bounds of all parameters, from those of θ."""
        return Bounds(
            self.pack(theta.low, -_LARGEST_LOG_SCALE, -np.inf),
            self.pack(theta.high, _LARGEST_LOG_SCALE, np.inf),
        )
