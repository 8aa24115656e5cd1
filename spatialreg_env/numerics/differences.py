"""Derivatives by finite differences, for parameters that are free of units and of order one."""

import itertools
from collections.abc import Callable

import numpy as np

from spatialreg_env._common import Array
from spatialreg_env.numerics.newton import Bounds
from spatialreg_env.numerics.stacks import transposed


def differenced_hessian(
    gradient_at: Callable[[Array], Array | None], params: Array, gradient: Array, gap: float = 1e-4
) -> Array:
    """The Hessian from differences of an exact gradient, for one problem or for a stack.

    Where `gradient_at` gives None the other side is tried. If both fail, the row is the identity's.
    """
    rows = []
    for axis in np.eye(params.shape[-1]):
        row = np.broadcast_to(axis, params.shape)
        for signed_gap in (gap, -gap):
            moved = gradient_at(params + signed_gap * axis)
            if moved is not None:
                row = (moved - gradient) / signed_gap
                break
        rows.append(row)
    matrix = np.stack(rows, axis=-2) if rows else np.empty((*params.shape, 0))
    return (matrix + transposed(matrix)) / 2


def differenced_slopes(
    function: Callable[[Array], float], params: Array, value: float
) -> tuple[Array, Array]:
    """The gradient and the Hessian from central differences of values."""
    gap = 1e-3
    steps = gap * np.eye(len(params))
    above = np.array([function(params + step) for step in steps])
    below = np.array([function(params - step) for step in steps])
    with np.errstate(invalid="ignore"):
        bends = above + below - 2 * value
        hessian = np.diag(bends)
        for first, second in itertools.combinations(range(len(params)), 2):
            both = steps[first] + steps[second]
            joint_bend = function(params + both) + function(params - both) - 2 * value
            mixed = (joint_bend - bends[first] - bends[second]) / 2
            hessian[first, second] = hessian[second, first] = mixed
        return (above - below) / (2 * gap), hessian / gap**2


def differenced_jacobian(
    function: Callable[[Array], Array],
    params: Array,
    values: Array,
    bounds: Bounds,
    gap: float = 1e-7,
) -> Array:
    """The derivatives of a vector of `values`, a row for each parameter, within the bounds."""
    gaps = np.where(params + gap > bounds.high, -gap, gap)
    moved = [function(params + step) - values for step in np.diag(gaps)]
    return np.array(moved) / gaps[:, None]
