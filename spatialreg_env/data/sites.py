"""Where the rows are: coordinates and their CRS, from geometry or from two columns."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from spatialreg_env._common import Array
from spatialreg_env.data.projection import LocalFrame
from spatialreg_env.data.rows import is_synthetic
from spatialreg_env.data.table import numbers_in
from spatialreg_env.errors import (
    DataError,
    DataWarning,
    OptionError,
    PredictionWarning,
    count,
    warn,
    which_rows,
)

_DEGREE_NAMES = {"lon", "long", "lng", "longitude", "longitud", "lat", "latitude", "latitud"}
NO_PLACES = "Pass a GeoDataFrame, or name the coordinate columns with coords=('x', 'y')."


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

    def reads_geometry_of(self, new: pd.DataFrame) -> bool:
        """Geometry comes first, unless it may be in other coordinates than the named columns."""
        if not has_geometry(new):
            return False
        has_columns = self.from_columns and set(self.names or ()) <= set(new.columns)
        return not has_columns or (self.crs is not None and new.crs is not None)

    def locate(self, new: pd.DataFrame, *, centroids: bool = False) -> "Sites":
        """The places of `new`, in these sites' CRS. Polygons are refused unless `centroids`."""
        if self.reads_geometry_of(new):
            if not (centroids or is_points(new)):
                raise DataError(
                    "The targets are not all points, and this model depends on place: the value "
                    "at a centroid is not the mean of an area. Predict on grid(polygons, cell=…), "
                    "or pass the centroids if those are what you want."
                )
            xy = _geometry_xy(new)
            if new.crs is not None and self.crs is not None and new.crs != self.crs:
                _check_latitudes(xy, new.crs, new.index)
                xy = reproject(xy, new.crs, self.crs)
        elif self.names is not None:
            xy = _column_xy(new, self.names)
        else:
            raise DataError(
                "The targets have no geometry, and the samples had no coordinate columns to look "
                "for. Pass the targets as a GeoDataFrame."
            )
        _check_latitudes(xy, self.crs, new.index)
        return replace(self, xy=xy)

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


def has_geometry(data: pd.DataFrame) -> bool:
    """Whether `data` is a GeoDataFrame with an active geometry (without importing geopandas)."""
    name = data.active_geometry_name if hasattr(type(data), "active_geometry_name") else None
    return name is not None and name in data.columns


def is_points(data: pd.DataFrame) -> bool:
    """Whether the geometry of a GeoDataFrame holds nothing but points."""
    import shapely

    return bool((shapely.get_type_id(np.asarray(data.geometry.array)) <= 0).all())


def linear_unit(crs: Any) -> str:
    """Short name of the unit of a CRS's axes."""
    name = str(crs.axis_info[0].unit_name)
    return {"metre": "m", "kilometre": "km", "foot": "ft", "US survey foot": "ft"}.get(name, name)


def read_crs(crs: Any) -> Any:
    """A pyproj CRS from whatever names one; None stays None."""
    if crs is None:
        return None
    import pyproj

    try:
        return pyproj.CRS.from_user_input(crs)
    except pyproj.exceptions.CRSError as error:
        raise OptionError(
            f"crs={crs!r} is not a known reference system. Give an EPSG code, such as 4326 for "
            "longitude and latitude."
        ) from error


def settle_crs(own: Any, given: Any) -> Any:
    """The CRS of an object that has `own`, when the caller also passed `crs=given`."""
    given = read_crs(given)
    if own is not None and given is not None and not own.equals(given, ignore_axis_order=True):
        raise OptionError(
            f"crs= names {given.name}, but the geometry is in {own.name}. Leave crs= out, or "
            "reproject first with .to_crs()."
        )
    return given if own is None else own


def reproject(xy: Array, source: Any, target: Any) -> Array:
    """Coordinates in another CRS; NaN where they have none there. Without both, unchanged."""
    if source is None or target is None or source == target:
        return xy
    import pyproj

    transformer = pyproj.Transformer.from_crs(source, target, always_xy=True)
    # pyproj would take an array of one for a scalar.
    moved = np.column_stack(transformer.transform(*(map(list, xy.T) if len(xy) == 1 else xy.T)))
    return np.where(np.isfinite(moved), moved, np.nan)


def find_sites(data: pd.DataFrame, coords: Sequence[str] | None, crs: Any) -> Sites | None:
    """The places of the rows of `data`, or None if it has neither geometry nor `coords`."""
    names: tuple[str, str] | None
    if coords is not None:
        if isinstance(coords, str) or len(coords) != 2 or coords[0] == coords[1]:
            raise OptionError(f"coords={coords!r} must name two columns, as in coords=('x', 'y').")
        names = (coords[0], coords[1])
        xy = _column_xy(data, names)
        if crs is None and has_geometry(data) and same_values(xy, _geometry_xy(data)):
            crs = data.crs
        crs = read_crs(crs)
    elif has_geometry(data):
        xy, crs = _geometry_xy(data), settle_crs(data.crs, crs)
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


def _geometry_xy(data: pd.DataFrame) -> Array:
    import shapely

    points = np.array(data.geometry.array)
    others = shapely.get_type_id(points) > 0
    points[others] = shapely.centroid(points[others])
    points[shapely.is_empty(points)] = None
    xy = np.column_stack([shapely.get_x(points), shapely.get_y(points)])
    return np.where(np.isfinite(xy), xy, np.nan)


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
