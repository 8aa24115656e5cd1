"""The limit of each contaminant, from any of the forms in which users give it."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import pandas as pd

from spatialreg_env.decisions.limit_units import converted_limit, in_unit_of_samples
from spatialreg_env.errors import DataError, OptionError, count, number, some
from spatialreg_env.reading.roles import listed
from spatialreg_env.reading.sheet import find_column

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
        name: in_unit_of_samples(limit, name, data, argument)
        for name, limit in by_name.items()
        if limit is not None
    }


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
        name: converted_limit(number(argument, limit), str(unit), name, data, argument)
        for name, limit, unit in zip(rows["substance"], rows["limit"], rows["unit"], strict=True)
        if limit is not None
    }
