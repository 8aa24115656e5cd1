"""The GEV distribution (Coles 2001, chapter 3), smooth through a shape of 0.

A positive shape is heavy-tailed. With z = (y − μ)/σ, the value L = log(1 + ξz)/ξ is standard
Gumbel, and exp L is unit Fréchet. In the code L is `gumbel`, and `params` has the rows μ, log σ
and ξ.
"""

import numpy as np
from numpy.polynomial import Polynomial
from scipy import special

from spatialreg_env._common import Array

# The series of log(1 + u)/u about 0, and its first two derivatives.
_SERIES = Polynomial([(-1) ** k / (k + 1) for k in range(9)])
_SERIES_BY_ORDER = [_SERIES.deriv(order) for order in range(3)]


def _log_ratio(u: Array, *, with_derivatives: bool) -> list[Array]:
    """log(1 + u)/u, and its first two derivatives if they are asked for."""
    is_small = np.abs(u) < 0.01
    safe = np.where(is_small, 1.0, u)
    by_order = [np.log1p(safe) / safe]
    if with_derivatives:
        by_order.append((1 / (1 + safe) - by_order[0]) / safe)
        by_order.append((-1 / (1 + safe) ** 2 - 2 * by_order[1]) / safe)
    for values, series in zip(by_order, _SERIES_BY_ORDER, strict=False):
        values[is_small] = np.polynomial.polynomial.polyval(u[is_small], series.coef)
    return by_order


def to_gumbel(y: Array, params: Array) -> Array:
    """L for each value. It is infinite beyond the ends of the support."""
    location, log_scale, shape = params
    z = np.clip(np.atleast_1d((y - location) * np.exp(-log_scale)), -1e150, 1e150)
    u = shape * z
    is_outside = u <= -1
    (ratio,) = _log_ratio(np.where(is_outside, 0, u), with_derivatives=False)
    return np.where(is_outside, np.copysign(np.inf, z), z * ratio)


def gumbel_slopes(y: Array, params: Array) -> Array:
    """The derivatives of L in the three parameters."""
    location, log_scale, shape = params
    inverse_scale = np.exp(-log_scale)
    z = (y - location) * inverse_scale
    slope_in_z = 1 / (1 + shape * z)
    _, ratio_slope, _ = _log_ratio(shape * z, with_derivatives=True)
    return np.array([-inverse_scale * slope_in_z, -z * slope_in_z, z * z * ratio_slope])


def gumbel_cdf(gumbel: Array) -> Array:
    """The probability of a value no higher than that whose L is given."""
    return np.exp(-np.exp(-gumbel))


def gumbel_quantile(probability: Array) -> Array:
    """The L that is not exceeded with this probability."""
    return -np.log(-np.log(probability))


def gumbel_of_period(period: Array | float) -> Array:
    """The L that is exceeded once in so many blocks."""
    return -np.log(-np.log1p(-1 / np.asarray(period, dtype=float)))


def log_density(y: Array, params: Array) -> Array:
    """The log density, which is minus infinity outside the support."""
    _, log_scale, shape = params
    gumbel = to_gumbel(y, params)
    with np.errstate(all="ignore"):
        inside = -log_scale - (1 + shape) * gumbel - np.exp(-gumbel)
    return np.where(np.isinf(gumbel), -np.inf, inside)


def derivatives(y: Array, params: Array) -> tuple[Array, Array]:
    """The gradient (3 × n) and the Hessian (3 × 3 × n) of each value's log density.

    They follow by the chain rule, through z and L, from −log σ − (1 + ξ)L − exp(−L).
    """
    location, log_scale, shape = params
    inverse_scale = np.exp(-log_scale)
    z = (y - location) * inverse_scale
    # z depends on μ and log σ alone.
    z_gradient = np.array([-inverse_scale * np.ones_like(z), -z])
    z_hessian = -np.array([[np.zeros_like(z), z_gradient[0]], z_gradient])

    ratio, ratio_slope, ratio_bend = _log_ratio(shape * z, with_derivatives=True)
    gumbel = z * ratio
    slope_in_z = 1 / (1 + shape * z)
    gumbel_gradient = np.vstack([slope_in_z * z_gradient, z * z * ratio_slope])
    gumbel_hessian = np.empty((3, 3, len(z)))
    gumbel_hessian[:2, :2] = (
        slope_in_z * z_hessian - shape * slope_in_z**2 * z_gradient[:, None] * z_gradient
    )
    gumbel_hessian[2, :2] = gumbel_hessian[:2, 2] = -z * slope_in_z**2 * z_gradient
    gumbel_hessian[2, 2] = z**3 * ratio_bend

    rate = np.exp(-gumbel)
    slope_in_gumbel = rate - 1 - shape
    gradient = slope_in_gumbel * gumbel_gradient
    gradient[1] -= 1
    gradient[2] -= gumbel
    hessian = slope_in_gumbel * gumbel_hessian - rate * gumbel_gradient[:, None] * gumbel_gradient
    hessian[2] -= gumbel_gradient
    hessian[:, 2] -= gumbel_gradient
    return gradient, hessian


def from_gumbel(gumbel: Array | float, params: Array) -> Array:
    """The value whose L is given, such as a return level."""
    location, log_scale, shape = params
    return location + np.exp(log_scale) * gumbel * special.exprel(shape * gumbel)


def level_slopes(gumbel: Array | float, params: Array) -> Array:
    """The derivatives of that value in the three parameters, by implicit differentiation."""
    slopes = gumbel_slopes(from_gumbel(gumbel, params), params)
    return slopes / slopes[0]
