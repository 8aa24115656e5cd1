"""Whether a regression can be trusted, in words. No threshold here depends on units."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
from scipy.spatial import KDTree

from spatialreg_env._common import Array, p_text
from spatialreg_env.errors import count, which_rows
from spatialreg_env.formula.terms.smooth import Smooth
from spatialreg_env.regression.findings import LEVEL, Check, Finding, residual_findings
from spatialreg_env.regression.residuals import residuals_of

if TYPE_CHECKING:
    from spatialreg_env.regression.model import RegressionModel


def check_fit(fit: "RegressionModel", seed: int | None) -> Check:
    """Run every check."""
    random = np.random.default_rng(seed)
    findings = [_convergence(fit), *(Finding("Fitted values", False, t) for t in degeneracies(fit))]
    findings += [Finding("Non-detects", False, note) for note in fit.sample.notes]
    findings += [Finding("Non-detects", True, note) for note in censoring_notes(fit)]
    findings += [Finding("Field", True, note) for note in field_notes(fit)]
    findings += [*_groups(fit), *_basis_sizes(fit, random), *residual_findings(fit, seed)]
    return Check(tuple(findings), "Not checked here: spatial correlation. Use moran(fit, weights).")


def _convergence(fit: "RegressionModel") -> Finding:
    if fit.converged:
        return Finding("Convergence", True, "the optimiser converged.")
    return Finding("Convergence", False, non_convergence(fit))


def non_convergence(fit: "RegressionModel") -> str:
    """What went wrong, and what to try."""
    family = fit.spec.family
    advice = "Try fewer terms or a lower k"
    if np.isfinite(family.valid_range).any():
        default = family.distribution.links[0]
        advice = (
            f"The {fit.link} link may be pressing against its valid range: try link='{default}'"
        )
    if fit.spec.is_quasi:
        advice += ", or method='reml'"
    return f"the optimiser did not converge, so estimates and errors may be wrong. {advice}."


def spans(free: Array) -> bool:
    """Whether these rows of the whitened, unpenalised columns determine every coefficient."""
    return bool(np.linalg.eigvalsh(free.T @ free / len(free)).min(initial=1) > 1e-11)


def degeneracies(fit: "RegressionModel") -> Iterator[str]:
    """Fits that are exact, or that run off to infinity."""
    family, response, mean = fit.spec.family, fit.sample.response, fit.fitted_mean
    if response.censored is not None:
        if not spans(fit.model_matrix()[0].dense[response.detected, : fit.design.free_size]):
            yield (
                "some coefficient rests on non-detects alone, as for a level in which nothing was "
                "detected. Its value, its error and predictions that depend on it mean nothing. "
                "Merge levels, or make the factor a random effect."
            )
        if fit.title.endswith("MM") and fit.posterior.solution.quadratics is None:
            information = family.working(
                response.y, fit.posterior.eta, response.weights, expected=True
            )
            doubt = information.weights * fit.posterior.variance(fit.model_matrix()[0])
            if (doubt[response.censored] > 1).any():
                yield (
                    f"the latent effects at non-detects vary more than the sample noise. Under the "
                    f"{fit.link} link they are integrated by Laplace's approximation, which then "
                    "biases slopes and variances, perhaps badly. Use link='log'."
                )
    if family.distribution.discrete:
        high = family.distribution.mean_range[1]
        extreme = np.minimum(mean / response.y.mean(), high - mean) < 1e-7
        # Tiny means are harmless when they are well determined, as on a steep gradient.
        spread = fit.posterior.factor.dense_inverse.diagonal()[: fit.design.free_size]
        if extreme.any() and spread.max(initial=0) > 1e3:
            rows = which_rows(fit.sample.table.index[extreme])
            yield (
                f"the fitted mean is all but {'0 or 1' if high == 1 else '0'} in "
                f"{count(int(extreme.sum()), 'row')} ({rows})"
                ". A covariate or level separates the outcomes, so its coefficient and error mean "
                "nothing. Merge levels, or make the factor a random effect."
            )
    elif (
        np.abs(response.y - mean)[response.detected].max() < 1e-7 * np.ptp(response.y)
        or fit.spare_df < 0.5
    ):
        advice = "Use fewer terms or a lower k, and see that no covariate is the response."
        if any(len(effect.values) > fit.nobs / 2 for effect in fit.effects):
            advice = (
                "An effect with about one row per level has taken up all the noise. Use units that "
                "hold several rows, or krige_residuals() on the model without it."
            )
        yield (
            "the model passes through every sample, so errors and probabilities mean nothing. "
            + advice
        )


def censoring_notes(fit: "RegressionModel") -> Iterator[str]:
    """How many non-detects were fitted as such, and at which limits."""
    response = fit.sample.response
    if response.censored is not None:
        limits = response.measured[response.censored]
        span = f"a limit of {limits[0]:g}"
        if np.ptp(limits):
            span = f"limits from {limits.min():g} to {limits.max():g}"
        yield (
            f"{count(len(limits), 'non-detect')} ({response.censored.mean() * 100:.0f} %), with "
            f"{span}, entered the likelihood as censored."
        )


def field_notes(fit: "RegressionModel") -> Iterator[str]:
    """A field's parameters at the ends of their ranges."""
    if fit.field is not None:
        yield from fit.field.notes(fit.spec.family.has_scale)


