"""The classical diagnostics of a regression, by statsmodels, which only `check()` loads."""

import warnings
from collections.abc import Iterator

import numpy as np
from scipy import special

from spatialreg_env._common import Array
from spatialreg_env.data.table import Labels
from spatialreg_env.errors import count, some, which_rows
from spatialreg_env.formula.functions import columns_in
from spatialreg_env.formula.syntax import Node
from spatialreg_env.formula.terms.smooth import Smooth
from spatialreg_env.regression.findings import LEVEL, Finding, p_phrase, unequal_spread
from spatialreg_env.regression.model import RegressionModel

# A covariate whose variance is inflated more than this is reported.
_HIGH_INFLATION = 10
# Variance inflation takes a regression for each covariate, so their columns are limited.
_MOST_COLUMNS = 100
_MOST_LEVELS = 30
# The spread of a class is judged if it has so many rows, and matters from this ratio on.
_FEWEST_IN_CLASS = 10
_SPREAD_RATIO = 1.5
# The tests of spread take this many rows at most, which is enough to see such a ratio.
_MOST_ROWS = 20_000


def classical_findings(fit: RegressionModel, seed: int | None) -> Iterator[Finding]:
    """Check for variance that differs with a covariate, for collinearity, and for influence."""
    covariates = _covariates(fit)
    z = fit.residual_values("quantile", seed)
    can_judge_residuals = fit.spare_df >= 8 and np.ptp(z) >= 1e-6
    if can_judge_residuals and fit.spec.family.has_scale:
        yield from _unequal_variance(covariates, z)
    yield from _collinearity(covariates)
    if can_judge_residuals and fit.design.free_size:
        yield _influence(fit)


def _covariates(fit: RegressionModel) -> dict[Node, Array | Labels]:
    """The variables of the parametric terms and smooths. Of a poly(), only the linear part."""
    nodes = list(fit.spec.formula.fixed.variables)
    for placed in fit.design.terms:
        if isinstance(placed.term, Smooth):
            nodes += placed.term.variables
    evaluator = fit.design.evaluator(fit.sample.table)
    values = {node: evaluator.value(node) for node in nodes}
    return {
        node: value if isinstance(value, Labels) or value.ndim == 1 else value[:, 0]
        for node, value in values.items()
    }


def _indicators(codes: Array) -> Array:
    """A column for each class but the first."""
    return (codes[:, None] == np.unique(codes)[1:]).astype(float)


def _unequal_variance(covariates: dict[Node, Array | Labels], z: Array) -> Iterator[Finding]:
    rows = np.random.default_rng(0).permutation(len(z))[:_MOST_ROWS]
    z, faults, tested = z[rows], [], 0
    for node, value in covariates.items():
        codes, names = _classes(value[rows])
        sizes = np.bincount(codes)
        largest = np.argsort(-sizes, kind="stable")[:_MOST_LEVELS]
        judged = largest[sizes[largest] >= _FEWEST_IN_CLASS]
        if len(judged) < 2:
            continue
        tested += 1
        is_judged = np.isin(codes, judged)
        pvalue = unequal_spread(z[is_judged], _indicators(codes[is_judged]))
        spreads = np.bincount(codes, np.abs(z))[judged] / sizes[judged]
        ratio = spreads.max() / max(spreads.min(), 1e-3)
        # This check comes on top of that against the fitted values, so it is stricter.
        if pvalue < LEVEL / (2 * len(covariates)) and ratio > _SPREAD_RATIO:
            faults.append(
                f"residuals spread {ratio:.1f} times as widely where {node} is "
                f"{names[judged[spreads.argmax()]]} as where it is "
                f"{names[judged[spreads.argmin()]]} (Breusch–Pagan {p_phrase(pvalue)})"
            )
    if faults:
        text = (
            f"{'; '.join(faults)}. Intervals are too narrow where the spread is wide. Try another "
            "family or transform, pass weights=, or fit those parts separately."
        )
        yield Finding("Unequal variance", False, text)
    elif tested:
        yield Finding("Unequal variance", True, "the spread shows no clear link to a covariate.")


def _classes(value: Array | Labels) -> tuple[Array, tuple[str, ...]]:
    """The levels of a factor, or the thirds of a number, with their names."""
    if isinstance(value, Labels):
        return value.codes, tuple(map(repr, value.levels))
    low, high = np.quantile(value, [1 / 3, 2 / 3])
    is_high = value >= high if high > low else value > high
    return np.where(value <= low, 0, 1 + is_high), ("low", "middling", "high")


