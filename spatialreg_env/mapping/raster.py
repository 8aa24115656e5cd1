"""The raster that a set of points forms, if they form one."""

from dataclasses import dataclass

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
        """From column and row to coordinates."""
        west, north = self.x[0] - self.width / 2, self.y[0] + self.height / 2
        return Affine(self.width, 0, west, 0, -self.height, north)

    def fill(self, values: Array) -> Array:
        """The points' values in their cells, and NaN elsewhere."""
        cells = np.full((len(self.y), len(self.x)), np.nan)
        cells[self.rows, self.columns] = values
        return cells


def find_raster(xy: Array, cell: float | None) -> Raster | None:
    """None unless every point has a cell of its own. `cell` is a spacing to fall back on."""
    across, down = _axis(xy[:, 0], cell), _axis(-xy[:, 1], cell)
    if across is None or down is None:
        return None
    (columns, west, width), (rows, north, height) = across, down
    width, height = width or height or 1.0, height or width or 1.0
    shape = int(rows.max()) + 1, int(columns.max()) + 1
    # Scattered points with whole-number coordinates also lie on a grid, but an all but empty one.
    if shape[0] * shape[1] > min(MOST_CELLS, max(2000 * len(xy), 100_000)):
        return None
    if np.bincount(rows * shape[1] + columns).max() > 1:
        return None
    x, y = west + width * np.arange(shape[1]), -north - height * np.arange(shape[0])
    return Raster(x, y, width, height, rows, columns)


def _axis(values: Array, cell: float | None) -> tuple[Array, float, float] | None:
    """Each value's step along an axis, the first centre, and the spacing (0 if unknown)."""
    distinct, where = np.unique(values, return_inverse=True)
    gaps, span = np.diff(distinct), distinct[-1] - distinct[0]
    real = gaps[gaps > max(1e-5 * span, 1e-9 * np.abs(distinct).max())]
    if len(real) == 0:
        return np.zeros(len(values), dtype=int), float(distinct[0]), cell or 0.0
    for guess in (np.median(real[real < 1.5 * real.min()]), cell):
        if guess and 0.5 < span / guess < MOST_CELLS:
            steps = np.append(0, np.cumsum(np.rint(gaps / guess))).astype(int)
            spacing = span / max(steps[-1], 1)
            if np.abs(distinct - distinct[0] - spacing * steps).max() < 0.02 * spacing:
                return steps[where], float(distinct[0]), float(spacing)
    return None
