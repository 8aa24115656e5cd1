"""Columns of measurements: non-detects and their limits, over-range values, and slips."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from spatialreg_env._common import Array
from spatialreg_env.data.non_detects import suspect_codes
from spatialreg_env.data.table import label_of
from spatialreg_env.errors import DataError, choose, count, some, which_rows
from spatialreg_env.reading.cells import Kind, has_two_meanings
from spatialreg_env.reading.columns import ColumnReader
from spatialreg_env.reading.companions import (
    ColumnRoles,
)
from spatialreg_env.reading.flags import FlagReader
from spatialreg_env.reading.limits import LimitReader
from spatialreg_env.reading.names import key, words
from spatialreg_env.reading.negatives import negative_non_detects
from spatialreg_env.reading.qualifiers import NON_DETECTS, Meaning, may_be_non_detect, meanings_of
from spatialreg_env.reading.unit_columns import UnitReader
from spatialreg_env.reading.units import (
    Conversion,
    scaled,
)
from spatialreg_env.reading.unmarked import (
    note_dropped_non_detects,
    note_unmarked,
    note_zeros_with_errors,
)

# The endings of the columns of truth values that may follow a measurement.
MARKS = ("censored", "over_range")
OVER_RANGE_CHOICES = ("error", "censored", "missing", "limit")
# A column holds identifiers if its name has one of the first words, or is one of the second.
_IDENTIFIER_WORDS = {"id", "code", "codigo", "cod", "clave", "zip", "postal", "name", "nombre"}
_IDENTIFIER_NAMES = {
    *_IDENTIFIER_WORDS,
    *("sample", "muestra", "site", "sitio", "station", "estacion", "well", "pozo", "punto"),
    *("plot", "parcela", "label", "notes", "notas", "comments", "comment"),
}


class MeasurementReader:
    """Reads columns one by one into `finished`, which starts with the `coordinates`.

    A measurement with non-detects also gets a column `<name>_censored`, and one with values
    above the method's range a column `<name>_over_range`. With `note_codes`, a value such
    as −99 that looks like a code for none is noted.
    """

    def __init__(
        self,
        reader: ColumnReader,
        coordinates: Mapping[str, Array],
        *,
        detection_limits: Mapping[str, float] | None = None,
        over_range: str = "error",
        negative: str = "keep",
        note_codes: bool = True,
    ) -> None:
        self.reader = reader
        self.table = reader.table
        self.over_range = choose("over_range", over_range, OVER_RANGE_CHOICES)
        self.negative = choose("negative", negative, ("keep", "non_detect"))
        self.note_codes = note_codes
        self.roles = ColumnRoles(reader, coordinates)
        self.limits = LimitReader(self.roles, detection_limits)
        self.flags = FlagReader(self.limits)
        self.finished: dict[str, Array | pd.Series] = dict(coordinates)
        self.units = UnitReader(self.limits, self.finished)

    def add(self, name: str, *, is_measured: bool = False) -> None:
        """Read one column, as numbers if it looks like a measurement or is known to be one."""
        if name in self.finished:
            return
        if not (is_measured or self._looks_measured(name)):
            self.finished[name] = self.reader.text(name)
            return
        self._refuse_text(name, can_be_left_out=not is_measured)
        parsed = self.reader.parsed(name)
        flags = self.flags.meanings(name)
        conversion = self.units.settle(name, parsed.filled | np.isin(flags, NON_DETECTS))
        written = self.reader.numbers(name)
        if self.negative == "non_detect" and name in self.roles.measurements:
            below = negative_non_detects(self.table, name, written, self.units.by_row[name])
            written = np.where(below, -written, written)
            flags = np.where(below, np.maximum(flags, Meaning.UNDETECTED), flags)
        values = scaled(written, conversion.factors)
        values, censored = self._with_limits(name, values, flags, conversion)
        values = self._without_rejected(name, values, flags == Meaning.REJECTED)
        above = (flags == Meaning.ABOVE) | parsed.rows(Kind.ABOVE)
        values = self._without_over_range(name, values, above)
        note_unmarked(self.limits, name, flags, censored)
        note_zeros_with_errors(self.roles, name, values)
        note_dropped_non_detects(self.roles, name, values)
        if self.note_codes:
            self._note_suspect_codes(name, values)
        are_integers = (values == np.rint(values)).all() and (np.abs(values) < 2**53).all()
        if are_integers and not censored.any():
            values = values.astype(np.int64)
        self.finished[name] = values
        if censored.any() or f"{name}_censored" in self.table.columns:
            self.finished[f"{name}_censored"] = censored
        if f"{name}_over_range" in self.table.columns:
            saved = meanings_of(self.table.columns[f"{name}_over_range"])
            self.finished[f"{name}_over_range"] = above | (saved == Meaning.YES)
        elif above.any():
            self.finished[f"{name}_over_range"] = above

    def marks(self, name: str, mark: str) -> Array:
        """Give a mask of the rows of a finished measurement that have one of the `MARKS`."""
        unmarked = np.zeros(len(self.table.lines), dtype=bool)
        return np.asarray(self.finished.get(f"{name}_{mark}", unmarked), dtype=bool)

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
            return has_unit or (self.limits.are_stated(name) and not self.flags.is_flag(name))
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
            advice = "Write a non-detect with its limit, as in <0.5"
            cells = self.table.columns[name][not_numbers].unique()
            advice += ", or list its code in non_detect_codes="
            if has_two_meanings(cells[0]):
                advice = f"It may mean not determined, or too low to quantify. {advice}"
            if not any(map(may_be_non_detect, cells)):
                advice += "; correct a slip; or, if nothing was measured, list it in missing="
            if can_be_left_out:
                advice += "; or leave the column out with columns="
            raise self.table.error(name, not_numbers, f"is not a number. {advice}.")

    def _without_rejected(self, name: str, values: Array, rejected: Array) -> Array:
        if not rejected.any():
            return values
        self.table.notes.append(
            f"{name} is flagged as rejected in {which_rows(self.table.lines[rejected])}, and was "
            "set to missing."
        )
        return np.where(rejected, np.nan, values)

    def _with_limits(
        self, name: str, values: Array, flags: Array, conversion: Conversion
    ) -> tuple[Array, Array]:
        """Put its limit in each non-detect that lacks one. Also give a mask of all non-detects."""
        parsed = self.reader.parsed(name)
        is_kept = flags != Meaning.REJECTED
        carries_limit = parsed.rows(Kind.BELOW) & is_kept
        if (under_zero := carries_limit & (values == 0)).any():
            raise self.table.error(
                name, under_zero, "is a non-detect under a limit of 0. Give its real limit."
            )
        # Our own column of flags may go with logarithms, whose limits can be negative.
        has_our_flag = f"{name}_censored" in self.table.columns
        is_placeholder = np.isnan(values) | (values == 0 if has_our_flag else values <= 0)
        unquantified = (
            parsed.rows(Kind.UNQUANTIFIED)
            | (flags == Meaning.UNQUANTIFIED)
            | ((flags == Meaning.TRACE) & is_placeholder & ~parsed.rows(Kind.UNDETECTED))
        ) & (is_kept & ~carries_limit)
        undetected = parsed.rows(Kind.UNDETECTED) | (flags == Meaning.UNDETECTED)
        undetected &= is_kept & ~carries_limit & ~unquantified
        marked = undetected | unquantified
        sought = marked & is_placeholder if has_our_flag else marked
        if not sought.any():
            return values, marked | (carries_limit & ~np.isnan(values))
        limits, titles = self.limits.by_row(
            name, conversion, undetected & sought, unquantified & sought
        )
        lacks_limit = marked & is_placeholder
        if (unstated := lacks_limit & np.isnan(limits)).any():
            limits[unstated] = self.limits.borrowed(name, conversion, unstated, unquantified)[
                unstated
            ]
        if (unknown := lacks_limit & np.isnan(limits)).any():
            advice = (
                "is a non-detect, and its limit is not stated. Write it as <0.5, or give "
                f"detection_limits={{{name!r}: 0.5}}."
            )
            if parsed.filled[unknown].all():
                raise self.table.error(name, unknown, advice)
            rows = which_rows(self.table.lines[unknown])
            raise DataError(f"{self.table.name}, {rows}, column {name}: the flagged blank {advice}")
        # The caller's limit is for rows that have none, and overrules no number in the file.
        too_low = ~lacks_limit & (values < 0.99 * limits) & (titles != "detection_limits=")
        if too_low.any():
            self.table.notes.append(
                f"{name} has non-detects written as less than their limit "
                f"({which_rows(self.table.lines[too_low])}). They were set to the limit."
            )
        self.limits.note_choice(name, titles[lacks_limit | too_low])
        values = np.where(lacks_limit | too_low, limits, values)
        return values, (marked | carries_limit) & ~np.isnan(values)

    def _without_over_range(self, name: str, values: Array, above: Array) -> Array:
        if not above.any() or self.over_range == "censored":
            return values
        if self.over_range == "error":
            raise self.table.error(
                name,
                above,
                "is over the method's range, so its value is unknown. Enter the diluted result; or "
                "pass over_range='censored', so that models take it to lie above that number.",
            )
        treatment = "taken at the top of the range"
        reach = ", except in the models that treat them as censored"
        if self.over_range == "missing":
            treatment, reach = "set to missing", ""
            values = np.where(above, np.nan, values)
        self.table.notes.append(
            f"{name} has {count(int(above.sum()), 'over-range value')} "
            f"({which_rows(self.table.lines[above])}), {treatment}. That understates the highest "
            f"concentrations{reach}."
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
