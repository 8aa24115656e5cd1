"""Many Gaussian responses at once, whose models differ only in their unpenalised columns.

The criteria and the search are those of a single fit, with a leading axis on their arrays.
"""

from dataclasses import dataclass

import numpy as np

from spatialreg_env._common import Array
from spatialreg_env.formula.terms.base import DiagonalPenalty
from spatialreg_env.numerics.differences import differenced_hessian
from spatialreg_env.numerics.newton import Iterates, descend
from spatialreg_env.numerics.stacks import inner, product, transposed
from spatialreg_env.regression.engine.criteria import Criterion, Marginal, Point, PredictionError
from spatialreg_env.regression.engine.fit import PERFECT, prepare
from spatialreg_env.regression.engine.gram import Gram
from spatialreg_env.regression.engine.loss import Deviance, Quadratic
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
    least = PERFECT * inner(y, y)
    criterion: Criterion
    if method == "gcv":
        criterion = PredictionError(loss, penalties, saturated, start, least, rows=y.shape[1])
    else:
        criterion = Marginal(loss, penalties, saturated, start, least, restricted=method == "reml")
    surface = _StackSurface(criterion)
    everyone = np.arange(len(y))
    now = surface.at(everyone, params)
    converged = descend(surface, now, penalties.bounds).converged
    return _point(surface.criterion, now.params).mode.coef, converged


@dataclass(frozen=True)
class _StackSurface:
    """A criterion over a stack of problems, as a `Surface`."""

    criterion: Criterion
    has_one_curvature: bool = True

    def at(self, problems: Array, params: Array) -> Iterates:
        point = _point(self.criterion.members(problems), params)
        gradient = point.gradient.reshape(params.shape)
        return Iterates(params, point.value, gradient, np.ones(len(problems), dtype=bool))

    def accept(self) -> None:
        """Inner fits are exact, so there is nothing to remember."""

    def curvature(self, problems: Array, current: Iterates, exact: Array) -> Array:
        members = self.criterion.members(problems)
        return differenced_hessian(
            lambda params: _point(members, params).gradient, current.params, current.gradient
        )


def _point(criterion: Criterion, params: Array) -> Point:
    point = criterion(params)
    if point is None:
        raise np.linalg.LinAlgError("a member of the stack has no fit")
    return point
