"""Which rows of a model are censored, and what becomes of those that it cannot censor."""

import numpy as np
import pandas as pd

from spatialreg_env._common import Array
from spatialreg_env.data.non_detects import (
    BELOW,
    censored_sides,
    check_share,
    count_censored,
    warn_of_censored,
)
from spatialreg_env.data.table import Table, read_table
from spatialreg_env.errors import DataError, which_rows
from spatialreg_env.formula.evaluate import Evaluator
from spatialreg_env.formula.functions import columns_in
from spatialreg_env.formula.response import ResponseForm
from spatialreg_env.formula.syntax import Name
from spatialreg_env.regression.specification import Specification


def read_censoring(
    spec: Specification, form: ResponseForm, data: pd.DataFrame, used: Array
) -> tuple[Array | None, list[str | None]]:
    """The sides of the used rows, or None if none is censored; and what was said about that."""
    notes = [
        warn_of_censored(data, name, used, as_covariate=True) for name in spec.formula.covariates
    ]
    is_column = isinstance(form.measured, Name)
    if spec.family.distribution.is_proportion and form.failures is None and not is_column:
        _refuse_open_outcomes(form, data[used])
        return None, notes
    if not (spec.censors and is_column):
        notes += [warn_of_censored(data, name, used) for name in columns_in(form.measured)]
        return None, notes
    sides = censored_sides(data, form.name)[used]
    if not sides.any():
        return None, notes
    return sides, [*notes, check_share(form.name, sides)]


def _refuse_open_outcomes(form: ResponseForm, data: pd.DataFrame) -> None:
    """Refuse an outcome such as I(Cd > 2) if it is not the same at zero and just under a
    detection limit, or just over the top of the range and far above it.
    """
    table = read_table(data, [name for name in columns_in(form.measured) if name in data.columns])

    def outcomes_with(name: str, values: Array) -> Array:
        return Evaluator(Table({**table.columns, name: values}, table.index)).numbers(form.measured)

    for name, values in table.columns.items():
        sides = censored_sides(data, name)
        if not (sides.any() and isinstance(values, np.ndarray)):
            continue
        far = outcomes_with(name, values * 1e-12**sides)
        unknown = far != outcomes_with(name, values * (1 - 1e-12 * sides))
        if unknown.any():
            fault = "high. Raise" if (sides[unknown] == BELOW).any() else "low. Lower"
            raise DataError(
                f"{form.measured} is unknown for {count_censored(sides[unknown])} "
                f"({which_rows(data.index[unknown])}), whose limits are too {fault} the "
                f"threshold, or model {name} itself and predict with limit=."
            )
        misread = sides[far != outcomes_with(name, values)]
        if (misread == BELOW).any():
            raise DataError(
                f"{form.measured} takes a non-detect for a value at its limit. Use > or <=."
            )
        if misread.size:
            raise DataError(
                f"{form.measured} takes an over-range value for one at its limit. Use >= or <."
            )
