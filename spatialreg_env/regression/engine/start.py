"""A valid place for the inner fit to start, whatever the link."""

from dataclasses import replace

import numpy as np
from scipy import optimize

from spatialreg_env._common import Array
from spatialreg_env.errors import FitError
from spatialreg_env.regression.engine.inner import find_mode
from spatialreg_env.regression.engine.loss import Deviance, Quadratic
from spatialreg_env.regression.engine.prior import Prior


def without_far_limits(loss: Deviance, sides: Array | None) -> Deviance:
    """For starting values, limits count as measurements. A detection limit above all of those
    would mislead, and so would a top of the range below them all.
    """
    if sides is None:
        return loss
    measured = loss.y[sides == 0]
    highest, lowest = measured.max(initial=loss.y.min()), measured.min(initial=loss.y.max())
    y = np.where(sides < 0, np.maximum(loss.y, lowest), np.minimum(loss.y, highest))
    return replace(loss, y=y)


def first_eta(loss: Deviance) -> Array:
    """The link of the response, pulled towards its mean so that zeros do no harm."""
    return loss.family.link((_within_range(loss) + _typical(loss)) / 2)


def first_working_model(loss: Deviance) -> Quadratic:
    """Weighted least squares on the working response at `first_eta`."""
    return loss.working_model(first_eta(loss), np.zeros(loss.matrix.width))[0]


def _within_range(loss: Deviance) -> Array:
    return loss.y if loss.family.is_linear else np.maximum(loss.y, 0)


def _typical(loss: Deviance) -> float:
    return float(np.average(_within_range(loss), weights=loss.weights))


def first_guess(loss: Deviance, working: Quadratic, prior: Prior) -> Array:
    """The better of one least-squares step and `safe_start`, as u."""
    # The guess serves every θ, so the step is taken only if its u would.
    zeros = np.zeros(loss.matrix.width)
    stepped = find_mode(working, prior, zeros) if prior.penalties.is_u_portable else None
    guesses = [] if stepped is None else [stepped.u]
    guesses.append(safe_start(loss, prior.penalties.free))
    values = [loss(prior.coefficients(u)) + u @ prior.dot(u) for u in guesses]
    if not np.isfinite(min(values)):
        family = loss.family
        raise FitError(
            f"No coefficients give every row a mean that the {family.name} family allows under "
            f"the {family.link.name} link. Add an intercept, check the offset, or use the "
            f"{family.distribution.links[0]} link."
        )
    return guesses[int(np.argmin(values))]


def safe_start(loss: Deviance, free: int) -> Array:
    """As near a constant mean as the unpenalised columns allow, and valid if any such point is."""
    columns = loss.matrix.dense[:, :free]
    target = float(loss.family.link(np.array(_typical(loss))))
    coef = np.zeros(loss.matrix.width)
    coef[:free] = np.linalg.solve(columns.T @ columns, columns.T @ (target - loss.offset))
    if loss.family.allows(loss.eta(coef)) or free == 0:
        return coef
    # An offset or a missing intercept is in the way: maximise the margin to the range's ends.
    low, high = loss.family.valid_range
    unit, ones = abs(target) or 1.0, np.ones((len(columns), 1))
    sides = [(sign, end) for sign, end in ((-1, low), (1, high)) if np.isfinite(end)]
    feasible_start = optimize.linprog(
        np.append(np.zeros(free), -1),
        A_ub=np.vstack([np.hstack([sign * columns, ones]) for sign, _ in sides]),
        b_ub=np.concatenate([sign * (end - loss.offset) / unit for sign, end in sides]),
        bounds=[(None, None)] * free + [(None, 1)],
    )
    if feasible_start.success:
        coef[:free] = unit * feasible_start.x[:free]
    return coef
