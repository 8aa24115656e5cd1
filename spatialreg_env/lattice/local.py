"""Local Moran (Anselin 1995) and Gi* (Ord and Getis 1995), with a false discovery rate."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse, special

from spatialreg_env._common import Array
from spatialreg_env.errors import (
    DataError,
    DataWarning,
    FitWarning,
    choose,
    count,
    probability,
    warn,
    which_rows,
    whole_number,
)
from spatialreg_env.lattice.autocorrelation import ALTERNATIVES, tail_probability
from spatialreg_env.lattice.local_permutations import permutation_tails, refine_tails
from spatialreg_env.lattice.local_result import LocalTests
from spatialreg_env.lattice.values import MatchedValues, ValuesOrFit, match
from spatialreg_env.lattice.weights import Weights

NO_CLUSTER = "not significant"
MORAN_CLUSTERS = ("high-high", "low-low", "high-low", "low-high", NO_CLUSTER)
SPOTS = ("hot spot", "cold spot", NO_CLUSTER)


class _LocalStatistic(NamedTuple):
    """A statistic at every place. It has a meaning only at those that are `tested`.

    `slopes` say how it changes with the weighted sum of a place's neighbours.
    """

    observed: Array
    expected: Array
    variance: Array
    z_score: Array
    slopes: Array
    tested: Array


class _Significance(NamedTuple):
    """For every place, its p-value and q-value, and whether its upper tail is the smaller."""

    pvalue: Array
    qvalue: Array
    is_high: Array
    method: str


def local_moran(
    values: ValuesOrFit,
    w: Weights,
    *,
    fdr: float = 0.05,
    alternative: str = "two-sided",
    permutations: int | None = None,
    seed: int | None = 0,
) -> LocalTests:
    """Find clusters of high or low values, and values that are unlike their neighbours.

    Parameters
    ----------
    values
        A Series, which is matched to the weights by index; an array, which is matched by position;
        or any fit, whose residuals are tested.
    w
        The neighbours, from `spatial_weights`. Rows without a value are taken out of the weights
        too, and rows at one place are averaged.
    fdr
        The share of the reported clusters that may be false.
    alternative
        It is "two-sided", "greater" to look only for neighbours that are alike, or "less" for those
        that are unlike.
    permutations
        The number of random rearrangements behind each p-value. By default it is 9,999, fewer
        beyond 2,000 rows, and more for the extreme ones. With 0 the p-values come from the normal
        approximation, which finds too much in skewed values.
    seed
        The seed of the permutations. The same seed gives the same p-values.

    Returns
    -------
    LocalTests
        Its `cluster` is "high-high", "low-low", "high-low", "low-high" or "not significant" for
        each row, where the first word is about the place and the second about its neighbours. It
        has a `table`, and `plot()` draws the map.

    Examples
    --------
    >>> import spatialreg_env as sre
    >>> soil = sre.datasets.meuse()
    >>> sre.local_moran(soil["zinc"], sre.spatial_weights(soil)).cluster.iloc[53]
    'high-high'
    """
    choose("alternative", alternative, ALTERNATIVES)
    probability("fdr", fdr)
    matched = match(values, w)
    statistic = _local_moran_statistic(matched)
    significance = _test(statistic, matched, fdr, alternative, permutations, seed)
    among_high = np.where(matched.z > 0, "high-high", "low-high")
    among_low = np.where(matched.z > 0, "high-low", "low-low")
    quadrants = np.where(matched.weights.matrix @ matched.z > 0, among_high, among_low)
    clusters = np.where(significance.qvalue <= fdr, quadrants, NO_CLUSTER)
    table = _table(statistic, significance, pd.Categorical(clusters, MORAN_CLUSTERS), matched)
    return LocalTests("Local Moran", float(fdr), significance.method, table, matched, "Clusters")


def getis_ord(
    values: ValuesOrFit,
    w: Weights,
    *,
    fdr: float = 0.05,
    alternative: str = "two-sided",
    permutations: int | None = None,
    seed: int | None = 0,
) -> LocalTests:
    """Find hot and cold spots: places that, with their neighbours, have high or low values.

    A hot spot is high compared with the other samples, which does not mean that it is over a limit.
    Values may be negative.

    Parameters
    ----------
    values
        A Series, which is matched to the weights by index; an array, which is matched by position;
        or any fit, whose residuals are tested.
    w
        The weights, from `spatial_weights`. Each place is added to its own neighbours, with the
        weight of the heaviest of them. Every style gives the same result.
    fdr
        The share of the reported spots that may be false.
    alternative
        It is "two-sided" for both kinds of spot, "greater" for hot ones or "less" for cold ones.
    permutations
        The number of random rearrangements behind each p-value. By default it is 9,999, fewer
        beyond 2,000 rows, and more for the extreme ones. With 0 the p-values come from the normal
        approximation, which finds too much in skewed values.
    seed
        The seed of the permutations. The same seed gives the same p-values.

    Returns
    -------
    LocalTests
        Its `statistic` is Getis and Ord's Gi* as a z-score, and its `cluster` is "hot spot", "cold
        spot" or "not significant". It has a `table`, and `plot()` draws the map.

    Examples
    --------
    >>> import spatialreg_env as sre
    >>> soil = sre.datasets.meuse()
    >>> spots = sre.getis_ord(soil["zinc"], sre.spatial_weights(soil))
    >>> spots.cluster.iloc[53]
    'hot spot'
    """
    choose("alternative", alternative, ALTERNATIVES)
    probability("fdr", fdr)
    matched = match(values, w)
    statistic = _getis_ord_statistic(matched)
    significance = _test(statistic, matched, fdr, alternative, permutations, seed)
    # Permutations judge the neighbours alone, and a place's own value may outweigh them.
    is_spot = (significance.qvalue <= fdr) & (significance.is_high == (statistic.observed > 0))
    spots = np.where(is_spot, np.where(significance.is_high, "hot spot", "cold spot"), NO_CLUSTER)
    table = _table(statistic, significance, pd.Categorical(spots, SPOTS), matched)
    return LocalTests(
        "Getis-Ord Gi*", float(fdr), significance.method, table, matched, "Hot and cold spots"
    )


def _local_moran_statistic(matched: MatchedValues) -> _LocalStatistic:
    """Local Moran. Where no rearrangement can change it, its z-score is 0."""
    from spatialreg_env.lattice import from_esda

    z, matrix = matched.z, matched.weights.matrix
    observed, expected, variance = from_esda.local_moran(z, matrix)
    varies = (z != 0) & (variance > 1e-12 * z**2 * matrix.power(2).sum(axis=1))
    z_score = (observed - expected) / np.sqrt(np.where(varies, variance, np.inf))
    return _LocalStatistic(
        observed, expected, variance, z_score, slopes=z, tested=matched.weights.has_neighbours
    )


def _getis_ord_statistic(matched: MatchedValues) -> _LocalStatistic:
    """Gi*. A style scales whole rows, which changes no z-score, so the links are used."""
    from spatialreg_env.lattice import from_esda

    weights, n = matched.weights, len(matched.z)
    linked = weights.has_neighbours
    heaviest = np.where(linked, weights.links.max(axis=1).toarray().ravel(), 1)
    with_self = sparse.diags_array(1 / heaviest) @ weights.links + sparse.eye_array(n)
    # Equal weights on all places give the same sum for any arrangement of the values.
    spans_all = with_self.sum(axis=1) ** 2 > (1 - 1e-10) * n * with_self.power(2).sum(axis=1)
    tested = linked & ~spans_all
    if not tested.any():
        raise DataError(
            "Under these weights every site neighbours every other equally, so no spot can stand "
            "out. Use weights that tell near from far, such as kind='knn'."
        )
    if spans_all.any():
        warn(
            f"No Gi* for {count(int(spans_all.sum()), 'row')} "
            f"({which_rows(weights.labels[spans_all])}) with every other site as a neighbour. "
            "They are NaN. Use weights that reach less far.",
            DataWarning,
        )
    z_score = from_esda.getis_ord(matched.z, sparse.csr_array(with_self))
    return _LocalStatistic(
        z_score, np.zeros(n), np.ones(n), z_score, slopes=np.ones(n), tested=tested
    )


def _test(
    statistic: _LocalStatistic,
    matched: MatchedValues,
    fdr: float,
    alternative: str,
    permutations: int | None,
    seed: int | None,
) -> _Significance:
    """Compare the statistic with permutations, or with its normal approximation."""
    from scipy.stats import false_discovery_control

    is_default = permutations is None
    if permutations is None:
        permutations = int(np.clip(20_000_000 // len(matched.z), 1000, 10_000)) - 1
    permutations = whole_number("permutations", permutations, least=0)
    if permutations:
        above, below = permutation_tails(matched, statistic.slopes, permutations, seed)
    else:
        above, below = special.ndtr(-statistic.z_score), special.ndtr(statistic.z_score)
    if is_default:
        refine_tails(matched, statistic.slopes, above, below, permutations, fdr, seed)
    pvalue = tail_probability(above, below, alternative)
    qvalue = np.full(len(pvalue), np.nan)
    qvalue[statistic.tested] = false_discovery_control(pvalue[statistic.tested])
    if permutations and not is_default and (qvalue[pvalue <= 2 / (permutations + 1)] > fdr).any():
        warn(
            f"Some rows have the smallest p-value that {permutations:,} permutations can give, and "
            "it is too large to count among so many tests. Leave permutations= out.",
            FitWarning,
        )
    method = f"{permutations:,} permutations" if permutations else "normal approximation"
    return _Significance(pvalue, qvalue, is_high=above < below, method=method)


def _table(
    statistic: _LocalStatistic,
    significance: _Significance,
    clusters: pd.Categorical,
    matched: MatchedValues,
) -> pd.DataFrame:
    """Each row of the values with the result of its place, or NaN if that was not tested."""
    by_place = pd.DataFrame(
        {
            "statistic": statistic.observed,
            "expected": statistic.expected,
            "variance": statistic.variance,
            "pvalue": significance.pvalue,
            "qvalue": significance.qvalue,
            "cluster": clusters,
        }
    )
    place_of_row = np.full(len(matched.rows.index), -1)
    place_of_row[matched.rows.used] = matched.visits.place
    return by_place[statistic.tested].reindex(place_of_row).set_axis(matched.rows.index)
