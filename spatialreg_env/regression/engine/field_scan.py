"""A scan of a field's range and variance, for peaks of the likelihood that a descent has missed.

It uses the working linear model at the fit so far, with the other terms' parameters held. One
eigendecomposition for each range then gives the likelihood at every variance (Kang et al. 2008).
For a linear model whose only penalised term is the field, that likelihood is exact.
"""

from dataclasses import dataclass

import numpy as np

from spatialreg_env._common import Array
from spatialreg_env.formula.terms.field import LOG_RANGE, LOG_VARIANCE, FieldPenalty
from spatialreg_env.numerics.stacks import diagonal_of, transposed
from spatialreg_env.regression.engine.loss import Deviance
from spatialreg_env.regression.engine.prior import Prior, Rival

# The lowest of these is as good as no field.
_LOG_VARIANCES = np.arange(-6, 9, 0.25)
# A peak this far below the present one on the grid may still be the higher once it is climbed.
_NEAR = 1.0
# A gain that matters to no prediction.
_TRIFLE = 0.01


@dataclass(frozen=True)
class _WorkingModel:
    """The penalised deviance about the fitted dense coefficients and a field of 0.

    `site_score` and `site_cross` are divided by the roots of the sites' weights, `site_roots`.
    `held` coefficients are left out of the determinant, and `df` is None if the scale is 1.
    """

    deviance: float
    dense_score: Array
    dense_gram: Array
    site_roots: Array
    site_score: Array
    site_cross: Array
    held: int
    df: int | None

    @classmethod
    def at(cls, deviance: Deviance, prior: Prior, u: Array, *, restricted: bool) -> "_WorkingModel":
        size, free = prior.penalties.dense_size, prior.penalties.free
        without_field = prior.portable(u)
        eta = deviance.eta(prior.coefficients(u))
        working = deviance.working_model(eta, prior.coefficients(without_field))[0]
        gram, penalty_score = prior.gram(working.gram), prior.dot(without_field)
        score, roots = prior.pull_back(working.score), np.sqrt(gram.sparse.diagonal())
        df = len(eta) - free if restricted else len(eta)
        return cls(
            working.value + without_field @ penalty_score,
            (score - penalty_score)[:size],
            gram.dense + prior.dense_precision,
            roots,
            score[size:] / roots,
            gram.cross / roots[:, None],
            0 if restricted else free,
            df if deviance.family.has_scale else None,
        )

    def criterion(self, covariance: Array, multiples: Array) -> tuple[Array, Array]:
        """Minus the log-likelihood, up to a constant, and the penalised deviance, for each of some
        multiples of the field's covariance.
        """
        values, vectors = np.linalg.eigh(self.site_roots[:, None] * covariance * self.site_roots)
        signal = multiples[:, None] * np.maximum(values, 0)
        # The field takes up this share of each eigenvector of the data.
        taken = signal / (1 + signal)
        score, cross = self.site_score @ vectors, vectors.T @ self.site_cross
        gram = self.dense_gram - transposed(taken[:, :, None] * cross) @ cross
        dense_score = self.dense_score - (taken * score) @ cross
        step = np.linalg.solve(gram, dense_score[:, :, None])[:, :, 0]
        deviance = self.deviance - taken @ score**2 - (step * dense_score).sum(axis=1)
        root = np.linalg.cholesky(gram[:, self.held :, self.held :])
        logdet = np.log1p(signal).sum(axis=1) + 2 * np.log(diagonal_of(root)).sum(axis=1)
        deviance = np.maximum(deviance, 1e-14 * self.deviance + 1e-300)
        misfit = deviance if self.df is None else self.df * np.log(deviance)
        return (misfit + logdet) / 2, deviance


def scan_for_rivals(
    field: FieldPenalty,
    deviance: Deviance,
    prior: Prior,
    u: Array,
    theta: Array,
    *,
    restricted: bool,
) -> list[Rival]:
    """The peaks along the range that are about as high as the fit at `theta`, or higher."""
    working = _WorkingModel.at(deviance, prior, u, restricted=restricted)
    field_slice = prior.penalties.param_slices[-1]
    present = theta[field_slice]
    log_ranges = np.union1d(field.scanned_log_ranges, present[LOG_RANGE])
    present_row = int(np.searchsorted(log_ranges, present[LOG_RANGE]))
    log_variances = np.append(_LOG_VARIANCES, present[LOG_VARIANCE])

    def field_params(log_variance: float, log_range: float) -> Array:
        params = present.copy()
        params[LOG_VARIANCE], params[LOG_RANGE] = log_variance, log_range
        return params

    values, deviances = np.empty((2, len(log_ranges), len(log_variances)))
    for row, log_range in enumerate(log_ranges):
        covariance = field.covariance_among_sites(field_params(0.0, log_range))
        values[row], deviances[row] = working.criterion(covariance, np.exp(log_variances))
    present_value, present_deviance = values[present_row, -1], deviances[present_row, -1]
    best_columns, profile = values[:, :-1].argmin(axis=1), values[:, :-1].min(axis=1)
    profile[present_row] = min(profile[present_row], present_value)
    beside = np.pad(profile, 1, constant_values=np.inf)
    rivals = []
    for row in np.flatnonzero((profile <= beside[:-2]) & (profile <= beside[2:])).tolist():
        column = best_columns[row]
        # The present peak is no rival, nor is the absence of a field unless it is better.
        is_known = row == present_row or column == 0
        if profile[row] > present_value + (-_TRIFLE if is_known else _NEAR):
            continue
        rival = theta.copy()
        rival[field_slice] = field_params(log_variances[column], log_ranges[row])
        rivals.append(Rival(rival, float(np.log(deviances[row, column] / present_deviance))))
    return rivals
