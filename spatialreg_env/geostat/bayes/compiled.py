"""The compiled Gibbs sweep over the censored values of a large survey."""

import numpy as np

from spatialreg_env._common import Array
from spatialreg_env.numerics.jit import compiled


@compiled
def _standard_normal_below(bound: float, random: np.random.Generator) -> float:
    """By rejection: from the normal itself, or in its tail from an exponential (Robert 1995)."""
    if not bound < 0:
        value = random.standard_normal()
        while value > bound:
            value = random.standard_normal()
        return value
    rate = (np.sqrt(bound**2 + 4) - bound) / 2
    while True:
        depth = random.standard_exponential() / rate - bound
        if 2 * random.standard_exponential() > (depth - rate) ** 2:
            return -depth


@compiled
def sweep(
    whitener: tuple[Array, Array, Array],
    visits: tuple[Array, Array, float],
    state: tuple[Array, Array, Array, Array],
    censored: tuple[Array, Array, Array],
    prior: tuple[Array, float],
    variance: float,
    random: np.random.Generator,
) -> None:
    """Draw each censored value given all others, and bring the `state` up to date.

    `whitener` is L⁻¹ of the places' means, by columns. `visits` are each sample's place, each
    place's number of samples, and the share of noise. The state is the samples' values and their
    residuals, the places' mean residuals, and those whitened. `censored` holds their rows, limits
    and sides. `prior` is a precision for each censored value, and a mean.
    """
    starts, rows, entries = whitener
    place, counts, noise_share = visits
    values, residuals, means, whitened = state
    prior_precisions, prior_mean = prior
    samples, limits, sides = censored
    for position, sample in enumerate(samples):
        site = place[sample]
        share, dual, precision = 1 / counts[site], 0.0, 0.0
        for slot in range(starts[site], starts[site + 1]):
            dual += entries[slot] * whitened[rows[slot]]
            precision += entries[slot] ** 2
        dual = share * dual + (residuals[sample] - means[site]) / noise_share
        precision = share**2 * precision + (1 - share) / noise_share
        pull = prior_precisions[position] * (prior_mean - values[sample]) - dual / variance
        precision = precision / variance + prior_precisions[position]
        # A negative `sd` mirrors the draw, which then lies above its limit.
        step, sd = pull / precision, sides[position] * precision**-0.5
        step += sd * _standard_normal_below((limits[position] - values[sample] - step) / sd, random)
        values[sample] += step
        residuals[sample] += step
        means[site] += share * step
        for slot in range(starts[site], starts[site + 1]):
            whitened[rows[slot]] += entries[slot] * share * step
