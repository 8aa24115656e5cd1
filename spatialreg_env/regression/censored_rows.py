"""Which rows of a model are censored, and what becomes of non-detects that cannot be."""

import numpy as np
import pandas as pd

from spatialreg_env._common import Array
from spatialreg_env.data.non_detects import check_share, non_detects, warn_of_non_detects
from spatialreg_env.data.table import Table, read_table
from spatialreg_env.errors import DataError, count, which_rows
from spatialreg_env.formula.evaluate import Evaluator
from spatialreg_env.formula.functions import columns_in
from spatialreg_env.formula.response import ResponseForm
from spatialreg_env.formula.syntax import Name
from spatialreg_env.regression.specification import Specification


def read_censoring(
    spec: Specification, form: ResponseForm, data: pd.DataFrame, used: Array
) -> tuple[Array | None, list[str | None]]:
    """The used rows that are censored, or None; and what was said about non-detects."""
    notes = [
        warn_of_non_detects(data, name, used, as_covariate=True) for name in spec.formula.covariates
    ]
    is_column = isinstance(form.measured, Name)
    if spec.family.distribution.is_proportion and form.failures is None and not is_column:
        _refuse_open_outcomes(form, data[used])
        return None, notes
    if not (spec.censors and is_column):
        notes += [warn_of_non_detects(data, name, used) for name in columns_in(form.measured)]
        return None, notes
    flagged = non_detects(data, form.name)[used]
    if not flagged.any():
        return None, notes
    return flagged, [*notes, check_share(form.name, flagged)]


def _refuse_open_outcomes(form: ResponseForm, data: pd.DataFrame) -> None:
    """Refuse an outcome such as I(Cd > 2) if it is not the same at zero and just under a limit."""
    table = read_table(data, [name for name in columns_in(form.measured) if name in data.columns])

    def outcomes_with(name: str, values: Array) -> Array:
        return Evaluator(Table({**table.columns, name: values}, table.index)).numbers(form.measured)

    for name, values in table.columns.items():
        censored = non_detects(data, name)
        if not (censored.any() and isinstance(values, np.ndarray)):
            continue
        near_zero = outcomes_with(name, np.where(censored, 1e-12 * values, values))
        under_limit = outcomes_with(name, np.where(censored, (1 - 1e-12) * values, values))
        unknown = near_zero != under_limit
        if unknown.any():
            raise DataError(
                f"{form.measured} is unknown for {count(int(unknown.sum()), 'non-detect')} "
                f"({which_rows(data.index[unknown])}), whose limits are too high. Raise the "
                f"threshold, or model {name} itself and predict with limit=."
            )
        if (near_zero != outcomes_with(name, values)).any():
            raise DataError(
                f"{form.measured} takes a non-detect for a value at its limit. Use > or <=."
            )
