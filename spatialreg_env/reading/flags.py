"""Columns of qualifiers, such as '<' or 'U', and the measurement that each belongs to."""

import re
from collections.abc import Collection, Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from spatialreg_env._common import Array
from spatialreg_env.data.table import label_of
from spatialreg_env.errors import DataError, some, which_rows
from spatialreg_env.reading.cells import Kind, read_cell
from spatialreg_env.reading.columns import ColumnReader
from spatialreg_env.reading.headers import ANY_LIMIT_LABEL
from spatialreg_env.reading.names import key, words

# Names of a column of results that do not say what was measured.
_RESULT_NAMES = {"result", "resultado", "value", "valor", "concentration", "concentracion", "conc"}

# What the columns that go with a measurement may be called, as patterns for the `key` of a name.
UNITS_LABEL = r"(?:result)?units?|unidad(?:es)?"
_QUALIFIER_LABEL = (
    r"(?:lab|result|data)?"
    r"(?:flags?|q|qual|qualifiers?|calificador|remarks?|rmk|prefix|signo?|opera[td]or)"
)
# The stumps of "censored" are here because shapefiles cut names at ten letters.
_CENSORED_LABEL = r"cens?(?:o|or|ore|ored|urado)?|nd|bdl|nondetect(?:ed)?|below(?:lod|dl|loq)|lt"
_DETECTED_LABEL = r"d|detect(?:ed|ado|flag)?"

_YES = {"true", "verdadero", "1", "yes", "y", "si", "sí", "t"}
_NO = {"false", "falso", "0", "no", "n", "f"}
_QUALIFIERS_BY_MEANING = {
    "below": r"(?:<|≤).*|[bj]?u[ jb*]*|lt|less than|menor(?: que)?",
    "above": r"(?:>|≥).*|gt|greater than|mayor(?: que)?",
    "rejected": r"r|rejected|rechazado",
    "plain": r"|=|-|[jbdev][ jbd*+-]*|ok|detect(?:ed|ado)?|na|n/a",
}
_INFORMATIVE = ("below", "above", "rejected")


class FlaggedRows(NamedTuple):
    """Masks of the rows that are flagged as below a limit, above a limit, or rejected."""

    below: Array
    above: Array
    rejected: Array


def companion(names: Collection[str], measurement: str, label: str) -> str | None:
    """Find the column that is named after a measurement and a label, as `Cd_flag` or `LOD Cd` is.

    `label` is a pattern. For a measurement that is only called `Result`, the label alone will do.
    """
    stem = re.escape(key(measurement))
    patterns = [rf"{stem}(?:{label})|(?:{label}){stem}"]
    is_generic = stem in _RESULT_NAMES
    if is_generic:
        patterns.append(rf"(?:lab)?(?:{label})")
    for pattern in map(re.compile, patterns):
        for name in names:
            if name == measurement or not pattern.fullmatch(key(name)):
                continue
            # One word is not enough: Cd is an element, and no 'detected' flag of carbon.
            if is_generic or len(words(name)) > 1:
                return name
    return None


def is_only_labelled(name: str, label: str) -> bool:
    """Say whether a name is just a label, as `Units` and `LOD_2` are, and names no measurement."""
    return re.fullmatch(rf"(?:{label})\d*", key(name)) is not None


