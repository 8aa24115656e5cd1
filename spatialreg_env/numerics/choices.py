"""Choosing positions in proportion to their weights."""

import numpy as np

from spatialreg_env._common import Array


def evenly_by_weight(weights: Array, size: int, random: np.random.Generator) -> Array:
    """So many positions, one from each equal stretch of the cumulative weights.

    They stand for the weights far better than independent draws would.
    """
    cumulative = np.cumsum(weights)
    levels = (np.arange(size) + random.uniform(size=size)) / size
    return np.searchsorted(cumulative, levels * cumulative[-1])


def at_random(weights: Array, random: np.random.Generator) -> Array:
    """One position from each row of weights."""
    cumulative = np.cumsum(weights, axis=1)
    levels = random.uniform(size=(len(weights), 1))
    return (cumulative < levels * cumulative[:, -1:]).sum(axis=1)
