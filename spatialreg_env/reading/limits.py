"""The limits of detection and of quantification that a file, or the caller, states for each row."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from spatialreg_env._common import Array
from spatialreg_env.errors import DataError, OptionError, count, number, some, which_rows
from spatialreg_env.reading.cells import Kind
from spatialreg_env.reading.companions import (
    UNITS_LABEL,
    ColumnRoles,
    companions,
    is_only_labelled,
)
from spatialreg_env.reading.headers import ANY_LIMIT_LABEL, LIMIT_LABELS, SHORT_LIMIT_LABELS
from spatialreg_env.reading.names import key
from spatialreg_env.reading.substances import synonym
from spatialreg_env.reading.units import Conversion, factors_between, scaled, stated_units

_LIMIT_UNITS_LABEL = rf"(?:{ANY_LIMIT_LABEL})(?:measure)*(?:{UNITS_LABEL})"


class _Source(NamedTuple):
    """Where a limit is stated. One that `follows_result` is by default in its row's own unit."""

    title: str
    limits: Array
    units: pd.Series
    follows_result: bool = False


def _in_unit_of_results(source: _Source, conversion: Conversion) -> Array:
    factors = factors_between(source.units, conversion.targets)
    if source.follows_result:
        factors = np.where(source.units.isna(), conversion.factors, factors)
    return scaled(source.limits, factors)


