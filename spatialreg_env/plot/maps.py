"""Maps for a paper."""

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np
import shapely
import xarray as xr
from matplotlib import colors, patheffects, pyplot, ticker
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
from spatialreg_env.data.saved_maps import north_up
from spatialreg_env.errors import DataError, OptionError, choose
from spatialreg_env.plot.style import (
    ALERT,
    INK,
    SYNTHETIC,
    panels,
    plain,
    stamped,
    whole_coordinates,
    with_unit,
)
from spatialreg_env.plot.targets import bounds_of, draw_targets, path_of
from spatialreg_env.space.crs import linear_unit, read_crs, reproject

# It is lighter than any grey in the colour scales.
_GREY = "#dcdfe3"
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
    values = _layer(dataset, variable)
    if values.ndim > 1 + ("x" in dataset.dims):
        raise OptionError(
            f"The layer has a map for each {dataset[variable].dims[0]}. Select one with .sel() or "
            ".isel()."
        )
    if ax is None:
        height = 4.5 * tallness(dataset) + 1.4
        ax = pyplot.figure(figsize=(6.8, height), layout="compressed").add_subplot()
    unit = unit or dataset.attrs.get("unit")
    norm = _norm(values, variable == "p_exceed", log, vmin, vmax)
    image, handles = _draw(ax, dataset, variable, norm, cmap, unit, samples)
    _colour_bar(ax, image, values, _bar_label(dataset, variable, unit), log)
    heading = dataset[variable].attrs.get("long_name", variable)
    if "time" in dataset.coords:
        time = dataset["time"].expand_dims("when").to_pandas().iloc[0]
        heading += f", {time}".removesuffix(" 00:00:00")
    if variable == "p_exceed" and "limit" in dataset.attrs and "unit" not in dataset.attrs and unit:
        heading += f" {unit}"
    ax.set_title(plain(heading if title is None else title), fontsize=11, wrap=True)
    if handles:
        legend_below(ax, handles)
    return stamped(_figure_of(ax), "synthetic" in dataset.attrs)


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
    values = np.concatenate([_layer(dataset, variable).ravel() for dataset in datasets.values()])
    first = next(iter(datasets.values()))
    kinds = {(d.attrs.get("quantity"), d.attrs.get("unit")) for d in datasets.values()}
    if len(kinds) > 1 and variable != "p_exceed":
        raise OptionError(
            "The maps are of different quantities, which cannot share a scale. Draw each with "
            "plot.map."
        )
    norm = _norm(values, variable == "p_exceed", log, vmin, vmax)
    norm.autoscale_None(values[np.isfinite(values)])
    figure, axes = panels(len(datasets), size=(3.9, 3.0 * tallness(first) + 0.9))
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
    _colour_bar(axes, image, values, _bar_label(first, variable, first.attrs.get("unit")), log)
    synthetic = any("synthetic" in dataset.attrs for dataset in datasets.values())
    if entries:
        legend = figure.legend(
            handles=list(entries.values()),
            loc="outside lower center",
            ncols=3,
            frameon=False,
            title=SYNTHETIC if synthetic else None,
            title_fontproperties={"weight": "bold"},
        )
        legend.get_title().set_color(ALERT)
    figure.suptitle(plain(title or " "))
    return stamped(figure, synthetic and not entries)


def _layer(dataset: xr.Dataset, variable: str) -> Array:
    if not isinstance(dataset, xr.Dataset):
        raise OptionError("Pass the whole result of predict_map, as in plot.map(risk, 'p_exceed').")
    if variable in ("p_exceed", "lower", "upper") and variable not in dataset:
        needed = "limit=" if variable == "p_exceed" else "interval="
        raise OptionError(f"The map has no layer {variable!r}. Pass {needed} to predict_map.")
    values = dataset[
        choose("variable", variable, [str(name) for name in dataset.data_vars])
    ].to_numpy()
    if not np.isfinite(values).any():
        raise DataError(
            f"The layer {variable!r} has no value in any cell. See predict_map's warnings."
        )
    return values


def tallness(dataset: xr.Dataset) -> float:
    """A map's height over its width, within what a page can hold."""
    west, south, east, north = bounds_of(dataset)
    return float(np.clip((north - south) / (east - west), 0.35, 1.5))


