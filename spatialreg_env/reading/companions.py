"""The columns that go with a measurement: its flags, limits, units and errors.

A *label* is a pattern for the `key` of such a column's name, less the measurement's own name.
"""

import re
from collections.abc import Collection
from difflib import SequenceMatcher
from functools import cache, cached_property, lru_cache

import numpy as np
import pandas as pd

from spatialreg_env.reading.cells import Kind
from spatialreg_env.reading.columns import ColumnReader
from spatialreg_env.reading.headers import ANY_LIMIT_LABEL
from spatialreg_env.reading.names import is_unit, key, words
from spatialreg_env.reading.role_words import is_serial_number

UNITS_LABEL = r"unit[sab]?|unidad(?:es?)?|unitunite|unites?|einheit|eenheid|uom"
ERROR_LABEL = r"(?:[123]s(?:igma)?)?(?:err(?:or)?|sigma|sd|uncertainty|unc)(?:[123]s?(?:igma)?)?"

RESULT_WORD = (
    r"results?|resultados?|resultat|values?|valor|valeur|concentra[tc]ion|conc"
    r"|messwert|wert|ergebnis|(?:meet)?waarde|valore|risultato"
)
# Words that agencies add to a name without changing what the column is for.
_FILLER = (
    rf"{RESULT_WORD}|lab|laboratory|measure(?:[ab]|ment)?|report(?:ed)?|final|data|code|text|name|numeric"
    r"|interpreted|validator|adjusted|observed|quality|procedure|notation|label|of|is"
)
_RESULT_NAME = re.compile(
    r"(?:lab|report(?:ed)?|final|numeric|numerieke|measured|observed|analy(?:tical|sis|sen?))?"
    rf"(?:{RESULT_WORD})(?:{_FILLER}|va|(?:del|d[aeo])?(?:analyse|analisis|analise|mesure))*"
    r"|samplemeasurement|rsana|parval"
)
_NOT_A_RESULT = re.compile(r".*(?:code|name|label|quality)")
# Words that may follow an analyte's name in its own column, and be left out in its companions'.
_AFTER_ANALYTE = re.compile(rf"(?:{RESULT_WORD}|pp[mb]|[mun]g(?:kg|l|g)?|kg|l|g)")
# Names of numbers that describe a sample, as patterns for their words.
_BOOKKEEPING = re.compile(
    r"(?:.* )?(?:id|code|codigo|number|depth|profundidad|elevation|year|month|day|date|time|fecha"
    r"|replicate|dilution(?: factor)?|batch)|(?:sample|muestra|site|station|well)(?: no)?"
)
# A column such as `Units` or `LOD` belongs to a measurement at most this far to its left.
_MOST_COLUMNS_APART = 4
_MOST_UNITS = 100
# A column of units with one of these in its name is not that of the results.
_OF_OTHER_NUMBERS = re.compile(rf"limit|level|standard|criteri|(?:^| )(?:{ANY_LIMIT_LABEL})(?: |$)")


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


def _is_bookkeeping(name: str) -> bool:
    return bool(_BOOKKEEPING.fullmatch(" ".join(words(name)))) or is_serial_number(name)


def _holds_units(column: pd.Series) -> bool:
    if column.dtype.kind in "iuf" or column[:1000].nunique() > _MOST_UNITS:
        return False
    cells = column.value_counts()
    units = [cell for cell in cells.index if is_unit(cell)]
    has_concentration = any(re.search(r"/|pp[mb]|%|-[13]", unit) for unit in units)
    return has_concentration and bool(3 * cells[units].sum() >= cells.sum())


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
        if is_result(name):
            # All the results that are left may be words such as ND.
            return parsed.is_numeric or not parsed.rows(Kind.TEXT).any()
        return parsed.is_numeric and bool(parsed.filled.any())

    @cached_property
    def results(self) -> list[str]:
        """The columns of a long table's results. A wide table has none."""
        result_column = self.reader.table.result_column
        named = [name for name in self.names if is_result(name) or name == result_column]
        return list(filter(self.holds_results, named))

    @cached_property
    def unit_columns(self) -> list[str]:
        """The columns of any name whose cells are mostly units, some of them of concentration."""
        columns = self.reader.table.columns
        return [name for name in self.names if _holds_units(columns[name])]

    def displays(self, name: str) -> list[str]:
        """Find the columns that repeat a long table's results, but write <0.5 for a non-detect."""
        if name not in self.results:
            return []
        results = self.reader.parsed(name)
        found = []
        for other in self.names:
            if other in self.results or other in self.coordinates:
                continue
            shown = self.reader.parsed(other)
            rows = shown.rows(Kind.NUMBER)
            agrees = (shown.point == results.point) | (shown.comma == results.comma)
            if shown.rows(Kind.BELOW).any() and rows.any() and agrees[rows].all():
                found.append(other)
        return found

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
            if not _is_bookkeeping(name)
            and name not in self.reader.table.depth_columns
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
        if label == UNITS_LABEL:
            if by_cells := self._units_by_cells(measurement):
                return by_cells
            if is_serial_number(measurement) or {"replicate", "code", "id"} & {*words(measurement)}:
                return []
        if self.results and measurement not in self.results and not self.holds_results(measurement):
            return []
        for following in self.names[self.names.index(measurement) + 1 :][:_MOST_COLUMNS_APART]:
            if is_only_labelled(following, label):
                return [following]
            is_limit = is_only_labelled(following, ANY_LIMIT_LABEL)
            if not is_limit and self.reader.parsed(following).rows(Kind.NUMBER).any():
                break
        return []

    def _units_by_cells(self, measurement: str) -> list[str]:
        """Give a table's only measurement the only column of units that no other can claim."""
        if measurement in self.reader.table.units or not self.unit_columns:
            return []
        if measurement not in self.results and self.measurements != [measurement]:
            return []
        free = [
            name
            for name in self.unit_columns
            if not _OF_OTHER_NUMBERS.search(" ".join(words(name)))
            and not any(
                is_named_after(name, other, UNITS_LABEL) and self.holds_results(other)
                for other in self.names
            )
        ]
        return free if len(free) == 1 else []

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
