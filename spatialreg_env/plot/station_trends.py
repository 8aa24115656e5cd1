"""A map of the trends at a network's stations."""

import numpy as np
import pandas as pd
from matplotlib import cm, colors, pyplot
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from spatialreg_env.data.places import find_sites
from spatialreg_env.data.rows import is_synthetic, unit_of
from spatialreg_env.data.table import require_frame
from spatialreg_env.errors import DataError, DataWarning, OptionError, count, some, warn
from spatialreg_env.plot.map_axes import label_axes, legend_below
from spatialreg_env.plot.style import INK, plain, stamped, with_unit

# Each verdict's label, marker and size, in the order of drawing.
_SYMBOLS = {
    "not tested": ("Not tested", "X", 30),
    "unclear": ("No clear trend", "o", 30),
    "falling": ("Falling", "v", 95),
    "rising": ("Rising", "^", 95),
}


def plot_trends(table: pd.DataFrame, *, title: str | None = None) -> Figure:
    """Draw a map of the trends at stations.

    Colour shows the slope, and a triangle marks a trend that is clear after allowing for the number
    of stations.

    Parameters
    ----------
    table
        The whole result of `spacetime.trends`, for stations that have places.
    title
        A title to replace the usual one.

    Returns
    -------
    matplotlib.figure.Figure
        The figure, which `savefig` writes to a file.

    Examples
    --------
    >>> import spatialreg_env as sre
    >>> table = sre.spacetime.trends(sre.datasets.wells_synthetic(), value="head", serial=True)
    >>> sre.plot.trends(table).axes[0].get_title()
    'Trends in head'
    """
    if not {"slope", "trend"} <= set(require_frame(table, "table").columns):
        raise OptionError("Pass the whole result of spacetime.trends.")
    sites = find_sites(table, None, None)
    if sites is None or sites.missing.all():
        raise DataError(
            "The stations have no places. Give spacetime.trends a GeoDataFrame, or coords=."
        )
    if sites.missing.any():
        warn(
            f"The map leaves out {count(int(sites.missing.sum()), 'station')} without a place "
            f"({some(table.index[sites.missing])}).",
            DataWarning,
        )
    xy, table = sites.xy[~sites.missing], table[~sites.missing]
    slopes = table["slope"].to_numpy(dtype=float)
    # One wild slope, from a short record, must not wash out the colours of the rest.
    sizes = np.abs(slopes[np.isfinite(slopes) & (slopes != 0)])
    steepest = np.quantile(sizes, 0.95, method="higher") if len(sizes) else 1.0
    palette = pyplot.get_cmap("RdBu_r").with_extremes(bad="white")
    scale = cm.ScalarMappable(colors.Normalize(-steepest, steepest), palette)
    extent = np.ptp(xy, axis=0)
    margin = 0.07 * extent.max() or 1.0
    # Stations along a line still get a map of some width.
    half = np.maximum(extent / 2 + margin, 0.3 * extent.max())
    height = 4.5 * min(half[1] / half[0], 1.3) + 1.8
    figure = pyplot.figure(figsize=(6.8, height), layout="compressed")
    ax = figure.add_subplot()
    handles: list[Artist] = []
    for verdict, (label, marker, size) in _SYMBOLS.items():
        rows = (table["trend"] == verdict).to_numpy()
        if rows.any():
            faces = scale.to_rgba(slopes[rows])
            ax.scatter(
                xy[rows, 0], xy[rows, 1], s=size, c=faces, marker=marker, edgecolors=INK, lw=0.5
            )
            entry = Line2D([], [], ls="", marker=marker, ms=size**0.5, mfc="white", mec=INK)
            entry.set_label(f"{label} ({rows.sum():,})")
            handles.insert(0, entry)
    middle = xy.min(axis=0) + extent / 2
    (west, south), (east, north) = middle - half, middle + half
    ax.set(xlim=(west, east), ylim=(south, north))
    label_axes(ax, sites.crs)
    beside = ax.inset_axes((1.04, 0.1, 0.04, 0.8))
    extend = "both" if (sizes > steepest).any() else "neither"
    figure.colorbar(scale, beside, extend=extend, label=with_unit("Slope", unit_of(table, "slope")))
    heading = f"Trends in {table.attrs['quantity']}" if "quantity" in table.attrs else "Trends"
    ax.set_title(plain(heading if title is None else title), fontsize=11, wrap=True)
    legend_below(ax, handles)
    return stamped(figure, is_synthetic(table))
