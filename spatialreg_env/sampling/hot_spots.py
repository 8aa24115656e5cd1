"""The spacing at which a grid of samples hits a hot spot."""

import numpy as np
from scipy import optimize

from spatialreg_env import errors
from spatialreg_env._common import Array
from spatialreg_env.errors import OptionError, choose, number
from spatialreg_env.sampling.layouts import GRID_STEPS

_LEAST_RATIO = 0.01
# Either grid looks the same after half a turn. The count is prime, so that no angles repeat others.
_ANGLES = np.pi * (np.arange(4001) + 0.5) / 4001


def hotspot_spacing(
    radius: float, *, probability: float = 0.95, kind: str = "square", ratio: float = 1
) -> float:
    """Give the widest spacing of a sampling grid that is likely to hit a hot spot.

    The hot spot may lie anywhere, and at any angle. Give the result to `sampling_design` as
    `spacing`, with the same `kind`.

    Parameters
    ----------
    radius
        The radius of a circle, or the longer half-axis of an ellipse.
    probability
        The wanted chance that at least one sample falls in the hot spot.
    kind
        The grid is "square", which is also called "systematic", or "triangular".
    ratio
        The ellipse's shorter axis over its longer one, from 0.01 to 1.

    Returns
    -------
    float
        The distance between neighbouring samples, in the unit of `radius`.

    Examples
    --------
    >>> import spatialreg_env as sre
    >>> round(sre.hotspot_spacing(10), 1)
    16.7
    """
    radius = number("radius", radius, above=0)
    wanted = errors.probability("probability", probability)
    steps = GRID_STEPS[choose("kind", kind, GRID_STEPS)]
    if not _LEAST_RATIO <= number("ratio", ratio) <= 1:
        raise OptionError(
            f"ratio={ratio!r} cannot be used. Give the shorter axis over the longer one, from "
            f"{_LEAST_RATIO} to 1."
        )
    # Stretching the plane across the ellipse makes it a circle, and keeps shares of area.
    turned = (steps @ [1, 1j])[:, None] * np.exp(1j * _ANGLES)
    first, second = turned.real + 1j * turned.imag / ratio
    to_edge, half_edge = _cell_edges(first, second)
    sure_reach = np.hypot(to_edge, half_edge).max()

    def shortfall(reach: float) -> float:
        return wanted - _covered_share(reach, to_edge, half_edge)

    return radius / optimize.brentq(shortfall, 0, 2 * sure_reach, xtol=1e-14)


def _cell_edges(first: Array, second: Array) -> tuple[Array, Array]:
    """The Voronoi cells of lattices whose two steps are given as complex numbers.

    A cell has three pairs of opposite edges. For each pair this gives the distance from the node
    and half the length, in a column per lattice.
    """
    # Lagrange's reduction finds the two shortest steps.
    while True:
        swap = abs(second) < abs(first)
        first, second = np.where(swap, second, first), np.where(swap, first, second)
        along = (second / first).real
        if (abs(along) <= 0.5 + 1e-9).all():
            break
        second = second - np.round(along) * first
    second = np.where(along < 0, -second, second)
    # The cell's corners are the circumcentres of triangles with these sides.
    sides = abs(np.array([first, second, second - first]))
    circumradius = sides.prod(axis=0) / (2 * abs((first.conj() * second).imag))
    return sides / 2, np.sqrt(np.maximum(circumradius**2 - sides**2 / 4, 0))


def _covered_share(reach: float, to_edge: Array, half_edge: Array) -> float:
    """The mean share of a cell within `reach` of its node: triangles, and sectors beside them."""
    half_chord = np.minimum(np.sqrt(np.maximum(reach**2 - to_edge**2, 0)), half_edge)
    sector_angle = np.arctan(half_edge / to_edge) - np.arctan(half_chord / to_edge)
    covered = to_edge * half_chord + reach**2 * sector_angle
    return float(covered.sum() / (to_edge * half_edge).sum())
