"""Maps for a paper."""

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np
import shapely
import xarray as xr
from matplotlib import colors, patheffects, pyplot
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, PathPatch
from matplotlib.transforms import offset_copy
from pyproj import CRS

from spatialreg_env._common import Array
from spatialreg_env._language import say
from spatialreg_env.data.saved_maps import layer_name, north_up, samples_in_layer
from spatialreg_env.errors import OptionError
from spatialreg_env.plot.colours import GREY, bar_label, colour_bar, colours_of, scale_of, values_of
from spatialreg_env.plot.style import (
    ALERT,
    INK,
    panels,
    plain,
    stamped,
    whole_coordinates,
    with_unit,
)
from spatialreg_env.plot.targets import bounds_of, draw_targets, path_of
from spatialreg_env.space.crs import linear_unit, read_crs, reproject

_HALO: list[patheffects.AbstractPathEffect] = [
    patheffects.withStroke(linewidth=2.8, foreground="white")
]


def plot_map(
    dataset: xr.Dataset,
    variable: str = "mean",
    *,
    ax: Axes | None = None,
    title: str | None = None,
    unit: str | None = None,
    log: bool = False,
    vmin: float | None = None,
    vmax: float | None = None,
    cmap: str | colors.Colormap | None = None,
    samples: bool = True,
) -> Figure:
    """Draw one layer of the result of `predict_map`, with the samples and the limit's contour.

    A map with depths is drawn as a panel for each layer of the ground, on one colour scale and each
    with its own samples. Select one of them with `.sel(depth=…)` or `.isel(depth=…)`.

    Parameters
    ----------
    variable
        "mean", "se", "sd", "p_exceed", "lower" or "upper".
    ax
        Axes to draw in, to make panels. Give them the same `vmin` and `vmax`.
    unit
        The unit of measurement, if the samples did not carry it in `attrs["units"]`.
    log
        A logarithmic colour scale, for concentrations that span orders of magnitude.
    """
    dataset = north_up(dataset)
    values = values_of(dataset, variable)
    if dataset.sizes.get("depth") == 1:
        dataset = dataset.isel(depth=0)
    if "depth" in dataset[variable].dims and ax is None:
        heading = _heading(dataset, variable, unit) if title is None else title
        layers = layers_of(dataset.assign_attrs(unit=unit) if unit else dataset)
        return draw_panels(
            pyplot.figure,
            layers,
            variable,
            title=heading,
            log=log,
            vmin=vmin,
            vmax=vmax,
            cmap=cmap,
            samples=samples,
        )
    _refuse_several(dataset, variable)
    if ax is None:
        height = 4.5 * tallness(dataset) + 1.4
        ax = pyplot.figure(figsize=(6.8, height), layout="compressed").add_subplot()
    unit = unit or dataset.attrs.get("unit")
    norm = scale_of(values, variable == "p_exceed", log, vmin, vmax)
    image, handles = _draw(ax, dataset, variable, norm, cmap, unit, samples)
    colour_bar(ax, image, values, bar_label(dataset, variable, unit), log)
    heading = _heading(dataset, variable, unit) if title is None else title
    ax.set_title(plain(heading), fontsize=11, wrap=True)
    if handles:
        legend_below(ax, handles)
    return stamped(_figure_of(ax), "synthetic" in dataset.attrs)


def _heading(dataset: xr.Dataset, variable: str, unit: str | None) -> str:
    heading = dataset[variable].attrs.get("long_name", variable)
    if "time" in dataset.coords:
        time = dataset["time"].expand_dims("when").to_pandas().iloc[0]
        heading += f", {time}".removesuffix(" 00:00:00")
    if variable == "p_exceed" and "limit" in dataset.attrs and "unit" not in dataset.attrs and unit:
        heading += f" {unit}"
    if "depth" in dataset.coords and dataset["depth"].ndim == 0:
        heading += f", at a depth of {layer_name(dataset)}"
    return heading


def _refuse_several(dataset: xr.Dataset, variable: str) -> None:
    if dataset[variable].ndim > 1 + ("x" in dataset.dims):
        raise OptionError(
            f"The layer has a map for each {dataset[variable].dims[0]}. Select one with .sel() or "
            ".isel()."
        )


def layers_of(dataset: xr.Dataset) -> dict[str, xr.Dataset]:
    """A map with depths as a map of each layer, by its name and from the surface down."""
    layers = [dataset.isel(depth=position) for position in np.argsort(dataset["depth"].to_numpy())]
    return {layer_name(layer): layer for layer in layers}