class LimitReader:
    """Finds the limit of each non-detect that does not carry one."""

    def __init__(self, roles: ColumnRoles, detection_limits: Mapping[str, float] | None) -> None:
        self.roles = roles
        self.reader = roles.reader
        self.table = roles.reader.table
        if not isinstance(detection_limits, Mapping | None):
            raise OptionError("detection_limits= takes a limit by column, as in {'Cd': 0.1}.")
        self.given: dict[str, Array] = {}
        for name, limit in (detection_limits or {}).items():
            self._give(name, number(f"detection_limits[{name!r}]", limit, above=0))

    def _give(self, name: str, limit: float) -> None:
        """Record the caller's limit for a column, or for the rows of an analyte."""
        unknown = np.full(len(self.table.lines), np.nan)
        analyte = self.table.analytes_in
        if analyte and self.roles.results and name not in self.table.columns:
            labels = set(self.table.columns[analyte].dropna())
            name = name if name in labels else synonym(name, labels, self.table.name) or name
        if analyte and self.roles.results and (rows := self.table.columns[analyte] == name).any():
            for result in self.roles.results:
                self.given[result] = np.where(rows, limit, self.given.get(result, unknown))
        else:
            column = self.table.find(name)
            by_analyte = self.given.get(column, unknown)
            self.given[column] = np.where(np.isnan(by_analyte), limit, by_analyte)

    def columns_of(self, name: str) -> list[str]:
        """Give a measurement's columns of limits, of either kind."""
        by_kind = (self._columns(name, kind) for kind in LIMIT_LABELS)
        return list(dict.fromkeys(column for columns in by_kind for column in columns))

    def _columns(self, name: str, kind: str) -> list[str]:
        columns = self.roles.limits_of(name, LIMIT_LABELS[kind])
        if not columns and name in self.roles.results:
            return self.roles.limits_of(name, SHORT_LIMIT_LABELS[kind])
        return columns

    def compare(self, name: str) -> tuple[Array, Array, Array]:
        """Mark the rows with a column of limits, the results at one, and those under detection.

        The numbers are compared as they are written, after any difference in their units.
        """
        has_limit, is_at, is_under = np.zeros((3, len(self.table.lines)), dtype=bool)
        values = self.reader.parsed(name).smaller
        unit_column = next(iter(self.roles.about(name, UNITS_LABEL)), None)
        for column in self.columns_of(name):
            limits, units = self.reader.parsed(column).smaller, self.units_of(name, column)
            if units.notna().any():
                limits = limits * factors_between(
                    units, stated_units(self.reader, name, unit_column)
                )
            has_limit |= limits > 0
            is_at |= (limits > 0) & np.isclose(values, limits, rtol=1e-9, atol=0)
            floor = limits if column in self._columns(name, "detection") else 0
            is_under |= (limits > 0) & ((values < floor) | (values == 0))
        return has_limit, is_at, is_under & ~is_at

    def are_stated(self, name: str) -> bool:
        """Say whether a measurement has a limit anywhere."""
        in_header = any(name in limits for limits in self.table.limits.values())
        return name in self.given or in_header or bool(self.columns_of(name))

    def units_of(self, name: str, column: str) -> pd.Series:
        """Give the units that a measurement's column of limits has apart from the results'."""
        names = self.roles.names
        labelled = companions(names, name, _LIMIT_UNITS_LABEL)
        # A name without an abbreviation, such as detection_limit_unit, is for every limit.
        general = [other for other in labelled if "limit" in key(other)]
        result_units = self.roles.about(name, UNITS_LABEL)[:1]
        following = [
            other
            for other in names[names.index(column) + 1 :][:1]
            if is_only_labelled(other, UNITS_LABEL) and other not in result_units
        ]
        candidates = [*companions(names, column, UNITS_LABEL), *general, *following]
        return stated_units(self.reader, column, next(iter(candidates), None))

    def by_row(
        self, name: str, conversion: Conversion, undetected: Array, unquantified: Array
    ) -> tuple[Array, Array]:
        """Give these rows' limits in the results' unit, or NaN, and where each was stated.

        What is under the detection limit is also under that of quantification, but not the reverse.
        """
        limits = np.full(len(undetected), np.nan)
        titles = np.full(len(undetected), "", dtype=object)
        for kind, rows in (
            ("detection", undetected),
            ("quantification", undetected | unquantified),
        ):
            if not (rows & np.isnan(limits)).any():
                continue
            for source in self._sources(name, kind):
                # Databases write 0 or a negative code, such as −88, for a limit that is not known.
                taken = rows & np.isnan(limits) & (source.limits > 0)
                factors = factors_between(source.units, conversion.targets)
                if (stuck := taken & np.isnan(factors)).any():
                    raise DataError(
                        f"{self.table.name}, column {name}: it is in "
                        f"{conversion.targets[stuck].iloc[0]}, and its {kind} limit in "
                        f"{source.units[stuck].iloc[0]}. Convert the limit."
                    )
                is_unchecked = taken & (source.units.notna() & conversion.targets.isna()).to_numpy()
                if is_unchecked.any() and self.roles.about(name, UNITS_LABEL):
                    self.table.notes.append(
                        f"{source.title} is in {some(source.units[is_unchecked].unique())}, and "
                        f"was not converted. Check that {name} has the same unit."
                    )
                if (converted := taken & (factors != 1)).any():
                    self.table.notes.append(
                        f"The {kind} limit of {name} was converted from "
                        f"{some(source.units[converted].unique())} to "
                        f"{some(conversion.targets[converted].unique())}."
                    )
                limits[taken] = _in_unit_of_results(source, conversion)[taken]
                titles[taken] = source.title
        return limits, titles

    def borrowed(
        self, name: str, conversion: Conversion, rows: Array, unquantified: Array
    ) -> Array:
        """Give rows without a limit the largest that other rows state for their analyte, or NaN."""
        analyte = self.table.analytes_in
        limits = np.full(len(rows), np.nan)
        if self.roles.results and analyte is None:
            return limits
        groups = pd.factorize(self.table.columns[analyte])[0] if analyte else np.zeros(len(rows))
        for kind, lacking in (("detection", rows & ~unquantified), ("quantification", rows)):
            for source in self._sources(name, kind):
                stated = pd.Series(_in_unit_of_results(source, conversion))
                largest = stated.where(stated > 0).groupby(groups).transform("max").to_numpy()
                if (taken := lacking & np.isnan(limits) & ~np.isnan(largest)).any():
                    limits[taken] = largest[taken]
                    self.table.notes.append(
                        f"{name} has {count(int(taken.sum()), 'non-detect')} without a limit "
                        f"({which_rows(self.table.lines[taken])}). The largest {source.title} of "
                        f"the same analyte was assumed ({some(np.unique(largest[taken]))}). If you "
                        "know the real limit, give it with detection_limits=."
                    )
        return limits

    def note_choice(self, name: str, titles: Array) -> None:
        """Say where the limits that were used came from, if the file offered several."""
        offered = len(self.columns_of(name)) + (name in self.given)
        offered += sum(name in limits for limits in self.table.limits.values())
        titles = titles[titles != ""]
        if offered > 1 and len(titles):
            used = " and ".join(
                f"{title} for {count(rows, 'non-detect')}"
                for title, rows in pd.Series(titles).value_counts().items()
            )
            self.table.notes.append(f"{name} has several limits. It took {used}.")

    def _sources(self, name: str, kind: str) -> list[_Source]:
        """List columns of limits first, then the caller's limit, then one for the whole column."""
        sources = [
            _Source(
                column,
                self.reader.numbers(column),
                self.units_of(name, column),
                follows_result=True,
            )
            for column in self._columns(name, kind)
        ]
        for column in self.roles.displays(name):
            is_below = self.reader.parsed(column).rows(Kind.BELOW)
            shown = np.where(is_below, self.reader.numbers(column), np.nan)
            sources.insert(0, _Source(column, shown, self.units_of(name, column), True))
        if name in self.given:
            sources.append(self._constant("detection_limits=", self.given[name], None))
        elif (cell := self.table.limits.get(kind, {}).get(name)) is not None:
            limit, units = self.reader.stated_limit(name, cell)
            sources.append(self._constant(f"the {kind} limit", limit, next(iter(units), None)))
        return sources

    def _constant(self, title: str, limit: float | Array, unit: str | None) -> _Source:
        size = len(self.table.lines)
        return _Source(title, np.full(size, limit), pd.Series([unit] * size, dtype=object))
