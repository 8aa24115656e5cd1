"""One layer of a raster, wherever its cells are kept."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from pyproj import CRS
from rasterio import Affine

from spatialreg_env._common import Array

_WINDOW_SIDE = 1024


@dataclass(frozen=True)
class Band:
    """`read(rows, columns)` gives a window as floats, with NaN for declared no-data.

    The values still need `scale` and `offset`. `unpacked_by` is the scale and offset that xarray
    has applied already. `labels` are the words that the values stand for in an array of text.
    """

    name: str | None
    read: Callable[[slice, slice], Array]
    shape: tuple[int, int]
    transform: Affine
    crs: CRS | None
    stored_type: np.dtype
    declares_no_data: bool
    declares_classes: bool
    scale: float = 1.0
    offset: float = 0.0
    unpacked_by: tuple[float, float] = (1.0, 0.0)
    unit: str | None = None
    labels: tuple[str, ...] | None = None
    is_striped: bool = False

    @property
    def is_packed(self) -> bool:
        """Whether the stored numbers stand for others."""
        return (self.scale, self.offset) != (1, 0) or self.unpacked_by != (1, 0)

    @property
    def corners(self) -> Array:
        """The x and y of the four outer corners."""
        rows, columns = self.shape
        ends = np.array([[column, row, 1] for column in (0, columns) for row in (0, rows)])
        return ends @ np.reshape(self.transform[:6], (2, 3)).T

    @property
    def window_shape(self) -> tuple[int, int]:
        """The most that is read at once. Whole rows suit a file that is stored in strips."""
        width = self.shape[1] if self.is_striped else min(self.shape[1], _WINDOW_SIDE)
        return max(1, _WINDOW_SIDE**2 // width), width

    def windows(self) -> list[tuple[slice, slice]]:
        """Rows and columns that together cover the band."""
        height, width = self.window_shape
        rows, columns = self.shape
        return [
            (slice(top, min(top + height, rows)), slice(left, min(left + width, columns)))
            for top in range(0, rows, height)
            for left in range(0, columns, width)
        ]

    def at(self, rows: Array, columns: Array) -> Array:
        """What `read` gives for these cells, from only the windows that hold any."""
        height, width = self.window_shape
        window = rows // height * self.shape[1] + columns // width
        order = np.argsort(window, kind="stable")
        values = np.empty(len(rows))
        for group in np.split(order, np.flatnonzero(np.diff(window[order])) + 1):
            row, column = rows[group], columns[group]
            top, left = int(row.min()), int(column.min())
            cells = self.read(slice(top, int(row.max()) + 1), slice(left, int(column.max()) + 1))
            values[group] = cells[row - top, column - left]
        return values
