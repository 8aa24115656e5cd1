"""The outer fit: a criterion's parameters, by Newton's method."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from spatialreg_env._common import Array
from spatialreg_env.errors import FitError
from spatialreg_env.numerics.newton import Bounds, Iterates, descend
from spatialreg_env.regression.engine import information
from spatialreg_env.regression.engine.criteria import Criterion, Point
from spatialreg_env.regression.engine.loss import Quadratic

# The step by which gradients are differenced.
GAP = 1e-4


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
    size = len(point.params)
    matrix = np.eye(size)
    for i in range(size):
        for signed in (GAP, -GAP):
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
        trial = criterion(other, point) if criterion.is_worth_trying(other, point) else None
        if trial is not None and trial.mode.converged and trial.value < point.value:
            point = trial
        del trial
    surface, now = _One(criterion, point), _places(point)
    del point
    converged, steps, _ = descend(surface, now, Bounds(*bounds))
    return Optimum(surface.point, bool(converged[0]), int(steps[0]))


@dataclass
class _One:
    """A single search, whose inner fits start from its last mode."""

    criterion: Criterion
    point: Point
    trial: Point | None = None
    before: tuple[Array, Array] | None = None

    @property
    def has_one_curvature(self) -> bool:
        is_averaged = information.suits(self.criterion, self.point)
        return isinstance(self.criterion.loss, Quadratic) and not is_averaged

    def at(self, which: Array, params: Array) -> Iterates:
        self.trial = None  # A field's is large, so it goes before the next is made.
        self.trial = self.criterion(params[0], self.point)
        if self.trial is None:
            return _places(self.point)._replace(value=np.array([np.nan]))
        return _places(self.trial)

    def accept(self) -> None:
        assert self.trial is not None
        self.before, self.point = (self.point.params, self.point.gradient), self.trial

    def curvature(self, which: Array, places: Iterates, exact: Array) -> Array:
        if not exact[0] and information.suits(self.criterion, self.point):
            matrix = information.average_information(self.point, self.before)
            if matrix is not None:
                return matrix[None]
        return hessian(self.criterion, self.point, exact=bool(exact[0]))[None]


def _places(point: Point) -> Iterates:
    parts = point.params, point.value, point.gradient, point.mode.converged
    return Iterates(*(np.array([part]) for part in parts))
