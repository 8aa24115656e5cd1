"""Maximum likelihood for a GEV whose three parameters are linear in given columns."""

from dataclasses import dataclass, replace

import numpy as np

from spatialreg_env._common import Array
from spatialreg_env.extremes import distribution

# At −1 and below, the likelihood has no maximum.
LOWEST_SHAPE = -0.999


@dataclass(frozen=True)
class Problem:
    """μ, log σ and ξ are `offsets` plus their columns times their own part of the coefficients."""

    y: Array
    columns: tuple[Array, Array, Array]
    offsets: Array

    @classmethod
    def plain(cls, y: Array) -> "Problem":
        """Without covariates."""
        ones = np.ones((len(y), 1))
        return cls(y, (ones, ones, ones), np.zeros((3, len(y))))

    def __getitem__(self, rows: Array) -> "Problem":
        first, second, third = (own[rows] for own in self.columns)
        return Problem(self.y[rows], (first, second, third), self.offsets[:, rows])

    @property
    def parts(self) -> list[slice]:
        """Where each parameter's coefficients are."""
        ends = np.cumsum([0, *(own.shape[1] for own in self.columns)]).tolist()
        return list(map(slice, ends[:-1], ends[1:]))

    def params(self, coef: Array) -> Array:
        """Rows of μ, log σ and ξ."""
        return self.offsets + [
            own @ coef[part] for own, part in zip(self.columns, self.parts, strict=True)
        ]

    def in_coefficients(self, slopes: Array) -> Array:
        """From derivatives in the three parameters to a row of them in the coefficients."""
        return np.hstack(
            [own * slope[:, None] for own, slope in zip(self.columns, slopes, strict=True)]
        )

    def llf(self, coef: Array) -> float:
        """The log-likelihood."""
        params = self.params(coef)
        with np.errstate(all="ignore"):
            total = distribution.log_density(self.y, params).sum()
        return float(total) if params[2].min() > LOWEST_SHAPE and np.isfinite(total) else -np.inf

    def derivatives(self, coef: Array) -> tuple[Array, Array]:
        """Each row's score, and the observed information."""
        gradient, hessian = distribution.derivatives(self.y, self.params(coef))
        rows = [
            own.T @ self.in_coefficients(second)
            for own, second in zip(self.columns, hessian, strict=True)
        ]
        return self.in_coefficients(gradient), -np.vstack(rows)

    def with_shape(self, shape: float) -> "Problem":
        """With the shape held."""
        offsets = np.vstack([self.offsets[:2], np.full(len(self.y), shape)])
        return replace(self, columns=(*self.columns[:2], self.columns[2][:, :0]), offsets=offsets)


@dataclass(frozen=True)
class Estimate:
    """`scores` has a row for each value."""

    coef: Array
    llf: float
    converged: bool
    scores: Array
    information: Array


def _start(problem: Problem) -> Array:
    """A Gumbel distribution by moments, widened until it holds every value."""
    (location, scale, shape), y = problem.columns, problem.y - problem.offsets[0]

    def fitted(columns: Array, values: Array) -> Array:
        return np.linalg.lstsq(columns, values, rcond=None)[0]

    sigma = 0.78 * (y - location @ fitted(location, y)).std()
    for _ in range(40):
        parts = [
            fitted(location, y - 0.5772 * sigma),
            fitted(scale, np.log(sigma) - problem.offsets[1]),
        ]
        coef = np.concatenate([*parts, np.zeros(shape.shape[1])])
        if problem.llf(coef) > -len(y) * (np.log(sigma) + 4):
            break
        sigma *= 1.5
    return coef


def maximise(problem: Problem, start: Array | None = None) -> Estimate:
    """Newton's method. Each step is scaled by the scores' own sizes, so units do not matter."""
    coef = _start(problem) if start is None or not np.isfinite(problem.llf(start)) else start
    value, converged = problem.llf(coef), False
    for _ in range(200):
        scores, information = problem.derivatives(coef)
        sizes = np.sqrt((scores**2).sum(axis=0)) + 1e-300
        values, vectors = np.linalg.eigh(information / np.outer(sizes, sizes))
        gradient = scores.sum(axis=0)
        step = vectors @ (vectors.T @ (gradient / sizes) / np.maximum(np.abs(values), 1e-6)) / sizes
        if (gain := gradient @ step) < 1e-10:
            converged = bool(values[0] > 0)
            break
        # Long steps in scale or shape can leap to the spikes that the likelihood has at its edges.
        moves = np.abs(problem.params(coef + step) - problem.params(coef))[1:].max(axis=1)
        step /= max(moves[0], moves[1] / 0.25, 1)
        for _ in range(40):
            if (trial := problem.llf(coef + step)) > value:
                break
            step /= 2
        else:
            converged = bool(gain < 1e-6 and values[0] > 0)
            break
        coef, value = coef + step, trial
    else:
        scores, information = problem.derivatives(coef)
    return Estimate(coef, value, converged, scores, information)


def inverse(information: Array) -> Array:
    """Whatever the units of its rows."""
    sizes = np.sqrt(np.abs(information.diagonal())) + 1e-300
    return np.linalg.pinv(information / np.outer(sizes, sizes), hermitian=True) / np.outer(
        sizes, sizes
    )


def jackknife(problem: Problem, estimate: Estimate, blocks: Array) -> tuple[Array, Array, Array]:
    """The covariance from leaving out each block, to one Newton step; the plain sandwich, which is
    too small when few blocks carry a coefficient; and the directions that one block alone carries.
    """
    size, order = len(estimate.coef), np.argsort(blocks, kind="stable")
    sizes = np.sqrt(estimate.information.diagonal())
    moves, sums, lone = [], [], [np.empty((size, 0))]
    for rows in np.split(order, np.cumsum(np.bincount(blocks))[:-1]):
        scores, own = problem[rows].derivatives(estimate.coef)
        values, vectors = np.linalg.eigh((estimate.information - own) / np.outer(sizes, sizes))
        held = np.abs(values) > 1e-9
        sums.append(scores.sum(axis=0))
        moves.append(
            vectors[:, held] @ (sums[-1] / sizes @ vectors[:, held] / np.abs(values[held])) / sizes
        )
        lone.append(np.where(np.abs(vectors) > 1e-6, vectors, 0)[:, ~held] / sizes[:, None])
    influence = np.array(sums) @ inverse(estimate.information)
    return np.transpose(moves) @ moves, influence.T @ influence, np.hstack(lone)
