"""How a file of samples is understood, in figures that a user can check against it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import geopandas
import numpy as np
import pandas as pd

from spatialreg_env._common import Array
from spatialreg_env.data.table import label_of
from spatialreg_env.errors import DataError
from spatialreg_env.reading.analytes import select_analytes
from spatialreg_env.reading.axes import worded_pairs
from spatialreg_env.reading.codes import holds_codes
from spatialreg_env.reading.columns import ColumnReader
from spatialreg_env.reading.companions import ERROR_LABEL
from spatialreg_env.reading.coordinates import read_places
from spatialreg_env.reading.depth_words import is_depth
from spatialreg_env.reading.locations import JoinedPlaces
from spatialreg_env.reading.long_columns import result_columns
from spatialreg_env.reading.measurements import MeasurementReader
from spatialreg_env.reading.pooling import check_pooling
from spatialreg_env.reading.readable import read_readable
from spatialreg_env.reading.results import open_results
from spatialreg_env.reading.role_words import fits_role
from spatialreg_env.reading.sample_depths import SampleDepths, read_sample_depths
from spatialreg_env.reading.series_extent import SeriesExtent, series_extent
from spatialreg_env.reading.sources import FilePath
from spatialreg_env.reading.units import SEVERAL_ANALYTES


class MeasuredRange(NamedTuple):
    """The results of a column, or of one `analyte` in it. A non-detect counts at its limit."""

    column: str
    analyte: str | None
    unit: str | None
    results: int
    non_detects: int
    lowest: float
    highest: float


@dataclass(frozen=True)
class FileOverview:
    """What was read. Without a `geometry`, the first of the `faults` says why there is none."""

    name: str
    rows: int
    coordinates: list[str]
    geometry: geopandas.GeoSeries | None
    analyte_column: str | None
    ranges: list[MeasuredRange]
    other_columns: list[str]
    faults: list[str]
    notes: list[str]
    series: SeriesExtent | None
    depths: SampleDepths | None


def read_overview(
    path: FilePath,
    *,
    detection_limits: Mapping[str, float] | None = None,
    over_range: str = "error",
    negative: str = "keep",
    **options: Any,
) -> FileOverview:
    """Read a file as the command does, but go on past faulty columns and missing places.

    The `options` are those of `open_results`.
    """
    table, places = open_results(path, **options)
    missing, decimal = options.get("missing", ()), options.get("decimal")
    analyte_column = select_analytes(table, None, ())
    reader = ColumnReader(table, missing, decimal)
    faults = []
    geometry = None
    coordinates: dict[str, Array] = {}
    nowhere = geopandas.GeoSeries([None] * len(table.lines))
    joined = JoinedPlaces(nowhere, coordinates={}, details={}, units={}, key_column=None)
    try:
        if places:
            joined = places.join(table)
            geometry = joined.geometry
        else:
            geometry, coordinates = read_places(reader, options.get("coords"), options.get("crs"))
            joined = joined._replace(geometry=geometry)
    except DataError as error:
        faults.append(str(error))
    series = series_extent(table, coordinates, missing, decimal)
    depths = read_sample_depths(reader, joined)
    measurements = MeasurementReader(
        reader,
        coordinates,
        detection_limits=detection_limits,
        over_range=over_range,
        negative=negative,
    )
    if depths:
        measurements.finished.update(depths.rewritten)
        table.notes += depths.doubts
    frame, column_faults = read_readable(measurements)
    if geometry is not None and analyte_column is None:
        check_pooling(measurements.roles, geometry, None, wide=True)
    measured = _measured_columns(measurements, is_long=analyte_column is not None)
    measured = [name for name in measured if name not in column_faults]
    ranges = [
        measured_range
        for name in measured
        for measured_range in _ranges(frame, name, measurements.units.by_row[name], analyte_column)
    ]
    listed = {*coordinates, *column_faults, *(entry.column for entry in ranges), analyte_column}
    listed |= set(table.depth_columns)
    return FileOverview(
        name=table.name,
        rows=len(table.lines),
        coordinates=list(places.coordinates if places else coordinates),
        geometry=geometry,
        analyte_column=analyte_column,
        ranges=ranges,
        other_columns=[name for name in table.columns if name not in listed],
        faults=[*faults, *dict.fromkeys(map(str, column_faults.values()))],
        # The command reads one analyte at a time, so their units may differ.
        notes=[note for note in table.notes if SEVERAL_ANALYTES not in note],
        series=series,
        depths=depths,
    )


def _measured_columns(measurements: MeasurementReader, *, is_long: bool) -> list[str]:
    """List the columns of amounts, without codes, dates, spare coordinates, limits and errors."""
    roles = measurements.roles
    numeric = list(measurements.units.by_row)
    if is_long:
        return [name for name in result_columns(measurements.table) if name in numeric]
    pairs = (worded_pairs(roles.names, in_degrees=kind) for kind in (True, False))
    spare = {name for of_kind in pairs for pair in of_kind for name in pair}
    companions = {
        companion
        for name in numeric
        for companion in (*measurements.limits.columns_of(name), *roles.about(name, ERROR_LABEL))
    }
    return [
        name
        for name in numeric
        if name not in companions | spare
        and name not in measurements.table.depth_columns
        and not is_depth(name)
        and not fits_role(name, "stamp")
        and not (holds_codes(measurements.reader, name) or measurements.flags.is_flag(name))
    ]


def _ranges(
    frame: pd.DataFrame, name: str, units: pd.Series, analyte_column: str | None
) -> list[MeasuredRange]:
    values = frame[name].to_numpy(dtype=float)
    censored = np.asarray(frame.get(f"{name}_censored", np.zeros(len(frame))), dtype=bool)
    rows_by_analyte: dict[str | None, Array] = {None: np.arange(len(frame))}
    if analyte_column is not None:
        labels = frame[analyte_column].astype(object).map(label_of, na_action="ignore").fillna("")
        rows_by_analyte = dict(labels.groupby(labels).indices)
    ranges = []
    for analyte, all_rows in rows_by_analyte.items():
        rows = all_rows[~np.isnan(values[all_rows])]
        if len(rows):
            spellings = {unit.casefold(): unit for unit in units.iloc[rows].dropna().unique()}
            unit = ", ".join(spellings.values()) or None
            counts = len(rows), int(censored[rows].sum())
            extremes = values[rows].min(), values[rows].max()
            ranges.append(MeasuredRange(name, analyte, unit, *counts, *extremes))
    return ranges
