"""A rank test of two sets of samples that allows for non-detects under several limits."""

import numpy as np

from spatialreg_env._common import Array
from spatialreg_env.data.describe import in_ascending_order, kaplan_meier_shares


def peto_peto(values: Array, censored: Array, is_site: Array) -> float:
    """The z-score of Peto and Peto's (1972) rank test, positive if the site's values are higher.

    The samples may be in any order. It is NaN if none is known to be higher than another.
    """
    levels, ties = np.unique(values[~censored], return_counts=True)
    at_or_below = np.searchsorted(np.sort(values), levels, side="right")
    site_share = np.searchsorted(np.sort(values[is_site]), levels, side="right") / at_or_below
    site_ties = np.bincount(
        np.searchsorted(levels, values[is_site & ~censored]), minlength=len(levels)
    )
    ascending, flags = in_ascending_order(values, censored)
    weights = kaplan_meier_shares(flags)[np.searchsorted(ascending, levels, side="right") - 1]
    spread = ties * (at_or_below - ties) / np.maximum(at_or_below - 1, 1)
    variance = weights**2 @ (spread * site_share * (1 - site_share))
    if variance == 0:
        return np.nan
    return float(weights @ (site_ties - ties * site_share) / np.sqrt(variance))
