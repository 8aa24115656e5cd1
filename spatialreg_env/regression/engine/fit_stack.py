"""Many Gaussian responses at once, whose models differ only in their unpenalised columns.

The criteria and the search are those of a single fit, with a leading axis on their arrays.
"""

from dataclasses import dataclass

import numpy as np

from spatialreg_env._common import Array
from spatialreg_env.formula.terms.base import DiagonalPenalty
from spatialreg_env.numerics.newton import Bounds, Iterates, descend
from spatialreg_env.numerics.stacks import inner, product, transposed
from spatialreg_env.regression.engine.criteria import Criterion, Marginal, Point, PredictionError
from spatialreg_env.regression.engine.fit import PERFECT, prepare
from spatialreg_env.regression.engine.gram import Gram
from spatialreg_env.regression.engine.loss import Deviance, Quadratic
from spatialreg_env.regression.engine.outer import GAP
from spatialreg_env.regression.engine.prior import Penalties


def can_stack(deviance: Deviance, penalties: Penalties) -> bool:
    """Whether `fit_stack` takes models like this one."""
    is_plain = deviance.family.is_linear and (deviance.weights == 1).all()
    is_diagonal = all(isinstance(term, DiagonalPenalty) for term in penalties.terms)
    return bool(is_plain and is_diagonal and deviance.matrix.sparse is None)


def fit_stack(
    deviance: Deviance, penalties: Penalties, method: str, columns: Array, y: Array
) -> tuple[Array, Array]:
    """Coefficients for each model matrix and response, and whether each converged.

    `deviance` is any one of them. Raises LinAlgError if one has no fit somewhere on its way.
    """
    penalties = prepare(deviance, penalties)[0]
    gram, params = Gram(transposed(columns) @ columns), np.tile(penalties.start, (len(y), 1))
    start = penalties.at(params).factor(gram).solve(product(transposed(columns), y))
    residuals = y - product(columns, start)
    loss = Quadratic(
        start, inner(residuals, residuals), product(transposed(columns), residuals), gram
    )
    saturated = deviance.family.distribution.saturated(deviance.y, deviance.weights)
    common = loss, penalties, saturated, start, PERFECT * inner(y, y)
    surface = _Stack(
        PredictionError(*common, y.shape[1])
        if method == "gcv"
        else Marginal(*common, method == "reml")
    )
    everyone = np.arange(len(y))
    now = surface.at(everyone, params)
    converged = descend(surface, now, Bounds(*penalties.bounds))[0]
    return _point(surface.criterion, now.params).mode.coef, converged


@dataclass(frozen=True)
class _Stack:
    criterion: Criterion
    has_one_curvature: bool = True

    def at(self, which: Array, params: Array) -> Iterates:
        point = _point(self.criterion.members(which), params)
        gradient = point.gradient.reshape(params.shape)
        return Iterates(params, point.value, gradient, np.ones(len(which), dtype=bool))

    def accept(self) -> None:
        """Inner fits are exact, so there is nothing to remember."""

    def curvature(self, which: Array, places: Iterates, exact: Array) -> Array:
        own, steps = self.criterion.members(which), GAP * np.eye(places.params.shape[1])
        moved = [_point(own, places.params + step).gradient - places.gradient for step in steps]
        matrix = np.stack(moved, axis=1) / GAP
        return (matrix + transposed(matrix)) / 2


def _point(criterion: Criterion, params: Array) -> Point:
    point = criterion(params)
    if point is None:
        raise np.linalg.LinAlgError("a member of the stack has no fit")
    return point
