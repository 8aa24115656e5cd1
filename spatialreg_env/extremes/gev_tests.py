"""Tests of a fitted GEV: against the Gumbel distribution, and of its fit."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from spatialreg_env._common import Array, Printable, p_text
from spatialreg_env.errors import FitError
from spatialreg_env.extremes import distribution
from spatialreg_env.extremes.gev_fit import Estimate, Problem, inverse, maximise


@dataclass(frozen=True, repr=False)
class Verdict(Printable):
    """A test's `statistic` and `pvalue`."""

    statistic: float
    pvalue: float
    _title: str

    def __str__(self) -> str:
        return f"{self._title}: {self.statistic:.4g}, p-value {p_text(self.pvalue)}"


def against_gumbel(problem: Problem, estimate: Estimate, covariance: Array, df: float) -> Verdict:
    """The likelihood ratio, divided by how much dependence inflates it (Rotnitzky and Jewell
    1990).
    """
    own = problem.parts[2]
    size = own.stop - own.start
    ratio = max(2 * (estimate.llf - maximise(problem.with_shape(0)).llf), 0)
    if np.isinf(df):
        return Verdict(ratio, float(special.chdtrc(size, ratio)), "Likelihood ratio against Gumbel")
    ratio /= (
        np.trace(np.linalg.solve(inverse(estimate.information)[own, own], covariance[own, own]))
        / size
    )
    title = "Likelihood ratio against Gumbel, adjusted for dependence"
    return Verdict(float(ratio), float(special.fdtrc(size, df, ratio / size)), title)


def _levels(problem: Problem, coef: Array) -> Array:
    return np.sort(np.exp(-np.exp(-distribution.log_frechet(problem.y, problem.params(coef)))))


def _distance(levels: Array) -> float:
    return float(
        np.abs(levels - (np.arange(len(levels)) + 0.5) / len(levels)).max() + 0.5 / len(levels)
    )


def kolmogorov_smirnov(
    problem: Problem, estimate: Estimate, blocks: Array | None, draws: int, seed: int | None
) -> Verdict:
    """The model is fitted again to each draw. Independent values are drawn from the fit. Dependent
    ones are resampled in whole blocks, and measured from the data's own misfit (Babu and Rao 2004).
    """
    random, levels, params = (
        np.random.default_rng(seed),
        _levels(problem, estimate.coef),
        problem.params(estimate.coef),
    )
    members = (
        [] if blocks is None else np.split(np.argsort(blocks), np.cumsum(np.bincount(blocks))[:-1])
    )
    drawn = []
    for _ in range(draws):
        if members:
            other = problem[
                np.concatenate(
                    [members[i] for i in random.integers(len(members), size=len(members))]
                )
            ]
        else:
            other = Problem(
                distribution.quantile(random.gumbel(size=len(levels)), params),
                problem.columns,
                problem.offsets,
            )
        if (again := maximise(other, estimate.coef)).converged:
            own = _levels(other, again.coef)
            at = np.append(own, levels)
            gaps = np.searchsorted(own, at, "right") / len(own) - np.searchsorted(
                levels, at, "right"
            ) / len(levels)
            drawn.append(np.abs(gaps).max() if members else _distance(own))
    if len(drawn) < draws / 2:
        raise FitError(
            "Most resampled fits do not converge, so there is no p-value. The maxima are too few."
        )
    statistic = _distance(levels)
    pvalue = (1 + sum(own >= statistic for own in drawn)) / (1 + len(drawn))
    return Verdict(
        statistic,
        float(pvalue),
        f"Kolmogorov–Smirnov distance, against {len(drawn)} refits"
        + " (conservative)" * bool(members),
    )
