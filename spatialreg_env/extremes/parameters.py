"""A max-stable model's free parameters, as numbers of order one in any unit of length."""

import itertools
from collections.abc import Mapping

import numpy as np

from spatialreg_env._common import Array
from spatialreg_env.extremes.processes import MaxStableProcess
from spatialreg_env.numerics.newton import Bounds

# These can be 0, so they have no logarithm.
_LINEAR = ("nugget", "cov12")
_VARIANCES = ("cov", "cov11", "cov22")
_LENGTH_POWERS = {"range": 1, "cov": 2, "cov11": 2, "cov12": 2, "cov22": 2}


class ParameterSpace:
    """A position holds the free parameters in units of the typical lag, most of them as logs."""

    def __init__(self, process: MaxStableProcess, fixed: Mapping[str, float], lags: Array) -> None:
        self.process = process
        self.fixed = fixed
        self.lags = lags
        self.free = [name for name in process.names if name not in fixed]
        distances = np.linalg.norm(lags, axis=1)
        typical_lag = float(np.median(distances[distances > 0]))
        self._is_log = np.array([name not in _LINEAR for name in self.free], dtype=bool)
        self._units = np.array([typical_lag ** _LENGTH_POWERS.get(name, 0) for name in self.free])
        ranges = [process.bounds(name, typical_lag, dimensions=lags.shape[1]) for name in self.free]
        low, high = np.reshape(ranges, (-1, 2)).T
        self.bounds = Bounds(self._position(low / self._units), self._position(high / self._units))

    def _position(self, unitless: Array) -> Array:
        return np.log(unitless, out=unitless.astype(float), where=self._is_log)

    def position_of(self, params: Mapping[str, float]) -> Array:
        """The position within the bounds that is nearest to these parameters."""
        values = np.array([params[name] for name in self.free])
        return self.bounds.clip(self._position(values / self._units))

    def params(self, position: Array) -> dict[str, float]:
        """All parameters, the fixed ones too, in the model's order."""
        values = self._units * np.exp(position, out=position.astype(float), where=self._is_log)
        by_name = {**self.fixed, **dict(zip(self.free, values.tolist(), strict=True))}
        return {name: by_name[name] for name in self.process.names}

    def param_slopes(self, position: Array) -> Array:
        """The derivative of each free parameter in its position."""
        return self._units * np.exp(np.where(self._is_log, position, 0))

    def is_on_bound(self, position: Array) -> Array:
        """A mask of the free parameters that are at an end of their range."""
        return (position <= self.bounds.low + 1e-6) | (position >= self.bounds.high - 1e-6)

    def links(self, position: Array) -> tuple[Array, Array]:
        """Each pair's link, and a row of its derivatives in the position."""
        links, slopes = self.process.links(self.params(position), self.lags)
        by_parameter = np.reshape([slopes[name] for name in self.free], (-1, len(links)))
        return links, by_parameter.T * self.param_slopes(position)

    def grid(self) -> list[Array]:
        """A coarse grid of valid positions. Smith's two variances move together on it."""
        oscillates = self.process.correlation == "bessel"
        ranges = np.geomspace(0.02, 5, 14 if oscillates else 6)
        all_axes = {
            "cov": list(ranges**2),
            "range": list(ranges),
            "smooth": [0.1, 0.5, 1.5] if oscillates else [0.5, 1.5],
            "nugget": [0.1],
            "sigma2": [0.5, 3.0],
            "cov12": [0.0],
        }
        axis_names = ["cov" if name in _VARIANCES else name for name in self.free]
        axes = {name: all_axes[name] for name in axis_names}
        positions = []
        for values in itertools.product(*axes.values()):
            point = dict(zip(axes, values, strict=True))
            position = self.bounds.clip(
                self._position(np.array([point[name] for name in axis_names]))
            )
            if self.process.is_valid(self.params(position)):
                positions.append(position)
        # A large fixed cov12 is valid only with variances beyond the grid.
        return positions or [self.bounds.clip(np.where(self._is_log, np.inf, 0))]
