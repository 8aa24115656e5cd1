"""The kinds of residual, for measured values and for censored ones."""

import numpy as np
from scipy import special

from spatialreg_env._common import Array
from spatialreg_env.data.non_detects import ABOVE, BELOW
from spatialreg_env.families.family import Family
from spatialreg_env.regression.censoring import inverse_mills, log_beyond
from spatialreg_env.regression.linear_predictor import LinearPredictor
from spatialreg_env.regression.response import Response


def compute_residuals(predictor: LinearPredictor, kind: str, seed: int | None) -> Array:
    """Residuals at the rows that were used."""
    if kind == "quantile":
        # A stream of its own: simulated data often come from the same seed.
        return _quantile_residuals(predictor, np.random.default_rng(seed).spawn(1)[0])
    family, response = predictor.spec.family, predictor.sample.response
    eta, scale = predictor.posterior.eta, predictor.statistics.scale
    if kind == "deviance":
        return _deviance_residuals(family, response, eta, scale)
    residuals = _response_residuals(family, response, eta, scale)
    if kind == "pearson":
        variance = family.distribution.variance(family.link.inverse(eta))
        return residuals * np.sqrt(response.weights / variance)
    if kind == "working":
        return residuals / family.link.derivatives(eta)[0]
    return residuals


def _log_beyond(family: Family, response: Response, eta: Array, scale: float) -> Array:
    """`log_beyond` and its slope at the censored rows, and zeros at the others."""
    rows, terms = ~response.is_measured, np.zeros((2, len(eta)))
    limits = response[rows]
    terms[:, rows] = log_beyond(
        family, limits.y, limits.side_of_each, eta[rows], scale / limits.weights, orders=1
    )
    return terms


def _response_residuals(family: Family, response: Response, eta: Array, scale: float) -> Array:
    """y − μ; for a censored row, its expected value beyond the limit."""
    mean = family.link.inverse(eta)
    if response.censored is None:
        return response.y - mean
    dispersion = scale / response.weights
    _, score = _log_beyond(family, response, eta, scale)
    # In an exponential family the score of any event is that of the mean within it.
    score_in_mean = score / family.link.derivatives(eta)[0]
    expected = score_in_mean * dispersion * family.distribution.variance(mean)
    return np.where(response.censored, expected, response.y - mean)


def _deviance_residuals(family: Family, response: Response, eta: Array, scale: float) -> Array:
    """Those of censored rows are expected values, taking deviance residuals to be normal."""
    at_value = family.deviance_residuals(response.y, family.link.inverse(eta), response.weights)
    if response.censored is None:
        return at_value
    log_probability, _ = _log_beyond(family, response, eta, scale)
    limit_score = special.ndtri_exp(np.minimum(log_probability, -1e-300))
    # This is how far the expected normal score lies beyond that of the limit.
    shortfall = limit_score + inverse_mills(limit_score)
    # A limit that is far from the mean says nothing, and the residual is that of any sample.
    expected = np.where(
        limit_score > 5, 0, at_value - response.side_of_each * np.sqrt(scale) * shortfall
    )
    return np.where(response.censored, expected, at_value)


def _quantile_residuals(predictor: LinearPredictor, random: np.random.Generator) -> Array:
    """Normal scores of the samples' probabilities (Dunn and Smyth 1996).

    A count, a true zero or a censored value covers a range of probabilities. One is drawn.
    """
    response = predictor.sample.response
    is_discrete = predictor.spec.family.distribution.discrete
    if is_discrete:
        dispersion = 1 / response.trials
    else:
        dispersion = predictor.statistics.scale / response.weights

    def tails(y: Array) -> Array:
        below = predictor.reference_tail(y, dispersion, upper=False)
        return np.array([below, predictor.reference_tail(y, dispersion, upper=True)])

    at_value = tails(response.y)
    below, above = at_value
    share = random.uniform(size=len(response.y))
    if is_discrete:
        below, above = share * at_value + (1 - share) * tails(response.y - dispersion)
    else:
        is_below, is_above = response.side_of_each == BELOW, response.side_of_each == ABOVE
        if predictor.spec.family.distribution.has_true_zeros:
            is_below |= response.y == 0
        below, above = np.select(
            [is_below, is_above],
            [[share * below, 1 - share * below], [1 - share * above, share * above]],
            at_value,
        )
    # The smaller tail keeps its digits.
    smaller = np.maximum(np.minimum(below, above), 1e-300)
    return np.where(below < above, 1, -1) * special.ndtri(smaller)
