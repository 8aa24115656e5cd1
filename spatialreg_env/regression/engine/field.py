"""Everything that the engine does differently when its last block is a spatial field.

The field is given by its covariance K, which may be singular and is never inverted (Rasmussen and
Williams 2006, section 3.4). The field's part of u is α, and its values are Kα. Gradients are with
respect to the values, so `solve` takes a gradient in the values to a step in α.
"""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from functools import cached_property
from typing import ClassVar

import numpy as np

from spatialreg_env._common import Array, Matrix
from spatialreg_env._parallel import scipy_threads_only
from spatialreg_env.formula.matrix import ModelMatrix
from spatialreg_env.formula.terms.base import Penalty, PenaltyValue
from spatialreg_env.formula.terms.field import LOG_VARIANCE, FieldPenalty
from spatialreg_env.gp.factors import WeightedFactor
from spatialreg_env.numerics.newton import Bounds
from spatialreg_env.regression.engine.factor import Factor
from spatialreg_env.regression.engine.field_scan import scan_for_rivals
from spatialreg_env.regression.engine.gram import Gram
from spatialreg_env.regression.engine.loss import Deviance
from spatialreg_env.regression.engine.prior import Penalties, Prior, Rival

# From so many sites the average information is close to the likelihood's own curvature.
MANY_SITES = 300
# A scan costs as much as a few descents. Up to the first number of sites every fit is scanned, and
# up to the second every fit that may well have several peaks, unless it has too many other columns.
_ALWAYS_SCANNED, _MOST_SCANNED, _MOST_SCANNED_COLUMNS = 150, 600, 150


class FieldPenalties(Penalties):
    """The last term is a field. Its likelihood often has several peaks along the range."""

    has_field: ClassVar[bool] = True
    is_u_portable: ClassVar[bool] = False

    @staticmethod
    def _plan(matrix: ModelMatrix, terms: Sequence[Penalty], blocks: Sequence[slice]) -> None:
        return None

    @property
    def field(self) -> FieldPenalty:
        """The field's own penalty."""
        assert isinstance(self.terms[-1], FieldPenalty)
        return self.terms[-1]

    @property
    def other_starts(self) -> list[Rival]:
        other_terms, rivals = self.start[: self.param_slices[-1].start], []
        for params in self.field.other_starts:
            # A start with a stronger field leaves less to the noise.
            stronger = params[LOG_VARIANCE] - self.field.start[LOG_VARIANCE]
            rivals.append(Rival(np.append(other_terms, params), -0.7 * stronger))
        return rivals

    def rival_peaks(
        self,
        deviance: Deviance,
        prior: Prior,
        u: Array,
        theta: Array,
        *,
        restricted: bool,
        is_clear: bool,
    ) -> list[Rival] | None:
        field = self.field
        if is_clear and field.has_one_peak and field.size > _ALWAYS_SCANNED:
            return []
        if field.size > _MOST_SCANNED or self.dense_size > _MOST_SCANNED_COLUMNS:
            return None
        try:
            return scan_for_rivals(field, deviance, prior, u, theta, restricted=restricted)
        except np.linalg.LinAlgError:
            return None

    @property
    def propagation_bounds(self) -> Bounds:
        bounds = self.bounds
        # With less noise than this beside the field, a row's own part in η is lost to rounding.
        bounds.high[self.param_slices[-1].start + LOG_VARIANCE] = 7.5
        return bounds

    @property
    def has_many_effects_and_one_peak(self) -> bool:
        return self.field.size >= MANY_SITES and self.field.has_one_peak

    def threads(self) -> AbstractContextManager[None]:
        return scipy_threads_only(self.field.size)

    def at(self, params: Array) -> Prior:
        return FieldPrior(self, params)


class VecchiaPenalties(FieldPenalties):
    """The field is integrated out before the other terms are fitted, as `vecchia/` describes."""

    @property
    def terms_in_u(self) -> int:
        return len(self.terms) - 1

    def at(self, params: Array) -> Prior:
        return Prior(self, params)


