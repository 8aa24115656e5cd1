"""Covariances between samples that have a depth. An interval is an average over its length.

A point is a place, a middle and a thickness, as `space/depths.py` says.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from spatialreg_env._common import Array, chunks
from spatialreg_env.covariance.base import Covariance
from spatialreg_env.covariance.model import Variogram, VariogramModel, structures
from spatialreg_env.covariance.nested import NestedCovariance
from spatialreg_env.covariance.spatial import SpatialCovariance, pair_distances
from spatialreg_env.covariance.sums import has_vertical_range, overall_geometry

# An interval of up to so many vertical ranges is averaged over so many nodes, and a thicker one
# over the most. Every pair that it is in uses the same nodes, which keeps the covariance valid.
_NODE_COUNTS = {0: 1, 3: 4, 10: 8, np.inf: 16}
# In the closed form a point is an interval of this share of the range.
_THINNEST = 1e-4
_MOST_LAYERS_IN_TABLE = 100


def covariance_of(model: Variogram) -> Covariance:
    """The covariance that a variogram model describes, in two dimensions or in three."""
    return _of_parts(DepthCovariance if has_vertical_range(model) else SpatialCovariance, model)


def covariance_over_ground(model: Variogram) -> Covariance:
    """The same for places without depths. It refuses a model with a vertical range."""
    return _of_parts(SpatialCovariance, model)


def _of_parts(kind: Callable[[VariogramModel], Covariance], model: Variogram) -> Covariance:
    parts = tuple(map(kind, structures(model)))
    return parts[0] if len(parts) == 1 else NestedCovariance(parts, kind(overall_geometry(model)))


@dataclass(frozen=True)
class _InDepth(Covariance):
    """What both kinds share. `model` has a vertical range."""

    model: VariogramModel

    @cached_property
    def horizontal(self) -> SpatialCovariance:
        """The covariance between points at one depth."""
        return SpatialCovariance(replace(self.model, vertical_range=None))

    @property
    def is_bounded(self) -> bool:
        return self.horizontal.is_bounded

    def positions(self, points: Array) -> Array:
        stretched = points[:, -2] * self.model.range / self.model.vertical_range
        return np.column_stack([self.horizontal.positions(points[:, :-2]), stretched])


@dataclass(frozen=True)
class DepthCovariance(_InDepth):
    """A step down counts as range ÷ vertical range steps sideways, as in gstat.

    Intervals are averaged by Gauss's quadrature (Chilès and Delfiner 2012, section 3.5).
    """

    def paired(self, first: Array, second: Array) -> Array:
        steps = self.horizontal.isotropic(first[..., :-2] - second[..., :-2])
        squares = np.einsum("...a,...a->...", steps, steps)
        return self._averaged(squares, *self._nodes(first), *self._nodes(second))

    def within(self, sets: Array, *, compiled: bool = False) -> Array:
        places = self.horizontal.isotropic(sets[..., :-2] - sets[:, :1, :-2])
        squares = pair_distances(places, compiled=compiled) ** 2
        depths, weights = (nodes.transpose(0, 2, 1) for nodes in self._nodes(sets))
        later, earlier = np.tril_indices(sets.shape[1], -1)
        return self._averaged(
            squares, depths[:, later], weights[:, later], depths[:, earlier], weights[:, earlier]
        )

    def between(self, first: Array, second: Array) -> Array:
        others, of_others = self._as_nodes(second)
        matrix = np.empty((len(first), len(second)))
        for part in chunks(len(first), len(others), 100_000):
            nodes, of_nodes = self._as_nodes(first[part])
            matrix[part] = (of_others @ (of_nodes @ self.horizontal.between(nodes, others)).T).T
        return matrix

    def among(self, points: Array) -> Array:
        matrix = np.empty((len(points), len(points)))
        for part in chunks(len(points), 1, 128):
            block = self.between(points[part], points[: part.stop])
            matrix[part, : part.stop], matrix[: part.stop, part] = block, block.T
        return matrix

    def _nodes(self, points: Array) -> tuple[Array, Array]:
        """Depths in vertical ranges, and their weights, along a new first axis. Points that need
        fewer nodes than the thickest get weights of 0.
        """
        middle, thickness = np.moveaxis(points[..., -2:], -1, 0) / self.model.vertical_range
        rule = np.searchsorted(list(_NODE_COUNTS), thickness)
        most = list(_NODE_COUNTS.values())[int(rule.max(initial=0))]
        offsets, weights = _RULES[:, :most][:, :, rule]
        return middle + thickness * offsets, weights

    def _as_nodes(self, points: Array) -> tuple[Array, sparse.csr_array]:
        """Every node as a place whose last coordinate is its stretched depth, and the matrix that
        averages those.
        """
        depths, weights = (nodes.T for nodes in self._nodes(points))
        owner, node = np.nonzero(weights)
        places = np.column_stack([points[owner, :-2], depths[owner, node] * self.model.range])
        return places, sparse.csr_array((weights[owner, node], (owner, np.arange(len(owner)))))

    def _averaged(
        self, squares: Array, first: Array, first_weights: Array, second: Array, weights: Array
    ) -> Array:
        """Over all pairs of nodes, whose horizontal distances in ranges have these `squares`."""
        total = np.zeros(squares.shape)
        for depth, weight in zip(first, first_weights, strict=True):
            distances = np.sqrt([squares + (depth - other) ** 2 for other in second])
            covariances = self.horizontal.at_ranges(distances)
            total += weight * sum(map(np.multiply, weights, covariances))
        return total


def _rules() -> Array:
    """The offsets from the middle, and the weights, by node and then by rule."""
    rules = np.zeros((2, max(_NODE_COUNTS.values()), len(_NODE_COUNTS)))
    for rule, count in enumerate(_NODE_COUNTS.values()):
        rules[:, :count, rule] = np.array(np.polynomial.legendre.leggauss(count)) / 2
    return rules


_RULES = _rules()


@dataclass(frozen=True)
class SeparableCovariance(_InDepth):
    """The horizontal covariance, times a correlation that falls exponentially with the step down.

    The average over two intervals then has a closed form, and costs little more than a point does.
    """

    def paired(self, first: Array, second: Array) -> Array:
        vertical = self._vertical(first[..., -2:], second[..., -2:])
        return self.horizontal.paired(first[..., :-2], second[..., :-2]) * vertical

    def between(self, first: Array, second: Array) -> Array:
        layers, layer_of = _layers(first)
        vertical = self._vertical(layers[:, None], second[:, -2:])[layer_of]
        return self.horizontal.between(first[:, :-2], second[:, :-2]) * vertical

    def within(self, sets: Array, *, compiled: bool = False) -> Array:
        later, earlier = np.tril_indices(sets.shape[1], -1)
        layers, layer_of = _layers(sets.transpose(1, 0, 2))
        if len(layers) ** 2 < max(len(later) * len(sets), _MOST_LAYERS_IN_TABLE**2):
            vertical = self._vertical(layers[:, None], layers)[layer_of[later], layer_of[earlier]]
        else:
            vertical = self._vertical(layers[layer_of[later]], layers[layer_of[earlier]])
        return self.horizontal.within(sets[..., :-2], compiled=compiled) * vertical

    def _vertical(self, first: Array, second: Array) -> Array:
        """The mean of exp(−|z − z′|) over two intervals, given their middles and thicknesses."""
        scale = self.model.vertical_range
        apart = (first[..., 0] - second[..., 0]) / scale
        one, other = (np.maximum(ends[..., 1] / scale, _THINNEST) for ends in (first, second))
        wide, narrow = (one + other) / 2, (one - other) / 2

        def twice_integrated(step: Array) -> Array:
            step = np.abs(step)
            return np.expm1(-step) + step

        overlapping = twice_integrated(apart + wide) + twice_integrated(apart - wide)
        overlapping -= twice_integrated(apart + narrow) + twice_integrated(apart - narrow)
        # The differences above would lose the digits of intervals that are far apart.
        gap = np.abs(apart) - wide
        separate = np.expm1(-one) * np.expm1(-other) * np.exp(-np.clip(gap, 0, 90))
        return np.where(gap >= 0, separate, overlapping) / (one * other)


def _layers(points: Array) -> tuple[Array, Array]:
    """The distinct pairs of middle and thickness, and the position of each point's among them."""
    distinct, position = np.unique(points[..., -2] + 1j * points[..., -1], return_inverse=True)
    return np.column_stack([distinct.real, distinct.imag]), position.reshape(points.shape[:-1])
