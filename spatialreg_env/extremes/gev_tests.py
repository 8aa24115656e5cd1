"""Tests of a fitted GEV: against the Gumbel distribution, and of its fit."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from spatialreg_env._common import Array, Printable, p_text
from spatialreg_env.errors import FitError
from spatialreg_env.extremes import distribution
from spatialreg_env.extremes.gev_errors import rows_by_block
from spatialreg_env.extremes.gev_fit import maximise
from spatialreg_env.extremes.gev_model import GEVModel


@dataclass(frozen=True, repr=False)
class Verdict(Printable):
    """A verdict is the result of a test of a GEV fit.

    Attributes
    ----------
    statistic
        The test's statistic.
    pvalue
        Its p-value.
    """

    statistic: float
    pvalue: float
    _title: str

    def __str__(self) -> str:
        return f"{self._title}: {self.statistic:.4g}, p-value {p_text(self.pvalue)}"


def against_gumbel(model: GEVModel) -> Verdict:
    """The likelihood-ratio test of a shape of 0.

    With blocks, the ratio is divided by how much dependence inflates it (Rotnitzky and Jewell
    1990).
    """
    of_shape = model.problem.parts[2]
    df = of_shape.stop - of_shape.start
    ratio = max(2 * (model.estimate.llf - maximise(model.problem.with_shape(0)).llf), 0)
    if model.blocks is None:
        return Verdict(ratio, float(special.chdtrc(df, ratio)), "Likelihood ratio against Gumbel")
    if_independent = model.estimate.covariance[of_shape, of_shape]
    with_dependence = model.errors.covariance[of_shape, of_shape]
    ratio /= np.trace(np.linalg.solve(if_independent, with_dependence)) / df
    title = "Likelihood ratio against Gumbel, adjusted for dependence"
    return Verdict(float(ratio), float(special.fdtrc(df, model.df, ratio / df)), title)


def kolmogorov_smirnov(model: GEVModel, draws: int, seed: int | None) -> Verdict:
    """The Kolmogorov–Smirnov test by the bootstrap, with the model fitted again to each draw.

    Independent values are drawn from the fit. Dependent ones are resampled in whole blocks, and
    measured from the data's own misfit (Babu and Rao 2004).
    """
    problem, coef = model.problem, model.estimate.coef
    random = np.random.default_rng(seed)
    params = problem.params(coef)
    probabilities = np.sort(distribution.gumbel_cdf(model.gumbel))
    block_rows = [] if model.blocks is None else rows_by_block(model.blocks)
    distances = []
    for _ in range(draws):
        if block_rows:
            chosen = random.integers(len(block_rows), size=len(block_rows))
            resampled = problem[np.concatenate([block_rows[block] for block in chosen])]
        else:
            gumbel = random.gumbel(size=len(problem.y))
            resampled = replace(problem, y=distribution.from_gumbel(gumbel, params))
        refit = maximise(resampled, start=coef)
        if not refit.converged:
            continue
        drawn = np.sort(distribution.gumbel_cdf(resampled.gumbel(refit.coef)))
        if block_rows:
            distances.append(_distance_between(drawn, probabilities))
        else:
            distances.append(_distance_from_uniform(drawn))
    if len(distances) < draws / 2:
        raise FitError(
            "Most resampled fits do not converge, so there is no p-value. The maxima are too few."
        )
    statistic = _distance_from_uniform(probabilities)
    pvalue = (1 + sum(distance >= statistic for distance in distances)) / (1 + len(distances))
    title = f"Kolmogorov–Smirnov distance, against {len(distances)} refits"
    return Verdict(statistic, pvalue, f"{title} (conservative)" if block_rows else title)


def _distance_from_uniform(ordered: Array) -> float:
    """The largest gap between a sorted sample's distribution function and the uniform one."""
    n = len(ordered)
    return float(np.abs(ordered - (np.arange(n) + 0.5) / n).max() + 0.5 / n)


def _distance_between(first: Array, second: Array) -> float:
    """The largest gap between the distribution functions of two sorted samples."""
    jumps = np.append(first, second)
    first_cdf = np.searchsorted(first, jumps, "right") / len(first)
    second_cdf = np.searchsorted(second, jumps, "right") / len(second)
    return float(np.abs(first_cdf - second_cdf).max())
