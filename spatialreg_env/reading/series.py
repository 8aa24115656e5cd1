"""The door to files of readings over time."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import geopandas
import numpy as np
import pandas as pd
import shapely

from spatialreg_env.data.places import find_sites
from spatialreg_env.data.table import label_of
from spatialreg_env.errors import DataError, DataWarning, OptionError, choose, count, some, warn
from spatialreg_env.reading.columns import ColumnReader
from spatialreg_env.reading.coordinates import check_coords, has_places, read_places
from spatialreg_env.reading.layout import pick_table
from spatialreg_env.reading.roles import has_times
from spatialreg_env.reading.series_table import Options, SeriesTable
from spatialreg_env.reading.sheet import find_column
from spatialreg_env.reading.sources import open_file
from spatialreg_env.reading.stations import first_spellings, match_stations, read_stations
from spatialreg_env.reading.times import Stamps, without_drift
from spatialreg_env.space.geometry import has_geometry


def read_series(
    path: str | os.PathLike[str] | Sequence[str | os.PathLike[str]],
    *,
    stations: Any = None,
    station: str | Sequence[str] | None = None,
    time: str | Sequence[str] | None = None,
    value: str | Sequence[str] | None = None,
    variable: str | None = None,
    flag: str | None = None,
    valid: Any = None,
    dayfirst: bool | None = None,
    first_hour: int | None = None,
    missing: Any = (),
    repeated: str | None = None,
    station_key: str | None = None,
    keep: Sequence[str] = (),
    unit: str | None = None,
    coords: Sequence[str] | None = None,
    crs: Any = None,
    sheet: str | int | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> geopandas.GeoDataFrame:
    """Read one or more files of readings, and give each reading its station's place.

    A file may have a row per reading, a column per station, or a row per station and day with a
    column per hour. The result has a row per reading: `station`, `time`, `value` (NaN if missing or
    void), and `variable` if there are several. An hour numbered 1 to 24 is stamped with its start.

    Parameters
    ----------
    stations, station_key, keep
        The list of stations, as a file or a table, unless the readings have coordinates; its
        column of names, if several fit; and its columns to copy, such as an altitude.
    station, time, value, variable, flag
        The readings' columns, if their names do not tell. `time` may list a date and an hour, or
        year, month, day, hour and minute; and `station` the parts of a code.
    valid
        The flags of valid readings, if they are not plain ones such as V and N.
    dayfirst, first_hour
        Whether 01/02/2019 is in February, and whether hours count from 0 or from 1, where the file
        does not tell.
    repeated
        For several readings of a station at one time: "mean", "first", "last" or "error". By
        default the mean, unless a fifth of all readings have a repeat that differs.
    unit
        Of the values, if the file states none.
    missing, coords, crs, sheet, decimal, encoding
        As in `read_samples`. Here −99, −999 and the like are missing unasked, with a warning.
    """
    choose("repeated", repeated or "mean", ("mean", "first", "last", "error"))
    check_coords(coords)
    paths: list[Any] = list(path) if pd.api.types.is_list_like(path) else [path]  # type: ignore[arg-type]
    if not paths or dayfirst not in (None, True, False) or first_hour not in (None, 0, 1):
        raise OptionError(
            "Give one or more files, dayfirst= as True or False, and first_hour= as 0 or 1."
        )
    options = Options(station, time, value, variable, flag, valid, dayfirst, first_hour)
    parts, notes = [], []
    units: dict[Any, str] = {}
    for own in paths:
        sources = open_file(own, sheet=sheet, encoding=encoding)
        table = pick_table(sources, lambda names: has_times(names, time), Path(own).name)
        part, stated = _one_file(
            ColumnReader(table, missing, decimal), options, stations is None, coords, crs
        )
        for label, text in stated.items():
            if units.setdefault(label, text) != text:
                raise DataError(
                    f"{table.name} is in {text}, and another file in {units[label]}. Convert one."
                )
        parts.append(part)
        notes += [f"{table.name}: " * (len(paths) > 1) + note for note in table.notes]
    found = pd.concat(parts, ignore_index=True)
    if stations is None:
        found = _tidy(found, repeated, notes)
    else:
        known = read_stations(stations, coords, crs)
        found = _tidy(_respelt(found, known, station_key, notes), repeated, notes)
        found = _placed(found, known, station_key, keep, notes)
    found.attrs = {"units": _units(found, units, unit), "notes": notes}
    for note in notes:
        warn(note, DataWarning)
    return found


def _one_file(
    columns: ColumnReader, options: Options, needs_places: bool, coords: Any, crs: Any
) -> tuple[pd.DataFrame, dict[Any, str]]:
    table, geometry = columns.table, None
    axes: dict[str, Any] = {}
    if needs_places:
        if table.geometry is None and not has_places(list(table.columns), coords):
            raise DataError(
                f"{table.name} has no coordinates. Give the list of stations with stations=."
            )
        geometry, axes = read_places(columns, coords, crs)
    reader = SeriesTable(columns, options, axes)
    found = reader.readings()
    if geometry is not None:
        rows = np.searchsorted(table.lines, found["line"])
        found = found.assign(**{name: own[rows] for name, own in axes.items()})
        found = geopandas.GeoDataFrame(found, geometry=geometry.array[rows])
    return found.drop(columns="line"), reader.units


def _tidy(found: pd.DataFrame, repeated: str | None, notes: list[str]) -> pd.DataFrame:
    """One reading per station, variable and time, in order."""
    if found["value"].isna().all():
        raise DataError("No reading has a valid value. Check missing= and valid=.")
    if "variable" in found and found["variable"].isna().any():
        raise DataError(
            "Some readings say what was measured, and others do not. Name the column of readings "
            "alike in all files, or fill in the variable."
        )
    stamps = Stamps(found["time"].to_numpy(), found.pop("offset").to_numpy())
    found["time"] = stamps.at_one_offset(notes)
    keys = ["variable", "station"] if "variable" in found else ["station"]
    for name in keys:
        if pd.api.types.infer_dtype(found[name]).startswith("mixed"):
            found[name] = found[name].map(label_of)
    # One name at two places is two stations.
    places = list(shapely.bounds(found.geometry.array).T[:2]) if has_geometry(found) else []
    series = found.groupby([*keys, *places], sort=True, dropna=False).ngroup().to_numpy()
    times = without_drift(found["time"].to_numpy(), series)
    if (moves := np.abs(times - found["time"].to_numpy()) / np.timedelta64(1, "s")).any():
        notes.append(
            f"The clock had drifted: {count(int((moves > 0).sum()), 'reading')} moved by up to "
            f"{moves.max():.3g} s."
        )
    order = np.lexsort([times, series])
    found, series, times = found.assign(time=times).iloc[order], series[order], times[order]
    is_new = np.append(True, (np.diff(series) != 0) | (times[1:] != times[:-1]))
    if not is_new.all():
        found = _merged(found, is_new, repeated, notes)
    values = found["value"].dropna()
    if 0 < (negative := int((values < 0).sum())) < 0.05 * len(values):
        notes.append(f"Kept {count(negative, 'negative value')}, down to {values.min():g}.")
    unused = ["value_censored"] * (not found["value_censored"].any())
    unused += ["variable"] * ("variable" in found and found["variable"].nunique() == 1)
    first = [
        name for name in ("station", "time", "value", "value_censored", "variable") if name in found
    ]
    return (
        found[[*first, *(name for name in found if name not in first)]]
        .drop(columns=unused)
        .reset_index(drop=True)
    )


def _merged(
    found: pd.DataFrame, is_new: Any, repeated: str | None, notes: list[str]
) -> pd.DataFrame:
    groups = found[["value", "value_censored"]].groupby(np.cumsum(is_new))
    differ = (groups["value"].max() > groups["value"].min()).to_numpy()
    kept = found[is_new]
    where = "".join(f", as {own.station} at {own.time}" for own in kept[differ][:1].itertuples())
    if differ.any() and (
        repeated == "error" or (repeated is None and differ.sum() > max(0.2 * len(differ), 3))
    ):
        raise DataError(
            f"At {count(int(differ.sum()), 'time')} a station has readings that differ{where}. "
            "If they are of different things or times, tell them apart; or give repeated='mean'."
        )
    rule = "first" if repeated == "error" else repeated or "mean"
    notes.append(
        f"Merged {count(int((~is_new).sum()), 'repeated reading')}."
        + f" At {count(int(differ.sum()), 'time')} they differ{where}, and the {rule} was taken."
        * bool(differ.any())
    )
    hidden = (
        found["value_censored"]
        .astype(float)
        .where(found["value"].notna())
        .groupby(np.cumsum(is_new))
    )
    return kept.assign(
        value=groups["value"].agg(rule).to_numpy(), value_censored=hidden.agg(rule).to_numpy() == 1
    )


def _respelt(
    found: pd.DataFrame, listed: Any, column: str | None, notes: list[str]
) -> pd.DataFrame:
    codes, distinct = pd.factorize(found["station"])
    labels = np.asarray(distinct, dtype=object)
    if len(labels) < 2:
        return found
    usual = first_spellings(labels, match_stations(labels, listed, column))
    if not (changes := [f"{a} as {b}" for a, b in zip(labels, usual, strict=True) if a != b]):
        return found
    notes.append(f"Took as one station: {some(changes)}.")
    return found.assign(station=usual[codes])


def _placed(
    found: pd.DataFrame, listed: Any, column: str | None, keep: Any, notes: list[str]
) -> Any:
    codes, labels = pd.factorize(found["station"])
    rows = match_stations(np.asarray(labels, dtype=object), listed, column)
    sites = find_sites(listed, None, None)
    assert sites is not None
    if (lost := (rows < 0) | sites.missing[rows]).any():
        notes.append(
            f"No place in the station list for: {some(labels[lost], 50)}. Their readings are kept "
            "without one, and no map uses them."
        )
    wanted = [
        find_column(name, dict.fromkeys(listed), "The station list")
        for name in ([keep] if isinstance(keep, str) else keep)
    ]
    copied = listed[
        [name for name in dict.fromkeys([*(sites.names or ()), *wanted]) if name in listed]
    ]
    copied = pd.DataFrame(copied).reindex(rows).iloc[codes].set_axis(found.index)
    geometry = listed.geometry.array.take(rows, allow_fill=True)[codes]
    return geopandas.GeoDataFrame(found.assign(**copied), geometry=geometry)


def _units(found: pd.DataFrame, stated: dict[Any, str], given: str | None) -> dict[str, str]:
    """By variable, or under "value" if there is only one."""
    if "variable" in found:
        everywhere = given or stated.get("value")
        units = {label_of(own): stated.get(own, everywhere) for own in found["variable"].unique()}
        return {name: own for name, own in units.items() if own}
    if len(distinct := set(stated.values())) > 1:
        raise DataError(
            f"The stations' columns are in several units ({some(sorted(distinct))}). Convert them "
            "to one."
        )
    unit = next(iter(distinct), given)
    return {"value": unit} if unit else {}
