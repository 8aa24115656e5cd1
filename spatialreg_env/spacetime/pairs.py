"""Pairs of readings by time lag and distance, for regular or irregular times."""

import itertools
from collections.abc import Iterator

import numpy as np

from spatialreg_env._common import Array
from spatialreg_env.geostat.binning import Binning

# Beyond so many pairs of different places, every second, third, … is taken.
_MOST_PAIRS = 50_000_000
_BLOCK = 1_000_000


def pair_sums(
    places: Array,
    wells: Array,
    times: Array,
    values: Array,
    lags: Array,
    tolerance: float,
    binning: Binning,
) -> tuple[Array, int]:
    """By lag and bin: pairs, and their summed distance, time apart and squared difference. Bin 0
    is for distance 0. Also returns the stride with which pairs were taken.
    """
    sums, size = np.zeros((4, len(lags), binning.size + 2)), binning.size + 2
    times = times - times.min()
    strides = []
    for same_place in (False, True):
        # With each well's times moved clear of all others', a window holds that well alone.
        keys = times + same_place * wells * 2 * (times.max() + lags.max() + tolerance)
        order = np.argsort(keys, kind="stable")
        keys, t, z, axes = (
            keys[order],
            times[order],
            values[order],
            np.ascontiguousarray(places[order].T),
        )
        windows = [_window(keys, lag, tolerance) for lag in lags]
        strides.append(1 + int(sum((high - low).sum() for low, high in windows) // _MOST_PAIRS))
        for own, window in zip(sums.transpose(1, 0, 2), windows, strict=True):
            for i, j in _pairs(*window, strides[-1]):
                distance = np.sqrt(sum((axis[i] - axis[j]) ** 2 for axis in axes))
                where = np.ceil(distance * ((1 - 1e-10) / binning.width)).astype(np.intp)
                where[(distance > binning.cutoff * (1 + 1e-10)) | ((where == 0) != same_place)] = (
                    size - 1
                )
                own += [
                    np.bincount(where, v, size)
                    for v in (None, distance, t[j] - t[i], (z[i] - z[j]) ** 2)
                ]
    return sums[:, :, :-1], max(strides)


def _window(keys: Array, lag: float, tolerance: float) -> tuple[Array, Array]:
    """For each reading, the run of later ones at this lag. So at lag 0 a pair counts once."""
    slack = 1e-6 * tolerance
    low, high = (
        np.searchsorted(keys, keys + lag + side * tolerance + slack, "right") for side in (-1, 1)
    )
    low = np.maximum(low, np.arange(len(keys)) + 1)
    return low, np.maximum(high, low)


def _pairs(low: Array, high: Array, stride: int) -> Iterator[tuple[Array, Array]]:
    low = low + np.random.default_rng(0).integers(stride, size=len(low))
    counts = np.maximum(-((low - high) // stride), 0)
    ends = np.cumsum(counts)
    cuts = np.unique([0, *np.searchsorted(ends, np.arange(_BLOCK, ends[-1], _BLOCK)), len(low)])
    for start, stop in itertools.pairwise(cuts):
        own = counts[start:stop]
        first = np.repeat(np.arange(start, stop), own)
        yield (
            first,
            np.repeat(low[start:stop] - stride * (np.cumsum(own) - own), own)
            + stride * np.arange(len(first)),
        )
