"""Columns of units: which measurement each is for, and what else a conversion must change."""

import numpy as np
import pandas as pd

from spatialreg_env._common import Array
from spatialreg_env.errors import some, which_rows
from spatialreg_env.reading.companions import ERROR_LABEL, UNITS_LABEL, is_only_labelled
from spatialreg_env.reading.limits import LimitReader
from spatialreg_env.reading.names import is_unit
from spatialreg_env.reading.units import (
    Conversion,
    conversion_factor,
    convert_to_one_unit,
    scaled,
    stated_units,
)


class UnitReader:
    """Settles each measurement's unit. Companions that a conversion changes go to `finished`.

    `by_row` has the final unit of each row that states one, by measurement.
    """

    def __init__(self, limits: LimitReader, finished: dict[str, Array | pd.Series]) -> None:
        self.limits = limits
        self.roles = limits.roles
        self.reader = limits.reader
        self.table = limits.table
        self.finished = finished
        self.by_row: dict[str, pd.Series] = {}

    def settle(self, name: str, has_result: Array) -> Conversion:
        """Bring a measurement to one unit, along with the columns that share its units."""
        unit_column = next(iter(self.roles.about(name, UNITS_LABEL)), None)
        # Only its spelling tells the column for Co from that for CO.
        if f"{name}_unit" in self.table.columns:
            unit_column = f"{name}_unit"
        units = stated_units(self.reader, name, unit_column)
        if unit_column is None and name not in self.table.units:
            self._note_unused_units(name)
        if unit_column and units.nunique() > 1 and self._shares_units(name, unit_column):
            # Such a column stays as it is written, each value in the unit of its row.
            self.by_row[name] = units
            return Conversion(units, np.ones(len(units)))
        limit_units = {
            column: self.limits.units_of(name, column) for column in self.limits.columns_of(name)
        }
        filled = self.reader.parsed(name).filled
        if unit_column is not None and units[filled].notna().all():
            # A non-detect without a result often has no unit but its limit's.
            for of_limit in limit_units.values():
                units = units.where(units.notna(), of_limit)
        if unit_column == f"{name}_unit":
            self._note_blank_units(name, units, filled)
        conversion = convert_to_one_unit(self.reader, name, units, has_result, unit_column)
        self.by_row[name] = conversion.targets.where(units.notna())
        if unit_column is not None and (converted := conversion.factors != 1).any():
            if self.roles.is_shared(unit_column):
                problem = (
                    f"mixes units, and may be about other columns than {name}. Give each "
                    f"measurement a column of its own, as in {name}_unit."
                )
                raise self.table.error(unit_column, converted, problem)
            for column in self.roles.about(name, ERROR_LABEL):
                if self.roles.holds_results(column) and self._has_no_unit(column, unit_column):
                    self.finished[column] = scaled(self.reader.numbers(column), conversion.factors)
            cells = self.reader.text(unit_column).astype(object)
            self.finished[unit_column] = cells.where(~converted, conversion.targets)
            for column, of_limit in limit_units.items():
                factors = np.where(of_limit.isna(), conversion.factors, 1)
                self.finished[column] = scaled(self.reader.numbers(column), factors)
        return conversion

    def _note_blank_units(self, name: str, units: pd.Series, filled: Array) -> None:
        """Warn of values without a unit among others with one, as in tables that were stacked."""
        is_blank = filled & units.isna().to_numpy()
        if is_blank.any() and units.nunique() == 1 and name not in self.roles.results:
            self.table.notes.append(
                f"{name} has no unit in {which_rows(self.table.lines[is_blank])}, and was taken "
                f"to be in {units.dropna().iloc[0]} there too."
            )

    def _has_no_unit(self, name: str, unit_column: str) -> bool:
        """Say whether a column states no unit, apart from another's column of units."""
        unit_columns = set(self.roles.about(name, UNITS_LABEL))
        return name not in self.table.units and unit_columns <= {unit_column}

    def _note_unused_units(self, name: str) -> None:
        """Warn of a column of mixed units that stands beside no numbers, and so converts none."""
        for column in self.roles.names:
            if not (is_only_labelled(column, UNITS_LABEL) or column in self.roles.unit_columns):
                continue
            units = [cell for cell in self.table.columns[column].dropna().unique() if is_unit(cell)]
            if all(conversion_factor(unit, units[0]) == 1 for unit in units):
                continue
            numeric = filter(self.roles.holds_results, self.roles.names)
            is_used = any(column in self.roles.about(other, UNITS_LABEL) for other in numeric)
            if not is_used and name in self.roles.measurements:
                self.table.notes.append(
                    f"{column} mixes units ({some(units)}), and {name} was not converted. If they "
                    f"are its units, name the column {name}_unit, as with "
                    f"rename={{{column!r}: '{name}_unit'}}."
                )

    def _shares_units(self, name: str, unit_column: str) -> bool:
        """Say whether a column holds another's limits or errors, or is next to its units."""
        for other in self.roles.measurements:
            if name in (*self.limits.columns_of(other), *self.roles.about(other, ERROR_LABEL)):
                return True
        return name not in self.roles.results and any(
            unit_column in self.roles.about(result, UNITS_LABEL) for result in self.roles.results
        )
