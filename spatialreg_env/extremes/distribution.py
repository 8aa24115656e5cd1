"""The GEV distribution, smooth through a shape of 0. A positive shape is heavy-tailed.

With z = (y − μ)/σ and L = log(1 + ξz)/ξ, exp L is unit Fréchet. Parameters come as rows of μ,
log σ and ξ.
"""

import numpy as np
from numpy.polynomial import Polynomial
from scipy import special

from spatialreg_env._common import Array

# log(1 + u)/u near 0.
_SERIES = Polynomial([(-1) ** k / (k + 1) for k in range(9)])
_NEAR_ZERO = [_SERIES.deriv(order) for order in range(3)]


def _ratio(u: Array, order: int) -> list[Array]:
    """log(1 + u)/u and its derivatives."""
    small = np.abs(u) < 0.01
    safe = np.where(small, 1.0, u)
    found = [np.log1p(safe) / safe]
    if order:
        found.append((1 / (1 + safe) - found[0]) / safe)
        found.append((-1 / (1 + safe) ** 2 - 2 * found[1]) / safe)
    for values, series in zip(found, _NEAR_ZERO, strict=False):
        values[small] = np.polynomial.polynomial.polyval(u[small], series.coef)
    return found


def log_frechet(y: Array, params: Array) -> Array:
    """L; infinite beyond the ends of the support."""
    z = np.atleast_1d((y - params[0]) * np.exp(-params[1]))
    z = np.clip(z, -1e150, 1e150)
    u = params[2] * z
    return np.where(u <= -1, np.copysign(np.inf, z), z * _ratio(np.where(u <= -1, 0, u), 0)[0])


def log_frechet_slopes(y: Array, params: Array) -> Array:
    """The derivatives of L in the three parameters."""
    inverse = np.exp(-params[1])
    z = (y - params[0]) * inverse
    slope = 1 / (1 + params[2] * z)
    return np.array([-inverse * slope, -z * slope, z * z * _ratio(params[2] * z, 2)[1]])


def log_density(y: Array, params: Array) -> Array:
    """Minus infinity outside the support."""
    logs = log_frechet(y, params)
    with np.errstate(all="ignore"):
        return np.where(
            np.isinf(logs), -np.inf, -params[1] - (1 + params[2]) * logs - np.exp(-logs)
        )


def derivatives(y: Array, params: Array) -> tuple[Array, Array]:
    """Of the log density, by row: the gradient (3 × n) and the Hessian (3 × 3 × n)."""
    shape, inverse = params[2], np.exp(-params[1])
    z = (y - params[0]) * inverse
    ratio, slope = _ratio(shape * z, 2), 1 / (1 + shape * z)
    logs, of_z = z * ratio[0], np.array([-inverse * np.ones_like(z), -z])
    first = np.vstack([slope * of_z, z * z * ratio[1]])
    second = np.empty((3, 3, len(z)))
    second[:2, :2] = -shape * slope**2 * of_z[:, None] * of_z - slope * np.array(
        [[0 * z, of_z[0]], of_z]
    )
    second[2, :2] = second[:2, 2] = -z * slope**2 * of_z
    second[2, 2] = z**3 * ratio[2]
    tail = np.exp(-logs)
    gradient = (tail - 1 - shape) * first - np.array([0 * z, 1 + 0 * z, logs])
    hessian = (tail - 1 - shape) * second - tail * first[:, None] * first
    hessian[2] -= first
    hessian[:, 2] -= first
    return gradient, hessian


def quantile(logs: Array | float, params: Array) -> Array:
    """The value whose L is given."""
    return params[0] + np.exp(params[1]) * logs * special.exprel(params[2] * logs)


def quantile_slopes(logs: Array | float, params: Array) -> Array:
    """Its derivatives in the three parameters."""
    value = quantile(logs, params)
    slopes = log_frechet_slopes(value, params)
    return slopes / slopes[0]


def of_period(period: Array | float) -> Array:
    """The L that is exceeded once in so many blocks."""
    return -np.log(-np.log1p(-1 / np.asarray(period, dtype=float)))
