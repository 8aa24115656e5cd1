"""The nearest sites, under one rule for ties."""

from collections.abc import Callable

import numpy as np
from scipy.spatial import KDTree

from spatialreg_env._common import Array, chunks


def nearest_rows(
    tree: KDTree,
    targets: Array,
    k: int,
    *,
    skip_self: bool = False,
    last: Callable[[Array], Array] | None = None,
) -> Array:
    """For each target, the rows of its `k` nearest sites. Ties go to the smaller x, then y,
    then the smaller `last` of the row, which by default is the row itself."""
    sites = tree.data
    tolerance = 1e-9 * (tree.maxes - tree.mins).max() + 1e-14 * np.abs(tree.maxes).max()
    chosen = np.empty((len(targets), k), dtype=np.intp)
    pending, asked = np.arange(len(targets)), k + 1 + skip_self
    while len(pending):
        asked, unsettled = min(asked, len(sites)), []
        for part in chunks(len(pending), asked):
            rows = pending[part]
            distance, found = tree.query(targets[rows], np.arange(1, asked + 1))
            farthest = distance[:, -1].copy()
            if skip_self:
                distance[found == rows[:, None]] = np.inf
            cut = (np.sort(distance, axis=1) if skip_self else distance)[:, [k - 1]]
            chosen[rows] = found[:, :k]
            hard = np.flatnonzero((distance[:, k:] <= cut + tolerance).any(axis=1))
            tier = (distance[hard] >= cut[hard] - tolerance) * 1 + (
                distance[hard] > cut[hard] + tolerance
            )
            found = found[hard]
            keys = [
                found if last is None else last(found),
                *sites[found].transpose(2, 0, 1)[::-1],
                tier,
            ]
            chosen[rows[hard]] = np.take_along_axis(found, np.lexsort(keys, axis=1)[:, :k], axis=1)
            # If the last site fetched is still tied, there may be more.
            unsettled.append(rows[(farthest <= cut[:, 0] + tolerance) & (asked < len(sites))])
        pending, asked = np.concatenate(unsettled), 2 * asked
    return chosen
