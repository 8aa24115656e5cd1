"""Mills' ratio from a table, several times quicker than SciPy's functions and as exact."""

from functools import cache

import numpy as np
from scipy import special

from spatialreg_env._common import Array

# t = _MIDDLE / (x + _MIDDLE) maps x ≥ 0 onto (0, 1], which is cut into pieces with a cubic each.
_MIDDLE = 3.0
_PIECES = 4096


def upper_mills(x: Array) -> Array:
    """(1 − Φ(x)) / φ(x), for x ≥ 0."""
    t = _MIDDLE / (x + _MIDDLE)
    within = t * _PIECES
    floor = np.floor(within)
    within -= floor
    with np.errstate(invalid="ignore"):
        piece = floor.astype(np.intp)
    leading, *others = _cubics()
    total = leading.take(piece, mode="clip")
    for coefficient in others:
        total *= within
        total += coefficient.take(piece, mode="clip")
    total *= t
    return total


@cache
def _cubics() -> Array:
    """The coefficients for the ratio ÷ t, which is smooth in t all the way to x = ∞."""
    # Interpolation at Chebyshev nodes is close to the best cubic.
    nodes = (1 - np.cos(np.pi * (np.arange(4) + 0.5) / 4)) / 2
    t = (np.arange(_PIECES + 1) + nodes[:, None]) / _PIECES
    values = special.erfcx((_MIDDLE / t - _MIDDLE) / np.sqrt(2)) * np.sqrt(np.pi / 2) / t
    return np.linalg.solve(np.vander(nodes), values)
