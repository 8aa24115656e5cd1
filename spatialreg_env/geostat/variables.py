"""Several variables in one table, each with its own rows."""

import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from spatialreg_env.data.places import require_sites
from spatialreg_env.data.table import read_table, require_frame
from spatialreg_env.errors import DataError, DataWarning, OptionError, count, warn, which_rows
from spatialreg_env.formula.algebra import read_formula
from spatialreg_env.formula.functions import columns_in
from spatialreg_env.regression.fitting import fit_sample
from spatialreg_env.regression.model import RegressionModel
from spatialreg_env.regression.sample import read_sample
from spatialreg_env.regression.specification import specify
from spatialreg_env.space.crs import CRSLike


def fit_variables(
    formulas: Sequence[str],
    data: pd.DataFrame,
    coords: Sequence[str] | None,
    crs: "CRSLike | None",
    shift: float = 0.0,
) -> list[RegressionModel]:
    """An LM for each formula, on the rows that have its response. `shift` is the first one's."""
    if isinstance(formulas, str) or len(formulas) < 2:
        raise OptionError("Give a list of two or more formulas, as in ['Cd ~ 1', 'Zn ~ 1'].")
    responses = [read_formula(formula).response for formula in formulas]
    if len(set(responses)) < len(responses):
        raise OptionError("Two of the formulas have the same response. Give each variable once.")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)  # The residuals warn of degrees.
        sites = require_sites(require_frame(data), coords, crs)
    fits: list[RegressionModel] = []
    has_none = np.ones(len(data), dtype=bool)
    for formula, response in zip(formulas, responses, strict=True):
        absent = np.any(list(read_table(data, columns_in(response)).missing().values()), axis=0)
        if absent.all():
            raise DataError(f"{response} has no value in any row. Leave that formula out.")
        its_shift = 0.0 if fits else shift
        spec = specify("lm", formula, shift=its_shift, coords=coords, crs=crs, censors=False)
        sample = read_sample(spec, data[~absent], sites=sites[~absent])
        used = np.zeros(len(data), dtype=bool)
        used[~absent] = sample.rows.used
        rows = replace(sample.rows, index=data.index, used=used)
        fits.append(fit_sample(spec, replace(sample, data=data.copy(), rows=rows)))
        has_none &= absent
    if has_none.any():
        left = data.index[has_none]
        warn(
            f"Left out {count(len(left), 'row')} with none of the variables ({which_rows(left)}).",
            DataWarning,
        )
    return fits
