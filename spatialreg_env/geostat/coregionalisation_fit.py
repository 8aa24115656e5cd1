"""A linear model of coregionalisation through direct and cross-variograms, by least squares."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from spatialreg_env._common import Array
from spatialreg_env.covariance.coregionalisation import Coregionalization
from spatialreg_env.errors import DataError
from spatialreg_env.geostat.binning import Binning
from spatialreg_env.geostat.bins import Bins, Geometry
from spatialreg_env.geostat.variogram_fit import MISFIT_UNIT, GeometrySpace, model_with
from spatialreg_env.numerics.newton import Bounds, Pace
from spatialreg_env.numerics.search import least_squares

# Fitted matrices are shrunk this much towards their diagonals, so that no two variables are
# taken as exact copies.
_SHRINK = 0.01
# The factors are of variables with a spread of 1, so this bound is never near.
_LARGEST_FACTOR = 100.0


@dataclass(frozen=True)
class BinnedCrossVariogram:
    """The bins of each pair of variables, by their positions in `labels`.

    `pseudo` are the pairs whose bins rise from an arbitrary level, and `spreads` the variables'
    standard deviations.
    """

    labels: tuple[str, ...]
    distance_unit: str | None
    binning: Binning
    bins: Mapping[tuple[int, int], Bins]
    pseudo: frozenset[tuple[int, int]]
    spreads: Array
    is_synthetic: bool


def fit_coregionalisation(
    sample: BinnedCrossVariogram, name: str, held: Mapping[str, float]
) -> Coregionalization:
    """Both matrices are fitted through their Cholesky factors, so they cannot be invalid."""
    size = len(sample.labels)
    if any(sample.bins[variable, variable].are_too_few for variable in range(size)):
        raise DataError(
            "A variable has too few pairs to fit a variogram. Give a Coregionalization as model=."
        )
    model_with(name, {"psill": 1.0, "range": 1.0, **held})
    usable = {pair: bins for pair, bins in sample.bins.items() if not bins.are_too_few}
    roots = {pair: bins.root_weights for pair, bins in usable.items()}
    unusable = [pair for pair in sample.bins if pair not in usable]
    without_level = [pair for pair in sample.bins if pair in sample.pseudo or pair not in usable]
    space, lower = GeometrySpace(name, sample.bins[0, 0], held), np.tril_indices(size)
    scales = np.outer(sample.spreads, sample.spreads)

    def highest_rise(geometry: Geometry) -> float:
        return float(sample.bins[0, 0].rise(name, geometry).max())

    def unpacked(params: Array) -> tuple[Geometry, Array, Array]:
        """The geometry, and the nugget and partial sill of the variables over their spreads."""
        geometry, factors = space.geometry(params[: len(space)]), np.zeros((2, size, size))
        factors[:, lower[0], lower[1]] = params[len(space) :].reshape(2, -1)
        nugget, rise = factors @ factors.transpose(0, 2, 1)
        return geometry, nugget, rise / highest_rise(geometry)

    def misfits(params: Array) -> Array:
        geometry, nugget, psill = unpacked(params)
        parts = []
        for pair, bins in usable.items():
            rest = bins.gamma / scales[pair] - psill[pair] * bins.rise(name, geometry)
            is_pseudo = pair in sample.pseudo
            level = np.average(rest, weights=roots[pair] ** 2) if is_pseudo else nugget[pair]
            parts.append(roots[pair] * (rest - level))
        # Cross terms that no pair speaks of are drawn to 0.
        parts.append(np.array([nugget[pair] for pair in without_level]))
        parts.append(np.array([psill[pair] * highest_rise(geometry) for pair in unusable]))
        return np.concatenate(parts) / MISFIT_UNIT

    factors = np.tile(np.sqrt(0.5) * np.eye(size)[lower], 2)
    largest = np.full(len(factors), _LARGEST_FACTOR)
    best = least_squares(
        misfits,
        [np.append(np.full(len(space), share), factors) for share in (0.3, 0.6)],
        Bounds(np.append(space.bounds.low, -largest), np.append(space.bounds.high, largest)),
        most=2,
        pace=Pace(longest_step=0.25, least_gain=1e-4, most_steps=60),
    ).params
    _, nugget, psill = unpacked(best)
    shrunk_scales = scales * (1 - _SHRINK * (1 - np.eye(size)))
    structure = space.model(best[: len(space)], 1.0, 0.0)
    return Coregionalization(
        name,
        psill=psill * shrunk_scales,
        nugget=nugget * shrunk_scales,
        range=structure.range,
        shape=structure.shape,
        angle=structure.angle,
        ratio=structure.ratio,
        notes=structure.notes,
    )
