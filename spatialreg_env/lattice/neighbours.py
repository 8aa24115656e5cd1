"""Who is next to whom. Each rule gives a sparse 0/1 matrix that does not depend on row order."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.spatial import Delaunay, KDTree

from spatialreg_env._common import Array
from spatialreg_env.errors import DataError, DataWarning, TooLargeError, warn
from spatialreg_env.space.nearest import nearest_rows

MOST_LINKS = 100_000_000


def links_between(focal: Array, neighbour: Array, size: int) -> Any:
    """A 1 for each listed pair, other than of a row with itself."""
    apart = focal != neighbour
    entries = np.ones(int(apart.sum())), (focal[apart], neighbour[apart])
    links = sparse.csr_array(entries, shape=(size, size))
    links.data[:] = 1
    return links


def refuse_too_many(links: float, way_out: str) -> None:
    """Stop before building more links than memory holds."""
    if links > MOST_LINKS:
        raise TooLargeError(
            f"These weights would have {links:,.0f} links, and {MOST_LINKS:,} is the most. "
            + way_out
        )


def delaunay(plane: Array) -> Any:
    """Sites that share an edge of the Delaunay triangulation.

    Samples at one place are neighbours of each other, and share that place's neighbours.
    """
    places, where = np.unique(plane, axis=0, return_inverse=True)
    if len(places) < 2:
        raise DataError("All samples are at one place, so none has a neighbour. Check coords=.")
    # Sorted, centred and rounded, a regular grid gets the same diagonals in any units.
    places = np.round((places - places.min(axis=0)) / np.ptp(places, axis=0).max(), 7)
    _, spread, axes = np.linalg.svd(places - places.mean(axis=0), full_matrices=False)
    if len(places) == 2 or spread[1] < 1e-6 * spread[0]:
        warn(
            "The sites lie on a line, which has no triangles. Each was linked to the next.",
            DataWarning,
        )
        order = np.argsort(places @ axes[0])
        first, second = order[:-1], order[1:]
    else:
        mesh = Delaunay(places)
        first, second = mesh.simplices.ravel(), np.roll(mesh.simplices, 1, axis=1).ravel()
        # Places too close to be told apart are left out of the mesh: merge them into its vertex.
        merged = np.arange(len(places))
        merged[mesh.coplanar[:, 0]] = mesh.coplanar[:, 2]
        where = merged[where]
    between = links_between(np.append(first, second), np.append(second, first), len(places))
    between = between + sparse.eye_array(len(places))
    counts = np.bincount(where.ravel(), minlength=len(places)).astype(float)
    refuse_too_many(counts @ (between @ counts), "Average the samples at each place first.")
    entries = np.ones(len(plane)), (np.arange(len(plane)), where.ravel())
    at_place = sparse.csr_array(entries, shape=(len(plane), len(places)))
    focal, neighbour = (at_place @ between @ at_place.T).nonzero()
    return links_between(focal, neighbour, len(plane))


def nearest(metric: Array, k: int) -> Any:
    """Each site's `k` nearest others. Ties go to the smaller x, then y, then the earlier row."""
    size = len(metric)
    if k >= size:
        raise DataError(f"k={k} needs more than {k} sites, and there are {size}. Lower k.")
    refuse_too_many(size * k, "Lower k.")
    found = nearest_rows(KDTree(metric), metric, k, skip_self=True)
    return links_between(np.repeat(np.arange(size), k), found.ravel(), size)


def within(targets: Array, sites: Array, reach: float) -> tuple[Array, Array, Array]:
    """Target, site and distance of every pair that is no further apart than `reach`."""
    near, far = KDTree(targets), KDTree(sites)
    reach *= 1 + 1e-9
    pairs = len(targets) * len(sites) if np.isinf(reach) else near.count_neighbors(far, reach)
    refuse_too_many(pairs, "Use kind='knn', or distance= with a smaller distance.")
    found = near.sparse_distance_matrix(far, reach, output_type="ndarray")
    return found["i"], found["j"], found["v"]


def natural_neighbours(sites: Array, targets: Array) -> tuple[Array, Array]:
    """Target and site of each edge that a target would get in the Delaunay triangulation.

    They are the corners of the triangles whose circumcircles hold the target (Bowyer 1981). Those
    triangles form a tree, so a search that never steps back visits each once.
    """
    places, where = np.unique(sites, axis=0, return_inverse=True)
    origin, extent = places.mean(axis=0), np.ptp(places, axis=0).max()
    # Distant corners give targets outside the hull a triangle to start from.
    corners = 300.0 * np.array([[-1, -1.1], [1.2, -1], [1, 1.3], [-1.4, 1]])
    mesh = Delaunay(np.vstack([(places - origin) / extent, corners]))
    targets = (targets - origin) / extent
    triangle = mesh.find_simplex(targets)
    target = np.flatnonzero(triangle >= 0)
    triangle, parent = triangle[target], np.full(len(target), -1)
    found = [np.empty(0, dtype=np.int64)]
    for _ in range(len(mesh.simplices)):
        if len(target) == 0:
            break
        found.append((target[:, None] * len(mesh.points) + mesh.simplices[triangle]).ravel())
        beside = mesh.neighbors[triangle]
        row, side = np.nonzero((beside >= 0) & (beside != parent[:, None]))
        target, parent, triangle = target[row], triangle[row], beside[row, side]
        # SciPy lists a triangle's corners counter-clockwise, which fixes the determinant's sign.
        offsets = mesh.points[mesh.simplices[triangle]] - targets[target, None]
        lifted = np.concatenate([offsets, (offsets**2).sum(axis=2, keepdims=True)], axis=2)
        inside = np.linalg.det(lifted) > 1e-12 * lifted[:, :, 2].min(axis=1) ** 2
        target, parent, triangle = target[inside], parent[inside], triangle[inside]
    target, place = np.divmod(np.unique(np.concatenate(found)), len(mesh.points))
    to_place = sparse.csr_array(
        (np.ones(len(target)), (target, place)), (len(targets), len(mesh.points))
    )
    entries = np.ones(len(sites)), (where.ravel(), np.arange(len(sites)))
    return (to_place @ sparse.csr_array(entries, (len(mesh.points), len(sites)))).nonzero()


def contiguity(polygons: Array, *, rook: bool) -> Any:
    """Polygons that share a stretch of border or, unless `rook`, as little as a point."""
    import geopandas
    from libpysal.graph import Graph

    # Shared vertices find borders that overlap by a sliver; the exact test finds borders that
    # meet without a shared vertex.
    shapes = geopandas.GeoSeries(polygons)
    repaired = shapes.make_valid(method="structure", keep_collapsed=False)
    by_vertex = Graph.build_contiguity(shapes, rook=rook).sparse
    exactly = Graph.build_contiguity(repaired, rook=rook, strict=True).sparse
    focal, neighbour = (by_vertex + exactly).nonzero()
    return links_between(focal, neighbour, len(polygons))
