"""Links, the Moran scatter plot, the cluster map and the correlogram."""

import numpy as np
import pandas as pd
from matplotlib import pyplot
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from scipy import sparse

from spatialreg_env._common import Array
from spatialreg_env.plot.map_axes import label_axes, legend_below
from spatialreg_env.plot.style import (
    ACCENT,
    ALERT,
    FAINT,
    INK,
    dots,
    panels,
    plain,
    stamped,
    with_unit,
)
from spatialreg_env.space.sites import Sites

# The colour and the marker of each cluster, in the order of the legend.
_CLUSTER_STYLES = {
    "high-high": ("#b2182b", "^"),
    "low-low": ("#2166ac", "v"),
    "high-low": ("#f4a582", "D"),
    "low-high": ("#92c5de", "s"),
    "hot spot": ("#b2182b", "^"),
    "cold spot": ("#2166ac", "v"),
    "not significant": ("#e4e7eb", "o"),
    "no test": ("white", "X"),
}


def _map_axes(xy: Array) -> tuple[Figure, Axes]:
    """A figure of about the sites' shape."""
    width, height = np.maximum(np.ptp(xy, axis=0), 1e-300)
    figure = pyplot.figure(
        figsize=(6.4, 4.5 * np.clip(height / width, 0.35, 1.4) + 1.5), layout="compressed"
    )
    return figure, figure.add_subplot()


def _fill_polygons(ax: Axes, polygons: Array, colours: str | list[str]) -> None:
    import geopandas

    geopandas.GeoSeries(polygons).plot(
        ax=ax, color=colours, edgecolor=FAINT, linewidth=0.5, aspect=None
    )


def plot_links(sites: Sites, polygons: Array | None, links: sparse.csr_array, rule: str) -> Figure:
    """Sites joined by their links. Links that run one way only, and islands, stand out."""
    xy = sites.xy
    figure, ax = _map_axes(xy)
    if polygons is not None:
        _fill_polygons(ax, polygons, "#f5f7fa")
    is_link = links.astype(bool)
    thickness = float(np.clip(30 / np.sqrt(max(is_link.nnz, 1)), 0.1, 0.9))
    handles: list[Artist] = []
    for pairs, colour, label in (
        (sparse.triu(is_link.multiply(is_link.T)), ACCENT, "Link"),
        (is_link > is_link.T, "#e09f3e", "One-way link"),
    ):
        focal, neighbour = pairs.nonzero()
        if len(focal) == 0:
            continue
        segments = list(np.stack([xy[focal], xy[neighbour]], axis=1))
        lines = LineCollection(segments, colors=colour, linewidths=thickness, label=label)
        strength = links[focal, neighbour]
        if np.ptp(strength) > 0:
            lines.set_alpha(np.clip(strength / np.quantile(strength, 0.99), 0, 1) ** 2)
            lines.set_linewidth(0.8)
        handles.append(ax.add_collection(lines))
    is_island = np.diff(links.indptr) == 0
    x, y = xy.T
    dot_size = np.clip(2000 / len(xy), 0.5, 12)
    ax.scatter(x[~is_island], y[~is_island], s=dot_size, c=INK, zorder=3, lw=0)
    if is_island.any():
        handles.append(
            ax.scatter(
                x[is_island], y[is_island], s=40, c=ALERT, marker="X", zorder=4, label="Island"
            )
        )
    ax.set_title(f"Neighbours: {rule}", fontsize=11)
    label_axes(ax, sites.crs)
    if len(handles) > 1:
        legend_below(ax, handles)
    return stamped(figure, sites.are_synthetic)


def plot_clusters(
    sites: Sites, polygons: Array | None, clusters: pd.Series, *, title: str, is_synthetic: bool
) -> Figure:
    """Each site by its cluster, in colour and, for points, also in shape. NaN means no test."""
    xy = sites.xy
    figure, ax = _map_axes(xy)
    names = clusters.astype(object).fillna("no test").to_numpy()
    if polygons is not None:
        _fill_polygons(ax, polygons, [_CLUSTER_STYLES[name][0] for name in names])
    handles: list[Artist] = []
    for name, (colour, marker) in _CLUSTER_STYLES.items():
        members = names == name
        if not members.any():
            continue
        label = f"{name.capitalize()} ({members.sum():,})"
        if polygons is not None:
            handles.append(Patch(facecolor=colour, edgecolor=FAINT, label=label))
            continue
        is_background = name == "not significant"
        size = np.clip(6000 / len(xy), 2, 45) * (0.5 if is_background else 1)
        handles.append(
            ax.scatter(
                xy[members, 0],
                xy[members, 1],
                s=size,
                c=colour,
                marker=marker,
                edgecolors=INK,
                lw=size / 100,
                label=label,
                zorder=2 if is_background else 3,
            )
        )
    ax.set_title(plain(title), fontsize=11)
    label_axes(ax, sites.crs)
    legend_below(ax, handles)
    return stamped(figure, is_synthetic)


def plot_moran_scatter(
    z: Array, lag: Array, *, label: str, title: str, lag_is_mean: bool, is_synthetic: bool
) -> Figure:
    """Standardised values against their spatial lag. If that is a mean, the slope is Moran's I."""
    figure, (ax,) = panels(1, size=(5.4, 4.8))
    dots(ax, z, lag)
    ax.axhline(0, color=FAINT, lw=0.8)
    ax.axvline(0, color=FAINT, lw=0.8)
    ends = np.array([z.min(), z.max()])
    ax.plot(ends, np.polyval(np.polyfit(z, lag, 1), ends), color=ACCENT)
    lag_name = "mean" if lag_is_mean else "weighted sum"
    ax.set(xlabel=plain(f"Standardised {label}"), ylabel=f"The neighbours' {lag_name}", title=title)
    return stamped(figure, is_synthetic)


def plot_correlogram(
    table: pd.DataFrame, label: str, distance_unit: str | None, *, is_synthetic: bool
) -> Figure:
    """The `statistic` at each lag, and the 95 % range from its `expected` value and `variance`."""
    figure, (ax,) = panels(1, size=(6.0, 4.0))
    half_width = 1.96 * np.sqrt(table["variance"])
    ax.axhline(0, color=FAINT, lw=0.8)
    ax.fill_between(
        table.index,
        table["expected"] - half_width,
        table["expected"] + half_width,
        color=FAINT,
        alpha=0.3,
        lw=0,
        label="95 % range without autocorrelation",
    )
    ax.plot(table.index, table["statistic"], "o-", color=ACCENT)
    if table.index.name == "lag":
        ax.set_xlabel("Steps between neighbours")
        ax.locator_params(axis="x", integer=True)
    else:
        ax.set_xlabel(with_unit("Distance up to", distance_unit))
    ax.set(ylabel="Moran's I", title=plain(f"Correlogram of {label}"))
    ax.legend(frameon=False, fontsize=9)
    return stamped(figure, is_synthetic)
