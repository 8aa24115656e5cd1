"""The outer fit: the search for a criterion's parameters."""

from collections.abc import Sequence
from dataclasses import dataclass
from operator import itemgetter

import numpy as np

from spatialreg_env._common import Array
from spatialreg_env.errors import FitError
from spatialreg_env.numerics.differences import differenced_hessian
from spatialreg_env.numerics.newton import Bounds, Iterates, Pace, descend
from spatialreg_env.numerics.search import best_descent
from spatialreg_env.regression.engine import information
from spatialreg_env.regression.engine.criteria import Criterion, Point
from spatialreg_env.regression.engine.layout import ParameterLayout
from spatialreg_env.regression.engine.loss import Deviance, Quadratic

# Beyond the first, at most so many descents are made, from starts that are at most so many units
# of log-likelihood below the best peak so far.
_MOST_RESTARTS, _RESTART_MARGIN = 3, 2.0
# A peak that stands less than this above the typical start may well have rivals.
_CLEAR_PEAK = 10.0
# Near a peak, a Newton step that promises little and is short ends much nearer still. Leaving out
# a tenth of the rows moves the peak by about 0.06 units of log-likelihood for each parameter.
_ONE_STEP, _SHORT_STEP = Pace(least_gain=0.5), 0.5
_ROUNDING = 1e-6


@dataclass(frozen=True)
class Optimum:
    """Where the search ended."""

    point: Point
    converged: bool
    steps: int

    @property
    def value(self) -> float:
        """The criterion there."""
        return float(self.point.value)


def hessian(criterion: Criterion, point: Point, *, exact: bool) -> Array:
    """Differences of the exact gradient: of the criterion, or of its cheap frozen version."""
    base: Point | None = point
    if not exact and not isinstance(criterion.loss, Quadratic):
        criterion = criterion.frozen(point)
        base = criterion(point.params, point)
    if base is None:
        return np.eye(len(point.params))

    def gradient_at(params: Array) -> Array | None:
        moved = criterion(params, point)
        return None if moved is None else moved.gradient

    return differenced_hessian(gradient_at, point.params, base.gradient)


def minimise(criterion: Criterion, start: Array, bounds: Bounds) -> Optimum:
    """One descent, until the gradient vanishes."""
    return _Descents(criterion, bounds, start).descend_from(start)


def resume(
    criterion: Criterion,
    layout: ParameterLayout,
    theta: Array,
    bounds: Bounds,
    *,
    deviance: Deviance,
    restricted: bool,
) -> Optimum:
    """A brief `search` from the θ of much the same rows, which ends close enough for predictions.

    Raises FitError if the likelihood is flat there or may have another peak, since to stay near
    the start would then let the other rows decide the result.
    """
    optimum = _Descents(criterion, bounds, layout.pack(theta)).approach()
    if optimum is not None:
        mode, theta = optimum.point.mode, optimum.point.params[layout.theta]
        rivals = criterion.penalties.rival_peaks(
            deviance, mode.prior, mode.u, theta, restricted=restricted, is_clear=True
        )
        if rivals is not None and not rivals:
            return optimum
    raise FitError("No clear optimum lies near the start.")


