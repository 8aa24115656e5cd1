"""Non-detects: column `Cd` holds the detection limit where `Cd_censored` is true.

Likewise it holds the top of the method's range where `Cd_over_range` is true.
"""

import numpy as np
import pandas as pd

from spatialreg_env._common import Array
from spatialreg_env.data.table import label_of, series_in
from spatialreg_env.errors import DataError, DataWarning, count, some, warn, which_rows

# The side of its limit on which a censored value lies, as the sign of limit − value. A value that
# was measured has the side 0.
BELOW, ABOVE = 1, -1

_FLAG_MEANINGS = {"true": True, "1": True, "false": False, "0": False, "": False}
# Beyond this share, results rest on the assumed distribution more than on the data.
_HIGH_SHARE = 0.8
# Numbers that loggers and databases write where there is no value.
_NEGATIVE_CODES = (-99, -99.9, -99.99, -999, -999.9, -999.99, -9999, -99999, -999999)
_POSITIVE_CODES = (9999, 99999, 999999)


def non_detects(data: pd.DataFrame, name: str) -> Array:
    """The rows that are flagged. An empty flag means a detected value."""
    flag = f"{name}_censored"
    if flag not in data.columns or name not in data.columns:
        return np.zeros(len(data), dtype=bool)
    flagged = _flagged(data, flag, "a non-detect")
    lacks_limit = flagged & series_in(data, name).isna().to_numpy()
    if lacks_limit.any():
        raise DataError(
            f"{flag} marks non-detects for which {name} is empty "
            f"({which_rows(data.index[lacks_limit])}). Put their detection limits there: leaving "
            "them out would overstate concentrations."
        )
    return flagged


def over_range(data: pd.DataFrame, name: str) -> Array:
    """The rows that are flagged as above the method's range. An empty flag means within it."""
    flag = f"{name}_over_range"
    if flag not in data.columns:
        return np.zeros(len(data), dtype=bool)
    return _flagged(data, flag, "a value above the method's range")


def censored_sides(data: pd.DataFrame, name: str) -> Array:
    """Each row's side: `BELOW` for a non-detect, `ABOVE` for an over-range value, and else 0."""
    below, above = non_detects(data, name), over_range(data, name)
    if (below & above).any():
        raise DataError(
            f"{name}_censored and {name}_over_range are both true in "
            f"{which_rows(data.index[below & above])}. The first marks a value below its limit, "
            "and the second one above it. Keep one of them in each row."
        )
    return BELOW * below + ABOVE * above


def censored_kinds(sides: Array) -> str:
    """What the censored rows are called."""
    names = {BELOW: "non-detects", ABOVE: "over-range values"}
    return " and ".join(name for side, name in names.items() if (sides == side).any())


def count_censored(sides: Array) -> str:
    """The censored rows in words, as in "3 non-detects and 1 over-range value"."""
    totals = {"non-detect": (sides == BELOW).sum(), "over-range value": (sides == ABOVE).sum()}
    return " and ".join(count(int(total), name) for name, total in totals.items() if total)


def _flagged(data: pd.DataFrame, flag: str, meaning: str) -> Array:
    """A column of flags, which may be booleans, numbers or text."""
    codes, values = pd.factorize(series_in(data, flag))
    meanings = [_FLAG_MEANINGS.get(label_of(value).strip().lower()) for value in values]
    if None in meanings:
        unknown = [
            repr(value) for value, meant in zip(values, meanings, strict=True) if meant is None
        ]
        raise DataError(
            f"{flag} holds {some(unknown, 3)}. Write True for {meaning}, and False for the rest."
        )
    # An empty flag has the code −1, and so takes the last entry.
    return np.array([*meanings, False], dtype=bool)[codes]


def suspect_codes(values: Array) -> Array:
    """Values such as −99 that lie far from all others, and so probably stand for no value."""
    is_code = (values <= max(_NEGATIVE_CODES)) | (values >= min(_POSITIVE_CODES))
    is_code[is_code] = np.isin(values[is_code], _NEGATIVE_CODES + _POSITIVE_CODES)
    codes = np.unique(values[is_code])
    if len(codes) == 0:
        return codes
    measured = values[~is_code & ~np.isnan(values)]
    low, high = np.quantile(measured, [0.01, 0.99]) if len(measured) else (0, 0)
    return codes[(codes < 3 * min(low, 0)) | (codes > 3 * max(high, 0))]


def check_share(name: str, sides: Array) -> str | None:
    """Refuse a column with nothing measured, and warn of one with little. Returns the warning."""
    share = np.mean(sides != 0)
    if (sides == BELOW).all():
        raise DataError(
            f"Every value of {name} is a non-detect, so nothing can be estimated. Report that all "
            "samples are below their detection limits."
        )
    if share == 1:
        raise DataError(
            f"{name} has only {censored_kinds(sides)}, so nothing can be estimated. Have the high "
            "samples diluted and measured again."
        )
    if share <= _HIGH_SHARE:
        return None
    message = (
        f"{share * 100:.0f} % of {name} are {censored_kinds(sides)}, so estimates rest mostly on "
        "the assumed distribution. Consider a binomial model of whether the limit is exceeded."
    )
    warn(message, DataWarning)
    return message


def warn_of_censored(
    data: pd.DataFrame, name: str, used: Array, *, as_covariate: bool = False
) -> str | None:
    """Say that non-detects and over-range values enter at their limits. Returns the warning."""
    sides = censored_sides(data, name)[used]
    if not sides.any():
        return None
    if sides.all():
        check_share(name, sides)
    sentences = []
    if (below := sides[sides == BELOW]).size:
        sentences.append(
            f"{name}_censored marks {count_censored(below)}. This method cannot treat them as "
            "censored: it took their detection limits as measured values, which overstates low "
            "concentrations."
        )
    if (above := sides[sides == ABOVE]).size:
        sentences.append(
            f"{name}_over_range marks {count_censored(above)}. This method cannot treat them as "
            "censored: it took the top of the range as their measured value, which understates "
            "high concentrations."
        )
    remedy = (
        "Only a response can be."
        if as_covariate
        else "bayes_krige() can, and so can a regression of the column itself, which kriges too if "
        "it has a field()."
    )
    message = " ".join([*sentences, remedy])
    warn(message, DataWarning)
    return message
