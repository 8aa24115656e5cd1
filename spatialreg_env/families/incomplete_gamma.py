"""The tails of a Gamma distribution of scale 1, as logarithms that do not underflow."""

import numpy as np
from scipy import special

from spatialreg_env._common import Array

_SMALLEST_LOG = -500
# So far out in a tail, a continued fraction of this depth is exact to rounding.
_DEPTH = 12


def log_gamma_kernel(shape: Array, x: Array) -> Array:
    """The log of x times the density at x."""
    return shape * np.log(x) - x - special.gammaln(shape)


def log_gamma_tail(shape: Array, x: Array, is_upper: Array) -> Array:
    """log P(X > x) where `is_upper`, and elsewhere log P(X ≤ x). The arrays have one shape."""
    tail = np.empty(x.shape)
    tail[is_upper] = special.gammaincc(shape[is_upper], x[is_upper])
    tail[~is_upper] = special.gammainc(shape[~is_upper], x[~is_upper])
    with np.errstate(divide="ignore"):
        logs = np.log(tail)
    is_tiny = logs < _SMALLEST_LOG
    for rows, ratio in ((is_tiny & is_upper, _upper_ratio), (is_tiny & ~is_upper, _lower_ratio)):
        if rows.any():
            logs[rows] = log_gamma_kernel(shape[rows], x[rows]) + np.log(
                ratio(shape[rows], x[rows])
            )
    return logs


def _lower_ratio(shape: Array, x: Array) -> Array:
    """The lower tail ÷ the kernel, by Kummer's function (DLMF 8.5.1)."""
    return special.hyp1f1(1, shape + 1, x) / shape


def _upper_ratio(shape: Array, x: Array) -> Array:
    """The far upper tail ÷ the kernel, by Legendre's continued fraction (DLMF 8.9.2)."""
    rest = np.zeros(len(x))
    for level in range(_DEPTH, 0, -1):
        rest = level * (level - shape) / (x + 2 * level + 1 - shape - rest)
    return 1 / (x + 1 - shape - rest)
