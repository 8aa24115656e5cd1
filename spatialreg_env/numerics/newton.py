"""One descent by Newton's method within bounds, for any number of independent problems at once.

Arrays have a row for each problem, and each takes the steps that it would take alone. Parameters
that press against a bound are held there, and the curvature is made positive through its
eigenvalues (Nocedal and Wright 2006, section 3.4). `search.py` is the door for several starts.
"""

from typing import NamedTuple, Protocol

import numpy as np

from spatialreg_env._common import Array
from spatialreg_env.numerics.stacks import diagonal_of, inner, product, transposed

# Functions are on the scale of a log-likelihood, so these tolerances are free of units.
_FLAT = 1e-6
_FLAT_ENOUGH = 2e-3
_HALVINGS = 0.5 ** np.arange(14)[:, None]


class Bounds(NamedTuple):
    """The lowest and the highest value of each parameter, which may be infinite."""

    low: Array
    high: Array

    def clip(self, params: Array) -> Array:
        """The nearest parameters within the bounds."""
        return np.clip(params, self.low, self.high)


class Pace(NamedTuple):
    """How far a descent moves at once, and when it stops.

    No step is longer than `longest_step` along an axis of the curvature, unless that axis holds
    only unbounded parameters. A descent stops early once a step promises less than `least_gain`.
    """

    longest_step: float = 4.0
    least_gain: float = 0.0
    most_steps: int = 120


class Iterates(NamedTuple):
    """Where the descents are. `value` is NaN where the function has none, and `is_reliable` is
    false where an inner search behind it did not converge.
    """

    params: Array
    value: Array
    gradient: Array
    is_reliable: Array

    def take(self, problems: Array) -> "Iterates":
        """Some of the problems."""
        return Iterates(*(part[problems] for part in self))


class Surface(Protocol):
    """The functions to minimise. `problems` numbers some of them."""

    @property
    def has_one_curvature(self) -> bool:
        """Whether asking for the exact curvature would change nothing."""

    def at(self, problems: Array, params: Array) -> Iterates:
        """A trial for each."""

    def accept(self) -> None:
        """Note that the last trial has become a descent's position."""

    def curvature(self, problems: Array, current: Iterates, exact: Array) -> Array:
        """The Hessians at their positions. Where not `exact`, a cheap stand-in will do."""


class Descent(NamedTuple):
    """For each problem: whether it converged, and how many steps it took.

    One that stopped for a small gain has a `last_step`, which is good but has not been tried.
    """

    converged: Array
    steps: Array
    last_step: Array


def descend(surface: Surface, now: Iterates, bounds: Bounds, pace: Pace | None = None) -> Descent:
    """Move `now`, in place, until the gradients vanish."""
    pace, problem_count = pace or Pace(), len(now.value)
    going = np.ones(problem_count, dtype=bool)
    needs_exact, gains_little = np.zeros((2, problem_count), dtype=bool)
    steps, slow_steps = np.zeros((2, problem_count), dtype=int)
    steepest, last_step = np.full(problem_count, np.inf), np.zeros_like(now.params)
    for _ in range(pace.most_steps):
        movable = ~_presses_on(bounds, now.params, -now.gradient)
        steepest_before, steepest = steepest, np.abs(now.gradient * movable).max(axis=1, initial=0)
        going &= ~(steepest < _FLAT)
        problems = np.flatnonzero(going)
        if len(problems) == 0:
            break
        # Near a minimum the gradient should collapse. If it does not, the cheap curvature is off.
        slow_steps += going & (0.3 * steepest_before < steepest) & (steepest < 0.5)
        needs_exact |= (slow_steps > 3) | (steps > 15)
        steps += going
        current = now.take(problems)
        curvature = surface.curvature(problems, current, needs_exact[problems])
        trials, newton = _trial_steps(curvature, current, movable[problems], bounds, pace)
        if pace.least_gain:
            is_done = -inner(newton, current.gradient) / 2 < pace.least_gain
            done = problems[is_done]
            going[done], gains_little[done], last_step[done] = False, True, newton[is_done]
            problems, trials = problems[~is_done], trials[~is_done]
        stuck = _line_search(surface, now, problems, trials, bounds)
        going[stuck[needs_exact[stuck] | surface.has_one_curvature]] = False
        needs_exact[stuck] = True
    converged = ((steepest < _FLAT_ENOUGH) | gains_little) & now.is_reliable
    return Descent(converged, steps, last_step)


def _presses_on(bounds: Bounds, params: Array, direction: Array) -> Array:
    """Which parameters are on a bound that the direction leads across."""
    return ((params <= bounds.low) & (direction < 0)) | ((params >= bounds.high) & (direction > 0))


