"""Whether a regression can be trusted, in words. No threshold here depends on units."""

from collections.abc import Iterator

import numpy as np

from spatialreg_env._common import Array
from spatialreg_env.data.non_detects import ABOVE, BELOW, censored_kinds, count_censored
from spatialreg_env.errors import count, which_rows
from spatialreg_env.regression.basis_size import basis_findings
from spatialreg_env.regression.diagnostics import classical_findings
from spatialreg_env.regression.findings import Check, Finding, residual_findings
from spatialreg_env.regression.model import RegressionModel


def check_fit(fit: RegressionModel, seed: int | None) -> Check:
    """Run every check."""
    censored_topic = "Censored values" if fit.has_over_range else "Non-detects"
    findings = [
        _convergence(fit),
        *(Finding("Fitted values", False, text) for text in degeneracies(fit)),
        *(Finding(censored_topic, False, note) for note in fit.sample.notes),
        *(Finding(censored_topic, True, note) for note in censoring_notes(fit)),
        *(Finding("Field", True, note) for note in fit.predictor.notes()),
        *(Finding("Random effects", True, note) for note in boundary_notes(fit)),
        *(Finding("Random effects", True, note) for note in _few_levels(fit)),
        *basis_findings(fit, np.random.default_rng(seed)),
        *residual_findings(fit, seed),
        *classical_findings(fit, seed),
    ]
    return Check(tuple(findings), "Not checked here: spatial correlation. Use moran(fit, weights).")


def _convergence(fit: RegressionModel) -> Finding:
    if fit.converged:
        return Finding("Convergence", True, "the optimiser converged.")
    return Finding("Convergence", False, non_convergence(fit))


def non_convergence(fit: RegressionModel) -> str:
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


def degeneracies(fit: RegressionModel) -> Iterator[str]:
    """Describe each way in which a fit is exact, or runs off to infinity."""
    if fit.sample.response.censored is not None:
        yield from _censoring_faults(fit)
    distribution = fit.spec.family.distribution
    if distribution.discrete or distribution.has_true_zeros:
        yield from _separation(fit)
    if not distribution.discrete:
        yield from _interpolation(fit)


def _censoring_faults(fit: RegressionModel) -> Iterator[str]:
    response, posterior = fit.sample.response, fit.posterior
    matrix, _ = fit.model_matrix()
    kinds = censored_kinds(response.side_of_each)
    if not spans(matrix.dense[response.is_measured, : fit.design.free_size]):
        yield (
            f"some coefficient rests on {kinds} alone, as for a level in which nothing was "
            "measured. Its value, its error and predictions that depend on it mean nothing. "
            "Merge levels, or make the factor a random effect."
        )
    if fit.spec.is_mixed and posterior.solution.quadratics is None:
        working = fit.spec.family.working(
            response.y, posterior.eta, response.weights, expected=True
        )
        variance_to_noise = working.weights * posterior.variance(matrix)
        if (variance_to_noise[response.censored] > 1).any():
            yield (
                f"the latent effects at {kinds} vary more than the sample noise. Under the "
                f"{fit.link} link they are integrated by Laplace's approximation, which then "
                "biases slopes and variances, perhaps badly. Use link='log'."
            )


def _separation(fit: RegressionModel) -> Iterator[str]:
    mean = fit.fitted_mean
    highest = fit.spec.family.distribution.mean_range[1]
    extreme = np.minimum(mean / fit.sample.response.y.mean(), highest - mean) < 1e-7
    # Tiny means are harmless when they are well determined, as on a steep gradient.
    variances = fit.posterior.factor.dense_inverse.diagonal()[: fit.design.free_size]
    if extreme.any() and variances.max(initial=0) > 1e3:
        rows = which_rows(fit.sample.table.index[extreme])
        yield (
            f"the fitted mean is all but {'0 or 1' if highest == 1 else '0'} in "
            f"{count(int(extreme.sum()), 'row')} ({rows}). A covariate or level separates the "
            "outcomes, so its coefficient and error mean nothing. Merge levels, or make the "
            "factor a random effect."
        )


def _interpolation(fit: RegressionModel) -> Iterator[str]:
    response = fit.sample.response
    largest_residual = np.abs(response.y - fit.fitted_mean)[response.is_measured].max()
    if largest_residual < 1e-7 * np.ptp(response.y) or fit.spare_df < 0.5:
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


def censoring_notes(fit: RegressionModel) -> Iterator[str]:
    """How many non-detects and over-range values were fitted as such, and at which limits."""
    response = fit.sample.response
    for side in (BELOW, ABOVE):
        rows = response.side_of_each == side
        if not rows.any():
            continue
        limits = response.measured[rows]
        span = f"a limit of {limits[0]:g}"
        if np.ptp(limits):
            span = f"limits from {limits.min():g} to {limits.max():g}"
        yield (
            f"{count_censored(response.side_of_each[rows])} ({rows.mean() * 100:.0f} %), with "
            f"{span}, entered the likelihood as censored."
        )


def boundary_notes(fit: RegressionModel) -> Iterator[str]:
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


def _few_levels(fit: RegressionModel) -> Iterator[str]:
    sizes = {effect.term.group_name: len(effect.term.levels) for effect in fit.effects}
    for name, levels in sizes.items():
        if levels < 5:
            yield (
                f"{name} has only {levels} levels, so its variance is rough. Predictions for "
                "these levels hold; those for a new level are too sure."
            )
