"""Where a table's rows are: from its geometry, or from two of its columns."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from spatialreg_env._common import Array
from spatialreg_env.data.depths import DepthLike, depths_like, ignored_depths, read_depths
from spatialreg_env.data.rows import is_synthetic
from spatialreg_env.data.table import numbers_in
from spatialreg_env.errors import DataError, OptionError, which_rows
from spatialreg_env.space.crs import CRSLike, degrees_per_unit, read_crs, settle_crs
from spatialreg_env.space.geometry import geometry_xy, has_geometry, has_varying_z, is_points
from spatialreg_env.space.meridian import full_turn, nearest_turn
from spatialreg_env.space.sites import Sites, warn_of_ignored_z

if TYPE_CHECKING:
    from pyproj import CRS

NO_PLACES = "Pass a GeoDataFrame, or name the coordinate columns with coords=('x', 'y')."


def find_sites(
    data: pd.DataFrame,
    coords: Sequence[str] | None,
    crs: "CRSLike | None",
    *,
    depth: DepthLike | None = None,
) -> Sites | None:
    """The places of the rows of `data`, or None if it has neither geometry nor `coords`.

    `depth` names a column of depths, or the two of an interval.
    """
    if coords is not None:
        xy, names, settled_crs = _from_columns(data, coords, crs)
    elif has_geometry(data):
        xy, names, settled_crs = _from_geometry(data, crs)
    elif crs is not None or depth is not None:
        given = "crs=" if depth is None else "depth="
        raise OptionError(f"{given} was given, but the data have no coordinates. {NO_PLACES}")
    else:
        return None
    _check_coordinates(xy, settled_crs, data.index)
    return replace(
        Sites.of(xy, settled_crs, None if depth is None else read_depths(data, depth, settled_crs)),
        names=names,
        from_columns=coords is not None,
        are_areas=has_geometry(data) and not is_points(data),
        are_synthetic=is_synthetic(data),
        ignores_z=depth is None and coords is None and has_varying_z(data),
        ignored_depths=ignored_depths(data, xy) if depth is None else (),
    )


def require_sites(
    data: pd.DataFrame,
    coords: Sequence[str] | None,
    crs: "CRSLike | None",
    *,
    depth: DepthLike | None = None,
) -> Sites:
    """The places of the rows of `data`, for a job that measures distances."""
    sites = find_sites(data, coords, crs, depth=depth)
    if sites is None:
        raise DataError(f"The data have no coordinates. {NO_PLACES}")
    sites.warn_of_doubts()
    return sites


def reads_geometry_of(sites: Sites, new: pd.DataFrame) -> bool:
    """Whether targets are placed by their geometry.

    They are, unless it may be in other coordinates than the columns that the user named.
    """
    if not has_geometry(new):
        return False
    has_columns = sites.from_columns and set(sites.names or ()) <= set(new.columns)
    return not has_columns or (sites.crs is not None and new.crs is not None)


def locate(sites: Sites, new: pd.DataFrame, *, centroids: bool = False) -> Sites:
    """The places of `new`, written and measured as the samples' `sites` are.

    Polygons are refused unless their `centroids` will do.
    """
    crs = None
    if reads_geometry_of(sites, new):
        if not (centroids or is_points(new)):
            raise DataError(
                "The targets are not all points, and this model depends on place: the value "
                "at a centroid is not the mean of an area. Predict on grid(polygons, cell=…), "
                "or pass the centroids if those are what you want."
            )
        xy, crs = geometry_xy(new), new.crs
        if sites.depths is None and not sites.ignores_z and has_varying_z(new):
            warn_of_ignored_z("targets")
    elif sites.names is not None:
        xy = _column_xy(new, sites.names)
    else:
        raise DataError(
            "The targets have no geometry, and the samples had no coordinate columns to look "
            "for. Pass the targets as a GeoDataFrame."
        )
    if sites.crs is not None:
        _check_coordinates(xy, crs or sites.crs, new.index)
    return sites.at(xy, crs, sites.depths and depths_like(new, sites.depths.source))


def with_coordinates(data: pd.DataFrame, sites: Sites) -> pd.DataFrame:
    """`data` with its coordinate columns holding `sites`."""
    data = data.copy(deep=False)
    for name, values in zip(sites.names or (), sites.xy.T, strict=False):
        data[name] = values
    return data


def with_covariate_coordinates(
    data: pd.DataFrame, sites: Sites, covariates: Iterable[str]
) -> pd.DataFrame:
    """`data` in which the coordinates among the `covariates` are ready for a formula.

    A column that is absent is filled from the geometry. Longitudes are written as those of the
    samples' `sites` are, so that a trend has no step at 180°. `sites` may cover other rows than
    `data` if the columns are there.
    """
    used = set(sites.names or ()) & set(covariates)
    if not used <= set(data.columns):
        return with_coordinates(data, sites)
    turn = full_turn(sites.crs)
    if sites.names is None or sites.names[0] not in used or turn is None or sites.middle is None:
        return data
    data = data.copy(deep=False)
    data[sites.names[0]] = nearest_turn(numbers_in(data, sites.names[0]), sites.middle, turn)
    return data


def without_geometry(data: pd.DataFrame, sites: Sites) -> tuple[pd.DataFrame, tuple[str, str]]:
    """`data` as a plain table with two columns holding `sites`, and the names of those."""
    axes = sites.names or ("east", "north")
    table = pd.DataFrame(data).drop(columns=getattr(data, "active_geometry_name", None) or [])
    return table.assign(**dict(zip(axes, sites.xy.T, strict=True))), axes


def plain_table(data: pd.DataFrame, sites: Sites) -> tuple[pd.DataFrame, tuple[str, str]]:
    """The same as `without_geometry`, with the two coordinate columns first."""
    table, axes = without_geometry(data, sites)
    return table[[*axes, *(name for name in table if name not in axes)]], axes


def same_values(first: Array, second: Array, *, turn: float | None = None) -> bool:
    """Whether two sets of coordinates agree, to rounding, wherever both are known.

    Longitudes that differ by a whole `turn` agree.
    """
    if turn is not None:
        first = nearest_turn(first, second, turn)
    both = ~np.isnan(first + second)
    return bool(both.any() and np.allclose(first[both], second[both], rtol=1e-9, atol=0))


def _from_columns(
    data: pd.DataFrame, coords: Sequence[str], crs: "CRSLike | None"
) -> tuple[Array, tuple[str, str] | None, "CRS | None"]:
    if isinstance(coords, str) or len(coords) != 2 or coords[0] == coords[1]:
        raise OptionError(f"coords={coords!r} must name two columns, as in coords=('x', 'y').")
    names = (coords[0], coords[1])
    xy = _column_xy(data, names)
    if crs is None and has_geometry(data):
        x, y = geometry_xy(data).T
        if same_values(xy[:, 0], x, turn=full_turn(data.crs)) and same_values(xy[:, 1], y):
            crs = data.crs
    return xy, names, read_crs(crs)


def _from_geometry(
    data: pd.DataFrame, crs: "CRSLike | None"
) -> tuple[Array, tuple[str, str] | None, "CRS | None"]:
    """The names are those of columns that repeat the geometry, or else 'x' and 'y' if free."""
    xy, settled_crs = geometry_xy(data), settle_crs(data.crs, crs)
    turn = full_turn(settled_crs)
    columns = [
        (name, column.to_numpy(dtype=float, na_value=np.nan))
        for name, column in pd.DataFrame(data).select_dtypes("number").items()
        if isinstance(name, str)
    ]
    x_name = next((name for name, x in columns if same_values(x, xy[:, 0], turn=turn)), None)
    y_name = next((name for name, y in columns if same_values(y, xy[:, 1])), None)
    if x_name is None or y_name is None or x_name == y_name:
        return xy, None if {"x", "y"} & set(data.columns) else ("x", "y"), settled_crs
    if turn is not None:
        # A formula's coefficients are for longitudes as the column writes them.
        written = dict(columns)[x_name]
        xy[:, 0] = nearest_turn(xy[:, 0], np.where(np.isnan(written), xy[:, 0], written), turn)
    return xy, (x_name, y_name), settled_crs


def _column_xy(data: pd.DataFrame, names: tuple[str, str]) -> Array:
    return np.column_stack([numbers_in(data, name) for name in names])


def _check_coordinates(xy: Array, crs: "CRS | None", index: pd.Index) -> None:
    if crs is not None and crs.is_geocentric:
        raise DataError(
            f"The CRS {crs.name} is geocentric, so x and y alone do not tell a place. Convert the "
            "points with .to_crs(4326)."
        )
    if crs is None or not crs.is_geographic:
        return
    beyond = (np.abs(xy) * degrees_per_unit(crs) > [360, 90]).any(axis=1)
    if beyond.any():
        raise DataError(
            f"The CRS is in degrees, but latitude is beyond ±90 or longitude beyond ±360 in "
            f"{which_rows(index[beyond])}. Give longitude first and latitude second, or the CRS "
            "that the coordinates are really in."
        )
