"""True lengths and areas in any reference system.

A projection that is true to within `TOLERANCE` at the places in question is used as it is, so
that distances are plain Euclidean ones. Any other, and longitude and latitude, are measured on the
WGS 84 ellipsoid. Lengths are in the CRS's own unit, or in metres if its axes are angles.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from spatialreg_env._common import Array
from spatialreg_env.space.crs import (
    degrees_per_unit,
    is_on_earth,
    metres_per_unit,
    to_degrees,
)

if TYPE_CHECKING:
    from pyproj import CRS

# The share by which a projection may misstate a length or an area. A UTM zone reaches 0.2 %.
TOLERANCE = 0.01

_EQUATORIAL_RADIUS = 6_378_137.0
_ECCENTRICITY_SQUARED = 6.694_379_990_14e-3
# Within this many metres of the centre, the tangent plane shortens no distance by over 0.1 %.
_FLAT_RADIUS = 280_000.0
# The step, in metres, over which a projection's scale is measured.
_STEP = 10.0


def _geocentric(degrees: Array) -> Array:
    """Metres from the Earth's centre along three axes, from longitude and latitude."""
    longitude, latitude = np.radians(degrees).T
    normal_radius = _EQUATORIAL_RADIUS / np.sqrt(1 - _ECCENTRICITY_SQUARED * np.sin(latitude) ** 2)
    from_axis = normal_radius * np.cos(latitude)
    from_equator = normal_radius * (1 - _ECCENTRICITY_SQUARED) * np.sin(latitude)
    return np.column_stack(
        [from_axis * np.cos(longitude), from_axis * np.sin(longitude), from_equator]
    )


def _degrees_above(point: Array) -> Array:
    """The longitude and latitude at which the ray to a geocentric point meets the surface."""
    x, y, z = point
    latitude = np.arctan2(z, np.hypot(x, y) * (1 - _ECCENTRICITY_SQUARED))
    return np.degrees([np.arctan2(y, x), latitude])


@dataclass(frozen=True)
class LocalFrame:
    """Axes east, north and up at the centre of a set of places, which are given in `crs`.

    The places are `is_flat` if they are close enough together for the first two axes to do.
    """

    crs: "CRS"
    origin: Array
    axes: Array
    is_flat: bool

    @classmethod
    def around(cls, xy: Array, crs: "CRS") -> "LocalFrame | None":
        """The frame for these places, or None if their coordinates are true as they stand."""
        if len(xy) == 0 or keeps_lengths(xy, crs):
            return None
        points = _geocentric(to_degrees(xy, crs))
        if np.isnan(points).any():
            return None
        centre = _degrees_above(points.mean(axis=0))
        longitude, latitude = np.radians(centre)
        east = np.array([-np.sin(longitude), np.cos(longitude), 0.0])
        outward = np.array([np.cos(longitude), np.sin(longitude), 0.0])
        up = np.cos(latitude) * outward + np.array([0.0, 0.0, np.sin(latitude)])
        origin = _geocentric(centre[None])[0]
        radius = np.linalg.norm(points - origin, axis=1).max()
        axes = np.array([east, np.cross(up, east), up])
        return cls(crs, origin, axes, is_flat=bool(radius < _FLAT_RADIUS))

    def lengths(self, xy: Array) -> Array:
        """East and north in a small region. A large one has three axes, so distances are chords."""
        if self.is_flat:
            return self.plane(xy)
        return self._east_north_up(xy) / metres_per_unit(self.crs)

    def plane(self, xy: Array) -> Array:
        """Stereographic east and north, which keep circles, and so Delaunay triangles."""
        local = self._east_north_up(xy)
        shrinkage = np.maximum(1 + local[:, 2:] / (2 * _EQUATORIAL_RADIUS), 1e-9)
        return local[:, :2] / shrinkage / metres_per_unit(self.crs)

    def _east_north_up(self, xy: Array) -> Array:
        return (_geocentric(to_degrees(xy, self.crs)) - self.origin) @ self.axes.T


class Distortion(NamedTuple):
    """The largest shares by which a projection misstates a length and an area."""

    length: float
    area: float


def distortion(xy: Array, crs: "CRS") -> Distortion:
    """How far a projection is from true among these places, by Tissot's indicatrix."""
    x, y = xy.T
    outermost = xy[[pick(v) for v in (x, y, x + y, x - y) for pick in (np.argmin, np.argmax)]]
    # Scale varies smoothly, so the outermost places and the points midway between them show it.
    first, second = np.triu_indices(len(outermost))
    scales = _ground_scales((outermost[first] + outermost[second]) / 2, crs)
    return Distortion(
        length=float(np.nanmax(np.abs(scales - 1), initial=0)),
        area=float(np.nanmax(np.abs(scales.prod(axis=1) - 1), initial=0)),
    )


def keeps_lengths(xy: Array, crs: "CRS | None") -> bool:
    """Whether lengths and areas among these places can be read straight off their coordinates."""
    if crs is None or not is_on_earth(crs):
        return True
    return not crs.is_geographic and max(distortion(xy, crs)) <= TOLERANCE


def ground_areas(xy: Array, crs: "CRS | None") -> Array:
    """At each place, the true area of a cell whose sides are one unit of the CRS.

    It is exactly 1 throughout if the projection keeps areas to within the tolerance.
    """
    if crs is None or not is_on_earth(crs) or len(xy) == 0:
        return np.ones(len(xy))
    if crs.is_projected and distortion(xy, crs).area <= TOLERANCE:
        return np.ones(len(xy))
    return _ground_scales(xy, crs).prod(axis=1)


def _ground_scales(xy: Array, crs: "CRS") -> Array:
    """At each place, the greatest and least true length of one unit on the map."""
    unit = metres_per_unit(crs)
    if crs.is_geographic:
        step = np.degrees(_STEP / _EQUATORIAL_RADIUS) / degrees_per_unit(crs)
    else:
        step = _STEP / unit
    stencil = xy + step * np.array([[0, 0], [1, 0], [0, 1]])[:, None]
    ground = _geocentric(to_degrees(stencil.reshape(-1, 2), crs)).reshape(3, -1, 3)
    along_x, along_y = (ground[1:] - ground[0]) / (step * unit)
    # The singular values of the Jacobian, from their product and the sum of their squares.
    product = np.linalg.norm(np.cross(along_x, along_y), axis=1)
    squares = (along_x**2 + along_y**2).sum(axis=1)
    total = np.sqrt(squares + 2 * product)
    difference = np.sqrt(np.maximum(squares - 2 * product, 0))
    return np.column_stack([total + difference, total - difference]) / 2
