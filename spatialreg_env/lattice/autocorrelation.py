"""Global tests of spatial autocorrelation (Cliff and Ord 1981)."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import special

from spatialreg_env._common import Array, Printable, chunks, p_text
from spatialreg_env.errors import DataError, choose, whole_number
from spatialreg_env.lattice.global_statistics import (
    GlobalStatistic,
    geary_statistic,
    moran_statistic,
)
from spatialreg_env.lattice.values import MatchedValues, ValuesOrFit, match
from spatialreg_env.lattice.weight_matrix import STYLES
from spatialreg_env.lattice.weights import Weights

if TYPE_CHECKING:
    from matplotlib.figure import Figure

ALTERNATIVES = ("two-sided", "greater", "less")
COLUMNS = ["statistic", "expected", "variance", "z", "pvalue"]


@dataclass(frozen=True, repr=False)
class Autocorrelation(Printable):
    """This is a test against no spatial autocorrelation, and the result of `moran` or `geary`.

    Print it for the verdict in words. `plot()` draws the Moran scatter plot.

    Attributes
    ----------
    name
        The name of the statistic.
    statistic
        Moran's I or Geary's C.
    expected
        The statistic's analytic mean without autocorrelation.
    variance
        Its analytic variance without autocorrelation.
    z
        The z-score, which is positive if neighbours are alike.
    pvalue
        The p-value, from the permutations if there were any, and otherwise from `z`.
    alternative
        The side that was tested.
    n
        The number of places, without islands.
    method
        How the p-value was found.
    """

    name: str
    statistic: float
    expected: float
    variance: float
    z: float
    pvalue: float
    alternative: str
    n: int
    method: str
    _matched: MatchedValues = field(compare=False)

    def plot(self) -> "Figure":
        """Draw the Moran scatter plot, which sets each value against those of its neighbours.

        Returns
        -------
        matplotlib.figure.Figure
            The figure, which `savefig` writes to a file.
        """
        from spatialreg_env.plot.lattice import plot_moran_scatter

        matched = self._matched
        linked = matched.weights.has_neighbours
        return plot_moran_scatter(
            matched.z[linked],
            (matched.weights.matrix @ matched.z)[linked],
            label=matched.label,
            title=f"{self.name} {self.statistic:.3f}, p-value {p_text(self.pvalue)}",
            lag_is_mean=matched.weights.style == "W",
            is_synthetic=matched.is_synthetic,
        )

    def __str__(self) -> str:
        verdict = "No evidence of spatial autocorrelation at the 5 % level."
        if self.pvalue <= 0.05:
            sign, likeness = ("Positive", "more") if self.z > 0 else ("Negative", "less")
            verdict = f"{sign} autocorrelation: neighbours are {likeness} alike than by chance."
        return (
            f"{self.name} of {self._matched.label}: {self.statistic:.4f} "
            f"(expected {self.expected:.4f}, n = {self.n:,})\n"
            f"z = {self.z:.2f}, p-value {p_text(self.pvalue)} ({self.alternative}, {self.method})\n"
            f"{verdict}{self._matched.repeats_note}"
        )


def moran(
    values: ValuesOrFit,
    w: Weights,
    *,
    alternative: str = "two-sided",
    permutations: int | None = 0,
    seed: int | None = None,
) -> Autocorrelation:
    """Test with Moran's I whether neighbouring values, or a model's residuals, are alike.

    I is near 0 without autocorrelation, and positive when neighbours are alike. An LM is tested
    with the exact moments of its residuals. Other regressions are tested on their deviance
    residuals, and spatial models on what their correlation leaves over.

    Parameters
    ----------
    values
        A Series, which is matched to the weights by index; an array, which is matched by position;
        or any fit, whose residuals are tested.
    w
        The neighbours, from `spatial_weights`. Rows without a value are taken out of the weights
        too, and rows at one place are averaged.
    alternative
        It is "two-sided", "greater" to look only for neighbours that are alike, or "less" for those
        that are unlike.
    permutations
        The number of random rearrangements from which to take the p-value. With 0 it comes from the
        normal approximation.
    seed
        The seed of the permutations. The same seed gives the same p-values.

    Returns
    -------
    Autocorrelation
        The test, with `statistic`, `expected`, `variance`, `z`, `pvalue` and `plot()`.

    Examples
    --------
    >>> import spatialreg_env as sre
    >>> soil = sre.datasets.meuse()
    >>> test = sre.moran(soil["cadmium"], sre.spatial_weights(soil))
    >>> round(test.statistic, 3), test.pvalue < 0.001
    (0.473, True)
    """
    matched = match(values, w, exact=True)
    return run_test(moran_statistic(matched), matched, alternative, permutations, seed)


def geary(
    values: ValuesOrFit,
    w: Weights,
    *,
    alternative: str = "two-sided",
    permutations: int | None = 0,
    seed: int | None = None,
) -> Autocorrelation:
    """Test with Geary's C whether neighbouring values, or a model's residuals, are alike.

    C is near 1 without autocorrelation, and below 1 when neighbours are alike. As in spdep, a
    positive `z` still means positive autocorrelation.

    Parameters
    ----------
    values
        A Series, which is matched to the weights by index; an array, which is matched by position;
        or any fit, whose residuals are tested.
    w
        The neighbours, from `spatial_weights`. Rows without a value are taken out of the weights
        too, and rows at one place are averaged.
    alternative
        It is "two-sided", "greater" to look only for neighbours that are alike, or "less" for those
        that are unlike.
    permutations
        The number of random rearrangements from which to take the p-value. With 0 it comes from the
        normal approximation.
    seed
        The seed of the permutations. The same seed gives the same p-values.

    Returns
    -------
    Autocorrelation
        The test, with `statistic`, `expected`, `variance`, `z`, `pvalue` and `plot()`.

    Examples
    --------
    >>> import spatialreg_env as sre
    >>> soil = sre.datasets.meuse()
    >>> round(sre.geary(soil["cadmium"], sre.spatial_weights(soil)).statistic, 2)
    0.55
    """
    matched = match(values, w)
    return run_test(geary_statistic(matched), matched, alternative, permutations, seed)


def moran_by_style(
    values: ValuesOrFit,
    w: Weights,
    *,
    alternative: str = "two-sided",
    permutations: int | None = 0,
    seed: int | None = None,
) -> pd.DataFrame:
    """Compute Moran's I under each of the five styles of weights.

    The table shows whether a conclusion depends on how the links are scaled.

    Parameters
    ----------
    values
        A Series, which is matched to the weights by index; an array, which is matched by position;
        or any fit, whose residuals are tested.
    w
        The neighbours, from `spatial_weights`. Rows without a value are taken out of the weights
        too, and rows at one place are averaged.
    alternative
        It is "two-sided", "greater" to look only for neighbours that are alike, or "less" for those
        that are unlike.
    permutations
        The number of random rearrangements from which to take the p-value. With 0 it comes from the
        normal approximation.
    seed
        The seed of the permutations. The same seed gives the same p-values.

    Returns
    -------
    DataFrame
        There is a row for each of the styles W, B, C, U and S, with `statistic`, `expected`,
        `variance`, `z` and `pvalue`.

    Examples
    --------
    >>> import spatialreg_env as sre
    >>> soil = sre.datasets.meuse()
    >>> table = sre.moran_by_style(soil["cadmium"], sre.spatial_weights(soil))
    >>> table["statistic"].round(2).to_dict()
    {'W': 0.47, 'B': 0.48, 'C': 0.48, 'U': 0.48, 'S': 0.48}
    """
    return by_style(match(values, w, exact=True), alternative, permutations, seed)


def by_style(
    matched: MatchedValues,
    alternative: str = "two-sided",
    permutations: int | None = 0,
    seed: int | None = None,
) -> pd.DataFrame:
    """`moran_by_style` for values that are already matched. All styles get the same draws."""
    seed = int(np.random.default_rng(seed).integers(2**32))
    rows = []
    for style in STYLES:
        styled = replace(matched, weights=replace(matched.weights, style=style))
        test = run_test(moran_statistic(styled), styled, alternative, permutations, seed)
        rows.append([getattr(test, name) for name in COLUMNS])
    return pd.DataFrame(rows, index=pd.Index(STYLES, name="style"), columns=COLUMNS)


def tail_probability(above: Array, below: Array, alternative: str) -> Array:
    """The p-value from its two one-sided ones."""
    if alternative == "greater":
        return above
    if alternative == "less":
        return below
    return np.minimum(1, 2 * np.minimum(above, below))


def run_test(
    statistic: GlobalStatistic,
    matched: MatchedValues,
    alternative: str = "two-sided",
    permutations: int | None = 0,
    seed: int | None = None,
) -> Autocorrelation:
    """Compare a statistic with its normal approximation, or with permutations."""
    choose("alternative", alternative, ALTERNATIVES)
    permutations = whole_number("permutations", permutations or 0, least=0)
    if not statistic.varies:
        raise DataError(
            "Under these weights the statistic is the same for any arrangement of the values, as "
            "when every site neighbours every other. Use weights that tell near from far, such as "
            "kind='inverse_distance'."
        )
    observed = statistic.observed
    z_score = statistic.sign * (observed - statistic.expected) / np.sqrt(statistic.variance)
    if permutations:
        excess = statistic.sign * (_permuted(statistic, matched, permutations, seed) - observed)
        above = (1 + (excess >= -1e-12).sum()) / (1 + permutations)
        below = (1 + (excess <= 1e-12).sum()) / (1 + permutations)
        method = f"{permutations:,} permutations"
    else:
        above, below = special.ndtr(-z_score), special.ndtr(z_score)
        method = "randomisation" if matched.basis is None else "exact moments"
    return Autocorrelation(
        name=statistic.name,
        statistic=observed,
        expected=statistic.expected,
        variance=statistic.variance,
        z=float(z_score),
        pvalue=float(tail_probability(above, below, alternative)),
        alternative=alternative,
        n=matched.n,
        method=method,
        _matched=matched,
    )


def _permuted(
    statistic: GlobalStatistic, matched: MatchedValues, permutations: int, seed: int | None
) -> Array:
    """The statistic in each of so many random rearrangements of the values."""
    random = np.random.default_rng(seed)
    statistics = np.empty(permutations)
    for part in chunks(permutations, len(matched.z)):
        shuffled = random.permuted(np.tile(matched.z, (part.stop - part.start, 1)), axis=1).T
        if matched.basis is not None:
            # Rearranged residuals are residuals again only once the model is taken out.
            shuffled = shuffled - matched.basis @ (matched.basis.T @ shuffled)
        statistics[part] = statistic.compute(shuffled)
    return statistics
