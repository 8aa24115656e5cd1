"""A family's shape parameter, such as Tweedie's power, by profile likelihood.

The criterion of a fit holds the family's whole density, so fits at different shapes can be
compared (Dunn and Smyth 2005; for REML, Wood, Pya and Säfken 2016).
"""

import contextlib
from collections.abc import Callable, Iterator

import numpy as np
from scipy import optimize

from spatialreg_env._common import Array
from spatialreg_env.errors import FitError
from spatialreg_env.families.family import Family
from spatialreg_env.regression.engine.fit import Solution

# The search ends within this share of the parameter's range. A fit with a field is slow, so there
# it ends sooner, though usually still far within the standard error.
_TOLERANCE, _TOLERANCE_IF_SLOW = 1e-3, 1e-2
# It stands in for the criterion where there is no fit. The search cannot take an infinite one.
_NO_FIT = 1e30


def with_best_shape(
    family: Family, solve: Callable[[Family, Array | None], Solution], *, is_slow: bool
) -> Family:
    """The family at the shape whose fit has the least criterion.

    `solve` is also given the θ of the nearest shape so far, which it may start from.
    """
    parameter = family.distribution.estimated_shape
    if parameter is None or parameter.searched is None:
        return family
    low, high = parameter.searched
    thetas: dict[float, Array] = {}

    def criterion(value: float) -> float:
        nearest = thetas[min(thetas, key=lambda tried: abs(tried - value))] if thetas else None
        with contextlib.suppress(FitError, np.linalg.LinAlgError):
            solution = solve(family.with_shape(**{parameter.name: value}), nearest)
            if np.isfinite(solution.criterion):
                thetas[value] = solution.params
                return solution.criterion
        return _NO_FIT

    tolerance = (_TOLERANCE_IF_SLOW if is_slow else _TOLERANCE) * (high - low)
    best = optimize.minimize_scalar(criterion, bounds=(low, high), options={"xatol": tolerance})
    if not thetas:
        raise FitError(
            f"The model has no fit at any {parameter.name} of the {family.name} family. Use fewer "
            "terms, or the family's default link."
        )
    # The search never tries an end itself.
    end = min((low, high), key=lambda end: abs(end - best.x))
    value = end if abs(end - best.x) < tolerance else float(best.x)
    return family.with_shape(**{parameter.name: value})


def shape_doubts(family: Family) -> Iterator[str]:
    """What an estimate at the lower end of its range means."""
    parameter = family.distribution.estimated_shape
    if parameter is None or parameter.searched is None:
        return
    if family.distribution.shape[parameter.name] == parameter.searched[0]:
        yield (
            f"the {parameter.name} is at the lower end of its range, {parameter.searched[0]:g}. "
            "The values look like counts or are coarsely rounded, or their spread hardly grows "
            "with the mean, so intervals and probabilities are rough. Use family='poisson' for "
            "counts; if the zeros are non-detects, mark them as such."
        )
