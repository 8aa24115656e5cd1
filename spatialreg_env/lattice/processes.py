"""The Gaussian processes on a lattice: their likelihoods, and what neighbours say about a unit.

With y and X the response and the trend's columns, u = y − Xβ and e independent noise:

    lag       y = ρWy + Xβ + e
    error     u = λWu + e
    combined  y = ρWy + Xβ + u,  u = λWu + e
    sma       u = e + λWe
    car       Cov(u) = σ²(D − λB)⁻¹, where W = D⁻¹B
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from spatialreg_env._common import Array
from spatialreg_env.lattice.filters import Filters
from spatialreg_env.lattice.weights import Weights

NAMES = {"lag": ("lag",), "combined": ("lag", "error")} | dict.fromkeys(
    ("error", "sma", "car"), ("error",)
)


class Profile(NamedTuple):
    """The best β and σ² at given spatial parameters. `gram` is σ² times the information on β."""

    llf: float
    beta: Array
    scale: float
    gram: Array


@dataclass(frozen=True)
class Process:
    """One kind of model on one sample. `x` has orthogonal columns."""

    kind: str
    w: Weights
    y: Array
    x: Array
    offset: Array

    @cached_property
    def filters(self) -> Filters:
        """Factorisations of I − ρW."""
        return Filters(self.w)

    @property
    def range(self) -> tuple[float, float]:
        """Where each parameter may lie."""
        low, high = self.w._range
        return (-high, -low) if self.kind == "sma" else (low, high)

    @property
    def precisions(self) -> Array:
        """σ² over each unit's variance given its neighbours."""
        return self.w._network().diagonal if self.kind == "car" else np.ones(len(self.y))

    def split(self, params: Array) -> tuple[float, float]:
        """ρ and λ; 0 for one that the model lacks."""
        named = dict(zip(NAMES[self.kind], params.tolist(), strict=True))
        return named.get("lag", 0.0), named.get("error", 0.0)

    @cached_property
    def _columns(self) -> tuple[Array, Array, Array]:
        """[X, y − offset, Wy] with the trend taken out of the last two; its lag; and that trend."""
        outcomes = np.column_stack([self.y - self.offset, self.w._matrix @ self.y])
        trend = np.linalg.solve(self.x.T @ self.x, self.x.T @ outcomes)
        columns = np.hstack([self.x, outcomes - self.x @ trend])
        return columns, self.w._matrix @ columns, trend

    @cached_property
    def _moments(self) -> tuple[Array, Array, Array]:
        """The columns' cross-products under the error's precision are a quadratic in λ."""
        columns, lagged, _ = self._columns
        if self.kind == "car":
            weighted = columns.T * self.precisions
            return weighted @ columns, weighted @ lagged, np.zeros((columns.shape[1],) * 2)
        mixed = columns.T @ lagged
        return columns.T @ columns, mixed + mixed.T, lagged.T @ lagged

    @cached_property
    def _log_precisions(self) -> float:
        return float(np.log(self.precisions).sum())

    def profile(self, params: Array) -> Profile:
        """The likelihood with β and σ² concentrated out (Ord 1975)."""
        (rho, lam), (columns, _, trend) = self.split(params), self._columns
        if self.kind == "sma":
            inverse = self.filters.at(-lam)
            whitened = inverse.solve(columns, False)
            products, logdet = whitened.T @ whitened, -inverse.logdet
        else:
            plain, mixed, lagged = self._moments
            products = plain - lam * mixed + lam**2 * lagged
            logdet = sum(map(self.filters.logdet, params.tolist()))
            if self.kind == "car":
                logdet = (logdet + self._log_precisions) / 2
        size, outcome, n = self.x.shape[1], np.array([1, -rho]), len(self.y)
        gram, right = products[:size, :size], products[:size, size:] @ outcome
        beta = np.linalg.solve(gram, right)
        scale = max(float(outcome @ products[size:, size:] @ outcome - right @ beta) / n, 1e-300)
        llf = logdet - n / 2 * (np.log(2 * np.pi * scale) + 1)
        return Profile(float(llf), beta + trend @ outcome, scale, gram)

    def signal(self, beta: Array, params: Array) -> tuple[Array, Array]:
        """What each unit passes on to its neighbours, and its derivatives in β and the parameters.

        A unit with the weights w is expected to have offset + xᵀβ + wᵀ·signal.
        """
        (rho, lam), lagged = self.split(params), self.w._matrix @ self.y
        u, x = self.y - rho * lagged - self.offset - self.x @ beta, self.x
        by_error = u
        if self.kind == "sma":
            solve = self.filters.at(-lam).solve
            u, x = solve(u, False), solve(x, False)
            by_error = solve(u, False)
        slopes = {"lag": self.y - lam * lagged, "error": by_error}
        return rho * self.y + lam * u, np.column_stack(
            [-lam * x, *(slopes[n] for n in NAMES[self.kind])]
        )

    def innovations(self, beta: Array, params: Array) -> Array:
        """Residuals that are independent, with variance σ², if the model is right."""
        u = self.y - self.offset - self.x @ beta
        if self.kind != "car":
            return u - self.w._matrix @ self.signal(beta, params)[0]
        # A CAR model's conditional residuals are negatively correlated by construction. The
        # symmetric root of the precision is applied instead, as a Chebyshev series in W.
        low, high = (1 / end for end in self.w._range)
        middle, half = (high + low) / 2, (high - low) / 2
        series = np.polynomial.chebyshev.chebinterpolate(
            lambda t: np.sqrt(1 - params[0] * (middle + half * t)), 80
        )

        def times(values: Array) -> Array:
            return (self.w._similar @ values - middle * values) / half

        before = u * np.sqrt(self.precisions)
        current, total = times(before), series[0] * before
        for coefficient in series[1:]:
            total = total + coefficient * current
            before, current = current, 2 * times(current) - before
        return total
