"""One layer of a map in its axes, with the limit's contour and the samples."""

from collections.abc import Callable
from functools import partial

import numpy as np
import xarray as xr
from matplotlib import colors, patheffects
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.image import AxesImage
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, PathPatch

from spatialreg_env._common import Array
from spatialreg_env._language import say
from spatialreg_env.data.saved_maps import samples_in_layer
from spatialreg_env.plot.colours import GREY, colours_of
from spatialreg_env.plot.map_axes import draw_outline, label_axes
from spatialreg_env.plot.style import (
    ALERT,
    INK,
    plain,
)
from spatialreg_env.plot.targets import bounds_of, draw_targets
from spatialreg_env.space.crs import read_crs, reproject

_HALO: list[patheffects.AbstractPathEffect] = [
    patheffects.withStroke(linewidth=2.8, foreground="white")
]


def draw_layer(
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
    is_over_range = np.broadcast_to(attrs.get("sample_over_range", 0), len(x)) == 1
    limit = attrs.get("limit", np.inf)
    over = ~hidden & ((value > limit) | (is_over_range & (value == limit)))
    may_be_over = is_over_range & ~over
    sample = say("Sample")
    kinds = [
        (hidden, "v", "white", say("Non-detect")),
        (may_be_over, "D", "white", say("Above the method's range")),
        (
            ~(over | hidden | may_be_over),
            "o",
            "white",
            sample if threshold is None else f"{sample} ≤ {threshold}",
        ),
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
