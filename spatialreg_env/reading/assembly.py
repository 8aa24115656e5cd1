"""Putting the columns that were read, and their places, together as a table of samples."""

from collections.abc import Collection, Mapping, Sequence

import geopandas
import pandas as pd

from spatialreg_env._common import Array
from spatialreg_env.data.repeats import separating
from spatialreg_env.reading.analytes import choose_results
from spatialreg_env.reading.locations import JoinedPlaces
from spatialreg_env.reading.measurements import MARKS, MeasurementReader
from spatialreg_env.reading.names import tidy
from spatialreg_env.reading.sheet import find_column_or_element
from spatialreg_env.reading.substances import synonym
from spatialreg_env.reading.wide import SampleRows


def assemble(
    measurements: MeasurementReader,
    places: JoinedPlaces,
    names: Sequence[str] | None,
    analyte: str | None,
) -> tuple[geopandas.GeoDataFrame, Array]:
    """Give the samples, with all columns or those `names`, and each one's row in the file.

    With a column that names each row's `analyte`, the table is made wide.
    """
    table = measurements.table
    added = places.coordinates | places.details
    offered = [*table.columns, *added]
    wanted = set(offered)
    if names is not None:
        analytes = set(table.columns[analyte]) if analyte else set()
        others = [
            name
            for name in names
            if tidy(str(name)) not in analytes
            and (name in offered or not synonym(name, analytes, table.name))
        ]
        wanted = {find_column_or_element(name, offered, table.name) for name in others}
        wanted |= {*measurements.roles.coordinates, *places.coordinates, "synthetic"}
    rows: Array | slice = slice(None)
    carried = list(table.columns)
    spread: dict[str, Array] = {}
    spread_units: dict[str, str] = {}
    if analyte is not None:
        result = choose_results(measurements.reader)
        settled = {places.key_column or "", *table.depth_columns, *(wanted if names else ())}
        sample_rows = SampleRows(table, analyte, result, places.geometry, settled)
        spread, spread_units = sample_rows.spread(measurements, result)
        rows, carried = sample_rows.first, sample_rows.columns
        if names is None:
            sample_rows.note_varying()
    read = _read_in_order(measurements, [name for name in carried if name in wanted])
    read |= {name: column for name, column in added.items() if name in wanted}
    # An analyte keeps its name, so yttrium displaces a coordinate Y.
    titles = {name: f"{name}_sample" if name in spread else name for name in read}
    kept = {titles[name]: _at(column, rows) for name, column in read.items()} | spread
    if "geometry" in kept:
        kept["geometry_text"] = kept.pop("geometry")
    geometry = places.geometry.iloc[rows].reset_index(drop=True)
    samples = geopandas.GeoDataFrame(kept, index=geometry.index, geometry=geometry)
    units = {
        titles[name]: unit for name, unit in (table.units | places.units).items() if name in read
    }
    samples.attrs = {"units": units | spread_units, "notes": table.notes}
    marks = samples.filter(regex="_over_range$").select_dtypes([bool, "boolean"]).sum()
    if marks.any():
        counts = {name.removesuffix("_over_range"): int(n) for name, n in marks.items() if n}
        samples.attrs["over_range"] = counts
    if names is not None:
        cells = {name: _at(table.columns[name], rows) for name in carried}
        if layers := separating(geometry, cells):
            samples.attrs["repeated_by"] = layers
    return samples, table.lines[rows]


def with_unit_columns(
    samples: geopandas.GeoDataFrame, by_row: Mapping[str, pd.Series], coordinates: Collection[str]
) -> geopandas.GeoDataFrame:
    """Repeat the units in columns `<name>_unit`, since a merge or a save loses `attrs`.

    A column in `by_row` gets a unit only in the rows for which the file states one.
    """
    units = {
        f"{name}_unit": by_row.get(name, unit)
        for name, unit in samples.attrs["units"].items()
        if name not in coordinates
    }
    others = samples.drop(columns=[*units, "geometry"], errors="ignore")
    columns = pd.concat([others, pd.DataFrame(units, index=samples.index)], axis=1)
    with_units = geopandas.GeoDataFrame(columns, geometry=samples.geometry)
    with_units.attrs = samples.attrs
    return with_units


def _at(column: Array | pd.Series, rows: Array | slice) -> pd.Series:
    return pd.Series(column).iloc[rows].reset_index(drop=True)


def _read_in_order(
    measurements: MeasurementReader, names: list[str]
) -> dict[str, Array | pd.Series]:
    """Read these columns, and put any columns of marks right after their measurement."""
    order = []
    for name in names:
        measurements.add(name)
        order += [name, *(f"{name}_{mark}" for mark in MARKS)]
    return {name: measurements.finished[name] for name in order if name in measurements.finished}
