"""The door to files of samples, and of boundaries."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import geopandas
import pandas as pd

from spatialreg_env._common import Array
from spatialreg_env.data.repeats import separating
from spatialreg_env.data.table import label_of
from spatialreg_env.errors import DataError, DataWarning, OptionError, some, warn
from spatialreg_env.reading.columns import ColumnReader, MissingCodes
from spatialreg_env.reading.coordinates import check_coords, has_places, read_places
from spatialreg_env.reading.layout import pick_table
from spatialreg_env.reading.measurements import MeasurementReader
from spatialreg_env.reading.roles import listed
from spatialreg_env.reading.sheet import RawTable
from spatialreg_env.reading.sources import FilePath, open_file
from spatialreg_env.space.crs import CRSLike


def read_samples(
    path: FilePath,
    *,
    coords: Sequence[str] | None = None,
    crs: "CRSLike | None" = None,
    sheet: str | int | None = None,
    columns: Sequence[str] | None = None,
    where: Mapping[str, object] | None = None,
    missing: MissingCodes = (),
    detection_limits: Mapping[str, float] | None = None,
    over_range: str = "error",
    decimal: str | None = None,
    encoding: str | None = None,
) -> geopandas.GeoDataFrame:
    """Read CSV, TSV, Excel, GeoPackage, GeoJSON, a shapefile, Parquet, KML, GPX or Geo-EAS.

    The file may be in a zip.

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
    samples, _ = read_numbered(
        path,
        coords=coords,
        crs=crs,
        sheet=sheet,
        columns=columns,
        where=where,
        missing=missing,
        detection_limits=detection_limits,
        over_range=over_range,
        decimal=decimal,
        encoding=encoding,
    )
    return samples


def read_numbered(
    path: FilePath,
    *,
    coords: Sequence[str] | None = None,
    crs: "CRSLike | None" = None,
    sheet: str | int | None = None,
    columns: Sequence[str] | None = None,
    where: Mapping[str, object] | None = None,
    missing: MissingCodes = (),
    detection_limits: Mapping[str, float] | None = None,
    over_range: str = "error",
    decimal: str | None = None,
    encoding: str | None = None,
) -> tuple[geopandas.GeoDataFrame, Array]:
    """Do what `read_samples` does, and also give the number of each sample's row in the file."""
    check_coords(coords)
    sources = open_file(path, sheet=sheet, encoding=encoding)
    table = pick_table(sources, lambda names: has_places(names, coords), Path(path).name)
    _select_rows(table, where)
    reader = ColumnReader(table, missing, decimal)
    geometry, coordinates = read_places(reader, coords, crs)
    measurements = MeasurementReader(
        reader, coordinates, detection_limits=detection_limits, over_range=over_range
    )
    wanted = set(table.columns)
    if columns is not None:
        wanted = {*map(table.find, listed(columns)), *coordinates, "synthetic"}
    kept = _read_in_order(measurements, [name for name in table.columns if name in wanted])
    if "geometry" in kept:
        kept["geometry_text"] = kept.pop("geometry")
    samples = geopandas.GeoDataFrame(kept, index=geometry.index, geometry=geometry)
    samples.attrs["units"] = {name: unit for name, unit in table.units.items() if name in kept}
    samples.attrs["notes"] = table.notes
    if columns is not None and (layers := separating(geometry, table.columns)):
        samples.attrs["repeated_by"] = layers
    if measurements.over_range_counts:
        samples.attrs["over_range"] = measurements.over_range_counts
    for note in table.notes:
        warn(note, DataWarning)
    return samples, table.lines


def _select_rows(table: RawTable, where: Mapping[str, object] | None) -> None:
    if not isinstance(where, Mapping | None):
        raise OptionError("where= takes a cell by column, as in where={'Analyte': 'Cd'}.")
    for name, wanted in (where or {}).items():
        cells = table.columns[table.find(name)].astype(object).map(label_of, na_action="ignore")
        matching = (cells == label_of(wanted)).to_numpy(dtype=bool)
        if not matching.any():
            raise DataError(
                f"No row of {table.name} has {wanted!r} as its {name}. There are: "
                f"{some(cells.dropna().unique(), 12)}."
            )
        table.keep_rows(matching)


def _read_in_order(
    measurements: MeasurementReader, names: list[str]
) -> dict[str, Array | pd.Series]:
    """Read these columns, and put any column of non-detects right after its measurement."""
    order = []
    for name in names:
        measurements.add(name)
        order += [name, f"{name}_censored"]
    return {name: measurements.finished[name] for name in order if name in measurements.finished}


def read_places_like(
    path: FilePath, crs: "CRSLike | None", **options: Any
) -> geopandas.GeoDataFrame:
    """Read a grid or corners. They are in the samples' `crs`, unless they show another.

    The `options` are those of `read_samples`.
    """
    try:
        return read_samples(path, crs=crs, **options)
    except (DataError, OptionError):
        return read_samples(path, **options)
