"""A band's values at any places."""

import numpy as np

from spatialreg_env._common import Array, chunks
from spatialreg_env.reading.rasters.band import Band
from spatialreg_env.reading.rasters.contents import Contents
from spatialreg_env.space.meridian import full_turn, nearest_turn

# In cells. Rounding must not push a point off the raster's edge, nor over a line between cells.
_DECIMALS = 6
_PLACES_AT_ONCE = 250_000


def cell_positions(band: Band, xy: Array) -> Array:
    """Row and column, counted in cells from the first corner, and NaN outside the band."""
    x, y = xy.T
    if (turn := full_turn(band.crs)) is not None:
        x = nearest_turn(x, band.corners[:, 0].mean(), turn)
    inverse = ~band.transform
    column = inverse.a * x + inverse.b * y + inverse.c
    row = inverse.d * x + inverse.e * y + inverse.f
    positions = np.round(np.column_stack([row, column]), _DECIMALS)
    positions[~((positions >= 0) & (positions <= band.shape)).all(axis=1)] = np.nan
    return positions


def values_at(contents: Contents, positions: Array, *, interpolates: bool) -> Array:
    """The value of each position's cell, or one interpolated between the cells around it."""
    values = np.full(len(positions), np.nan)
    inside = np.flatnonzero(~np.isnan(positions[:, 0]))
    read = _bilinear if interpolates else _own_cell
    for part in chunks(len(inside), 1, _PLACES_AT_ONCE):
        values[inside[part]] = read(contents, positions[inside[part]])
    return values


def _own_cell(contents: Contents, positions: Array) -> Array:
    cells = np.minimum(positions.astype(int), np.subtract(contents.band.shape, 1))
    return contents.decoded(contents.band.at(*cells.T))


def _bilinear(contents: Contents, positions: Array) -> Array:
    """Cells without data get no weight, and a place in such a cell gets no value."""
    before = np.floor(positions - 0.5)
    fraction = positions - 0.5 - before
    corners = np.array([[0, 0], [0, 1], [1, 0], [1, 1]])[:, None, :]
    cells = np.clip(before.astype(int) + corners, 0, np.subtract(contents.band.shape, 1))
    values = contents.decoded(contents.band.at(*cells.reshape(-1, 2).T)).reshape(4, -1)
    weights = np.where(corners, fraction, 1 - fraction).prod(axis=2) * ~np.isnan(values)
    own_corner = (fraction >= 0.5) @ [2, 1]
    in_own_cell = values[own_corner, np.arange(len(positions))]
    total = np.where(np.isnan(in_own_cell), np.nan, weights.sum(axis=0))
    return (weights * np.nan_to_num(values)).sum(axis=0) / total
