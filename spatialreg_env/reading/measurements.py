"""Columns of measurements: non-detects and their limits, over-range values, and slips."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from spatialreg_env._common import Array
from spatialreg_env.data.non_detects import suspect_codes
from spatialreg_env.data.table import label_of
from spatialreg_env.errors import OptionError, choose, count, number, some, which_rows
from spatialreg_env.reading.cells import Kind
from spatialreg_env.reading.columns import Columns, Parsed
from spatialreg_env.reading.layout import LIMIT_LABELS
from spatialreg_env.reading.names import key, words

_LABEL_WORDS = {"id", "code", "codigo", "cod", "clave", "zip", "postal", "name", "nombre"}
_LABELS = _LABEL_WORDS | {"sample", "muestra", "site", "sitio", "station", "estacion", "well"}
_LABELS |= {"pozo", "punto", "plot", "parcela", "label", "notes", "notas", "comments", "comment"}
_FLAG = r"flags?|q|qual|qualifiers?|calificador|remarks?|rmk|prefix|sign|signo|operator|operador"
_FLAG += r"|censored|censurado|cens|nd|bdl|nondetect"
_DETECTED_FLAG = r"detect|detected|detectado|detectflag"
_BELOW = {"<", "<=", "≤", "u", "uj", "nd", "n.d.", "bdl", "<lod", "<loq", "<ld", "<lc"}
_YES, _NO = {"true", "verdadero", "1", "yes", "y", "si", "sí"}, {"false", "falso", "0", "no", "n"}
_RESULTS = {"result", "resultado", "value", "valor", "concentration", "concentracion", "conc"}


class Measurements:
    """Adds each column to `found`, with a flag column `<name>_censored` if it has non-detects."""

    def __init__(self, columns: Columns, detection_limits: Any, over_range: str) -> None:
        self.columns, self.table = columns, columns.table
        self.over_range = choose("over_range", over_range, ("error", "missing", "limit"))
        if not isinstance(detection_limits, Mapping | None):
            raise OptionError("detection_limits= takes a limit by column, as in {'Cd': 0.1}.")
        self.given = {
            self.table.find(name): number(f"detection_limits[{name!r}]", limit, above=0)
            for name, limit in (detection_limits or {}).items()
        }
        self.found: dict[str, Any] = {}
        self.over_ranges: dict[str, int] = {}
        self._keys = {name: key(name) for name in self.table.columns}

    def add(self, name: str) -> None:
        """Read one column."""
        if name in self.found:
            return
        column = self.table.columns[name]
        is_typed = column.dtype != object and column.dtype.kind not in "iuf"
        if is_typed or not self._is_measured(name):
            self.found[name] = self.columns.text(name)
            return
        parsed = self.columns.parsed(name)
        if (odd := parsed.rows(Kind.TEXT)).any():
            raise self.table.error(
                name,
                odd,
                "is not a number. Correct it; or, if it means no value, list it in missing=; or "
                "leave the column out with columns=.",
            )
        self._take_unit(name, parsed)
        values = self.columns.numbers(name)
        below, above = self._qualifiers(name)
        below, above = below | parsed.rows(Kind.BELOW), above | parsed.rows(Kind.ABOVE)
        values, below = self._with_limits(name, parsed, values, below)
        values = self._without_over_range(name, values, above)
        if len(codes := suspect_codes(values)):
            self.table.notes.append(
                f"{name} has {some(map(label_of, codes))} in "
                f"{which_rows(self.table.lines[np.isin(values, codes)])}, which was kept as a "
                "value. If it is a code for none, list it in missing=."
            )
        is_whole = (
            not below.any() and (values == np.rint(values)).all() and (np.abs(values) < 2**53).all()
        )
        self.found[name] = values.astype(np.int64) if is_whole else values
        if below.any():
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
        own = self._companion(name, r"units?|unidad(es)?")
        if own is not None:
            units += list(self.table.columns[own][parsed.kinds > 0].dropna().astype(str).unique())
        if len({unit.casefold().replace("μ", "u").replace(" ", "") for unit in units}) > 1:
            cells = self.table.columns[own or name].astype(str)
            first = units[-1] if name in self.table.units and own is None else units[0]
            raise self.table.error(
                own or name,
                (parsed.kinds > 0) & ~cells.str.endswith(first, na=False).to_numpy(dtype=bool),
                f"mixes units in {name} ({some(dict.fromkeys(units))}). Convert them to one.",
            )
        if units:
            self.table.units[name] = units[-1]

    def _companion(self, name: str, label: str) -> str | None:
        """The column `Cd_label` or `label Cd`; for a column of results, also `label` itself."""
        own = re.escape(self._keys[name])
        forms = [
            rf"{own}(?:{label})|(?:{label}){own}",
            *[rf"(?:lab)?(?:{label})"] * (own in _RESULTS),
        ]
        for form in map(re.compile, forms):
            for other, plain in self._keys.items():
                if (
                    other != name
                    and form.fullmatch(plain)
                    and (own in _RESULTS or len(words(other)) > 1)
                ):
                    return other
        return None

    def _qualifiers(self, name: str) -> tuple[Array, Array]:
        """Rows that a column of flags marks as below, and as above, a limit."""
        below, above = np.zeros((2, len(self.table.lines)), dtype=bool)
        exact = f"{name}_censored" if f"{name}_censored" in self.table.columns else None
        flags = [exact, self._companion(name, _FLAG), self._beside(name)]
        for flag in filter(None, flags):
            marks = self._marks(flag)
            is_boolean = re.search(
                r"cens|nd|bdl|nondetect", self._keys[flag].replace(self._keys[name], "", 1)
            )
            if flag == exact and (odd := ~marks.isin({"", ">", "=", *_BELOW, *_YES, *_NO})).any():
                raise self.table.error(
                    flag, odd.to_numpy(), "is not TRUE or FALSE. Write one of those."
                )
            below |= marks.isin(_BELOW | _YES if is_boolean else _BELOW).to_numpy()
            above |= marks.isin({">", ">=", "≥"}).to_numpy()
        if detected := self._companion(name, _DETECTED_FLAG):
            below |= self._marks(detected).isin(_NO).to_numpy()
        if exact:
            self.found[exact] = below
        return below, above

    def _marks(self, flag: str) -> pd.Series:
        column = self.table.columns[flag].astype(object)
        return column.map(lambda cell: "" if pd.isna(cell) else label_of(cell).casefold())

    def _beside(self, name: str) -> str | None:
        """A column of '<' signs just before this one, which names no other."""
        names = list(self.table.columns)
        before = names[names.index(name) - 1]
        if names[0] == name or any(
            self._companion(n, _FLAG) == before for n in names[max(names.index(name) - 2, 0) :][:1]
        ):
            return None
        signs = set(self.table.columns[before].dropna().unique())
        return before if signs & {"<", ">"} and signs <= {"<", ">", "="} else None

    def _stated(self, name: str, kind: str) -> Array:
        """Each row's limit: from a column of limits, the caller, or a row of limits."""
        limits = np.full(len(self.table.lines), np.nan)
        cell = self.table.limits.get(kind, {}).get(name)
        if cell is not None:
            limits[:] = self.columns.numbers(name, self.columns.parse(pd.Series([cell])))
        limits[:] = self.given.get(name, limits)
        own = self._companion(name, LIMIT_LABELS[kind])
        if own is None and sum(column in self.table.units for column in self._keys) <= 1:
            alone = [n for n, k in self._keys.items() if re.fullmatch(LIMIT_LABELS[kind], k)]
            undetected = (
                [
                    n
                    for n in self._keys
                    if self.columns.parsed(n).rows(Kind.UNDETECTED, Kind.UNQUANTIFIED).any()
                ]
                if alone
                else []
            )
            own = alone[0] if undetected == [name] else None
        if own is not None:
            by_row = self.columns.numbers(own)
            limits = np.where(np.isnan(by_row), limits, by_row)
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
