"""One synthetic survey, written in many reference systems and moved to several longitudes."""

import geopandas
import numpy as np
import shapely

SITE_GRID = 'LOCAL_CS["Site grid",UNIT["metre",1],AXIS["X",EAST],AXIS["Y",NORTH]]'
MERCATOR_IN_FEET = "+proj=merc +datum=WGS84 +units=ft"
LATITUDE = -17.0
HALF_WIDTH = 0.2


def wrapped(longitudes):
    """Longitudes from −180 to 180."""
    return (longitudes + 180) % 360 - 180


def points(longitudes, latitudes, **columns):
    geometry = geopandas.points_from_xy(longitudes, latitudes)
    return geopandas.GeoDataFrame(columns, geometry=geometry, crs=4326)


def survey_at(longitude, *, write=wrapped, n=40, seed=4):
    """Samples of `z`, which rises to the east and has a bump in the middle."""
    random = np.random.default_rng(seed)
    east, north = random.uniform(-1, 1, (2, n))
    z = np.exp(2 + east + np.exp(-4 * (east**2 + north**2)) + random.normal(0, 0.1, n))
    return points(write(longitude + HALF_WIDTH * east), LATITUDE + HALF_WIDTH * north, z=z)


def box(west, east):
    return shapely.box(west, LATITUDE - HALF_WIDTH, east, LATITUDE + HALF_WIDTH)


def outline_at(longitude):
    return geopandas.GeoSeries([box(longitude - HALF_WIDTH, longitude + HALF_WIDTH)], crs=4326)


_WEST, _EAST = 180 - HALF_WIDTH, HALF_WIDTH - 180
_HALVES = [box(_WEST, 180), box(-180, _EAST)]
OUTLINES_ACROSS_180 = {
    "beyond 180": outline_at(180),
    "beyond -180": outline_at(-180),
    "with a step": geopandas.GeoSeries([box(_WEST, _EAST)], crs=4326),
    "two parts": geopandas.GeoSeries([shapely.MultiPolygon(_HALVES)], crs=4326),
    "two rows": geopandas.GeoSeries(_HALVES, crs=4326),
    "Web Mercator with a step": outline_at(180).to_crs(3857),
    "Web Mercator in two rows": geopandas.GeoSeries(_HALVES, crs=4326).to_crs(3857),
}
