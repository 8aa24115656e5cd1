"""Non-detects: column `Cd` holds the detection limit where `Cd_censored` is true."""

import numpy as np
import pandas as pd

from spatialreg_env._common import Array
from spatialreg_env.data.table import label_of, series_in
from spatialreg_env.errors import DataError, DataWarning, count, some, warn, which_rows

_MEANINGS = {"true": True, "1": True, "false": False, "0": False, "": False}
# Beyond this share, results rest on the assumed distribution more than on the data.
_MOSTLY = 0.8
_USUAL_CODES = (
    -99,
    -99.9,
    -99.99,
    -999,
    -999.9,
    -999.99,
    -9999,
    -99999,
    -999999,
    9999,
    99999,
    999999,
)


def non_detects(data: pd.DataFrame, name: str) -> Array:
    """The rows that are flagged. An empty flag means a detected value."""
    flag = f"{name}_censored"
    if flag not in data.columns or name not in data.columns:
        return np.zeros(len(data), dtype=bool)
    codes, values = pd.factorize(series_in(data, flag))
    meanings = [_MEANINGS.get(label_of(value).strip().lower()) for value in values]
    if None in meanings:
        odd = [repr(value) for value, meant in zip(values, meanings, strict=True) if meant is None]
        raise DataError(
            f"{flag} holds {some(odd, 3)}. Write True for a non-detect, and False for the rest."
        )
    flagged = np.array([*meanings, False], dtype=bool)[codes]
    limitless = flagged & series_in(data, name).isna().to_numpy()
    if limitless.any():
        raise DataError(
            f"{flag} marks non-detects for which {name} is empty "
            f"({which_rows(data.index[limitless])}). Put their detection limits there: leaving "
            "them out would overstate concentrations."
        )
    return flagged


def suspect_codes(values: Array) -> Array:
    """Values such as −99 that lie far from all others, and so probably stand for no value."""
    coded = (values <= -99) | (values >= 9999)
    coded[coded] = np.isin(values[coded], _USUAL_CODES)
    if not coded.any():
        return values[:0]
    rest = values[~coded & ~np.isnan(values)]
    found = np.unique(values[coded])
    low, high = np.quantile(rest, [0.01, 0.99]) if len(rest) else (0, 0)
    return found[(found < 3 * min(low, 0)) | (found > 3 * max(high, 0))]


def check_share(name: str, flagged: Array) -> str | None:
    """Refuse a column with nothing detected, and warn of one with little. Returns the warning."""
    if flagged.all():
        raise DataError(
            f"Every value of {name} is a non-detect, so nothing can be estimated. Report that all "
            "samples are below their detection limits."
        )
    if flagged.mean() <= _MOSTLY:
        return None
    message = (
        f"{flagged.mean() * 100:.0f} % of {name} are non-detects, so estimates rest mostly on the "
        "assumed distribution. Consider a binomial model of whether the limit is exceeded."
    )
    warn(message, DataWarning)
    return message


def warn_of_non_detects(
    data: pd.DataFrame, name: str, used: Array, *, as_covariate: bool = False
) -> str | None:
    """Say that flagged non-detects enter at their detection limit. Returns what was said."""
    flagged = non_detects(data, name)[used]
    if not flagged.any():
        return None
    if flagged.all():
        check_share(name, flagged)
    remedy = (
        "Only a response can be."
        if as_covariate
        else "A regression of the column itself can, and with a field() it kriges too."
    )
    message = (
        f"{name}_censored marks {count(int(flagged.sum()), 'non-detect')}. This method cannot "
        "treat them as censored: it took their detection limits as measured values, which "
        f"overstates low concentrations. {remedy}"
    )
    warn(message, DataWarning)
    return message