def plot_panels(
    datasets: Mapping[str, xr.Dataset],
    variable: str = "mean",
    *,
    title: str | None = None,
    log: bool = False,
    vmin: float | None = None,
    vmax: float | None = None,
    cmap: str | colors.Colormap | None = None,
    samples: bool = True,
) -> Figure:
    """Draw one layer of several maps, given by name, on one colour scale. Options are
    `plot.map`'s.
    """
    if not isinstance(datasets, Mapping) or isinstance(datasets, xr.Dataset) or not datasets:
        raise OptionError(
            "Pass a dictionary of maps from predict_map, as in {'GLM': first, 'GAM': second}."
        )
    datasets = {name: north_up(dataset) for name, dataset in datasets.items()}
    for dataset in datasets.values():
        values_of(dataset, variable)
    return draw_panels(
        pyplot.figure,
        datasets,
        variable,
        title=title,
        log=log,
        vmin=vmin,
        vmax=vmax,
        cmap=cmap,
        samples=samples,
    )


def draw_panels(
    new_figure: Callable[..., Figure],
    datasets: Mapping[str, xr.Dataset],
    variable: str,
    *,
    title: str | None = None,
    log: bool = False,
    vmin: float | None = None,
    vmax: float | None = None,
    cmap: str | colors.Colormap | None = None,
    samples: bool = True,
) -> Figure:
    """`plot_panels` of maps that are north up, in a figure that `new_figure` makes. Some of them
    may be empty, as a layer beneath all samples is.
    """
    values = np.concatenate([dataset[variable].to_numpy().ravel() for dataset in datasets.values()])
    for dataset in datasets.values():
        _refuse_several(dataset, variable)
    first = next(iter(datasets.values()))
    kinds = {(d.attrs.get("quantity"), d.attrs.get("unit")) for d in datasets.values()}
    if len(kinds) > 1 and variable != "p_exceed":
        raise OptionError(
            "The maps are of different quantities, which cannot share a scale. Draw each with "
            "plot.map."
        )
    norm = scale_of(values, variable == "p_exceed", log, vmin, vmax)
    norm.autoscale_None(values[np.isfinite(values)])
    figure, axes = panels(
        len(datasets), size=(3.9, 3.0 * tallness(first) + 0.9), new_figure=new_figure
    )
    shared = len(kinds) == 1 and len({d.attrs.get("limit") for d in datasets.values()}) == 1
    entries: dict[object, Artist] = {}
    for ax, (name, dataset) in zip(axes, datasets.items(), strict=True):
        image, handles = _draw(
            ax, dataset, variable, norm, cmap, dataset.attrs.get("unit"), samples, shared
        )
        entries |= {handle.get_label(): handle for handle in handles}
        ax.set_title(plain(name), fontsize=10)
        ax.tick_params(labelsize=8)
        ax.locator_params(axis="x", nbins=3)
    if "depth" in first.coords:
        # Layers share their axes, and a label between two rows would run into a layer's name.
        for ax in axes[: -figure.axes[0].get_gridspec().ncols]:  # type: ignore[union-attr]
            ax.set_xlabel("")
    colour_bar(axes, image, values, bar_label(first, variable, first.attrs.get("unit")), log)
    synthetic = any("synthetic" in dataset.attrs for dataset in datasets.values())
    if entries:
        legend = figure.legend(
            handles=list(entries.values()),
            loc="outside lower center",
            ncols=3,
            frameon=False,
            title=say("Synthetic data: not measurements") if synthetic else None,
            title_fontproperties={"weight": "bold"},
        )
        legend.get_title().set_color(ALERT)
    figure.suptitle(plain(title or " "))
    return stamped(figure, synthetic and not entries)


def tallness(dataset: xr.Dataset) -> float:
    """A map's height over its width, within what a page can hold."""
    west, south, east, north = bounds_of(dataset)
    return float(np.clip((north - south) / (east - west), 0.35, 1.5))


def _figure_of(ax: Axes) -> Figure:
    """The whole figure, also where the axes are in a subfigure."""
    return ax.figure.figure


