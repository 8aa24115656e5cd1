"""Finding a max-stable model's parameters, without starting values and in any unit of length."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np

from spatialreg_env._common import Array
from spatialreg_env.extremes.objectives import Objective
from spatialreg_env.extremes.processes import Process

_LINEAR = ("nugget", "cov12")


class Search:
    """A position holds the free parameters' logs; or for those that can be 0, plain multiples."""

    def __init__(self, process: Process, fixed: Mapping[str, float], lags: Array) -> None:
        self.process, self.fixed, self.lags = process, fixed, lags
        distances = np.linalg.norm(lags, axis=1)
        self.length = float(np.median(distances[distances > 0]))
        self.free = [name for name in process.names if name not in fixed]
        self.is_log = np.array([name not in _LINEAR for name in self.free], dtype=bool)
        self.units = np.array(
            [self.length ** (2 if "cov" in name else name == "range") for name in self.free]
        )
        ends = np.reshape(
            [process.bounds(name, self.length, lags.shape[1]) for name in self.free], (-1, 2)
        )
        self.low, self.high = map(self._position, ends.T)

    def _position(self, values: Array) -> Array:
        values = values / self.units
        return np.where(self.is_log, np.log(np.where(self.is_log, values, 1)), values)

    def position_of(self, params: Mapping[str, float]) -> Array:
        """The nearest position within the bounds."""
        return np.clip(
            self._position(np.array([params[name] for name in self.free])), self.low, self.high
        )

    def params(self, position: Array) -> dict[str, float]:
        """All of them, in the model's order."""
        values = self.units * np.where(self.is_log, np.exp(position * self.is_log), position)
        found = {**self.fixed, **dict(zip(self.free, values.tolist(), strict=True))}
        return {name: found[name] for name in self.process.names}

    def stretch(self, position: Array) -> Array:
        """The derivative of each free parameter in its position."""
        return self.units * np.exp(position * self.is_log)

    def links(self, position: Array) -> tuple[Array, Array]:
        """Each pair's link, and a row of its derivatives in the position."""
        links, slopes = self.process.links(self.params(position), self.lags)
        columns = np.reshape([slopes[name] for name in self.free], (-1, len(links)))
        return links, columns.T * self.stretch(position)

    def starts(self) -> list[Array]:
        """A coarse grid."""
        waves = self.process.correlation == "bessel"
        ranges = np.geomspace(0.02, 5, 14 if waves else 6)
        axes: dict[str, Any] = {
            "range": ranges,
            "smooth": [0.1, 0.5, 1.5] if waves else [0.5, 1.5],
            "nugget": [0.1],
            "sigma2": [0.5, 3],
            "cov12": [0],
        }
        covs = [name for name in self.free if name in ("cov", "cov11", "cov22")]
        others = [name for name in self.free if name not in covs]
        found = []
        for cov, *values in itertools.product(
            ranges**2 if covs else [1], *(axes[name] for name in others)
        ):
            chosen = dict.fromkeys(covs, cov) | dict(zip(others, values, strict=True))
            found.append(
                np.clip(
                    self._position(np.array([chosen[name] for name in self.free]) * self.units),
                    self.low,
                    self.high,
                )
            )
        found = [own for own in found if self.process.is_valid(self.params(own))]
        return found or [np.clip(np.where(self.is_log, np.inf, 0), self.low, self.high)]

    def evaluate(self, objective: Objective, position: Array) -> tuple[float, Array, Array]:
        """The criterion, its exact gradient, and its expected curvature."""
        if not self.process.is_valid(self.params(position)):
            return -np.inf, position, position
        links, jacobian = self.links(position)
        with np.errstate(all="ignore"):
            value, slopes, information = objective(links)
        return (
            value if np.isfinite(value) else -np.inf,
            slopes @ jacobian,
            (jacobian.T * information) @ jacobian,
        )

    def climb(
        self, objective: Objective, position: Array, tolerance: float
    ) -> tuple[Array, float, bool]:
        """Scoring within the bounds, with the curvature corrected by each step that is taken."""
        value, gradient, curvature = self.evaluate(objective, position)
        for _ in range(300):
            moving = ~(
                ((position <= self.low) & (gradient < 0))
                | ((position >= self.high) & (gradient > 0))
            )
            own = curvature[np.ix_(moving, moving)]
            for damping in (1e-12, *np.geomspace(1e-6, 1e4, 11)):
                step = np.zeros(len(position))
                step[moving] = np.linalg.solve(
                    own + (damping * own.trace() + 1e-9) * np.eye(len(own)), gradient[moving]
                )
                if damping == 1e-12 and (promise := step @ gradient) < tolerance:
                    return position, value, True
                step /= max(np.abs(step[self.is_log]).max(initial=0) / 1.5, 1)
                trial = np.clip(position + step, self.low, self.high)
                if (found := self.evaluate(objective, trial))[0] > value:
                    break
            else:
                return position, value, bool(promise < 0.01)
            step, change, gain = trial - position, gradient - found[1], found[0] - value
            position, (value, gradient, expected) = trial, found
            # Far off, the expected curvature is the safer; near the top, BFGS learns the real one.
            if gain > 5:
                # Under a poor model the scores overstate the curvature; the last step shows by how
                # much.
                curvature = expected * np.clip(change @ step / (step @ expected @ step), 1e-4, 1)
            if gain <= 5 and change @ step > 0:
                pushed = curvature @ step
                curvature = (
                    curvature
                    + np.outer(change, change) / (change @ step)
                    - np.outer(pushed, pushed) / (pushed @ step + 1e-300)
                )
        return position, value, bool(gain < 1e-4)

    def best_starts(self, objective: Objective, keep: int) -> list[Array]:
        """The distinct peaks that the best few of the grid lead to."""
        starts = sorted(self.starts(), key=lambda own: -self.evaluate(objective, own)[0])[:keep]
        peaks = sorted(
            (self.climb(objective, own, 1e-2)[:2] for own in starts), key=lambda own: -own[1]
        )
        distinct = [
            own
            for i, (own, _) in enumerate(peaks)
            if all(np.abs(own - other).max(initial=0) > 0.3 for other, _ in peaks[:i])
        ]
        # A start on a bound may be on a plateau, from which no slope leads back.
        return [np.clip(own, self.low + 0.02, self.high - 0.02) for own in distinct] + starts[
            : int(any(((own <= self.low) | (own >= self.high)).any() for own in distinct))
        ]