def _bar_label(dataset: xr.Dataset, variable: str, unit: str | None) -> str:
    if variable == "p_exceed":
        return say("Probability")
    return with_unit(dataset.attrs.get("quantity", variable), unit)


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
    limit = dataset.attrs.get("limit")
    if limit is None:
        threshold = None
    elif names_limit:
        threshold = f"{limit:g} {unit}" if unit else f"{limit:g}"
    else:
        threshold = "limit"
    cmap = cmap or {"p_exceed": "cividis", "se": "magma", "sd": "magma"}.get(variable, "viridis")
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
        handles += _samples(ax, dataset.attrs, threshold, to_map)
    margin = 0.03 * max(east - west, north - south)
    ax.set(xlim=(west - margin, east + margin), ylim=(south - margin, north + margin))
    label_axes(ax, crs)
    return image, handles


def _grey_out(ax: Axes, dataset: xr.Dataset, layer: AxesImage, outline: PathPatch | None) -> Patch:
    """Fill the cells in which the map cannot be trusted. Returns their entry in the legend."""
    grey = ax.imshow(
        np.where(dataset["untrusted"], 1, np.nan),
        extent=layer.get_extent(),
        origin=layer.origin,
        cmap=colors.ListedColormap([_GREY]),
        interpolation="nearest",
    )
    if outline is not None:
        grey.set_clip_path(outline)
    return Patch(facecolor=_GREY, label=say("Too far from the samples to tell"))


def _norm(
    values: Array, is_probability: bool, log: bool, vmin: float | None, vmax: float | None
) -> colors.Normalize:
    if log:
        if (values <= 0).any() or (vmin is not None and vmin <= 0):
            raise OptionError(
                "The layer or vmin is ≤ 0, which a log scale cannot show. Use log=False."
            )
        return colors.LogNorm(vmin, vmax)
    if is_probability:
        return colors.Normalize(0 if vmin is None else vmin, 1 if vmax is None else vmax)
    return colors.Normalize(vmin, vmax)


def _colour_bar(
    ax: Axes | list[Axes], image: ScalarMappable, values: Array, label: str, log: bool
) -> None:
    low, high = image.get_clim()
    if np.nanmin(values) < low:
        extend = "both" if np.nanmax(values) > high else "min"
    else:
        extend = "max" if np.nanmax(values) > high else "neither"
    if isinstance(ax, list):
        bar = ax[0].figure.colorbar(image, label=label, extend=extend, ax=ax, shrink=0.6)
    else:
        beside = ax.inset_axes((1.04, 0.1, 0.04, 0.8))
        bar = ax.figure.colorbar(image, label=label, extend=extend, cax=beside)
    if log:
        span = high / low
        steps = (1, 1.5, 2, 3, 5, 7) if span < 40 else (1, 2, 5) if span < 1e3 else (1,)
        bar.ax.yaxis.set_major_locator(ticker.LogLocator(subs=steps))
        bar.ax.yaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
        bar.ax.yaxis.set_minor_formatter(ticker.NullFormatter())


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
    if min(values.shape) < 2 or not np.nanmin(values) < level < np.nanmax(values):
        return []
    lines = ax.contour(
        dataset["x"], dataset["y"], values, [level], colors=INK, linewidths=1.1, linestyles="solid"
    )
    lines.set_path_effects(_HALO)
    if outline is not None:
        lines.set_clip_path(outline)
    return [Line2D([], [], color=INK, linewidth=1.1, label=plain(label))]


def _samples(
    ax: Axes, attrs: Mapping, threshold: str | None, to_map: Callable[[Array], Array]
) -> list[Artist]:
    x, y, value = (np.atleast_1d(attrs[f"sample_{key}"]) for key in ("x", "y", "value"))
    x, y = to_map(np.column_stack([x, y])).T
    hidden = np.broadcast_to(attrs.get("sample_censored", 0), len(x)) == 1
    over = ~hidden & (value > attrs.get("limit", np.inf))
    size = float(np.clip(3000 / len(np.unique(x + 1j * y)), 1.5, 16))
    sample = say("Sample")
    kinds = [
        (hidden, "v", "white", say("Non-detect")),
        (~over & ~hidden, "o", "white", sample if threshold is None else f"{sample} ≤ {threshold}"),
        (over, "^", ALERT, f"{sample} > {threshold}"),
    ]
    return [
        ax.scatter(
            x[rows],
            y[rows],
            size * (1.6 if marker in "^v" else 1),
            face,
            marker=marker,
            edgecolors=INK,
            linewidths=size / 30,
            label=plain(label),
            zorder=4,
        )
        for rows, marker, face, label in kinds
        if rows.any()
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


def legend_below(ax: Axes, handles: list[Artist]) -> None:
    """Beneath the axis label, where it covers no part of the map."""
    below = offset_copy(ax.transAxes, _figure_of(ax), y=-34, units="points")
    ax.legend(
        handles=handles,
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=below,
        ncols=min(len(handles), 2),
        frameon=False,
        fontsize=9,
    )
