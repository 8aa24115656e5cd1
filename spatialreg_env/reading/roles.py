"""What each column of a series is for, by its usual names. `role_words` knows the others."""

import re
from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias

import pandas as pd

from spatialreg_env.reading.names import key, split_unit
from spatialreg_env.reading.role_words import worded_as

# The name of one column, or the names of several.
ColumnNames: TypeAlias = str | Sequence[str]

_PLACE = r"(?:station|estacion|estac|site|sitio|well|pozo|monitor|sensor|location|piezometer)"
_ID = r"(?:id|code|codigo|cod|cve|clave|no|number|num)"
# Patterns for the `key` of a name, with the most telling first.
_ROLES = {
    "stamp": [
        r"date_?time\w*|timestamp|fechay?hora\w*",
        r"(?:sample|reading|obs|start)?date(?:local|begin)?|fecha(?:de)?(?:muestreo|medicion|lectura)?",
    ],
    "loose_stamp": [r"time|day|dia|tiempo"],
    "minute": [r"minutes?|minutos?"],
    "day_of_year": [r"doy|dayofyear|julian(?:day)?|jday"],
    "hour": [r"hour|hora|heure|stunde|uhrzeit|hr|time(?:local)?"],
    "year": [r"year|ano|anio|annee|jahr|yr"],
    "month": [r"month|mes|mois|monat"],
    "day": [r"day|dia|jour"],
    "station": [
        rf"{_PLACE}{_ID}|{_ID}(?:de)?{_PLACE}",
        _PLACE,
        rf"{_PLACE}name|nombre{_PLACE}|{_ID}|name|nombre",
    ],
    "variable": [
        r"variable|magnitud|pollutant|contaminante|(?:id)?paramet(?:er|ro)(?:name)?|analyte|species"
    ],
    "analyte": [
        r"(?:analyte|analito|paramet(?:er|ro)|characteristic|chemical|(?:original)?chem|constituent"
        r"|determinand|element|substance|compound|contaminante?|pollutant|variable"
        r"|parametre|polluant|poluente|elemento|su[b]?stancia|(?:schad)?stoff)(?:name)?"
    ],
    "value": [r"value|valor|result(?:ado)?|reading|lectura|concentra[tc]ion|measurement|medicion"],
    "flag": [r"valid\w*|flag|bandera|v|status|qc|qcflag|quality|calidad"],
}


def named_as(names: Iterable[str], role: str) -> str | None:
    """Find the column whose name best fits a role, such as "station" or "hour"."""
    keys = {name: key(split_unit(name)[0]) for name in names}
    for pattern in _ROLES[role]:
        for name, plain in keys.items():
            if re.fullmatch(pattern, plain):
                return name
    return None


def has_times(names: Sequence[str], time: ColumnNames | None) -> bool:
    """Say whether a row of names is the header of a series."""
    if time is not None:
        return {key(name) for name in listed(time)} <= set(map(key, names))
    # A row such as 'Date, 2019-01-31' belongs to the title of a report.
    is_wide = len(names) > 2 or (len(names) == 2 and not re.search(r"\d[-/.]\d", names[1]))
    if any(named_as(names, role) for role in ("stamp", "loose_stamp", "year")):
        return is_wide
    # A row of readings, or one of units, may state the time zone.
    has_readings = any(re.fullmatch(r"[-+\d.,/: T]+", name) for name in names)
    titles = [name for name in names if key(name) not in ("utc", "gmt")]
    return is_wide and not has_readings and bool(worded_as(titles, "stamp"))


def listed(items: Any) -> list[Any]:
    """Give a list, whether the user passed one item of any kind or several. A text is one item."""
    return list(items) if pd.api.types.is_list_like(items) else [items]
