"""The Gaussian processes on a lattice: their likelihoods, and what neighbours say about a unit.

With y and X the response and the trend's columns, u = y − Xβ and e independent noise:

    lag       y = ρWy + Xβ + e
    error     u = λWu + e
    combined  y = ρWy + Xβ + u,  u = λWu + e
    sma       u = e + λWe
    car       Cov(u) = σ²(D − λB)⁻¹, where W = D⁻¹B

The first four are in Anselin (1988), and the last in Besag (1974). In the code λ is `lam`.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from spatialreg_env._common import Array
from spatialreg_env.lattice.filters import SpatialFilter
from spatialreg_env.lattice.weight_matrix import WeightMatrix

PARAMETER_NAMES = {
    "lag": ("lag",),
    "error": ("error",),
    "combined": ("lag", "error"),
    "sma": ("error",),
    "car": ("error",),
}
_CHEBYSHEV_DEGREE = 80


class ConcentratedFit(NamedTuple):
    """The best β and σ² at given spatial parameters. `gram` is σ² times the information on β."""

    llf: float
    beta: Array
    scale: float
    gram: Array


class _Regressands(NamedTuple):
    """`columns` are X, y − offset and Wy, with their least-squares `trend` taken out of the last
    two so that their cross-products lose no digits. `lagged` is W times them.
    """

    columns: Array
    lagged: Array
    trend: Array


@dataclass(frozen=True)
class LatticeProcess:
    """One kind of model on one sample. `x` has orthogonal columns."""

    kind: str
    weights: WeightMatrix
    y: Array
    x: Array
    offset: Array

    @cached_property
    def filter(self) -> SpatialFilter:
        """The factorisations of I − ρW."""
        return SpatialFilter(self.weights)

    @property
    def parameter_names(self) -> tuple[str, ...]:
        """The spatial parameters, in their order."""
        return PARAMETER_NAMES[self.kind]

    @property
    def parameter_range(self) -> tuple[float, float]:
        """Where each spatial parameter may lie."""
        low, high = self.weights.rho_range
        return (-high, -low) if self.kind == "sma" else (low, high)

    def rho_and_lambda(self, params: Array) -> tuple[float, float]:
        """The autocorrelation of the lag and of the error. One that the model lacks is 0."""
        by_name = dict(zip(self.parameter_names, params.tolist(), strict=True))
        return by_name.get("lag", 0.0), by_name.get("error", 0.0)

    @cached_property
    def _car_diagonal(self) -> Array:
        """D, which is σ² over each unit's variance given its neighbours."""
        return 1 / self.weights.row_scales(self.weights.links)

    @cached_property
    def _regressands(self) -> _Regressands:
        outcomes = np.column_stack([self.y - self.offset, self.weights.matrix @ self.y])
        trend = np.linalg.solve(self.x.T @ self.x, self.x.T @ outcomes)
        columns = np.hstack([self.x, outcomes - self.x @ trend])
        return _Regressands(columns, self.weights.matrix @ columns, trend)

    @cached_property
    def _product_terms(self) -> tuple[Array, Array, Array]:
        """Under the error's precision, the columns' cross-products are A − λB + λ²C."""
        columns, lagged, _ = self._regressands
        if self.kind == "car":
            weighted = columns.T * self._car_diagonal
            constant = weighted @ columns
            return constant, weighted @ lagged, np.zeros_like(constant)
        mixed = columns.T @ lagged
        return columns.T @ columns, mixed + mixed.T, lagged.T @ lagged

    def concentrated(self, params: Array) -> ConcentratedFit:
        """The likelihood with β and σ² concentrated out (Ord 1975)."""
        rho, lam = self.rho_and_lambda(params)
        n, coefficient_count = self.x.shape
        if self.kind == "sma":
            factor = self.filter.at(-lam)
            whitened = factor.solve(self._regressands.columns)
            products = whitened.T @ whitened
            log_jacobian = -factor.logdet
        else:
            constant, linear, quadratic = self._product_terms
            products = constant - lam * linear + lam**2 * quadratic
            log_jacobian = sum(map(self.filter.logdet, params.tolist()))
            if self.kind == "car":
                log_jacobian = (log_jacobian + np.log(self._car_diagonal).sum()) / 2
        # The last two columns combine to the filtered response, y − offset − ρWy.
        filtering = np.array([1, -rho])
        of_x, of_y = slice(coefficient_count), slice(coefficient_count, None)
        gram = products[of_x, of_x]
        xy = products[of_x, of_y] @ filtering
        beta = np.linalg.solve(gram, xy)
        residual_squares = float(filtering @ products[of_y, of_y] @ filtering - xy @ beta)
        scale = max(residual_squares / n, 1e-300)
        llf = log_jacobian - n / 2 * (np.log(2 * np.pi * scale) + 1)
        return ConcentratedFit(float(llf), beta + self._regressands.trend @ filtering, scale, gram)

    def signal(self, beta: Array, params: Array) -> tuple[Array, Array]:
        """What each unit passes on to its neighbours, and its derivatives in β and the parameters.

        A unit with the weights w is expected to have offset + xᵀβ + wᵀ·signal.
        """
        rho, lam = self.rho_and_lambda(params)
        lagged_y = self.weights.matrix @ self.y
        errors = self.y - rho * lagged_y - self.offset - self.x @ beta
        x = self.x
        lambda_slope = errors
        if self.kind == "sma":
            # A moving average passes on the noise e, and not the error u.
            solve = self.filter.at(-lam).solve
            errors, x = solve(errors), solve(x)
            lambda_slope = solve(errors)
        slopes = {"lag": self.y - lam * lagged_y, "error": lambda_slope}
        jacobian = np.column_stack([-lam * x, *(slopes[name] for name in self.parameter_names)])
        return rho * self.y + lam * errors, jacobian

    def innovations(self, beta: Array, params: Array) -> Array:
        """Residuals that are independent, with variance σ², if the model is right."""
        residuals = self.y - self.offset - self.x @ beta
        if self.kind == "car":
            # A CAR model's conditional residuals are negatively correlated by construction.
            return self._times_filter_root(residuals * np.sqrt(self._car_diagonal), params[0])
        signal, _ = self.signal(beta, params)
        return residuals - self.weights.matrix @ signal

    def _times_filter_root(self, values: Array, lam: float) -> Array:
        """Apply the root of I − λS, with S the symmetric form of W, as a Chebyshev series in S."""
        lowest, highest = (1 / end for end in self.weights.rho_range)
        middle, half_width = (highest + lowest) / 2, (highest - lowest) / 2

        def root(t: Array) -> Array:
            return np.sqrt(1 - lam * (middle + half_width * t))

        coefficients = np.polynomial.Chebyshev.interpolate(root, _CHEBYSHEV_DEGREE).coef

        def times_scaled_matrix(vector: Array) -> Array:
            return (self.weights.similar_matrix @ vector - middle * vector) / half_width

        previous, current = values, times_scaled_matrix(values)
        total = coefficients[0] * values
        for coefficient in coefficients[1:]:
            total = total + coefficient * current
            previous, current = current, 2 * times_scaled_matrix(current) - previous
        return total
