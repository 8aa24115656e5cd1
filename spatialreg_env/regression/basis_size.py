"""Whether each smooth had enough basis functions (Wood 2017, section 5.9)."""

from collections.abc import Iterator

import numpy as np
from scipy.spatial import KDTree

from spatialreg_env._common import Array, p_text
from spatialreg_env.formula.terms.smooth import Smooth
from spatialreg_env.regression.findings import LEVEL, Finding
from spatialreg_env.regression.model import RegressionModel

_MOST_ROWS = 5000
_PERMUTATIONS = 499


def basis_findings(fit: RegressionModel, random: np.random.Generator) -> Iterator[Finding]:
    """A finding for each smooth."""
    evaluator = fit.design.evaluator(fit.sample.table)
    residuals = fit.residual_values("deviance")
    for placed in fit.design.terms:
        smooth = placed.term
        if not isinstance(smooth, Smooth):
            continue
        by = smooth.multiplier(evaluator)
        index, pvalue = _k_index(
            smooth.arguments(evaluator)[by != 0],
            (np.sign(by) * residuals)[by != 0],
            isotropic=len(smooth.bases) == 1,
            random=random,
        )
        edf, max_edf = fit.smooths.loc[smooth.label, ["edf", "max_edf"]]
        yield _verdict(smooth.label, edf, max_edf, index, pvalue)


def _verdict(label: str, edf: float, max_edf: float, index: float, pvalue: float) -> Finding:
    used = f"{label} uses {edf:.1f} of {max_edf:.0f} degrees of freedom"
    test = f"(k-index {index:.2f}, p = {p_text(pvalue)})"
    is_near_limit = edf > 0.9 * max_edf
    if is_near_limit and pvalue < 0.05:
        text = f"{used}, and residuals keep a pattern {test}. The basis is too small: double k."
        return Finding("Basis size", False, text)
    if pvalue < LEVEL and index < 0.9:
        text = (
            f"{used}, and residuals at neighbouring values are alike {test}. Double k. If the "
            "pattern stays, it is spatial correlation or a missing covariate."
        )
        return Finding("Basis size", False, text)
    text = f"{used}, and leaves no clear pattern in the residuals {test}."
    if is_near_limit:
        text += " It is near its limit: see whether a larger k changes it."
    return Finding("Basis size", True, text)


def _k_index(
    x: Array, residuals: Array, *, isotropic: bool, random: np.random.Generator
) -> tuple[float, float]:
    """The variance from differences between neighbours ÷ the plain variance, and its p-value."""
    # A random order breaks ties, which in file order would bring in spatial neighbours.
    order = np.lexsort([residuals, *x.T])[random.permutation(len(x))[:_MOST_ROWS]]
    x = x[order]
    residuals = residuals[order] - residuals.mean()
    if len(x) < 5 or not residuals.any():
        return 1.0, 1.0
    first, second = _neighbour_pairs(x, isotropic=isotropic)

    def index(values: Array) -> float:
        return float(((values[first] - values[second]) ** 2).mean() / (2 * (values**2).mean()))

    observed = index(residuals)
    lower = sum(index(random.permutation(residuals)) <= observed for _ in range(_PERMUTATIONS))
    return observed, (lower + 1) / (_PERMUTATIONS + 1)


def _neighbour_pairs(x: Array, *, isotropic: bool) -> tuple[Array, Array]:
    """Each row with the next along one covariate, or with its three nearest among several."""
    if x.shape[1] == 1:
        ranked = np.argsort(x[:, 0], kind="stable")
        return ranked[:-1], ranked[1:]
    if not isotropic:
        x = x / np.maximum(x.std(axis=0), 1e-300)
    first = np.repeat(np.arange(len(x)), 4)
    second = KDTree(x).query(x, 4)[1].ravel()
    return first[first != second], second[first != second]
