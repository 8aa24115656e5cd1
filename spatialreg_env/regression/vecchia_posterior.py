"""The posterior of a fit whose field is by Vecchia's approximation."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from spatialreg_env._common import Array, Matrix
from spatialreg_env.covariance.in_depth import covariance_of
from spatialreg_env.formula.matrix import ModelMatrix
from spatialreg_env.formula.terms.field import FieldPenalty
from spatialreg_env.gp.process import Observations
from spatialreg_env.gp.vecchia.process import VecchiaProcess
from spatialreg_env.regression.engine.factor import Factor
from spatialreg_env.regression.engine.gram import Gram
from spatialreg_env.regression.engine.loss import Deviance
from spatialreg_env.regression.engine.vecchia.fit import VecchiaSolution
from spatialreg_env.regression.posterior import Posterior


class VecchiaFieldFactor(Factor):
    """The factor of the other terms, once the field is integrated out of them.

    As their coefficients move by 1, the field at the sites moves by −`coupling`. Given them, it
    has the `site_variances`.
    """

    def __init__(self, process: VecchiaProcess, coupling: Array, site_variances: Array) -> None:
        size = len(process.trend_root)
        super().__init__(Gram(process.products[:size, :size] + process.observations.penalty), None)
        self.process, self.coupling, self.site_variances = process, coupling, site_variances

    def row_quadratics(self, matrix: ModelMatrix, *, training: bool = False) -> Array:
        """Each row picks one site, or none."""
        net_of_field = ModelMatrix(matrix.dense - matrix.sparse @ self.coupling)
        return super().row_quadratics(net_of_field) + matrix.sparse @ self.site_variances

    def coupled_penalty(self, precision: Matrix) -> Array:
        places = self.process.places
        trend = places.columns[:, : len(self.schur)]
        solved = self.process.factor.solve(trend)
        return solved.T @ (trend - places.noise[:, None] * solved)


@dataclass(frozen=True)
class VecchiaPosterior(Posterior):
    """u has no part for the field, but `coef` ends with its values at the sites.

    `process` has a column of values for the posterior's mode, and one for its mean.
    """

    process: VecchiaProcess
    total_edf: float

    @classmethod
    def of(cls, fitted: VecchiaSolution, deviance: Deviance) -> "VecchiaPosterior":
        """The fitted values are the predictions at the samples, as with a dense field."""
        solution, layout, eta = fitted
        prior, u, (penalty, params) = solution.prior, solution.u, solution.by_term()[-1]
        assert isinstance(penalty, FieldPenalty)
        family = solution.quadratics or deviance.family
        eta = deviance.y if eta is None else eta
        score, weights = family.working(deviance.y, eta, deviance.weights, expected=True)
        columns, values = (
            prior.matrix(ModelMatrix(deviance.matrix.dense)).dense,
            eta + score / weights,
        )
        places, values = layout.neighbours.points[layout.place], values - deviance.offset
        samples = Observations(places, values, 1 / weights, columns, prior.dense_precision)
        covariance = covariance_of(penalty.variogram(params))
        process = VecchiaProcess.of(covariance, samples, layout).holding(values, u)

        field, coupling, site_variances = process.krige_field(penalty.sites)
        coef = np.append(prior.coefficients(u), field)
        factor = VecchiaFieldFactor(process, coupling, site_variances)
        leverage = factor.row_quadratics(ModelMatrix(columns, deviance.matrix.sparse))

        mean_values, mean_u = values, u
        if family.has_scale and not family.is_linear and solution.quadratics is None:
            skew = family.skew_at(deviance.y, eta, deviance.weights)
            mean_values = values + solution.scale * skew * leverage / weights
            moved = replace(samples, values=mean_values)
            mean_u = VecchiaProcess.of(covariance, moved, layout).coefficients
        return cls(
            solution,
            coef,
            _kept_valid(deviance, deviance.eta(coef), eta),
            Gram.of(ModelMatrix(deviance.matrix.dense), weights).dense,
            factor,
            mean_minus_mode=(mean_u - u) / solution.scale,
            scale_sensitivity=np.zeros(len(u)),
            process=process.holding(
                np.column_stack([values, mean_values]), np.column_stack([u, mean_u])
            ),
            total_edf=float(weights @ leverage),
        )

    def variance(self, matrix: ModelMatrix) -> Array:
        dense = self.solution.prior.matrix(ModelMatrix(matrix.dense)).dense
        return self.factor.row_quadratics(ModelMatrix(dense, matrix.sparse))

    @cached_property
    def penalised_edf(self) -> list[float]:
        prior = self.solution.prior
        of_other_terms = prior.penalised_edf(self.factor)
        of_field = self.total_edf - prior.penalties.free - sum(of_other_terms)
        return [*of_other_terms, max(of_field, 0.0)]

    @property
    def _sparse_precision(self) -> Matrix:
        return None


def _kept_valid(deviance: Deviance, eta: Array, searched: Array) -> Array:
    """The two differ a little, which at the end of a link's range could be too much."""
    low, high = deviance.family.valid_range
    return np.where((low < eta) & (eta < high), eta, searched)
