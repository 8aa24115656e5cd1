"""The bins of a sample variogram, as a model is fitted to them."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from spatialreg_env._common import Array
from spatialreg_env.covariance.correlation import KERNELS
from spatialreg_env.covariance.in_depth import covariance_of
from spatialreg_env.covariance.model import Variogram, VariogramModel
from spatialreg_env.covariance.sums import is_directed
from spatialreg_env.geostat.binning import Binning

# Fewer pairs or bins than these cannot carry three parameters.
_FEWEST_PAIRS, _FEWEST_BINS = 30, 3
# A bin's sector is represented by these directions, in multiples of its tolerance.
_ACROSS_SECTOR = np.linspace(-6 / 7, 6 / 7, 7)


class Geometry(NamedTuple):
    """A variogram model's parameters other than its nugget and sill."""

    range: float = 1.0
    shape: float = 1.0
    angle: float = 0.0
    ratio: float = 1.0
    vertical_range: float | None = None


class DepthOfBins(NamedTuple):
    """Which bins hold pairs one above the other; each bin's mean `step_down`; and the usual
    `thickness` of a sample.
    """

    is_vertical: Array
    step_down: Array
    thickness: float


@dataclass(frozen=True)
class Bins:
    """The bins that hold a pair. Each gathers pairs within ± `tolerance` of its `direction`.

    `distance` is always the one over the ground.
    """

    pairs: Array
    distance: Array
    gamma: Array
    direction: Array
    tolerance: float = 90.0
    depth: DepthOfBins | None = None

    @classmethod
    def of(cls, binning: Binning, sums: Array, gamma: Array) -> "Bins":
        """From the result of `Binning.sums`, and a semivariance for each of its bins."""
        pairs, distances = sums[:2]
        is_filled = pairs > 0
        direction = np.broadcast_to(np.array(binning.directions or [0.0])[:, None], pairs.shape)
        return cls(
            pairs[is_filled].astype(int),
            distances[is_filled] / pairs[is_filled],
            gamma[is_filled],
            direction[is_filled],
            binning.tolerance,
        )

    def columns(self, *, directional: bool) -> dict[str, Array]:
        """The columns of a user's table."""
        columns = {"pairs": self.pairs, "distance": self.lag, "gamma": self.gamma}
        if directional:
            columns["direction"] = np.where(self.is_vertical, np.nan, self.direction)
        if self.depth is not None:
            columns["axis"] = np.where(self.is_vertical, "vertical", "horizontal")
        return columns

    @property
    def is_vertical(self) -> Array:
        """Which bins hold pairs one above the other."""
        return (
            np.zeros(len(self.pairs), dtype=bool) if self.depth is None else self.depth.is_vertical
        )

    @property
    def lag(self) -> Array:
        """The distance along each bin's own axis."""
        if self.depth is None:
            return self.distance
        return np.where(self.is_vertical, self.depth.step_down, self.distance)

    @property
    def are_too_few(self) -> bool:
        """Whether no model can be fitted."""
        distances = self.distance[~self.is_vertical]
        return bool(self.pairs.sum() < _FEWEST_PAIRS or (distances > 0).sum() < _FEWEST_BINS)

    @property
    def show_directions(self) -> bool:
        """Whether there are enough directions to fit an angle and a ratio."""
        return len(np.unique(self.direction[~self.is_vertical])) >= 3

    @property
    def level(self) -> float:
        """The mean semivariance of all pairs."""
        return float(np.average(self.gamma, weights=self.pairs)) if len(self.pairs) else 0.0

    @property
    def nearest(self) -> float:
        """The least distance above 0."""
        return float(self.distance[(self.distance > 0) & ~self.is_vertical].min())

    @property
    def root_weights(self) -> Array:
        """Roots of the weights, pairs ÷ distance², scaled to a mean square of 1 on each axis."""
        roots = np.sqrt(self.pairs) / np.where(
            self.is_vertical, self.lag, np.maximum(self.lag, self.nearest)
        )
        for axis in np.unique(self.is_vertical):
            roots[self.is_vertical == axis] /= np.sqrt(
                (roots[self.is_vertical == axis] ** 2).mean()
            )
        return roots

    def sector(self, direction: Array | float) -> Array:
        """Directions that stand for the sector about each of these, along a new last axis."""
        return np.asarray(direction)[..., None] + self.tolerance * _ACROSS_SECTOR

    def support(self, model: Variogram) -> bool:
        """Whether the bins differ from a flat line, in the model's way, by more than chance."""
        flat = self.level
        if self.depth is None:
            curve = model(np.maximum(self.distance, 1e-12 * self.distance.max()), self.direction)
        else:
            curve = self.curve(model)
        curve = curve - np.average(curve, weights=self.pairs)
        # Without structure, a bin's variance is about 2·γ² / pairs.
        score = self.pairs @ (curve * (self.gamma - flat))
        return bool(score > 2.5 * flat * np.sqrt(2 * self.pairs @ curve**2))

    def curve(self, model: Variogram) -> Array:
        """A model's semivariance in bins with depth, between samples of the usual thickness."""
        assert self.depth is not None
        angles = np.radians(
            self.sector(self.direction) if is_directed(model) else self.direction[:, None]
        )
        east, north = self.distance[:, None] * [np.sin(angles), np.cos(angles)]
        step_down, thickness = self.depth.step_down[:, None], self.depth.thickness
        points = np.stack(np.broadcast_arrays(east, north, step_down, thickness), axis=-1)
        origin, covariance = np.array([[[0, 0, 0, thickness]]]), covariance_of(model)
        fall = covariance.variances(origin) - covariance.paired(points, origin)
        return model.nugget + fall.mean(axis=1)

    def rise(self, name: str, geometry: Geometry) -> Array:
        """The semivariance in each bin of a model with a partial sill of 1 and no nugget."""
        kernel, ranges_apart = KERNELS[name], self.distance / geometry.range
        if self.depth is not None:
            parameters: dict[str, Any] = geometry._asdict()
            parameters["shape"] = geometry.shape if kernel.shapes else None
            return self.curve(VariogramModel(name, psill=1.0, **parameters))
        if geometry.ratio >= 1:
            return kernel.at_zero - kernel.correlation(ranges_apart, geometry.shape)
        turn = np.radians(self.sector(self.direction) - geometry.angle)
        in_sector = ranges_apart[:, None] * np.hypot(np.cos(turn), np.sin(turn) / geometry.ratio)
        return kernel.at_zero - kernel.correlation(in_sector, geometry.shape).mean(axis=1)
