"""The nearest sites, under one rule for ties."""

from collections.abc import Callable

import numpy as np
from scipy.spatial import KDTree

from spatialreg_env._common import Array, chunks
from spatialreg_env.space.depths import has_depth, horizontal_part


def nearest_rows(
    tree: KDTree,
    targets: Array,
    k: int,
    *,
    skip_self: bool = False,
    last: Callable[[Array], Array] | None = None,
) -> Array:
    """For each target, the rows of its `k` nearest sites.

    Ties go to the smaller x, then the smaller y, and then the smaller `last` of the row, which by
    default is the row itself. With `skip_self` the targets are the sites, and none picks itself.
    """
    sites = tree.data
    tolerance = 1e-9 * (tree.maxes - tree.mins).max() + 1e-14 * np.abs(tree.maxes).max()
    chosen = np.empty((len(targets), k), dtype=np.intp)
    pending = np.arange(len(targets))
    # One site beyond the k-th shows whether there is a tie.
    fetched = k + 2 if skip_self else k + 1
    while len(pending):
        fetched = min(fetched, len(sites))
        is_unsettled = np.zeros(len(pending), dtype=bool)
        for part in chunks(len(pending), fetched):
            rows = pending[part]
            distance, candidates = tree.query(targets[rows], np.arange(1, fetched + 1))
            farthest = distance[:, -1].copy()
            if skip_self:
                distance[candidates == rows[:, None]] = np.inf
            kth = (np.sort(distance, axis=1) if skip_self else distance)[:, [k - 1]]
            chosen[rows] = candidates[:, :k]
            tied = np.flatnonzero((distance[:, k:] <= kth + tolerance).any(axis=1))
            excess = distance[tied] - kth[tied]
            # −1 is nearer than the k-th site, 0 is as near, and 1 is further.
            rank = np.where(np.abs(excess) <= tolerance, 0, np.sign(excess))
            chosen[rows[tied]] = _in_order(candidates[tied], rank, sites, last)[:, :k]
            if fetched < len(sites):
                # If the last site fetched is still tied, there may be more.
                is_unsettled[part] = farthest <= kth[:, 0] + tolerance
        pending = pending[is_unsettled]
        fetched *= 2
    return chosen


def _in_order(
    candidates: Array, rank: Array, sites: Array, last: Callable[[Array], Array] | None
) -> Array:
    """Each row of candidates, sorted by `rank`, then by their coordinates, and then by `last`."""
    coordinates = np.moveaxis(sites[candidates], -1, 0)
    keys = [rank, *coordinates, candidates if last is None else last(candidates)]
    # lexsort takes its main key last.
    return np.take_along_axis(candidates, np.lexsort(keys[::-1], axis=1), axis=1)


def typical_spacing(points: Array) -> float:
    """The median distance to the nearest other point, judged at up to 500 of them."""
    probes = points[:: 1 + len(points) // 500]
    return float(np.median(KDTree(points).query(probes, [2])[0]))


def in_patches(points: Array, size: int, patch_size: int) -> Array:
    """The rows of about `size` points, in patches of neighbours that are spread as all points are.

    So a part of a survey shows both its short distances and its long ones.
    """
    if has_depth(points):
        # A patch holds whole cores, and several of them.
        per_core = len(points) // len(np.unique(horizontal_part(points), axis=0))
        patch_size = min(patch_size * per_core, max(size // 10, patch_size))
        points = horizontal_part(points)
    patches = np.array_split(KDTree(points).indices, len(points) // patch_size)
    kept = np.linspace(0, len(patches) - 1, size // patch_size).astype(int)
    return np.concatenate([patches[patch] for patch in kept])
