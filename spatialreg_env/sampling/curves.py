"""How the error of the area's mean, and of a kriged map, falls with the number of samples."""

from typing import NamedTuple

import numpy as np
import shapely
from scipy import special
from scipy.spatial import KDTree
from scipy.spatial.distance import pdist

from spatialreg_env._common import Array
from spatialreg_env.covariance.model import VariogramModel
from spatialreg_env.sampling.layouts import lattice_points, random_points

# The numbers of samples at which the curves are computed.
SIZES = np.unique(np.geomspace(4, 20_000, 40).round().astype(int))
_NEIGHBOURS = 20
# The random places at which the map is judged, for each size.
_TEST_PLACES = 480


class _NearestNodes(NamedTuple):
    """For each test place, the distances between its nearest grid nodes, and from those to it."""

    between: Array
    to_place: Array


class TrialGrids:
    """Square grids of each of `SIZES` over an area, and random places at which to judge them.

    Only distances are kept, so one set of grids serves the variogram of every contaminant.
    """

    def __init__(self, shape: shapely.Geometry) -> None:
        random = np.random.default_rng(0)
        self.area = float(shape.area)
        self.distances_in_area = pdist(random_points(shape, 400, random))
        self.distances_in_unit_cell = pdist(random.uniform(size=(200, 2)))
        self.grids_by_size: list[list[_NearestNodes]] = []
        for size in SIZES:
            # A coarse grid depends much on where it starts, so several are tried.
            repeats = int(np.clip(2000 // size, 1, 12))
            self.grids_by_size.append(
                [_trial_grid(shape, size, _TEST_PLACES // repeats, random) for _ in range(repeats)]
            )

    def kriging_error(self, model: VariogramModel) -> Array:
        """The mean standard deviation of ordinary kriging (McBratney and Webster 1981)."""
        errors = []
        for grids in self.grids_by_size:
            variances = np.concatenate([_kriging_variances(model, grid) for grid in grids])
            errors.append(np.sqrt(np.maximum(variances, 0)).mean())
        # The grids are random, so neighbouring sizes may come out in the wrong order.
        return np.minimum.accumulate(errors)

    def stratified_share(self, model: VariogramModel) -> Array:
        """The share of the mean's variance that is left with one sample in each of n equal cells.

        It is the mean semivariance within a cell, over that within the whole area.
        """
        cell_sides = np.sqrt(self.area / SIZES)
        in_cell = [model(self.distances_in_unit_cell * side).mean() for side in cell_sides]
        return np.minimum(np.array(in_cell) / model(self.distances_in_area).mean(), 1)


def _trial_grid(
    shape: shapely.Geometry, size: int, places: int, random: np.random.Generator
) -> _NearestNodes:
    nodes = lattice_points(shape, np.sqrt(shape.area / size), random.uniform(size=2))
    if len(nodes) < 2:
        nodes = random_points(shape, size, random)
    test_places = random_points(shape, places, random)
    to_place, rows = KDTree(nodes).query(test_places, min(len(nodes), _NEIGHBOURS))
    east, north = (axis[:, :, None] - axis[:, None] for axis in nodes.T[:, rows])
    return _NearestNodes(np.sqrt(east**2 + north**2), to_place)


def _kriging_variances(model: VariogramModel, grid: _NearestNodes) -> Array:
    """The variance of ordinary kriging at each test place, which needs no measured values."""
    sill = model.psill + model.nugget
    places, nodes = grid.to_place.shape
    # The last row and column make the weights sum to one.
    system = np.ones((places, nodes + 1, nodes + 1))
    system[:, :nodes, :nodes] = model(grid.between) / sill
    system[:, nodes, nodes] = 0
    right_side = np.ones((places, nodes + 1))
    right_side[:, :nodes] = model(grid.to_place) / sill
    weights = np.linalg.solve(system, right_side[..., None])[..., 0]
    return sill * (weights * right_side).sum(axis=1)


def half_width(variation: float, sizes: Array, confidence: float) -> Array:
    """Half of Student's interval for the mean of random samples, as a share of that mean.

    `variation` is the samples' coefficient of variation.
    """
    return special.stdtrit(sizes - 1, (1 + confidence) / 2) * variation / np.sqrt(sizes)


def size_for(target: float, errors: Array) -> float:
    """The first size at which a falling curve over `SIZES` meets the target, or else NaN."""
    if errors[-1] > target:
        return np.nan
    first_met = int(np.argmax(errors <= target))
    if first_met == 0:
        return float(SIZES[0])
    # Errors fall as a power of the size, so the curve is nearly straight between logs.
    bracket = [first_met, first_met - 1]
    log_size = np.interp(np.log(target), np.log(errors[bracket]), np.log(SIZES[bracket]))
    return float(np.ceil(np.exp(log_size) - 1e-9))
