"""How the error of the area's mean, and of a kriged map, falls with the number of samples."""

from typing import Any

import numpy as np
from scipy import special
from scipy.spatial import KDTree
from scipy.spatial.distance import pdist

from spatialreg_env._common import Array
from spatialreg_env.covariance.model import VariogramModel
from spatialreg_env.sampling.layouts import lattice_points, random_points

SIZES = np.unique(np.geomspace(4, 20_000, 40).round().astype(int))
_NEIGHBOURS = 20


class Survey:
    """Square grids of each of `SIZES` over an area, and random places at which to judge them."""

    def __init__(self, shape: Any) -> None:
        random = np.random.default_rng(0)
        self.area = float(shape.area)
        self.across = pdist(random_points(shape, 400, random))
        self.within_cell = pdist(random.uniform(size=(200, 2)))
        # Per size: distances among a place's nearest nodes, and from those to the place.
        self.neighbourhoods: list[list[tuple[Array, Array]]] = []
        for size in SIZES:
            repeats = int(np.clip(2000 // size, 1, 12))
            self.neighbourhoods.append(
                [self._around(shape, size, 480 // repeats, random) for _ in range(repeats)]
            )

    def _around(
        self, shape: Any, size: int, places: int, random: np.random.Generator
    ) -> tuple[Array, Array]:
        nodes = lattice_points(shape, np.sqrt(self.area / size), random.uniform(size=2))
        if len(nodes) < 2:
            nodes = random_points(shape, size, random)
        reach, nearest = KDTree(nodes).query(
            random_points(shape, places, random), min(len(nodes), _NEIGHBOURS)
        )
        near = nodes[nearest]
        return np.linalg.norm(near[:, :, None] - near[:, None], axis=-1), reach

    def kriging_error(self, model: VariogramModel) -> Array:
        """The mean standard deviation of ordinary kriging (McBratney and Webster 1981)."""
        sill, errors = model.psill + model.nugget, []
        for layouts in self.neighbourhoods:
            variances = []
            for among, reach in layouts:
                k = reach.shape[1]
                system, right = np.ones((len(reach), k + 1, k + 1)), np.ones((len(reach), k + 1))
                system[:, :k, :k], system[:, k, k], right[:, :k] = (
                    model(among) / sill,
                    0,
                    model(reach) / sill,
                )
                variances.append(
                    (np.linalg.solve(system, right[..., None])[..., 0] * right).sum(axis=1)
                )
            errors.append(np.sqrt(sill * np.maximum(np.concatenate(variances), 0)).mean())
        # The layouts are random, so neighbouring sizes may come out in the wrong order.
        return np.minimum.accumulate(errors)

    def stratified_share(self, model: VariogramModel) -> Array:
        """The variance of the mean with one sample in each of n compact cells, over that with n
        samples anywhere: the mean semivariance within a cell, over that within the area.
        """
        within = [model(self.within_cell * np.sqrt(self.area / size)).mean() for size in SIZES]
        return np.minimum(np.array(within) / model(self.across).mean(), 1)


def half_width(variation: float, sizes: Array, confidence: float) -> Array:
    """Of a confidence interval for the mean of random samples, relative to that mean."""
    return special.stdtrit(sizes - 1, (1 + confidence) / 2) * variation / np.sqrt(sizes)


def size_for(target: float, errors: Array) -> float:
    """The first size at which a falling curve over `SIZES` meets the target; NaN if none does."""
    if errors[-1] > target:
        return np.nan
    met = int(np.argmax(errors <= target))
    if met == 0:
        return float(SIZES[0])
    pair = [met, met - 1]
    return float(
        np.ceil(np.exp(np.interp(np.log(target), np.log(errors[pair]), np.log(SIZES[pair]))) - 1e-9)
    )
