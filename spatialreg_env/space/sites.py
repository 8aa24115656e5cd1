"""Sites: coordinates with their reference system, and the metric that measures them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy.spatial import KDTree

from spatialreg_env._common import Array
from spatialreg_env.errors import DataWarning, PredictionWarning, count, some, warn
from spatialreg_env.space.crs import linear_unit, reproject
from spatialreg_env.space.depths import Depths
from spatialreg_env.space.meridian import full_turn, unbroken
from spatialreg_env.space.metric import LocalFrame

if TYPE_CHECKING:
    from pyproj import CRS

_DEGREE_NAMES = {"lon", "long", "lng", "longitude", "longitud", "lat", "latitude", "latitud"}


@dataclass(frozen=True)
class Sites:
    """The places of a table's rows. Make them with `Sites.of`, and measure them by `metric`.

    Attributes
    ----------
    xy
        Coordinates in `crs`, NaN where missing. They are the user's, except that longitudes have
        no step: a survey across the meridian runs from 179 to 181.
    depths
        How deep each row is, if that was asked for.
    names
        The columns that hold `xy`, if any do. A formula may use those columns, so at prediction
        they are filled from the targets' geometry.
    frame
        What turns `xy` into true lengths, unless they already are.
    middle
        The x about which longitudes are written, if the CRS goes round the globe.
    from_columns, are_areas, are_synthetic, ignores_z
        Whether the user named the columns with `coords=`; the rows are polygons; the data are made
        up; and the points differ in a Z coordinate that is not used.
    ignored_depths
        Columns that seem to hold depths and differ within a place, but are not used.

    Subsets and targets keep the `frame` and `middle` of the samples, so all are measured alike.
    """

    xy: Array
    crs: "CRS | None" = None
    depths: Depths | None = None
    names: tuple[str, str] | None = None
    frame: LocalFrame | None = None
    middle: float | None = None
    from_columns: bool = False
    are_areas: bool = False
    are_synthetic: bool = False
    ignores_z: bool = False
    ignored_depths: tuple[str, ...] = ()

    @classmethod
    def of(cls, xy: Array, crs: "CRS | None", depths: Depths | None = None) -> "Sites":
        """Sites at these coordinates, with the metric that is true among them."""
        is_known = ~np.isnan(xy[:, 0] + xy[:, 1])
        if crs is None or not is_known.any():
            return cls(xy, crs, depths)
        xy = unbroken(xy, crs)
        known = xy if is_known.all() else xy[is_known]
        middle = None if full_turn(crs) is None else (known[:, 0].min() + known[:, 0].max()) / 2
        return cls(xy, crs, depths, frame=LocalFrame.around(known, crs), middle=middle)

    def at(self, xy: Array, crs: "CRS | None" = None, depths: Depths | None = None) -> "Sites":
        """Other places, given in `crs`, written and measured in the same way as these."""
        xy = reproject(xy, crs, self.crs)
        if self.middle is not None:
            xy = unbroken(xy, self.crs, near=self.middle)
        return replace(self, xy=xy, depths=depths)

    def __getitem__(self, rows: Array | slice) -> "Sites":
        return replace(self, xy=self.xy[rows], depths=self.depths and self.depths[rows])

    def spread(self, used: Array) -> "Sites":
        """These sites at the rows that `used` marks, and missing ones at the others."""

        def padded(values: Array) -> Array:
            full = np.full((len(used), *values.shape[1:]), np.nan)
            full[used] = values
            return full

        depths = self.depths and replace(
            self.depths, middle=padded(self.depths.middle), thickness=padded(self.depths.thickness)
        )
        return replace(self, xy=padded(self.xy), depths=depths)

    @property
    def missing(self) -> Array:
        """The rows that lack a coordinate."""
        lacks_place = np.isnan(self.xy[:, 0] + self.xy[:, 1])
        return lacks_place if self.depths is None else lacks_place | np.isnan(self.depths.middle)

    @cached_property
    def horizontal(self) -> Array:
        """Coordinates in which straight lines are true distances over the ground.

        There are two columns, or three if the sites are not `is_flat`.
        """
        return self.xy if self.frame is None else self.frame.lengths(self.xy)

    @cached_property
    def metric(self) -> Array:
        """The coordinates for measuring distance: `horizontal`, and last the depth, if any."""
        if self.depths is None:
            return self.horizontal
        return np.column_stack([self.horizontal, self.depths.middle])

    @cached_property
    def points(self) -> Array:
        """The same for a covariance, to which a sample's thickness matters too."""
        if self.depths is None:
            return self.horizontal
        return np.column_stack([self.metric, self.depths.thickness])

    @property
    def plane(self) -> Array:
        """Two horizontal coordinates however large the survey is, for triangles and blocks."""
        return self.horizontal if self.frame is None or self.is_flat else self.frame.plane(self.xy)

    @property
    def is_flat(self) -> bool:
        """Whether the survey is small enough for two horizontal axes, and so for directions."""
        return self.frame is None or self.frame.is_flat

    @property
    def distance_unit(self) -> str | None:
        """The unit of `metric`, if the CRS tells it."""
        if self.crs is None:
            return None
        return "m" if self.crs.is_geographic else linear_unit(self.crs)

    def warn_of_doubts(self) -> None:
        """Give the warnings that are due before distances are measured between these sites."""
        self.warn_if_degrees()
        if self.ignores_z:
            warn_of_ignored_z("points")
        if self.ignored_depths:
            warn(
                f"Some samples share a place but differ in {some(self.ignored_depths)}, which is "
                "ignored: they count as replicates. If that is their depth, pass "
                f"depth={_as_argument(self.ignored_depths)} to krige(), bayes_krige() or a model "
                "with field(), or take one layer at a time.",
                DataWarning,
            )

    def warn_if_degrees(self) -> None:
        """Without a CRS, warn if the coordinates look like longitude and latitude."""
        if self.crs is not None:
            return
        xy = self.xy[~self.missing]
        if len(xy) == 0 or (np.abs(xy).max(axis=0) > [360, 90]).any():
            return
        named_as_degrees = any(name.strip().lower() in _DEGREE_NAMES for name in self.names or ())
        # A local grid starts near its origin; degrees lie in a small window far from it.
        extent = np.ptp(xy, axis=0).max()
        far_from_origin = np.abs(xy.mean(axis=0)).max() > max(3 * extent, 8)
        in_the_americas = xy[:, 0].max() < -20 and np.abs(xy[:, 1]).min() > 5
        if named_as_degrees or far_from_origin or in_the_americas:
            warn(
                "The coordinates look like longitude and latitude, but have no CRS, so distances "
                "are in degrees and are stretched east to west. Pass crs=4326 if they are.",
                DataWarning,
            )


