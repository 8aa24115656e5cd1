"""The raster that a set of points forms, if they form one."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from rasterio import Affine

from spatialreg_env._common import Array
from spatialreg_env.mapping.grids import MOST_CELLS
from spatialreg_env.space.depths import Depths


class Layers(NamedTuple):
    """The `top` and `bottom` of each layer from the surface down, and each point's `position`."""

    top: Array
    bottom: Array
    position: Array

    @classmethod
    def of(cls, depths: Depths) -> "Layers":
        """The distinct intervals among these."""
        ends, position = np.unique(
            np.round(depths.top + 1j * depths.bottom, 9), return_inverse=True
        )
        return cls(ends.real, ends.imag, position)

    @property
    def coordinates(self) -> dict[str, tuple[str, Array]]:
        """Those of a Dataset's dimension `depth`, which holds the middles."""
        ends = {"depth": (self.top + self.bottom) / 2, "top": self.top, "bottom": self.bottom}
        return {name: ("depth", values) for name, values in ends.items()}


@dataclass(frozen=True)
class Raster:
    """Cell centres west to east and north to south, and each point's row and column."""

    x: Array
    y: Array
    width: float
    height: float
    rows: Array
    columns: Array
    layers: Layers | None = None

    @property
    def dims(self) -> tuple[str, ...]:
        """The names of the axes of `fill`."""
        return ("y", "x") if self.layers is None else ("depth", "y", "x")

    @property
    def shape(self) -> tuple[int, ...]:
        """Their lengths."""
        size = len(self.y), len(self.x)
        return size if self.layers is None else (len(self.layers.top), *size)

    @property
    def cells(self) -> tuple[Array, ...]:
        """Each point's position along them."""
        place = self.rows, self.columns
        return place if self.layers is None else (self.layers.position, *place)

    @property
    def transform(self) -> Affine:
        """The map from column and row to coordinates, as a GeoTIFF stores it."""
        west, north = self.x[0] - self.width / 2, self.y[0] + self.height / 2
        return Affine(self.width, 0, west, 0, -self.height, north)

    def fill(self, values: Array) -> Array:
        """The points' values in their cells, and NaN elsewhere."""
        cells = np.full(self.shape, np.nan)
        cells[self.cells] = values
        return cells


def find_raster(xy: Array, cell: float | None, layers: Layers | None = None) -> Raster | None:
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
    places = rows * n_columns + columns
    if layers is not None:
        if len(layers.top) * n_rows * n_columns > MOST_CELLS:
            return None
        places = places + layers.position * n_rows * n_columns
    if np.bincount(places).max() > 1:
        return None
    x = eastward.first + width * np.arange(n_columns)
    y = -southward.first - height * np.arange(n_rows)
    return Raster(x, y, width, height, rows, columns, layers)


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
