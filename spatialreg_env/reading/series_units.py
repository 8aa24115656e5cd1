"""One unit for each variable of a series, whose files, stations or rows may state several."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from spatialreg_env._common import Array
from spatialreg_env.data.table import label_of
from spatialreg_env.errors import DataError, count, some
from spatialreg_env.reading.names import same_unit
from spatialreg_env.reading.units import factors_between, scaled

# The column with each reading's unit, until they are converted.
STATED_UNIT = "stated unit of reading"


def with_units_filled(readings: pd.DataFrame, given: str | None) -> pd.DataFrame:
    """In one file, fill blank units with their variable's only one, or with `given` if none."""
    units = readings[STATED_UNIT].to_numpy(dtype=object, copy=True)
    is_blank = pd.isna(units)
    for rows in _rows_by_variable(readings).values():
        stated = pd.unique(units[rows[~is_blank[rows]]])
        if all(same_unit(unit, stated[0]) for unit in stated):
            units[rows[is_blank[rows]]] = stated[0] if len(stated) else given
    return readings.assign(**{STATED_UNIT: units})


def convert_readings(
    readings: pd.DataFrame,
    notes: list[str],
    *,
    companions: Collection[str],
    unit_columns: Collection[str],
    has_given_limits: bool,
) -> dict[str, str]:
    """Bring each variable to its most frequent unit, in place, and give those units.

    The `companions`, such as limits, are in the readings' unit, and the `unit_columns` state it.
    """
    stated = readings.pop(STATED_UNIT).astype(object)
    has_value = readings["value"].notna().to_numpy()
    units = {}
    for variable, rows in _rows_by_variable(readings).items():
        distinct = stated.iloc[rows].dropna().unique()
        if all(same_unit(unit, distinct[0]) for unit in distinct):
            if len(distinct):
                units[variable] = distinct[0]
            continue
        units[variable] = target = stated.iloc[rows].value_counts().index[0]
        factors = factors_between(stated.iloc[rows], pd.Series([target] * len(rows)))
        mixed = f"The readings have {variable} in several units ({some(distinct)})"
        if np.isnan(factors).any():
            raise DataError(
                f"{mixed}, which do not convert. Convert them to one, or read those of one unit."
            )
        if (stated.iloc[rows].isna() & has_value[rows]).any():
            raise DataError(
                f"{mixed}, and some in none. State their unit, as unit= does for a file."
            )
        if has_given_limits and readings["value_censored"].iloc[rows].any():
            raise DataError(
                f"{mixed}, so that of detection_limits= is in doubt. Write each non-detect with "
                "its limit, as in <0.5."
            )
        converted, factors = rows[factors != 1], factors[factors != 1]
        if len(converted):
            _rescale(readings, ["value", *companions], converted, factors)
            for name in readings.columns.intersection(list(unit_columns)):
                is_kept = ~np.isin(np.arange(len(readings)), converted)
                readings[name] = readings[name].where(is_kept, target)
            notes.append(
                f"Converted {count(int(has_value[converted].sum()), 'reading')} of {variable} "
                f"from {some(stated.iloc[converted].unique())} to {target}."
            )
    return units


def _rescale(readings: pd.DataFrame, names: list[str], rows: Array, factors: Array) -> None:
    for name in readings.select_dtypes("number").columns.intersection(names):
        values = readings[name].to_numpy(dtype=float, copy=True)
        values[rows] = scaled(values[rows], factors)
        readings[name] = values


def _rows_by_variable(readings: pd.DataFrame) -> dict[str, Array]:
    """Give the positions of each variable's readings. Without a name, it is "value"."""
    if "variable" not in readings:
        return {"value": np.arange(len(readings))}
    codes, distinct = pd.factorize(readings["variable"])
    labels = pd.Series(np.array([*map(label_of, distinct), "value"], dtype=object)[codes])
    return dict(labels.groupby(labels, sort=False).indices)
