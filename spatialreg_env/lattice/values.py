"""Values, or a model's residuals, matched with the rows of the weights."""

from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from spatialreg_env._common import Array, unwrap
from spatialreg_env.data.rows import Rows, align, complete_rows
from spatialreg_env.data.table import as_numbers, read_column
from spatialreg_env.errors import DataError
from spatialreg_env.lattice.weight_matrix import WeightMatrix
from spatialreg_env.lattice.weights import Weights, require_weights
from spatialreg_env.prediction.model import Model
from spatialreg_env.prediction.predictor import Predictor
from spatialreg_env.space.sites import Sites

ValuesOrFit: TypeAlias = ArrayLike | Predictor | Model

# The variances under randomisation divide by (n − 1)(n − 2)(n − 3).
FEWEST_LINKED = 4


@dataclass(frozen=True)
class MatchedValues:
    """`z` is centred and has mean square 1. Least-squares residuals come with their `basis`.

    `weights` cover the rows of `z`, on the index of the values.
    """

    label: str
    z: Array
    weights: WeightMatrix
    basis: Array | None
    is_synthetic: bool

    @property
    def n(self) -> int:
        """The number of rows that have a neighbour."""
        return int(self.weights.has_neighbours.sum())


class _LabelledValues(NamedTuple):
    """Numbers with NaN in the gaps, and what else a fit knows about its residuals."""

    label: str
    index: pd.Index
    numbers: Array
    basis: Array | None = None
    sites: Sites | None = None
    is_synthetic: bool = False


def match(values: ValuesOrFit, w: Weights, *, exact: bool = False) -> MatchedValues:
    """Keep the rows that have both a value and a place, and standardise the weights again.

    With `exact`, residuals of least squares keep the basis that their exact moments need.
    """
    weights = unwrap(require_weights(w))
    source = unwrap(values) if isinstance(values, Predictor) else values
    given = _residuals_of(source) if isinstance(source, Model) else _numbers_of(source, weights)
    units = weights.positions(given.index, f"The {given.label}", given.sites)
    used = ~np.isnan(given.numbers) & (units >= 0)
    weights = weights.subset(units[used], Rows(given.index, used))
    z = given.numbers[used]
    if weights.has_neighbours.sum() < FEWEST_LINKED:
        raise DataError(
            f"Only {weights.has_neighbours.sum()} of the rows have both a value and a neighbour, "
            f"and {FEWEST_LINKED} are needed. Use more samples, or weights that reach further."
        )
    if np.ptp(z) <= 1e-14 * np.abs(z).max():
        raise DataError(
            f"Every value is the same ({given.label}): a constant has no autocorrelation."
        )
    weights.warn_of_islands("are left out of n")
    basis = given.basis if exact else None
    if basis is None or len(basis) != len(z):
        basis = None
        z = z - z.mean()
    # Scaling by the largest first keeps the squares of tiny or huge values within range.
    z = z / np.abs(z).max()
    z = z / np.sqrt(z @ z / len(z))
    return MatchedValues(given.label, z, weights, basis, weights.is_synthetic or given.is_synthetic)


def _residuals_of(model: Model) -> _LabelledValues:
    residuals = model.spatial_residuals()
    sites = model.sites
    return _LabelledValues(
        label=f"residuals of {model.quantity.name}",
        index=residuals.values.index,
        numbers=residuals.values.to_numpy(),
        basis=residuals.basis,
        sites=None if sites is None else sites.spread(model.observed.notna().to_numpy()),
        is_synthetic=model.quantity.is_synthetic,
    )


def _numbers_of(values: ArrayLike, weights: WeightMatrix) -> _LabelledValues:
    if isinstance(values, pd.Series):
        series = values
    else:
        series = align(values, weights.rows.index, "The values", "the weights")
    label = "values" if series.name is None else str(series.name)
    numbers = as_numbers(read_column(series, label), label, series.index)
    complete_rows(series.index, {label: np.isnan(numbers)})  # For its warning about the gaps.
    return _LabelledValues(label, series.index, numbers)
