"""Newton's method within bounds, for any number of independent searches at once.

Arrays have a row for each search. Every search takes the steps that it would take alone.
"""

from typing import NamedTuple, Protocol

import numpy as np

from spatialreg_env._common import Array
from spatialreg_env.numerics.stacks import diagonal_of, product, transposed

# Criteria are on the scale of a log-likelihood, so these tolerances are free of units.
_FLAT = 1e-6
_FLAT_ENOUGH = 2e-3
_LONGEST_STEP = 4.0
_MOST_STEPS = 120
_HALVINGS = 0.5 ** np.arange(14)[:, None]


class Places(NamedTuple):
    """Where searches are. The value is NaN without a fit; `settled` is of the inner fit."""

    params: Array
    value: Array
    gradient: Array
    settled: Array


class Surface(Protocol):
    """The functions to minimise. `which` numbers some of the searches."""

    @property
    def is_exact(self) -> bool:
        """Whether the cheap curvature is the exact one."""

    def at(self, which: Array, params: Array) -> Places:
        """A trial for each."""

    def accept(self) -> None:
        """The last trial has become a search's place."""

    def curvature(self, which: Array, places: Places, exact: Array) -> Array:
        """The Hessians at their places."""


def descend(surface: Surface, now: Places, bounds: tuple[Array, Array]) -> tuple[Array, Array]:
    """Move `now` until the gradients vanish. Gives whether each converged, and its steps."""
    (low, high), count = bounds, len(now.value)
    going, exact = np.ones(count, dtype=bool), np.zeros(count, dtype=bool)
    steps, slow = np.zeros((2, count), dtype=int)
    steepest = np.full(count, np.inf)
    for _ in range(_MOST_STEPS):
        params, gradient = now.params, now.gradient
        movable = ~(((params <= low) & (gradient > 0)) | ((params >= high) & (gradient < 0)))
        before, steepest = steepest, np.abs(gradient * movable).max(axis=1, initial=0)
        going &= ~(steepest < _FLAT)
        if not len(which := np.flatnonzero(going)):
            break
        slow += going & (0.3 * before < steepest) & (steepest < 0.5)
        exact |= (slow > 3) | (steps > 15)
        steps += going
        own = Places(*(part[which] for part in now))
        curvature = surface.curvature(which, own, exact[which])
        trials = _trials(curvature, own, movable[which], bounds)
        stuck = _line_search(surface, now, which, trials, bounds)
        going[stuck[exact[stuck] | surface.is_exact]] = False
        exact[stuck] = True
    return (steepest < _FLAT_ENOUGH) & now.settled, steps


def _trials(curvature: Array, own: Places, movable: Array, bounds: tuple[Array, Array]) -> Array:
    """For each search, the steps to try in turn; rows of NaN are none."""
    steps, params = _steps(curvature, own.gradient, movable, bounds), own.params
    # A parameter on its bound may be pushed outwards by its tie to the others.
    last = steps[:, -1]
    blocked = ((params <= bounds[0]) & (last < 0)) | ((params >= bounds[1]) & (last > 0))
    if blocked.any():
        without = _steps(curvature, own.gradient, movable & ~blocked, bounds)
        without[~blocked.any(axis=1)] = np.nan
        steps = np.concatenate([without, steps], axis=1)
    steps = _closed_up(steps)
    # Cutting a step off in one parameter turns it, so also try it shortened as a whole.
    first = steps[:, 0]
    allowed = np.clip(params + first, *bounds) - params
    cut = np.abs(allowed) < np.abs(first) * (1 - 1e-9) - 1e-13
    share = np.divide(allowed, first, out=np.ones_like(first), where=cut).min(axis=1)
    share[(share == 0) | (share == 1)] = np.nan
    return _closed_up(np.insert(steps, 1, (1 + 1e-9) * share[:, None] * first, axis=1))


def _closed_up(steps: Array) -> Array:
    order = np.argsort(np.isnan(steps[:, :, 0]), axis=1, kind="stable")
    return steps[np.arange(len(steps))[:, None], order]


def _steps(curvature: Array, gradient: Array, movable: Array, bounds: tuple[Array, Array]) -> Array:
    """Perhaps a leap, then Newton's step, halved again and again."""
    own = diagonal_of(curvature)
    # A parameter that has run out onto a plateau has only rounding error left in its row.
    movable = movable & ((np.abs(gradient) > _FLAT / 20) | (np.abs(own) > 1e-5))
    free = np.where(movable[:, :, None] & movable[:, None], curvature, 0)
    diagonal_of(free)[~movable] = np.e
    values, vectors = np.linalg.eigh(free)
    along, bounded = product(transposed(vectors), gradient * movable), np.isfinite(bounds[0])
    longest = np.where(np.abs(vectors[:, bounded]).max(axis=1, initial=0) > 0.1, _LONGEST_STEP, 1e3)
    along = np.clip(along / np.maximum(np.abs(values), 1e-9), -longest, longest)
    step = -product(vectors, along) * movable
    # Towards a variance of zero the criterion flattens as exp(−θ), and Newton's steps are all 1.
    # They stay below ½ if a minimum lies ahead, so a step near 1 on a gentle slope is stretched.
    creeping = (np.abs(gradient) < 0.1) & (np.abs(step) > 0.85) & (np.abs(step) < 1.15)
    creeping &= bounded & (own > 0)
    leap = np.where(creeping.any(axis=1)[:, None], np.where(creeping, 5 * step, step), np.nan)
    return np.concatenate([leap[:, None], step[:, None] * _HALVINGS], axis=1)


def _line_search(
    surface: Surface, now: Places, which: Array, steps: Array, bounds: tuple[Array, Array]
) -> Array:
    """Move each search by its first step that helps. Gives those for which none does."""
    stuck = np.ones(len(which), dtype=bool)
    for step in steps.swapaxes(0, 1):
        if not (trying := np.flatnonzero(stuck & ~np.isnan(step[:, 0]))).size:
            break
        own = which[trying]
        trial = surface.at(own, np.clip(now.params[own] + step[trying], *bounds))
        # Within rounding error of the value, only the gradient can tell progress.
        rounding = 1e-11 * (np.abs(now.value[own]) + 100)
        flatter = np.abs(trial.gradient).max(axis=1) < 0.9 * np.abs(now.gradient[own]).max(axis=1)
        better = trial.value < now.value[own] + np.where(flatter, rounding, -rounding)
        better &= trial.settled | ~now.settled[own]
        if better.any():
            surface.accept()
            stuck[trying[better]] = False
            for kept, found in zip(now, trial, strict=True):
                kept[own[better]] = found[better]
    return which[stuck]
