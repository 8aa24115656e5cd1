"""The usual profile down a core, which Bayesian kriging adds to the formula's trend."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from spatialreg_env._common import Array

_MOST_KNOTS, _SAMPLES_PER_KNOT = 6, 15
_NODES = (np.arange(8) - 3.5) / 8


@dataclass(frozen=True)
class DepthTrend:
    """A broken line through the `knots`, level beyond them, and averaged over each interval.

    Each knot has a column, of which those in `kept` are not in the formula's trend already.
    """

    knots: Array
    kept: Array

    @classmethod
    def of(cls, points: Array, trend: Array) -> "DepthTrend":
        """The knots span the samples, and have about equal numbers of them in between."""
        middle, half = points[:, -2], points[:, -1] / 2
        most = np.clip(len(points) // _SAMPLES_PER_KNOT, 2, _MOST_KNOTS)
        knots = np.quantile(middle, np.linspace(0, 1, min(most, len(np.unique(middle)))))
        knots = np.unique([(middle - half).min(), *knots[1:-1], (middle + half).max()])
        every = cls(knots, np.arange(len(knots)))
        columns = every.columns(points)
        columns -= trend @ np.linalg.lstsq(trend, columns, rcond=None)[0]
        triangle, order = linalg.qr(columns, mode="r", pivoting=True)
        # A column that hardly differs from the others would only make the trend wild.
        is_new = np.abs(triangle.diagonal()) > 0.02 * np.sqrt(len(points))
        return replace(every, kept=np.sort(order[is_new]))

    def columns(self, points: Array) -> Array:
        """The columns at any points."""
        depths = points[:, [-2]] + points[:, [-1]] * _NODES
        tents = np.eye(len(self.knots))[self.kept]
        columns = [np.interp(depths, self.knots, tent).mean(axis=1) for tent in tents]
        return np.reshape(columns, (len(tents), len(points))).T
