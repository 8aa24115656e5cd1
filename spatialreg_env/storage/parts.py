"""Arrays, tables and geometry, taken apart into simpler values and put together again.

Each kind has a function that gives its parts by name, and one that takes those as arguments.
"""

import contextlib
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame
from geopandas.array import GeometryArray, from_shapely
from pandas.api.extensions import ExtensionArray
from pyproj import CRS
from scipy import sparse

from spatialreg_env._common import Array
from spatialreg_env.storage.cells import zone_name, zone_named

Parts: TypeAlias = dict[str, Any]


def take_apart(value: object) -> tuple[str, Parts] | None:
    """The kind of a value and its parts, or None if it is of none of these kinds."""
    if isinstance(value, pd.DataFrame):
        return "table", _table_parts(value)
    if isinstance(value, pd.Index):
        return _index_parts(value)
    if isinstance(value, ExtensionArray | np.ndarray):
        return _column_parts(value)
    if isinstance(value, sparse.csr_array):
        arrays = {"data": value.data, "indices": value.indices, "indptr": value.indptr}
        return "sparse", {**arrays, "shape": value.shape}
    if isinstance(value, CRS):
        return "crs", {"text": value.srs}
    if isinstance(value, shapely.Geometry):
        return "shape", {"wkb": value.wkb}
    return None


def _values_of(column: pd.Series | pd.Index) -> Array | ExtensionArray:
    return column.to_numpy() if isinstance(column.dtype, np.dtype) else column.array


def _table_parts(table: pd.DataFrame) -> Parts:
    has_geometry = isinstance(table, GeoDataFrame)
    return {
        "index": table.index,
        "names": table.columns,
        "columns": [_values_of(column) for _, column in table.items()],
        "geometry": table.active_geometry_name if has_geometry else None,
        "attrs": dict(table.attrs),
    }


def _table(
    index: pd.Index, names: pd.Index, columns: list[Any], geometry: Any, attrs: dict[Any, Any]
) -> pd.DataFrame:
    # Without its dtype, pandas would guess a narrower one for a column of objects.
    series = {i: pd.Series(column, dtype=column.dtype) for i, column in enumerate(columns)}
    table = pd.DataFrame(series, index=pd.RangeIndex(len(index)))
    table.index, table.columns = index, names
    if geometry is not None:
        table = GeoDataFrame(table, geometry=geometry)
    table.attrs = attrs
    return table


def _index_parts(index: pd.Index) -> tuple[str, Parts]:
    if isinstance(index, pd.RangeIndex):
        ends = {"start": index.start, "stop": index.stop, "step": index.step}
        return "range", {**ends, "name": index.name}
    if isinstance(index, pd.MultiIndex):
        return "levels", {"levels": [index.get_level_values(i) for i in range(index.nlevels)]}
    return "index", {"values": _values_of(index), "name": index.name}


def _index(values: Any, name: Any) -> pd.Index:
    return pd.Index(values, dtype=values.dtype, name=name, tupleize_cols=False)


def _column_parts(column: Array | ExtensionArray) -> tuple[str, Parts]:
    if isinstance(column, GeometryArray):
        shapes = [wkb or b"" for wkb in shapely.to_wkb(np.asarray(column))]
        return "geometry", {
            "wkb": np.frombuffer(b"".join(shapes), dtype=np.uint8),
            "ends": np.cumsum([len(wkb) for wkb in shapes], dtype=np.int64),
            "crs": column.crs,
        }
    if isinstance(column, pd.Categorical):
        return "classes", {
            "codes": column.codes,
            "categories": column.categories,
            "ordered": column.ordered,
        }
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        moments = pd.DatetimeIndex(column)
        utc = moments.tz_convert(None).to_numpy()
        return "moments", {"utc": utc, "zone": zone_name(moments.tz)}
    dtype = "object" if isinstance(column, np.ndarray) else str(column.dtype)
    return "cells", {"cells": list(column), "dtype": dtype}


def _geometry(wkb: Array, ends: Array, crs: CRS | None) -> GeometryArray:
    joined, starts = wkb.tobytes(), [0, *ends[:-1]]
    shapes = [joined[start:end] or None for start, end in zip(starts, ends, strict=False)]
    return from_shapely(shapely.from_wkb(np.array(shapes, dtype=object)), crs=crs)


def _moments(utc: Array, zone: str | float) -> ExtensionArray:
    return pd.DatetimeIndex(utc).tz_localize("UTC").tz_convert(zone_named(zone)).array


def _cells(cells: list[Any], dtype: str) -> Array | ExtensionArray:
    """The cells stay as objects if this version of pandas cannot name their dtype."""
    objects = np.fromiter(cells, dtype=object, count=len(cells))
    with contextlib.suppress(TypeError, ValueError, NotImplementedError):
        if not isinstance(named := pd.api.types.pandas_dtype(dtype), np.dtype):
            return pd.array(objects, dtype=named)
    return objects


def _sparse(data: Array, indices: Array, indptr: Array, shape: tuple[int, int]) -> sparse.csr_array:
    matrix = sparse.csr_array((data, indices, indptr), shape=shape)
    # Compiled code trusts these positions.
    matrix.check_format(full_check=True)
    return matrix


PUT_TOGETHER: dict[str, Callable[..., Any]] = {
    "table": _table,
    "range": pd.RangeIndex,
    "levels": lambda levels: pd.MultiIndex.from_arrays(levels),
    "index": _index,
    "geometry": _geometry,
    "classes": pd.Categorical.from_codes,
    "moments": _moments,
    "cells": _cells,
    "sparse": _sparse,
    "crs": lambda text: CRS(text),
    "shape": lambda wkb: shapely.from_wkb(wkb),
}
