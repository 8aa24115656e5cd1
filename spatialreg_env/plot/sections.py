"""A map with layers, cut vertically along a line."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
import shapely
import xarray as xr
from matplotlib import colors, pyplot
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from spatialreg_env._common import Array
from spatialreg_env._language import figure as number_text
from spatialreg_env._language import say
from spatialreg_env.data.saved_maps import north_up
from spatialreg_env.errors import DataError, OptionError, number
from spatialreg_env.plot.colours import GREY, bar_label, colour_bar, colours_of, scale_of, values_of
from spatialreg_env.plot.map_axes import legend_below
from spatialreg_env.plot.map_layers import mark_samples, threshold_of
from spatialreg_env.plot.style import INK, plain, stamped, with_unit
from spatialreg_env.space.crs import linear_unit, read_crs, reproject

LineLike: TypeAlias = shapely.LineString | Sequence[Sequence[float] | shapely.Point]
_STEPS = 1000


def plot_section(
    dataset: xr.Dataset,
    line: LineLike,
    variable: str = "mean",
    *,
    within: float | None = None,
    ax: Axes | None = None,
    title: str | None = None,
    log: bool = False,
    vmin: float | None = None,
    vmax: float | None = None,
    cmap: str | colors.Colormap | None = None,
    samples: bool = True,
) -> Figure:
    """Draw a vertical section through a map with layers, and the samples near it.

    Parameters
    ----------
    dataset
        The result of `predict_map` on a grid with `depths`.
    line
        Two or more points, as in `[(0, 50), (100, 50)]`, or a LineString, in the map's CRS.
    variable
        The layer to draw: "mean", "se", "sd", "p_exceed", "lower" or "upper", or any other that the
        map has.
    within
        The greatest distance from the line at which samples are drawn, in the map's unit. By
        default it is a twentieth of the line's length.
    ax
        The matplotlib axes to draw in. By default a new figure is made.
    title
        A title to replace the usual one.
    log
        Whether the colour scale is logarithmic, for concentrations that span orders of magnitude.
    vmin, vmax
        The two ends of the colour scale, in the layer's unit. By default they follow its values,
        and probabilities run from 0 to 1.
    cmap
        A matplotlib colour map, or its name.
    samples
        Whether to mark the samples.

    Returns
    -------
    matplotlib.figure.Figure
        The figure, which `savefig` writes to a file.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> import shapely
    >>> import spatialreg_env as sre
    >>> random = np.random.default_rng(0)  # twenty synthetic cores, in which lead falls with depth
    >>> cores = pd.DataFrame(random.uniform(0, 100, (20, 2)).repeat(3, 0), columns=["x", "y"])
    >>> cores = cores.assign(top=[0, 1, 2] * 20, bottom=[1, 2, 3] * 20, synthetic=True)
    >>> cores["lead"] = random.lognormal(6 - cores["top"], 0.3)
    >>> model = sre.VariogramModel("spherical", psill=0.05, nugget=0.04, range=50, vertical_range=2)
    >>> fit = sre.krige(
    ...     "log(lead) ~ depth", cores, model=model, depth=("top", "bottom"), coords=("x", "y")
    ... )
    >>> cells = sre.grid(shapely.box(0, 0, 100, 100), cell=20, depths=[0, 1, 2, 3])
    >>> figure = sre.plot.section(sre.predict_map(fit, cells), [(0, 50), (100, 50)])
    >>> figure.axes[0].get_title()
    'Predicted mean of synthetic lead, from (0, 50) to (100, 50)'
    """
    values_of(dataset, variable)
    dataset = north_up(dataset)
    if set(dataset[variable].dims) != {"depth", "y", "x"}:
        raise OptionError(
            "A section needs one map with layers. Fit the model with depth=, and map it on "
            "grid(…, depths=[0, 0.5, 1])."
        )
    dataset, path = dataset.sortby("depth"), _read_line(line)
    within = path.length / 20 if within is None else number("within", within, above=0)
    steps = np.linspace(0, path.length, _STEPS + 1)
    cut = _cut(dataset, path, (steps[1:] + steps[:-1]) / 2, variable)
    values = cut[variable].to_numpy()
    norm = scale_of(values, variable == "p_exceed", log, vmin, vmax)
    norm.autoscale_None(values[np.isfinite(values)])
    if ax is None:
        ax = pyplot.figure(figsize=(8, 4), layout="constrained").add_subplot()

    ends, handles = _ends_of_layers(dataset), list[Artist]()
    for layer, top_and_bottom in zip(values, ends, strict=True):
        mesh = ax.pcolormesh(
            steps, top_and_bottom, [layer], norm=norm, cmap=colours_of(variable, cmap)
        )
        mesh.set_rasterized(True)
    if "untrusted" in cut.coords and cut["untrusted"].any():
        for is_grey, (top, bottom) in zip(cut["untrusted"].to_numpy() == 1, ends, strict=True):
            ax.fill_between(steps[1:], top, bottom, where=is_grey, color=GREY, lw=0)
        handles.append(Patch(facecolor=GREY, label=say("Too far from the samples to tell")))
    crs = read_crs(dataset.rio.crs and dataset.rio.crs.to_wkt())
    unit = None if crs is None else linear_unit(crs)
    heading = None
    if samples and "sample_top" in dataset.attrs:
        handles += _nearby_samples(ax, dataset, path, within)
        reach = f"{number_text(within, 2)} {unit or ''}".strip()
        heading = say("Samples within {distance} of the line", distance=reach)

    ax.set(xlim=(0, path.length), ylim=(ends.max(), ends.min()))
    ax.ticklabel_format(style="plain", useOffset=False)
    ax.set_xlabel(with_unit(say("Distance along the line"), unit))
    ax.set_ylabel(with_unit(say("Depth"), dataset["depth"].attrs.get("units")))
    colour_bar(ax, mesh, values, bar_label(dataset, variable, dataset.attrs.get("unit")), log)
    if title is None:
        start, end = (f"({x:.8g}, {y:.8g})" for x, y in shapely.get_coordinates(path)[[0, -1]])
        title = f"{dataset[variable].attrs.get('long_name', variable)}, from {start} to {end}"
    ax.set_title(plain(title), fontsize=11, wrap=True)
    if handles:
        legend_below(ax, handles, heading, columns=3)
    return stamped(ax.figure.figure, "synthetic" in dataset.attrs)


def _read_line(line: LineLike) -> shapely.LineString:
    try:
        path = shapely.force_2d(shapely.LineString(line))
    except (TypeError, ValueError, KeyError, NotImplementedError, shapely.errors.ShapelyError):
        path = shapely.LineString()
    if not 0 < path.length < np.inf:
        raise OptionError(
            "line must be two or more different points, as in [(0, 50), (100, 50)], or one "
            "LineString."
        )
    return path


def _cut(
    dataset: xr.Dataset, path: shapely.LineString, distances: Array, variable: str
) -> xr.Dataset:
    """The cells under the line at these distances along it, and NaN where it leaves the map."""
    x, y = shapely.get_coordinates(shapely.line_interpolate_point(path, distances)).T
    west, south, east, north = dataset.rio.bounds()
    is_on_map = xr.DataArray((west <= x) & (x <= east) & (south <= y) & (y <= north), dims="along")
    places = {"x": xr.DataArray(x, dims="along"), "y": xr.DataArray(y, dims="along")}
    cut = dataset[[variable]].sel(places, method="nearest").where(is_on_map)
    if not cut[variable].count():
        raise DataError(
            f"The line crosses no cell with a value. The map runs from x {west:.8g} to {east:.8g} "
            f"and from y {south:.8g} to {north:.8g}; give the line in those coordinates."
        )
    if "untrusted" in cut.coords:
        cut = cut.assign_coords(untrusted=cut["untrusted"] * is_on_map)
    return cut.transpose("depth", "along")


def _ends_of_layers(dataset: xr.Dataset) -> Array:
    """A row for each layer. Depths without a thickness reach half way to their neighbours."""
    middle = dataset["depth"].to_numpy()
    if "top" in dataset.coords and (dataset["bottom"] > dataset["top"]).all():
        return np.column_stack([dataset["top"], dataset["bottom"]])
    edges = np.concatenate([middle[:1], (middle[1:] + middle[:-1]) / 2, middle[-1:]])
    return np.column_stack([edges[:-1], edges[1:]])


def _nearby_samples(
    ax: Axes, dataset: xr.Dataset, path: shapely.LineString, within: float
) -> list[Artist]:
    """Each sample as a mark at its middle, on a stroke from its top to its bottom."""
    x, y, top, bottom = (
        np.atleast_1d(dataset.attrs[f"sample_{key}"]) for key in ("x", "y", "top", "bottom")
    )
    crs = read_crs(dataset.rio.crs and dataset.rio.crs.to_wkt())
    xy = reproject(np.column_stack([x, y]), read_crs(dataset.attrs.get("sample_crs")), crs)
    points = shapely.points(xy)
    is_near = shapely.distance(path, points) <= within
    along = shapely.line_locate_point(path, points)
    ax.vlines(along[is_near], top[is_near], bottom[is_near], color=INK, lw=0.8)
    threshold = threshold_of(dataset, dataset.attrs.get("unit"))
    size = float(np.clip(3000 / max(is_near.sum(), 1), 6, 26))
    return mark_samples(ax, along, (top + bottom) / 2, dataset, threshold, is_near, size)
