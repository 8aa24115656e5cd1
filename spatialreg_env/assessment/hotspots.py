"""Where on a map the limit is exceeded."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import ndimage

from spatialreg_env.space.crs import reproject

_COMPASS = ("N", "NE", "E", "SE", "S", "SW", "W", "NW")


def hotspots(risk: Any, map_crs: Any, crs: Any) -> pd.DataFrame:
    """Connected cells in which exceeding is more likely than not, largest first.

    Each has its `share` of the mapped area, its highest `p_exceed`, a point `x`, `y` in it (in
    `crs`), and its `side` of the map. If there is none, the one row is the likeliest cell.
    """
    chance = risk["p_exceed"].to_numpy()
    labels, found = ndimage.label(chance > 0.5, np.ones((3, 3)))
    if not found:
        labels.flat[np.nanargmax(chance)] = 1
    rows, columns = np.nonzero(np.isfinite(chance))
    xy = np.column_stack([risk["x"].to_numpy()[columns], risk["y"].to_numpy()[rows]])
    zones = []
    for label, own in pd.Series(rows).groupby(labels[rows, columns]).indices.items():
        if label:
            point = xy[own][np.linalg.norm(xy[own] - xy[own].mean(axis=0), axis=1).argmin()]
            share = len(own) / len(rows) if found else 0.0
            zones.append([share, chance[rows[own], columns[own]].max(), *point])
    table = pd.DataFrame(zones, columns=["share", "p_exceed", "x", "y"])
    east, north = ((table[["x", "y"]].to_numpy() - xy.mean(axis=0)) / (xy.std(axis=0) + 1e-300)).T
    sector = np.rint(np.arctan2(east, north) / (np.pi / 4)).astype(int) % 8
    table["side"] = np.where(np.hypot(east, north) < 0.6, "centre", np.array(_COMPASS)[sector])
    table[["x", "y"]] = reproject(table[["x", "y"]].to_numpy(), map_crs, crs)
    return table.sort_values("share", ascending=False, kind="stable", ignore_index=True)
