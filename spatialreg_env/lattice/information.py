"""The expected information of a lattice process (Anselin 1988), and the impacts of its lag.

Each spatial parameter acts through G = W(I − ρW)⁻¹, or W(I + λW)⁻¹ for a moving average, and both
need only traces of G and of its products.
"""

from typing import NamedTuple

import numpy as np

from spatialreg_env._common import Array
from spatialreg_env.lattice.processes import ConcentratedFit, LatticeProcess

# Traces are exact up to this many units. Beyond it they come from random probes (Hutchinson
# 1990), with so many that standard errors and direct impacts are good to about 0.2 %.
MOST_EXACT = 2000


class ImpactMultipliers(NamedTuple):
    """What turns coefficients into impacts, and the slopes of that in ρ.

    The rows are for a column's coefficient and for its lag's. The columns are for the direct and
    the total impact.
    """

    values: Array
    slopes: Array


def covariance_and_multipliers(
    process: LatticeProcess, params: Array, concentrated: ConcentratedFit
) -> tuple[Array, ImpactMultipliers]:
    """The covariance of β and then the spatial parameters, and the multipliers of the impacts."""
    matrix = process.weights.matrix
    n, coefficient_count = process.x.shape
    of_beta, of_spatial = slice(coefficient_count), slice(coefficient_count, None)
    sign = -1 if process.kind == "sma" else 1
    factors = [process.filter.at(sign * value) for value in params.tolist()]
    probes = _probes(n)
    images = [matrix @ factor.solve(probes) for factor in factors]
    transposed_images = [factor.solve_transposed(matrix.T @ probes) for factor in factors]
    traces = np.array([np.vdot(probes, image) for image in images])  # tr Gᵢ
    product_traces = _inner_products(transposed_images, images)  # tr GᵢGⱼ
    if process.kind == "car":
        spatial_block = product_traces / 2
        with_scale = traces / 2
    else:
        spatial_block = (product_traces + product_traces.T) / 2 + _inner_products(images, images)
        with_scale = traces
    size = coefficient_count + len(params)
    information = np.zeros((size, size))
    information[of_beta, of_beta] = concentrated.gram / concentrated.scale
    # σ² is profiled out.
    information[of_spatial, of_spatial] = spatial_block - 2 * np.outer(with_scale, with_scale) / n
    if "lag" not in process.parameter_names:
        values = np.array([[1, 1], [0, matrix.sum() / n]])
        return _inverse(information), ImpactMultipliers(values, np.zeros((2, 2)))

    # A lag also moves the mean, by G·Xβ for each unit of ρ.
    rho, lam = process.rho_and_lambda(params)
    of_rho = coefficient_count
    solve = factors[0].solve
    mean_slope = matrix @ solve(process.offset + process.x @ concentrated.beta)
    filtered_slope = mean_slope - lam * (matrix @ mean_slope)
    filtered_x = process.x - lam * (matrix @ process.x)
    information[of_rho, of_beta] = filtered_slope @ filtered_x / concentrated.scale
    information[of_beta, of_rho] = information[of_rho, of_beta]
    information[of_rho, of_rho] += filtered_slope @ filtered_slope / concentrated.scale
    # These are the mean diagonal and the mean row sum of (I − ρW)⁻¹ = I + ρG, and of G, whose
    # slope in ρ is G².
    row_sums = solve(matrix @ np.ones(n))
    of_lag = np.array([traces[0] / n, row_sums.mean()])
    of_lag_slopes = np.array([product_traces[0, 0] / n, solve(matrix @ row_sums).mean()])
    multipliers = ImpactMultipliers(
        values=np.array([1 + rho * of_lag, of_lag]),
        slopes=np.array([of_lag + rho * of_lag_slopes, of_lag_slopes]),
    )
    return _inverse(information), multipliers


def _probes(n: int) -> Array:
    """Columns Z with E[Z·Zᵀ] = I, so that tr A is the expected tr ZᵀAZ."""
    if n <= MOST_EXACT:
        return np.eye(n)
    probe_count = max(16, MOST_EXACT**2 // n)
    signs = np.random.RandomState(0).choice([-1.0, 1.0], size=(n, probe_count))
    return signs / np.sqrt(probe_count)


def _inner_products(lefts: list[Array], rights: list[Array]) -> Array:
    return np.array([[np.vdot(left, right) for right in rights] for left in lefts])


def _inverse(information: Array) -> Array:
    """The covariance, which is NaN if the parameters cannot be told apart."""
    root_diagonal = np.sqrt(np.abs(information.diagonal()))
    scales = np.outer(root_diagonal, root_diagonal)
    scaled = information / np.maximum(scales, 1e-300)
    if np.linalg.eigvalsh(scaled)[0] < 1e-14:
        return np.full_like(information, np.nan)
    return np.linalg.inv(scaled) / scales
