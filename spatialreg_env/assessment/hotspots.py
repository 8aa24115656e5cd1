"""Where on a map the limit is exceeded."""

import numpy as np
import pandas as pd
import xarray as xr
from pyproj import CRS
from scipy import ndimage

from spatialreg_env._common import Array
from spatialreg_env.space.crs import reproject

_COMPASS = np.array(["N", "NE", "E", "SE", "S", "SW", "W", "NW"])
# The centre of a map reaches this many standard deviations of its cells' coordinates.
_CENTRE_RADIUS = 0.6


def hotspots(risk: xr.Dataset, map_crs: CRS | None, sample_crs: CRS | None) -> pd.DataFrame:
    """Patches of connected cells in which exceeding is more likely than not, largest first.

    Each has its `share` of the mapped part of the site, its highest `p_exceed`, a point `x`, `y` in
    it (in the samples' CRS), and its `side` of the site. If there is none, the one row is the
    likeliest cell, with a share of 0. On a map with layers a cell counts by its likeliest layer,
    and a patch has the `top` and `bottom` of the layers in which it lies.
    """
    chances = risk["p_exceed"]
    chance = (chances.max("depth") if "depth" in chances.dims else chances).to_numpy()
    zone_of_cell, zone_count = ndimage.label(chance > 0.5, structure=np.ones((3, 3)))
    if zone_count == 0:
        zone_of_cell.flat[np.nanargmax(chance)] = 1
    rows, columns = np.nonzero(np.isfinite(chance))
    xy = np.column_stack([risk["x"].to_numpy()[columns], risk["y"].to_numpy()[rows]])

    zones, depths = [], []
    for zone, cells in pd.Series(rows).groupby(zone_of_cell[rows, columns]).indices.items():
        if zone == 0:
            continue
        # The centroid of a bent zone may lie outside it, so the nearest cell stands in.
        to_centroid = np.linalg.norm(xy[cells] - xy[cells].mean(axis=0), axis=1)
        x, y = xy[cells][to_centroid.argmin()]
        share = len(cells) / len(rows) if zone_count else 0.0
        zones.append([share, chance[rows[cells], columns[cells]].max(), x, y])
        if "depth" in chances.dims:
            by_layer = np.nan_to_num(chances.to_numpy()[:, rows[cells], columns[cells]]).max(axis=1)
            layers = chances["depth"][(by_layer > 0.5) | (by_layer == by_layer.max())]
            depths.append([float(layers["top"].min()), float(layers["bottom"].max())])
    table = pd.DataFrame(zones, columns=["share", "p_exceed", "x", "y"])
    points = table[["x", "y"]].to_numpy()
    table["side"] = _sides(points, _cells_of_site(risk))
    table[["x", "y"]] = reproject(points, map_crs, sample_crs)
    if depths:
        table[["top", "bottom"]] = depths
    return table.sort_values("share", ascending=False, kind="stable", ignore_index=True)


def _cells_of_site(risk: xr.Dataset) -> Array:
    """The coordinates of the cells that are mapped or greyed out, in any layer."""
    is_on_site = risk["p_exceed"].notnull()
    if "untrusted" in risk.coords:
        is_on_site = is_on_site | (risk["untrusted"] == 1)
    if "depth" in is_on_site.dims:
        is_on_site = is_on_site.any("depth")
    rows, columns = np.nonzero(is_on_site.to_numpy())
    return np.column_stack([risk["x"].to_numpy()[columns], risk["y"].to_numpy()[rows]])


def _sides(points: Array, cells: Array) -> Array:
    """For each point, its compass direction from the middle of the cells, or "centre"."""
    spread = np.maximum(cells.std(axis=0), np.finfo(float).tiny)
    east, north = ((points - cells.mean(axis=0)) / spread).T
    sector = np.rint(np.arctan2(east, north) / (np.pi / 4)).astype(int) % 8
    return np.where(np.hypot(east, north) < _CENTRE_RADIUS, "centre", _COMPASS[sector])
