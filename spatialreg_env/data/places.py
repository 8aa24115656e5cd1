"""Where a table's rows are: from its geometry, or from two of its columns."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from spatialreg_env._common import Array
from spatialreg_env.data.rows import is_synthetic
from spatialreg_env.data.table import numbers_in
from spatialreg_env.errors import DataError, OptionError, which_rows
from spatialreg_env.space.crs import read_crs, reproject, settle_crs
from spatialreg_env.space.geometry import geometry_xy, has_geometry, is_points
from spatialreg_env.space.metric import LocalFrame
from spatialreg_env.space.sites import Sites

NO_PLACES = "Pass a GeoDataFrame, or name the coordinate columns with coords=('x', 'y')."


def find_sites(data: pd.DataFrame, coords: Sequence[str] | None, crs: Any) -> Sites | None:
    """The places of the rows of `data`, or None if it has neither geometry nor `coords`."""
    names: tuple[str, str] | None
    if coords is not None:
        if isinstance(coords, str) or len(coords) != 2 or coords[0] == coords[1]:
            raise OptionError(f"coords={coords!r} must name two columns, as in coords=('x', 'y').")
        names = (coords[0], coords[1])
        xy = _column_xy(data, names)
        if crs is None and has_geometry(data) and same_values(xy, geometry_xy(data)):
            crs = data.crs
        crs = read_crs(crs)
    elif has_geometry(data):
        xy, crs = geometry_xy(data), settle_crs(data.crs, crs)
        names = _columns_holding(data, xy)
    elif crs is not None:
        raise OptionError(f"crs= was given, but the data have no coordinates. {NO_PLACES}")
    else:
        return None
    _check_latitudes(xy, crs, data.index)
    known = xy[~np.isnan(xy).any(axis=1)]
    geographic = crs is not None and crs.is_geographic and len(known) > 0
    frame = LocalFrame.around(known) if geographic else None
    return Sites(
        xy,
        crs,
        names,
        frame,
        coords is not None,
        has_geometry(data) and not is_points(data),
        is_synthetic(data),
    )


def require_sites(data: pd.DataFrame, coords: Sequence[str] | None, crs: Any) -> Sites:
    """The places of the rows of `data`, for a job that measures distances."""
    sites = find_sites(data, coords, crs)
    if sites is None:
        raise DataError(f"The data have no coordinates. {NO_PLACES}")
    sites.warn_if_degrees()
    return sites


def reads_geometry_of(sites: Sites, new: pd.DataFrame) -> bool:
    """Geometry comes first, unless it may be in other coordinates than the named columns."""
    if not has_geometry(new):
        return False
    has_columns = sites.from_columns and set(sites.names or ()) <= set(new.columns)
    return not has_columns or (sites.crs is not None and new.crs is not None)


def locate(sites: Sites, new: pd.DataFrame, *, centroids: bool = False) -> Sites:
    """The places of `new`, in the sites' CRS. Polygons are refused unless `centroids`."""
    if reads_geometry_of(sites, new):
        if not (centroids or is_points(new)):
            raise DataError(
                "The targets are not all points, and this model depends on place: the value "
                "at a centroid is not the mean of an area. Predict on grid(polygons, cell=…), "
                "or pass the centroids if those are what you want."
            )
        xy = geometry_xy(new)
        if new.crs is not None and sites.crs is not None and new.crs != sites.crs:
            _check_latitudes(xy, new.crs, new.index)
            xy = reproject(xy, new.crs, sites.crs)
    elif sites.names is not None:
        xy = _column_xy(new, sites.names)
    else:
        raise DataError(
            "The targets have no geometry, and the samples had no coordinate columns to look "
            "for. Pass the targets as a GeoDataFrame."
        )
    _check_latitudes(xy, sites.crs, new.index)
    return replace(sites, xy=xy)


def with_coordinates(data: pd.DataFrame, sites: Sites) -> pd.DataFrame:
    """`data` with the coordinate columns holding `sites`."""
    data = data.copy(deep=False)
    for name, values in zip(sites.names or (), sites.xy.T, strict=False):
        data[name] = values
    return data


def without_geometry(data: pd.DataFrame, sites: Sites) -> tuple[pd.DataFrame, tuple[str, str]]:
    """`data` as a plain table, with two columns holding `sites`; and their names."""
    axes = sites.names or ("east", "north")
    table = pd.DataFrame(data).drop(columns=getattr(data, "active_geometry_name", None) or [])
    return table.assign(**dict(zip(axes, sites.xy.T, strict=True))), axes


def plain_table(data: pd.DataFrame, sites: Sites) -> tuple[pd.DataFrame, tuple[str, str]]:
    """The same, with those two columns first."""
    table, axes = without_geometry(data, sites)
    return table[[*axes, *(name for name in table if name not in axes)]], axes


def _column_xy(data: pd.DataFrame, names: tuple[str, str]) -> Array:
    return np.column_stack([numbers_in(data, name) for name in names])


def same_values(first: Array, second: Array) -> bool:
    """Whether two sets of coordinates agree, to rounding, wherever both are known."""
    both = ~np.isnan(first + second)
    return bool(both.any() and np.allclose(first[both], second[both], rtol=1e-9, atol=0))


def _columns_holding(data: pd.DataFrame, xy: Array) -> tuple[str, str] | None:
    """Columns that repeat the geometry; failing that 'x' and 'y', if those names are free."""
    numeric = [
        (name, column.to_numpy(dtype=float, na_value=np.nan))
        for name, column in data.select_dtypes("number").items()
        if isinstance(name, str)
    ]
    x, y = (next((name for name, v in numeric if same_values(v, axis)), None) for axis in xy.T)
    if x is not None and y is not None and x != y:
        return x, y
    return None if {"x", "y"} & set(data.columns) else ("x", "y")


def _check_latitudes(xy: Array, crs: Any, index: pd.Index) -> None:
    if crs is None or not crs.is_geographic:
        return
    beyond = (np.abs(xy) > [360, 90]).any(axis=1)
    if beyond.any():
        raise DataError(
            f"The CRS is in degrees, but latitude is beyond ±90 or longitude beyond ±360 in "
            f"{which_rows(index[beyond])}. Give longitude first and latitude second, or the CRS "
            "that the coordinates are really in."
        )
