"""One eigendecomposition of a correlation matrix, which serves every nugget and every response.

With R = U·diag(λ)·Uᵀ and a share ν of noise, the samples' covariance is proportional to
V = (1 − ν)·R + ν·I, which has the same eigenvectors. Rotated by U, the samples are independent.
"""

from dataclasses import dataclass

import numpy as np

from spatialreg_env._blas import threads_for
from spatialreg_env._common import Array


@dataclass(frozen=True)
class Spectrum:
    """λ and U of a correlation matrix, and the rows X of the trend as UᵀX."""

    eigenvalues: Array
    eigenvectors: Array
    rotated_trend: Array

    @classmethod
    def of(cls, correlation: Array, trend: Array) -> "Spectrum":
        """Decompose the correlations among the samples."""
        with threads_for(len(correlation)):
            eigenvalues, eigenvectors = np.linalg.eigh(correlation)
        return cls(np.maximum(eigenvalues, 0), eigenvectors, eigenvectors.T @ trend)

    @property
    def df(self) -> int:
        """The number of samples less the number of coefficients."""
        return self.rotated_trend.shape[0] - self.rotated_trend.shape[1]

    def log_likelihoods(self, values: Array, noise_shares: Array) -> Array:
        """A row for each share of noise, and a column for each column of `values`.

        The coefficients and the total variance σ² are integrated out under the prior 1/σ² (Diggle
        and Ribeiro 2007, section 7.2). A constant that depends on X alone is left out.
        """
        variances = self._variances(noise_shares[:, None])
        rotated = self.eigenvectors.T @ values
        weighted_trend = self.rotated_trend.T / variances[:, None, :]
        information = weighted_trend @ self.rotated_trend
        scores = weighted_trend @ rotated
        explained = (scores * np.linalg.solve(information, scores)).sum(axis=1)
        total = (1 / variances) @ rotated**2
        # Where the trend fits exactly, what remains is rounding error of either sign.
        squares = np.maximum(total - explained, 1e-14 * total)
        log_determinants = np.log(variances).sum(axis=1) + np.linalg.slogdet(information)[1]
        return -(log_determinants[:, None] + self.df * np.log(squares)) / 2

    def precision_root(self, noise_share: float) -> Array:
        """A matrix A such that A·Aᵀ is P = V⁻¹ − V⁻¹X·(XᵀV⁻¹X)⁻¹·XᵀV⁻¹."""
        sd = np.sqrt(self._variances(noise_share))
        whitener = self.eigenvectors / sd
        trend_basis = np.linalg.qr(self.rotated_trend / sd[:, None])[0]
        return whitener - (whitener @ trend_basis) @ trend_basis.T

    def _variances(self, noise_share: float | Array) -> Array:
        return (1 - noise_share) * self.eigenvalues + noise_share
