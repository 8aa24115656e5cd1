"""The columns that go with a measurement: its flags, limits, units and errors.

A *label* is a pattern for the `key` of such a column's name, less the measurement's own name.
"""

import re
from collections.abc import Collection
from difflib import SequenceMatcher
from functools import cache, cached_property, lru_cache

import numpy as np

from spatialreg_env.reading.cells import Kind
from spatialreg_env.reading.columns import ColumnReader
from spatialreg_env.reading.headers import ANY_LIMIT_LABEL
from spatialreg_env.reading.names import key, words

UNITS_LABEL = r"unit[sab]?|unidad(?:es?)?|unites?|einheit|uom"
ERROR_LABEL = r"(?:[123]s(?:igma)?)?(?:err(?:or)?|sigma|sd|uncertainty|unc)(?:[123]s?(?:igma)?)?"

_RESULT = (
    r"results?|resultados?|resultat|values?|valor|valeur|concentra[tc]ion|conc"
    r"|messwert|wert|ergebnis"
)
# Words that agencies add to a name without changing what the column is for.
_FILLER = (
    rf"{_RESULT}|lab|laboratory|measure(?:[ab]|ment)?|report(?:ed)?|final|data|code|text|name|numeric"
    r"|interpreted|validator|adjusted|observed|quality|procedure|notation|label|of|is"
)
_RESULT_NAME = re.compile(rf"(?:lab|report(?:ed)?|final|numeric)?(?:{_RESULT})(?:{_FILLER}|va)*")
_NOT_A_RESULT = re.compile(r".*(?:code|name|label|quality)")
# Words that may follow an analyte's name in its own column, and be left out in its companions'.
_AFTER_ANALYTE = re.compile(rf"(?:{_RESULT}|pp[mb]|[mun]g(?:kg|l|g)?|kg|l|g)")
# Names of numbers that describe a sample, as patterns for their words.
_BOOKKEEPING = re.compile(
    r"(?:.* )?(?:id|code|codigo|number|depth|profundidad|elevation|year|month|day|date|time|fecha"
    r"|replicate|dilution(?: factor)?|batch)|(?:sample|muestra|site|station|well)(?: no)?"
)
# A column such as `Units` or `LOD` belongs to a measurement at most this far to its left.
_MOST_COLUMNS_APART = 4


@cache
def _padded(label: str) -> re.Pattern[str]:
    return re.compile(rf"(?:{_FILLER})*(?:{label})(?:{_FILLER})*")


@lru_cache(maxsize=4096)
def is_only_labelled(name: str, label: str) -> bool:
    """Say whether a name is just a label, as `Units` and `LOD_2` are, and names no measurement."""
    return _padded(label).fullmatch(key(name).rstrip("0123456789")) is not None


def is_result(name: str) -> bool:
    """Say whether a name is that of a long table's results, and does not say what was measured."""
    return bool(_RESULT_NAME.fullmatch(key(name))) and not _NOT_A_RESULT.fullmatch(key(name))


@lru_cache(maxsize=4096)
def _stems(measurement: str) -> tuple[str, ...]:
    parts = words(measurement)
    while len(parts) > 1 and _AFTER_ANALYTE.fullmatch(parts[-1]):
        parts.pop()
    return tuple(dict.fromkeys(filter(None, [key(measurement), "".join(parts)])))


def is_named_after(name: str, measurement: str, label: str) -> bool:
    """Say whether a name joins a measurement and a label, as `Cd_flag` and `LOD Cd` do."""
    plain = key(name)
    for stem in _stems(measurement):
        if stem not in plain:
            continue
        for rest in {plain.removeprefix(stem), plain.removesuffix(stem)} - {plain}:
            # Cd is an element, and no 'detected' flag of carbon.
            if _padded(label).fullmatch(rest) and (len(rest) > 2 or len(words(name)) > 1):
                return name != measurement
    return False


def companions(names: Collection[str], measurement: str, label: str) -> list[str]:
    """Find the columns that are named for a measurement, with the most similar name first.

    For a measurement that is only called `Result`, the label alone will do.
    """
    is_generic = is_result(measurement)
    named = [
        name
        for name in names
        if is_named_after(name, measurement, label)
        or (is_generic and _padded(label).fullmatch(key(name)))
    ]
    return sorted(named, key=lambda name: -SequenceMatcher(a=key(name), b=key(measurement)).ratio())