class FlagReader:
    """Finds and reads the flags of each measurement. No flag is about the `coordinates`."""

    def __init__(self, reader: ColumnReader, coordinates: Collection[str]) -> None:
        self.reader = reader
        self.table = reader.table
        self.coordinates = coordinates

    def rows_of(self, measurement: str) -> FlaggedRows:
        """Combine what all the flag columns of one measurement say."""
        below, above, rejected = np.zeros((3, len(self.table.lines)), dtype=bool)
        for flag, answers_below in self._flag_columns(measurement).items():
            meanings = self._meanings(flag, answers_below)
            below |= meanings == "below"
            above |= meanings == "above"
            rejected |= meanings == "rejected"
            if (unknown := meanings == "unknown").any():
                self._report_unknown(measurement, flag, unknown)
        return FlaggedRows(below, above, rejected)

    def _flag_columns(self, measurement: str) -> Mapping[str, Collection[str]]:
        """Give the flag columns, each with the answers (yes, no or none) that mean a non-detect."""
        names = self.table.columns
        flags: dict[str, Collection[str]] = {}
        if qualifier := companion(names, measurement, _QUALIFIER_LABEL):
            flags[qualifier] = ()
        for flag, owner in self._owners_of_unnamed_flags.items():
            if owner == measurement:
                flags[flag] = ()
        for label, answers_below in ((_CENSORED_LABEL, _YES), (_DETECTED_LABEL, _NO)):
            if question := companion(names, measurement, label):
                flags[question] = answers_below
        # A column with decimals holds amounts, whatever its name suggests.
        return {
            flag: answers_below
            for flag, answers_below in flags.items()
            if not (answers_below and self.reader.parsed(flag).decimal_marks)
        }

    def _report_unknown(self, measurement: str, flag: str, unknown: Array) -> None:
        if flag == f"{measurement}_censored":
            raise self.table.error(flag, unknown, "is not TRUE or FALSE. Write one of those.")
        examples = some(self.table.columns[flag][unknown].unique(), 3)
        self.table.notes.append(
            f"{flag} has flags of unknown meaning ({examples}; "
            f"{which_rows(self.table.lines[unknown])}). {measurement} was taken as measured there."
        )

    def _meanings(self, flag: str, answers_below: Collection[str] = ()) -> Array:
        """Give the meaning of each row's flag. An empty cell is "plain"."""
        codes, distinct = pd.factorize(self.table.columns[flag].astype(object))
        meanings = [_meaning(cell, answers_below) for cell in distinct]
        return np.array([*meanings, "plain"])[codes]

    @cached_property
    def _owners_of_unnamed_flags(self) -> dict[str, str]:
        """The measurement of each flag column that names none.

        Such columns must all stand after their measurements, or all before them.
        """
        flags = [name for name in self.table.columns if self._is_unnamed_flag(name)]
        informative = [flag for flag in flags if np.isin(self._meanings(flag), _INFORMATIVE).any()]
        if not informative:
            return {}
        on_the_left = {flag: self._neighbour(flag, to_the_right=False) for flag in flags}
        on_the_right = {flag: self._neighbour(flag, to_the_right=True) for flag in flags}
        possible = [owners for owners in (on_the_left, on_the_right) if all(owners.values())]
        if len(possible) != 1:
            raise DataError(
                f"{self.table.name}, column {informative[0]}: it is not clear which measurement "
                "these flags are about. Name the column after it, as in Cd_flag."
            )
        return {flag: str(possible[0][flag]) for flag in informative}

    def _is_unnamed_flag(self, name: str) -> bool:
        """Say whether a column holds flags, and its name does not tell whose they are."""
        column = self.table.columns[name]
        if column.dtype != object or self.reader.parsed(name).rows(Kind.NUMBER).any():
            return False
        holds_qualifiers = (
            is_only_labelled(name, _QUALIFIER_LABEL)
            and (self._meanings(name) != "unknown").mean() > 0.9
        )
        if not (holds_qualifiers or column[:100_000].isin(["<", ">"]).any()):
            return False
        label = f"{_QUALIFIER_LABEL}|{_CENSORED_LABEL}"
        return not any(companion([name], measurement, label) for measurement in self.table.columns)

    def _neighbour(self, flag: str, *, to_the_right: bool) -> str | None:
        """Find the measurement on one side of a flag, past any columns of units and limits."""
        names = list(self.table.columns)
        position = names.index(flag)
        outwards = names[position + 1 :] if to_the_right else names[:position][::-1]
        for name in outwards:
            if is_only_labelled(name, f"{UNITS_LABEL}|{ANY_LIMIT_LABEL}"):
                continue
            parsed = self.reader.parsed(name)
            is_measured = name not in self.coordinates and parsed.is_numeric and parsed.filled.any()
            return name if is_measured else None
        return None


def _meaning(cell: object, answers_below: Collection[str]) -> str:
    """Say whether a flag means "below", "above", "rejected" or "plain", or is "unknown"."""
    text = label_of(cell).casefold()
    if answers_below and text in _YES | _NO:
        return "below" if text in answers_below else "plain"
    if read_cell(text).kind in (Kind.BELOW, Kind.UNDETECTED, Kind.UNQUANTIFIED):
        return "below"
    for meaning, qualifiers in _QUALIFIERS_BY_MEANING.items():
        if re.fullmatch(qualifiers, text):
            return meaning
    return "unknown"
