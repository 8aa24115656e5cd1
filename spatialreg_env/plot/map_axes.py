"""What every figure of the ground has: its shape, axes, outline and legend."""

from collections.abc import Callable

import numpy as np
import shapely
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.transforms import offset_copy
from pyproj import CRS

from spatialreg_env._common import Array
from spatialreg_env._language import say
from spatialreg_env.plot.style import (
    INK,
    whole_coordinates,
    with_unit,
)
from spatialreg_env.plot.targets import bounds_of, path_of
from spatialreg_env.space.crs import linear_unit


def tallness(dataset: xr.Dataset) -> float:
    """A map's height over its width, within what a page can hold."""
    west, south, east, north = bounds_of(dataset)
    return float(np.clip((north - south) / (east - west), 0.35, 1.5))


def figure_of(ax: Axes) -> Figure:
    """The whole figure, also where the axes are in a subfigure."""
    return ax.figure.figure


def draw_outline(
    ax: Axes, boundary: str | None, to_map: Callable[[Array], Array]
) -> PathPatch | None:
    """The boundary as a line, and as a patch that others can be clipped to."""
    if boundary is None:
        return None
    path = path_of(shapely.transform(shapely.from_wkt(boundary), to_map))
    outline = PathPatch(path, facecolor="none", edgecolor=INK, linewidth=0.6, zorder=2)
    ax.add_patch(outline)
    return outline


def label_axes(ax: Axes, crs: CRS | None) -> None:
    """Name the axes of a map after its CRS, and keep distances true."""
    if crs is not None and crs.is_geographic:
        ax.set(xlabel=with_unit(say("Longitude"), "°"), ylabel=with_unit(say("Latitude"), "°"))
        ax.set_aspect(1 / np.cos(np.radians(np.clip(np.mean(ax.get_ylim()), -85, 85))))
    else:
        names = ("x", "y") if crs is None else (say("Easting"), say("Northing"))
        unit = None if crs is None else linear_unit(crs)
        code = None if crs is None else crs.to_epsg()
        east, north = (with_unit(name, unit) for name in names)
        ax.set(xlabel=f"{east}, EPSG:{code}" if code else east, ylabel=north, aspect="equal")
    whole_coordinates(ax)


def legend_below(
    ax: Axes, handles: list[Artist], title: str | None = None, *, columns: int = 2
) -> None:
    """Beneath the axis label, where it covers no part of the map."""
    below = offset_copy(ax.transAxes, figure_of(ax), y=-34, units="points")
    ax.legend(
        handles=handles,
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=below,
        ncols=min(len(handles), columns),
        title=title,
        title_fontsize=9,
        frameon=False,
        fontsize=9,
    )
