"""The outlines that stand in for a boundary when none is given."""

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoSeries

from spatialreg_env._common import Array
from spatialreg_env._language import Phrase, figure
from spatialreg_env.assessment.screening import Screening
from spatialreg_env.errors import DataError, some
from spatialreg_env.space.crs import linear_unit, reproject
from spatialreg_env.space.projection import true_crs
from spatialreg_env.space.sites import Sites

# A gap of more than this many sample spacings is left out of the buffered hull.
_WIDEST_GAP = 5


def strays(sites: Sites) -> Array:
    """A mask of places that are ten times as far out as the rest: controls, or slips of the pen."""
    from_centre = np.linalg.norm(sites.horizontal - np.median(sites.horizontal, axis=0), axis=1)
    usual_reach = np.quantile(from_centre, 0.9)
    return (from_centre > 10 * usual_reach) & (usual_reach > 0)


def convex_hull(sites: Sites, screening: Screening) -> GeoSeries:
    """The samples' convex hull, in their own CRS."""
    hull = shapely.multipoints(sites.xy).convex_hull
    if hull.area == 0:
        raise DataError(
            "The measured samples lie on a line, or are too few to enclose an area. Check their "
            "coordinates and values."
        )
    screening.assume(Phrase("With no boundary given, the area is the samples' convex hull."))
    return GeoSeries([hull], crs=sites.crs)


def buffered_hull(sites: Sites, labels: pd.Index, screening: Screening) -> GeoSeries:
    """The triangles between neighbouring samples, widened by half the samples' spacing.

    It is in a CRS of true lengths. Strays stay outside, and are named by their `labels`.
    """
    is_stray = strays(sites)
    crs = true_crs(sites.xy[~is_stray], sites.crs)
    places = np.unique(reproject(sites.xy[~is_stray], sites.crs, crs), axis=0)
    points = shapely.multipoints(places)
    spacing = np.sqrt(points.convex_hull.area / len(places))
    if spacing < 1e-3 * points.convex_hull.length / len(places):
        raise DataError("The samples lie on a line, and enclose no area. Give boundary=.")

    triangles = shapely.get_parts(shapely.delaunay_triangles(points))
    corners = shapely.get_coordinates(triangles).reshape(-1, 4, 2)
    longest_side = np.linalg.norm(np.diff(corners, axis=1), axis=2).max(axis=1)
    covered = shapely.coverage_union_all(triangles[longest_side < _WIDEST_GAP * spacing])
    isolated = shapely.get_parts(points.difference(covered))
    margin = float(f"{spacing / 2:.2g}")
    hull = shapely.union_all(shapely.buffer([covered, *isolated], margin, quad_segs=6))

    screening.assume(
        Phrase(
            "No boundary was given, so the site is a buffered hull: the outline of the samples, "
            "widened by {width}. All areas and shares refer to it, and it may take in ground or "
            "water that is of no concern.",
            width=figure(margin) if crs is None else f"{figure(margin)} {linear_unit(crs)}",
        )
    )
    if is_stray.any():
        screening.caveats.append(
            Phrase(
                "Some samples lie very far from the rest, and outside the map (rows: {rows}). "
                "They count in the models. Check their coordinates.",
                rows=some(labels[is_stray]),
            )
        )
    return GeoSeries([hull], crs=crs)
