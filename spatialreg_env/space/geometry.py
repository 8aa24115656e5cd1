"""What the geometry of a GeoDataFrame holds."""

import numpy as np
import pandas as pd

from spatialreg_env._common import Array


def has_geometry(data: pd.DataFrame) -> bool:
    """Whether `data` is a GeoDataFrame with an active geometry (without importing geopandas)."""
    name = data.active_geometry_name if hasattr(type(data), "active_geometry_name") else None
    return name is not None and name in data.columns


def is_points(data: pd.DataFrame) -> bool:
    """Whether the geometry of a GeoDataFrame holds nothing but points."""
    import shapely

    return bool((shapely.get_type_id(np.asarray(data.geometry.array)) <= 0).all())


def geometry_xy(data: pd.DataFrame) -> Array:
    """Each row's point, or its centroid; NaN where the geometry is missing."""
    import shapely

    points = np.array(data.geometry.array)
    others = shapely.get_type_id(points) > 0
    points[others] = shapely.centroid(points[others])
    points[shapely.is_empty(points)] = None
    xy = np.column_stack([shapely.get_x(points), shapely.get_y(points)])
    return np.where(np.isfinite(xy), xy, np.nan)