def place_codes(places: Array) -> Array:
    """A number for each row of coordinates, which rows at one place share."""
    order = np.lexsort(places.T[::-1])
    ordered = places[order]
    is_new_place = (ordered[1:] != ordered[:-1]).any(axis=1)
    codes = np.empty(len(places), dtype=int)
    codes[order] = np.cumsum(np.append(False, is_new_place))
    return codes


def distinct_places(places: Array) -> tuple[Array, Array]:
    """The distinct rows of coordinates in sorted order, and the position of each row among them."""
    codes = place_codes(places)
    distinct = np.empty((codes.max() + 1, places.shape[1]))
    distinct[codes] = places
    return distinct, codes


def _as_argument(columns: tuple[str, ...]) -> str:
    return {1: repr(columns[0]), 2: repr(columns)}.get(len(columns), "")


def warn_of_ignored_z(what: str) -> None:
    """Say that these points or targets are taken to lie at one level."""
    warn(
        f"The {what} have a Z coordinate, which is ignored: distances are horizontal, and points "
        "above one another count as one place. If Z is depth, pass depth='z' to krige(), "
        "bayes_krige() or a model with field(), or take one layer at a time.",
        DataWarning,
    )


def warn_if_far(samples: Array, targets: Array) -> None:
    """Warn of targets further from every sample than the survey is wide: their CRS may be wrong."""
    extent = np.linalg.norm(np.ptp(samples, axis=0))
    # Most targets are near enough to the first sample, and need no search.
    doubtful = targets[np.linalg.norm(targets - samples[0], axis=1) > extent]
    far = int((KDTree(samples).query(doubtful)[0] > extent).sum()) if len(doubtful) else 0
    if far:
        warn(far_targets_text(far, float(extent)), PredictionWarning)


def far_targets_text(far: int, width: float) -> str:
    """What is said of so many targets that are further from every sample than `width`."""
    return (
        f"Far from all samples: {count(far, 'target')}, further than the survey is wide "
        f"({width:.4g}). Are they in the samples' units and CRS?"
    )
