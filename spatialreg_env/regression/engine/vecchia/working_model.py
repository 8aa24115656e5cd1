"""The linear model that stands in for the rows, with the field integrated out."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from spatialreg_env._common import Array
from spatialreg_env.covariance.in_depth import covariance_of
from spatialreg_env.formula.matrix import ModelMatrix
from spatialreg_env.gp.vecchia.conditionals import NUDGE, NoisyField
from spatialreg_env.gp.vecchia.likelihood import Pooled, Products, whitened_products
from spatialreg_env.gp.vecchia.neighbours import VecchiaLayout
from spatialreg_env.regression.engine.factor import Factor
from spatialreg_env.regression.engine.field import VecchiaPenalties
from spatialreg_env.regression.engine.gram import Gram
from spatialreg_env.regression.engine.prior import Prior, times


@dataclass(frozen=True)
class WorkingRows:
    """Rows with the `weights` W, whose `columns` are those of the model matrix and then z and t.

    z is the working response. Under Laplace's approximation the weights move with the fit, and the
    change in the criterion that this causes is that of taking t off z, to first order. Otherwise t
    is 0. In `pooled` the rows are averaged at each site.
    """

    layout: VecchiaLayout
    weights: Array
    columns: Array
    pooled: Pooled

    @classmethod
    def of(
        cls, layout: VecchiaLayout, dense: Array, weights: Array, z: Array, t: Array | float = 0.0
    ) -> "WorkingRows":
        """`dense` holds the columns of all terms but the field."""
        columns = np.column_stack([dense, z, np.broadcast_to(t, len(z))])
        return cls(layout, weights, columns, Pooled.of(layout.place, weights, columns))


class Smoothed(NamedTuple):
    """Each row's fitted value, and its variance ÷ φ."""

    eta: Array
    leverage: Array


@dataclass(frozen=True)
class WorkingFit:
    """The fit of some working rows at θ. `method` is as in `criterion_for`."""

    rows: WorkingRows
    penalties: VecchiaPenalties
    method: str
    theta: Array
    field: NoisyField
    products: Products

    @classmethod
    def of(
        cls,
        rows: WorkingRows,
        penalties: VecchiaPenalties,
        method: str,
        theta: Array,
        *,
        with_slopes: bool = False,
    ) -> "WorkingFit":
        """One pass through the sites. Raises LinAlgError where there is no fit."""
        params = theta[penalties.param_slices[-1]]
        steps = list(NUDGE * np.eye(len(params))[1:]) if with_slopes else []
        covariance, *nudged = (
            covariance_of(penalties.field.variogram(params + step)) for step in [0, *steps]
        )
        neighbours = rows.layout.neighbours
        field = NoisyField(covariance, neighbours.points, rows.pooled.noise, nudged)
        products = whitened_products(field, neighbours, rows.pooled.columns)
        products = products._replace(matrix=products.matrix + rows.pooled.within)
        return cls(rows, penalties, method, theta, replace(field, nudged=()), products)

    @cached_property
    def prior(self) -> Prior:
        """The penalties of the other terms."""
        return self.penalties.at(self.theta)

    @property
    def integrated(self) -> int:
        """How many unpenalised coefficients the criterion integrates over."""
        return self.penalties.free if self.method == "reml" else 0

    @cached_property
    def whole_factor(self) -> Factor:
        """The factor of H, for the coefficients of all terms but the field."""
        return self.prior.factor(Gram(self.products.matrix[:-2, :-2]))

    @cached_property
    def factor(self) -> Factor:
        """The factor whose determinant the criterion holds."""
        whole = self.whole_factor
        return whole if self.method == "reml" else whole.holding(self.penalties.free)

    @cached_property
    def _solved(self) -> tuple[Array, Array]:
        """u for the response z, and for t."""
        prior, matrix, free = self.prior, self.products.matrix, self.penalties.free
        of_z, of_t = prior.pull_back(matrix[:-2, -2]), prior.pull_back(matrix[:-2, -1])
        if self.method != "laplace":
            return self.whole_factor.solve(of_z), self.whole_factor.solve(of_t)
        # The fixed effects maximise the approximation itself, and the rest are at their mode.
        u = np.zeros(len(of_z))
        u[:free] = self.whole_factor.solve(of_z - of_t)[:free]
        u += self.factor.solve(of_z - prior.pull_back(matrix[:-2, :-2] @ u))
        return u, self.factor.solve(of_t)

    @property
    def u(self) -> Array:
        """The coefficients of all terms but the field."""
        return self._solved[0]

    @property
    def _residual(self) -> Array:
        """The combination of the columns that is z less its fitted terms."""
        return np.append(-self.prior.coefficients(self.u), [1, 0])

    @property
    def squares(self) -> float:
        """The weighted sum of squares, with the penalties of all terms."""
        residual = self._residual
        return float(residual @ self.products.matrix @ residual + self.prior.penalty(self.u))

    @property
    def log_determinant(self) -> float:
        """log|H| − log|S|."""
        of_field = self.products.log_determinant - np.log(self.field.noise).sum()
        return float(of_field + self.factor.logdet - self.prior.logdet)

    def gradient(self, scale: float) -> Array:
        """The criterion's gradient in θ, for a fit `with_slopes`."""
        prior, factor, products = self.prior, self.factor, self.products
        u, u_of_t = self._solved
        adjoint = (u - 2 * u_of_t) / scale
        slopes = [
            adjoint[block] @ times(d_precision, u[block])
            + factor.trace(block, d_precision)
            - d_logdet
            for block, d_precision, d_logdet in prior.derivatives()
        ]
        adjoint = np.append(-prior.coefficients(adjoint), [1 / scale, -2 / scale])
        for change, d_logdet in zip(
            products.matrix_slopes, products.log_determinant_slopes, strict=True
        ):
            trace = np.vdot(factor.dense_inverse, prior.gram(Gram(change[:-2, :-2])).dense)
            slopes.append(adjoint @ change @ self._residual + trace + d_logdet)
        return np.array(slopes) / 2

    def smoothed(self) -> Smoothed:
        """The field at each site is kriged from the nearest others, and then meets its own rows."""
        rows, field, coefficients = self.rows, self.field, -self._residual[:-2]
        means = rows.pooled.columns[:, :-2]
        own = np.column_stack([means, rows.pooled.columns @ self._residual])
        kriged, variance = field.krige(field.points, rows.layout.neighbours.others, own)
        own_share = variance / (variance + field.noise)
        at_rows = (kriged + own_share[:, None] * (own - kriged))[rows.layout.place]
        dense = rows.columns[:, :-2]
        net_of_field = self.prior.matrix(ModelMatrix(dense - at_rows[:, :-1]))
        of_field = (own_share * field.noise)[rows.layout.place]
        leverage = self.factor.row_quadratics(net_of_field) + of_field
        return Smoothed(dense @ coefficients + at_rows[:, -1], leverage)
