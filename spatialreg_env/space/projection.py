"""The projection in which to lay out grids and sampling designs."""

import numpy as np
import pyproj
from pyproj.crs import CoordinateOperation
from pyproj.crs.coordinate_operation import (
    LambertAzimuthalEqualAreaConversion,
    LambertCylindricalEqualAreaConversion,
)

from spatialreg_env._common import Array
from spatialreg_env.errors import DataError
from spatialreg_env.space.crs import longitude_latitude, metres_per_unit, reproject
from spatialreg_env.space.meridian import nearest_turn, without_step
from spatialreg_env.space.metric import TOLERANCE, distortion, keeps_lengths

# In degrees: the widest area that is put in one UTM zone, and the latitude at which zones end.
_WIDEST_FOR_UTM = 9
_POLAR_LATITUDE = 80


def true_crs(xy: Array, crs: pyproj.CRS | None) -> pyproj.CRS | None:
    """A CRS in which lengths and areas among these places are true: their own, if it is one.

    Otherwise it is their UTM zone or, if no zone holds them, an equal-area projection centred on
    them. The unit of length stays the same. Over a continent no projection keeps lengths, and
    only areas are true.
    """
    if crs is None or keeps_lengths(xy, crs):
        return crs
    degrees = longitude_latitude(xy, crs)
    assert degrees is not None
    if np.isnan(degrees).any():
        raise DataError(
            f"Some coordinates lie outside the world as {crs.name} maps it. Give the CRS that "
            "they are really in."
        )
    longitudes = without_step(degrees[:, 0], 360)
    west, east = longitudes.min(), longitudes.max()
    south, north = degrees[:, 1].min(), degrees[:, 1].max()
    longitude = float(nearest_turn((west + east) / 2, 0, 360))
    latitude = (south + north) / 2
    is_narrow = east - west < _WIDEST_FOR_UTM and east <= 180
    if is_narrow and max(-south, north) < _POLAR_LATITUDE and metres_per_unit(crs) == 1:
        zone = _utm_zone(longitude, latitude)
        if keeps_lengths(reproject(xy, crs, zone), zone):
            return zone
    centred = _equal_area(longitude, east - west, south, north, unit_from=crs)
    has_true_areas = crs.is_projected and distortion(xy, crs).area <= TOLERANCE
    if has_true_areas and not keeps_lengths(reproject(xy, crs, centred), centred):
        return crs
    return centred


def _utm_zone(longitude: float, latitude: float) -> pyproj.CRS:
    zone = min(int((longitude + 180) // 6) + 1, 60)
    return pyproj.CRS.from_epsg((32600 if latitude >= 0 else 32700) + zone)


def _equal_area(
    longitude: float, width: float, south: float, north: float, *, unit_from: pyproj.CRS
) -> pyproj.CRS:
    """One of Lambert's projections for a region, in the unit of length of another CRS."""
    longitude = round(longitude, 2)
    conversion: CoordinateOperation
    if width > 180 and south < 0 < north:
        # An azimuthal projection cannot show the far side of the globe.
        latitude = 0.0
        conversion = LambertCylindricalEqualAreaConversion(30, longitude)
    else:
        latitude = float(np.copysign(90, south + north) if width > 180 else (south + north) / 2)
        latitude = round(latitude, 2)
        conversion = LambertAzimuthalEqualAreaConversion(latitude, longitude)
    definition = pyproj.crs.ProjectedCRS(
        conversion,
        name=f"WGS 84 / Lambert equal-area at longitude {longitude:g}, latitude {latitude:g}",
        geodetic_crs=pyproj.CRS.from_epsg(4326),
    ).to_json_dict()
    if metres_per_unit(unit_from) != 1:
        for axis in definition["coordinate_system"]["axis"]:
            axis["unit"] = {
                "type": "LinearUnit",
                "name": unit_from.axis_info[0].unit_name,
                "conversion_factor": metres_per_unit(unit_from),
            }
    return pyproj.CRS.from_json_dict(definition)
