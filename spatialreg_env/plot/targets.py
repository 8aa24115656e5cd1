"""One step of a network at zones or points, as a map."""

from typing import Any

import numpy as np
import shapely
import xarray as xr
from matplotlib.collections import PathCollection
from matplotlib.patches import Patch
from matplotlib.path import Path
from shapely.geometry.polygon import orient

from spatialreg_env.plot.style import INK


def path_of(shape: Any) -> Path:
    """The polygons of a shape, with their holes."""
    polygons = [orient(own) for own in shapely.get_parts(shapely.get_parts(shape)) if own.area > 0]
    rings = [ring for polygon in polygons for ring in (polygon.exterior, *polygon.interiors)]
    return Path.make_compound_path(*(Path(np.asarray(r.coords)[:, :2], closed=True) for r in rings))


def bounds_of(dataset: xr.Dataset) -> tuple[float, ...]:
    """West, south, east and north of a raster, of zones or of points."""
    if "x" in dataset.dims:
        return tuple(dataset.rio.bounds())
    if "outline" in dataset.coords:
        return tuple(shapely.total_bounds(shapely.from_wkt(dataset["outline"].to_numpy())))
    x, y = dataset["x"].to_numpy(), dataset["y"].to_numpy()
    margin = 0.05 * max(np.ptp(x), np.ptp(y)) or 1
    return x.min() - margin, y.min() - margin, x.max() + margin, y.max() + margin


def draw_targets(
    ax: Any, dataset: xr.Dataset, variable: str, norm: Any, cmap: Any
) -> tuple[Any, list[Any]]:
    """The coloured layer, and what belongs in the legend. Zones far from any station are
    hatched.
    """
    values = dataset[variable].to_numpy()
    if "outline" not in dataset.coords:
        return ax.scatter(
            dataset["x"], dataset["y"], 30, values, norm=norm, cmap=cmap, edgecolors=INK, lw=0.4
        ), []
    paths = list(map(path_of, shapely.from_wkt(dataset["outline"].to_numpy())))
    image = ax.add_collection(
        PathCollection(
            paths, array=values, norm=norm, cmap=cmap, edgecolors="white", linewidths=0.3
        )
    )
    far = [paths[i] for i in np.flatnonzero(dataset["far"])] if "far" in dataset else []
    veil: dict[str, Any] = {
        "facecolor": (1, 1, 1, 0.6),
        "edgecolor": "#7b8794",
        "hatch": "////",
        "lw": 0,
    }
    ax.add_collection(PathCollection(far, **veil))
    ax.autoscale_view()
    return image, [Patch(label="Far from any station", **veil)] * bool(far)
