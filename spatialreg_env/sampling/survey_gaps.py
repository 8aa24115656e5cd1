"""The hot spots that a survey already taken could have missed."""

from typing import NamedTuple

import numpy as np
import shapely
from scipy.spatial import KDTree, Voronoi

from spatialreg_env._common import Array
from spatialreg_env.errors import DataError

# With so many trial centres, a probability of 0.95 has a standard error of 0.001.
_TRIAL_CENTRES = 50_000


class SurveyGaps(NamedTuple):
    """A circle of `largest_radius` about `centre` has no sample inside it. One of `hit_radius`,
    centred anywhere in the outline, holds a sample with the stated probability.
    """

    largest_radius: float
    centre: tuple[float, float]
    hit_radius: float


def survey_gaps(places: Array, outline: shapely.Geometry, probability: float = 0.95) -> SurveyGaps:
    """Measure the gaps between samples at `places`, in the true lengths that `outline` is in too.

    A circle's centre lies in the outline, but the circle may reach beyond it, and samples outside
    count. Depths, in a third column, are ignored.
    """
    places = np.asarray(places, dtype=float)[:, :2]
    if len(places) == 0 or not np.isfinite(places).all():
        raise DataError("The gaps of a survey need at least one sample, and a place for each.")
    parts = shapely.get_parts(shapely.get_parts(outline))
    parts = parts[shapely.area(parts) > 0]
    if len(parts) == 0:
        raise DataError("The outline has no area, so no hot spot can lie in it. Give a polygon.")
    # Large coordinates would cost the Voronoi diagram its precision.
    origin = np.reshape(outline.bounds, (2, 2)).mean(axis=0)
    shape = shapely.transform(shapely.multipolygons(parts), lambda xy: xy - origin)
    shapely.prepare(shape)
    # Large leaves keep the search quick from far beside a transect.
    tree = KDTree(np.unique(places - origin, axis=0), leafsize=64)
    # The farthest place from any sample is a corner of some Voronoi cell, cut to the outline.
    corners = np.vstack([_inner_corners(tree.data, shape), _corners_on_outline(tree, shape)])
    clearance = tree.query(corners)[0]
    x, y = corners[clearance.argmax()] + origin
    hit_radius = np.quantile(tree.query(_trial_centres(shape))[0], probability)
    return SurveyGaps(float(clearance.max()), (float(x), float(y)), float(hit_radius))


def _inner_corners(places: Array, shape: shapely.Geometry) -> Array:
    # Four far points, nearest to no part of the shape, let one sample or a line have a diagram.
    far = 10 * max(np.abs(places).max(), np.abs(shape.bounds).max())
    frame = far * np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]])
    corners = Voronoi(np.vstack([places, frame])).vertices
    return corners[shapely.contains_xy(shape, *corners.T)]


def _corners_on_outline(tree: KDTree, shape: shapely.Geometry) -> Array:
    """The outline's vertices, and the places along it at which the nearest sample changes."""
    rings = shapely.get_rings(shapely.get_parts(shape))
    vertices, ring = shapely.get_coordinates(rings, return_index=True)
    is_edge = ring[1:] == ring[:-1]
    starts, ends = vertices[:-1][is_edge], vertices[1:][is_edge]
    tolerance = 1e-10 * np.abs(vertices).max()
    corners = [vertices]
    while len(starts):
        near_start, near_end = (tree.data[tree.query(xy)[1]] for xy in (starts, ends))
        # Each piece is cut where the samples nearest to its two ends are equally far.
        apart = near_end - near_start
        before = (((near_start + near_end) / 2 - starts) * apart).sum(axis=1)
        whole = ((ends - starts) * apart).sum(axis=1)
        share = np.divide(before, whole, out=np.zeros(len(whole)), where=whole > 0).clip(0, 1)
        cuts = starts + share[:, None] * (ends - starts)
        corners.append(cuts)
        # If a third sample is nearer there, both halves are looked at again.
        again = tree.query(cuts)[0] < np.hypot(*(cuts - near_start).T) - tolerance
        again &= (share > 0) & (share < 1)
        starts, ends = (
            np.vstack([starts[again], cuts[again]]),
            np.vstack([cuts[again], ends[again]]),
        )
    return np.vstack(corners)


def _trial_centres(shape: shapely.Geometry) -> Array:
    """Uniform places, the same at every call. A lattice of them could fall in step with a grid of
    samples. They are drawn by triangle, so that a long thin outline costs no more than a square.
    """
    triangles = shapely.get_parts(shapely.constrained_delaunay_triangles(shape))
    areas = shapely.area(triangles)
    random = np.random.default_rng(0)
    counts = random.multinomial(_TRIAL_CENTRES, areas / areas.sum())
    corners = shapely.get_coordinates(triangles).reshape(-1, 4, 2)[:, :3].repeat(counts, axis=0)
    return np.einsum("ij,ijk->ik", random.dirichlet(np.ones(3), _TRIAL_CENTRES), corners)
