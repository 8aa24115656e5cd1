"""Tables and columns of polars and pyarrow, as the pandas ones that the package works with.

Neither library is imported to recognise them: whoever holds one of their objects has done that.
"""

import json
import sys
from typing import TYPE_CHECKING, Any

from spatialreg_env.errors import DataError

if TYPE_CHECKING:
    import pandas as pd
    import pyarrow as pa

# A longer list holds values, not tables, and is not searched.
_MOST_TABLES = 1000


def as_pandas(value: Any) -> Any:
    """A polars or pyarrow table as a DataFrame, and such a column as an array.

    A column has no index, so it must be matched by position, as arrays are. Lists, tuples and
    dictionaries are searched one level deep. Everything else is returned as it is.
    """
    if type(value) not in (list, tuple, dict) or len(value) > _MOST_TABLES:
        return _converted(value)
    items = list(value.values() if isinstance(value, dict) else value)
    converted = list(map(_converted, items))
    if all(after is before for after, before in zip(converted, items, strict=True)):
        return value
    return (
        dict(zip(value, converted, strict=True))
        if isinstance(value, dict)
        else type(value)(converted)
    )


def _is(value: object, library: str, *classes: str) -> bool:
    module = sys.modules.get(library)
    return any(isinstance(value, getattr(module, name, ())) for name in classes)


def _converted(value: Any) -> Any:
    if _is(value, "polars", "LazyFrame"):
        value = value.collect()
    if _is(value, "polars", "DataFrame"):
        import pandas as pd

        return pd.DataFrame({column.name: _from_polars(column) for column in value.get_columns()})
    if _is(value, "pyarrow", "RecordBatchReader"):
        value = value.read_all()
    if _is(value, "pyarrow", "Table", "RecordBatch"):
        return _frame(value)
    if _is(value, "polars", "Series"):
        return _without_index(_from_polars(value))
    if _is(value, "pyarrow", "Array", "ChunkedArray"):
        return _without_index(_series(value))
    return value


def _without_index(series: "pd.Series") -> Any:
    import numpy as np

    return series.to_numpy(copy=True) if isinstance(series.dtype, np.dtype) else series.array


def _from_polars(column: Any) -> "pd.Series":
    import pandas as pd

    kind = column.dtype.base_type().__name__
    if kind in ("Object", "Int128", "UInt128"):
        # Arrow has no such types.
        return pd.Series(column.to_list())
    series = _series(column.to_arrow())
    if kind == "Categorical":
        # Unlike those of an Enum, these categories come in an order that nobody chose.
        series = series.cat.remove_unused_categories()
        series = series.cat.reorder_categories(sorted(series.cat.categories))
    return series


def _series(column: "pa.Array | pa.ChunkedArray") -> "pd.Series":
    """A column in the plain dtype that holds it without loss."""
    import pandas as pd
    import pyarrow as pa

    kind = column.type
    if pa.types.is_dictionary(kind):
        column = column.cast(_with_signed_codes(kind))
    if pa.types.is_decimal(kind) or pa.types.is_null(kind):
        # By way of Python's decimals, 0.1 becomes the very float that a limit of 0.1 is.
        return pd.Series(column.to_pylist(), dtype=float)
    if column.null_count and pa.types.is_boolean(kind):
        return column.to_pandas().astype("boolean")
    series = column.to_pandas(date_as_object=False)
    if column.null_count and pa.types.is_integer(kind) and series.abs().max() >= 2**53:
        # Ids this long would merge as floats.
        return pd.Series(pd.array(column.to_pylist()))
    return series


def _with_signed_codes(kind: "pa.DictionaryType") -> "pa.DictionaryType":
    """Older releases of pyarrow do not convert the unsigned codes of polars."""
    import pyarrow as pa

    return pa.dictionary(pa.int32(), kind.value_type, kind.ordered)


def _frame(table: "pa.Table | pa.RecordBatch") -> "pd.DataFrame":
    """A table with the index that pandas may have left in it, and with its geometry."""
    import pyarrow as pa

    table = pa.table(table)
    for position, field in enumerate(table.schema):
        if pa.types.is_dictionary(field.type):
            signed = table.column(position).cast(_with_signed_codes(field.type))
            table = table.set_column(position, field.name, signed)
    has_geoarrow = any(map(_is_geoarrow, table.schema))
    frame = _with_geoarrow(table) if has_geoarrow else table.to_pandas(date_as_object=False)
    for name, column in zip(table.column_names, table.columns, strict=True):
        is_single = name in frame.columns and table.column_names.count(name) == 1
        # pyarrow leaves decimals, and booleans with nulls, as objects, and long ids as floats.
        has_gaps_in_integers = column.null_count and pa.types.is_integer(column.type)
        if is_single and (frame[name].dtype == object or has_gaps_in_integers):
            frame[name] = _series(column).set_axis(frame.index)
    geo = (table.schema.metadata or {}).get(b"geo")
    return frame if geo is None or has_geoarrow else _with_geoparquet(frame, geo)


def _is_geoarrow(field: "pa.Field") -> bool:
    stated = (field.metadata or {}).get(b"ARROW:extension:name", b"").decode()
    return getattr(field.type, "extension_name", stated).startswith("geoarrow.")


def _with_geoarrow(table: "pa.Table") -> "pd.DataFrame":
    import geopandas

    return geopandas.GeoDataFrame.from_arrow(table, to_pandas_kwargs={"date_as_object": False})


def _with_geoparquet(frame: "pd.DataFrame", metadata: bytes) -> "pd.DataFrame":
    """Decode the main geometry of a table that was read from GeoParquet."""
    import geopandas
    from pyproj.exceptions import CRSError
    from shapely.errors import ShapelyError

    try:
        described = json.loads(metadata)
        name = described["primary_column"]
        if name not in frame.columns:
            return frame
        # The specification takes a CRS that is not mentioned as longitude and latitude.
        crs = described["columns"][name].get("crs", "OGC:CRS84")
        frame[name] = geopandas.GeoSeries.from_wkb(frame[name], crs=crs).array
    except (ValueError, KeyError, TypeError, CRSError, ShapelyError) as error:
        raise DataError(
            f"The geometry of this GeoParquet table cannot be read ({error}). Read its file with "
            "geopandas.read_parquet, or drop the geometry and give coords=."
        ) from error
    return geopandas.GeoDataFrame(frame, geometry=name)
