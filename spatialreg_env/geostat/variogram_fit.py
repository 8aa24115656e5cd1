"""A model through a sample variogram, by least squares with gstat's weights, pairs ÷ distance²."""

import numpy as np
from scipy import optimize

from spatialreg_env._common import Array
from spatialreg_env.covariance.correlation import SHAPES
from spatialreg_env.covariance.model import VariogramModel

NO_STRUCTURE = "The variogram shows no spatial structure, so the model is a pure nugget."
# Fewer pairs or bins than these cannot carry three parameters.
_FEWEST_PAIRS, _FEWEST_BINS = 30, 3


def fit_variogram(name: str, pairs: Array, distance: Array, gamma: Array) -> VariogramModel:
    """Nugget and sill are solved for at each trial range, so no starting values are needed."""
    level = float(np.average(gamma, weights=pairs))
    reach = float(distance.max()) or 1.0

    def pure_nugget(note: str) -> VariogramModel:
        return VariogramModel(name, psill=0.0, range=reach, nugget=level, notes=(note,))

    if pairs.sum() < _FEWEST_PAIRS or (distance > 0).sum() < _FEWEST_BINS:
        return pure_nugget(
            f"There are too few pairs ({pairs.sum()} in {len(pairs)} bins) to fit a variogram, so "
            "the model is a pure nugget. Use more samples or a larger cutoff."
        )
    if level == 0:
        return pure_nugget(NO_STRUCTURE)
    shape, nearest = SHAPES[name], distance[distance > 0].min()
    root = np.sqrt(pairs) * reach / np.where(distance > 0, distance, nearest)

    def solve(log_range: float) -> tuple[Array, float]:
        rise = 1 - shape.correlation(distance / reach / np.exp(log_range))
        return optimize.nnls(np.column_stack([root, root * rise]), root * gamma / level)

    # A practical range below the first bin's distance could not be told from a nugget.
    ends = np.log(np.array([nearest / reach, 10]) / shape.practical_range)
    trials = np.linspace(ends[0], ends[1], 60)
    best = int(np.argmin([solve(trial)[1] for trial in trials]))
    bracket = trials[max(best - 1, 0)], trials[min(best + 1, len(trials) - 1)]
    found = optimize.minimize_scalar(lambda t: solve(t)[1], bounds=bracket, options={"xatol": 1e-9})
    nugget, psill = solve(found.x)[0] * level
    if psill < 1e-6 * level or found.x < ends[0] + 1e-3:
        return pure_nugget(NO_STRUCTURE)
    notes: tuple[str, ...] = ()
    if found.x > ends[1] - 1e-3:
        notes = (
            "The variogram does not level off, so the range is at its bound and only the slope "
            "means anything. A trend may be missing from the formula.",
        )
    extent = float(reach * np.exp(found.x))
    return VariogramModel(name, psill=float(psill), range=extent, nugget=float(nugget), notes=notes)
