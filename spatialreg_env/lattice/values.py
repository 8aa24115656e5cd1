"""Values, or a model's residuals, matched with the rows of the weights."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from spatialreg_env._common import Array
from spatialreg_env.data.rows import align, complete_rows
from spatialreg_env.data.table import as_numbers, read_column
from spatialreg_env.errors import DataError, DataWarning, OptionError, count, warn, which_rows
from spatialreg_env.lattice.weights import Weights
from spatialreg_env.prediction.predictor import Predictor


@dataclass(frozen=True)
class Matched:
    """`z` is centred, unless it holds least-squares residuals, whose `basis` is then given."""

    label: str
    z: Array
    weights: Weights
    basis: Array | None


def require_weights(w: object) -> Weights:
    """Return `w` if it came from spatial_weights()."""
    if not isinstance(w, Weights):
        raise OptionError(f"w is a {type(w).__name__}. Make the weights with spatial_weights().")
    return w


def match(values: Any, w: Weights, *, exact: bool = True) -> Matched:
    """Keep the rows that have both a value and a place, and standardise the weights again."""
    index, basis = require_weights(w)._rows.index, None
    if isinstance(values, Predictor):
        residuals = values._residuals()
        label, basis = f"residuals of {values._quantity.name}", residuals.basis if exact else None
        series = positions_on(residuals.values, index)
        source = np.cumsum(residuals.values.notna().to_numpy()) - 1
        found = np.where(series >= 0, residuals.values.to_numpy()[series], np.nan)
        keep = ~np.isnan(found) & w._rows.used
        if basis is not None:
            basis = basis[source[series[keep]]] if keep.sum() == len(basis) else None
    else:
        label = str(getattr(values, "name", None) or "values")
        series = align(values, index, "The values", "the weights")
        found = as_numbers(read_column(series, label), label, index)
        keep = complete_rows(index, {label: np.isnan(found) & w._rows.used}).used & w._rows.used
    z, w = found[keep], w._within(keep)
    if w._linked.sum() < 4:
        raise DataError(
            f"Only {count(int(w._linked.sum()), 'row')} have a value and a neighbour, and 4 are "
            "needed. Use more samples, or weights that reach further."
        )
    if np.ptp(z) <= 1e-14 * np.abs(z).max():
        raise DataError(
            f"The {label} are constant, so they have no autocorrelation. Check the column."
        )
    if w.islands:
        warn(
            f"No neighbours for {count(len(w.islands), 'row')} ({which_rows(w.islands)}). Such "
            "islands are left out of n. kind='knn' gives every row neighbours.",
            DataWarning,
        )
    z = z if basis is not None else z - z.mean()
    return Matched(label, z / np.abs(z).max(), w, basis)


def positions_on(series: pd.Series, index: pd.Index) -> Array:
    """For each label of `index`, its position in a model's rows; -1 if the model lacks it."""
    own = series.index
    if own.equals(index):
        return np.arange(len(index))
    if own.is_unique and index.is_unique and own[series.notna()].isin(index).all():
        # A fresh 0…n−1 index that is merely shorter was reset after rows were dropped.
        was_reset = len(own) < len(index) and own.equals(pd.RangeIndex(len(own)))
        if not was_reset:
            return own.get_indexer(index)
    raise DataError(
        f"The model's data ({count(len(own), 'row')}) and the weights "
        f"({count(len(index), 'row')}) have different indexes, so their rows cannot be matched. "
        "Build both from the same table."
    )
