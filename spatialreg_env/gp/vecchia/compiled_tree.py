"""The compiled loops of a k-d tree. Distances here are squared.

Node 1 is the root, and node k has the children 2k and 2k + 1. The later half of the nodes are the
leaves. A node holds the points from `spans[node, 0]` up to `spans[node, 1]`, and `boxes[node]` are
the lowest and the highest of their coordinates.
"""

import numpy as np

from spatialreg_env._common import Array
from spatialreg_env.numerics.jit import compiled

_LEAF_SIZE = 16
_DEEPEST = 64


@compiled
def build(points: Array) -> tuple[Array, Array, Array]:
    """Halve each node along its widest axis. Gives the points' order, the spans and the boxes."""
    size, axes = points.shape
    leaves = 1
    while leaves * _LEAF_SIZE < size:
        leaves *= 2
    order = np.arange(size)
    spans = np.zeros((2 * leaves, 2), dtype=np.int64)
    boxes = np.zeros((2 * leaves, 2, axes))
    spans[1, 1] = size
    for node in range(1, 2 * leaves):
        start, stop = spans[node]
        widest = 0
        for axis in range(axes):
            low, high = np.inf, -np.inf
            for position in range(start, stop):
                low = min(low, points[order[position], axis])
                high = max(high, points[order[position], axis])
            boxes[node, 0, axis], boxes[node, 1, axis] = low, high
            if high - low > boxes[node, 1, widest] - boxes[node, 0, widest]:
                widest = axis
        if node < leaves:
            middle = (start + stop) // 2
            _partition(order, points[:, widest], start, stop - 1, middle)
            spans[2 * node, 0], spans[2 * node, 1] = start, middle
            spans[2 * node + 1, 0], spans[2 * node + 1, 1] = middle, stop
    return order, spans, boxes


@compiled
def _partition(order: Array, keys: Array, first: int, last: int, middle: int) -> None:
    """Hoare's (1961) selection: afterwards no key before `middle` exceeds one from there on."""
    while first < last:
        pivot, left, right = keys[order[(first + last) // 2]], first, last
        while left <= right:
            while keys[order[left]] < pivot:
                left += 1
            while keys[order[right]] > pivot:
                right -= 1
            if left <= right:
                order[left], order[right] = order[right], order[left]
                left, right = left + 1, right - 1
        if right < middle:
            first = left
        if middle < left:
            last = right


@compiled
def _distance(first: Array, row: int, second: Array, other: int) -> float:
    total = 0.0
    for axis in range(first.shape[1]):
        total += (first[row, axis] - second[other, axis]) ** 2
    return total


@compiled
def _distance_to_box(points: Array, row: int, boxes: Array, node: int) -> float:
    total = 0.0
    for axis in range(points.shape[1]):
        value = points[row, axis]
        total += max(boxes[node, 0, axis] - value, value - boxes[node, 1, axis], 0.0) ** 2
    return total


@compiled
def max_min_ranks(points: Array, spans: Array, boxes: Array, first: int) -> Array:
    """Each point's rank, when every next one is the furthest from all that came before.

    Each node remembers its furthest point, so a new point need visit only the nodes near it.
    """
    size, leaves = len(points), len(spans) // 2
    ranks, gaps = np.empty(size, dtype=np.int32), np.full(size, np.inf)
    furthest = spans[:, 0].copy()
    widest_gap = np.full(len(spans), np.inf)
    visited = np.empty(len(spans), dtype=np.int64)
    chosen = first
    for rank in range(size):
        ranks[chosen], gaps[chosen] = rank, -1.0
        visited[0], done, queued = 1, 0, 1
        while done < queued:
            node, done = visited[done], done + 1
            if node >= leaves:
                continue
            for child in (2 * node, 2 * node + 1):
                if _distance_to_box(points, chosen, boxes, child) <= widest_gap[child]:
                    visited[queued], queued = child, queued + 1
        for visit in range(queued - 1, -1, -1):
            node = visited[visit]
            if node < leaves:
                child = 2 * node + (widest_gap[2 * node + 1] > widest_gap[2 * node])
                widest_gap[node], furthest[node] = widest_gap[child], furthest[child]
                continue
            widest_gap[node] = -1.0
            for point in range(spans[node, 0], spans[node, 1]):
                gaps[point] = min(gaps[point], _distance(points, point, points, chosen))
                if gaps[point] > widest_gap[node]:
                    widest_gap[node], furthest[node] = gaps[point], point
        chosen = furthest[1]
    return ranks


@compiled
def label_spans(labels: Array, spans: Array) -> Array:
    """The least and the greatest label in each node."""
    ends, leaves = np.zeros((len(spans), 2), dtype=np.int64), len(spans) // 2
    for node in range(len(spans) - 1, 0, -1):
        if node >= leaves:
            inside = labels[spans[node, 0] : spans[node, 1]]
            ends[node, 0], ends[node, 1] = inside.min(), inside.max()
        else:
            ends[node, 0] = min(ends[2 * node, 0], ends[2 * node + 1, 0])
            ends[node, 1] = max(ends[2 * node, 1], ends[2 * node + 1, 1])
    return ends


@compiled
def nearest(
    points: Array,
    spans: Array,
    boxes: Array,
    labels: Array,
    label_ends: Array,
    targets: Array,
    barred: Array,
    count: int,
) -> Array:
    """For each target the `count` nearest points, padded with −1.

    A target may not use a point whose label lies from `barred[target, 0]` to `barred[target, 1]`.
    """
    leaves = len(spans) // 2
    nearest_rows = np.full((len(targets), count), -1, dtype=np.int32)
    distances = np.empty(count)
    pending, pending_distances = np.empty(_DEEPEST, dtype=np.int64), np.empty(_DEEPEST)
    for target in range(len(targets)):
        low, high = barred[target, 0], barred[target, 1]
        distances[:] = np.inf
        pending[0], pending_distances[0], depth, filled = 1, 0.0, 1, 0
        while depth:
            depth -= 1
            node = pending[depth]
            is_barred = low <= label_ends[node, 0] and label_ends[node, 1] <= high
            if is_barred or pending_distances[depth] >= distances[count - 1]:
                continue
            if node < leaves:
                left = _distance_to_box(targets, target, boxes, 2 * node)
                right = _distance_to_box(targets, target, boxes, 2 * node + 1)
                # The nearer child goes on top, and so is searched first.
                nearer = 2 * node + (right < left)
                pending[depth], pending_distances[depth] = nearer ^ 1, max(left, right)
                pending[depth + 1], pending_distances[depth + 1] = nearer, min(left, right)
                depth += 2
                continue
            for point in range(spans[node, 0], spans[node, 1]):
                distance = _distance(targets, target, points, point)
                if distance >= distances[count - 1] or low <= labels[point] <= high:
                    continue
                slot, filled = min(filled, count - 1), filled + 1
                while slot > 0 and distances[slot - 1] > distance:
                    distances[slot] = distances[slot - 1]
                    nearest_rows[target, slot] = nearest_rows[target, slot - 1]
                    slot -= 1
                distances[slot], nearest_rows[target, slot] = distance, point
    return nearest_rows