def search(
    criterion: Criterion,
    layout: ParameterLayout,
    starts: Sequence[Array],
    bounds: Bounds,
    *,
    deviance: Deviance,
    restricted: bool,
) -> Optimum:
    """Descend from the best of the starts, and again wherever a higher peak may lie.

    The penalties say where that is, from the `deviance` with any limits taken as values.
    """
    if len(starts) == 1:
        return minimise(criterion, starts[0], bounds)
    if isinstance(criterion.loss, Quadratic):
        # No inner fit needs a mode to start from, so only the best start needs its gradient.
        valued = sorted(((criterion.value(at, None), at) for at in starts), key=itemgetter(0))
        descents = _Descents(criterion, bounds, valued[0][1])
    else:
        descents = _Descents(criterion, bounds, starts[0])
        valued = sorted(descents.with_values(starts), key=itemgetter(0))
    best = descents.descend_from(valued[0][1])
    is_clear = np.median([value for value, _ in valued]) > best.value + _CLEAR_PEAK
    params, mode = best.point.params, best.point.mode
    rivals = criterion.penalties.rival_peaks(
        deviance, mode.prior, mode.u, params[layout.theta], restricted=restricted, is_clear=is_clear
    )
    if rivals is None:
        restarts = valued[1:]
    else:
        restarts = descents.with_values(
            [bounds.clip(layout.moved(params, *rival)) for rival in rivals]
        )
    better = best_descent(
        restarts, descents.descend_from, most=_MOST_RESTARTS, margin=_RESTART_MARGIN, best=best
    )
    return better or best


class _Descents:
    """Descents on one criterion, as a `Surface`. Each inner fit starts from the last mode.

    A field's points are large, so none is kept longer than it is needed.
    """

    def __init__(self, criterion: Criterion, bounds: Bounds, first_start: Array) -> None:
        point = criterion(first_start)
        if point is None:
            raise FitError(
                "The fit cannot start: the model's equations are singular for these data. Use "
                "fewer terms, or the family's default link."
            )
        self.criterion, self.bounds, self.point = criterion, bounds, point
        self.trial: Point | None = None
        self.guide = information.Guide()

    def with_values(self, starts: Sequence[Array]) -> list[tuple[float, Array]]:
        """Each start, after the criterion's value there."""
        return [
            (
                self.point.value if self._is_at(start) else self.criterion.value(start, self.point),
                start,
            )
            for start in starts
        ]

    def descend_from(self, start: Array) -> Optimum:
        """Where a descent ends. If the start has no fit, it begins from the last point."""
        if not self._is_at(start):
            self.point = self.criterion(start, self.point) or self.point
        self.guide = information.Guide()
        converged, steps, _ = descend(self, _as_iterates(self.point), self.bounds)
        self.trial = None
        return Optimum(self.point, bool(converged[0]), int(steps[0]))

    def approach(self) -> Optimum | None:
        """Descend until a step promises little, and take that. None if it is long, or no help."""
        now = _as_iterates(self.point)
        (converged,), (steps,), (last_step,) = descend(self, now, self.bounds, _ONE_STEP)
        self.trial = None
        if not converged or np.abs(last_step).max() > _SHORT_STEP:
            return None
        last = self.criterion(self.bounds.clip(self.point.params + last_step), self.point)
        if last is None or not last.mode.converged or last.value > self.point.value + _ROUNDING:
            return None
        return Optimum(last, True, int(steps))

    def _is_at(self, params: Array) -> bool:
        return np.array_equal(params, self.point.params)

    @property
    def has_one_curvature(self) -> bool:
        is_averaged = information.suits(self.criterion, self.point)
        return isinstance(self.criterion.loss, Quadratic) and not is_averaged

    def at(self, problems: Array, params: Array) -> Iterates:
        self.trial, ceiling = None, self.point.value + 1e-9 * (abs(self.point.value) + 100)
        self.trial = self.criterion.unless_above(ceiling, params[0], self.point)
        if self.trial is None:
            return _as_iterates(self.point)._replace(value=np.array([np.nan]))
        return _as_iterates(self.trial)

    def accept(self) -> None:
        assert self.trial is not None
        self.point = self.trial

    def curvature(self, problems: Array, current: Iterates, exact: Array) -> Array:
        if not exact[0] and information.suits(self.criterion, self.point):
            matrix = self.guide.curvature(self.point)
            if matrix is not None:
                return matrix[None]
        return hessian(self.criterion, self.point, exact=bool(exact[0]))[None]


def _as_iterates(point: Point) -> Iterates:
    parts = point.params, point.value, point.gradient, point.mode.converged
    return Iterates(*(np.array([part]) for part in parts))
