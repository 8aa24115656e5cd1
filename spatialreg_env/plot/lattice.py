"""Links, the Moran scatter plot, the cluster map and the correlogram."""

from typing import Any

import numpy as np
from matplotlib import pyplot
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from spatialreg_env._common import p_text
from spatialreg_env.lattice.autocorrelation import Autocorrelation
from spatialreg_env.lattice.correlogram import Correlogram
from spatialreg_env.lattice.local import CLUSTERS, LocalMoran
from spatialreg_env.lattice.weights import Weights
from spatialreg_env.plot.maps import label_axes, legend_below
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

_CLUSTER_STYLES = dict(
    zip(
        CLUSTERS,
        [("#b2182b", "^"), ("#2166ac", "v"), ("#f4a582", "D"), ("#92c5de", "s"), ("#e4e7eb", "o")],
        strict=True,
    )
)


def _map_axes(w: Weights) -> tuple[Figure, Any, Any]:
    assert w._sites is not None
    xy = w._sites.xy
    width, height = np.maximum(np.ptp(xy, axis=0), 1e-300)
    figure = pyplot.figure(
        figsize=(6.4, 4.5 * np.clip(height / width, 0.35, 1.4) + 1.5), layout="compressed"
    )
    return figure, figure.add_subplot(), xy


def _polygons(ax: Any, w: Weights, colours: Any) -> None:
    import geopandas

    geopandas.GeoSeries(w._polygons).plot(
        ax=ax, color=colours, edgecolor=FAINT, linewidth=0.5, aspect=None
    )


def plot_links(w: Weights) -> Figure:
    """Sites joined by their links. Links that run one way only, and islands, stand out."""
    figure, ax, xy = _map_axes(w)
    if w._polygons is not None:
        _polygons(ax, w, "#f5f7fa")
    pattern = w._links.astype(bool)
    thickness, handles = float(np.clip(30 / np.sqrt(max(pattern.nnz, 1)), 0.1, 0.9)), []
    for links, colour, label in (
        (pattern.multiply(pattern.T), ACCENT, "Link"),
        (pattern > pattern.T, "#e09f3e", "One-way link"),
    ):
        rows, columns = links.nonzero()
        once = (rows < columns) | (label != "Link")
        if once.any():
            segments = np.stack([xy[rows[once]], xy[columns[once]]], axis=1)
            lines = LineCollection(segments, colors=colour, linewidths=thickness, label=label)  # type: ignore[arg-type]
            strength = w._links[rows[once], columns[once]]
            if np.ptp(strength) > 0:
                lines.set_alpha(np.clip(strength / np.quantile(strength, 0.99), 0, 1) ** 2)
                lines.set_linewidth(0.8)
            handles.append(ax.add_collection(lines))
    ax.scatter(*xy[w._linked].T, np.clip(2000 / w.n, 0.5, 12), INK, zorder=3, lw=0)
    if w.islands:
        handles.append(
            ax.scatter(*xy[~w._linked].T, 40, ALERT, marker="X", zorder=4, label="Island")
        )
    ax.set_title(f"Neighbours: {w._rule or w.kind}", fontsize=11)
    label_axes(ax, w._sites and w._sites.crs)
    if len(handles) > 1:
        legend_below(ax, handles)
    return stamped(figure, w._is_synthetic)


def plot_clusters(local: LocalMoran, w: Weights) -> Figure:
    """Each row by its cluster, in colour and, for points, also in shape."""
    figure, ax, xy = _map_axes(w)
    cluster = local.cluster
    cluster = (cluster if cluster.index.equals(w._rows.index) else cluster.reindex(w._rows.index))[
        w._rows.used
    ]
    names = cluster.astype(object).fillna("no test").to_numpy()
    styles = _CLUSTER_STYLES | {"no test": ("white", "X")}
    if w._polygons is not None:
        _polygons(ax, w, [styles[name][0] for name in names])
    handles = []
    for name, (colour, marker) in styles.items():
        rows = names == name
        if not rows.any():
            continue
        label = f"{name.capitalize()} ({rows.sum():,})"
        if w._polygons is not None:
            handles.append(Patch(facecolor=colour, edgecolor=FAINT, label=label))
            continue
        size = np.clip(6000 / w.n, 2, 45) * (0.5 if name == CLUSTERS[-1] else 1)
        order = 2 if name == CLUSTERS[-1] else 3
        handles.append(
            ax.scatter(
                *xy[rows].T,
                size,
                colour,
                marker=marker,
                edgecolors=INK,
                lw=size / 100,
                label=label,
                zorder=order,
            )
        )
    title = f"Clusters of {local._matched.label}\nfalse discovery rate {100 * local.fdr:g} %"
    ax.set_title(plain(title), fontsize=11)
    label_axes(ax, w._sites and w._sites.crs)
    legend_below(ax, handles)
    return stamped(figure, w._is_synthetic or local._matched.is_synthetic)


def plot_moran_scatter(test: Autocorrelation) -> Figure:
    """With row-standardised weights, the line's slope is Moran's I."""
    figure, (ax,) = panels(1, size=(5.4, 4.8))
    matched = test._matched
    linked = matched.weights._linked
    z, lag = matched.z[linked], (matched.weights._matrix @ matched.z)[linked]
    dots(ax, z, lag)
    ax.axhline(0, color=FAINT, lw=0.8)
    ax.axvline(0, color=FAINT, lw=0.8)
    ends = np.array([z.min(), z.max()])
    ax.plot(ends, np.polyval(np.polyfit(z, lag, 1), ends), color=ACCENT)
    total = "mean" if matched.weights.style == "W" else "weighted sum"
    ax.set(xlabel=plain(f"Standardised {matched.label}"), ylabel=f"The neighbours' {total}")
    ax.set_title(f"{test.name} {test.statistic:.3f}, p-value {p_text(test.pvalue)}")
    return stamped(figure, matched.is_synthetic)


def plot_correlogram(correlogram: Correlogram) -> Figure:
    """I for each lag, against the range that chance gives 95 % of the time."""
    figure, (ax,) = panels(1, size=(6.0, 4.0))
    table = correlogram.table
    half = 1.96 * np.sqrt(table["variance"])
    ax.axhline(0, color=FAINT, lw=0.8)
    ax.fill_between(
        table.index,
        table["expected"] - half,
        table["expected"] + half,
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
        ax.set_xlabel(with_unit("Distance up to", correlogram.distance_unit))
    ax.set(ylabel="Moran's I", title=plain(f"Correlogram of {correlogram.label}"))
    ax.legend(frameon=False, fontsize=9)
    return stamped(figure, correlogram._is_synthetic)