def _trial_steps(
    curvature: Array, current: Iterates, movable: Array, bounds: Bounds, pace: Pace
) -> tuple[Array, Array]:
    """For each problem the steps to try in turn, padded with NaN; and Newton's step itself."""
    params, gradient = current.params, current.gradient
    steps = _newton_steps(curvature, gradient, movable, bounds, pace)
    newton = steps[:, 1]
    # A parameter on its bound may be pushed outwards by its tie to the others.
    blocked = _presses_on(bounds, params, newton)
    if blocked.any():
        unblocked = _newton_steps(curvature, gradient, movable & ~blocked, bounds, pace)
        unblocked[~blocked.any(axis=1)] = np.nan
        steps = np.concatenate([unblocked, steps], axis=1)
    steps = _without_gaps(steps)
    # Cutting a step off in one parameter turns it, so also try it shortened as a whole.
    first = steps[:, 0]
    allowed = bounds.clip(params + first) - params
    is_cut = np.abs(allowed) < np.abs(first) * (1 - 1e-9) - 1e-13
    share = np.divide(allowed, first, out=np.ones_like(first), where=is_cut).min(axis=1)
    share[(share == 0) | (share == 1)] = np.nan
    shortened = (1 + 1e-9) * share[:, None] * first
    return _without_gaps(np.insert(steps, 1, shortened, axis=1)), newton


def _without_gaps(steps: Array) -> Array:
    """Each problem's steps in their order, with the rows of NaN moved to the end."""
    order = np.argsort(np.isnan(steps[:, :, 0]), axis=1, kind="stable")
    return steps[np.arange(len(steps))[:, None], order]


def _newton_steps(
    curvature: Array, gradient: Array, movable: Array, bounds: Bounds, pace: Pace
) -> Array:
    """A leap or NaN, then Newton's step, and that step halved again and again."""
    diagonal, is_bounded = diagonal_of(curvature), np.isfinite(bounds.low)
    # A parameter that has run out onto a plateau has only rounding error left in its row.
    movable = movable & ((np.abs(gradient) > _FLAT / 20) | (np.abs(diagonal) > 1e-5))
    reduced = np.where(movable[:, :, None] & movable[:, None], curvature, 0)
    # Any number will do that no other eigenvalue equals, since their axes must not mix.
    diagonal_of(reduced)[~movable] = np.e
    values, axes = np.linalg.eigh(reduced)
    moves_bounded = np.abs(axes[:, is_bounded]).max(axis=1, initial=0) > 0.1
    longest = np.where(moves_bounded, pace.longest_step, 1e3)
    lengths = product(transposed(axes), gradient * movable) / np.maximum(np.abs(values), 1e-9)
    step = -product(axes, np.clip(lengths, -longest, longest)) * movable
    # Towards a variance of zero a likelihood flattens as exp(−θ), and Newton's steps are all 1.
    # They stay below ½ if a minimum lies ahead, so a step near 1 on a gentle slope is stretched.
    creeping = (np.abs(gradient) < 0.1) & (np.abs(step) > 0.85) & (np.abs(step) < 1.15)
    creeping &= is_bounded & (diagonal > 0)
    leap = np.where(creeping.any(axis=1)[:, None], np.where(creeping, 5 * step, step), np.nan)
    return np.concatenate([leap[:, None], step[:, None] * _HALVINGS], axis=1)


def _line_search(
    surface: Surface, now: Iterates, problems: Array, steps: Array, bounds: Bounds
) -> Array:
    """Move each problem by its first step that helps. Gives those for which none does."""
    is_stuck = np.ones(len(problems), dtype=bool)
    for step in steps.swapaxes(0, 1):
        pending = np.flatnonzero(is_stuck & ~np.isnan(step[:, 0]))
        if len(pending) == 0:
            break
        tried = problems[pending]
        trial = surface.at(tried, bounds.clip(now.params[tried] + step[pending]))
        # Within rounding error of the value, only the gradient can tell progress.
        rounding = 1e-11 * (np.abs(now.value[tried]) + 100)
        slope_before = np.abs(now.gradient[tried]).max(axis=1)
        is_flatter = np.abs(trial.gradient).max(axis=1) < 0.9 * slope_before
        is_better = trial.value < now.value[tried] + np.where(is_flatter, rounding, -rounding)
        is_better &= trial.is_reliable | ~now.is_reliable[tried]
        if is_better.any():
            surface.accept()
            is_stuck[pending[is_better]] = False
            for kept, new in zip(now, trial, strict=True):
                kept[tried[is_better]] = new[is_better]
    return problems[is_stuck]
