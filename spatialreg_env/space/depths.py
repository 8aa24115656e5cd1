"""The third dimension. Depths are positive downwards, and in the unit of horizontal distances.

To a covariance a sample with a depth is a point with two further coordinates: its middle, and its
thickness. Points without depth have two coordinates, or three on a survey too wide to be flat.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from spatialreg_env._common import Array
from spatialreg_env.errors import DataError, DataWarning, warn

_SUSPECT_STEP = 5


class DepthSource(NamedTuple):
    """The one or two columns that hold the samples' depths, or else their Z coordinate.

    The `scales` take those to the horizontal unit, which is so many `metres` long. Unless the
    columns' own unit `is_stated`, it is taken to be that one.
    """

    names: tuple[str, ...]
    scales: tuple[float, ...]
    metres: float
    is_z: bool = False
    is_stated: bool = False


@dataclass(frozen=True)
class Depths:
    """Each row's `middle` and `thickness`, which is 0 for a point. Both are NaN where missing."""

    middle: Array
    thickness: Array
    source: DepthSource

    def __getitem__(self, rows: Array | slice) -> "Depths":
        return Depths(self.middle[rows], self.thickness[rows], self.source)

    @property
    def top(self) -> Array:
        """The upper end of each row."""
        return self.middle - self.thickness / 2

    @property
    def bottom(self) -> Array:
        """The lower end of each row."""
        return self.middle + self.thickness / 2


def has_depth(points: Array) -> bool:
    """Whether the points end with a middle and a thickness."""
    return points.shape[-1] > 3


def horizontal_part(points: Array) -> Array:
    """The coordinates over the ground."""
    return points[..., :-2] if has_depth(points) else points


def stretched(factor: float, points: Array) -> Array:
    """Each point's place, and its middle times a factor."""
    return np.column_stack([points[:, :-2], factor * points[:, -2]])


def depth_span(points: Array) -> float:
    """From the highest top to the lowest bottom."""
    middle, half = points[:, -2], points[:, -1] / 2
    return float((middle + half).max() - (middle - half).min())


def vertical_spacing(points: Array) -> float:
    """The usual step down a core. Without cores, it is the usual step between nearby places."""
    ordered = points[np.lexsort(points[:, :-1].T[::-1])]
    steps = np.diff(ordered[:, -2])
    in_core = (np.diff(horizontal_part(ordered), axis=0) == 0).all(axis=1) & (steps > 0)
    if in_core.sum() >= 5:
        return float(np.median(steps[in_core]))
    probes = points[:: 1 + len(points) // 500]
    nearest = KDTree(horizontal_part(points)).query(horizontal_part(probes), min(6, len(points)))[1]
    steps = np.abs(points[nearest, -2] - probes[:, [-2]])
    return float(np.quantile(steps[steps > 0], 0.25)) if steps.any() else depth_span(points) / 2


def warn_if_centimetres(points: Array, source: DepthSource) -> None:
    """Cores of soil are never sampled many metres at a time, but often many centimetres."""
    has_cores = len(np.unique(horizontal_part(points), axis=0)) < len(points) / 2
    if source.is_stated or source.is_z or not (has_cores or points[:, -1].any()):
        return
    step = source.metres * (np.median(points[:, -1]) or vertical_spacing(points))
    if step >= _SUSPECT_STEP:
        warn(
            f"The depths state no unit, so they were taken in that of the coordinates, which makes "
            f"a sample stand for about {step:.3g} m. If they are in cm, add a column depth_unit "
            "that says so. If they are right, let it say m.",
            DataWarning,
        )


def refuse_without_depths(points: Array) -> None:
    """Refuse samples that cannot show both a horizontal range and a vertical one."""
    if np.ptp(points[:, -2]) == 0:
        raise DataError(
            "All samples are at one depth, so they cannot show how values change downwards. Leave "
            "depth= out; the map is then of that layer."
        )
    if not np.ptp(horizontal_part(points), axis=0).any():
        raise DataError("All samples are in one core, so they make no map. Check coords=.")
