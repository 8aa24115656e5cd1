"""The unit of each result, and the conversion of a column to one unit."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from spatialreg_env._common import Array
from spatialreg_env.errors import count, some
from spatialreg_env.reading.cells import NO_VALUE, read_cell
from spatialreg_env.reading.columns import ColumnReader
from spatialreg_env.reading.names import same_unit

SEVERAL_ANALYTES = "since it holds several analytes"
# Each size is a power of ten.
_PREFIXES = {"": 0, "k": 3, "d": -1, "c": -2, "m": -3, "u": -6, "n": -9, "p": -12}
_PARTS = {"%": -2, "percent": -2, "ppm": -6, "ppb": -9}
_BASES = {
    "dry": r"dry(?:w(?:eigh)?t|matter|mass|basis)?|d[wm]t?|ms|t[sm]|bs|(?:peso|base)?sec[oa]?",
    "wet": r"wet(?:w(?:eigh)?t|basis)?|[wf]wt|fw|fresh(?:weight)?",
}
_CONCENTRATION = re.compile(
    r"(?:(?P<parts>%|percent|pp[mb])|(?P<prefix>[kcmunp]?)(?P<amount>g|mol|eq|bq|s) ?/ ?"
    r"(?:(?P<per_prefix>[kdcm]?)(?P<per>g|l|m)|(?P<cubic_metre>m3)))(?P<basis>[- ,(].*)?"
)


def conversion_factor(unit: str, target: str) -> float | None:
    """Give what turns one unit into another, or None if they differ in dimension or basis.

    >>> conversion_factor("µg/L", "mg/l"), conversion_factor("mg/l as N", "mg/l as NO3")
    (0.001, None)
    """
    if same_unit(unit, target):
        return 1.0
    first, second = _dimension_and_size(unit), _dimension_and_size(target)
    if first is None or second is None or first[0] != second[0]:
        return None
    return 10.0 ** (first[1] - second[1])


def _dimension_and_size(unit: str) -> tuple[tuple[str, str, str], int] | None:
    parts = _CONCENTRATION.fullmatch(unit.casefold().replace("μ", "u").replace("³", "3"))
    if parts is None:
        return None
    basis = re.sub(r"\W", "", parts["basis"] or "")
    basis = next((name for name, pattern in _BASES.items() if re.fullmatch(pattern, basis)), basis)
    if parts["parts"]:
        return ("g", "g", basis), _PARTS[parts["parts"]]
    per_size = 3 if parts["cubic_metre"] else _PREFIXES[parts["per_prefix"]]
    return (parts["amount"], parts["per"] or "l", basis), _PREFIXES[parts["prefix"]] - per_size


def scaled(values: Array, factors: Array) -> Array:
    """Multiply by powers of ten. Dividing by 1000, not multiplying by 0.001, keeps 9 µg 0.009."""
    return np.where(factors < 1, values / np.rint(1 / np.minimum(factors, 1)), values * factors)


def stated_units(reader: ColumnReader, name: str, unit_column: str | None) -> pd.Series:
    """Give each row's unit, from its cell, else a column of units, else the header."""
    table = reader.table
    units = pd.Series([None] * len(table.lines), dtype=object)
    if unit_column is not None:
        cells = table.columns[unit_column].astype(object)
        units = cells.where(cells.notna() & ~cells.isin(NO_VALUE)).map(str, na_action="ignore")
    if reader.parsed(name).units:
        in_cells = table.columns[name].astype(object).map(lambda cell: read_cell(cell).unit)
        units = in_cells.where(in_cells.notna(), units)
    return units.astype(object).where(units.notna(), table.units.get(name))


def factors_between(units: pd.Series, targets: pd.Series) -> Array:
    """Give each row's factor: 1 where a unit is not stated, and NaN where it does not convert."""
    factors = np.ones(len(units))
    for target in targets.dropna().unique():
        rows = (targets == target).to_numpy()
        codes, distinct = pd.factorize(units[rows])
        by_unit = [conversion_factor(unit, target) or np.nan for unit in distinct]
        factors[rows] = np.array([*by_unit, 1])[codes]
    return factors


class Conversion(NamedTuple):
    """The unit that each row is given in the end, and the factor that takes it there."""

    targets: pd.Series
    factors: Array


def convert_to_one_unit(
    reader: ColumnReader, name: str, units: pd.Series, rows: Array, unit_column: str | None
) -> Conversion:
    """Bring the `rows` with a result to the header's unit, or else to the most frequent one.

    In a long table, each analyte has a unit of its own.
    """
    table = reader.table
    units = units.where(rows, None)
    header_unit = table.units.get(name)
    distinct = list(dict.fromkeys(filter(None, [header_unit, *units.dropna().unique()])))
    if all(same_unit(unit, distinct[0]) for unit in distinct):
        unit = distinct[-1] if distinct else None
        if unit:
            table.units[name] = unit
        return Conversion(pd.Series([unit] * len(units), dtype=object), np.ones(len(units)))
    mixes = f"mixes units in {name} ({some(distinct)})"
    if header_unit and unit_column:
        differs = units.notna() & ~units.isin([u for u in distinct if same_unit(u, header_unit)])
        problem = f"{mixes}, since the header says {header_unit}. Correct one of them."
        raise table.error(unit_column, differs.to_numpy(), problem)
    analyte = None if header_unit else table.analytes_in
    groups = pd.factorize(table.columns[analyte])[0] if analyte else np.zeros(len(units))
    by_group = {
        group: header_unit or members.value_counts().index[0]
        for group, members in units.dropna().groupby(groups[units.notna().to_numpy()])
    }
    targets = pd.Series(groups).map(by_group).astype(object)
    factors = factors_between(units, targets)
    if np.isnan(factors).any():
        problem = (
            f"{mixes}, and does not convert. If they are one quantity, give them one unit in the "
            "file. If they are not, read each by itself with where=."
        )
        raise table.error(unit_column or name, np.isnan(factors), problem)
    is_doubtful = np.isin(groups, groups[factors != 1]) & units.isna().to_numpy()
    if (is_doubtful := is_doubtful & rows).any():
        raise table.error(name, is_doubtful, f"has no unit, and the file {mixes}. Give its unit.")
    _record(reader, name, units, Conversion(targets, factors), analyte)
    return Conversion(targets, factors)


def _record(
    reader: ColumnReader, name: str, units: pd.Series, conversion: Conversion, analyte: str | None
) -> None:
    table = reader.table
    if (converted := conversion.factors != 1).any():
        table.notes.append(
            f"{name} has {count(int(converted.sum()), 'value')} converted from "
            f"{some(units[converted].unique())} to {some(conversion.targets[converted].unique())}."
        )
    targets = conversion.targets.dropna().unique()
    if all(conversion_factor(target, targets[0]) == 1 for target in targets):
        table.units[name] = targets[0]
    elif table.variable_column is None:
        table.notes.append(
            f"{name} mixes units ({some(targets)}), {SEVERAL_ANALYTES}. Select one "
            f"with where={{{analyte!r}: …}}, or give each a column with wide=True."
        )
