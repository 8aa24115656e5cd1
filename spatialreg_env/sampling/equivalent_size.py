"""How many random samples would estimate the area's mean as well as the present layout does."""

import numpy as np
import shapely
from scipy import fft

from spatialreg_env._common import Array
from spatialreg_env.covariance.model import VariogramModel
from spatialreg_env.space.visits import Visits

# The area and the samples are laid on a raster of so many cells a side.
_CELLS = 256


def equivalent_size(model: VariogramModel, places: Array, area: shapely.Geometry) -> float:
    """The variance within the area, over the squared error of the plain mean of the places.

    That error is Matheron's estimation variance, 2γ̄(S, A) − γ̄(S, S) − γ̄(A, A). On a raster these
    sums over pairs are convolutions, so their cost does not depend on the number of samples.
    """
    places = places[Visits.at(places).first_rows]
    if model.psill == 0:
        return float(len(places))
    corners = np.vstack([np.reshape(area.bounds, (2, 2)), places])
    origin, cell = corners.min(axis=0), np.ptp(corners, axis=0) / _CELLS
    x, y = (origin + (np.arange(_CELLS)[:, None] + 0.5) * cell).T
    in_area = shapely.contains_xy(area, x[:, None], y)
    # An area may be too thin to hold the centre of any cell.
    inner_point = shapely.get_coordinates(area.point_on_surface())[0]
    in_area[tuple(((inner_point - origin) / cell).astype(int))] = True
    of_area, of_samples = in_area / in_area.sum(), np.zeros(in_area.shape)
    cells = np.minimum(((places - origin) / cell).astype(int), _CELLS - 1)
    np.add.at(of_samples, tuple(cells.T), 1 / len(places))
    steps = fft.fftfreq(2 * _CELLS, 1 / (2 * _CELLS))
    rise = np.maximum(model(np.hypot(steps[:, None] * cell[0], steps * cell[1])) - model.nugget, 0)

    def over_pairs(weights: Array) -> float:
        pairs = fft.irfft2(np.abs(fft.rfft2(weights, rise.shape)) ** 2)
        return float((pairs * rise).sum())

    error = model.nugget / len(places) - over_pairs(of_samples - of_area)
    return (model.nugget + over_pairs(of_area)) / error
