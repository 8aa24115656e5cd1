"""Columns of measurements: non-detects and their limits, over-range values, and slips."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from spatialreg_env._common import Array
from spatialreg_env.data.non_detects import suspect_codes
from spatialreg_env.data.table import label_of
from spatialreg_env.errors import DataError, OptionError, choose, count, number, some, which_rows
from spatialreg_env.reading.cells import Kind
from spatialreg_env.reading.columns import Columns, Parsed
from spatialreg_env.reading.flags import UNITS, Flags, companion
from spatialreg_env.reading.layout import LIMIT_LABELS
from spatialreg_env.reading.names import key, same_unit, words

_LABEL_WORDS = {"id", "code", "codigo", "cod", "clave", "zip", "postal", "name", "nombre"}
_LABELS = _LABEL_WORDS | {"sample", "muestra", "site", "sitio", "station", "estacion", "well"}
_LABELS |= {"pozo", "punto", "plot", "parcela", "label", "notes", "notas", "comments", "comment"}


class Measurements:
    """Adds each column to `found`, with a flag column `<name>_censored` if it has non-detects."""

    def __init__(
        self,
        columns: Columns,
        places: Mapping[str, Array],
        detection_limits: Any,
        over_range: str,
        *,
        notes_codes: bool = True,
    ) -> None:
        self.columns, self.table = columns, columns.table
        self.over_range = choose("over_range", over_range, ("error", "missing", "limit"))
        if not isinstance(detection_limits, Mapping | None):
            raise OptionError("detection_limits= takes a limit by column, as in {'Cd': 0.1}.")
        self.given = {
            self.table.find(name): number(f"detection_limits[{name!r}]", limit, above=0)
            for name, limit in (detection_limits or {}).items()
        }
        self.notes_codes = notes_codes
        self.found: dict[str, Any] = dict(places)
        self.flags = Flags(columns, places)
        self.over_ranges: dict[str, int] = {}

    def add(self, name: str, *, is_measured: bool = False) -> None:
        """Read one column, as numbers if it looks like them or is known to be."""
        if name in self.found:
            return
        column = self.table.columns[name]
        if (
            isinstance(column.dtype, pd.CategoricalDtype)
            and self.columns.parsed(name).rows(Kind.BELOW).any()
        ):
            column = column.astype(object)
        is_typed = column.dtype != object and column.dtype.kind not in "iuf"
        if not is_measured and (is_typed or not self._is_measured(name)):
            self.found[name] = self.columns.text(name)
            return
        parsed = self.columns.parsed(name)
        if (odd := parsed.rows(Kind.TEXT)).any():
            raise self.table.error(
                name,
                odd,
                "is not a number. Correct it; or, if it means no value, list it in missing="
                + "; or leave the column out with columns=" * (not is_measured)
                + ".",
            )
        self._take_unit(name, parsed)
        values = self.columns.numbers(name)
        flags = self.flags.of(name)
        below, above = (
            flags["below"] | parsed.rows(Kind.BELOW),
            flags["above"] | parsed.rows(Kind.ABOVE),
        )
        if flags["rejected"].any():
            values = np.where(flags["rejected"], np.nan, values)
            where = which_rows(self.table.lines[flags["rejected"]])
            self.table.notes.append(
                f"{name} is flagged as rejected in {where}, and was set to missing."
            )
        values, below = self._with_limits(name, parsed, values, below)
        values = self._without_over_range(name, values, above)
        if self.notes_codes and len(codes := suspect_codes(values)):
            self.table.notes.append(
                f"{name} has {some(map(label_of, codes))} in "
                f"{which_rows(self.table.lines[np.isin(values, codes)])}, which was kept as a "
                "value. If it is a code for none, list it in missing=."
            )
        is_whole = (
            not below.any() and (values == np.rint(values)).all() and (np.abs(values) < 2**53).all()
        )
        self.found[name] = values.astype(np.int64) if is_whole else values
        if below.any() or f"{name}_censored" in self.table.columns:
            self.found[f"{name}_censored"] = below

    def _is_measured(self, name: str) -> bool:
        parsed, cells = self.columns.parsed(name), self.table.columns[name]
        has_text, has_unit = parsed.rows(Kind.TEXT).any(), name in self.table.units
        if not parsed.is_numeric:
            return not has_text and (
                has_unit or not np.isnan(self._stated(name, "detection")).all()
            )
        if has_unit or parsed.rows(Kind.BELOW).any() or cells.dtype != object:
            return True
        texts = [cell for cell in cells.unique() if isinstance(cell, str)]
        is_label = key(name) in _LABELS or bool(_LABEL_WORDS & set(words(name)))
        if is_label and (has_text or any(not re.fullmatch(r"[1-9]\d*|0", cell) for cell in texts)):
            return False
        if parsed.marks or (parsed.point % 1 > 0).any():
            return True
        # Leading zeros belong to a code, and a float would round a long one.
        if any(re.fullmatch(r"0\d+|\d{16,}", cell) for cell in texts):
            return False
        if has_text:
            odd = parsed.rows(Kind.TEXT)
            self.table.notes.append(
                str(self.table.error(name, odd, "is not a number, so the column was kept as text."))
            )
        return not has_text

    def _take_unit(self, name: str, parsed: Parsed) -> None:
        """From the cells, or from a column of units."""
        units = [*parsed.units, *filter(None, [self.table.units.get(name)])]
        own = companion(self.table.columns, name, UNITS) or self._shared(name, UNITS)
        if own in self.table.columns:
            units += list(self.table.columns[own][parsed.kinds > 0].dropna().astype(str).unique())
        if not all(same_unit(unit, units[0]) for unit in units):
            cells = self.table.columns[own or name].astype(str)
            first = units[-1] if name in self.table.units and own is None else units[0]
            raise self.table.error(
                own or name,
                (parsed.kinds > 0) & ~cells.str.endswith(first, na=False).to_numpy(dtype=bool),
                f"mixes units in {name} ({some(dict.fromkeys(units))}). Convert them to one.",
            )
        if units:
            self.table.units[name] = units[-1]

    def _shared(self, name: str, label: str) -> str | None:
        """A column such as `Units` or `LOD` that names no measurement, but follows this one."""
        names = list(self.table.columns)
        for other in names[names.index(name) + 1 :][:4]:
            if re.fullmatch(rf"(?:{label})\d*", key(other)):
                return other
            is_limit = re.fullmatch(rf"(?:{'|'.join(LIMIT_LABELS.values())})\d*", key(other))
            if not is_limit and self.columns.parsed(other).rows(Kind.NUMBER).any():
                break
        return None

    def _stated(self, name: str, kind: str) -> Array:
        """Each row's limit: from a column of limits, the caller, or a row of limits."""
        table, limits = self.table, np.full(len(self.table.lines), np.nan)
        cell, units = table.limits.get(kind, {}).get(name), []
        if cell is not None and name not in self.given:
            parsed = self.columns.parse(pd.Series([cell]))
            limits[:], units = self.columns.numbers(name, parsed), list(parsed.units)
        limits[:] = self.given.get(name, limits)
        own = companion(table.columns, name, LIMIT_LABELS[kind]) or self._shared(
            name, LIMIT_LABELS[kind]
        )
        if own is not None:
            by_row = self.columns.numbers(own)
            limits = np.where(np.isnan(by_row), limits, by_row)
            units += filter(None, [table.units.get(own)])
        if name in table.units and (
            others := [u for u in units if not same_unit(u, table.units[name])]
        ):
            raise DataError(
                f"{table.name}, column {name}: it is in {table.units[name]}, and its {kind} limit "
                f"in {others[0]}. Convert the limit."
            )
        return limits

    def _with_limits(
        self, name: str, parsed: Parsed, values: Array, below: Array
    ) -> tuple[Array, Array]:
        undetected = parsed.rows(Kind.UNDETECTED) | (below & parsed.rows(Kind.MISSING))
        unquantified = parsed.rows(Kind.UNQUANTIFIED)
        lacking = undetected | unquantified
        if lacking.any():
            # What is under the detection limit is also under that of quantification.
            higher, lower = (self._stated(name, kind) for kind in ("quantification", "detection"))
            limits = np.where(undetected & ~np.isnan(lower), lower, higher)
            values = np.where(lacking, limits, values)
            if (unknown := lacking & np.isnan(values)).any():
                raise self.table.error(
                    name,
                    unknown,
                    "is a non-detect, and its limit is not stated. Write it as <0.5, or give "
                    f"detection_limits={{{name!r}: 0.5}}. If it means not measured, list it in "
                    "missing=.",
                )
        below = (below | lacking) & ~np.isnan(values)
        if (void := below & (values == 0)).any():
            raise self.table.error(
                name, void, "is a non-detect under a limit of 0. Give its real limit."
            )
        return values, below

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
        self.over_ranges[name] = int(above.sum())
        taken = (
            "set to missing" if self.over_range == "missing" else "taken at the top of the range"
        )
        self.table.notes.append(
            f"{name} has {count(int(above.sum()), 'over-range value')} "
            f"({which_rows(self.table.lines[above])}), {taken}. That understates the highest "
            "concentrations."
        )
        return np.where(above, np.nan, values) if self.over_range == "missing" else values
