"""One step of a network at zones or points, as a map."""

import numpy as np
import shapely
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.colors import Colormap, Normalize
from matplotlib.patches import Patch
from matplotlib.path import Path
from shapely.geometry.polygon import orient

from spatialreg_env.plot.style import INK


def path_of(shape: shapely.Geometry) -> Path:
    """The polygons of a shape, with their holes."""
    parts = shapely.get_parts(shapely.get_parts(shape))
    polygons = [orient(part) for part in parts if part.area > 0]
    rings = [ring for polygon in polygons for ring in (polygon.exterior, *polygon.interiors)]
    paths = [Path(np.asarray(ring.coords)[:, :2], closed=True) for ring in rings]
    return Path.make_compound_path(*paths)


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
    ax: Axes, dataset: xr.Dataset, variable: str, norm: Normalize, cmap: str | Colormap
) -> tuple[PathCollection, list[Artist]]:
    """The coloured layer, and what belongs in the legend. Zones far from any station are
    hatched.
    """
    values = dataset[variable].to_numpy()
    if "outline" not in dataset.coords:
        points = ax.scatter(
            dataset["x"], dataset["y"], 30, values, norm=norm, cmap=cmap, edgecolors=INK, lw=0.4
        )
        return points, []
    paths = [path_of(shape) for shape in shapely.from_wkt(dataset["outline"].to_numpy())]
    zones = PathCollection(
        paths, array=values, norm=norm, cmap=cmap, edgecolors="white", linewidths=0.3
    )
    ax.add_collection(zones)
    ax.autoscale_view()
    if "far" not in dataset or not dataset["far"].any():
        return zones, []
    far = PathCollection([paths[zone] for zone in np.flatnonzero(dataset["far"])])
    entry = Patch(label="Far from any station")
    for veil in (far, entry):
        veil.set(facecolor=(1, 1, 1, 0.6), edgecolor="#7b8794", hatch="////", linewidth=0)
    ax.add_collection(far)
    return zones, [entry]
