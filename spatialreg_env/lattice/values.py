"""Values, or a model's residuals, matched with the rows of the weights."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from spatialreg_env._common import Array, unwrap
from spatialreg_env.data.rows import Rows, align, complete_rows
from spatialreg_env.data.table import as_numbers, read_column
from spatialreg_env.errors import DataError, DataWarning, OptionError, count, warn, which_rows
from spatialreg_env.lattice.weights import Weights
from spatialreg_env.prediction.predictor import Predictor


@dataclass(frozen=True)
class Matched:
    """`z` is centred and has mean square 1. Least-squares residuals come with their `basis`.

    `weights` cover the rows of `z`, on the index of the values.
    """

    label: str
    z: Array
    weights: Weights
    basis: Array | None
    is_synthetic: bool

    @property
    def n(self) -> int:
        """The number of rows that have a neighbour."""
        return int(self.weights._linked.sum())


def require_weights(w: object) -> Weights:
    """Return `w` if it came from spatial_weights()."""
    if not isinstance(w, Weights):
        raise OptionError(f"w is a {type(w).__name__}. Pass it through spatial_weights() first.")
    return w


def warn_of_islands(w: Weights, consequence: str) -> None:
    """Name the rows that have no neighbour."""
    if w.islands:
        warn(
            f"No neighbours for {count(len(w.islands), 'row')} ({which_rows(w.islands)}). Such "
            f"islands {consequence}. kind='knn' gives every row neighbours.",
            DataWarning,
        )


def match(values: Any, w: Weights, *, exact: bool = False) -> Matched:
    """Keep the rows that have both a value and a place, and standardise the weights again."""
    w, basis, sites = require_weights(w), None, None
    if isinstance(values, Predictor):
        model = unwrap(values)
        residuals = model.spatial_residuals()
        label, series = f"residuals of {model.quantity.name}", residuals.values
        basis, found = residuals.basis if exact else None, series.to_numpy()
        known = ~np.isnan(found)
        if model.sites is not None:
            sites = model.sites.spread(model.observed.notna().to_numpy())
    else:
        is_series = isinstance(values, pd.Series)
        series = values if is_series else align(values, w._rows.index, "The values", "the weights")
        label = "values" if series.name is None else str(series.name)
        found = as_numbers(read_column(series, label), label, series.index)
        known = complete_rows(series.index, {label: np.isnan(found)}).used
    positions = w._positions(series.index, f"The {label}", sites)
    keep = known & (positions >= 0)
    z, w = found[keep], w._taken(positions[keep], Rows(series.index, keep))
    if w._linked.sum() < 4:
        raise DataError(
            f"Only {w._linked.sum()} of the rows have both a value and a neighbour, and 4 are "
            "needed. Use more samples, or weights that reach further."
        )
    if np.ptp(z) <= 1e-14 * np.abs(z).max():
        raise DataError(f"Every value is the same ({label}): a constant has no autocorrelation.")
    warn_of_islands(w, "are left out of n")
    if basis is None or len(basis) != len(z):
        basis, z = None, z - z.mean()
    synthetic = w._is_synthetic or (
        isinstance(values, Predictor) and unwrap(values).quantity.is_synthetic
    )
    z = z / np.abs(z).max()
    return Matched(label, z / np.sqrt(z @ z / len(z)), w, basis, synthetic)