def boundary_notes(fit: "RegressionModel") -> Iterator[str]:
    """Variances at zero, which are valid estimates."""
    for effect in fit.effects:
        if effect.is_singular and len(effect.covariance) == 1:
            yield (
                f"The variance of {effect.names[0]} is estimated at zero. That is a valid fit: "
                "the groups differ no more than chance would make them."
            )
        elif effect.is_singular:
            yield (
                f"The covariance of {effect.term.label} is singular: a variance is estimated at "
                "zero or a correlation at ±1. That is a valid fit, but a simpler term would do."
            )


def _groups(fit: "RegressionModel") -> Iterator[Finding]:
    yield from (Finding("Random effects", True, note) for note in boundary_notes(fit))
    for name, levels in {e.term.group_name: len(e.term.levels) for e in fit.effects}.items():
        if levels < 5:
            text = (
                f"{name} has only {levels} levels, so its variance is rough. Predictions for "
                "these levels hold; those for a new level are too sure."
            )
            yield Finding("Random effects", True, text)


def _basis_sizes(fit: "RegressionModel", random: np.random.Generator) -> Iterator[Finding]:
    evaluator = fit.design.evaluator(fit.sample.table)
    residuals = residuals_of(fit, "deviance")
    for placed in fit.design.terms:
        smooth = placed.term
        if not isinstance(smooth, Smooth):
            continue
        edf, most = fit.smooths.loc[smooth.label, ["edf", "max_edf"]]
        by = smooth.multiplier(evaluator)
        x, own = smooth.arguments(evaluator)[by != 0], (np.sign(by) * residuals)[by != 0]
        index, pvalue = _neighbour_index(x, own, isotropic=len(smooth.bases) == 1, random=random)
        used = f"{smooth.label} uses {edf:.1f} of {most:.0f} degrees of freedom"
        test = f"(k-index {index:.2f}, p = {p_text(pvalue)})"
        full, pattern = edf > 0.9 * most, pvalue < LEVEL and index < 0.9
        if full and pvalue < 0.05:
            text = f"{used}, and residuals keep a pattern {test}. The basis is too small: double k."
        elif pattern:
            text = (
                f"{used}, and residuals at neighbouring values are alike {test}. Double k. If the "
                "pattern stays, it is spatial correlation or a missing covariate."
            )
        else:
            text = f"{used}, and leaves no clear pattern in the residuals {test}."
            text += " It is near its limit: see whether a larger k changes it." * bool(full)
        yield Finding("Basis size", not (pattern or (full and pvalue < 0.05)), text)


def _neighbour_index(
    x: Array, residuals: Array, *, isotropic: bool, random: np.random.Generator
) -> tuple[float, float]:
    """Variance from differences between neighbours ÷ plain variance (Wood 2017, section 5.9)."""
    # A random order breaks ties, which in file order would bring in spatial neighbours.
    order = np.lexsort([residuals, *x.T])[random.permutation(len(x))[:5000]]
    x, residuals = x[order], residuals[order] - residuals.mean()
    if len(x) < 5 or not residuals.any():
        return 1.0, 1.0
    if x.shape[1] == 1:
        ranked = np.argsort(x[:, 0], kind="stable")
        first, second = ranked[:-1], ranked[1:]
    else:
        x = x if isotropic else x / np.maximum(x.std(axis=0), 1e-300)
        first, second = np.repeat(np.arange(len(x)), 4), KDTree(x).query(x, 4)[1].ravel()
        first, second = first[first != second], second[first != second]

    def index(values: Array) -> float:
        return float(((values[first] - values[second]) ** 2).mean() / (2 * (values**2).mean()))

    observed = index(residuals)
    lower = sum(index(random.permutation(residuals)) <= observed for _ in range(499))
    return observed, (lower + 1) / 500
