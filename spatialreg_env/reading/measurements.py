"""Columns of measurements: non-detects and their limits, over-range values, and slips."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from spatialreg_env._common import Array
from spatialreg_env.data.non_detects import suspect_codes
from spatialreg_env.data.table import label_of
from spatialreg_env.errors import DataError, OptionError, choose, count, number, some, which_rows
from spatialreg_env.reading.cells import Kind
from spatialreg_env.reading.columns import ColumnReader
from spatialreg_env.reading.flags import UNITS_LABEL, FlagReader, companion, is_only_labelled
from spatialreg_env.reading.headers import ANY_LIMIT_LABEL, LIMIT_LABELS
from spatialreg_env.reading.names import key, same_unit, words

# A column holds identifiers if its name has one of the first words, or is one of the second.
_IDENTIFIER_WORDS = {"id", "code", "codigo", "cod", "clave", "zip", "postal", "name", "nombre"}
_IDENTIFIER_NAMES = {
    *_IDENTIFIER_WORDS,
    *("sample", "muestra", "site", "sitio", "station", "estacion", "well", "pozo", "punto"),
    *("plot", "parcela", "label", "notes", "notas", "comments", "comment"),
}
# A column such as `Units` or `LOD` belongs to a measurement at most this far to its left.
_MOST_COLUMNS_APART = 4


class MeasurementReader:
    """Reads columns one by one into `finished`, which starts with the `coordinates`.

    A measurement with non-detects also gets a column `<name>_censored`. `over_range_counts` says
    how many values of each column were above the method's range. With `note_codes`, a value such
    as −99 that looks like a code for none is noted.
    """

    def __init__(
        self,
        reader: ColumnReader,
        coordinates: Mapping[str, Array],
        *,
        detection_limits: Mapping[str, float] | None = None,
        over_range: str = "error",
        note_codes: bool = True,
    ) -> None:
        self.reader = reader
        self.table = reader.table
        self.over_range = choose("over_range", over_range, ("error", "missing", "limit"))
        if not isinstance(detection_limits, Mapping | None):
            raise OptionError("detection_limits= takes a limit by column, as in {'Cd': 0.1}.")
        self.given_limits = {
            self.table.find(name): number(f"detection_limits[{name!r}]", limit, above=0)
            for name, limit in (detection_limits or {}).items()
        }
        self.note_codes = note_codes
        self.flags = FlagReader(reader, coordinates)
        self.finished: dict[str, Array | pd.Series] = dict(coordinates)
        self.over_range_counts: dict[str, int] = {}

    def add(self, name: str, *, is_measured: bool = False) -> None:
        """Read one column, as numbers if it looks like a measurement or is known to be one."""
        if name in self.finished:
            return
        if not (is_measured or self._looks_measured(name)):
            self.finished[name] = self.reader.text(name)
            return
        self._refuse_text(name, can_be_left_out=not is_measured)
        self._settle_unit(name)
        parsed = self.reader.parsed(name)
        values = self.reader.numbers(name)
        flagged = self.flags.rows_of(name)
        values = self._without_rejected(name, values, flagged.rejected)
        values, censored = self._with_limits(name, values, flagged.below | parsed.rows(Kind.BELOW))
        values = self._without_over_range(name, values, flagged.above | parsed.rows(Kind.ABOVE))
        if self.note_codes:
            self._note_suspect_codes(name, values)
        are_integers = (values == np.rint(values)).all() and (np.abs(values) < 2**53).all()
        if are_integers and not censored.any():
            values = values.astype(np.int64)
        self.finished[name] = values
        if censored.any() or f"{name}_censored" in self.table.columns:
            self.finished[f"{name}_censored"] = censored

    def _looks_measured(self, name: str) -> bool:
        dtype = self.table.columns[name].dtype
        if dtype != np.dtype(object) and dtype.kind not in "iuf":
            # Dates and truth values keep their type, and so do categories without a '<0.5'.
            is_categorical = isinstance(dtype, pd.CategoricalDtype)
            if not (is_categorical and self.reader.parsed(name).rows(Kind.BELOW).any()):
                return False
        parsed = self.reader.parsed(name)
        has_unit = name in self.table.units
        if not parsed.is_numeric:
            # A column of nothing but 'ND' is a measurement if it has a unit or a limit.
            if parsed.rows(Kind.TEXT).any():
                return False
            return has_unit or not np.isnan(self._limits_by_row(name, "detection")).all()
        if has_unit or parsed.rows(Kind.BELOW).any() or dtype != np.dtype(object):
            return True
        return self._digits_are_amounts(name)

    def _digits_are_amounts(self, name: str) -> bool:
        """Tell amounts from identifiers, in a column without a unit that is mostly digits."""
        parsed = self.reader.parsed(name)
        not_numbers = parsed.rows(Kind.TEXT)
        texts = [cell for cell in self.table.columns[name].unique() if isinstance(cell, str)]
        if key(name) in _IDENTIFIER_NAMES or _IDENTIFIER_WORDS & set(words(name)):
            are_plain_integers = all(re.fullmatch(r"[1-9]\d*|0", text) for text in texts)
            if not_numbers.any() or not are_plain_integers:
                return False
        if parsed.decimal_marks or (parsed.point % 1 > 0).any():
            return True
        # Leading zeros belong to a code, and a float would round a long one.
        if any(re.fullmatch(r"0\d+|\d{16,}", text) for text in texts):
            return False
        if not_numbers.any():
            problem = "is not a number, so the column was kept as text."
            self.table.notes.append(str(self.table.error(name, not_numbers, problem)))
            return False
        return True

    def _refuse_text(self, name: str, *, can_be_left_out: bool) -> None:
        not_numbers = self.reader.parsed(name).rows(Kind.TEXT)
        if not_numbers.any():
            advice = "Correct it; or, if it means no value, list it in missing="
            if can_be_left_out:
                advice += "; or leave the column out with columns="
            raise self.table.error(name, not_numbers, f"is not a number. {advice}.")

    def _settle_unit(self, name: str) -> None:
        """Record the one unit that the cells, the header and any column of units agree on."""
        parsed = self.reader.parsed(name)
        header_unit = self.table.units.get(name)
        units = [*parsed.units, header_unit] if header_unit else list(parsed.units)
        unit_column = self._column_about(name, UNITS_LABEL)
        if unit_column is not None:
            unit_cells = self.table.columns[unit_column][parsed.filled]
            units += list(unit_cells.dropna().astype(str).unique())
        if not all(same_unit(unit, units[0]) for unit in units):
            quoted_column = unit_column or name
            expected = header_unit if header_unit and unit_column is None else units[0]
            cells = self.table.columns[quoted_column].astype(str)
            as_expected = cells.str.endswith(expected, na=False).to_numpy(dtype=bool)
            raise self.table.error(
                quoted_column,
                parsed.filled & ~as_expected,
                f"mixes units in {name} ({some(dict.fromkeys(units))}). Convert them to one.",
            )
        if units:
            self.table.units[name] = units[-1]

    def _column_about(self, name: str, label: str) -> str | None:
        """Find a measurement's column of units or limits.

        It is named after the measurement, as `Cd_LOD` is. Or it has only the label, as `LOD` has,
        and follows the measurement with no other between them.
        """
        names = list(self.table.columns)
        if named := companion(names, name, label):
            return named
        for following in names[names.index(name) + 1 :][:_MOST_COLUMNS_APART]:
            if is_only_labelled(following, label):
                return following
            is_limit = is_only_labelled(following, ANY_LIMIT_LABEL)
            if not is_limit and self.reader.parsed(following).rows(Kind.NUMBER).any():
                break
        return None

    def _limits_by_row(self, name: str, kind: str) -> Array:
        """Give each row's limit of "detection" or "quantification"; NaN where none is stated.

        A column of limits comes first, then the caller's limit, then one for the whole column.
        """
        table = self.table
        limit = np.nan
        units: tuple[str, ...] = ()
        if name in self.given_limits:
            limit = self.given_limits[name]
        elif (cell := table.limits.get(kind, {}).get(name)) is not None:
            limit, units = self.reader.stated_limit(name, cell)
        limits = np.full(len(table.lines), limit)
        if limit_column := self._column_about(name, LIMIT_LABELS[kind]):
            by_row = self.reader.numbers(limit_column)
            limits = np.where(np.isnan(by_row), limits, by_row)
            if column_unit := table.units.get(limit_column):
                units += (column_unit,)
        for unit in units:
            if name in table.units and not same_unit(unit, table.units[name]):
                raise DataError(
                    f"{table.name}, column {name}: it is in {table.units[name]}, and its {kind} "
                    f"limit in {unit}. Convert the limit."
                )
        return limits

    def _without_rejected(self, name: str, values: Array, rejected: Array) -> Array:
        if not rejected.any():
            return values
        self.table.notes.append(
            f"{name} is flagged as rejected in {which_rows(self.table.lines[rejected])}, and was "
            "set to missing."
        )
        return np.where(rejected, np.nan, values)

    def _with_limits(self, name: str, values: Array, below: Array) -> tuple[Array, Array]:
        """Put its limit in each non-detect that lacks one. Also give a mask of all non-detects."""
        parsed = self.reader.parsed(name)
        undetected = parsed.rows(Kind.UNDETECTED) | (below & parsed.rows(Kind.MISSING))
        lacks_limit = undetected | parsed.rows(Kind.UNQUANTIFIED)
        if lacks_limit.any():
            # What is under the detection limit is also under that of quantification.
            quantification = self._limits_by_row(name, "quantification")
            detection = self._limits_by_row(name, "detection")
            limits = np.where(undetected & ~np.isnan(detection), detection, quantification)
            values = np.where(lacks_limit, limits, values)
            if (unknown := lacks_limit & np.isnan(values)).any():
                raise self.table.error(
                    name,
                    unknown,
                    "is a non-detect, and its limit is not stated. Write it as <0.5, or give "
                    f"detection_limits={{{name!r}: 0.5}}. If it means not measured, list it in "
                    "missing=.",
                )
        censored = (below | lacks_limit) & ~np.isnan(values)
        if (under_zero := censored & (values == 0)).any():
            raise self.table.error(
                name, under_zero, "is a non-detect under a limit of 0. Give its real limit."
            )
        return values, censored

    def _without_over_range(self, name: str, values: Array, above: Array) -> Array:
        if not above.any():
            return values
        if self.over_range == "error":
            raise self.table.error(
                name,
                above,
                "is over the method's range, so its value is unknown. Enter the diluted result; or "
                "pass over_range='limit' or over_range='missing', which both understate the "
                "highest concentrations.",
            )
        self.over_range_counts[name] = int(above.sum())
        treatment = "taken at the top of the range"
        if self.over_range == "missing":
            treatment = "set to missing"
            values = np.where(above, np.nan, values)
        self.table.notes.append(
            f"{name} has {count(int(above.sum()), 'over-range value')} "
            f"({which_rows(self.table.lines[above])}), {treatment}. That understates the highest "
            "concentrations."
        )
        return values

    def _note_suspect_codes(self, name: str, values: Array) -> None:
        codes = suspect_codes(values)
        if len(codes):
            self.table.notes.append(
                f"{name} has {some(map(label_of, codes))} in "
                f"{which_rows(self.table.lines[np.isin(values, codes)])}, which was kept as a "
                "value. If it is a code for none, list it in missing=."
            )
