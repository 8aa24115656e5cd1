"""Maximum likelihood for the spatial parameters of a lattice process."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, special

from spatialreg_env._common import Array
from spatialreg_env.lattice.information import ImpactMultipliers, covariance_and_multipliers
from spatialreg_env.lattice.processes import ConcentratedFit, LatticeProcess
from spatialreg_env.numerics.newton import Bounds, Pace
from spatialreg_env.numerics.search import minimise_values

# Each parameter is searched as the logit of its place in its range, up to this size.
_LARGEST_LOGIT = 12.0
_MOST_PEAKS = 3


@dataclass(frozen=True)
class LatticeEstimate:
    """`params` are the spatial parameters, and `covariance` covers β and then those."""

    params: Array
    concentrated: ConcentratedFit
    covariance: Array
    multipliers: ImpactMultipliers
    converged: bool
    on_bound: bool


def estimate(process: LatticeProcess) -> LatticeEstimate:
    """Scan the parameters' range, and search from the highest peaks of the likelihood."""
    low, high = process.parameter_range

    def params_at(logits: Array) -> Array:
        return low + (high - low) * special.expit(logits)

    def loss(logits: Array) -> float:
        return -process.concentrated(params_at(logits)).llf

    edge = np.full(len(process.parameter_names), _LARGEST_LOGIT)
    # The curvature grows with the sample, so this stops at about the same length of step in any.
    pace = Pace(longest_step=2.0, least_gain=1e-9 * len(process.y))
    ends = [
        minimise_values(loss, [start], Bounds(-edge, edge), pace=pace)
        for start in _scanned_peaks(process, loss)
    ]
    # The likelihood can rise without bound where I − ρW turns singular, which is no estimate.
    best = min(ends, key=lambda end: (_is_on_bound(end.params), end.value))
    on_bound = _is_on_bound(best.params)
    return _estimate_at(
        process,
        params_at(best.params),
        converged=best.converged and not on_bound,
        on_bound=on_bound,
    )


def estimate_trend(process: LatticeProcess, params: Array) -> LatticeEstimate:
    """Estimate only β and σ², with the spatial parameters held as near to these as is in range."""
    low, high = process.parameter_range
    held = np.clip(params, 0.9999 * low, 0.9999 * high)
    return _estimate_at(process, held, converged=True, on_bound=False)


def _estimate_at(
    process: LatticeProcess, params: Array, *, converged: bool, on_bound: bool
) -> LatticeEstimate:
    concentrated = process.concentrated(params)
    covariance, multipliers = covariance_and_multipliers(process, params, concentrated)
    return LatticeEstimate(params, concentrated, covariance, multipliers, converged, on_bound)


def _is_on_bound(logits: Array) -> bool:
    return bool(np.abs(logits).max() >= _LARGEST_LOGIT - 1)


def _scanned_peaks(process: LatticeProcess, loss: Callable[[Array], float]) -> Array:
    """The best few points of a grid of logits that are each better than all around them."""
    low, high = process.parameter_range
    # A large sample's determinants are dear, so it gets a coarse grid.
    steps = 25 if len(process.y) <= 3000 else 7
    # The grid leans towards the logit of ρ = 0, which may lie near one end of the range.
    axis = np.linspace(-6, 6, steps) + special.logit(-low / (high - low)) / 2
    dimensions = len(process.parameter_names)
    grid = np.array(list(itertools.product(axis, repeat=dimensions)))
    losses = np.array([loss(logits) for logits in grid])
    lowest_nearby = ndimage.minimum_filter(
        losses.reshape([steps] * dimensions), size=3, mode="nearest"
    )
    peaks = np.flatnonzero(losses == lowest_nearby.ravel())
    return grid[peaks[np.argsort(losses[peaks])][:_MOST_PEAKS]]
