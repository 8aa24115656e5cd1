"""The posterior of a fit whose field is by Vecchia's approximation."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from spatialreg_env._common import Array, Matrix
from spatialreg_env.covariance.base import Covariance
from spatialreg_env.covariance.in_depth import covariance_of
from spatialreg_env.formula.matrix import ModelMatrix
from spatialreg_env.formula.terms.field import FieldPenalty
from spatialreg_env.gp.process import Observations
from spatialreg_env.gp.vecchia.latent import LatentPosterior, LatentPrior
from spatialreg_env.gp.vecchia.latent_process import LatentProcess
from spatialreg_env.gp.vecchia.likelihood import Pooled
from spatialreg_env.gp.vecchia.neighbours import VecchiaLayout
from spatialreg_env.gp.vecchia.process import VecchiaProcess
from spatialreg_env.numerics.dense_cholesky import inverse_factor
from spatialreg_env.regression.engine.factor import Factor
from spatialreg_env.regression.engine.fit import Solution
from spatialreg_env.regression.engine.gram import Gram
from spatialreg_env.regression.engine.loss import Deviance
from spatialreg_env.regression.engine.vecchia.fit import VecchiaSolution
from spatialreg_env.regression.posterior import Posterior


class VecchiaFieldFactor(Factor):
    """The factor of the other terms, whose `information` has the field integrated out.

    As their coefficients move by 1, the field at the sites moves by −`coupling`, and its penalty
    grows as `field_penalty` says. Given them, it has the `site_variances`.
    """

    def __init__(
        self, information: Array, coupling: Array, site_variances: Array, field_penalty: Array
    ) -> None:
        super().__init__(Gram(information), None)
        self.coupling, self.site_variances = coupling, site_variances
        self.field_penalty = field_penalty

    def row_quadratics(self, matrix: ModelMatrix, *, training: bool = False) -> Array:
        """Each row picks one site, or none."""
        net_of_field = ModelMatrix(matrix.dense - matrix.sparse @ self.coupling)
        return super().row_quadratics(net_of_field) + matrix.sparse @ self.site_variances

    def coupled_penalty(self, precision: Matrix) -> Array:
        return self.field_penalty


class _Parts(NamedTuple):
    """The `field` at all sites, and what else differs between a linear model and any other."""

    process: VecchiaProcess | LatentProcess
    factor: VecchiaFieldFactor
    field: Array


@dataclass(frozen=True)
class VecchiaPosterior(Posterior):
    """u has no part for the field, but `coef` ends with its values at the sites.

    `working` are the rows as a linear model. `process` predicts a column for the posterior's mode,
    and a last one for its mean. The last two fields are those of the `VecchiaSolution`.
    """

    working: Observations
    layout: VecchiaLayout
    process: VecchiaProcess | LatentProcess
    total_edf: float
    neighbour_theta: Array
    working_eta: Array | None

    @classmethod
    def of(cls, fitted: VecchiaSolution, deviance: Deviance) -> "VecchiaPosterior":
        """The fitted values are the predictions at the samples, as with a dense field."""
        solution, layout, eta, latent, neighbour_theta = fitted
        prior, family = solution.prior, solution.quadratics or deviance.family
        eta = deviance.y if eta is None else eta
        score, weights = family.working(deviance.y, eta, deviance.weights, expected=True)
        dense = ModelMatrix(deviance.matrix.dense)
        working = Observations(
            layout.neighbours.points[layout.place],
            (eta + score / weights - deviance.offset)[:, None],
            1 / weights,
            prior.matrix(dense).dense,
            prior.dense_precision,
        )
        if latent is None:
            process, factor, field = _of_linear(solution, layout, working)
        else:
            skew = None
            if family.has_scale and solution.quadratics is None:
                skew = solution.scale * family.skew_at(deviance.y, eta, deviance.weights)
            process, factor, field = _of_latent(solution, layout, working, latent, skew)
        coef = np.append(prior.coefficients(solution.u), field)
        leverage = factor.row_quadratics(ModelMatrix(working.trend, deviance.matrix.sparse))
        return cls(
            solution,
            coef,
            _kept_valid(deviance, deviance.eta(coef), eta),
            Gram.of(dense, weights).dense,
            factor,
            mean_minus_mode=(process.coefficients[:, -1] - solution.u) / solution.scale,
            scale_sensitivity=np.zeros(len(solution.u)),
            working=working,
            layout=layout,
            process=process,
            total_edf=float(weights @ leverage),
            neighbour_theta=neighbour_theta,
            working_eta=fitted.eta,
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


def _field_of(solution: Solution) -> tuple[Array, Covariance]:
    """All sites of the field, and its covariance. After a refit, some sites may have no rows."""
    penalty, params = solution.by_term()[-1]
    assert isinstance(penalty, FieldPenalty)
    return penalty.sites, covariance_of(penalty.variogram(params))


def _of_linear(solution: Solution, layout: VecchiaLayout, rows: Observations) -> _Parts:
    sites, covariance = _field_of(solution)
    process, size = VecchiaProcess.of(covariance, rows, layout), len(solution.u)
    field, coupling, variances = process.krige_field(sites)
    field_penalty = np.zeros((size, size))
    if size > solution.prior.penalties.free:
        trend, noise = process.places.columns[:, :size], process.places.noise
        solved = process.factor.solve(trend)
        field_penalty = solved.T @ (trend - noise[:, None] * solved)
    information = process.products[:size, :size] + rows.penalty
    factor = VecchiaFieldFactor(information, coupling, variances, field_penalty)
    return _Parts(process, factor, field[:, 0])


def _of_latent(
    solution: Solution,
    layout: VecchiaLayout,
    rows: Observations,
    prior: LatentPrior,
    skew: Array | None,
) -> _Parts:
    """`skew` is each row's score, per unit of its leverage, that takes the mode to the mean."""
    place, size, u = layout.place, len(solution.u), solution.u[:, None]
    pooled = Pooled.of(place, 1 / rows.noise, np.hstack([rows.trend, rows.values - rows.trend @ u]))
    posterior = LatentPosterior(prior, pooled.noise)
    means = posterior.smooth(pooled.columns)
    matrix = posterior.products(pooled.columns, means, with_slopes=False).matrix + pooled.within
    coupling, field = np.hsplit(means, [size])
    information = matrix[:size, :size] + rows.penalty
    root = inverse_factor(information)[0]
    if skew is not None:
        net_of_field = rows.trend - coupling[place]
        scores = skew * (((net_of_field @ root.T) ** 2).sum(axis=1) + posterior.variances[place])
        # Fixed effects that maximise the Laplace approximation have made part of this move already.
        slope = matrix[:size, size] - rows.penalty @ solution.u
        move = (root.T @ (root @ (net_of_field.T @ scores + slope)))[:, None]
        of_field = posterior.smooth((np.bincount(place, scores) * pooled.noise)[:, None])
        u, field = np.hstack([u, u + move]), np.hstack([field, field + of_field - coupling @ move])
    process = LatentProcess(posterior, field, coupling, u, root)
    whitened = prior.factor.whiten(coupling.T)
    sites, variances = _field_of(solution)[0], posterior.variances
    if len(sites) > len(field):
        field, coupling, variances = process.krige_field(sites)
    factor = VecchiaFieldFactor(information, coupling, variances, whitened @ whitened.T)
    return _Parts(process, factor, field[:, 0])


def _kept_valid(deviance: Deviance, eta: Array, searched: Array) -> Array:
    """The two differ a little, which at the end of a link's range could be too much."""
    low, high = deviance.family.valid_range
    return np.where((low < eta) & (eta < high), eta, searched)
