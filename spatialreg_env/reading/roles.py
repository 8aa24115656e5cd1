"""What each column of a series is for, by its name in English or Spanish."""

import re
from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias

import pandas as pd

from spatialreg_env.reading.names import key, split_unit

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
    "analyte": [
        r"(?:analyte|analito|paramet(?:er|ro)|characteristic|chemical|(?:original)?chem|constituent"
        r"|determinand|element|substance|compound|contaminante?|pollutant|variable)(?:name)?"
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
    return is_wide and any(named_as(names, role) for role in ("stamp", "loose_stamp", "year"))


def listed(items: Any) -> list[Any]:
    """Give a list, whether the user passed one item of any kind or several. A text is one item."""
    return list(items) if pd.api.types.is_list_like(items) else [items]
