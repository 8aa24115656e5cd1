"""Which covariates an assessment can use, and the rows and cells that lack them."""

import numpy as np
import pandas as pd
from geopandas import GeoDataFrame

from spatialreg_env._common import Array
from spatialreg_env._language import Phrase
from spatialreg_env.assessment.screening import Screening
from spatialreg_env.data.rows import unit_of
from spatialreg_env.data.table import (
    Labels,
    read_column,
    read_table,
    refuse_numbers_as_text,
    series_in,
)
from spatialreg_env.errors import (
    DataError,
    some,
)
from spatialreg_env.reading.names import same_unit

# A covariate of classes needs two classes of this size, so that every fold is left with two.
_FEWEST_IN_CLASS = 3


def read_covariates(
    rows: GeoDataFrame, covariates: list[str], grid: pd.DataFrame | None, screening: Screening
) -> tuple[list[str], list[str]]:
    """The covariates that the grid has too: those of numbers, and those of classes."""
    in_grid = getattr(grid, "columns", ())
    if absent := [name for name in covariates if name not in in_grid]:
        screening.caveats.append(
            Phrase(
                "These covariates were not used, since no grid gives their values between the "
                "samples: {names}.",
                names=some(absent, 20),
            )
        )
    numbers, classes = [], []
    for name in covariates:
        if name in absent:
            continue
        sample_unit, grid_unit = unit_of(rows, name), unit_of(grid, name)
        if sample_unit and grid_unit and not same_unit(sample_unit, grid_unit):
            raise DataError(
                f"{name} is in {sample_unit} in the samples, and in {grid_unit} in the grid. "
                "Convert one."
            )
        column = read_column(series_in(rows, name), name)
        if isinstance(column, Labels):
            refuse_numbers_as_text(column, name, rows.index)
            counts = rows[name].value_counts()
            if len(counts) > 1 and counts.iloc[1] > 0 and (counts >= _FEWEST_IN_CLASS).sum() < 2:
                screening.caveats.append(
                    Phrase(
                        "{name} was not used: its classes are too small for their effect to be "
                        "tested on left-out samples.",
                        name=name,
                    )
                )
            else:
                classes.append(name)
        else:
            screening.check_codes(rows, name)
            numbers.append(name)
    return numbers, classes


def what_rows_lack(rows: GeoDataFrame, needed: list[str]) -> Array:
    lacking = np.where(rows.geometry.isna(), "coordinates", "").astype(object)
    for gaps in read_table(rows, needed).missing().values():
        lacking[gaps & (lacking == "")] = "covariate"
    if (lacking != "").all():
        raise DataError("No row has coordinates and every covariate. Leave out the emptiest one.")
    return lacking
