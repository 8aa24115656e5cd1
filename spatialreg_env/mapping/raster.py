"""The raster that a set of points forms, if they form one."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from rasterio import Affine

from spatialreg_env._common import Array
from spatialreg_env.mapping.grids import MOST_CELLS


@dataclass(frozen=True)
class Raster:
    """Cell centres west to east and north to south, and each point's row and column."""

    x: Array
    y: Array
    width: float
    height: float
    rows: Array
    columns: Array

    @property
    def transform(self) -> Affine:
        """The map from column and row to coordinates, as a GeoTIFF stores it."""
        west, north = self.x[0] - self.width / 2, self.y[0] + self.height / 2
        return Affine(self.width, 0, west, 0, -self.height, north)

    def fill(self, values: Array) -> Array:
        """The points' values in their cells, and NaN elsewhere."""
        cells = np.full((len(self.y), len(self.x)), np.nan)
        cells[self.rows, self.columns] = values
        return cells


def find_raster(xy: Array, cell: float | None) -> Raster | None:
    """The raster in which each point has a cell to itself, or None if there is none.

    `cell` is a spacing to try where the points leave it in doubt.
    """
    eastward = _regular_axis(xy[:, 0], cell)
    southward = _regular_axis(-xy[:, 1], cell)
    if eastward is None or southward is None:
        return None
    width = eastward.spacing or southward.spacing or 1.0
    height = southward.spacing or width
    rows, columns = southward.steps, eastward.steps
    n_rows, n_columns = int(rows.max()) + 1, int(columns.max()) + 1
    # Scattered points with whole-number coordinates also lie on a grid, but an all but empty one.
    if n_rows * n_columns > min(MOST_CELLS, max(2000 * len(xy), 100_000)):
        return None
    if np.bincount(rows * n_columns + columns).max() > 1:
        return None
    x = eastward.first + width * np.arange(n_columns)
    y = -southward.first - height * np.arange(n_rows)
    return Raster(x, y, width, height, rows, columns)


class _RegularAxis(NamedTuple):
    """Each point's number of steps from the `first` centre. An unknown `spacing` is None."""

    steps: Array
    first: float
    spacing: float | None


def _regular_axis(values: Array, cell: float | None) -> _RegularAxis | None:
    """The equal steps on which the values lie, to within 2 % of one, or None if they do not."""
    distinct, positions = np.unique(values, return_inverse=True)
    first, span = float(distinct[0]), distinct[-1] - distinct[0]
    gaps = np.diff(distinct)
    # Rounding, or a trip through another CRS, spreads one column's values a little.
    real_gaps = gaps[gaps > max(1e-5 * span, 1e-9 * np.abs(distinct).max())]
    if len(real_gaps) == 0:
        return _RegularAxis(np.zeros(len(values), dtype=int), first, cell)
    single_step = np.median(real_gaps[real_gaps < 1.5 * real_gaps.min()])
    for guess in (single_step, cell):
        if guess and 0.5 < span / guess < MOST_CELLS:
            steps = np.append(0, np.cumsum(np.rint(gaps / guess))).astype(int)
            spacing = span / max(steps[-1], 1)
            if np.abs(distinct - first - spacing * steps).max() < 0.02 * spacing:
                return _RegularAxis(steps[positions], first, float(spacing))
    return None
