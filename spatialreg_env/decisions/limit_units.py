"""A limit in the unit of the samples that it is compared with."""

import math
import re
from decimal import Decimal

import pandas as pd

from spatialreg_env.data.rows import unit_of
from spatialreg_env.errors import DataError, DataWarning, OptionError, number, some, warn
from spatialreg_env.reading.cells import NO_VALUE, Kind, read_cell
from spatialreg_env.reading.names import same_unit, tidy
from spatialreg_env.reading.units import conversion_factor

_DRY_WEIGHT = re.compile(r"(?i),? \(?(?:dry(?: \w+)?|d\.?[wm]\.?|(?:peso |base )?sec[oa])\)?$")


def in_unit_of_samples(limit: object, name: str, data: pd.DataFrame, argument: str) -> float:
    """A limit that is a number, or a text such as "50 ug/l", in the unit of a column."""
    cell = read_cell(tidy(limit)) if isinstance(limit, str) else None
    if cell is None or cell.kind != Kind.NUMBER or not cell.unit:
        return number(argument, limit)
    if math.isnan(cell.point) or ("," in str(limit) and abs(cell.point - cell.comma) > 0):
        raise OptionError(f"Write the limit {limit!r} with a decimal point and no commas.")
    return converted_limit(cell.point, cell.unit, name, data, argument)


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


def converted_limit(limit: float, unit: str, name: str, data: pd.DataFrame, argument: str) -> float:
    """A limit in `unit`, in the unit of a column. A conversion comes with a warning."""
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
