"""The mode finder: Newton's method with step halving, for a smooth function without bounds.

It serves penalised regressions, latent fields and the GEV. The caller supplies Newton's step, since
each has its own quick way to solve for it.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from spatialreg_env._common import Array

_MOST_STEPS = 200
_MOST_HALVINGS = 50
# Gains, and the rise that a step is forgiven, as parts of the size of the function.
_NEGLIGIBLE, _SMALL, _ROUNDING = 1e-19, 1e-11, 1e-12


class ModeSearch(NamedTuple):
    """Where the last step was computed, that `step`, and the `gain` that it promised.

    `settled` tells where only rounding error was left, so that the mode is `position` + `step`.
    `is_exact` tells where even that last step was negligible, and `ran_out` where the search was
    still moving at its last step. Elsewhere no step helped, as at the edge of the valid range.
    """

    position: Array
    step: Array
    gain: Array
    settled: Array
    is_exact: Array
    ran_out: Array


def newton_mode(
    objective: Callable[[Array], ArrayLike],
    newton_step: Callable[[Array], tuple[Array, ArrayLike]],
    start: Array,
    magnitude: float,
    *,
    least_gain: float = 0.0,
) -> ModeSearch | None:
    """Minimise `objective`, which is infinite where it is not defined. None if it is so at `start`.

    `newton_step` gives the step from a position, and the fall in the objective that it promises.
    `magnitude` is the size of the terms that cancel in the objective, and a promise below
    `least_gain` is negligible. With a leading axis on `start` and on all values, each row is a
    problem of its own.
    """
    position, value = start, np.asarray(objective(start))
    going = np.isfinite(value)
    if not going.any():
        return None
    settled = np.zeros(value.shape, dtype=bool)
    previous_gain = np.full(value.shape, np.inf)
    for steps_left in reversed(range(_MOST_STEPS)):
        step, promised = newton_step(position)
        gain, size = np.asarray(promised), np.abs(value) + magnitude
        is_exact = gain < _NEGLIGIBLE * size + least_gain
        # Newton's method squares the error. If it stops doing so this close, the rest is rounding.
        has_stalled = (previous_gain < 4 * gain) & (gain < _SMALL * size)
        settled = settled | (going & (is_exact | has_stalled))
        going = going & ~settled
        if not (steps_left and going.any()):
            break
        following, lower = _halve(objective, position, step, value + _ROUNDING * size, going)
        going = going & (following != position).any(axis=-1)
        if not going.any():
            break
        position, value, previous_gain = following, np.where(going, lower, value), gain
    return ModeSearch(position, step, gain, settled, is_exact, going)


def _halve(
    objective: Callable[[Array], ArrayLike],
    position: Array,
    step: Array,
    ceiling: Array,
    going: Array,
) -> tuple[Array, Array]:
    """The first of step, step / 2, … that ends below the ceiling, and its value.

    A problem that is not `going`, or for which none does, stays where it is.
    """
    step = np.where(going[..., None], step, 0)
    for _ in range(_MOST_HALVINGS):
        value = np.asarray(objective(position + step))
        too_high = going & ~(value <= ceiling)
        if not too_high.any():
            break
        step = np.where(too_high[..., None], step / 2, step)
    return np.where(too_high[..., None], position, position + step), value
