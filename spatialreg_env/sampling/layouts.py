"""Ways to place points inside a shape."""

from typing import NamedTuple

import numpy as np
import shapely
from scipy.spatial import KDTree

from spatialreg_env._common import Array
from spatialreg_env.errors import DataError, DataWarning, TooLargeError, warn

_MOST_NODES = 30_000_000
# A systematic design tries so many starts, and turns the grid after the first few.
_STARTS = 300
_STARTS_FACING_NORTH = 12
# The factor by which its spacing may differ from that at which n cells fill the shape.
_MOST_STRETCH = 1.05
# The two steps, one in each row, from a node to its neighbours in a grid of unit spacing.
GRID_STEPS = {
    "square": np.eye(2),
    "systematic": np.eye(2),
    "triangular": np.array([[1, 0], [0.5, np.sqrt(3) / 2]]),
}


def _prepared_parts(shape: shapely.Geometry) -> Array:
    parts = shapely.get_parts(shape)
    shapely.prepare(parts)
    return parts


def _refuse_if_thin(nodes: float) -> None:
    if nodes > _MOST_NODES:
        raise TooLargeError(
            "The boundary fills too little of its bounding box for so many points. Use fewer "
            "points, or cut it into shorter parts."
        )


def random_points(shape: shapely.Geometry, n: int, random: np.random.Generator) -> Array:
    """Independent and uniform points, drawn in each part's bounding box and kept if inside."""
    parts = _prepared_parts(shape)
    areas = shapely.area(parts)
    batches = []
    for part, wanted in zip(parts, random.multinomial(n, areas / areas.sum()), strict=True):
        low, high = np.reshape(part.bounds, (2, 2))
        while wanted:
            tries = 2 * wanted * np.prod(high - low) / part.area + 10
            _refuse_if_thin(tries / 10)
            xy = random.uniform(low, high, (int(min(tries, 1e6)), 2))
            inside = xy[shapely.contains_xy(part, *xy.T)][:wanted]
            batches.append(inside)
            wanted -= len(inside)
    return random.permutation(np.vstack(batches))


def lattice_points(
    shape: shapely.Geometry, spacing: float, start: Array, angle: float = 0.0, kind: str = "square"
) -> Array:
    """The nodes inside the shape of a grid that starts a share `start` of a cell in."""
    origin = np.array(shape.bounds[:2])
    turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    axes = spacing * GRID_STEPS[kind] @ turn
    nodes = []
    for part in _prepared_parts(shape):
        in_steps = (shapely.get_coordinates(part.exterior) - origin) @ np.linalg.inv(axes) - start
        first = np.ceil(in_steps.min(axis=0))
        last = np.floor(in_steps.max(axis=0))
        _refuse_if_thin(np.prod(last - first + 1))
        columns, rows = np.meshgrid(*map(np.arange, first, last + 1))
        xy = origin + (np.column_stack([columns.ravel(), rows.ravel()]) + start) @ axes
        nodes.append(xy[shapely.contains_xy(part, *xy.T)])
    return np.vstack(nodes)


def area_per_node(spacing: float, kind: str) -> float:
    """The area that each node of a grid stands for."""
    return spacing * spacing * float(np.linalg.det(GRID_STEPS[kind]))


def spaced_points(
    shape: shapely.Geometry, spacing: float, random: np.random.Generator, kind: str
) -> Array:
    """A grid of this spacing, with a random start and angle.

    So any hot spot inside has the same chance of a hit, however it and the shape lie.
    """
    xy = lattice_points(shape, spacing, random.uniform(size=2), random.uniform(0, np.pi), kind)
    if len(xy) == 0:
        raise DataError(
            f"No point of a grid with spacing={spacing:g} fell inside the boundary, which has an "
            f"area of {shape.area:.3g}. Give a smaller spacing, and see that its unit is right."
        )
    return xy


def systematic_points(
    shape: shapely.Geometry, n: int, random: np.random.Generator, kind: str
) -> Array:
    """A grid with a random start, spaced so that exactly n nodes fall inside.

    Its rows run east if they can. In a rectangle such a grid gains whole rows at once and may
    never hold n, or only with a spacing that leaves strips bare; it is then turned.
    """
    nominal_spacing = np.sqrt(shape.area / n / area_per_node(1, kind))
    leeway = 1 + 3 / np.sqrt(n)
    stretched = []
    for attempt in range(_STARTS):
        start = random.uniform(size=2)
        turned = random.uniform(0, np.pi / 2)
        angle = 0.0 if attempt < _STARTS_FACING_NORTH else turned
        too_close, too_wide = nominal_spacing / leeway, nominal_spacing * leeway
        for _ in range(30):
            spacing = np.sqrt(too_close * too_wide)
            xy = lattice_points(shape, spacing, start, angle, kind)
            if len(xy) == n:
                stretch = max(spacing / nominal_spacing, nominal_spacing / spacing)
                if stretch <= _MOST_STRETCH:
                    return xy
                stretched.append((stretch, spacing, xy))
                break
            if len(xy) > n:
                too_close = spacing
            else:
                too_wide = spacing
    if not stretched:
        raise DataError(
            f"No {kind} grid puts exactly {n} points in this boundary. Use kind='coverage'."
        )
    _, spacing, xy = min(stretched, key=lambda grid: grid[0])
    warn(
        f"To hold exactly {n} points the grid has a spacing of {spacing:.3g}, where the area "
        f"suggests {nominal_spacing:.3g}. To find hot spots, give spacing= in place of n.",
        DataWarning,
    )
    return xy


