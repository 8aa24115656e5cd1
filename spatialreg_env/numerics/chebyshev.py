"""A costly smooth function of one variable at many points, from its values at a few."""

from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.polynomial import chebyshev

from spatialreg_env._common import Array


def interpolated(
    function: Callable[[Array], Array], points: Array, *, degree: int, tolerance: float
) -> Array:
    """`function(points)`, which has a row for each point, to about the absolute `tolerance`.

    A polynomial goes through the values at Chebyshev nodes, and its last coefficient tells its
    error (Trefethen 2013, chapter 4). Where that is too large, each half is done in the same way.
    """
    distinct, positions = np.unique(points, return_inverse=True)
    if len(distinct) <= 2 * degree:
        return function(distinct)[positions]
    middle, half_span = (distinct[-1] + distinct[0]) / 2, (distinct[-1] - distinct[0]) / 2
    nodes, to_coefficients = _rule(degree)
    coefficients = to_coefficients @ function(middle + half_span * nodes)
    # A function that is even or odd about the middle lacks every other coefficient.
    if (np.abs(coefficients[-2:]) < [[10 * tolerance], [tolerance]]).all():
        return chebyshev.chebvander((points - middle) / half_span, degree) @ coefficients
    halves = np.array_split(distinct, 2)
    values = [interpolated(function, half, degree=degree, tolerance=tolerance) for half in halves]
    return np.concatenate(values)[positions]


@cache
def _rule(degree: int) -> tuple[Array, Array]:
    """Nodes within (−1, 1), and the matrix that takes values there to coefficients."""
    nodes = chebyshev.chebpts1(degree + 1)
    return nodes, np.linalg.inv(chebyshev.chebvander(nodes, degree))
