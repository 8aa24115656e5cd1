"""Fitting a max-stable process, without starting values from the user."""

from functools import partial

import numpy as np

from spatialreg_env._common import Array
from spatialreg_env.errors import DataError, some
from spatialreg_env.extremes.estimators import FEWEST_SHARED
from spatialreg_env.extremes.max_stable_model import MaxStableModel
from spatialreg_env.extremes.maxima import Maxima
from spatialreg_env.extremes.objectives import PairCriterion, PairwiseLikelihood, ThetaLeastSquares
from spatialreg_env.extremes.pairs import Pairs
from spatialreg_env.extremes.parameters import ParameterSpace
from spatialreg_env.extremes.processes import WIDEST_PLANE, MaxStableProcess
from spatialreg_env.extremes.uncertainty import SandwichErrors
from spatialreg_env.numerics.newton import Pace
from spatialreg_env.numerics.search import Expansion, Minimum, minimise

_ROUGH = Pace(longest_step=1.5, least_gain=5e-3, most_steps=300)
_FINE = Pace(longest_step=1.5, least_gain=5e-7, most_steps=300)


def fit_process(
    maxima: Maxima,
    process: MaxStableProcess,
    fixed: dict[str, float],
    method: str,
    cutoff: float | None,
) -> MaxStableModel:
    """Fit by least squares, which is quick, and from there by the likelihood if asked to."""
    in_plane = process.is_anisotropic
    pairs = Pairs.of(maxima, cutoff, in_plane=in_plane)
    estimable_pairs = Pairs.of(maxima, cutoff, fewest_blocks=FEWEST_SHARED, in_plane=in_plane)
    _check_places(maxima, pairs, process, fixed)
    squares = ThetaLeastSquares(maxima, estimable_pairs, process.family)
    starts = _least_squares_peaks(ParameterSpace(process, fixed, estimable_pairs.lags), squares)
    likelihood = PairwiseLikelihood(maxima, pairs, process.family)
    criterion: PairCriterion = likelihood if method == "likelihood" else squares
    space = ParameterSpace(process, fixed, criterion.pairs.lags)
    best = _search(space, criterion, [space.position_of(start) for start in starts], _FINE)
    links, _ = process.links(space.params(best.params), pairs.lags)
    llf = likelihood(links).value
    errors = SandwichErrors.at(space, criterion, best.params)
    notes = errors.notes(space, best.params)
    if not best.converged:
        notes.append(
            "The fit did not converge. Hold a parameter with fixed=, or try another model."
        )
    if process.model == "schlather" and _distant_theta(squares) > 1.85:
        notes.append(
            "Distant stations are nearly independent, which Schlather's model cannot describe: its "
            "theta levels off at 1.71. Try 'brown_resnick'."
        )
    return MaxStableModel(
        maxima, space, best.params, errors, method, llf, best.converged, tuple(notes)
    )


def _loss(space: ParameterSpace, criterion: PairCriterion, position: Array) -> Expansion:
    """Minus the criterion, with its exact gradient and its expected curvature."""
    if not space.process.is_valid(space.params(position)):
        return Expansion(np.inf, lambda: (np.zeros(len(position)), np.eye(len(position))))
    links, jacobian = space.links(position)
    with np.errstate(all="ignore"):
        value, slopes, information = criterion(links)
    return Expansion(
        -value if np.isfinite(value) else np.inf,
        lambda: (-slopes @ jacobian, (jacobian.T * information) @ jacobian),
    )


def _search(
    space: ParameterSpace, criterion: PairCriterion, starts: list[Array], pace: Pace
) -> Minimum:
    loss = partial(_loss, space, criterion)
    return minimise(loss, starts, space.bounds, most=len(starts), pace=pace, learns_curvature=True)


def _least_squares_peaks(
    space: ParameterSpace, squares: ThetaLeastSquares
) -> list[dict[str, float]]:
    """The parameters at the distinct optima that the best few points of a grid lead to."""
    # A correlation that oscillates gives many optima.
    start_count = 5 if space.process.correlation == "bessel" else 2
    grid = sorted(space.grid(), key=lambda position: _loss(space, squares, position).value)
    ends = [_search(space, squares, [start], _ROUGH) for start in grid[:start_count]]
    peaks: list[Array] = []
    for end in sorted(ends, key=lambda end: end.value):
        if all(np.abs(end.params - peak).max(initial=0) > 0.3 for peak in peaks):
            peaks.append(end.params)
    # A peak on a bound may lie on a plateau, from which no slope leads back.
    starts = [np.clip(peak, space.bounds.low + 0.02, space.bounds.high - 0.02) for peak in peaks]
    if any(space.is_on_bound(peak).any() for peak in peaks):
        starts.append(grid[0])
    return [space.params(start) for start in starts]


def _distant_theta(squares: ThetaLeastSquares) -> float:
    """The median estimate of θ in the most distant quarter of the pairs."""
    distances = squares.pairs.distances
    return float(np.median(squares.theta[distances >= np.quantile(distances, 0.75)]))


def _check_places(
    maxima: Maxima, pairs: Pairs, process: MaxStableProcess, fixed: dict[str, float]
) -> None:
    coincide = pairs.distances == 0
    has_nugget = "nugget" in process.names and fixed.get("nugget") != 0
    if coincide.all() or (coincide.any() and not has_nugget):
        stations = maxima.network.stations[
            np.union1d(pairs.first[coincide], pairs.second[coincide])
        ]
        raise DataError(
            f"Some stations share a place ({some(stations)}), and "
            "without a nugget their maxima would have to be equal. Keep one, or fit a nugget."
        )
    is_curved = not maxima.network.sites.is_flat
    if process.is_anisotropic and is_curved and pairs.distances.max() > WIDEST_PLANE:
        raise DataError(
            "The stations span too much of the globe for one direction to hold. Pass "
            "isotropic=True, or project them."
        )
