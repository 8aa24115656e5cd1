"""What each column of a series is for, by its name in English or Spanish."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

import pandas as pd

from spatialreg_env.reading.names import key, split_unit

_PLACE = r"(?:station|estacion|estac|site|sitio|well|pozo|monitor|sensor|location|piezometer)"
_ID = r"(?:id|code|codigo|cod|cve|clave|no|number|num)"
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
    "value": [r"value|valor|result(?:ado)?|reading|lectura|concentra[tc]ion|measurement|medicion"],
    "flag": [r"valid\w*|flag|bandera|v|status|qc|qcflag|quality|calidad"],
}


def named_as(names: Iterable[str], role: str) -> str | None:
    """The first column that is named as for a role."""
    keys = {name: key(split_unit(name)[0]) for name in names}
    return next(
        (n for form in _ROLES[role] for n, k in keys.items() if re.fullmatch(form, k)), None
    )


def has_times(names: Sequence[str], time: Any) -> bool:
    """Whether a row of names is the header of a series."""
    if time is not None:
        return {key(own) for own in listed(time)} <= set(map(key, names))
    is_wide = len(names) > 2 or (len(names) == 2 and not re.search(r"\d[-/.]\d", names[1]))
    return is_wide and any(named_as(names, role) for role in ("stamp", "loose_stamp", "year"))


def listed(names: Any) -> list[Any]:
    """One or several, as a list."""
    return list(names) if pd.api.types.is_list_like(names) else [names]
