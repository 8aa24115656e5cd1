"""A regression's trend and a spatial field, estimated together under a given variogram.

The trend's coefficients are estimated again with the field's covariance, so the uncertainty of
the two is counted once. For an LM that is universal kriging. For other families it is the same
on the working response, iterated to the joint mode.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from spatialreg_env._common import Array
from spatialreg_env.covariance.model import VariogramModel
from spatialreg_env.errors import DataError, FitError, which_rows
from spatialreg_env.geostat.link_residuals import LinkResiduals
from spatialreg_env.geostat.solver import KrigingSystem
from spatialreg_env.regression.result import RegressionFit

# A family cannot have a scale of 0: its noise is kept at this share of the sill, or more.
_LEAST_NOISE = 1e-4


@dataclass(frozen=True)
class LatentField:
    """η = offset + trend·`beta` + covariances·`dual`.

    The nugget is split into sample noise of the family's `scale`, and `micro`, variation of η
    that no two samples share. `errors` and `variances` come from leaving each place out.
    """

    model: VariogramModel
    system: KrigingSystem
    beta: Array
    dual: Array
    scale: float
    micro: float
    errors: Array
    variances: Array

    @property
    def loss(self) -> float:
        """Minus the mean leave-one-out log density; lower is better.

        A sill and a range were fitted to these same samples, so each is charged 1 in the total.
        """
        charge = 2 * (self.model.psill > 0) / len(self.errors)
        return charge + float(
            np.nanmean(np.log(2 * np.pi * self.variances) + self.errors**2 / self.variances) / 2
        )


def place_codes(places: Array) -> Array:
    """A number for each distinct place."""
    return np.unique(places, axis=0, return_inverse=True)[1].ravel()


def fit_field(fit: RegressionFit, residuals: LinkResiduals, model: VariogramModel) -> LatentField:
    """Estimate trend and field, and cross-validate them."""
    places = residuals.sites.metric
    groups = place_codes(places)
    replicated = np.bincount(groups)[groups] > 1
    if model.nugget == 0 and replicated.any() and not fit._spec.family.noise.discrete:
        raise DataError(
            f"Some samples share a place ({which_rows(fit._sample.table.index[replicated])}), and "
            "with a nugget of 0 they would have to be equal. Give a nugget, or average them."
        )
    scale, micro = _split_nugget(fit, residuals, model)
    covariance = model._between(places, places)
    covariance[np.diag_indices_from(covariance)] += micro
    problem = _Problem(fit, covariance, scale)
    try:
        beta, dual, system = problem.solve()
    except np.linalg.LinAlgError as error:
        raise FitError(
            f"The kriging equations are singular under the {model.name} variogram. Give it a "
            "nugget, or use the exponential model."
        ) from error
    # Scores are for the residuals that the variogram describes, so all candidates share them.
    noise = scale * residuals.noise
    plain = system if fit._spec.family.is_linear else problem.system(noise)
    values = residuals.values + problem.trend @ fit._posterior.solution.u
    errors, variances = plain.left_out(plain.solve(values)[1], groups)
    return LatentField(model, system, beta, dual, scale, micro, errors, variances)


def _split_nugget(
    fit: RegressionFit, residuals: LinkResiduals, model: VariogramModel
) -> tuple[float, float]:
    family, noise = fit._spec.family, float(residuals.noise.mean())
    if family.is_linear:
        return model.nugget / noise, 0.0
    if family.has_scale:
        return max(model.nugget, _LEAST_NOISE * model.psill) / noise, 0.0
    is_binary = family.name == "binomial" and (fit._sample.response.trials == 1).all()
    return 1.0, 0.0 if is_binary else max(model.nugget - noise, 0.0)


class _Problem:
    """Minimises deviance / φ + dualᵀ·covariance·dual + βᵀ·penalty·β."""

    def __init__(self, fit: RegressionFit, covariance: Array, scale: float) -> None:
        solution, (matrix, self.offset) = fit._posterior.solution, fit._matrix()
        prior = solution.prior
        self.family, self.response = fit._spec.family, fit._sample.response
        self.covariance, self.scale, self.start = covariance, scale, solution.u
        self.trend = prior.matrix(matrix).toarray()
        blocks = [] if matrix.sparse is None else [prior.sparse_precision.toarray()]
        self.penalty = linalg.block_diag(prior.dense_precision, *blocks) / solution.scale
        # Estimating a shape-constrained trend again would free it of its shape.
        self.holds_trend = fit._spec.engine == "pygam"

    def system(self, noise: Array) -> KrigingSystem:
        return KrigingSystem.of(self.covariance + np.diag(noise), self.trend, self.penalty)

    def _step(self, system: KrigingSystem, z: Array) -> tuple[Array, Array]:
        if not self.holds_trend:
            return system.solve(z - self.offset)
        left = z - self.offset - self.trend @ self.start
        return self.start, system.whitener.T @ (system.whitener @ left)

    def _objective(self, beta: Array, dual: Array) -> tuple[float, Array]:
        field = self.covariance @ dual
        eta = self.offset + self.trend @ beta + field
        deviance = self.family.deviance(self.response.y, eta, self.response.weights)
        return deviance / self.scale + dual @ field + beta @ self.penalty @ beta, eta

    def _from_mode_to_mean(
        self, beta: Array, dual: Array, eta: Array
    ) -> tuple[Array, Array, KrigingSystem]:
        """Under a skewed family the mode lies too low. The shift is itself a kriging prediction."""
        y, weights = self.response.y, self.response.weights
        expected = self.family.working(y, eta, weights, expected=True).weights
        noise = self.scale / expected
        system = self.system(noise)
        variance = np.maximum(noise - noise**2 * system.precision()[2], 0)
        shift = self.family.skew_pull(eta, weights, jeffreys=False) / expected * variance
        shift = np.clip(shift, -np.sqrt(variance), np.sqrt(variance))
        if self.holds_trend:
            return beta, dual + system.whitener.T @ (system.whitener @ shift), system
        to_beta, to_dual = system.solve(shift)
        return beta + to_beta, dual + to_dual, system

    def solve(self) -> tuple[Array, Array, KrigingSystem]:
        y, weights = self.response.y, self.response.weights
        if self.family.is_linear:
            system = self.system(self.scale / weights)
            return *self._step(system, y), system
        beta, dual = self.start, np.zeros(len(y))
        value, eta = self._objective(beta, dual)
        for _ in range(200):
            score, expected = self.family.working(y, eta, weights, expected=True)
            observed = self.family.working(y, eta, weights, expected=False).weights
            curvature = np.maximum(observed, 0.05 * expected)
            trial = self._step(self.system(self.scale / curvature), eta + score / curvature)
            for _ in range(60):
                lower, following = self._objective(*trial)
                if lower <= value + 1e-9:
                    break
                trial = (trial[0] + beta) / 2, (trial[1] + dual) / 2
            else:
                trial, lower, following = (beta, dual), value, eta
            gain, (beta, dual), value, eta = value - lower, trial, lower, following
            if gain < 1e-8:
                return self._from_mode_to_mean(beta, dual, eta)
        raise FitError(
            "Trend and field did not settle on a joint estimate. Use the family's default link, "
            "or give a variogram with a larger nugget."
        )