def _draw(
    ax: Axes,
    dataset: xr.Dataset,
    variable: str,
    norm: colors.Normalize,
    cmap: str | colors.Colormap | None,
    unit: str | None,
    samples: bool,
    names_limit: bool = True,
) -> tuple[ScalarMappable, list[Artist]]:
    """The coloured layer, and what belongs in the legend."""
    west, south, east, north = bounds_of(dataset)
    threshold = threshold_of(dataset, unit)
    if threshold is not None and not names_limit:
        threshold = "limit"
    cmap = colours_of(variable, cmap)
    if "x" not in dataset.dims:
        layer, handles = draw_targets(ax, dataset, variable, norm, cmap)
        label_axes(ax, read_crs(dataset.attrs.get("crs")))
        return layer, handles
    image = ax.imshow(
        dataset[variable].to_numpy(),
        extent=(west, east, south, north),
        origin="upper",
        cmap=cmap,
        norm=norm,
        interpolation="nearest",
    )
    crs = read_crs(dataset.rio.crs and dataset.rio.crs.to_wkt())
    to_map = partial(reproject, source=read_crs(dataset.attrs.get("sample_crs")), target=crs)
    outline = draw_outline(ax, dataset.attrs.get("boundary"), to_map)
    if outline is not None:
        image.set_clip_path(outline)
    handles = _contour(ax, dataset, variable, threshold, outline)
    if "untrusted" in dataset.coords:
        handles.append(_grey_out(ax, dataset, image, outline))
    if samples and "sample_x" in dataset.attrs:
        handles += _samples(ax, dataset, threshold, to_map)
    margin = 0.03 * max(east - west, north - south)
    ax.set(xlim=(west - margin, east + margin), ylim=(south - margin, north + margin))
    label_axes(ax, crs)
    return image, handles


def threshold_of(dataset: xr.Dataset, unit: str | None) -> str | None:
    """A map's limit as a legend writes it."""
    limit = dataset.attrs.get("limit")
    return None if limit is None else f"{limit:g} {unit or ''}".strip()


def _grey_out(ax: Axes, dataset: xr.Dataset, layer: AxesImage, outline: PathPatch | None) -> Patch:
    """Fill the cells in which the map cannot be trusted. Returns their entry in the legend."""
    grey = ax.imshow(
        np.where(dataset["untrusted"], 1, np.nan),
        extent=layer.get_extent(),
        origin=layer.origin,
        cmap=colors.ListedColormap([GREY]),
        interpolation="nearest",
    )
    if outline is not None:
        grey.set_clip_path(outline)
    return Patch(facecolor=GREY, label=say("Too far from the samples to tell"))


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


def _contour(
    ax: Axes, dataset: xr.Dataset, variable: str, threshold: str | None, outline: PathPatch | None
) -> list[Artist]:
    if threshold is None:
        return []
    if variable == "p_exceed":
        source, level, label = variable, 0.5, say("Probability 0.5")
    else:
        source = variable if variable in ("lower", "upper") else "mean"
        labels = {
            "mean": say("Mean at the limit, {limit}", limit=threshold),
            "lower": say("Lower at the limit, {limit}", limit=threshold),
            "upper": say("Upper at the limit, {limit}", limit=threshold),
        }
        level, label = dataset.attrs["limit"], labels[source]
    values = dataset[source].to_numpy() if source in dataset else np.empty((0, 0))
    if min(values.shape) < 2 or not ((values < level).any() and (values > level).any()):
        return []
    lines = ax.contour(
        dataset["x"], dataset["y"], values, [level], colors=INK, linewidths=1.1, linestyles="solid"
    )
    lines.set_path_effects(_HALO)
    if outline is not None:
        lines.set_clip_path(outline)
    return [Line2D([], [], color=INK, linewidth=1.1, label=plain(label))]


def _samples(
    ax: Axes, dataset: xr.Dataset, threshold: str | None, to_map: Callable[[Array], Array]
) -> list[Artist]:
    x, y = to_map(np.column_stack([dataset.attrs["sample_x"], dataset.attrs["sample_y"]])).T
    size = float(np.clip(3000 / len(np.unique(x + 1j * y)), 1.5, 16))
    return mark_samples(ax, x, y, dataset, threshold, samples_in_layer(dataset), size)


def mark_samples(
    ax: Axes,
    x: Array,
    y: Array,
    dataset: xr.Dataset,
    threshold: str | None,
    shown: Array,
    size: float,
) -> list[Artist]:
    """Mark those of a map's samples that are `shown`, by how they stand to the limit."""
    attrs = dataset.attrs
    value = np.atleast_1d(attrs["sample_value"])
    hidden = np.broadcast_to(attrs.get("sample_censored", 0), len(x)) == 1
    over = ~hidden & (value > attrs.get("limit", np.inf))
    sample = say("Sample")
    kinds = [
        (hidden, "v", "white", say("Non-detect")),
        (~over & ~hidden, "o", "white", sample if threshold is None else f"{sample} ≤ {threshold}"),
        (over, "^", ALERT, f"{sample} > {threshold}"),
    ]
    return [
        ax.scatter(
            x[rows & shown],
            y[rows & shown],
            size * (1.6 if marker in "^v" else 1),
            face,
            marker=marker,
            edgecolors=INK,
            linewidths=size / 30,
            label=plain(label),
            zorder=4,
        )
        for rows, marker, face, label in kinds
        if (rows & shown).any()
    ]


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
    below = offset_copy(ax.transAxes, _figure_of(ax), y=-34, units="points")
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
