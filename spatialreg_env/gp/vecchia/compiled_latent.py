"""The compiled loops over the sparse precision of a field's own values.

Each value is its earlier neighbours' (`rows`) times `weights`, and an error with a `precision`.
Pairs of sites are kept only if one is a neighbour of the other.
"""

import heapq

import numpy as np

from spatialreg_env._common import Array
from spatialreg_env.numerics.jit import compiled


@compiled
def absorb(
    order: Array, rows: Array, weights: Array, precision: Array, information: Array
) -> tuple[Array, Array]:
    """The weights and the precision once each site has `information` from data of its own.

    This is an incomplete Cholesky factorisation. From the last site to the first, each hands what
    it has learnt on to its neighbours.
    """
    size, width = rows.shape
    new_weights, new_precision = np.zeros((size, width)), information.copy()
    # The weights of the present site's neighbours, before and after. Padding reads the last row.
    spread = np.zeros((size + 1, 2))
    for site in order[::-1]:
        pivot = precision[site] + max(new_precision[site], information[site])
        new_precision[site] = pivot
        for slot in range(width):
            if rows[site, slot] >= 0:
                weight = (precision[site] * weights[site, slot] - new_weights[site, slot]) / pivot
                new_weights[site, slot] = weight
                spread[rows[site, slot], 0], spread[rows[site, slot], 1] = (
                    weights[site, slot],
                    weight,
                )
        for slot in range(width):
            neighbour = rows[site, slot]
            if neighbour < 0:
                break
            before, after = precision[site] * spread[neighbour, 0], pivot * spread[neighbour, 1]
            new_precision[neighbour] += before * spread[neighbour, 0] - after * spread[neighbour, 1]
            for its_slot in range(width):
                other = rows[neighbour, its_slot]
                new_weights[neighbour, its_slot] += (
                    before * spread[other, 0] - after * spread[other, 1]
                )
        for slot in range(width):
            spread[rows[site, slot], 0], spread[rows[site, slot], 1] = 0.0, 0.0
    return new_weights, new_precision


@compiled
def _with_neighbours(
    rows: Array,
    variances: Array,
    covariances: Array,
    among: Array,
    weights: Array,
    slot_of: Array,
    work: Array,
) -> None:
    """Leaves in `work[1]` the covariance of each site `among` some with their weighted sum.

    `slot_of` holds, for every site, a spare slot beyond the last.
    """
    spare = len(among)
    for slot in range(spare):
        work[0, slot], work[1, slot] = weights[slot], 0.0
        if among[slot] >= 0:
            slot_of[among[slot]] = slot
    for slot in range(spare):
        site = among[slot]
        if site < 0:
            break
        weight = work[0, slot]
        total = variances[site] * weight
        for its_slot in range(rows.shape[1]):
            other, covariance = slot_of[rows[site, its_slot]], covariances[site, its_slot]
            total += covariance * work[0, other]
            work[1, other] += covariance * weight
        work[1, slot] += total
    for slot in range(spare):
        slot_of[among[slot]] = spare


@compiled
def selected_inverse(
    order: Array, rows: Array, weights: Array, precision: Array
) -> tuple[Array, Array]:
    """Each site's variance, and its covariances with its neighbours (Takahashi et al. 1973)."""
    size, width = rows.shape
    variances, covariances = np.zeros(size), np.zeros((size, width))
    slot_of, work = np.full(size + 1, width, dtype=np.int32), np.zeros((2, width + 1))
    for site in order:
        _with_neighbours(rows, variances, covariances, rows[site], weights[site], slot_of, work)
        inherited = 0.0
        for slot in range(width):
            covariances[site, slot] = work[1, slot]
            inherited += weights[site, slot] * work[1, slot]
        variances[site] = 1 / precision[site] + max(inherited, 0.0)
    return variances, covariances


@compiled
def covariances_with_sums(
    rows: Array, variances: Array, covariances: Array, among: Array, weights: Array
) -> Array:
    """For each target, the covariances of the sites `among` its own with their weighted sum."""
    products = np.empty(among.shape)
    slot_of = np.full(len(rows) + 1, among.shape[1], dtype=np.int32)
    work = np.zeros((2, among.shape[1] + 1))
    for target in range(len(among)):
        _with_neighbours(
            rows, variances, covariances, among[target], weights[target], slot_of, work
        )
        products[target] = work[1, :-1]
    return products


@compiled
def hand_back(order: Array, rows: Array, weights: Array, columns: Array, sums: Array) -> None:
    """In this `order`, add each row of `columns` times its weights to its neighbours' `sums`."""
    site_row = np.empty(columns.shape[1])
    for site in order:
        for k in range(len(site_row)):
            site_row[k] = columns[site, k]
        for slot in range(rows.shape[1]):
            neighbour, weight = rows[site, slot], weights[site, slot]
            if neighbour >= 0:
                for k in range(len(site_row)):
                    sums[neighbour, k] += weight * site_row[k]


@compiled
def variances_of_sums(
    ranks: Array,
    order: Array,
    rows: Array,
    factor: tuple[Array, Array],
    among: Array,
    weights: Array,
) -> Array:
    """The variance of each target's weighted sum of the sites `among` its own, over all pairs.

    From the last in rank to the first, each site is exchanged for its own error and its neighbours.
    """
    site_weights, sd = factor
    variances, pending = np.zeros(len(among)), np.zeros(len(rows))
    is_queued = np.zeros(len(rows), dtype=np.bool_)
    for target in range(len(among)):
        queue = [-np.int64(ranks[site]) for site in among[target]]
        heapq.heapify(queue)
        for slot, site in enumerate(among[target]):
            pending[site], is_queued[site] = weights[target, slot], True
        while queue:
            site = order[-heapq.heappop(queue)]
            share, pending[site], is_queued[site] = pending[site], 0.0, False
            variances[target] += (share * sd[site]) ** 2
            for slot in range(rows.shape[1]):
                neighbour = rows[site, slot]
                if neighbour < 0:
                    break
                pending[neighbour] += share * site_weights[site, slot]
                if not is_queued[neighbour]:
                    is_queued[neighbour] = True
                    heapq.heappush(queue, -np.int64(ranks[neighbour]))
    return variances
