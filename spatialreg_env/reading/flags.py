"""Columns of qualifiers, such as '<' or 'U', and the measurement that each belongs to."""

import re
from collections.abc import Collection

import numpy as np
import pandas as pd

from spatialreg_env._common import Array
from spatialreg_env.data.table import label_of
from spatialreg_env.errors import DataError, some, which_rows
from spatialreg_env.reading.cells import Kind, read_cell
from spatialreg_env.reading.columns import Columns
from spatialreg_env.reading.layout import LIMIT_LABELS
from spatialreg_env.reading.names import key, words

RESULTS = {"result", "resultado", "value", "valor", "concentration", "concentracion", "conc"}
UNITS = r"(?:result)?units?|unidad(?:es)?"
_MARKS = r"(?:lab|result|data)?(?:flags?|q|qual|qualifiers?|calificador|remarks?|rmk|prefix"
_MARKS += r"|signo?|opera[td]or)"
# Shapefiles cut names at ten letters.
_YES_IS_BELOW = r"cens?(?:o|or|ore|ored|urado)?|nd|bdl|nondetect(?:ed)?|below(?:lod|dl|loq)|lt"
_NO_IS_BELOW = r"d|detect(?:ed|ado|flag)?"
_YES, _NO = (
    {"true", "verdadero", "1", "yes", "y", "si", "sí", "t"},
    {"false", "falso", "0", "no", "n", "f"},
)
_MEANINGS = {
    "below": r"(?:<|≤).*|[bj]?u[ jb*]*|lt|less than|menor(?: que)?",
    "above": r"(?:>|≥).*|gt|greater than|mayor(?: que)?",
    "rejected": r"r|rejected|rechazado",
    "plain": r"|=|-|[jbdev][ jbd*+-]*|ok|detect(?:ed|ado)?|na|n/a",
}


def companion(names: Collection[str], name: str, label: str) -> str | None:
    """The column `Cd_label` or `label Cd`; for a column of results, also `label` itself."""
    own = re.escape(key(name))
    forms = [rf"{own}(?:{label})|(?:{label}){own}", *[rf"(?:lab)?(?:{label})"] * (own in RESULTS)]
    for form in map(re.compile, forms):
        for other in names:
            if (
                other != name
                and form.fullmatch(key(other))
                and (own in RESULTS or len(words(other)) > 1)
            ):
                return other
    return None


class Flags:
    """`places` are the coordinate columns, which no flag is about."""

    def __init__(self, columns: Columns, places: Collection[str]) -> None:
        self.columns, self.table, self.places = columns, columns.table, places
        self._owners: dict[str, str] | None = None

    def of(self, name: str) -> dict[str, Array]:
        """Masks of the rows that are "below" or "above" a limit, or "rejected"."""
        names, size = self.table.columns, len(self.table.lines)
        found = {meaning: np.zeros(size, dtype=bool) for meaning in ("below", "above", "rejected")}
        flags: dict[str | None, Collection[str]] = dict.fromkeys(
            [companion(names, name, _MARKS), *self._beside(name)], ()
        )
        flags |= {
            companion(names, name, _YES_IS_BELOW): _YES,
            companion(names, name, _NO_IS_BELOW): _NO,
        }
        for flag, truth in flags.items():
            if flag is None or (truth and self.columns.parsed(flag).marks):
                continue
            meanings = self._meanings(flag, truth)
            for meaning, rows in found.items():
                rows |= meanings == meaning
            if (odd := meanings == "unknown").any():
                if flag == f"{name}_censored":
                    raise self.table.error(flag, odd, "is not TRUE or FALSE. Write one of those.")
                self.table.notes.append(
                    f"{flag} has flags of unknown meaning ({some(names[flag][odd].unique(), 3)}; "
                    f"{which_rows(self.table.lines[odd])}). {name} was taken as measured there."
                )
        return found

    def _meanings(self, flag: str, truth: Collection[str] = ()) -> Array:
        def meaning(cell: object) -> str:
            text = label_of(cell).casefold()
            if truth and text in _YES | _NO:
                return "below" if text in truth else "plain"
            if read_cell(text).kind in (Kind.BELOW, Kind.UNDETECTED, Kind.UNQUANTIFIED):
                return "below"
            return next(
                (name for name, form in _MEANINGS.items() if re.fullmatch(form, text)), "unknown"
            )

        codes, distinct = pd.factorize(self.table.columns[flag].astype(object))
        return np.array([*map(meaning, distinct), "plain"])[codes]

    def _beside(self, name: str) -> list[str]:
        """Columns of flags that name no measurement stand all before theirs, or all after."""
        names = list(self.table.columns)
        if self._owners is None:
            self._owners = {}
            loose = [n for n in names if self._is_loose(n)]
            telling = [
                n for n in loose if np.isin(self._meanings(n), ("below", "above", "rejected")).any()
            ]
            sides = [{n: self._neighbour(names, n, step) for n in loose} for step in (-1, 1)]
            fitting = [side for side in sides if all(side.values())]
            if telling and len(fitting) != 1:
                raise DataError(
                    f"{self.table.name}, column {telling[0]}: it is not clear which measurement "
                    "these flags are about. Name the column after it, as in Cd_flag."
                )
            self._owners = {flag: str(fitting[0][flag]) for flag in telling}
        return [flag for flag, owner in self._owners.items() if owner == name]

    def _is_loose(self, name: str) -> bool:
        column = self.table.columns[name]
        if column.dtype != object or self.columns.parsed(name).rows(Kind.NUMBER).any():
            return False
        is_named = (
            re.fullmatch(rf"(?:{_MARKS})\d*", key(name))
            and (self._meanings(name) != "unknown").mean() > 0.9
        )
        if not (is_named or column[:100_000].isin(["<", ">"]).any()):
            return False
        labels = f"{_MARKS}|{_YES_IS_BELOW}"
        return not any(companion([name], other, labels) for other in self.table.columns)

    def _neighbour(self, names: list[str], flag: str, step: int) -> str | None:
        """The measurement on one side, past any columns of units and limits."""
        passed = "|".join([UNITS, *LIMIT_LABELS.values()])
        at = names.index(flag)
        for name in names[at + 1 :] if step > 0 else names[:at][::-1]:
            if not re.fullmatch(rf"(?:{passed})\d*", key(name)):
                parsed = self.columns.parsed(name)
                return (
                    name
                    if name not in self.places and parsed.is_numeric and parsed.kinds.any()
                    else None
                )
        return None
