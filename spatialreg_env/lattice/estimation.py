"""Maximum likelihood for a lattice process, and the expected information (Anselin 1988)."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, special

from spatialreg_env._common import Array
from spatialreg_env.lattice.processes import NAMES, Process, Profile

# Parameters are searched as the logit of their place in the range, up to this size.
_EDGE = 12.0
# Traces are exact up to this many units. Beyond it they come from random probes (Hutchinson
# 1990), with so many that standard errors and direct impacts are good to about 0.2 %.
_MOST_EXACT = 2000


@dataclass(frozen=True)
class Estimate:
    """`covariance` covers β and then the spatial parameters.

    `multipliers` turn a coefficient into its direct and its total impact, and `multiplier_slopes`
    are their derivatives in ρ.
    """

    params: Array
    profile: Profile
    covariance: Array
    converged: bool
    on_bound: bool
    multipliers: Array
    multiplier_slopes: Array


def estimate(process: Process, kept: Array | None = None) -> Estimate:
    """Scan the range, climb from the best peak, and measure the information there.

    With `kept`, the spatial parameters are those, as far as they are in range.
    """
    low, high = process.range
    if kept is not None:
        params = np.clip(kept, 0.9999 * low, 0.9999 * high)
        profile = process.profile(params)
        covariance, multipliers, slopes = _uncertainty(process, params, profile)
        return Estimate(params, profile, covariance, True, False, multipliers, slopes)

    def params_at(t: Array) -> Array:
        return low + (high - low) * special.expit(t)

    def llf(t: Array) -> float:
        return process.profile(params_at(t)).llf

    size = len(NAMES[process.kind])
    axis = np.linspace(
        -4,
        8,
        25 if len(process.y) <= 3000 or (process.filters.is_dense and len(process.y) < 500) else 7,
    )
    # Centred on 0, which may lie near one end of the range.
    axis = axis - 2 + special.logit(-low / (high - low)) * 0.5
    trials = np.array(list(itertools.product(axis, repeat=size)))
    heights = np.array(list(map(llf, trials))).reshape((len(axis),) * size)
    peaks = np.flatnonzero(heights == ndimage.maximum_filter(heights, 3, mode="nearest"))
    climbs = [_climb(llf, trials[peak]) for peak in peaks[np.argsort(-heights.ravel()[peaks])][:3]]
    # The likelihood can rise without bound where I − ρW turns singular; that is no estimate.
    t, converged = max(
        climbs, key=lambda climb: (np.abs(climb[0]).max() < _EDGE - 1, llf(climb[0]))
    )
    params = params_at(t)
    profile = process.profile(params)
    covariance, multipliers, slopes = _uncertainty(process, params, profile)
    on_bound = bool(np.abs(t).max() >= _EDGE - 1)
    return Estimate(
        params, profile, covariance, converged and not on_bound, on_bound, multipliers, slopes
    )


def _climb(llf: Callable[[Array], float], t: Array) -> tuple[Array, bool]:
    """Newton's method on central differences, which need three determinants per parameter."""
    gap, value = 1e-3, llf(t)
    units = gap * np.eye(len(t))
    for _ in range(80):
        above, below = (np.array([llf(t + sign * unit) for unit in units]) for sign in (1, -1))
        gradient, hessian = (above - below) / (2 * gap), np.diag(above + below - 2 * value) / gap**2
        if len(t) == 2:
            both = llf(t + gap) + llf(t - gap) + 2 * value - above.sum() - below.sum()
            hessian[0, 1] = hessian[1, 0] = both / (2 * gap**2)
        free = ~((np.abs(t) >= _EDGE) & (t * gradient > 0))
        values, vectors = np.linalg.eigh(hessian[np.ix_(free, free)])
        step = np.zeros(len(t))
        step[free] = vectors @ np.clip(
            vectors.T @ gradient[free] / np.maximum(np.abs(values), 1e-9), -2, 2
        )
        if np.abs(step).max() < 2e-4:
            return np.clip(t + step, -_EDGE, _EDGE), True
        for _ in range(20):
            trial = np.clip(t + step, -_EDGE, _EDGE)
            if (higher := llf(trial)) > value:
                break
            step = step / 2
        else:
            return t, bool(np.abs(gradient[free]).max() < 1e-3)
        t, value = trial, higher
    return t, False


def _probes(n: int) -> Array:
    """Z with E[Z·Zᵀ] = I."""
    if n <= _MOST_EXACT:
        return np.eye(n)
    count = max(16, _MOST_EXACT**2 // n)
    return np.random.RandomState(0).choice([-1.0, 1.0], size=(n, count)) / np.sqrt(count)


def _uncertainty(process: Process, params: Array, profile: Profile) -> tuple[Array, Array, Array]:
    """Each parameter acts through G = W(I − ρW)⁻¹, or W(I + λW)⁻¹ for a moving average."""
    matrix, (n, size), kind = process.w._matrix, process.x.shape, process.kind
    probes = _probes(n)
    filters = [process.filters.at(-value if kind == "sma" else value) for value in params.tolist()]
    forward = [matrix @ each.solve(probes, False) for each in filters]
    backward = [each.solve(matrix.T @ probes, True) for each in filters]
    traces = np.array([np.vdot(probes, image) for image in forward])
    products = np.array([[np.vdot(b, f) for f in forward] for b in backward])
    if kind == "car":
        spatial, with_scale = products / 2, traces / 2
    else:
        squares = np.array([[np.vdot(b, f) for f in forward] for b in forward])
        spatial, with_scale = (products + products.T) / 2 + squares, traces
    information = np.zeros((size + len(params),) * 2)
    information[:size, :size] = profile.gram / profile.scale
    # σ² is profiled out.
    information[size:, size:] = spatial - 2 * np.outer(with_scale, with_scale) / n
    multipliers, slopes = np.ones(2), np.zeros(2)
    if "lag" in NAMES[kind]:
        (rho, lam), solve = process.split(params), filters[0].solve
        moved = matrix @ solve(process.offset + process.x @ profile.beta, False)
        moved, x = (values - lam * (matrix @ values) for values in (moved, process.x))
        information[size, :size] = information[:size, size] = moved @ x / profile.scale
        information[size, size] += moved @ moved / profile.scale
        reach = solve(np.ones(n), False)
        multipliers = np.array([1 + rho * traces[0] / n, reach.mean()])
        slopes = np.array(
            [(traces[0] + rho * products[0, 0]) / n, solve(matrix @ reach, False).mean()]
        )
    return _inverse(information), multipliers, slopes


def _inverse(information: Array) -> Array:
    """NaN if the parameters cannot be told apart."""
    unit = np.sqrt(np.abs(information.diagonal()))
    scaled = information / np.maximum(np.outer(unit, unit), 1e-300)
    if np.linalg.eigvalsh(scaled)[0] < 1e-14:
        return np.full_like(information, np.nan)
    return np.linalg.inv(scaled) / np.outer(unit, unit)
