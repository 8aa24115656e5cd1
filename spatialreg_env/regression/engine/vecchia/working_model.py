"""The linear model that stands in for the rows, with the field integrated out."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from spatialreg_env._common import Array
from spatialreg_env.covariance.base import Covariance
from spatialreg_env.covariance.in_depth import covariance_of
from spatialreg_env.formula.matrix import ModelMatrix
from spatialreg_env.gp.vecchia.conditionals import NUDGE, NoisyField
from spatialreg_env.gp.vecchia.latent import LatentPosterior, LatentPrior
from spatialreg_env.gp.vecchia.likelihood import Pooled, Products, whitened_products
from spatialreg_env.gp.vecchia.neighbours import Neighbours, VecchiaLayout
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
class FieldAt:
    """The field at some θ. Its `nudged` covariances are there only if slopes will be wanted."""

    penalties: VecchiaPenalties
    theta: Array
    neighbours: Neighbours
    covariance: Covariance
    nudged: list[Covariance]

    @classmethod
    def of(
        cls, penalties: VecchiaPenalties, theta: Array, layout: VecchiaLayout, *, with_slopes: bool
    ) -> "FieldAt":
        """At the sites of a layout."""
        params = theta[penalties.param_slices[-1]]
        steps = list(NUDGE * np.eye(len(params))[1:]) if with_slopes else []
        covariance, *nudged = (
            covariance_of(penalties.field.variogram(params + step)) for step in [0, *steps]
        )
        return cls(penalties, theta, layout.neighbours, covariance, nudged)

    def with_noise(self, pooled: Pooled) -> Products:
        """The products by Vecchia's approximation of the noisy values."""
        field = NoisyField(self.covariance, self.neighbours.points, pooled.noise, self.nudged)
        return whitened_products(field, self.neighbours, pooled.columns)

    @cached_property
    def latent(self) -> LatentPrior:
        """The approximation of the field's own values, which serves any working rows."""
        is_smooth = self.penalties.field.options.is_smooth
        return LatentPrior.of(self.covariance, self.neighbours, self.nudged, is_smooth=is_smooth)


@dataclass(frozen=True)
class WorkingFit:
    """The fit of some working rows at θ. `method` is as in `criterion_for`.

    Unless the rows are a linear model's own, there is a `posterior` of the field, and in
    `site_means` its mean for each of the columns.
    """

    rows: WorkingRows
    penalties: VecchiaPenalties
    method: str
    theta: Array
    between_sites: Products
    posterior: LatentPosterior | None = None
    site_means: Array | None = None

    @classmethod
    def of_linear(cls, rows: WorkingRows, field: FieldAt, method: str) -> "WorkingFit":
        """One pass through the sites. Raises LinAlgError where there is no fit."""
        return cls(rows, field.penalties, method, field.theta, field.with_noise(rows.pooled))

    @classmethod
    def of_latent(cls, rows: WorkingRows, field: FieldAt, method: str) -> "WorkingFit":
        """The same for rows whose weights depend on their values. It has no slopes yet."""
        posterior, columns = LatentPosterior(field.latent, rows.pooled.noise), rows.pooled.columns
        means = posterior.smooth(columns)
        products = posterior.products(columns, means, with_slopes=False)
        return cls(rows, field.penalties, method, field.theta, products, posterior, means)

    def with_slopes(self, field: FieldAt) -> "WorkingFit":
        """A fit `of_latent`, with slopes if the field has them."""
        assert self.posterior is not None and self.site_means is not None
        if not field.nudged:
            return self
        pooled = self.rows.pooled
        products = self.posterior.products(pooled.columns, self.site_means, with_slopes=True)
        # The other approximation is good enough for a curvature, which only guides the search.
        information = field.with_noise(replace(pooled, columns=pooled.columns[:, :0])).information
        return replace(self, between_sites=products._replace(information=information))

    @cached_property
    def products(self) -> Products:
        """Those of all rows."""
        return self.between_sites._replace(
            matrix=self.between_sites.matrix + self.rows.pooled.within
        )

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
        of_field = self.products.log_determinant - np.log(self.rows.pooled.noise).sum()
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

    @cached_property
    def smoothed(self) -> Smoothed:
        """That of a fit `of_latent`."""
        assert self.posterior is not None and self.site_means is not None
        place, dense = self.rows.layout.place, self.rows.columns[:, :-2]
        net_of_field = self.prior.matrix(ModelMatrix(dense - self.site_means[place, :-2]))
        leverage = self.factor.row_quadratics(net_of_field) + self.posterior.variances[place]
        field = (self.site_means @ self._residual)[place]
        return Smoothed(dense @ self.prior.coefficients(self.u) + field, leverage)