class _Clustering(NamedTuple):
    centres: Array
    mean_squared_distance: float


def coverage_points(
    shape: shapely.Geometry, n: int, existing: Array, random: np.random.Generator
) -> Array:
    """Minimise the mean squared distance to the nearest sample, old or new (Brus et al. 2006).

    It is k-means on a fine grid, in which the centres at existing samples do not move.
    """
    size = int(np.clip(40 * (n + len(existing)), 6000, max(200_000, 8 * n)))
    nodes = lattice_points(shape, np.sqrt(shape.area / size), start=np.full(2, 0.5))
    if len(nodes) < max(2 * n, size / 4):
        nodes = random_points(shape, size, random)
    squared_to_existing = _distance_to_nearest(existing, nodes) ** 2
    runs = [
        _k_means(nodes, squared_to_existing, _spread_start(nodes, squared_to_existing, n, random))
        for _ in range(1 + min(9, 400 // n))
    ]
    centres = min(runs, key=lambda run: run.mean_squared_distance).centres
    # The centre of a bent or broken cell can fall outside; it goes to the nearest free node.
    for row in np.flatnonzero(~shapely.contains_xy(shape, *centres.T)):
        nearest = np.argmin(((nodes - centres[row]) ** 2).sum(axis=1))
        centres[row] = nodes[nearest]
        nodes = np.delete(nodes, nearest, axis=0)
    return centres


def _distance_to_nearest(samples: Array, places: Array) -> Array:
    return KDTree(samples).query(places)[0] if len(samples) else np.full(len(places), np.inf)


def _spread_start(
    nodes: Array, squared_to_existing: Array, n: int, random: np.random.Generator
) -> Array:
    """Centres of which each is likely to be far from all before it, much as in k-means++."""
    squared_gaps = squared_to_existing
    centres = np.empty((n, 2))
    for i in range(n):
        is_first_sample = np.isinf(squared_gaps[0])
        cumulative = np.cumsum(np.ones(len(nodes)) if is_first_sample else squared_gaps**2)
        x, y = centres[i] = nodes[np.searchsorted(cumulative, random.uniform() * cumulative[-1])]
        squared_gaps = np.minimum(squared_gaps, (nodes[:, 0] - x) ** 2 + (nodes[:, 1] - y) ** 2)
    return centres


def _k_means(nodes: Array, squared_to_existing: Array, centres: Array) -> _Clustering:
    """Lloyd's iteration, leaving out the nodes to which an existing sample is nearest."""
    cost = np.inf
    for _ in range(100):
        distance, nearest = KDTree(centres).query(nodes)
        previous_cost = cost
        cost = float(np.minimum(distance**2, squared_to_existing).mean())
        if cost > previous_cost * (1 - 1e-4):
            break
        served = distance**2 < squared_to_existing
        counts = np.bincount(nearest[served], minlength=len(centres))[:, None]
        sums = np.column_stack(
            [np.bincount(nearest[served], axis, len(centres)) for axis in nodes[served].T]
        )
        centres = np.where(counts > 0, sums / np.maximum(counts, 1), centres)
    return _Clustering(centres, cost)


def infill_points(
    cells: Array, p_exceed: Array, cell_area: float, n: int, existing: Array
) -> Array:
    """Rows of `cells`, most useful first: in doubt about the limit, and away from other samples."""
    doubt = 4 * p_exceed * (1 - p_exceed) + 1e-9
    # The spacing that n samples would have if they were spread over the doubtful area alone.
    spacing = np.sqrt(max(doubt.sum() / n, 1) * cell_area)
    gaps = _distance_to_nearest(existing, cells)
    chosen = np.empty(n, dtype=int)
    for i in range(n):
        chosen[i] = np.argmax(doubt * -np.expm1(-gaps / spacing))
        doubt[chosen[i]] = 0
        gaps = np.minimum(gaps, np.hypot(*(cells - cells[chosen[i]]).T))
    return chosen
