"""The coefficients' approximate posterior, N(û, φ·H⁻¹), and the degrees of freedom it implies."""

import contextlib
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from spatialreg_env._common import Array
from spatialreg_env.formula.matrix import ModelMatrix, to_dense
from spatialreg_env.regression.censoring import CensoredFamily
from spatialreg_env.regression.engine.censored import scale_slopes
from spatialreg_env.regression.engine.factor import Factor
from spatialreg_env.regression.engine.fit import Solution, inverse_where_curved
from spatialreg_env.regression.engine.loss import Deviance
from spatialreg_env.regression.engine.prior import times


@dataclass(frozen=True)
class Posterior:
    """H is built from expected information, as in R's glm and gam, and with non-detects from
    observed information, as in survreg. `gram` is its dense CᵀWC.

    Under a skewed family the posterior mean lies φ·`skew` away from the mode. Ignoring that
    understates the chance of a high sample. With non-detects, the doubt about φ adds
    φ·`swing`·`swing`ᵀ to the covariance of u.
    """

    solution: Solution
    coef: Array
    eta: Array
    gram: Array
    factor: Factor
    skew_u: Array
    swing: Array

    @classmethod
    def at(cls, solution: Solution, deviance: Deviance) -> "Posterior":
        """The posterior about a solution."""
        coef = solution.prior.coefficients(solution.u)
        if solution.quadratics is not None:
            deviance = replace(deviance, family=solution.quadratics)
        expansion = deviance.expand(coef, expected=True)
        gram = expansion.gram
        prior, family, eta = solution.prior, deviance.family, deviance.eta(coef)
        factor, skew, swing = prior.factor(gram), np.zeros_like(coef), np.zeros_like(coef)
        if isinstance(family, CensoredFamily) and not prior.penalties.has_field:
            with contextlib.suppress(np.linalg.LinAlgError):
                observed = deviance.expand(coef, expected=False).gram
                factor, gram = prior.factor(observed), observed

        def move(scores: Array) -> Array:
            return factor.solve(prior.pull_back(deviance.matrix.transpose_dot(scores)))

        if family.has_scale and not family.is_linear and solution.quadratics is None:
            leverage = factor.row_quadratics(prior.matrix(deviance.matrix), training=True)
            skew = move(family.skew_at(deviance.y, eta, deviance.weights) * leverage)
            if prior.penalties.has_field or isinstance(family, CensoredFamily):
                # Fixed effects that maximise the Laplace approximation have made this move already.
                slope = prior.pull_back(expansion.score) - prior.dot(solution.u)
                skew += factor.solve(slope) / solution.scale
        if solution.log_scale_variance:
            spread = np.sqrt(solution.log_scale_variance / solution.scale)
            swing = spread * move(scale_slopes(deviance, eta)[1])
        return cls(solution, coef, eta, gram.dense, factor, skew, swing)

    @cached_property
    def skew(self) -> Array:
        """`skew_u` for the coefficients."""
        return self.solution.prior.coefficients(self.skew_u)

    def variance(self, matrix: ModelMatrix) -> Array:
        """Var(cᵀ·coef) ÷ φ for each row c."""
        return (
            self.factor.row_quadratics(self.solution.prior.matrix(matrix))
            + self._swing(matrix) ** 2
        )

    def covariance(self, matrix: ModelMatrix) -> Array:
        """The same between all pairs of rows."""
        total = self.factor.row_products(self.solution.prior.matrix(matrix))
        if not self.swing.any():
            return total
        swing = self._swing(matrix)
        return total + np.outer(swing, swing)

    def _swing(self, matrix: ModelMatrix) -> Array:
        if not self.swing.any():
            return np.zeros(len(matrix.dense))
        return matrix.dot(self.solution.prior.coefficients(self.swing))

    @cached_property
    def penalised_edf(self) -> list[float]:
        """Effective degrees of freedom of each term's penalised coefficients."""
        return [
            max(block.stop - block.start - self.factor.trace(block, value.precision), 0.0)
            if value.covariance is None
            else max(-self.factor.trace(block, value.covariance), 0.0)
            for block, value in self.solution.prior.parts
        ]

    @property
    def edf(self) -> float:
        """tr F, where F = H⁻¹CᵀWC."""
        return self.solution.prior.penalties.free + sum(self.penalised_edf)

    @cached_property
    def reference_df(self) -> Array:
        """The diagonal of 2F − F² for the dense coefficients (Wood 2013)."""
        prior, inverse = self.solution.prior, self.factor.dense_inverse
        precision = prior.dense_precision
        if len(self.coef) > len(self.gram):
            precision = precision + self.factor.coupled_penalty(prior.sparse_precision)
        return 1 - np.einsum("ij,ji->i", inverse @ precision, inverse @ prior.dense_precision)

    @cached_property
    def corrected_edf(self) -> float:
        """Degrees of freedom that allow for having estimated θ (Wood, Pya and Säfken 2016)."""
        curvature = self.solution.curvature
        if curvature is None:
            return self.edf
        extra = self._from_moving_mode(curvature) + self._from_moving_spread(curvature)
        return self.edf + float(np.clip(extra, 0, self._room_above_edf()))

    def _from_moving_mode(self, curvature: Array) -> float:
        solution = self.solution
        pushes = np.zeros((len(curvature), len(solution.u)))
        for push, (block, change, _) in zip(pushes, solution.prior.changes(), strict=True):
            push[block] = times(change, solution.u[block])
        moves = np.array([self.factor.solve(push) for push in pushes])
        # CᵀWC·move = H·move − S·move.
        information = moves @ (pushes - [solution.prior.dot(move) for move in moves]).T
        return float((information * inverse_where_curved(curvature, 1e-7)).sum() / solution.scale)

    def _from_moving_spread(self, curvature: Array) -> float:
        prior, root = self.solution.prior, self.factor.half_inverse
        values, vectors = np.linalg.eigh(curvature)
        # A weak prior on θ keeps its variance finite where the criterion is flat.
        covariance = (vectors / (np.maximum(values, 0) + 0.1)) @ vectors.T
        hat = np.eye(len(root)) - root @ prior.dense_precision @ root.T
        slopes = np.zeros((len(values), *root.shape))
        for slope, (block, change, _) in zip(slopes, prior.changes(), strict=True):
            if block.start < len(root):
                own = np.diag(change) if change.ndim == 1 else to_dense(change)
                whole = root[:, block] @ own @ root[:, block].T
                slope[:] = np.tril(whole) - np.diag(whole.diagonal()) / 2
        return float(np.einsum("kl,kij,lij->", covariance, slopes @ hat, slopes, optimize=True))

    def _room_above_edf(self) -> float:
        """tr(2F − F²) − tr F, the upper bound. Sparse blocks count by their diagonals."""
        prior, size = self.solution.prior, len(self.gram)
        total = self.reference_df.sum()
        for block, value in prior.parts:
            if block.start >= size:
                own = value.precision if value.precision.ndim == 1 else value.precision.diagonal()
                total += (1 - (self.factor.diagonal(block) * own) ** 2).sum()
        return max(float(total) - self.edf, 0.0)
