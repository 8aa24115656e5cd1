"""The coefficients' approximate posterior, N(û, φ·H⁻¹), and the degrees of freedom it implies."""

import contextlib
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from spatialreg_env._common import Array, Matrix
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

    Under a skewed family the posterior mean of u lies φ·`mean_minus_mode` from the mode
    (Tierney, Kass and Kadane 1989). Ignoring that understates the chance of a high sample. With
    non-detects u moves with φ, and the doubt about φ adds φ·s·sᵀ to its covariance, where s is
    `scale_sensitivity`.
    """

    solution: Solution
    coef: Array
    eta: Array
    gram: Array
    factor: Factor
    mean_minus_mode: Array
    scale_sensitivity: Array

    @classmethod
    def at(cls, solution: Solution, deviance: Deviance) -> "Posterior":
        """The posterior about a solution."""
        coef = solution.prior.coefficients(solution.u)
        if solution.quadratics is not None:
            deviance = replace(deviance, family=solution.quadratics)
        expansion = deviance.expand(coef, expected=True)
        gram = expansion.gram
        prior, family, eta = solution.prior, deviance.family, deviance.eta(coef)
        factor, is_censored = prior.factor(gram), isinstance(family, CensoredFamily)
        # Kriging from a field needs weights above zero, which observed information may lack.
        has_field = prior.penalties.has_field
        if is_censored and not has_field:
            with contextlib.suppress(np.linalg.LinAlgError):
                observed = deviance.expand(coef, expected=False).gram
                factor, gram = prior.factor(observed), observed

        def move_for(scores: Array) -> Array:
            """How u responds to a change in the rows' scores."""
            return factor.solve(prior.pull_back(deviance.matrix.transpose_dot(scores)))

        mean_minus_mode, scale_sensitivity = np.zeros((2, len(coef)))
        if family.has_scale and not family.is_linear and solution.quadratics is None:
            leverage = factor.row_quadratics(prior.matrix(deviance.matrix), training=True)
            mean_minus_mode = move_for(family.skew_at(deviance.y, eta, deviance.weights) * leverage)
            if has_field or is_censored:
                # Fixed effects that maximise the Laplace approximation have made this move already.
                slope = prior.pull_back(expansion.score) - prior.dot(solution.u)
                mean_minus_mode += factor.solve(slope) / solution.scale
        if solution.log_scale_variance:
            spread = np.sqrt(solution.log_scale_variance / solution.scale)
            scale_sensitivity = spread * move_for(scale_slopes(deviance, eta)[1])
        return cls(solution, coef, eta, gram.dense, factor, mean_minus_mode, scale_sensitivity)

    @cached_property
    def coef_mean_minus_mode(self) -> Array:
        """`mean_minus_mode` for the coefficients of the model matrix."""
        return self.solution.prior.coefficients(self.mean_minus_mode)

    def variance(self, matrix: ModelMatrix) -> Array:
        """Var(cᵀ·coef) ÷ φ for each row c."""
        given_scale = self.factor.row_quadratics(self.solution.prior.matrix(matrix))
        return given_scale + self._moves_with_scale(matrix) ** 2

    def covariance(self, matrix: ModelMatrix) -> Array:
        """The same between all pairs of rows."""
        given_scale = self.factor.row_products(self.solution.prior.matrix(matrix))
        if not self.scale_sensitivity.any():
            return given_scale
        moves = self._moves_with_scale(matrix)
        return given_scale + np.outer(moves, moves)

    def _moves_with_scale(self, matrix: ModelMatrix) -> Array:
        if not self.scale_sensitivity.any():
            return np.zeros(len(matrix.dense))
        return matrix.dot(self.solution.prior.coefficients(self.scale_sensitivity))

    @cached_property
    def penalised_edf(self) -> list[float]:
        """Effective degrees of freedom of each term's penalised coefficients."""
        return self.solution.prior.penalised_edf(self.factor)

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
            precision = precision + self.factor.coupled_penalty(self._sparse_precision)
        return 1 - np.einsum("ij,ji->i", inverse @ precision, inverse @ prior.dense_precision)

    @property
    def _sparse_precision(self) -> Matrix:
        return self.solution.prior.sparse_precision

    @cached_property
    def corrected_edf(self) -> float:
        """Degrees of freedom that allow for having estimated θ (Wood, Pya and Säfken 2016)."""
        curvature = self.solution.curvature
        if curvature is None:
            return self.edf
        extra = self._from_moving_mode(curvature) + self._from_moving_spread(curvature)
        return self.edf + float(np.clip(extra, 0, self._room_above_edf()))

    def _from_moving_mode(self, curvature: Array) -> float:
        """What the mode's dependence on θ adds: their V′."""
        solution = self.solution
        penalty_slopes = np.zeros((len(curvature), len(solution.u)))
        for slope, (block, d_precision, _) in zip(
            penalty_slopes, solution.prior.derivatives(), strict=True
        ):
            slope[block] = times(d_precision, solution.u[block])
        moves = np.array([self.factor.solve(slope) for slope in penalty_slopes])
        # CᵀWC·move = H·move − S·move.
        information = moves @ (penalty_slopes - [solution.prior.dot(move) for move in moves]).T
        return float((information * inverse_where_curved(curvature, 1e-7)).sum() / solution.scale)

    def _from_moving_spread(self, curvature: Array) -> float:
        """What the covariance's dependence on θ adds: their V″."""
        prior, root = self.solution.prior, self.factor.half_inverse
        values, vectors = np.linalg.eigh(curvature)
        # A weak prior on θ keeps its variance finite where the criterion is flat.
        covariance = (vectors / (np.maximum(values, 0) + 0.1)) @ vectors.T
        hat = np.eye(len(root)) - root @ prior.dense_precision @ root.T
        slopes = np.zeros((len(values), *root.shape))
        for slope, (block, d_precision, _) in zip(slopes, prior.derivatives(), strict=True):
            if block.start < len(root):
                square = np.diag(d_precision) if d_precision.ndim == 1 else to_dense(d_precision)
                whole = root[:, block] @ square @ root[:, block].T
                slope[:] = np.tril(whole) - np.diag(whole.diagonal()) / 2
        return float(np.einsum("kl,kij,lij->", covariance, slopes @ hat, slopes, optimize=True))

    def _room_above_edf(self) -> float:
        """tr(2F − F²) − tr F, the upper bound. Sparse blocks count by their diagonals."""
        prior, size = self.solution.prior, len(self.gram)
        total = self.reference_df.sum()
        for block, value in prior.parts:
            if block.start >= size:
                precision = value.precision
                diagonal = precision if precision.ndim == 1 else precision.diagonal()
                total += (1 - (self.factor.diagonal(block) * diagonal) ** 2).sum()
        return max(float(total) - self.edf, 0.0)
