"""Pairs of readings by time lag and distance, for regular or irregular times."""

import itertools
from collections.abc import Iterator

import numpy as np

from spatialreg_env._common import Array
from spatialreg_env.geostat.binning import Binning
from spatialreg_env.spacetime.readings import Readings

# Beyond so many pairs of different places, every second, third, … is taken.
_MOST_PAIRS = 50_000_000
_BLOCK = 1_000_000


def pair_sums(
    readings: Readings, lags: Array, tolerance: float, binning: Binning
) -> tuple[Array, int]:
    """By lag and bin: pairs, and their summed distance, time apart and squared difference.

    Bin 0 is for distance 0. The second result is the stride with which pairs were taken.
    """
    # Pairs that do not count go to a spare bin at the end.
    spare_bin = binning.size + 1
    sums, strides = np.zeros((4, len(lags), spare_bin + 1)), []
    elapsed = readings.times - readings.times.min()
    for at_one_place in (False, True):
        keys = elapsed
        if at_one_place:
            # With each well's times moved clear of all others', a window holds that well alone.
            keys = elapsed + readings.wells * 2 * (elapsed.max() + lags.max() + tolerance)
        order = np.argsort(keys, kind="stable")
        times, values = elapsed[order], readings.residuals[order]
        axes = np.ascontiguousarray(readings.places[order].T)
        windows = [_window(keys[order], lag, tolerance) for lag in lags]
        strides.append(1 + int(sum((high - low).sum() for low, high in windows) // _MOST_PAIRS))
        for lag_sums, window in zip(sums.transpose(1, 0, 2), windows, strict=True):
            for i, j in _pairs(*window, strides[-1]):
                distance = np.sqrt(sum((axis[i] - axis[j]) ** 2 for axis in axes))
                bins = np.ceil(distance * ((1 - 1e-10) / binning.width)).astype(np.intp)
                is_beyond = distance > binning.cutoff * (1 + 1e-10)
                bins[is_beyond | ((bins == 0) != at_one_place)] = spare_bin
                summands = None, distance, times[j] - times[i], (values[i] - values[j]) ** 2
                lag_sums += [np.bincount(bins, summand, spare_bin + 1) for summand in summands]
    return sums[:, :, :spare_bin], max(strides)


def _window(keys: Array, lag: float, tolerance: float) -> tuple[Array, Array]:
    """For each reading, the run of later ones at this lag. So at lag 0 a pair counts once."""
    slack = 1e-6 * tolerance
    low = np.searchsorted(keys, keys + lag - tolerance + slack, "right")
    high = np.searchsorted(keys, keys + lag + tolerance + slack, "right")
    low = np.maximum(low, np.arange(len(keys)) + 1)
    return low, np.maximum(high, low)


def _pairs(low: Array, high: Array, stride: int) -> Iterator[tuple[Array, Array]]:
    """Each reading with every `stride`th of its run, from a random start, a block at a time."""
    low = low + np.random.default_rng(0).integers(stride, size=len(low))
    counts = np.maximum((high - low + stride - 1) // stride, 0)
    ends = np.cumsum(counts)
    cuts = np.unique([0, *np.searchsorted(ends, np.arange(_BLOCK, ends[-1], _BLOCK)), len(low)])
    for start, stop in itertools.pairwise(cuts):
        partners = counts[start:stop]
        first = np.repeat(np.arange(start, stop), partners)
        pairs_before = np.cumsum(partners) - partners
        run_starts = np.repeat(low[start:stop] - stride * pairs_before, partners)
        yield first, run_starts + stride * np.arange(len(first))