class FieldPrior(Prior):
    """The field's penalty is αᵀKα, and its coefficients are its values Kα."""

    def __init__(self, penalties: FieldPenalties, params: Array) -> None:
        super().__init__(penalties, params)
        self.field_block, value = self.parts[-1]
        self.covariance = value.covariance
        self._last: tuple[list[Array], Factor] | None = None

    def pair(self, u: Array, gradient: Array) -> float:
        field = self.field_block
        other_terms = u[: field.start] @ gradient[: field.start]
        return float(other_terms + u[field] @ self.covariance @ gradient[field])

    def portable(self, u: Array) -> Array:
        without_field = u.copy()
        without_field[self.field_block] = 0
        return without_field

    def coefficients(self, u: Array) -> Array:
        coef = super().coefficients(u)
        coef[self.field_block] = self.covariance @ u[self.field_block]
        return coef

    def factor(self, gram: Gram, held: int = 0) -> Factor:
        gram = self.gram(gram)
        system = Gram(gram.dense + self.dense_precision, gram.cross, gram.sparse)
        # A linear model's posterior asks again for the factor that its search ended with.
        key, last = [system.dense, system.cross, system.diagonal(), np.array(held)], self._last
        if last is None or not all(map(np.array_equal, last[0], key)):
            last = self._last = key, FieldFactor(system, self.covariance, held)
        return last[1]

    def _edf(self, factor: Factor, block: slice, value: PenaltyValue) -> float:
        if block == self.field_block:
            return -factor.trace(block, self.covariance)
        return super()._edf(factor, block, value)


class FieldFactor(Factor):
    """Eliminates the field, then factors the dense rest. `logdet` has the field's log|S| taken off.

    As the dense coefficients move by 1, α moves by −`solved_trend` and the values by −`coupling`.
    """

    def __init__(self, system: Gram, covariance: Array, held: int = 0) -> None:
        weights = system.sparse.diagonal()
        # A site without information, such as a far non-detect, gets next to none.
        least = 1e-25 / covariance[0, 0]
        self.weights = np.where(np.abs(weights) < least, least, weights)
        self.covariance, self.sites = covariance, WeightedFactor(covariance, self.weights)
        self.solved_trend = self.sites.solve(system.cross / self.weights[:, None])
        self.coupling = covariance @ self.solved_trend
        self.schur, self.sparse = system.dense - system.cross.T @ self.coupling, None
        self.factor_dense(held)

    def factor_dense(self, held: int) -> None:
        super().factor_dense(held)
        # This is log|I + KW|.
        self.logdet += self.sites.log_determinant + np.log(np.abs(self.weights)).sum()

    def solve(self, vector: Array) -> Array:
        head, tail = vector[: len(self.schur)], vector[len(self.schur) :]
        head = super().solve(head - self.coupling.T @ tail)
        return np.append(head, self.sites.solve(tail / self.weights) - self.solved_trend @ head)

    def trace(self, block: slice, matrix: Matrix) -> float:
        """In the field's block, tr((H⁻¹ − K)·K⁻¹MK⁻¹): the prior's part is already taken off."""
        if block.start < len(self.schur):
            return super().trace(block, matrix)
        shared = self.solved_trend @ self.half_inverse.T
        return float((shared * (matrix @ shared)).sum() - np.vdot(self.sites.inverse, matrix))

    def coupled_penalty(self, precision: Matrix) -> Array:
        return self.solved_trend.T @ self.coupling

    @cached_property
    def _site_variances(self) -> Array:
        """Of the field's values, given the dense coefficients."""
        return np.einsum("ij,ij->i", self.covariance, self.sites.inverse) / self.weights

    def _net_of_field(self, matrix: ModelMatrix) -> ModelMatrix:
        """The dense columns, less what the field takes up of them."""
        return ModelMatrix(matrix.dense - matrix.sparse @ self.coupling)

    def row_quadratics(self, matrix: ModelMatrix, *, training: bool = False) -> Array:
        """Each row picks one site, or none."""
        return (
            super().row_quadratics(self._net_of_field(matrix))
            + matrix.sparse @ self._site_variances
        )

    def row_products(self, matrix: ModelMatrix) -> Array:
        among_sites = self.covariance @ self.sites.inverse / self.weights
        from_field = matrix.sparse @ (matrix.sparse @ among_sites).T
        return super().row_products(self._net_of_field(matrix)) + from_field
