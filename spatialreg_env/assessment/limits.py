"""The limit of each contaminant, from any of the forms in which users give it."""

import math
import re
from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import TypeAlias

import pandas as pd

from spatialreg_env.data.rows import unit_of
from spatialreg_env.errors import DataError, DataWarning, OptionError, count, number, some, warn
from spatialreg_env.reading.cells import NO_VALUE, Kind, read_cell
from spatialreg_env.reading.names import same_unit, tidy
from spatialreg_env.reading.roles import listed
from spatialreg_env.reading.sheet import find_column
from spatialreg_env.reading.units import conversion_factor

# One limit, a limit for each contaminant in turn or by name, or rows of `datasets.limits()`.
# A text has a unit, as in "50 ug/l".
Limits: TypeAlias = (
    float
    | str
    | Sequence[float | str | None]
    | Mapping[str, float | str | None]
    | pd.Series
    | pd.DataFrame
)
_DRY_WEIGHT = re.compile(r"(?i),? \(?(?:dry(?: \w+)?|d\.?[wm]\.?|(?:peso |base )?sec[oa])\)?$")


def column_named(data: pd.DataFrame, name: object) -> str:
    """The column that a name stands for. The name may carry its unit, as in "Cd (mg/kg)"."""
    columns = dict.fromkeys(column for column in data.columns if isinstance(column, str))
    return find_column(name, columns, "The table")


def read_limits(
    limits: Limits | None, contaminants: Sequence[str], data: pd.DataFrame, argument: str
) -> dict[str, float]:
    """The limit of each contaminant that has one. Messages call the limits `argument`."""
    if limits is None:
        return {}
    if isinstance(limits, pd.DataFrame):
        by_name = _from_table(limits, contaminants, data, argument)
    elif isinstance(limits, Mapping | pd.Series):
        by_name = _from_names(limits, contaminants, data, argument)
    else:
        by_name = _from_list(listed(limits), contaminants)
    return {
        name: _in_unit_of_samples(limit, name, data, argument)
        for name, limit in by_name.items()
        if limit is not None
    }


def _in_unit_of_samples(limit: object, name: str, data: pd.DataFrame, argument: str) -> float:
    cell = read_cell(tidy(limit)) if isinstance(limit, str) else None
    if cell is None or cell.kind != Kind.NUMBER or not cell.unit:
        return number(argument, limit)
    if math.isnan(cell.point) or ("," in str(limit) and abs(cell.point - cell.comma) > 0):
        raise OptionError(f"Write the limit {limit!r} with a decimal point and no commas.")
    return _converted(cell.point, cell.unit, name, data, argument)


def checked_unit(data: pd.DataFrame, name: str) -> str | None:
    """The unit of all of a column's values, if it is known. Units that disagree are an error.

    They may after tables are stacked, or after a conversion that corrects only one record of them.
    """
    recorded = unit_of(data.drop(columns=f"{name}_unit", errors="ignore"), name)
    if f"{name}_unit" not in data.columns:
        return recorded
    cells = data[f"{name}_unit"][data[name].notna().to_numpy()]
    stated = [str(cell) for cell in cells.dropna().unique() if cell not in NO_VALUE]
    units = list(dict.fromkeys(filter(None, [recorded, *stated])))
    if any(conversion_factor(unit, units[0]) != 1 for unit in units):
        raise DataError(
            f"{name} is said to be in several units ({some(units)}). Convert its values to one, "
            f"and state that in {name}_unit and in any attrs['units']."
        )
    return units[0] if units and (recorded or cells.notna().all()) else None


def _converted(limit: float, unit: str, name: str, data: pd.DataFrame, argument: str) -> float:
    sample_unit = checked_unit(data, name)
    factor = None
    if sample_unit is not None:
        # Limits for soil and sediment are by dry weight, whether or not they say so.
        factor = conversion_factor(unit, sample_unit) or conversion_factor(
            _DRY_WEIGHT.sub("", unit), _DRY_WEIGHT.sub("", sample_unit)
        )
    if factor is None:
        raise DataError(
            f"The limit for {name} is in {unit}, and the samples are in "
            f"{sample_unit or 'no stated unit'}. Give {argument}= as a plain number in the "
            f"samples' own unit, or state that in a column {name}_unit."
        )
    # In decimal arithmetic a result that equals the limit stays equal to it.
    converted = float(Decimal(repr(limit)).scaleb(round(math.log10(factor))))
    if not same_unit(unit, str(sample_unit)):
        warn(
            f"The limit for {name}, {limit:g} {unit}, was converted to {converted:g} "
            f"{sample_unit}.",
            DataWarning,
        )
    return converted


def _from_list(limits: list[object], contaminants: Sequence[str]) -> dict[str, object]:
    if limits and len(limits) != len(contaminants):
        raise OptionError(
            f"There are {count(len(contaminants), 'contaminant')} and "
            f"{count(len(limits), 'limit')}. Give each its own, in the same order or by name."
        )
    return dict(zip(contaminants, limits, strict=False))


def _from_names(
    limits: Mapping[str, float | str | None] | pd.Series,
    contaminants: Sequence[str],
    data: pd.DataFrame,
    argument: str,
) -> dict[str, object]:
    rule = f"The keys of {argument}= must be among the contaminants: {some(contaminants, 12)}."
    try:
        by_name: dict[str, object] = {
            column_named(data, name): limit for name, limit in limits.items()
        }
    except DataError as error:
        raise OptionError(f"{rule} {error}") from None
    if others := [name for name in by_name if name not in contaminants]:
        raise OptionError(f"{rule} Leave out {some(others)}.")
    return by_name


def _from_table(
    limits: pd.DataFrame, contaminants: Sequence[str], data: pd.DataFrame, argument: str
) -> dict[str, object]:
    if not {"substance", "limit", "unit"} <= set(limits.columns):
        raise OptionError(
            f"As a table, {argument}= needs the columns substance, limit and unit, as in "
            "datasets.limits(). Add them, or give a dictionary."
        )
    rows = limits[limits["substance"].isin(contaminants)]
    if rows.empty or rows["substance"].duplicated().any():
        raise OptionError(
            f"{argument}= needs one row for each of {some(contaminants)} that has a limit. Select "
            "those rows."
        )
    return {
        name: _converted(number(argument, limit), str(unit), name, data, argument)
        for name, limit, unit in zip(rows["substance"], rows["limit"], rows["unit"], strict=True)
        if limit is not None
    }
