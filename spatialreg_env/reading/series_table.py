"""The readings in one file of a series, whichever of three layouts it has."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from spatialreg_env._common import Array
from spatialreg_env.data.non_detects import suspect_codes
from spatialreg_env.data.table import label_of
from spatialreg_env.errors import DataError, count, some, which_rows
from spatialreg_env.reading import times
from spatialreg_env.reading.columns import Columns
from spatialreg_env.reading.measurements import Measurements
from spatialreg_env.reading.names import key, split_unit

_PLACE = r"(?:station|estacion|estac|site|sitio|well|pozo|monitor|sensor|location|piezometer)"
_ID = r"(?:id|code|codigo|cod|cve|clave|no|number|num)"
_ROLES = {
    "stamp": [
        r"date_?time\w*|timestamp|fechay?hora\w*|(?:sample|reading|obs|start)?date(?:local|begin)?|fecha(?:de)?(?:muestreo|medicion|lectura)?",
        r"time|day|dia|tiempo",
    ],
    "hour": [r"hour|hora|hr|time(?:local)?"],
    "year": [r"year|ano|anio|yr"],
    "month": [r"month|mes"],
    "day": [r"day|dia"],
    "station": [
        rf"{_PLACE}{_ID}|{_ID}(?:de)?{_PLACE}",
        _PLACE,
        rf"{_PLACE}name|nombre{_PLACE}|{_ID}|name|nombre",
    ],
    "variable": [
        r"variable|magnitud|pollutant|contaminante|(?:id)?paramet(?:er|ro)(?:name)?|analyte|species"
    ],
    "value": [r"value|valor|result(?:ado)?|reading|lectura|concentra[tc]ion|measurement|medicion"],
    "flag": [r"valid\w*|flag|bandera|v|status|qc|qcflag"],
}
_HOUR_COLUMN = re.compile(r"(?:h|hora|hour|hr)?(\d\d?)(?:00)?h?")
_VALID = {"v", "1", "true", "valid", "valido", "válido", "yes", "y", "si", "sí", "ok", "verdadero"}
_INVALID = {"n", "i", "0", "-1", "-99", "false", "falso", "invalid", "invalido", "inválido", "no"}


@dataclass(frozen=True)
class Options:
    """The arguments of `read_series` that concern one file."""

    station: str | None
    time: Any
    value: Any
    variable: str | None
    flag: str | None
    valid: Any
    dayfirst: bool | None
    first_hour: int | None


def _role(names: Iterable[str], role: str) -> str | None:
    keys = {name: key(split_unit(name)[0]) for name in names}
    return next(
        (n for form in _ROLES[role] for n, k in keys.items() if re.fullmatch(form, k)), None
    )


def has_times(names: Sequence[str], time: Any) -> bool:
    """Whether a row of names is the header of a series."""
    if time is not None:
        return {key(own) for own in _listed(time)} <= set(map(key, names))
    is_wide = len(names) > 2 or (len(names) == 2 and not re.search(r"\d[-/.]\d", names[1]))
    return is_wide and bool(_role(names, "stamp") or _role(names, "year"))


def _listed(names: Any) -> list[Any]:
    return list(names) if pd.api.types.is_list_like(names) else [names]


class SeriesTable:
    """Takes the columns one by one from `left`, as their roles become known."""

    def __init__(self, columns: Columns, options: Options, taken: dict[str, Array]) -> None:
        self.columns, self.table, self.options = columns, columns.table, options
        self.left = [name for name in self.table.columns if name not in taken]
        self.measurements = Measurements(columns, taken, None, "error", notes_codes=False)
        self.units: dict[Any, str] = {}
        self.flagged = 0

    def _take(self, role: str, given: str | None = None) -> str | None:
        name = _role(self.left, role) if given is None else self.table.find(given)
        if name in self.left:
            self.left.remove(name)
        return name

    def readings(self) -> pd.DataFrame:
        """A row per reading, with the `line` that it came from."""
        options, lines = self.options, self.table.lines
        station = self._take("station", options.station)
        numbers = {n: _HOUR_COLUMN.fullmatch(key(n)) for n in self.left}
        hours = {name: int(found[1]) for name, found in numbers.items() if found}
        is_daily = station is not None and len(hours) == 24
        start = self._times(is_daily)
        variable = self._take("variable", options.variable)
        labels = {"station": station, "variable": variable}
        shared = {role: self._labels(name) for role, name in labels.items() if name is not None}
        if is_daily:
            parts = self._by_hour(hours, start)
        elif station is None:
            parts = [
                {"station": n, "time": start, **self._values(n, n)} for n in self._station_columns()
            ]
        else:
            parts = self._long(start, shared)
        found = pd.concat(
            [pd.DataFrame(shared | part | {"line": lines}) for part in parts], ignore_index=True
        )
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

    def _times(self, is_daily: bool) -> Array:
        table, options = self.table, self.options
        if options.time is not None:
            names = [self._take("", own) for own in _listed(options.time)]
        elif all(_role(self.left, role) for role in ("year", "month", "day")):
            names = [self._take(role) for role in ("year", "month", "day", "hour")]
            self._take("stamp")
        elif _role(self.left, "stamp"):
            names = [self._take("stamp"), self._take("hour")]
            for role in ("year", "month", "day"):
                self._take(role)
        else:
            names = [self._take("year"), self._take("month")]
            if names[0] is None:
                raise DataError(
                    f"{table.name} has no column named like a date; it has "
                    f"{some(table.columns, 12)}. Name it with time=."
                )
        used = [name for name in names if name is not None]
        is_calendar = len(used) > 2 or (len(used) == 2 and _role(used[1:], "month") is not None)
        if is_calendar:
            parts = [times.month_numbers(table.columns[name]) for name in used[:3]]
            dates = times.calendar(*parts, *[np.ones(len(table.lines))] * (3 - len(parts)))
        else:
            fault = partial(table.error, used[0])
            dates = times.read_dates(table.columns[used[0]], options.dayfirst, fault, table.notes)
        clock = used[3:] if is_calendar else used[1:]
        if (
            is_daily
            or not clock
            or (dates != dates.astype("datetime64[D]"))[~np.isnat(dates)].any()
        ):
            return dates
        fault = partial(table.error, clock[0])
        return dates + times.as_duration(
            times.read_hours(table.columns[clock[0]], options.first_hour, fault, table.notes)
        )

    def _values(self, name: str, label: Any, flag: str | None = None) -> dict[str, Array]:
        if flag is not None:
            # What a void reading holds need not even be a number.
            void = ~self._is_valid(flag)
            self.flagged += int((void & self.table.columns[name].notna()).sum())
            self.table.columns[name] = self.table.columns[name].astype(object).where(~void, None)
            self.columns.forget(name)
        self.measurements.add(name, is_measured=True)
        found = self.measurements.found
        if name in self.table.units:
            self.units[label] = self.table.units[name]
        hidden = found.get(f"{name}_censored", np.zeros(len(self.table.lines), dtype=bool))
        return {"value": np.asarray(found[name], dtype=float), "value_censored": hidden}

    def _is_valid(self, flag: str) -> Array:
        codes, distinct = pd.factorize(self.table.columns[flag].astype(object))
        marks = [label_of(own).casefold() for own in distinct]
        valid = (
            _VALID
            if self.options.valid is None
            else {label_of(own).casefold() for own in _listed(self.options.valid)}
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
        forms = {n: re.fullmatch(r"(?:v|f|flag|valid)(\d\d?)", key(n)) for n in self.left}
        flags = {int(found[1]): name for name, found in forms.items() if found}
        self.left = []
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
            or _role(names, "value")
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
        flag, given = self._take("flag", self.options.flag), self.options.value
        names = [self._take("value", own) for own in _listed(given)]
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
        if "variable" in shared and (
            unit := next(
                (n for n in self.left if re.fullmatch(r"units?|unidad(es)?", key(n))), None
            )
        ):
            self._take_units(unit, shared["variable"])
        extra = {name: self._extra(name) for name in self.left}
        return [
            extra
            | {"time": start, **self._values(name, name, flag)}
            | ({"variable": name} if len(values) > 1 else {})
            for name in values
        ]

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
        return self.measurements.found[name]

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
