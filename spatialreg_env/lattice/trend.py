"""The columns of a lattice model's trend: the formula's and, in a Durbin model, their lags."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import linalg, sparse

from spatialreg_env._common import Array, Matrix
from spatialreg_env.errors import DataError, FitWarning, FormulaError, some, warn
from spatialreg_env.formula.design import Design
from spatialreg_env.lattice.weight_matrix import WeightMatrix

# As among the formula's columns, a lag is collinear if rounding alone could set it apart.
_COLLINEAR = 2e-13


@dataclass(frozen=True)
class Trend:
    """Makes the trend's columns for any rows, given their weights on the fitted units.

    `lagged` are the positions of the formula's columns whose lags follow them, and `unit_values`
    are those columns at the fitted units. `whitening` makes all the columns orthogonal there.
    """

    names: list[str]
    lagged: Array
    unit_values: Array
    whitening: Array

    @classmethod
    def without_lags(cls, design: Design, columns: Array) -> Self:
        """The trend of the formula's `columns` alone."""
        lagged = np.array([], dtype=int)
        return cls(design.parametric.names, lagged, columns[:, lagged], design.whitening)

    @classmethod
    def with_lags(cls, design: Design, columns: Array, weights: WeightMatrix) -> Self:
        """The trend of the formula's `columns` and of each lag that says something new."""
        names = design.parametric.names
        lags = weights.matrix @ columns
        # The intercept's lag is the sum of a unit's weights. Under style W that would only mark
        # the islands, and spatialreg leaves it out too.
        row_sums = weights.matrix.sum(axis=1)
        lags_intercept = weights.style != "W" and np.ptp(row_sums) > 1e-10 * row_sums.max()
        wanted = np.flatnonzero([name != "Intercept" or lags_intercept for name in names])
        if len(wanted) == 0:
            raise FormulaError(
                "durbin=True adds the neighbours' covariates, and the formula has no covariate. "
                "Add one, or leave durbin= out."
            )
        if len(columns) <= len(names) + len(wanted):
            raise DataError(
                f"{len(columns)} rows are too few for {len(names)} coefficients and their lags. "
                "Use fewer terms or more rows, or leave durbin= out."
            )
        together = np.hstack([columns, lags[:, wanted]]) / np.sqrt(len(columns))
        triangle: Matrix = np.linalg.qr(together, mode="r")
        kept = _independent_columns(triangle, known=len(names))
        lagged = wanted[kept[len(names) :]]
        if not kept.all():
            warn(
                f"Left out the lag of {some(names[i] for i in np.setdiff1d(wanted, lagged))}, "
                "which is collinear with the other columns. Its effect cannot be told from "
                "theirs, and the impacts take it as 0.",
                FitWarning,
            )
        whitening = np.triu(np.linalg.inv(np.linalg.qr(triangle[:, kept], mode="r")))
        lag_names = [f"lag({names[i]})" for i in lagged]
        return cls(names + lag_names, lagged, columns[:, lagged], whitening)

    @property
    def own_size(self) -> int:
        """The number of columns that are not lags."""
        return len(self.names) - len(self.lagged)

    def matrix(self, columns: Array, weights: sparse.csr_array) -> Array:
        """The whitened columns of rows that have these `columns` of the formula and `weights`."""
        return np.hstack([columns, weights @ self.unit_values]) @ self.whitening


def _independent_columns(triangle: Array, known: int) -> Array:
    """A mask of the columns that earlier ones do not supply. The first `known` are such."""
    lengths = np.linalg.norm(triangle, axis=0)
    scaled = triangle / np.where(lengths > 0, lengths, 1)
    kept = np.ones(len(lengths), dtype=bool)

    def are_independent(size: int) -> bool:
        return bool(linalg.svdvals(scaled[:, :size][:, kept[:size]])[-1] >= _COLLINEAR)

    if not are_independent(len(kept)):
        for column in range(known, len(kept)):
            kept[column] = are_independent(column + 1)
    return kept
