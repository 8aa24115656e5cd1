"""From volumes of soil to tonnes, and from those to the mass of the contaminant."""

import numpy as np
import pandas as pd
from pyproj import CRS

from spatialreg_env._common import Array
from spatialreg_env.data.table import numbers_in
from spatialreg_env.errors import DataError, DataWarning, OptionError, number, warn, which_rows
from spatialreg_env.prediction.model import Quantity
from spatialreg_env.reading.units import conversion_factor
from spatialreg_env.space.crs import metres_per_unit

# No soil or ore weighs more than so many t/m³.
_DENSEST = 8


def densities_of(density: float | str, grid: pd.DataFrame, crs: CRS | None) -> float | Array:
    """The tonnes in a cubic unit of the `crs`, from a number or a column in t/m³."""
    densities: float | Array
    if isinstance(density, str):
        densities = numbers_in(grid, density)
        if (is_lacking := ~(densities > 0)).any():
            raise DataError(
                f"{density} is missing, or not above 0, in {which_rows(grid.index[is_lacking])}. "
                "Give every cell a density."
            )
    else:
        densities = number("density", density, above=0)
    if np.max(densities) > _DENSEST:
        raise OptionError(
            f"A density of {np.max(densities):g} is that of no soil. Give it in t/m³, such as 1.5; "
            "from kg/m³, divide by 1,000."
        )
    if crs is None:
        warn("There is no CRS, so the masses take all lengths to be in metres.", DataWarning)
        return densities
    return densities * metres_per_unit(crs) ** 3


def contaminant_scale(quantity: Quantity) -> tuple[str | None, float]:
    """The unit of the contaminant's mass, and that mass in a tonne of soil whose value is 1.

    There is none if the values are no share of the soil's mass.
    """
    if quantity.unit is None:
        return f"t × unit of {quantity.name}", 1.0
    for basis in ("", " dry"):
        if (factor := conversion_factor(quantity.unit, f"g/kg{basis}")) is not None:
            return "kg", factor
    warn(
        f"{quantity.name} is in {quantity.unit}, which is no share of the dry soil's mass, so "
        "the contaminant's mass is left out.",
        DataWarning,
    )
    return None, np.nan
