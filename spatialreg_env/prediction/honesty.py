"""Signs that a model's intervals for areas are too narrow, though those for samples may be right.

An area's mean depends on how places err together, and on the far upper tail. A model that misses
either is too sure of it.
"""

import numpy as np
import pandas as pd
from scipy import special
from scipy.spatial import ConvexHull, KDTree, QhullError

from spatialreg_env._common import Array
from spatialreg_env.space.visits import Visits

# Each test is one-sided, at 1 %.
_CRITICAL_Z = 2.326
_FEWEST_PLACES = 15
_NEIGHBOURS = 4

HEAVY_TAIL = "the highest samples lie further out than the model's family allows"
AUTOCORRELATED = "nearby residuals are alike, and the model takes them as independent"
CORES = "the model does not know that samples of one core, and of nearby cores, are alike"
SURFACE_ON_CLUSTERS = "a smooth surface is too sure of the ground between clusters of samples"


def are_clustered(plane: Array) -> bool:
    """Whether places are much nearer their neighbours than random ones in their hull would be.

    This is the ratio of Clark and Evans (1954), taken at the third neighbour so that a few pairs
    of twins do not count as clusters.
    """
    places = np.unique(plane, axis=0)
    if len(places) < _FEWEST_PLACES:
        return False
    try:
        area = ConvexHull(places - places[0]).volume
    except QhullError:
        return False
    at_random = 0.9375 * np.sqrt(area / len(places))
    return bool(np.median(KDTree(places).query(places, [4])[0]) < 0.75 * at_random)


def are_autocorrelated(residuals: Array, places: Array) -> bool:
    """Whether the mean residuals of nearby places are clearly alike."""
    visits = Visits.at(places)
    if len(visits.counts) < _FEWEST_PLACES:
        return False
    distinct = places[visits.first_rows]
    scores = _standardised(pd.Series(visits.averaging @ residuals).rank().to_numpy())
    neighbours = KDTree(distinct).query(distinct, np.arange(2, 2 + _NEIGHBOURS))[1]
    correlation = (scores[:, None] * scores[neighbours]).mean()
    # Nearly every pair of neighbours is counted from both of its ends.
    standard_error = np.sqrt(2 / neighbours.size)
    return bool(correlation > max(0.05, _CRITICAL_Z * standard_error))


def have_heavy_tail(residuals: Array) -> bool:
    """Whether the highest residuals lie clearly further out than those of a normal distribution."""
    if len(residuals) < _FEWEST_PLACES or np.ptp(residuals) == 0:
        return False
    size, scores = len(residuals), _standardised(residuals)
    is_skewed = (scores**3).mean() > max(0.5, _CRITICAL_Z * np.sqrt(6 / size))
    is_peaked = (scores**4).mean() - 3 > max(1, 3 * np.sqrt(24 / size))
    has_high_outlier = scores.max() > -special.ndtri(0.25 / size)
    return bool(is_skewed or (is_peaked and has_high_outlier))


def _standardised(values: Array) -> Array:
    return (values - values.mean()) / max(values.std(), 1e-300)
