"""The readings in one file of a series, whichever of three layouts it has."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from spatialreg_env._common import Array
from spatialreg_env.data.non_detects import suspect_codes
from spatialreg_env.data.table import label_of
from spatialreg_env.errors import DataError, count, some, which_rows
from spatialreg_env.reading.columns import ColumnReader
from spatialreg_env.reading.flags import companion
from spatialreg_env.reading.measurements import MeasurementReader
from spatialreg_env.reading.names import key
from spatialreg_env.reading.roles import listed, named_as
from spatialreg_env.reading.series_times import read_times, time_columns

_HOUR_COLUMN = re.compile(r"(?:h|hora|hour|hr)?(\d\d?)(?:00)?h?")
_VALID = {"v", "1", "true", "valid", "valido", "válido", "yes", "y", "si", "sí", "ok", "verdadero"}
_INVALID = {"n", "i", "0", "-1", "-99", "false", "falso", "invalid", "invalido", "inválido", "no"}


@dataclass(frozen=True)
class Options:
    """The arguments of `read_series` that concern one file."""

    station: Any
    time: Any
    value: Any
    variable: str | None
    flag: str | None
    valid: Any
    dayfirst: bool | None
    first_hour: int | None


class SeriesTable:
    """Takes the columns one by one from `left`, as their roles become known."""

    def __init__(self, columns: ColumnReader, options: Options, taken: dict[str, Array]) -> None:
        self.columns, self.table, self.options = columns, columns.table, options
        self.left = [name for name in self.table.columns if name not in taken]
        self.measurements = MeasurementReader(columns, taken, note_codes=False)
        self.units: dict[Any, str] = {}
        self.flagged, self.has_flags = 0, False

    def _take(self, role: str, given: str | None = None) -> str | None:
        name = named_as(self.left, role) if given is None else self.table.find(given)
        if name in self.left:
            self.left.remove(name)
        return name

    def readings(self) -> pd.DataFrame:
        """A row per reading, with the `line` that it came from."""
        options, lines = self.options, self.table.lines
        station, *qualifiers = (self._take("station", own) for own in listed(options.station))
        numbers = {n: _HOUR_COLUMN.fullmatch(key(n)) for n in self.left}
        hours = {name: int(found[1]) for name, found in numbers.items() if found}
        is_daily = station is not None and len(hours) == 24
        named, taken = time_columns(self.table, self.left, options.time)
        self.left = [name for name in self.left if name not in taken]
        start, offsets = read_times(self.table, named, options.dayfirst, options.first_hour)
        variable = self._take("variable", options.variable)
        labels = {"station": station, "variable": variable}
        shared = {role: self._labels(name) for role, name in labels.items() if name is not None}
        for other in filter(None, qualifiers):
            shared["station"] = (
                pd.Series(shared["station"]).astype(str)
                + "-"
                + pd.Series(self._labels(other)).astype(str)
            ).to_numpy()
        unit = next((n for n in self.left if re.fullmatch(r"units?|unidad(es)?", key(n))), None)
        if unit and (variable is not None or is_daily or station is None):
            self._take_units(unit, shared.get("variable", np.full(len(lines), "value")))
        if is_daily:
            parts = self._by_hour(hours, start)
        elif station is None:
            parts = [
                {"station": n, "time": start, **self._values(n, n)} for n in self._station_columns()
            ]
        else:
            parts = self._long(start, shared)
        found = pd.concat(
            [pd.DataFrame(shared | part | {"line": lines, "offset": offsets}) for part in parts],
            ignore_index=True,
        )
        self._check_flags(found)
        lost = found["time"].isna() | found["station"].isna()
        if (serious := lost & found["value"].notna()).any():
            raise DataError(
                f"{self.table.name} has readings without a valid time or a station, in "
                f"{which_rows(found['line'][serious].unique())}. Complete or delete those rows."
            )
        return self._without_codes(found[~lost])

    def _labels(self, name: str) -> Any:
        """Whole numbers stay numbers, unless they have leading zeros."""
        codes, distinct = pd.factorize(self.table.columns[name].astype(object))
        text = list(map(label_of, distinct))
        if all(re.fullmatch(r"0|[1-9]\d{0,17}", own) for own in text) and (codes >= 0).all():
            return np.array(list(map(int, text)))[codes]
        return np.array([*text, None], dtype=object)[codes]

    def _values(self, name: str, label: Any, flag: str | None = None) -> dict[str, Array]:
        if flag is not None:
            # What a void reading holds need not even be a number.
            void, self.has_flags = ~self._is_valid(flag), True
            self.flagged += int((void & self.table.columns[name].notna()).sum())
            self.columns.blank(name, void)
        self.measurements.add(name, is_measured=True)
        found = self.measurements.finished
        if name in self.table.units:
            self.units[label] = self.table.units[name]
        hidden = found.get(f"{name}_censored", np.zeros(len(self.table.lines), dtype=bool))
        return {"value": np.asarray(found[name], dtype=float), "value_censored": hidden}

    def _check_flags(self, found: pd.DataFrame) -> None:
        options, name = self.options, self.table.name
        if not self.has_flags and (options.flag is not None or options.valid is not None):
            raise DataError(
                f"{name} has no flag for each reading, so valid= and flag= would do nothing. For a "
                "row per reading, name the column with flag=."
            )
        if options.valid is None and self.flagged > found["value"].count():
            raise DataError(
                f"{name}: with 1, V and Y taken as valid, most readings would be void. List the "
                "flags of valid readings, as in valid=[0] or valid=['']."
            )

    def _is_valid(self, flag: str) -> Array:
        codes, distinct = pd.factorize(self.table.columns[flag].astype(object))
        marks = [label_of(own).casefold() for own in distinct]
        valid = (
            _VALID
            if self.options.valid is None
            else {label_of(own).casefold() for own in listed(self.options.valid)}
        )
        if self.options.valid is None and (
            odd := [own not in _VALID | _INVALID for own in marks]
        ).count(True):
            raise self.table.error(
                flag,
                np.array([*odd, False])[codes],
                "is a flag of unknown meaning. List the flags of valid readings, as in valid=['V', "
                "''].",
            )
        # An empty flag is valid where only faults are flagged.
        unflagged = "" in valid or (self.options.valid is None and not _VALID & set(marks))
        return np.array([*(own in valid for own in marks), unflagged])[codes]

    def _by_hour(self, hours: dict[str, int], start: Array) -> list[dict[str, Any]]:
        first = min(hours.values())
        forms = {n: re.fullmatch(r"[a-z]+?(\d\d?)", key(n)) for n in self.left if n not in hours}
        flags = {int(found[1]): name for name, found in forms.items() if found}
        self.left, flags = [], flags if len(flags) >= len(hours) else {}
        return [
            {
                "time": start + np.timedelta64(hour - first, "h"),
                **self._values(name, "value", flags.get(hour)),
            }
            for name, hour in hours.items()
        ]

    def _station_columns(self) -> list[str]:
        """All that is left, but for a column without a name that counts the rows."""
        names = [
            name
            for name in self.left
            if not self._counts_rows(name) and not name.endswith("_censored")
        ]
        self.left = []
        if (
            not names
            or named_as(names, "value")
            or self.options.value is not None
            or not all(self.columns.parsed(n).is_numeric for n in names)
        ):
            odd = [n for n in names if not self.columns.parsed(n).is_numeric]
            raise DataError(
                f"{self.table.name} has no column named like a station, and is not a table with a "
                f"column of numbers per station{f' ({some(odd)})' * bool(odd)}. Name the stations' "
                "column with station=, or remove the others."
            )
        return names

    def _counts_rows(self, name: str) -> bool:
        is_unnamed = re.fullmatch(r"column_\d+|Unnamed: \d+|index", name) is not None
        return is_unnamed and bool((self.columns.parsed(name).point % 1 == 0).all())

    def _long(self, start: Array, shared: dict[str, Any]) -> list[dict[str, Any]]:
        names = [self._take("value", own) for own in listed(self.options.value)]
        own_flags = {
            n: companion(self.left, n, r"valid(?:ity|ez|o)?|qc|status") for n in self.table.columns
        }
        self.left = [n for n in self.left if n not in own_flags.values()]
        flag = self._take("flag", self.options.flag)
        values = [name for name in names if name is not None] or self._varying(shared["station"])
        self.left = [
            n
            for n in self.left
            if n not in values and not self._counts_rows(n) and not n.endswith("_censored")
        ]
        if len(values) > 1 and "variable" in shared:
            raise DataError(
                f"{self.table.name} has several columns of numbers ({some(values)}). Name one with "
                "value=."
            )
        extra, parts = {name: self._extra(name) for name in self.left}, []
        for name in values:
            # A column's name says what it holds, which matters beside other files too.
            label = "value" if len(values) == 1 and named_as([name], "value") else name
            part = extra | {
                "time": start,
                **self._values(
                    name, "value" if "variable" in shared else label, own_flags[name] or flag
                ),
            }
            parts.append(
                part if "variable" in shared or label == "value" else part | {"variable": label}
            )
        return parts

    def _take_units(self, name: str, variables: Array) -> None:
        self.left.remove(name)
        units = self.table.columns[name].groupby(variables).unique()
        self.table.columns[name] = pd.Series([None] * len(variables), dtype=object)
        for variable, own in units.items():
            if len(stated := [label_of(unit) for unit in own if not pd.isna(unit)]) > 1:
                raise DataError(
                    f"{self.table.name} has {variable} in several units ({some(stated)}). Convert "
                    "them to one."
                )
            self.units |= dict.fromkeys([variable] * len(stated), "".join(stated))

    def _extra(self, name: str) -> Any:
        try:
            self.measurements.add(name)
        except DataError:
            return self.columns.text(name)
        return self.measurements.finished[name]

    def _varying(self, stations: Array) -> list[str]:
        """Columns of numbers, but for those that only describe the station."""
        numeric = [
            n
            for n in self.left
            if self.columns.parsed(n).is_numeric
            and not self._counts_rows(n)
            and not n.endswith("_censored")
        ]
        varying = [
            n for n in numeric if self.table.columns[n].groupby(stations).nunique().max() > 1
        ]
        if not numeric:
            raise DataError(f"{self.table.name} has no column of readings. Name it with value=.")
        return varying or numeric

    def _without_codes(self, found: pd.DataFrame) -> pd.DataFrame:
        values, notes = found["value"].to_numpy(), self.table.notes
        if self.flagged:
            notes.append(f"Set to missing: {count(self.flagged, 'reading')} not flagged as valid.")
        if len(codes := suspect_codes(values)):
            coded = np.isin(values, codes)
            notes.append(
                f"Set to missing: {count(int(coded.sum()), 'reading')} of "
                f"{some(map(label_of, codes))}, taken as a code for none."
            )
            found = found.assign(value=np.where(coded, np.nan, values))
        return found
