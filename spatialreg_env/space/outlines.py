"""A study area's outline, in a reference system whose axes measure length."""

from dataclasses import dataclass
from typing import Any

import geopandas
import numpy as np
import shapely

from spatialreg_env._common import Array
from spatialreg_env.errors import DataError, DataWarning, warn
from spatialreg_env.space.crs import reproject


@dataclass(frozen=True)
class Boundary:
    """One valid polygon or multipolygon, in a CRS whose axes measure length; and its own CRS."""

    shape: Any
    crs: Any
    given_crs: Any

    def warn_if_apart(self, xy: Array, crs: Any) -> None:
        """Samples that are nowhere near the area suggest other units or another CRS."""
        west, south, east, north = self.shape.bounds
        points = shapely.points(reproject(xy, crs or self.given_crs, self.crs))
        if not shapely.dwithin(
            self.shape.envelope, points, np.hypot(east - west, north - south)
        ).any():
            warn("No sample is near the boundary. Are both in the same units and CRS?", DataWarning)


def projected(shapes: geopandas.GeoSeries) -> geopandas.GeoSeries:
    """Shapes in longitude and latitude, in a projection that suits them."""
    west, south, east, north = shapes.total_bounds
    if max(abs(south), abs(north)) > 90:
        raise DataError(
            "The boundary's CRS is in degrees, but its latitudes go beyond ±90. Give the CRS that "
            "it is really in."
        )
    shapes = shapes.segmentize(0.01)
    if east - west < 9 and max(abs(south), abs(north)) < 80:
        return shapes.to_crs(shapes.estimate_utm_crs())
    # Too wide for one UTM zone: equal areas keep shares of cells meaningful.
    turns = np.radians(shapely.get_coordinates(shapes.array)[:, 0])
    middle = np.degrees(np.arctan2(np.sin(turns).mean(), np.cos(turns).mean()))
    centre = f"+lat_0={(south + north) / 2:.2f} +lon_0={middle:.2f}"
    return shapes.to_crs(f"+proj=laea {centre} +datum=WGS84 +units=m")
