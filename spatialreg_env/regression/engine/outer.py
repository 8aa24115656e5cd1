"""The outer fit: Newton's method on a criterion's parameters, within bounds."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from spatialreg_env._common import Array
from spatialreg_env.errors import FitError
from spatialreg_env.regression.engine.criteria import Criterion, Point
from spatialreg_env.regression.engine.loss import Quadratic

# Criteria are on the scale of a log-likelihood, so these tolerances are free of units.
_FLAT = 1e-6
_FLAT_ENOUGH = 2e-3
_LONGEST_STEP = 4.0
_MOST_STEPS = 120


@dataclass(frozen=True)
class Optimum:
    """Where the search ended."""

    point: Point
    converged: bool
    steps: int


def hessian(criterion: Criterion, point: Point, *, exact: bool) -> Array:
    """Differences of the exact gradient: of the criterion, or of its cheap frozen version."""
    base: Point | None = point
    if not exact and not isinstance(criterion.loss, Quadratic):
        criterion = criterion.frozen(point)
        base = criterion(point.params, point)
    size, gap = len(point.params), 1e-4
    matrix = np.eye(size)
    for i in range(size):
        for signed in (gap, -gap):
            moved = criterion(point.params + signed * (np.arange(size) == i), point)
            if moved is not None and base is not None:
                matrix[i] = (moved.gradient - base.gradient) / signed
                break
    return (matrix + matrix.T) / 2


def minimise(
    criterion: Criterion, start: Array, bounds: tuple[Array, Array], others: Iterable[Array] = ()
) -> Optimum:
    """Descend from `start`, or the best of the `others`, until the gradient vanishes."""
    point = criterion(start)
    if point is None:
        raise FitError(
            "The fit cannot start: the model's equations are singular for these data. Use fewer "
            "terms, or the family's default link."
        )
    for other in others:
        trial = criterion(other, point)
        if trial is not None and trial.mode.converged and trial.value < point.value:
            point = trial
        del trial
    low, high = bounds
    exact, slow, before = False, 0, np.inf
    for steps in range(_MOST_STEPS):
        params, gradient = point.params, point.gradient
        movable = ~(((params <= low) & (gradient > 0)) | ((params >= high) & (gradient < 0)))
        steepest = np.abs(gradient[movable]).max(initial=0)
        if steepest < _FLAT:
            return Optimum(point, point.mode.converged, steps)
        slow += 0.3 * before < steepest < 0.5
        exact, before = exact or slow > 3 or steps > 15, steepest
        curvature = hessian(criterion, point, exact=exact)
        trials = _steps(curvature, gradient, movable, bounds)
        # A parameter on its bound may be pushed outwards by its tie to the others.
        blocked = ((params <= low) & (trials[-1] < 0)) | ((params >= high) & (trials[-1] > 0))
        if blocked.any():
            trials = _steps(curvature, gradient, movable & ~blocked, bounds) + trials
        following = _line_search(criterion, point, _to_first_bound(trials, params, bounds), bounds)
        if following is not None:
            point = following
        elif exact or isinstance(criterion.loss, Quadratic):
            break
        else:
            exact = True
    return Optimum(point, bool(steepest < _FLAT_ENOUGH and point.mode.converged), steps + 1)


def _steps(
    curvature: Array, gradient: Array, movable: Array, bounds: tuple[Array, Array]
) -> list[Array]:
    """Steps to try in turn: perhaps a leap, then Newton's, halved again and again."""
    # A parameter that has run out onto a plateau has only rounding error left in its row.
    movable = movable & ((np.abs(gradient) > _FLAT / 20) | (np.abs(curvature.diagonal()) > 1e-5))
    values, vectors = np.linalg.eigh(curvature[np.ix_(movable, movable)])
    along = vectors.T @ gradient[movable]
    bounded = np.isfinite(bounds[0])
    longest = np.where(
        np.abs(vectors[bounded[movable]]).max(axis=0, initial=0) > 0.1, _LONGEST_STEP, 1e3
    )
    step = np.zeros_like(gradient)
    step[movable] = -vectors @ np.clip(along / np.maximum(np.abs(values), 1e-9), -longest, longest)
    halvings = [step / 2**i for i in range(14)]
    # Towards a variance of zero the criterion flattens as exp(−θ), and Newton's steps are all 1.
    # They stay below ½ if a minimum lies ahead, so a step near 1 on a gentle slope is stretched.
    creeping = (np.abs(gradient) < 0.1) & (np.abs(step) > 0.85) & (np.abs(step) < 1.15)
    creeping &= bounded & (curvature.diagonal() > 0)
    return [np.where(creeping, 5 * step, step), *halvings] if creeping.any() else halvings


def _to_first_bound(steps: list[Array], params: Array, bounds: tuple[Array, Array]) -> list[Array]:
    """Cutting a step off in one parameter turns it, so also try it shortened as a whole."""
    first = steps[0]
    allowed = np.clip(params + first, *bounds) - params
    cut = np.abs(allowed) < np.abs(first) * (1 - 1e-9)
    if not cut.any() or (share := (allowed[cut] / first[cut]).min()) == 0:
        return steps
    return [first, share * (1 + 1e-9) * first, *steps[1:]]


def _line_search(
    criterion: Criterion, point: Point, steps: list[Array], bounds: tuple[Array, Array]
) -> Point | None:
    rounding = 1e-11 * (abs(point.value) + 100)
    for step in steps:
        trial = criterion(np.clip(point.params + step, *bounds), point)
        if trial is None or (point.mode.converged and not trial.mode.converged):
            continue
        # Within rounding error of the value, only the gradient can tell progress.
        flatter = np.abs(trial.gradient).max() < 0.9 * np.abs(point.gradient).max()
        if trial.value < point.value + (rounding if flatter else -rounding):
            return trial
    return None
