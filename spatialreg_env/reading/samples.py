"""The door to files of samples, and of boundaries."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import geopandas
import pandas as pd
import shapely

from spatialreg_env._common import Array
from spatialreg_env.data.repeats import separating
from spatialreg_env.data.table import label_of
from spatialreg_env.errors import DataError, DataWarning, OptionError, some, warn
from spatialreg_env.reading.columns import ColumnReader
from spatialreg_env.reading.coordinates import check_coords, has_places, read_places
from spatialreg_env.reading.layout import pick_table
from spatialreg_env.reading.measurements import MeasurementReader
from spatialreg_env.reading.sheet import RawTable
from spatialreg_env.reading.sources import open_file
from spatialreg_env.space.geometry import has_geometry, is_points


def read_samples(
    path: str | os.PathLike[str],
    *,
    coords: Sequence[str] | None = None,
    crs: Any = None,
    sheet: str | int | None = None,
    columns: Sequence[str] | None = None,
    where: Mapping[str, Any] | None = None,
    missing: Any = (),
    detection_limits: Mapping[str, float] | None = None,
    over_range: str = "error",
    decimal: str | None = None,
    encoding: str | None = None,
) -> geopandas.GeoDataFrame:
    """Read CSV, TSV, Excel, GeoPackage, GeoJSON, a shapefile or Parquet, zipped or not.

    A non-detect such as `<0.5` becomes its limit, with True in a column `<name>_censored`. Units
    move from the header to `attrs["units"]`. Whatever was left out or assumed is given as a
    warning, and kept in `attrs["notes"]`.

    Parameters
    ----------
    coords
        The columns of longitude and latitude, or of x and y, if their names do not tell.
    crs
        What the coordinates are in. Longitude and latitude default to WGS 84.
    sheet
        The sheet, layer or file in a zip, by name or from 0, if several hold samples.
    columns, where
        Read only these columns, besides the coordinates; and only the rows with these cells, as in
        {"Analyte": "Cd", "Depth": "0-10"}.
    missing
        Codes for no value, such as [-99, "n.r."]. `NA`, `N.S.` and the like are known.
    detection_limits
        By column, for `ND` or `<LOD` whose limit the file does not state.
    over_range
        For `>x`: "error", "missing", or "limit" to take x. The last two warn.
    decimal, encoding
        "." or ",", and a name such as "cp850", where the file does not tell.
    """
    options = {"missing": missing, "detection_limits": detection_limits, "over_range": over_range}
    options |= {"decimal": decimal, "encoding": encoding, "columns": columns, "where": where}
    return read_numbered(path, coords=coords, crs=crs, sheet=sheet, **options)[0]


def read_numbered(
    path: Any,
    *,
    coords: Any = None,
    crs: Any = None,
    sheet: Any = None,
    columns: Any = None,
    where: Any = None,
    missing: Any = (),
    detection_limits: Any = None,
    over_range: Any = "error",
    decimal: Any = None,
    encoding: Any = None,
) -> tuple[geopandas.GeoDataFrame, Array]:
    """The samples, and the number of each one's row in the file."""
    check_coords(coords)
    sources = open_file(path, sheet=sheet, encoding=encoding)
    table = pick_table(sources, lambda names: has_places(names, coords), Path(path).name)
    _select(table, where)
    reader = ColumnReader(table, missing, decimal)
    geometry, axes = read_places(reader, coords, crs)
    measurements = MeasurementReader(
        reader, axes, detection_limits=detection_limits, over_range=over_range
    )
    wanted = set(table.columns)
    if columns is not None:
        names = columns if pd.api.types.is_list_like(columns) else [columns]
        wanted = {*map(table.find, names), *axes, "synthetic"}
    order: list[str] = []
    for name in filter(wanted.__contains__, table.columns):
        measurements.add(name)
        order += [name, f"{name}_censored"]
    found = {name: measurements.finished[name] for name in order if name in measurements.finished}
    if "geometry" in found:
        found["geometry_text"] = found.pop("geometry")
    samples = geopandas.GeoDataFrame(found, index=geometry.index, geometry=geometry)
    samples.attrs["units"] = {name: unit for name, unit in table.units.items() if name in found}
    samples.attrs["notes"] = table.notes
    if columns is not None and (layers := separating(geometry, table.columns)):
        samples.attrs["repeated_by"] = layers
    if measurements.over_range_counts:
        samples.attrs["over_range"] = measurements.over_range_counts
    for note in table.notes:
        warn(note, DataWarning)
    return samples, table.lines


def _select(table: RawTable, where: Any) -> None:
    if not isinstance(where, Mapping | None):
        raise OptionError("where= takes a cell by column, as in where={'Analyte': 'Cd'}.")
    for name, wanted in (where or {}).items():
        cells = table.columns[table.find(name)].astype(object).map(label_of, na_action="ignore")
        if not (rows := (cells == label_of(wanted)).to_numpy(dtype=bool)).any():
            raise DataError(
                f"No row of {table.name} has {wanted!r} as its {name}. There are: "
                f"{some(cells.dropna().unique(), 12)}."
            )
        table.columns = {n: own[rows].reset_index(drop=True) for n, own in table.columns.items()}
        table.lines = table.lines[rows]
        if table.geometry is not None:
            table.geometry = table.geometry[rows].reset_index(drop=True)


def read_places_like(path: Any, crs: Any, **options: Any) -> geopandas.GeoDataFrame:
    """A grid or corners. They are in the samples' `crs`, unless they show another."""
    try:
        return read_samples(path, crs=crs, **options)
    except (DataError, OptionError):
        return read_samples(path, **options)


def read_outline(path: Any, crs: Any) -> Any:
    """The polygons of a file; or, from a table of corners, the polygon through them."""
    sources = open_file(path).values()
    layers = [own for own in sources if isinstance(own, pd.DataFrame) and has_geometry(own)]
    areas = [own for own in layers if not is_points(own)]
    if len(areas) > 1:
        raise DataError(f"{Path(path).name} has several layers of polygons. Save one by itself.")
    shapes = areas[0] if areas else read_places_like(path, crs)
    shapes = shapes if shapes.crs is not None or crs is None else shapes.set_crs(crs)
    if shapes.geom_type.str.contains("Line").all():
        lines = shapely.get_parts(shapely.node(shapes.union_all()))
        shapes = geopandas.GeoDataFrame(geometry=[shapely.polygonize(lines)], crs=shapes.crs)
        if shapes.is_empty.all():
            raise DataError(f"The lines of {Path(path).name} enclose no area. Close them.")
    if not is_points(shapes):
        return shapes
    if len(shapes) < 3 or shapes.geometry.isna().any():
        raise DataError(f"{Path(path).name} needs polygons, or three or more complete corners.")
    outline = shapely.Polygon(shapely.get_coordinates(shapes.geometry.array))
    if not outline.is_valid:
        raise DataError(
            f"The outline in {Path(path).name} crosses itself. List its corners in order around it."
        )
    return geopandas.GeoDataFrame(geometry=[outline], crs=shapes.crs)
