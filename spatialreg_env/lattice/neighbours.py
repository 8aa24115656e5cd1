"""Who is next to whom. Each rule gives a sparse 0/1 matrix that does not depend on row order."""

import numpy as np
from scipy import sparse
from scipy.spatial import Delaunay, KDTree

from spatialreg_env._common import Array
from spatialreg_env.errors import DataError, DataWarning, TooLargeError, warn
from spatialreg_env.space.nearest import nearest_rows

MOST_LINKS = 100_000_000


def links_between(focal: Array, neighbour: Array, size: int) -> sparse.csr_array:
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


def delaunay(plane: Array) -> sparse.csr_array:
    """Sites that share an edge of the Delaunay triangulation.

    Sites that the plane cannot tell apart are neighbours of each other, and share their neighbours.
    """
    places, place_of_site = np.unique(plane, axis=0, return_inverse=True)
    if len(places) < 2:
        raise DataError("All samples are at one place, so none has a neighbour. Check coords=.")
    # Sorted, centred and rounded, a regular grid gets the same diagonals in any units.
    places = np.round((places - places.min(axis=0)) / np.ptp(places, axis=0).max(), 7)
    _, axis_lengths, axes = np.linalg.svd(places - places.mean(axis=0), full_matrices=False)
    if len(places) == 2 or axis_lengths[1] < 1e-6 * axis_lengths[0]:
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
        vertex_of_place = np.arange(len(places))
        vertex_of_place[mesh.coplanar[:, 0]] = mesh.coplanar[:, 2]
        place_of_site = vertex_of_place[place_of_site]
    place_links = links_between(np.append(first, second), np.append(second, first), len(places))
    place_links = place_links + sparse.eye_array(len(places))
    counts = np.bincount(place_of_site.ravel(), minlength=len(places)).astype(float)
    refuse_too_many(counts @ (place_links @ counts), "Average the samples at each place first.")
    at_place = _incidence(place_of_site, len(places))
    focal, neighbour = (at_place @ place_links @ at_place.T).nonzero()
    return links_between(focal, neighbour, len(plane))


def _incidence(place_of_site: Array, place_count: int) -> sparse.csr_array:
    """A row for each site, with a 1 in the column of its place."""
    site_count = len(place_of_site)
    entries = np.ones(site_count), (np.arange(site_count), place_of_site.ravel())
    return sparse.csr_array(entries, shape=(site_count, place_count))


def nearest(metric: Array, k: int) -> sparse.csr_array:
    """Each site's `k` nearest others. Ties go to the smaller x, then y, then the earlier row."""
    size = len(metric)
    if k >= size:
        raise DataError(f"k={k} needs more than {k} sites, and there are {size}. Lower k.")
    refuse_too_many(size * k, "Lower k.")
    chosen = nearest_rows(KDTree(metric), metric, k, skip_self=True)
    return links_between(np.repeat(np.arange(size), k), chosen.ravel(), size)


def within(targets: Array, sites: Array, reach: float) -> tuple[Array, Array, Array]:
    """Target, site and distance of every pair that is no further apart than `reach`."""
    target_tree, site_tree = KDTree(targets), KDTree(sites)
    reach *= 1 + 1e-9
    if np.isinf(reach):
        pair_count = len(targets) * len(sites)
    else:
        pair_count = target_tree.count_neighbors(site_tree, reach)
    refuse_too_many(pair_count, "Use kind='knn', or distance= with a smaller distance.")
    pairs = target_tree.sparse_distance_matrix(site_tree, reach, output_type="ndarray")
    return pairs["i"], pairs["j"], pairs["v"]


def natural_neighbours(sites: Array, targets: Array) -> tuple[Array, Array]:
    """Target and site of each edge that a target would get in the Delaunay triangulation.

    They are the corners of the triangles whose circumcircles hold the target (Bowyer 1981). Those
    triangles form a tree, so a search that never steps back visits each once.
    """
    places, place_of_site = np.unique(sites, axis=0, return_inverse=True)
    origin = places.mean(axis=0)
    extent = np.ptp(places, axis=0).max()
    # Distant corners give targets outside the hull a triangle to start from.
    corners = 300.0 * np.array([[-1, -1.1], [1.2, -1], [1, 1.3], [-1.4, 1]])
    mesh = Delaunay(np.vstack([(places - origin) / extent, corners]))
    targets = (targets - origin) / extent
    triangle = mesh.find_simplex(targets)
    target = np.flatnonzero(triangle >= 0)
    triangle = triangle[target]
    parent = np.full(len(target), -1)
    # An edge is coded as one number, so that repeats are quick to drop.
    edge_codes = [np.empty(0, dtype=np.int64)]
    for _ in range(len(mesh.simplices)):
        if len(target) == 0:
            break
        edge_codes.append((target[:, None] * len(mesh.points) + mesh.simplices[triangle]).ravel())
        beside = mesh.neighbors[triangle]
        row, side = np.nonzero((beside >= 0) & (beside != parent[:, None]))
        target, parent, triangle = target[row], triangle[row], beside[row, side]
        # SciPy lists a triangle's corners counter-clockwise, which fixes the determinant's sign.
        offsets = mesh.points[mesh.simplices[triangle]] - targets[target, None]
        lifted = np.concatenate([offsets, (offsets**2).sum(axis=2, keepdims=True)], axis=2)
        inside = np.linalg.det(lifted) > 1e-12 * lifted[:, :, 2].min(axis=1) ** 2
        target, parent, triangle = target[inside], parent[inside], triangle[inside]
    target, place = np.divmod(np.unique(np.concatenate(edge_codes)), len(mesh.points))
    to_place = sparse.csr_array(
        (np.ones(len(target)), (target, place)), (len(targets), len(mesh.points))
    )
    return (to_place @ _incidence(place_of_site, len(mesh.points)).T).nonzero()


def contiguity(polygons: Array, *, rook: bool) -> sparse.csr_array:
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
