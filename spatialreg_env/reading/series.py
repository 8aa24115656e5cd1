"""The door to files of readings over time."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import shapely

from spatialreg_env._common import Array
from spatialreg_env.data.places import find_sites
from spatialreg_env.data.table import label_of
from spatialreg_env.data.times import Stamps, without_drift
from spatialreg_env.errors import DataError, DataWarning, OptionError, choose, count, some, warn
from spatialreg_env.reading.columns import ColumnReader, MissingCodes
from spatialreg_env.reading.coordinates import check_coords, has_places, read_places
from spatialreg_env.reading.layout import pick_table
from spatialreg_env.reading.roles import ColumnNames, has_times, listed
from spatialreg_env.reading.series_table import SeriesOptions, SeriesReader
from spatialreg_env.reading.series_units import convert_readings, with_units_filled
from spatialreg_env.reading.sheet import find_column
from spatialreg_env.reading.sources import FilePath, open_file
from spatialreg_env.reading.stations import first_spellings, match_stations, read_stations
from spatialreg_env.space.crs import CRSLike
from spatialreg_env.space.geometry import has_geometry

_LEADING_COLUMNS = ("station", "time", "value", "value_censored", "variable")


def read_series(
    path: FilePath | Sequence[FilePath],
    *,
    stations: FilePath | pd.DataFrame | None = None,
    station: ColumnNames | None = None,
    time: ColumnNames | None = None,
    value: ColumnNames | None = None,
    variable: str | None = None,
    flag: str | None = None,
    valid: object = None,
    dayfirst: bool | None = None,
    first_hour: int | None = None,
    missing: MissingCodes = (),
    where: Mapping[str, object] | None = None,
    detection_limits: Mapping[str, float] | None = None,
    over_range: str = "error",
    repeated: str | None = None,
    station_key: str | None = None,
    keep: Sequence[str] = (),
    unit: str | None = None,
    coords: Sequence[str] | None = None,
    crs: "CRSLike | None" = None,
    sheet: str | int | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> geopandas.GeoDataFrame:
    """Read the files of a monitoring network, and give each reading its station's place.

    A file may have a row per reading, a column per station, or a row per station and day with a
    column per hour. An hour numbered 1 to 24 is stamped with its start. Every change is given as a
    warning, and kept in `attrs["notes"]`.

    Parameters
    ----------
    path
        A file or a list of files, in any format that `read_samples` takes.
    stations
        The list of stations with their places, as a file or a table. It is needed unless the
        readings have coordinates.
    station
        The readings' column of stations, if its name does not tell, or a list of the parts of a
        code.
    time
        The column of times, if its name does not tell. It may list a date and an hour, or year,
        month, day, hour and minute.
    value
        The column or columns of readings, if their names do not tell.
    variable
        The column that says what was measured, if its name does not tell.
    flag
        The column that marks valid readings, if its name does not tell.
    valid
        The flags of valid readings, if they are not plain ones such as V and N.
    dayfirst
        Whether 01/02/2019 is in February, where the file's dates do not tell.
    first_hour
        It is 0 or 1, for the number of a day's first hour, where the file does not tell.
    missing
        The codes for no value. Those such as -99 and -999 are taken as missing unasked, with a
        warning.
    where
        The cells that a row must have to be read, as in `{"Parameter": "O3"}`.
    detection_limits
        The limits by column or analyte, in the unit of the results, for `ND` or `<LOD` whose limit
        the file does not state.
    over_range
        What to do with a result such as `>100`: "error"; "censored" to keep 100 as a lower bound,
        which models honour; "limit", which does the same with a warning; or "missing". The last
        three mark such rows in a column `<name>_over_range`.
    repeated
        What to do with several readings of a station at one time: "mean", "first", "last" or
        "error". By default it is the mean, unless a fifth of all readings have a repeat that
        differs.
    station_key
        The column of names in the list of stations, if several fit.
    keep
        The columns of that list to copy to the readings, such as an altitude.
    unit
        The unit of the values, if a file states none. Several units of one dimension are converted
        to the most frequent, with a warning.
    coords
        The columns of longitude and latitude, or of x and y, if their names do not tell.
    crs
        The reference system of the coordinates, such as the EPSG code 32614. Longitude and latitude
        are in WGS 84 by default.
    sheet
        The sheet, layer or file in a zip, by name or counted from 0, if there are several.
    decimal
        The decimal mark, "." or ",", where the file does not tell.
    encoding
        The name of the text's encoding, such as "cp850", where the file does not tell.

    Returns
    -------
    GeoDataFrame
        Each reading has a row, with `station`, `time`, `value` (NaN if it is missing or void), and
        `variable` if there are several.

    Examples
    --------
    >>> import tempfile
    >>> import pandas as pd
    >>> import spatialreg_env as sre
    >>> wide = pd.DataFrame({"date": ["2020-01-13", "2020-01-14"], "A": [12, 9], "B": [20, 15]})
    >>> places = pd.DataFrame({"station": ["A", "B"], "lon": [-99.1, -99.2], "lat": [19.4, 19.3]})
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     wide.to_csv(f"{folder}/ozone.csv", index=False)
    ...     series = sre.read_series(f"{folder}/ozone.csv", stations=places, unit="ppb")
    >>> series.groupby("station")["value"].mean().to_dict()
    {'A': 10.5, 'B': 17.5}
    """
    choose("repeated", repeated or "mean", ("mean", "first", "last", "error"))
    check_coords(coords)
    paths = listed(path)
    if not paths or dayfirst not in (None, True, False) or first_hour not in (None, 0, 1):
        raise OptionError(
            "Give one or more files, dayfirst= as True or False, and first_hour= as 0 or 1."
        )
    options = SeriesOptions(
        station,
        time,
        value,
        variable,
        flag,
        valid,
        dayfirst,
        first_hour,
        detection_limits,
        over_range,
    )
    parts = []
    notes: list[str] = []
    companions: set[str] = set()
    unit_columns: set[str] = set()
    for file in paths:
        sources = open_file(file, sheet=sheet, encoding=encoding)
        table = pick_table(sources, lambda names: has_times(names, time), Path(file).name)
        table.select_rows(where)
        reader = ColumnReader(table, missing, decimal)
        part, series_reader = _read_file(
            reader, options, coords, crs, needs_places=stations is None
        )
        parts.append(with_units_filled(part, unit))
        companions |= series_reader.companions
        unit_columns |= series_reader.unit_columns
        prefix = f"{table.name}: " if len(paths) > 1 else ""
        notes += [prefix + note for note in table.notes]
    readings = pd.concat(parts, ignore_index=True)
    units = convert_readings(
        readings,
        notes,
        companions=companions,
        unit_columns=unit_columns,
        has_given_limits=bool(detection_limits),
    )
    if stations is None:
        readings = _tidy(readings, repeated, notes)
    else:
        station_list = read_stations(stations, coords, crs, listed(keep))
        readings = _with_one_spelling(readings, station_list, station_key, notes)
        readings = _tidy(readings, repeated, notes)
        readings = _with_places(readings, station_list, station_key, keep, notes)
    if units and "variable" not in readings:
        units = {"value": next(iter(units.values()))}
    readings.attrs = {"units": units, "notes": notes}
    for note in notes:
        warn(note, DataWarning)
    return readings


def _read_file(
    reader: ColumnReader,
    options: SeriesOptions,
    coords: Sequence[str] | None,
    crs: "CRSLike | None",
    *,
    needs_places: bool,
) -> tuple[pd.DataFrame, SeriesReader]:
    """Give the readings in one file, and the reader that knows its other columns."""
    table = reader.table
    geometry = None
    coordinates: dict[str, Array] = {}
    if needs_places:
        if table.geometry is None and not has_places(list(table.columns), coords):
            raise DataError(
                f"{table.name} has no coordinates. Give the list of stations with stations=."
            )
        geometry, coordinates = read_places(reader, coords, crs)
    series_reader = SeriesReader(reader, options, coordinates)
    readings = series_reader.readings()
    if geometry is not None:
        rows = np.searchsorted(table.lines, readings["line"])
        readings = readings.assign(**{name: axis[rows] for name, axis in coordinates.items()})
        readings = geopandas.GeoDataFrame(readings, geometry=geometry.array[rows])
    return readings.drop(columns="line"), series_reader


def _tidy(readings: pd.DataFrame, repeated: str | None, notes: list[str]) -> pd.DataFrame:
    """Leave one reading per station, variable and time, in order."""
    if readings["value"].isna().all():
        raise DataError("No reading has a valid value. Check missing= and valid=.")
    if "variable" in readings and readings["variable"].isna().any():
        raise DataError(
            "Some readings say what was measured, and others do not. Name the column of readings "
            "alike in all files, or fill in the variable."
        )
    stamps = Stamps(readings["time"].to_numpy(), readings.pop("offset").to_numpy())
    readings["time"] = stamps.at_one_offset(notes)
    keys = ["variable", "station"] if "variable" in readings else ["station"]
    for name in keys:
        if pd.api.types.infer_dtype(readings[name]).startswith("mixed"):
            readings[name] = readings[name].map(label_of)
    # One name at two places is two stations.
    places = list(shapely.bounds(readings.geometry.array).T[:2]) if has_geometry(readings) else []
    series = readings.groupby([*keys, *places], sort=True, dropna=False).ngroup().to_numpy()
    times = _corrected_times(readings["time"].to_numpy(), series, notes)
    order = np.lexsort([times, series])
    readings = readings.assign(time=times).iloc[order]
    series, times = series[order], times[order]
    is_new = np.append(True, (np.diff(series) != 0) | (times[1:] != times[:-1]))
    if not is_new.all():
        readings = _merge_repeats(readings, is_new, repeated, notes)
    values = readings["value"].dropna()
    negatives = int((values < 0).sum())
    if 0 < negatives < 0.05 * len(values):
        notes.append(f"Kept {count(negatives, 'negative value')}, down to {values.min():g}.")
    return _arrange_columns(readings).reset_index(drop=True)


def _corrected_times(times: Array, series: Array, notes: list[str]) -> Array:
    corrected = without_drift(times, series)
    seconds_moved = np.abs(corrected - times) / np.timedelta64(1, "s")
    if seconds_moved.any():
        notes.append(
            f"The clock had drifted: {count(int((seconds_moved > 0).sum()), 'reading')} moved by "
            f"up to {seconds_moved.max():.3g} s."
        )
    return corrected


def _arrange_columns(readings: pd.DataFrame) -> pd.DataFrame:
    """Put the usual columns first, and drop those that say nothing."""
    names = [name for name in _LEADING_COLUMNS if name in readings]
    names += [name for name in readings if name not in _LEADING_COLUMNS]
    if not readings["value_censored"].any():
        names.remove("value_censored")
    if "variable" in readings and readings["variable"].nunique() == 1:
        names.remove("variable")
    return readings[names]


def _merge_repeats(
    readings: pd.DataFrame, is_new: Array, repeated: str | None, notes: list[str]
) -> pd.DataFrame:
    """Merge each reading that `is_new` marks with the repeats that follow it."""
    groups = np.cumsum(is_new)
    values = readings["value"].groupby(groups)
    differ = (values.max() > values.min()).to_numpy()
    merged = readings[is_new]
    rule = "first" if repeated == "error" else repeated or "mean"
    note = f"Merged {count(int((~is_new).sum()), 'repeated reading')}."
    if differ.any():
        how_often = count(int(differ.sum()), "time")
        first = next(merged[differ].itertuples())
        example = f"as {first.station} at {first.time}"
        are_many = differ.sum() > max(0.2 * len(differ), 3)
        if repeated == "error" or (repeated is None and are_many):
            raise DataError(
                f"At {how_often} a station has readings that differ, {example}. If they are of "
                "different things or times, tell them apart; or give repeated='mean'."
            )
        note += f" At {how_often} they differ, {example}, and the {rule} was taken."
    notes.append(note)
    # A mean is a non-detect only if all of its readings are.
    censored = readings["value_censored"].astype(float).where(readings["value"].notna())
    return merged.assign(
        value=values.agg(rule).to_numpy(),
        value_censored=censored.groupby(groups).agg(rule).to_numpy() == 1,
    )


def _with_one_spelling(
    readings: pd.DataFrame,
    station_list: geopandas.GeoDataFrame,
    station_key: str | None,
    notes: list[str],
) -> pd.DataFrame:
    codes, distinct = pd.factorize(readings["station"])
    labels = np.asarray(distinct, dtype=object)
    if len(labels) < 2:
        return readings
    spellings = first_spellings(labels, match_stations(labels, station_list, station_key))
    changes = [f"{old} as {new}" for old, new in zip(labels, spellings, strict=True) if old != new]
    if not changes:
        return readings
    notes.append(f"Took as one station: {some(changes)}.")
    return readings.assign(station=spellings[codes])


def _with_places(
    readings: pd.DataFrame,
    station_list: geopandas.GeoDataFrame,
    station_key: str | None,
    keep: Sequence[str],
    notes: list[str],
) -> geopandas.GeoDataFrame:
    """Give each reading its station's geometry, coordinates and columns to `keep`."""
    codes, labels = pd.factorize(readings["station"])
    rows = match_stations(np.asarray(labels, dtype=object), station_list, station_key)
    sites = find_sites(station_list, None, None)
    assert sites is not None
    if (unplaced := (rows < 0) | sites.missing[rows]).any():
        notes.append(
            f"No place in the station list for: {some(labels[unplaced], 50)}. Their readings are "
            "kept without one, and no map uses them."
        )
    kept = [
        find_column(name, list(station_list), "The station list")
        for name in ([keep] if isinstance(keep, str) else keep)
    ]
    names = [name for name in dict.fromkeys([*(sites.names or ()), *kept]) if name in station_list]
    by_station = pd.DataFrame(station_list[names]).reindex(rows)
    by_reading = by_station.iloc[codes].set_axis(readings.index)
    geometry = station_list.geometry.array.take(rows, allow_fill=True)[codes]
    return geopandas.GeoDataFrame(readings.assign(**by_reading), geometry=geometry)
