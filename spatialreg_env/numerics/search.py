"""The bounded search: descend from several starts, and keep the best end.

Likelihoods of spatial models often have several peaks, so one descent is not enough. `best_descent`
is the rule for which starts to try. `minimise` applies it to a plain function, and
`least_squares` and `minimise_values` to functions without derivatives.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from spatialreg_env._common import Array
from spatialreg_env.numerics.differences import differenced_jacobian, differenced_slopes
from spatialreg_env.numerics.newton import Bounds, Iterates, Pace, descend

# A later descent must end so much lower to count as another minimum, and not as rounding error.
_CLEARLY_LOWER = 1e-6


class Ending(Protocol):
    """Where a descent ended."""

    @property
    def value(self) -> float:
        """The function's value there."""

    @property
    def converged(self) -> bool:
        """Whether that is a minimum."""


Start = TypeVar("Start")
End = TypeVar("End", bound=Ending)


def best_descent(
    starts: Iterable[tuple[float, Start]],
    descend_from: Callable[[Start], End],
    *,
    most: int,
    margin: float = np.inf,
    best: End | None = None,
) -> End | None:
    """Descend from the lowest starts, given with their values, and keep the best end.

    At `most` so many are tried, and none that lies more than `margin` above the best end so far,
    which at first is `best`. None if no start has a finite value.
    """
    finite = [start for start in starts if np.isfinite(start[0])]
    for value, start in sorted(finite, key=lambda start: start[0])[:most]:
        if best is not None and value > best.value + margin:
            break
        end = descend_from(start)
        if best is None or _is_better(end, best):
            best = end
    return best


def _is_better(end: Ending, best: Ending) -> bool:
    if end.converged and not best.converged:
        return end.value < best.value + _CLEARLY_LOWER
    return end.value < best.value - _CLEARLY_LOWER


class Expansion(NamedTuple):
    """A function at some parameters, and a way to get its gradient and curvature there.

    The value is infinite where the function has none. Derivatives are asked for only if the value
    is promising.
    """

    value: float
    derivatives: Callable[[], tuple[Array, Array]]


class Minimum(NamedTuple):
    """The end of a search."""

    params: Array
    value: float
    converged: bool


def minimise(
    function: Callable[[Array], Expansion],
    starts: Sequence[Array],
    bounds: Bounds,
    *,
    most: int = 1,
    pace: Pace | None = None,
    learns_curvature: bool = False,
) -> Minimum:
    """The lowest minimum that the `most` best starts lead to.

    If the function's curvature is only an expected one, `learns_curvature` corrects it by the
    steps that are taken. Without a valid start the result has an infinite value.
    """

    def descend_from(start: tuple[Array, Expansion]) -> Minimum:
        params, expansion = start
        if len(params) == 0:
            return Minimum(params, expansion.value, converged=True)
        surface = _PlainSurface(function, learns_curvature)
        now = surface.begin(params, expansion)
        descent = descend(surface, now, bounds, pace)
        ending = bounds.clip(now.params[0] + descent.last_step[0])
        return Minimum(ending, float(now.value[0]), bool(descent.converged[0]))

    expanded = [(params, function(params)) for params in map(bounds.clip, starts)]
    best = best_descent(((start[1].value, start) for start in expanded), descend_from, most=most)
    return best or Minimum(expanded[0][0], np.inf, converged=False)


def minimise_values(
    function: Callable[[Array], float],
    starts: Sequence[Array],
    bounds: Bounds,
    *,
    most: int = 1,
    pace: Pace | None = None,
) -> Minimum:
    """`minimise` for a function of a few parameters that gives only its value."""

    def expanded(params: Array) -> Expansion:
        value = function(params)
        return Expansion(value, lambda: differenced_slopes(function, params, value))

    return minimise(expanded, starts, bounds, most=most, pace=pace)


def least_squares(
    residuals: Callable[[Array], Array],
    starts: Sequence[Array],
    bounds: Bounds,
    *,
    most: int = 1,
    pace: Pace | None = None,
) -> Minimum:
    """`minimise` for half the sum of squared residuals, with the Gauss–Newton curvature.

    The residuals are to be scaled so that a change of 1e-6 in that sum is of no concern.
    """

    def expanded(params: Array) -> Expansion:
        misfit = residuals(params)

        def derivatives() -> tuple[Array, Array]:
            jacobian = differenced_jacobian(residuals, params, misfit, bounds)
            return jacobian @ misfit, jacobian @ jacobian.T

        return Expansion(float(misfit @ misfit) / 2, derivatives)

    return minimise(expanded, starts, bounds, most=most, pace=pace)


class _Position(NamedTuple):
    params: Array
    value: float
    gradient: Array
    curvature: Array


@dataclass
class _PlainSurface:
    """One function as a `Surface`."""

    function: Callable[[Array], Expansion]
    learns_curvature: bool
    has_one_curvature: bool = True

    def begin(self, params: Array, expansion: Expansion) -> Iterates:
        self.current = self.trial = _Position(params, expansion.value, *expansion.derivatives())
        return _as_iterates(self.current)

    def at(self, problems: Array, params: Array) -> Iterates:
        expansion, current = self.function(params[0]), self.current
        if not expansion.value < current.value + 1e-11 * (abs(current.value) + 100):
            return _as_iterates(current._replace(value=np.nan))
        self.trial = _Position(params[0], expansion.value, *expansion.derivatives())
        return _as_iterates(self.trial)

    def accept(self) -> None:
        before, self.current = self.current, self.trial
        if self.learns_curvature:
            self.current = self.trial._replace(curvature=_learnt_curvature(before, self.trial))

    def curvature(self, problems: Array, current: Iterates, exact: Array) -> Array:
        return self.current.curvature[None]


def _as_iterates(position: _Position) -> Iterates:
    is_reliable = np.isfinite(position.gradient).all() and np.isfinite(position.curvature).all()
    gradient = position.gradient if is_reliable else np.zeros_like(position.params)
    parts = position.params, position.value, gradient, is_reliable
    return Iterates(*(np.array([part]) for part in parts))


def _learnt_curvature(before: _Position, after: _Position) -> Array:
    """Far from the minimum the expected curvature is the safer. Near it, BFGS learns the truth."""
    step, change = after.params - before.params, after.gradient - before.gradient
    if before.value - after.value > 5:
        # Under a poor model the expected curvature is too high. The step shows by how much.
        ratio = change @ step / (step @ after.curvature @ step + 1e-300)
        return after.curvature * np.clip(ratio, 1e-4, 1)
    return secant_update(before.curvature, step, change)


def secant_update(curvature: Array, step: Array, change: Array) -> Array:
    """The BFGS update for a step that changed the gradient by `change`, if it keeps the curvature
    positive (Nocedal and Wright 2006, section 6.1).
    """
    expected = curvature @ step
    if not min(step @ change, step @ expected) > 0:
        return curvature
    observed = np.outer(change, change) / (step @ change)
    return curvature + observed - np.outer(expected, expected) / (step @ expected)
