"""The errors of a GEV's coefficients, when the values within a block are not independent."""

from typing import NamedTuple

import numpy as np

from spatialreg_env._common import Array
from spatialreg_env.extremes.gev_fit import IRREGULAR_SHAPE, GEVEstimate, GEVProblem


class GEVErrors(NamedTuple):
    """`covariance` is the one to use. The plain `sandwich` is too small when few blocks carry a
    coefficient, but it is what TIC is defined by. The columns of `lone_directions` are the
    combinations of coefficients that one block alone carries.
    """

    covariance: Array
    sandwich: Array
    lone_directions: Array

    def rests_on_one_block(self, combinations: Array) -> Array:
        """For each row of weights on the coefficients, whether one block alone decides it."""
        overlap = np.abs(combinations @ self.lone_directions)
        rounding = 1e-6 * (np.abs(combinations) @ np.abs(self.lone_directions))
        return (overlap > rounding).any(axis=1)


def gev_errors(problem: GEVProblem, estimate: GEVEstimate, blocks: Array | None) -> GEVErrors:
    """`blocks` numbers each row's block, or is None. An irregular fit has NaN for its errors."""
    size = len(estimate.coef)
    no_directions = np.empty((size, 0))
    if not estimate.converged or problem.params(estimate.coef)[2].min() <= IRREGULAR_SHAPE:
        unknown = np.full((size, size), np.nan)
        return GEVErrors(unknown, unknown, no_directions)
    if blocks is None:
        return GEVErrors(estimate.covariance, estimate.covariance, no_directions)
    return _jackknife(problem, estimate, blocks)


def rows_by_block(blocks: Array) -> list[Array]:
    """The positions of each block's rows."""
    return np.split(np.argsort(blocks, kind="stable"), np.cumsum(np.bincount(blocks))[:-1])


def _jackknife(problem: GEVProblem, estimate: GEVEstimate, blocks: Array) -> GEVErrors:
    """Leave out each block in turn, and take one Newton step from the estimate."""
    sizes = np.sqrt(estimate.information.diagonal())
    steps, block_scores, lone_directions = [], [], []
    for rows in rows_by_block(blocks):
        scores, block_information = problem[rows].derivatives(estimate.coef)
        score = scores.sum(axis=0)
        remaining_information = (estimate.information - block_information) / np.outer(sizes, sizes)
        curvatures, axes = np.linalg.eigh(remaining_information)
        is_informed = np.abs(curvatures) > 1e-9
        informed, uninformed = axes[:, is_informed], axes[:, ~is_informed]
        steps.append(
            informed @ (score / sizes @ informed / np.abs(curvatures[is_informed])) / sizes
        )
        block_scores.append(score)
        lone_directions.append(np.where(np.abs(uninformed) > 1e-6, uninformed, 0) / sizes[:, None])
    influence = np.array(block_scores) @ estimate.covariance
    return GEVErrors(
        np.transpose(steps) @ steps, influence.T @ influence, np.hstack(lone_directions)
    )
