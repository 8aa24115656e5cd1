"""The nearest sites, under one rule for ties."""

import numpy as np
from scipy.spatial import KDTree

from spatialreg_env._common import Array, chunks


def nearest_rows(
    tree: KDTree, targets: Array, k: int, *, skip_self: bool = False, last: Array | None = None
) -> Array:
    """For each target, the rows of its `k` nearest sites. Ties go to the smaller x, then y,
    then the smaller `last`, which by default is the row."""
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
            cut = np.sort(distance, axis=1)[:, [k - 1]]
            tier = np.where(
                distance < cut - tolerance, 0, np.where(distance <= cut + tolerance, 1, 2)
            )
            best = np.broadcast_to(np.arange(k), (len(rows), k)).copy()
            hard = np.flatnonzero((tier[:, k:] < 2).any(axis=1))
            keys = [
                found[hard] if last is None else last[found[hard]],
                *sites[found[hard]].transpose(2, 0, 1)[::-1],
                tier[hard],
            ]
            best[hard] = np.lexsort(keys, axis=1)[:, :k]
            chosen[rows] = np.take_along_axis(found, best, axis=1)
            # If the last site fetched is still tied, there may be more.
            unsettled.append(rows[(farthest <= cut[:, 0] + tolerance) & (asked < len(sites))])
        pending, asked = np.concatenate(unsettled), 2 * asked
    return chosen
