"""A long table of readings as a matrix: a row per time, a column per station."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import shapely
from scipy import ndimage

from spatialreg_env._common import Array
from spatialreg_env.data.non_detects import suspect_codes, warn_of_censored
from spatialreg_env.data.places import NO_PLACES, require_sites
from spatialreg_env.data.rows import is_synthetic, unit_of
from spatialreg_env.data.table import label_of, numbers_in, require_frame, series_in
from spatialreg_env.data.times import read_dates
from spatialreg_env.errors import (
    DataError,
    DataWarning,
    OptionError,
    TooLargeError,
    count,
    some,
    warn,
    which_rows,
)
from spatialreg_env.reading.coordinates import check_coords
from spatialreg_env.space.crs import CRSLike
from spatialreg_env.space.geometry import has_geometry
from spatialreg_env.space.sites import Sites

_MOST_CELLS = 400_000_000


@dataclass(frozen=True)
class Network:
    """The readings of one variable, by time and station. `values` is NaN where there is none."""

    values: Array
    times: pd.Index
    stations: pd.Index
    sites: Sites
    name: str
    unit: str | None

    def at(self, stations: Array | slice) -> "Network":
        """Keep some of the stations, by position or mask."""
        return replace(
            self,
            values=self.values[:, stations],
            stations=self.stations[stations],
            sites=self.sites[stations],
        )

    @property
    def step(self) -> pd.Timedelta | float:
        """The usual time from one reading to the next."""
        if len(self.times) < 2:
            raise DataError("All readings are of one time. Check time=.")
        return pd.Series(self.times).diff().mode().iloc[0]


def times_in(data: pd.DataFrame, name: str) -> pd.Index:
    """Give a column of dates or of numbers. Dates that are held as text are read."""
    column = series_in(data, name)
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = column.astype(column.cat.categories.dtype if column.notna().all() else object)
    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.to_timestamp()
    if column.dtype.kind == "M":
        return pd.DatetimeIndex(column)
    if column.dtype.kind in "iuf":
        numbers = column.to_numpy() if column.notna().all() else numbers_in(data, name)
        return pd.Index(numbers).infer_objects()

    def fault(rows: Array, problem: str) -> DataError:
        cause = problem.split(". ")[0]
        return DataError(
            f"{name}, {which_rows(data.index[rows])}: {column[rows].iloc[0]!r} {cause}. Convert "
            "the column with pandas.to_datetime."
        )

    notes: list[str] = []
    dates = read_dates(column, None, fault, notes).at_one_offset(notes)
    for note in notes:
        warn(note, DataWarning)
    return pd.DatetimeIndex(dates)


def variables_in(series: pd.DataFrame) -> list[Hashable]:
    """List what a series measures; [None] if it does not say."""
    return list(series["variable"].dropna().unique()) if "variable" in series else [None]


def of_variable(
    series: pd.DataFrame, value: str, variable: object
) -> tuple[pd.DataFrame, str, str | None]:
    """Give the readings of one variable, with its name and its unit."""
    offered = {label_of(cell): cell for cell in variables_in(series) if cell is not None}
    if variable is None and len(offered) > 1:
        raise OptionError(
            f"The series has several variables ({some(offered, 20)}). Name one with variable=."
        )
    if variable is not None and label_of(variable) not in offered:
        raise OptionError(
            f"The series has no variable {variable!r}. It has: "
            f"{some(offered, 20) or 'no such column'}."
        )
    name = next(iter(offered), value) if variable is None else label_of(variable)
    unit = unit_of(series, name) or unit_of(series, value)
    if len(offered) > 1:
        series = series[series["variable"] == offered[name]]
    return series, name, unit


def read_network(
    series: pd.DataFrame,
    *,
    value: str = "value",
    time: str = "time",
    station: str | None = None,
    variable: object = None,
    coords: Sequence[str] | None = None,
    crs: "CRSLike | None" = None,
) -> Network:
    """Arrange the readings of one variable by time and station.

    A station that moved counts as two. Without a column of stations, each place is one.
    """
    series, name, unit = of_variable(require_frame(series, "series"), value, variable)
    values, times = numbers_in(series, value), times_in(series, time)
    if len(codes := suspect_codes(values)):
        raise DataError(
            f"{name} has {some(map(label_of, codes))}, far from its other values. If that is a "
            "code for none, set it to NaN, or read the file with read_series."
        )
    if station is None and "station" in series:
        station = "station"
    x, y = _coordinates(series, coords)
    labels = np.zeros(len(series), dtype=int)
    if station is not None:
        labels = pd.factorize(series_in(series, station))[0]
    located = ~(np.isnan(x + y) | times.isna() | (labels < 0))
    _warn_of_lost_readings(series, ~located & ~np.isnan(values), station)
    used = located & ~np.isnan(values)
    if not used.any():
        raise DataError(
            f"No reading of {name} has a value, a place and a time. Check value= and time=."
        )
    warn_of_censored(series, value, used)
    rows = np.flatnonzero(used)
    station_codes, examples = _number_stations(labels[rows], x[rows], y[rows])
    time_codes, distinct_times = pd.factorize(times[located], sort=True)
    shape = (len(distinct_times), len(examples))
    if shape[0] * shape[1] > _MOST_CELLS:
        raise TooLargeError(
            f"{shape[0]:,} times at {shape[1]:,} stations are too many. Round the times to "
            "a common step, or take the series in parts."
        )
    one_per_station = series.iloc[rows[examples]]
    sites = require_sites(one_per_station, coords, crs)
    stations = pd.RangeIndex(len(examples))
    if station is not None:
        stations = pd.Index(one_per_station[station].to_numpy())
    matrix = _matrix(time_codes[used[located]], station_codes, values[rows], shape)
    _warn_of_lone_steps(matrix, distinct_times)
    sites = replace(sites, are_synthetic=is_synthetic(series))
    return Network(matrix, distinct_times.rename("time"), stations, sites, name, unit)


def _warn_of_lost_readings(series: pd.DataFrame, lost: Array, station: str | None) -> None:
    if not lost.any():
        return
    if station is None:
        where = which_rows(series.index[lost])
    else:
        where = some(series[station][lost].unique(), 20)
    warn(
        f"Left out {count(int(lost.sum()), 'reading')} without a place, a time or a station "
        f"({where}).",
        DataWarning,
    )


def _coordinates(series: pd.DataFrame, coords: Sequence[str] | None) -> list[Array]:
    check_coords(coords)
    if coords is not None:
        return [numbers_in(series, name) for name in coords]
    if not has_geometry(series):
        raise DataError(f"The series has no coordinates. {NO_PLACES}")
    return list(shapely.bounds(np.asarray(series.geometry.array)).T[:2])


def _number_stations(labels: Array, x: Array, y: Array) -> tuple[Array, Array]:
    """Give a number to each reading's station, and find one reading of each station."""
    codes = pd.factorize(labels)[0]
    example = np.empty(codes.max() + 1, dtype=int)
    example[codes] = np.arange(len(codes))
    if (x == x[example][codes]).all() and (y == y[example][codes]).all():
        return codes, example
    # Some label stands for several places, so the coordinates become part of the label.
    for axis in (x, y):
        axis_codes = pd.factorize(axis)[0]
        codes = pd.factorize(codes * (axis_codes.max() + 1) + axis_codes)[0]
    return _number_stations(codes, x, y)


def _matrix(rows: Array, columns: Array, values: Array, shape: tuple[int, int]) -> Array:
    """Put each value in its cell. Repeats are averaged, and an empty cell is NaN."""
    cells = rows * shape[1] + columns
    size = shape[0] * shape[1]
    counts = np.bincount(cells, minlength=size)
    if repeats := len(cells) - int(np.count_nonzero(counts)):
        warn(
            f"Averaged {count(repeats, 'reading')} with another of the same station and time.",
            DataWarning,
        )
    with np.errstate(invalid="ignore"):
        return (np.bincount(cells, values, size) / counts).reshape(shape)


def _warn_of_lone_steps(values: Array, times: pd.Index) -> None:
    """A station whose clock is off makes steps of its own, each a flat map of one reading."""
    counts = (~np.isnan(values)).sum(axis=1)
    lone = (counts > 0) & (counts <= ndimage.maximum_filter1d(counts, 11) / 4)
    if lone.mean() > 0.1:
        warn(
            f"{lone.sum():,} of {len(counts):,} times, such as {times[lone][0]}, have only a few "
            "of the stations, and each counts as a step. If clocks or visits differ a little, "
            "round the times first, as with series['time'].dt.round('h').",
            DataWarning,
        )
