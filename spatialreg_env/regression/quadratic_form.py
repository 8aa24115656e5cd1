"""Tail probabilities of weighted sums of χ² variables, accurate far into the tail."""

import numpy as np
from scipy import optimize

from spatialreg_env._common import Array


def upper_tail(statistic: float, weights: Array, df: float = np.inf) -> float:
    """P(Σ wᵢ·χ²₁ > statistic·χ²(df) / df), for positive weights.

    The moment generating function is inverted along a hyperbola through its saddle point. There
    the integrand barely oscillates, and the trapezoidal rule converges geometrically.
    """
    largest = weights.max(initial=0)
    if largest <= 0 or statistic <= 1e-12 * largest:
        return 1.0
    weights, statistic = weights / largest, min(statistic / largest, 1e12)

    def log_integrand(s: Array) -> Array:
        of_numerator = -np.log(1 - 2 * np.multiply.outer(s, weights)).sum(axis=-1) / 2
        of_denominator = s * statistic
        if np.isfinite(df):
            of_denominator = df / 2 * np.log(1 + 2 * of_denominator / df)
        return of_numerator - of_denominator - np.log(s)

    def slope(s: float) -> float:
        return (
            (weights / (1 - 2 * s * weights)).sum()
            - statistic / (1 + 2 * s * statistic / df)
            - 1 / s
        )

    saddle = optimize.brentq(slope, 1e-12, 0.5 - 1e-15, xtol=1e-15)
    width = (2 * ((weights / (1 - 2 * saddle * weights)) ** 2).sum() + saddle**-2) ** -0.5
    step = 0.04
    t = np.arange(step / 2, 50, step)
    path = saddle + width * (0.4 * (np.cosh(t) - 1) + 1j * np.sinh(t))
    tangent = width * (0.4 * np.sinh(t) + 1j * np.cosh(t))
    total = (np.exp(log_integrand(path)) * tangent).imag.sum() * step / np.pi
    return float(np.clip(total, 0, 1))
