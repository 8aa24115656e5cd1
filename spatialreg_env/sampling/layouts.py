"""Ways to place exactly n points inside a shape."""

from typing import Any

import numpy as np
import shapely
from scipy.spatial import KDTree

from spatialreg_env._common import Array
from spatialreg_env.errors import DataError, TooLargeError

_MOST_NODES = 30_000_000


def _parts(shape: Any) -> Array:
    parts = shapely.get_parts(shape)
    shapely.prepare(parts)
    return parts


def _refuse_thin(nodes: float) -> None:
    if nodes > _MOST_NODES:
        raise TooLargeError(
            "The boundary fills too little of its bounding box for so many points. Use fewer "
            "points, or cut it into shorter parts."
        )


def random_points(shape: Any, n: int, random: np.random.Generator) -> Array:
    """Independent and uniform."""
    parts, found = _parts(shape), []
    areas = shapely.area(parts)
    for part, wanted in zip(parts, random.multinomial(n, areas / areas.sum()), strict=True):
        low, high = np.reshape(part.bounds, (2, 2))
        while wanted:
            tries = 2 * wanted * np.prod(high - low) / part.area + 10
            _refuse_thin(tries / 10)
            xy = random.uniform(low, high, (int(min(tries, 1e6)), 2))
            found.append(xy[shapely.contains_xy(part, *xy.T)][:wanted])
            wanted -= len(found[-1])
    return random.permutation(np.vstack(found))


def lattice_points(shape: Any, spacing: float, start: Array, angle: float = 0.0) -> Array:
    """The nodes inside the shape of a square grid that starts a share `start` of a cell in."""
    origin = np.array(shape.bounds[:2])
    axes = spacing * np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    found = []
    for part in _parts(shape):
        outline = (shapely.get_coordinates(part.exterior) - origin) @ np.linalg.inv(axes) - start
        low, high = np.ceil(outline.min(axis=0)), np.floor(outline.max(axis=0))
        _refuse_thin(np.prod(high - low + 1))
        steps = np.stack(np.meshgrid(*map(np.arange, low, high + 1)), axis=-1).reshape(-1, 2)
        xy = origin + (steps + start) @ axes
        found.append(xy[shapely.contains_xy(part, *xy.T)])
    return np.vstack(found)


def systematic_points(shape: Any, n: int, random: np.random.Generator) -> Array:
    """A square grid with a random start, spaced so that exactly n nodes fall inside.

    It runs north and east if it can. In a rectangle such a grid gains whole rows at once and may
    never hold n; it is then turned.
    """
    nominal = np.sqrt(shape.area / n)
    for attempt in range(300):
        start, angle = random.uniform(size=2), random.uniform(0, np.pi / 2) * (attempt >= 12)
        close, wide = nominal / (1 + 3 / np.sqrt(n)), nominal * (1 + 3 / np.sqrt(n))
        for _ in range(30):
            spacing = np.sqrt(close * wide)
            xy = lattice_points(shape, spacing, start, angle)
            if len(xy) == n:
                return xy
            close, wide = (spacing, wide) if len(xy) > n else (close, spacing)
    raise DataError(
        f"No square grid puts exactly {n} points in this boundary. Use kind='coverage'."
    )


def coverage_points(shape: Any, n: int, existing: Array, random: np.random.Generator) -> Array:
    """Minimise the mean squared distance to the nearest sample, old or new (Brus et al. 2006).

    It is k-means on a fine grid, in which the centres at existing samples do not move.
    """
    cells = int(np.clip(40 * (n + len(existing)), 6000, max(200_000, 8 * n)))
    fine = lattice_points(shape, np.sqrt(shape.area / cells), np.full(2, 0.5))
    if len(fine) < max(2 * n, cells / 4):
        fine = random_points(shape, cells, random)
    to_old = KDTree(existing).query(fine)[0] ** 2 if len(existing) else np.full(len(fine), np.inf)
    runs = [
        _settle(fine, to_old, _scatter(fine, to_old, n, random))
        for _ in range(1 + min(9, 400 // n))
    ]
    centres = min(runs, key=lambda run: run[1])[0]
    # The centre of a bent or broken cell can fall outside; it goes to the nearest free place.
    outside = np.flatnonzero(~shapely.contains_xy(shape, *centres.T))
    for row in outside:
        nearest = np.argmin(((fine - centres[row]) ** 2).sum(axis=1))
        centres[row], fine = fine[nearest], np.delete(fine, nearest, axis=0)
    return centres


def _scatter(fine: Array, to_old: Array, n: int, random: np.random.Generator) -> Array:
    """A start with each centre likely to be far from all before it (k-means++)."""
    gaps, centres = to_old.copy(), np.empty((n, 2))
    for i in range(n):
        odds = np.cumsum(np.ones(len(fine)) if np.isinf(gaps[0]) else gaps**2)
        centres[i] = fine[np.searchsorted(odds, random.uniform() * odds[-1])]
        gaps = np.minimum(
            gaps, (fine[:, 0] - centres[i, 0]) ** 2 + (fine[:, 1] - centres[i, 1]) ** 2
        )
    return centres


def _settle(fine: Array, to_old: Array, centres: Array) -> tuple[Array, float]:
    cost = np.inf
    for _ in range(100):
        distance, owner = KDTree(centres).query(fine)
        before, cost = cost, float(np.minimum(distance**2, to_old).mean())
        if cost > before * (1 - 1e-4):
            break
        served = distance**2 < to_old
        counts = np.bincount(owner[served], minlength=len(centres))
        sums = np.column_stack(
            [np.bincount(owner[served], axis, len(centres)) for axis in fine[served].T]
        )
        centres = np.where(counts[:, None] > 0, sums / np.maximum(counts, 1)[:, None], centres)
    return centres, cost


def infill_points(cells: Array, chance: Array, cell_area: float, n: int, existing: Array) -> Array:
    """Rows of `cells`, most useful first: in doubt about the limit, and away from other samples."""
    doubt = 4 * chance * (1 - chance) + 1e-9
    # The spacing that n samples would have if they were spread over the doubtful area alone.
    reach = np.sqrt(max(doubt.sum() / n, 1) * cell_area)
    gaps = KDTree(existing).query(cells)[0] if len(existing) else np.full(len(cells), np.inf)
    chosen = np.empty(n, dtype=int)
    for i in range(n):
        chosen[i] = np.argmax(doubt * -np.expm1(-gaps / reach))
        doubt[chosen[i]] = 0
        gaps = np.minimum(gaps, np.hypot(*(cells - cells[chosen[i]]).T))
    return chosen
