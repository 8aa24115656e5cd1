"""The radial functions of thin plate splines, and quick ways to their weighted sums over knots."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.spatial.distance import cdist

from spatialreg_env._common import Array

# Knots beyond so many radii of a cell enter by a series. Its k-th term is at most
# 2 / (k·(k − 1)·_FAR^k) of the squared distance, so the terms left out are below rounding error.
_FAR, _TERMS = 2.5, 32
_MOST_IN_CELL = 2000


def radial(x: Array, knots: Array) -> Array:
    """|r|³ on a line and r²·log r in the plane, up to constants."""
    if x.shape[1] == 1:
        distance = np.abs(x - knots.T)
        return distance * distance * distance
    squared = cdist(x, knots, "sqeuclidean")
    squared += 1e-300
    squared *= np.log(squared)
    return squared


def cubic_sums(knots: Array, weights: Array) -> Callable[[Array], Array]:
    """The function x ↦ `radial`(x, knots) @ weights, on a line."""
    # Between two knots the sum is one cubic, whose coefficients are running sums over the knots.
    powers = knots ** np.arange(4) * [1, -3, 3, -1]
    left = np.cumsum(powers[:, :, None] * weights[:, None], axis=0)
    cubics = 2 * np.insert(left, 0, 0, axis=0) - left[-1]

    def on_line(x: Array) -> Array:
        cubic = cubics[np.searchsorted(knots[:, 0], x[:, 0])]
        return ((cubic[:, 0] * x + cubic[:, 1]) * x + cubic[:, 2]) * x + cubic[:, 3]

    return on_line


def series_pay(places: int, knots: int) -> bool:
    """Whether `cell_sums` over `cells` is quicker than the plain product."""
    return places > 8 * _MOST_IN_CELL and knots > 800


def cells(x: Array) -> Iterator[Array]:
    """The rows of compact groups of places, from halving the longer side again and again."""
    axes, pending = np.ascontiguousarray(x.T), [np.arange(len(x))]
    while pending:
        rows = pending.pop()
        if len(rows) <= _MOST_IN_CELL:
            yield rows
            continue
        along = max((axis[rows] for axis in axes), key=np.ptp)
        half = len(rows) // 2
        pending += np.split(rows[np.argpartition(along, half)], [half])


def cell_sums(x: Array, knots: Array, weights: Array) -> Array:
    """`radial`(x, knots) @ weights, for places in the plane that lie close together.

    Take a place z and a knot t as complex numbers about the cell's centre, with u = z / t and
    L = log|t|². Then the radial function is |t|²·Re[(1 − ū)·g(u)], where

        g(u) = (1 − u)·(L + 2·log(1 − u)) = L − (L + 2)·u + Σ 2·uᵏ / (k·(k − 1)),  k ≥ 2.

    So all far knots together give one series in zᵏ and one in |z|²·zᵏ.
    """
    z, t = x[:, 0] + 1j * x[:, 1], knots[:, 0] + 1j * knots[:, 1]
    centre = complex(z.real.min() + z.real.max(), z.imag.min() + z.imag.max()) / 2
    z, t = z - centre, t - centre
    radius = max(float(np.abs(z).max()), 1e-6)
    is_far = np.abs(t) > _FAR * radius
    sums = radial(x, knots[~is_far]) @ weights[~is_far]
    t = t[is_far]
    squares = np.abs(t) ** 2
    logs = np.log(squares)
    orders = np.arange(2, _TERMS + 1)
    tail = 2 / (orders * (orders - 1))
    # Powers are in units of the radius. With the conjugate, a real product gives the real part.
    plain = _powers(np.conj(radius / t))
    squared = -plain
    plain *= squares
    plain[0] *= logs
    plain[1] *= -2 * logs - 2
    squared[0] *= -logs - 2
    far_weights = weights[is_far]
    series = np.concatenate([plain, squared]).reshape(4 * _TERMS, -1) @ far_weights
    factors = np.concatenate([[1, 1], tail[:-1], [1], tail])
    series *= np.repeat(factors, 2)[:, None]
    powers = _powers(z / radius)
    sums += np.concatenate([powers, powers * np.abs(z) ** 2]).reshape(4 * _TERMS, -1).T @ series
    return sums


def _powers(z: Array) -> Array:
    """z⁰, z¹, …, as terms × (real, imaginary) × numbers."""
    powers = np.ones((_TERMS, len(z)), dtype=complex)
    known = 1
    while known < _TERMS:
        np.multiply(powers[:known], powers[known - 1] * z, out=powers[known : 2 * known])
        known *= 2
    return np.stack([powers.real, powers.imag], axis=1)
