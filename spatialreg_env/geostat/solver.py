"""The kriging equations, for a trend whose coefficients may carry a Gaussian penalty."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from spatialreg_env._common import Array, chunks
from spatialreg_env.covariance.model import VariogramModel
from spatialreg_env.numerics.dense_cholesky import inverse_factor

# Beyond this condition number, rounding in the data shows up as swings in the map.
_WORST_CONDITION = 1e9


@dataclass(frozen=True)
class KrigingSystem:
    """For data z = Xβ + e with Cov(e) = L·Lᵀ: L⁻¹, L⁻¹X, and the root of Cov(β̂).

    `jitter` is what had to be added to the diagonal of the covariance.
    """

    whitener: Array
    trend: Array
    trend_root: Array
    jitter: float

    @classmethod
    def of(cls, covariance: Array, trend: Array, penalty: Array) -> "KrigingSystem":
        """Factor the system."""
        whitener, jitter = _stable_whitener(covariance)
        trend = whitener @ trend
        return cls(whitener, trend, inverse_factor(trend.T @ trend + penalty)[0], jitter)

    def solve(self, z: Array) -> tuple[Array, Array]:
        """β̂, and the dual weights: a prediction is xᵀβ̂ plus covariances times these."""
        z = self.whitener @ z
        beta = self.trend_root.T @ (self.trend_root @ (self.trend.T @ z))
        return beta, self.whitener.T @ (z - self.trend @ beta)

    def roots(self, covariances: Array, trend: Array) -> tuple[Array, Array]:
        """At targets, roots of the covariance that the data explain, and that the trend adds."""
        whitened = np.empty_like(covariances)
        # L⁻¹ is triangular, so a block of its rows needs only the columns up to there.
        for part in chunks(len(self.whitener), 1, 128):
            np.matmul(
                covariances[:, : part.stop],
                self.whitener[part, : part.stop].T,
                out=whitened[:, part],
            )
        return whitened, (trend - whitened @ self.trend) @ self.trend_root.T

    def precision(self) -> tuple[Array, Array, Array]:
        """Of P = K⁻¹ − T·Tᵀ, which takes data to dual weights: diag K⁻¹, T and diag P."""
        through_trend = self.whitener.T @ (self.trend @ self.trend_root.T)
        direct = np.einsum("ij,ij->j", self.whitener, self.whitener)
        return direct, through_trend, direct - (through_trend**2).sum(axis=1)

    def innovations(self, z: Array) -> Array:
        """P^½·z: residuals that are independent if the model is right, each staying at its place.

        Leave-one-out errors are not: those of neighbours have opposite signs by construction.
        """
        through_trend = self.precision()[1]
        values, vectors = np.linalg.eigh(
            self.whitener.T @ self.whitener - through_trend @ through_trend.T
        )
        return vectors @ (np.sqrt(np.maximum(values, 0)) * (vectors.T @ z))

    def left_out(self, dual: Array, groups: Array) -> tuple[Array, Array]:
        """Errors and their variances when each group in turn is left out (Dubrule 1983).

        Both are NaN for a group without which the trend cannot be estimated.
        """
        direct, through_trend, precision = self.precision()
        variances = 1 / np.where(precision > 1e-9 * direct, precision, np.nan)
        errors = dual * variances
        for group in np.flatnonzero(np.bincount(groups) > 1):
            rows = np.flatnonzero(groups == group)
            own = self.whitener[:, rows]
            block = own.T @ own - through_trend[rows] @ through_trend[rows].T
            sound = np.linalg.eigvalsh(block)[0] > 1e-9 * direct[rows].min()
            covariance = np.linalg.inv(block) if sound else np.full_like(block, np.nan)
            errors[rows], variances[rows] = covariance @ dual[rows], covariance.diagonal()
        return errors, variances


def _stable_whitener(covariance: Array) -> tuple[Array, float]:
    level = float(covariance.diagonal().min())
    for jitter in (0.0, 1e-6 * level, 1e-4 * level):
        try:
            jittered = covariance + jitter * np.eye(len(covariance)) if jitter else covariance
            whitener = inverse_factor(jittered)[0]
        except np.linalg.LinAlgError:
            continue
        if jitter or level * np.einsum("ij,ij->j", whitener, whitener).max() < _WORST_CONDITION:
            return whitener, jitter
    raise np.linalg.LinAlgError("the covariance is not positive definite")


def lift(covariance: Array) -> float:
    """A constant that makes a covariance without a sill positive definite; the mean absorbs it."""
    least = -1 / np.linalg.solve(covariance, np.ones(len(covariance))).sum()
    return float(2 * max(least, 0) + np.abs(covariance).max())


def needed_jitter(model: VariogramModel, tree: KDTree, noise: Array) -> float:
    """The jitter for local systems, found where the samples are densest."""
    most = min(tree.n, 60)
    densest = tree.query(tree.data[:: 1 + tree.n // 2000], [min(4, most)])[0].argmin() * (
        1 + tree.n // 2000
    )
    rows = tree.query(tree.data[densest], np.arange(1, most + 1))[1]
    covariance = model._between(tree.data[rows], tree.data[rows]) + np.diag(noise[rows])
    return _stable_whitener(covariance + (0 if model._bounded else lift(covariance)))[1]


def jitter_note(jitter: float) -> str:
    """What to tell the user."""
    return (
        f"The covariance matrix is ill-conditioned, so {jitter:.2g} was added to its diagonal. "
        "Predictions may still swing widely: give the model a nugget."
    )
