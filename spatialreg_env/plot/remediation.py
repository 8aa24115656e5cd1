"""The outlines of `remediation` as a map."""

from collections.abc import Callable

import geopandas
import numpy as np
import shapely
from matplotlib import patheffects, pyplot
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, PathPatch

from spatialreg_env._language import say
from spatialreg_env.errors import DataError
from spatialreg_env.plot.map_axes import label_axes
from spatialreg_env.plot.style import INK, ZONE_COLOURS, panels, plain, stamped
from spatialreg_env.plot.targets import path_of
from spatialreg_env.space.crs import linear_unit, reproject
from spatialreg_env.space.meridian import unbroken
from spatialreg_env.space.outlines import reproject_shapes

# More names than this would hide the map beneath them.
_MOST_NAMES = 30


def zone_labels() -> dict[str, str]:
    """What figures and reports call the three zones."""
    return {"over": say("Over the limit"), "uncertain": say("Uncertain"), "clean": say("Clean")}


def plot_outlines(
    outlines: geopandas.GeoDataFrame,
    *,
    samples: geopandas.GeoDataFrame | None = None,
    zones: geopandas.GeoDataFrame | geopandas.GeoSeries | None = None,
) -> Figure:
    """Draw what is over the limit, uncertain and clean, with a panel for each layer.

    Parameters
    ----------
    outlines
        The result of `remediation`, or the `outlines` of an assessment.
    samples
        The points to mark.
    zones
        Polygons to draw on top, which are named by their index.

    Returns
    -------
    matplotlib.figure.Figure
        The figure, which `savefig` writes to a file.

    Examples
    --------
    >>> import spatialreg_env as sre
    >>> soil = sre.datasets.meuse()
    >>> fit = sre.krige("log(zinc) ~ 1", soil, model="spherical")
    >>> cells = sre.grid(sre.datasets.meuse_area(), cell=200)
    >>> figure = sre.plot.outlines(sre.remediation(fit, cells, limit=500), samples=soil)
    >>> len(figure.legends[0].get_texts())  # the three zones, and the samples
    4
    """
    return draw_outlines(pyplot.figure, outlines, samples, zones, has_title=True)


def draw_outlines(
    new_figure: Callable[..., Figure],
    outlines: geopandas.GeoDataFrame,
    samples: geopandas.GeoDataFrame | None,
    zones: geopandas.GeoDataFrame | geopandas.GeoSeries | None,
    *,
    has_title: bool,
) -> Figure:
    """The same, in a figure that `new_figure` makes."""
    is_table = isinstance(outlines, geopandas.GeoDataFrame)
    if not is_table or not {"zone", "limit"} <= set(outlines) or outlines.is_empty.all():
        raise DataError("The outlines must be those of remediation(), or of assess() with a limit.")
    if not all(hasattr(shapes, "crs") for shapes in (samples, zones) if shapes is not None):
        raise DataError("samples= and zones= must be GeoDataFrames, as from read_samples().")
    layers = _by_layer(outlines)
    west, south, east, north = outlines.total_bounds
    tallness = float(np.clip((north - south) / (east - west), 0.35, 1.5))
    width = 5.6 if len(layers) == 1 else 3.8
    size = (width, (width - 1) * tallness + 1.2)
    figure, axes = panels(len(layers), size=size, new_figure=new_figure)
    handles: list[Artist] = [
        Patch(color=ZONE_COLOURS[zone], label=label) for zone, label in zone_labels().items()
    ]
    if samples is not None:
        handles.append(Line2D([], [], ls="", marker=".", color=INK, label=say("Sample")))
    margin = 0.03 * max(east - west, north - south)
    for ax, (title, layer) in zip(axes, layers.items(), strict=True):
        for zone, shape in zip(layer["zone"], layer.geometry, strict=True):
            if not shape.is_empty:
                ax.add_artist(PathPatch(path_of(shape), facecolor=ZONE_COLOURS[zone], lw=0))
        if samples is not None:
            xy = reproject(samples.get_coordinates().to_numpy(), samples.crs, outlines.crs)
            xy = unbroken(xy, outlines.crs, near=(west + east) / 2)
            ax.scatter(xy[:, 0], xy[:, 1], s=np.clip(1500 / max(len(xy), 1), 0.3, 8), c=INK, lw=0)
        if zones is not None:
            _draw_zones(ax, zones.geometry, outlines)
        ax.set(xlim=(west - margin, east + margin), ylim=(south - margin, north + margin))
        ax.set_title(title, fontsize=10)
        label_axes(ax, outlines.crs)
    figure.legend(
        handles=handles,
        loc="outside upper center",
        ncols=4,
        frameon=False,
        fontsize=9,
        columnspacing=1,
        handletextpad=0.4,
        title=_title(outlines) if has_title else None,
    )
    return stamped(figure, "synthetic" in outlines)


def _title(outlines: geopandas.GeoDataFrame) -> str:
    first = outlines.iloc[0]
    limit = f"{first['limit']:g} {first['unit'] or ''}".strip()
    return plain(
        f"{first['quantity']} against {limit}, at {100 * first['confidence']:g} % confidence"
    )


def _by_layer(outlines: geopandas.GeoDataFrame) -> dict[str, geopandas.GeoDataFrame]:
    if "top" not in outlines:
        return {"": outlines}
    crs = outlines.crs
    unit = "" if crs is None else "m" if crs.is_geographic else linear_unit(crs)
    layers = outlines.groupby(["top", "bottom"])
    return {f"{top:g}–{bottom:g} {unit}".strip(): layer for (top, bottom), layer in layers}


def _draw_zones(ax: Axes, zones: geopandas.GeoSeries, outlines: geopandas.GeoDataFrame) -> None:
    zones, bounds = zones[shapely.area(zones.array) > 0], outlines.total_bounds
    middle = (bounds[0] + bounds[2]) / 2
    shapes = reproject_shapes(np.asarray(zones.array), zones.crs, outlines.crs, near=middle)
    halo = [patheffects.withStroke(linewidth=2.5, foreground="white")]
    for name, shape in zip(zones.index, shapes, strict=True):
        ax.add_artist(PathPatch(path_of(shape), facecolor="none", edgecolor=INK, lw=1))
        if len(zones) <= _MOST_NAMES:
            spot = shape.point_on_surface()
            label = plain(str(name)[:30])
            ax.annotate(label, (spot.x, spot.y), ha="center", fontsize=9, path_effects=halo)
