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
    if (
        spec.family.name == "binomial"
        and form.failures is None
        and not isinstance(form.measured, Name)
    ):
        _refuse_open_outcomes(form, data[used])
        return None, notes
    if not (spec.censors and isinstance(form.measured, Name)):
        return None, notes + [warn_of_non_detects(data, n, used) for n in columns_in(form.measured)]
    flagged = non_detects(data, form.name)[used]
    return (flagged, [*notes, check_share(form.name, flagged)]) if flagged.any() else (None, notes)


def _refuse_open_outcomes(form: ResponseForm, data: pd.DataFrame) -> None:
    """I(Cd > 2) is known for a non-detect only if it is the same at zero and just under the
    limit.
    """
    table = read_table(data, [name for name in columns_in(form.measured) if name in data.columns])
    for name, values in table.columns.items():
        if (hidden := non_detects(data, name)).any() and isinstance(values, np.ndarray):
            ends = [
                {**table.columns, name: np.where(hidden, share * values, values)}
                for share in (1e-12, 1 - 1e-12)
            ]
            low, high = (Evaluator(Table(end, table.index)).numbers(form.measured) for end in ends)
            if (unknown := low != high).any():
                raise DataError(
                    f"{form.measured} is unknown for {count(int(unknown.sum()), 'non-detect')} "
                    f"({which_rows(data.index[unknown])}), whose limits are too high. Raise the "
                    f"threshold, or model {name} itself and predict with limit=."
                )
            if (low != Evaluator(table).numbers(form.measured)).any():
                raise DataError(
                    f"{form.measured} takes a non-detect for a value at its limit. Use > or <=."
                )
