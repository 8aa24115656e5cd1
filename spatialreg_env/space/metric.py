"""Longitude and latitude as metres."""

from dataclasses import dataclass

import numpy as np

from spatialreg_env._common import Array

_EQUATOR = 6_378_137.0  # WGS 84
_ECCENTRICITY_SQUARED = 6.694_379_990_14e-3
# Within this many metres of the centre, the tangent plane shortens no distance by over 0.1 %.
_LOCAL_RADIUS = 280_000.0


def _geocentric(lonlat: Array) -> Array:
    lon, lat = np.radians(lonlat).T
    normal = _EQUATOR / np.sqrt(1 - _ECCENTRICITY_SQUARED * np.sin(lat) ** 2)
    ring = normal * np.cos(lat)
    height = normal * (1 - _ECCENTRICITY_SQUARED) * np.sin(lat)
    return np.column_stack([ring * np.cos(lon), ring * np.sin(lon), height])


@dataclass(frozen=True)
class LocalFrame:
    """Axes east, north and up at the centre of a set of places."""

    origin: Array
    axes: Array
    is_local: bool

    @classmethod
    def around(cls, lonlat: Array) -> "LocalFrame":
        """The frame at the places' centre, which is also right across the antimeridian."""
        points = _geocentric(lonlat)
        x, y, z = points.mean(axis=0)
        lon = np.arctan2(y, x)
        lat = np.arctan2(z, np.hypot(x, y) * (1 - _ECCENTRICITY_SQUARED))
        east = np.array([-np.sin(lon), np.cos(lon), 0.0])
        up = np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
        origin = _geocentric(np.degrees([[lon, lat]]))[0]
        reach = np.linalg.norm(points - origin, axis=1).max()
        return cls(origin, np.array([east, np.cross(up, east), up]), bool(reach < _LOCAL_RADIUS))

    def metres(self, lonlat: Array) -> Array:
        """East and north in a small region; three axes, so chordal distance, in a large one."""
        if self.is_local:
            return self.plane(lonlat)
        return (_geocentric(lonlat) - self.origin) @ self.axes.T

    def plane(self, lonlat: Array) -> Array:
        """Stereographic east and north. It keeps circles, and so Delaunay triangles."""
        local = (_geocentric(lonlat) - self.origin) @ self.axes.T
        return local[:, :2] / np.maximum(1 + local[:, 2:] / (2 * _EQUATOR), 1e-9)
