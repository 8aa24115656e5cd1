"""Intervals for return levels. Unlike level ± se, both kinds reach further up than down."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy import optimize, special

from spatialreg_env._common import Array
from spatialreg_env.errors import probability
from spatialreg_env.extremes import distribution
from spatialreg_env.extremes.gev_fit import GEVEstimate, GEVProblem
from spatialreg_env.numerics.newton import Bounds, Pace
from spatialreg_env.numerics.search import Expansion, minimise

_PACE = Pace(least_gain=2e-6, most_steps=25)


def critical_value(df: float, interval: float) -> float:
    """How many standard errors an interval reaches to each side. `df` may be infinite."""
    level = 0.5 + probability("interval", interval) / 2
    return float(special.ndtri(level) if np.isinf(df) else special.stdtrit(df, level))


def ellipsoid_interval(
    gumbel: Array, params: Array, covariance: Array, radius: float
) -> tuple[Array, Array, Array]:
    """Each level's standard error, and its extremes over the parameters' confidence ellipsoid.

    `covariance` is 3 × 3 × rows. The extremes lie where the level's gradient is normal to the
    ellipsoid. A few damped steps towards that point serve all cells of a map at once.
    """

    def steepest_move(position: Array) -> tuple[Array, Array]:
        """The move of one standard error that raises the level most, and the level's error."""
        slopes = distribution.level_slopes(gumbel, position)
        direction = np.einsum("ijn,jn->in", covariance, slopes)
        se = np.sqrt((direction * slopes).sum(axis=0))
        return direction / se, se

    def extreme(signed_radius: float) -> Array:
        position = params
        for _ in range(12):
            position = (position + params + signed_radius * steepest_move(position)[0]) / 2
        return distribution.from_gumbel(gumbel, params + signed_radius * steepest_move(position)[0])

    _, se = steepest_move(params)
    return se, extreme(-radius), extreme(radius)


class _RegionIsUnbounded(Exception):
    """The likelihood stays high however far one goes in some direction."""


@dataclass(frozen=True)
class LevelProfile:
    """The profile-likelihood interval of the level at `gumbel` for one `row` (Coles 2001, 3.3).

    Its ends are the level's extremes over the coefficients whose log-likelihood is within `drop` of
    the best. That region's edge is searched by direction from the estimate, so that no trial leaves
    the support.
    """

    problem: GEVProblem
    estimate: GEVEstimate
    row: GEVProblem
    gumbel: float
    drop: float

    def interval(self) -> list[float]:
        """The lower and the upper end, which may be infinite."""
        centre, slopes = self._level(self.estimate.coef)
        steepest = self._root.T @ slopes
        se = float(np.linalg.norm(steepest))
        unbounded = Bounds(np.full(len(slopes), -np.inf), np.full(len(slopes), np.inf))
        ends = []
        for sign in (-1, 1):
            loss = partial(self._loss, sign=sign, centre=centre, se=se)
            try:
                best = minimise(
                    loss, [sign * steepest / se], unbounded, pace=_PACE, learns_curvature=True
                )
            except _RegionIsUnbounded:
                ends.append(sign * np.inf)
            else:
                ends.append(centre - sign * se * np.sinh(best.value))
        return ends

    @cached_property
    def _root(self) -> Array:
        """A root of the covariance. In its coordinates the region is nearly a ball."""
        return np.linalg.inv(np.linalg.cholesky(self.estimate.information)).T

    def _level(self, coef: Array) -> tuple[float, Array]:
        """The level, and its derivatives in the coefficients."""
        params = self.row.params(coef)
        (level,) = distribution.from_gumbel(self.gumbel, params)
        (slopes,) = self.row.in_coefficients(distribution.level_slopes(self.gumbel, params))
        return float(level), slopes

    def _loss(self, direction: Array, *, sign: int, centre: float, se: float) -> Expansion:
        """It falls as the level at the region's edge moves away from `centre`, on one side."""
        ray = self._root @ direction
        distance = self._distance_to_edge(ray, np.sqrt(2 * self.drop) / np.linalg.norm(direction))
        coef = self.estimate.coef + distance * ray
        level, slopes = self._level(coef)
        deviation = (level - centre) / se

        def derivatives() -> tuple[Array, Array]:
            scores, _ = self.problem.derivatives(coef)
            normal = scores.sum(axis=0)
            along_edge = slopes - normal * (slopes @ ray) / (normal @ ray)
            gradient = -sign * distance * self._root.T @ along_edge / se / np.hypot(1, deviation)
            return gradient, np.eye(len(direction))

        # The inverse sinh tames a level that grows exponentially with the shape.
        return Expansion(-sign * np.arcsinh(deviation), derivatives)

    def _distance_to_edge(self, ray: Array, guess: float) -> float:
        """How many times `ray` leads from the estimate to just within the region's edge."""

        def height_over_edge(distance: float) -> float:
            llf = self.problem.llf(self.estimate.coef + distance * ray)
            # Outside the support the likelihood is −∞, and the root finder needs a number.
            return max(llf - self.estimate.llf + self.drop, -3 * self.drop)

        beyond = 1.3 * guess
        for _ in range(12):
            if height_over_edge(beyond) < 0:
                return optimize.brentq(height_over_edge, 0, beyond, rtol=1e-7) * (1 - 1e-6)
            beyond *= 2
        raise _RegionIsUnbounded
