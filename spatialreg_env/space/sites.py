"""Sites: coordinates with their reference system, and the metric that measures them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from spatialreg_env._common import Array
from spatialreg_env.errors import (
    DataWarning,
    PredictionWarning,
    count,
    warn,
)
from spatialreg_env.space.crs import linear_unit
from spatialreg_env.space.metric import LocalFrame

_DEGREE_NAMES = {"lon", "long", "lng", "longitude", "longitud", "lat", "latitude", "latitud"}


@dataclass(frozen=True)
class Sites:
    """Coordinates `xy` as the user gave them, NaN where missing.

    `names` are the columns that hold them, if any do: a formula may use those columns, so at
    prediction they are filled from the targets' geometry. `from_columns` says that the user
    named them with `coords=`, and `are_areas` that the rows are polygons.
    """

    xy: Array
    crs: Any = None
    names: tuple[str, str] | None = None
    frame: LocalFrame | None = None
    from_columns: bool = False
    are_areas: bool = False
    are_synthetic: bool = False

    def __getitem__(self, rows: Any) -> "Sites":
        return replace(self, xy=self.xy[rows])

    def spread(self, used: Array) -> "Sites":
        """These sites at the rows that `used` marks, and missing ones at the others."""
        xy = np.full((len(used), 2), np.nan)
        xy[used] = self.xy
        return replace(self, xy=xy)

    @property
    def missing(self) -> Array:
        """Rows without a place."""
        return np.isnan(self.xy[:, 0] + self.xy[:, 1])

    @property
    def metric(self) -> Array:
        """Coordinates in which straight-line distance is the distance to use."""
        return self.xy if self.frame is None else self.frame.metres(self.xy)

    @property
    def plane(self) -> Array:
        """Two-dimensional coordinates, for triangulation."""
        return self.xy if self.frame is None else self.frame.plane(self.xy)

    @property
    def distance_unit(self) -> str | None:
        """The unit of `metric`, if the CRS tells."""
        return None if self.crs is None else "m" if self.frame else linear_unit(self.crs)

    def warn_if_degrees(self) -> None:
        """Without a CRS, warn when distances are about to be measured in degrees."""
        xy = self.xy[~self.missing]
        if self.crs is not None or len(xy) == 0 or (np.abs(xy).max(axis=0) > [360, 90]).any():
            return
        named = any(name.strip().lower() in _DEGREE_NAMES for name in self.names or ())
        # A local grid starts near its origin; degrees lie in a small window far from it.
        spread = np.ptp(xy, axis=0).max()
        far_from_origin = np.abs(xy.mean(axis=0)).max() > max(3 * spread, 8) or (
            xy[:, 0].max() < -20 and np.abs(xy[:, 1]).min() > 5
        )
        if named or far_from_origin:
            warn(
                "The coordinates look like longitude and latitude, but have no CRS, so distances "
                "are in degrees and are stretched east to west. Pass crs=4326 if they are.",
                DataWarning,
            )


def warn_if_far(samples: Array, targets: Array) -> None:
    """Targets further from every sample than the survey is wide suggest other units or CRS."""
    extent = np.linalg.norm(np.ptp(samples, axis=0))
    outside = np.linalg.norm(targets - samples[0], axis=1) > extent
    if outside.any() and (far := KDTree(samples).query(targets[outside])[0] > extent).any():
        warn(
            f"Far from all samples: {count(int(far.sum()), 'target')}, further than the survey is "
            f"wide ({extent:.4g}). Are they in the samples' units and CRS?",
            PredictionWarning,
        )