def _collinearity(covariates: dict[Node, Array | Labels]) -> Iterator[Finding]:
    """Collinearity makes errors large but not wrong, so it is never a problem of the fit."""
    columns, owners = [], []
    seen: set[str] = set()
    for node, value in covariates.items():
        # x and I(x^2) are one covariate, and are bound to go together.
        is_repeat = set(columns_in(node)) <= seen
        if is_repeat or (isinstance(value, Labels) and len(value.present()) > _MOST_LEVELS):
            continue
        seen |= set(columns_in(node))
        block = _indicators(value.codes) if isinstance(value, Labels) else value[:, None]
        columns.append(block)
        owners += [node] * block.shape[1]
    numeric = [i for i, node in enumerate(owners) if not isinstance(covariates[node], Labels)]
    if len(columns) < 2 or not numeric:
        return
    if len(owners) > _MOST_COLUMNS:
        yield Finding("Collinearity", True, f"not checked among over {_MOST_COLUMNS} columns.")
        return
    factors = _variance_inflation(np.hstack(columns), numeric)
    high = [
        f"{owners[i]} ({factor:,.0f})" if factor < 1e6 else f"{owners[i]} (over a million)"
        for i, factor in zip(numeric, factors, strict=True)
        if factor > _HIGH_INFLATION
    ]
    text = f"no covariate repeats the others (variance inflation up to {max(factors):.1f})."
    if high:
        text = (
            f"the other covariates all but repeat {some(high, 8)}, with the variance inflation in "
            "brackets. Predictions hold, but the separate effects are poorly known. To read "
            "them, keep one of the covariates that go together."
        )
    yield Finding("Collinearity", True, text)


def _variance_inflation(columns: Array, positions: list[int]) -> list[float]:
    from statsmodels.stats.outliers_influence import variance_inflation_factor

    # The factors depend only on the correlations, so a few rows that have the same will do.
    varies = np.ptp(columns, axis=0) > 0
    correlation = np.eye(len(varies))
    correlation[np.ix_(varies, varies)] = np.corrcoef(columns[:, varies], rowvar=False)
    values, vectors = np.linalg.eigh(correlation)
    root = (vectors * np.sqrt(np.maximum(values, 1e-12))).T
    stand_in = np.column_stack([np.vstack([root, -root]), np.ones(2 * len(root))])
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The design matrix is poorly conditioned")
        return [float(variance_inflation_factor(stand_in, i)) for i in positions]


def _influence(fit: RegressionModel) -> Finding:
    """A row that sways the fit is a problem only if it also disagrees with the other rows."""
    distances, leverage = cooks_distances(fit)
    index, sways = fit.sample.table.index, distances > 1
    # Deviance residuals are nearly normal in every family.
    squares, df = fit.residual_values("deviance") ** 2, fit.spare_df
    own_share = squares[sways] / (1 - leverage[sways])
    if fit.spec.family.has_scale:
        others = np.maximum(squares.sum() - own_share, 1e-300) / (df - 1)
        pvalues = special.fdtrc(1, df - 1, own_share / others)
    else:
        pvalues = special.chdtrc(1, own_share)
    is_problem = bool((pvalues < LEVEL / 10).any())
    text = f"no row sways the coefficients (Cook's distance up to {distances.max():.2f})."
    if sways.any():
        text = (
            f"the coefficients depend heavily on {count(int(sways.sum()), 'row')} "
            f"({which_rows(index[sways])}; Cook's distance up to {distances.max():.1f})"
        )
        if is_problem:
            text += ", against the evidence of the others. Look for a slip in a value or covariate."
        else:
            text += ", though not clearly against the others. See what changes in a fit without."
    if len(alone := index[leverage == 1]):
        text += f" Some coefficient rests on one row alone ({which_rows(alone)})."
    return Finding("Influence", not is_problem, text)


def cooks_distances(fit: RegressionModel) -> tuple[Array, Array]:
    """Each row's Cook's distance and leverage, in the weighted least squares that ends a fit.

    They are those of the unpenalised coefficients, with all penalised ones held as they are. A row
    that alone determines a coefficient has the leverage 1 and the distance 0.
    """
    from statsmodels.regression.linear_model import OLS
    from statsmodels.stats.outliers_influence import OLSInfluence

    family, response = fit.spec.family, fit.sample.response
    working = family.working(response.y, fit.posterior.eta, response.weights, expected=True)
    roots = np.sqrt(working.weights)
    columns = roots[:, None] * fit.model_matrix()[0].dense[:, : fit.design.free_size]
    residuals = np.nan_to_num(roots * fit.residual_values("working"))
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        # Separated outcomes leave a column without weight, and have a finding of their own.
        warnings.filterwarnings("ignore", "The design matrix is rank-deficient")
        least_squares = OLS(residuals, columns, hasconst=False).fit()
        influence = OLSInfluence(least_squares)
        distances, leverage = influence.cooks_distance[0], influence.hat_matrix_diag
    if not family.has_scale:
        distances = distances * least_squares.mse_resid / fit.scale
    is_alone = leverage > 1 - 1e-8
    return np.where(is_alone, 0, np.nan_to_num(distances)), np.where(is_alone, 1, leverage)