class ColumnRoles:
    """Tells a table's measurements from the columns that only accompany them."""

    def __init__(self, reader: ColumnReader, coordinates: Collection[str]) -> None:
        self.reader = reader
        self.names = list(reader.table.columns)
        self.coordinates = coordinates
        self._about: dict[tuple[str, str], list[str]] = {}

    def is_shared(self, unit_column: str) -> bool:
        """Say whether a table's only column of units may be for several columns."""
        bare = [name for name in self.names if is_only_labelled(name, UNITS_LABEL)]
        return bare == [unit_column] and not self.results and len(self.measurements) > 1

    def holds_results(self, name: str) -> bool:
        """Say whether a column could be that of a measurement, going by its cells."""
        if name in self.coordinates:
            return False
        parsed = self.reader.parsed(name)
        return parsed.is_numeric and bool(parsed.filled.any() or is_result(name))

    @cached_property
    def results(self) -> list[str]:
        """The columns of a long table's results. A wide table has none."""
        return [name for name in self.names if is_result(name) and self.holds_results(name)]

    @cached_property
    def measurements(self) -> list[str]:
        """The columns that a flag or a limit may be about, if its name does not say."""
        if self.results:
            return self.results
        label = f"{ANY_LIMIT_LABEL}|{ERROR_LABEL}"
        numeric = list(filter(self.holds_results, self.names))
        amounts = [
            name
            for name in numeric
            if not _BOOKKEEPING.fullmatch(" ".join(words(name)))
            and not is_only_labelled(name, label)
            and not any(is_named_after(name, other, label) for other in numeric)
        ]
        return [name for name in amounts if not self._is_zero_or_one(name)] or amounts[:1]

    def mentioned_in(self, name: str) -> tuple[str, ...]:
        """Give the measurement whose name is part of another, as Cd is of `Cd status`."""
        parts = words(name)
        runs = {"".join(parts[:end]) for end in range(1, len(parts))}
        runs |= {"".join(parts[start:]) for start in range(1, len(parts))}
        mentioned = [other for other in self.measurements if runs & set(_stems(other))]
        return (max(mentioned, key=len),) if mentioned else ()

    def _is_zero_or_one(self, name: str) -> bool:
        parsed = self.reader.parsed(name)
        return bool(
            np.isin(parsed.point[parsed.filled], (0, 1)).all() and not parsed.rows(Kind.BELOW).any()
        )

    def about(self, measurement: str, label: str) -> list[str]:
        """Find a measurement's columns of units, limits or errors.

        They are named after the measurement, as `Cd_LOD` is. Or one has only the label, as `LOD`
        has, and follows the measurement with no other between them.
        """
        if (measurement, label) not in self._about:
            self._about[measurement, label] = self._find(measurement, label)
        return self._about[measurement, label]

    def _find(self, measurement: str, label: str) -> list[str]:
        if named := companions(self.names, measurement, label):
            return named
        if self.results and measurement not in self.results and not self.holds_results(measurement):
            return []
        for following in self.names[self.names.index(measurement) + 1 :][:_MOST_COLUMNS_APART]:
            if is_only_labelled(following, label):
                return [following]
            is_limit = is_only_labelled(following, ANY_LIMIT_LABEL)
            if not is_limit and self.reader.parsed(following).rows(Kind.NUMBER).any():
                break
        return []

    def limits_of(self, measurement: str, label: str) -> list[str]:
        """Find columns of limits. Those of a table's only measurement may stand anywhere."""
        names = self.about(measurement, label)
        if not names:
            bare = [name for name in self.names if is_only_labelled(name, label)]
            names = bare if bare and self.measurements == [measurement] else []
        return list(filter(self.holds_results, names))

    def neighbour(self, flag: str, *, to_the_right: bool) -> str | None:
        """Find the measurement on one side of a flag, past any columns of units and limits."""
        position = self.names.index(flag)
        outwards = self.names[position + 1 :] if to_the_right else self.names[:position][::-1]
        for name in outwards:
            if not is_only_labelled(name, f"{UNITS_LABEL}|{ANY_LIMIT_LABEL}"):
                return name if name in self.measurements else None
        return None
