"""The likelihood of many nuggets and responses under one correlation, as `Spectrum` gives it."""

from dataclasses import dataclass, field

import numpy as np

from spatialreg_env._common import Array
from spatialreg_env.covariance.base import Covariance
from spatialreg_env.gp.vecchia.conditionals import NoisyField
from spatialreg_env.gp.vecchia.factor import VecchiaFactor
from spatialreg_env.gp.vecchia.neighbours import VecchiaLayout

# The likelihood falls ever faster away from its peak, so the next share is lower by twice this.
_DEEP_FALL = 8.0


class Whitener:
    """Makes the samples independent, under V = (1 − ν)·R + ν·I for a `noise_share` ν.

    The places' means are whitened by the `factor` of V ÷ (1 − ν). The whitened trend is
    `trend_basis`·`trend_triangle`, with orthonormal columns in the first.
    """

    def __init__(
        self, correlation: Covariance, noise_share: float, layout: VecchiaLayout, trend: Array
    ) -> None:
        self.layout, self.noise_share = layout, noise_share
        noise = noise_share / (1 - noise_share) / layout.visits.counts
        neighbours = layout.neighbours
        self.factor = VecchiaFactor.of(
            NoisyField(correlation, neighbours.points, noise), neighbours
        )
        self._repeated_rows = np.flatnonzero(layout.visits.counts[layout.place] > 1)
        self.trend_basis, self.trend_triangle = np.linalg.qr(self.whiten(trend))

    @property
    def log_determinant(self) -> float:
        """log|V| + log|XᵀV⁻¹X|, less a constant."""
        of_means = self.factor.log_determinant + len(self.factor.sd) * np.log1p(-self.noise_share)
        of_repeats = self.layout.visits.repeats * np.log(self.noise_share)
        return of_means + of_repeats + 2 * np.log(np.abs(self.trend_triangle.diagonal())).sum()

    def whiten(self, columns: Array) -> Array:
        """A row for each place; and then one for each sample that shares its place."""
        visits = self.layout.visits
        means = visits.averaging @ columns
        between = self.factor.whiten(means.T).T
        between /= np.sqrt(1 - self.noise_share)
        rows = self._repeated_rows
        within = (columns[rows] - means[visits.place[rows]]) / np.sqrt(self.noise_share)
        return np.vstack([between, within])


@dataclass(frozen=True)
class NoiseTable:
    """It keeps the whitener of each share of noise that has been asked for."""

    correlation: Covariance
    layout: VecchiaLayout
    trend: Array
    whiteners: dict[float, Whitener] = field(default_factory=dict)

    @property
    def df(self) -> int:
        """The number of samples less the number of coefficients."""
        return self.trend.shape[0] - self.trend.shape[1]

    def whitener(self, noise_share: float) -> Whitener:
        """The one for this share."""
        if noise_share not in self.whiteners:
            whitener = Whitener(self.correlation, noise_share, self.layout, self.trend)
            self.whiteners[noise_share] = whitener
        return self.whiteners[noise_share]

    def log_likelihoods(self, values: Array, noise_shares: Array) -> Array:
        """As `Spectrum.log_likelihoods`, for rising shares.

        Each share costs a factor. So they are tried outwards from the middle of those that were
        tried before, and the ones beyond a deep fall in every column count as impossible.
        """
        table = np.full((len(noise_shares), values.shape[1]), -np.inf)
        usual = np.median(list(self.whiteners) or noise_shares)
        first = int(np.abs(noise_shares - usual).argmin())
        for direction in (range(first, len(table)), range(first - 1, -1, -1)):
            for row in direction:
                table[row] = self._log_likelihoods(values, noise_shares[row])
                if (table[row] < table.max(axis=0) - _DEEP_FALL).all():
                    break
        return table

    def _log_likelihoods(self, values: Array, noise_share: float) -> Array:
        whitener = self.whitener(noise_share)
        whitened = whitener.whiten(values)
        total = np.einsum("ij,ij->j", whitened, whitened)
        explained = ((whitener.trend_basis.T @ whitened) ** 2).sum(axis=0)
        squares = np.maximum(total - explained, 1e-14 * total)
        return -(whitener.log_determinant + self.df * np.log(squares)) / 2
