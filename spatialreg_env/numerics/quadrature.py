"""Nodes and weights for averaging over what is uncertain."""

from functools import cache, lru_cache

import numpy as np
from scipy import linalg, special

from spatialreg_env._common import Array

_EDGE = 8.0
_NORMAL_BREAKS = np.array([-_EDGE, -4.5, -2.0, 0.0, 2.0, 4.5, _EDGE])
_LEGENDRE = np.polynomial.legendre.leggauss(6)


@cache
def normal_nodes(size: int) -> tuple[Array, Array]:
    """Gauss–Hermite rule for a standard normal."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(size)
    return nodes, weights / weights.sum()


def truncated_normal_nodes(size: int, low: Array, high: Array) -> tuple[Array, Array]:
    """The same rule carried over to a normal cut to (`low`, `high`), a row of nodes each."""
    nodes, weights = normal_nodes(size)
    below, above = special.ndtr(low)[:, None], special.ndtr(-high)[:, None]
    mass = 1 - below - above
    from_below = special.ndtri(below + mass * special.ndtr(nodes))
    from_above = -special.ndtri(above + mass * special.ndtr(-nodes))
    return np.where(nodes < 0, from_below, from_above), weights


def panel_nodes(breaks: Array, low: Array, high: Array) -> tuple[Array, Array]:
    """A rule for a normal cut to (`low`, `high`), with extra panels between each row's `breaks`.

    Gauss–Hermite fails on an integrand that is nearly a step. Panels around the step do not.
    """
    standard = np.broadcast_to(_NORMAL_BREAKS, (len(breaks), len(_NORMAL_BREAKS)))
    edges = np.sort(np.hstack([standard, np.nan_to_num(breaks, nan=-_EDGE)]), axis=1)
    edges = np.clip(edges, np.maximum(low, -_EDGE)[:, None], np.minimum(high, _EDGE)[:, None])
    half = np.diff(edges, axis=1)[:, :, None] / 2
    nodes = (edges[:, :-1, None] + half * (1 + _LEGENDRE[0])).reshape(len(edges), -1)
    weights = (half * _LEGENDRE[1]).reshape(nodes.shape) * np.exp(-(nodes**2) / 2)
    return nodes, weights / weights.sum(axis=1, keepdims=True)


@lru_cache(maxsize=64)
def scale_nodes(df: float) -> tuple[Array, Array]:
    """Gauss rule for df / χ²(df): how the true dispersion may differ from its estimate.

    Averaging a normal over it gives Student's t. Other families are averaged the same way.
    """
    if df > 5000:
        return np.ones(1), np.ones(1)
    size = 2 if df > 120 else 3 if df > 40 else 6 if df > 12 else 16
    order = np.arange(size)
    # The Jacobi matrix of the Laguerre polynomials for a gamma variable of shape df / 2.
    beside = np.sqrt(order[1:] * (order[1:] + df / 2 - 1))
    nodes, vectors = linalg.eigh_tridiagonal(2 * order + df / 2, beside)
    return df / 2 / nodes, vectors[0] ** 2
