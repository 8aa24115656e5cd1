"""The readings in one file of a series, whichever of three layouts it has.

A *long* table has a row per reading. A *wide* one has a row per time and a column per station. A
*daily* one has a row per station and day, and a column per hour.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd

from spatialreg_env._common import Array
from spatialreg_env.data.table import label_of
from spatialreg_env.errors import DataError, some
from spatialreg_env.reading.cells import NO_VALUE
from spatialreg_env.reading.codes import holds_codes
from spatialreg_env.reading.columns import ColumnReader
from spatialreg_env.reading.companions import ERROR_LABEL, UNITS_LABEL, companions
from spatialreg_env.reading.measurements import MeasurementReader
from spatialreg_env.reading.names import key
from spatialreg_env.reading.role_words import is_code, worded_as
from spatialreg_env.reading.roles import ColumnNames, listed, named_as
from spatialreg_env.reading.series_times import read_times, time_columns
from spatialreg_env.reading.series_units import STATED_UNIT
from spatialreg_env.reading.series_validity import Validity, without_codes, without_unlabelled
from spatialreg_env.reading.units import factors_between

# The readings in one column of a file, as columns of the result. A text fills a whole column.
_Block: TypeAlias = dict[str, Array | pd.Series | str]

_HOUR_COLUMN = re.compile(r"(?:h|hora|hour|hr)?(\d\d?)(?:00)?h?")
_HOURLY_FLAG_COLUMN = re.compile(r"[a-z]+?(\d\d?)")
_VALIDITY_LABEL = r"valid(?:ity|ez|o)?|qc|status"


@dataclass(frozen=True)
class SeriesOptions:
    """The arguments of `read_series` that concern one file."""

    station: ColumnNames | None = None
    time: ColumnNames | None = None
    value: ColumnNames | None = None
    variable: str | None = None
    flag: str | None = None
    valid: object = None
    dayfirst: bool | None = None
    first_hour: int | None = None
    detection_limits: Mapping[str, float] | None = None
    over_range: str = "error"


class SeriesReader:
    """Takes the columns one by one from `unassigned`, as their roles become known.

    Of the columns that are carried along, `companions` are in the readings' unit, as limits are,
    and `unit_columns` state it.
    """

    def __init__(
        self, reader: ColumnReader, options: SeriesOptions, coordinates: Mapping[str, Array]
    ) -> None:
        self.reader = reader
        self.table = reader.table
        self.options = options
        self.unassigned = [name for name in self.table.columns if name not in coordinates]
        self.measurements = MeasurementReader(
            reader,
            coordinates,
            detection_limits=options.detection_limits,
            over_range=options.over_range,
            note_codes=False,
        )
        self.row_units: pd.Series | None = None
        self.companions: set[str] = set()
        self.unit_columns: set[str] = set()
        self.validity = Validity(reader, options.flag, options.valid)

    def readings(self) -> pd.DataFrame:
        """Give a row per reading, with the `line` that it came from and its `offset` from UTC."""
        options, table = self.options, self.table
        station, *station_parts = (self._take("station", name) for name in listed(options.station))
        station = station or self._take_worded_station()
        hours = _numbered(self.unassigned, _HOUR_COLUMN)
        is_daily = station is not None and len(hours) == 24
        time_roles, time_names = time_columns(table, self.unassigned, options.time)
        self.unassigned = [name for name in self.unassigned if name not in time_names]
        times, offsets = read_times(table, time_roles, options.dayfirst, options.first_hour)
        variable = self._take("variable", options.variable)
        if variable is None and station is not None and self._result_column():
            variable = self._worded_variable()
        table.variable_column = variable
        labels = {}
        if station is not None:
            labels["station"] = self._labels(station)
        if variable is not None:
            labels["variable"] = self._labels(variable)
        for part in filter(None, station_parts):
            labels["station"] = _hyphenated(labels["station"], self._labels(part))
        # In a long table without a column of variables, units go with their column of values.
        if is_daily or station is None:
            self._take_units()
        if is_daily:
            blocks = self._daily_blocks(times, hours)
        elif station is None:
            blocks = self._wide_blocks(times)
        else:
            blocks = self._long_blocks(times, labels["station"], labels.get("variable"))
        frames = [
            pd.DataFrame({**labels, **block, "line": table.lines, "offset": offsets})
            for block in blocks
        ]
        readings = pd.concat(frames, ignore_index=True)
        self.validity.check(readings)
        return without_codes(table, without_unlabelled(table, readings))

    def _take(self, role: str, given: str | None) -> str | None:
        """Assign a role to the column that the user gave, or else to one that is named for it."""
        name = named_as(self.unassigned, role) if given is None else self.table.find(given)
        if name in self.unassigned:
            self.unassigned.remove(name)
        return name

    def _take_worded_station(self) -> str | None:
        names = worded_as(self.unassigned, "station")
        # In a table with a column per station, one may be called Pegel or Point.
        labels = [name for name in names if not (self.reader.parsed(name).point % 1 > 0).any()]
        name = self.table.only_one(labels, "station")
        return name and self._take("station", name)

    def _worded_variable(self) -> str | None:
        """Find the column that says what was measured. It is also carried along as it is."""
        names = worded_as(self.unassigned, "variable")
        labels = [name for name in names if self.table.columns[name].notna().any()]
        amounts = [name for name in labels if self.reader.parsed(name).is_numeric]
        return self.table.only_one(
            [name for name in labels if name not in amounts or is_code(name)], "variable"
        )

    def _result_column(self) -> str | None:
        """Give the only column of readings, if the user or its name says that it is one."""
        if self.options.value is not None:
            given = listed(self.options.value)
            return self.table.find(given[0]) if len(given) == 1 else None
        results = [name for name in self.measurements.roles.results if name in self.unassigned]
        return named_as(self.unassigned, "value") or (results[0] if len(results) == 1 else None)

    def _labels(self, name: str) -> Array:
        """Read a column of labels. Whole numbers stay numbers, unless they have leading zeros."""
        codes, distinct = pd.factorize(self.table.columns[name].astype(object))
        labels = list(map(label_of, distinct))
        if all(re.fullmatch(r"0|[1-9]\d{0,17}", label) for label in labels) and (codes >= 0).all():
            return np.array(list(map(int, labels)))[codes]
        return np.array([*labels, None], dtype=object)[codes]

    def _take_units(self, value: str | None = None) -> None:
        """Take any column of units. Unless it is that of `value`, keep it as `row_units`."""
        names = [name for name in self.unassigned if re.fullmatch(UNITS_LABEL, key(name))]
        if not names:
            return
        name = names[0]
        self.unit_columns.add(name)
        # A table in the usual words needs no such column beside its readings. Others keep theirs.
        is_usual = self.table.variable_column not in self.unassigned
        if value is None or (is_usual and re.fullmatch(r"units?|unidad(es)?", key(name))):
            self.unassigned.remove(name)
        is_converted = value is not None and value not in self.table.units
        if value and is_converted and name in self.measurements.roles.about(value, UNITS_LABEL)[:1]:
            return
        cells = self.table.columns[name].astype(object)
        self.row_units = cells.where(~cells.isin(NO_VALUE)).map(label_of, na_action="ignore")
        self.measurements.finished[name] = self.reader.text(name)
        # Otherwise the column of values would be refused for mixing the variables' units.
        self.table.columns[name] = pd.Series([None] * len(cells), dtype=object)

    def _daily_blocks(self, days: Array, hours: dict[str, int]) -> list[_Block]:
        others = [name for name in self.unassigned if name not in hours]
        flags = {hour: name for name, hour in _numbered(others, _HOURLY_FLAG_COLUMN).items()}
        if len(flags) < len(hours):
            flags = {}
        self.measurements.flags.validity_columns.update(flags.values())
        first_hour = min(hours.values())
        return [
            {
                "time": days + np.timedelta64(hour - first_hour, "h"),
                **self._values(name, flag=flags.get(hour)),
            }
            for name, hour in hours.items()
        ]

    def _wide_blocks(self, times: Array) -> list[_Block]:
        stations = self._without_bookkeeping(self.unassigned)
        not_numeric = [name for name in stations if not self.reader.parsed(name).is_numeric]
        has_value_column = named_as(stations, "value") or self.options.value is not None
        if not stations or not_numeric or has_value_column:
            culprits = f" ({some(not_numeric)})" if not_numeric else ""
            raise DataError(
                f"{self.table.name} has no column named like a station, and is not a table with a "
                f"column of numbers per station{culprits}. Name the stations' column with "
                "station=, or remove the others."
            )
        return [
            {"station": station, "time": times, **self._values(station)} for station in stations
        ]

    def _long_blocks(self, times: Array, stations: Array, variables: Array | None) -> list[_Block]:
        has_variables = variables is not None
        given = self.options.value
        if given is None and has_variables:
            given = self._result_column()
        named_values = [self._take("value", name) for name in listed(given)]
        flags = {
            name: next(iter(companions(self.unassigned, name, _VALIDITY_LABEL)), None)
            for name in self.table.columns
        }
        self.unassigned = [name for name in self.unassigned if name not in flags.values()]
        shared_flag = self._take("flag", self.options.flag)
        self.measurements.flags.validity_columns.update([shared_flag, *flags.values()])
        remaining = self._without_bookkeeping(self.unassigned)
        value_names = [name for name in named_values if name is not None]
        value_names = value_names or self._varying_numbers(remaining, stations)
        if len(value_names) > 1 and has_variables:
            raise DataError(
                f"{self.table.name} has several columns of numbers ({some(value_names)}). Name one "
                "with value=."
            )
        if variables is not None:
            self._take_units(value_names[0])
        # A column's name says what it holds, which matters beside other files too.
        is_unnamed = has_variables or (len(value_names) == 1 and named_as(value_names, "value"))
        blocks = []
        for name in value_names:
            variable = "value" if is_unnamed else name
            values = self._values(name, flag=flags[name] or shared_flag)
            block: _Block = {"time": times, **values}
            if variable != "value":
                block["variable"] = variable
            blocks.append(block)
        for name in value_names:
            self._record_companions(name)
        # These come last, since converting the readings converts their limits too.
        carried = [name for name in remaining if name in self.unassigned]
        extras = {name: self._extra_column(name) for name in carried if name not in value_names}
        return [{**extras, **block} for block in blocks]

    def _record_companions(self, name: str) -> None:
        roles, limits = self.measurements.roles, self.measurements.limits
        self.unit_columns.update(roles.about(name, UNITS_LABEL)[:1])
        for column in (*limits.columns_of(name), *roles.about(name, ERROR_LABEL)):
            has_own_unit = set(roles.about(column, UNITS_LABEL)) - self.unit_columns
            if column not in self.table.units and not has_own_unit:
                self.companions.add(column)

    def _without_bookkeeping(self, names: list[str]) -> list[str]:
        """Leave out the columns that count the rows or mark non-detects."""
        return [
            name for name in names if not (self._counts_rows(name) or name.endswith("_censored"))
        ]

    def _counts_rows(self, name: str) -> bool:
        is_unnamed = re.fullmatch(r"column_\d+|Unnamed: \d+|index", name) is not None
        return is_unnamed and bool((self.reader.parsed(name).point % 1 == 0).all())

    def _varying_numbers(self, names: list[str], stations: Array) -> list[str]:
        """Pick the columns of numbers, but for codes and those that only describe the station."""
        amounts = [name for name in names if not holds_codes(self.reader, name)]
        numeric = [name for name in amounts if self.reader.parsed(name).is_numeric]
        if not numeric:
            raise DataError(f"{self.table.name} has no column of readings. Name it with value=.")
        columns = self.table.columns
        varying = [name for name in numeric if columns[name].groupby(stations).nunique().max() > 1]
        return varying or numeric

    def _extra_column(self, name: str) -> Array | pd.Series:
        """Read a column that is only carried along, and so is text if its numbers are faulty."""
        try:
            self.measurements.add(name)
        except DataError:
            return self.reader.text(name)
        return self.measurements.finished[name]

    def _values(self, name: str, *, flag: str | None = None) -> _Block:
        """Read one column of readings, with their units."""
        if flag is not None:
            self.validity.blank_void(name, flag)
        self.measurements.add(name, is_measured=True)
        finished = self.measurements.finished
        censored = finished.get(f"{name}_censored", np.zeros(len(self.table.lines), dtype=bool))
        return {
            "value": np.asarray(finished[name], dtype=float),
            "value_censored": censored,
            STATED_UNIT: self._units_of(name),
        }

    def _units_of(self, name: str) -> pd.Series:
        """Give each reading's unit. A column of units overrules a header for all variables."""
        units = self.measurements.units.by_row[name]
        if self.row_units is None:
            return units
        if (
            self.table.variable_column is None
            and (factors_between(units, self.row_units) != 1).any()
        ):
            raise DataError(
                f"{self.table.name} has {name} in several units: its column of units disagrees "
                "with its header or its cells. Correct one of them."
            )
        return self.row_units.astype(object).where(self.row_units.notna(), units)


def _numbered(names: list[str], pattern: re.Pattern[str]) -> dict[str, int]:
    """Give the number in each name that fits a pattern, such as the 7 in H07."""
    return {name: int(match[1]) for name in names if (match := pattern.fullmatch(key(name)))}


def _hyphenated(first: Array, second: Array) -> Array:
    return (pd.Series(first).astype(str) + "-" + pd.Series(second).astype(str)).to_numpy()
