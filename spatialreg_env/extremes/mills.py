"""Mills' ratio from a table, several times quicker than SciPy's functions and as exact."""

from functools import cache

import numpy as np
from scipy import special

from spatialreg_env._common import Array

_PIECES, _BEND = 4096, 3.0


def upper_mills(x: Array) -> Array:
    """(1 − Φ(x)) / φ(x), for x ≥ 0."""
    t = _BEND / (x + _BEND)
    within = t * _PIECES
    with np.errstate(invalid="ignore"):
        piece = within.astype(np.intp)
    within -= piece
    first, *others = _cubics()
    total = first.take(piece, mode="clip")
    for own in others:
        total *= within
        total += own.take(piece, mode="clip")
    return total * t


@cache
def _cubics() -> Array:
    """Of the ratio ÷ t, which is smooth in t all the way to x = ∞."""
    nodes = (1 - np.cos(np.pi * (np.arange(4) + 0.5) / 4)) / 2
    t = (np.arange(_PIECES + 1) + nodes[:, None]) / _PIECES
    values = special.erfcx((_BEND / t - _BEND) / np.sqrt(2)) * np.sqrt(np.pi / 2) / t
    return np.linalg.solve(np.vander(nodes), values)
