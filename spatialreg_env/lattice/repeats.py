"""Links among rows that visit the same places again.

A link between two places is shared equally among all pairs of their rows, and rows at one place
are not linked. So a place weighs the same however often it was visited, and symmetric links stay
symmetric.
"""

import numpy as np
import shapely
from scipy import sparse

from spatialreg_env._common import Array
from spatialreg_env.lattice.neighbours import refuse_too_many
from spatialreg_env.space.visits import Visits


def polygon_visits(polygons: Array) -> Visits:
    """Rows are at one place if they have the same polygon."""
    return Visits.by_key(shapely.to_wkb(shapely.normalize(polygons)))


def links_of_rows(place_links: sparse.csr_array, visits: Visits) -> sparse.csr_array:
    """The links among the rows, from those among their places."""
    if not visits.repeats:
        return place_links
    counts = visits.counts.astype(float)
    refuse_too_many(counts @ (place_links.sign() @ counts), "Average each place's samples first.")
    return sparse.csr_array(visits.averaging.T @ place_links @ visits.averaging)


def links_of_places(row_links: sparse.csr_array, visits: Visits) -> sparse.csr_array:
    """The inverse of `links_of_rows`."""
    summing = visits.averaging.sign()
    return sparse.csr_array(summing @ row_links @ summing.T)


def links_of_new_rows(to_places: sparse.csr_array, visits: Visits) -> sparse.csr_array:
    """Links of new rows to the rows. A new place counts as visited as often as the average."""
    if not visits.repeats:
        return to_places
    return sparse.csr_array(to_places @ visits.averaging / visits.counts.mean())


def links_among_kept(links: sparse.csr_array, visits: Visits, kept: Array) -> sparse.csr_array:
    """The links once the rows at the positions `kept` have taken over the rest of their places."""
    if not visits.repeats:
        return links
    remaining = np.bincount(visits.place[kept], minlength=len(visits.counts))
    gains = sparse.diags_array((visits.counts / np.maximum(remaining, 1))[visits.place])
    return sparse.csr_array(gains @ links @ gains)
