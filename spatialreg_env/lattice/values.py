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
from spatialreg_env.space.visits import Visits

ValuesOrFit: TypeAlias = ArrayLike | Predictor | Model

# The variances under randomisation divide by (n − 1)(n − 2)(n − 3).
FEWEST_LINKED = 4


@dataclass(frozen=True)
class MatchedValues:
    """`z` is centred and has mean square 1. Least-squares residuals come with their `basis`.

    `z` has the mean at each place, and `weights` cover those places, on the index of the values.
    `rows` are all that have a value and a place, and `visits` says which of them are at which.
    """

    label: str
    z: Array
    weights: WeightMatrix
    basis: Array | None
    is_synthetic: bool
    rows: Rows
    visits: Visits

    @property
    def repeats_note(self) -> str:
        """A line to print under a result, if rows were averaged."""
        if not self.visits.repeats:
            return ""
        return (
            f"\nRepeated visits were averaged: {len(self.visits.place):,} rows count as "
            f"{len(self.z):,} places."
        )

    @property
    def n(self) -> int:
        """The number of places that have a neighbour."""
        return int(self.weights.has_neighbours.sum())

    @property
    def has_islands(self) -> bool:
        """Whether some place has no neighbour."""
        return self.n < len(self.z)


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

    Rows at one place are averaged, since a test that rearranged them would take a place's likeness
    to itself for a pattern. With `exact`, residuals of least squares keep the basis that
    their exact moments need.
    """
    weights = unwrap(require_weights(w))
    source = unwrap(values) if isinstance(values, Predictor) else values
    given = _residuals_of(source) if isinstance(source, Model) else _numbers_of(source, weights)
    units = weights.positions(given.index, f"The {given.label}", given.sites)
    used = ~np.isnan(given.numbers) & (units >= 0)
    rows, numbers = Rows(given.index, used), given.numbers[used]
    weights = weights.subset(units[used], rows)
    visits, weights = weights.visits, weights.by_place
    if weights.has_neighbours.sum() < FEWEST_LINKED:
        raise DataError(
            f"Only {weights.has_neighbours.sum()} of the places have both a value and a neighbour, "
            f"and {FEWEST_LINKED} are needed. Use more samples, or weights that reach further."
        )
    z = visits.averaging @ numbers if visits.repeats else numbers
    basis = given.basis if exact else None
    if basis is None or len(basis) != len(numbers):
        basis = None
    elif visits.repeats:
        basis = _basis_of_places(basis, visits)
        z = z - basis @ (basis.T @ z)
    if np.ptp(z) <= max(1e-14 * np.abs(numbers).max(), 1e-9 * np.ptp(numbers)):
        subject = "place's mean" if np.ptp(numbers) and visits.repeats else "value"
        raise DataError(
            f"Every {subject} is the same ({given.label}): a constant has no autocorrelation."
        )
    weights.warn_of_islands("are left out of n")
    if basis is None:
        z = z - z.mean()
    # Scaling by the largest first keeps the squares of tiny or huge values within range.
    z = z / np.abs(z).max()
    z = z / np.sqrt(z @ z / len(z))
    is_synthetic = weights.is_synthetic or given.is_synthetic
    return MatchedValues(given.label, z, weights, basis, is_synthetic, rows, visits)


def _basis_of_places(basis: Array, visits: Visits) -> Array:
    """The basis of the same regression among the places' means.

    What varies mostly within places, such as the date, is estimated there, and is left out.
    """
    means = visits.averaging @ basis
    share_between, directions = np.linalg.eigh(means.T @ (visits.counts[:, None] * means))
    return np.linalg.qr(means @ directions[:, share_between > 0.5])[0]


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
