"""Whether a smooth differs from zero."""

import numpy as np
import pandas as pd

from spatialreg_env._common import Array
from spatialreg_env.formula.design import Design, PlacedTerm
from spatialreg_env.formula.terms.smooth import Smooth
from spatialreg_env.regression.posterior import Posterior
from spatialreg_env.regression.quadratic_form import upper_tail


def smooth_posterior(
    design: Design, placed: PlacedTerm, posterior: Posterior, scale: float
) -> tuple[Array, Array]:
    """A smooth's coefficients and their covariance, for the columns that it kept."""
    selection = _selection(design.whitening, placed, len(posterior.gram))
    covariance = scale * selection @ posterior.factor.dense_inverse @ selection.T
    return selection @ posterior.coef[: len(posterior.gram)], covariance


def _selection(free_rows: Array, placed: PlacedTerm, size: int) -> Array:
    """The matrix that takes the model's dense coefficients to those of one smooth."""
    selection = np.zeros((len(placed.positions), size))
    selection[np.arange(len(selection)), placed.positions] = 1
    selection[: len(placed.free), : len(free_rows)] = free_rows[placed.free]
    return selection


def smooth_table(design: Design, posterior: Posterior, scale: float, df: float) -> pd.DataFrame:
    """A row per smooth. The statistic is F if `df` is finite, and χ² otherwise."""
    table = {}
    for placed, edf in zip(design.terms, posterior.penalised_edf, strict=True):
        if not isinstance(placed.term, Smooth):
            continue
        coef, covariance = smooth_posterior(design, placed, posterior, scale)
        if len(placed.free):
            selection = _selection(np.linalg.inv(design.whitening).T, placed, len(posterior.gram))
            rank = float(np.clip(posterior.reference_df[placed.positions].sum(), 1, len(coef)))
            gram = selection @ posterior.gram @ selection.T
            statistic, pvalue = _wald(coef, covariance, gram, rank, df)
        else:
            penalty = posterior.solution.prior.dense_precision.diagonal()[placed.block]
            rank = len(coef)
            statistic, pvalue = _variance_test(
                coef / np.sqrt(scale), covariance / scale, penalty, df
            )
        shown = statistic if np.isinf(df) else statistic / rank
        table[placed.term.label] = [edf + len(placed.free), len(coef), rank, shown, pvalue]
    columns = ["edf", "max_edf", "ref_df", "statistic", "pvalue"]
    frame = pd.DataFrame(list(table.values()), index=list(table), columns=columns, dtype=float)
    return frame.astype({"max_edf": int})


def _wald(
    coef: Array, covariance: Array, gram: Array, rank: float, df: float
) -> tuple[float, float]:
    """Wood (2013a): a Wald test of the fitted curve, by a pseudo-inverse of fractional rank."""
    lengths = np.sqrt(np.maximum(gram.diagonal(), 1e-300))
    values, vectors = np.linalg.eigh(gram / np.outer(lengths, lengths))
    root = (vectors * np.sqrt(np.maximum(values, 0))).T * lengths
    values, vectors = np.linalg.eigh(root @ covariance @ root.T)
    usable = values[::-1] > 1e-14 * values[-1]
    z = (vectors.T @ root @ coef)[::-1][usable] / np.sqrt(values[::-1][usable])
    whole, fraction = divmod(min(rank, len(z)), 1)
    k = int(whole)
    if fraction < 1e-9:
        statistic = float(z[:k] @ z[:k])
        return statistic, upper_tail(statistic, np.ones(k), df)
    statistic = float(z[:k] @ z[:k] + fraction * z[k] ** 2)
    larger = (fraction + 1 + np.sqrt(1 - fraction**2)) / 2
    weights = np.append(np.ones(k - 1), [larger, fraction + 1 - larger])
    # The sign of the cross term is arbitrary, as that of an eigenvector is, so both are averaged.
    cross = np.sqrt(2 * fraction * (1 - fraction)) * z[k - 1] * z[k]
    return statistic, sum(upper_tail(statistic + sign * cross, weights, df) for sign in (1, -1)) / 2


def _variance_test(
    coef: Array, covariance: Array, penalty: Array, df: float
) -> tuple[float, float]:
    """Wood (2013b), for a smooth that its penalty can shrink to nothing, such as a cyclic one."""
    root = np.sqrt(penalty)
    shrinkage, vectors = np.linalg.eigh(covariance * np.outer(root, root))
    edf = np.clip(1 - shrinkage, 0, 1)
    statistic = float((vectors.T @ (root * coef)) ** 2 @ (edf / np.maximum(shrinkage, 1e-300)))
    return statistic, upper_tail(statistic, edf**2, df)
