"""Space-time variograms, hydrographs, and maps of regional risk."""

import calendar
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import cm, colormaps, colors, dates, tri
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from spatialreg_env._common import Array
from spatialreg_env.data.saved_maps import north_up
from spatialreg_env.errors import OptionError, choose
from spatialreg_env.plot.map_axes import draw_outline, tallness
from spatialreg_env.plot.style import ACCENT, FAINT, INK, panels, plain, stamped, with_unit

_MOST_PANELS = 48


# A model's semivariance at some distances and lags.
Semivariance: TypeAlias = Callable[[ArrayLike, ArrayLike], Array]


class Hydrograph(NamedTuple):
    """A station's `kriged` mean, lower and upper, and its `readings`, both on an index of times."""

    station: str
    kriged: pd.DataFrame
    readings: pd.Series | None


def plot_variogram(
    table: pd.DataFrame,
    model: Semivariance | None,
    kind: str,
    *,
    label: str,
    distance_unit: str | None,
    time_unit: str | None,
    is_synthetic: bool,
) -> Figure:
    """The margins of a table of bins, or its surface."""
    labels = (
        with_unit("Distance", distance_unit),
        with_unit("Time lag", time_unit and f"{time_unit}s"),
    )
    draw = _margins if choose("kind", kind, ("marginal", "surface")) == "marginal" else _surface
    figure = draw(table, model, labels)
    figure.suptitle(plain(f"Space-time variogram of {label}"))
    return stamped(figure, is_synthetic)


def _margins(table: pd.DataFrame, model: Semivariance | None, labels: tuple[str, str]) -> Figure:
    figure, (space, time) = panels(2, size=(4.8, 3.8))
    lags, shares = table["time_lag"].unique(), np.linspace(1e-6, 1, 200)
    shown_lags = np.unique(lags[[0, 1 % len(lags), -1]])
    for lag, colour in zip(shown_lags, (INK, ACCENT, "#d55e00"), strict=False):
        bins = table[(table["time_lag"] == lag) & (table["distance"] > 0)]
        space.scatter(bins["distance"], bins["gamma"], 16, colour, label=f"Lag {lag:.3g}")
        if model is not None:
            distances = shares * table["distance"].max()
            space.plot(distances, model(distances, bins["time_apart"].mean()), color=colour, lw=1)
    bins, time_title = table[table["distance"] == 0], "In time, at one place"
    if len(bins) == 0:
        bins = table.loc[table.groupby("time_lag")["distance"].idxmin()]
        time_title = "In time, at the least distance"
    time.scatter(bins["time_apart"], bins["gamma"], 16, INK)
    if model is not None:
        times = shares * lags[-1]
        time.plot(times, model(bins["distance"].mean(), times), color=INK, lw=1)
    space.legend(frameon=False, fontsize=9, loc="lower right")
    space.locator_params(axis="x", nbins=5)
    for ax, label, title in zip((space, time), labels, ("In space", time_title), strict=True):
        ax.set(xlabel=label, ylabel="Semivariance", title=title)
        ax.set(xlim=(0, None), ylim=(0, 1.05 * ax.get_ylim()[1]))
    return figure


def _surface(table: pd.DataFrame, model: Semivariance | None, labels: tuple[str, str]) -> Figure:
    if (
        min(table["time_lag"].nunique(), (table["distance"] > 0).sum() - 1) < 2
        or np.ptp(table["distance"]) == 0
    ):
        raise OptionError("A surface needs several time lags and distances. Use kind='marginal'.")
    surfaces = {"Sample": table["gamma"]}
    if model is not None:
        surfaces["Model"] = model(table["distance"], table["time_apart"])
    figure, axes = panels(len(surfaces), size=(4.8, 3.8))
    levels = np.linspace(0, max(gamma.max() for gamma in surfaces.values()), 13)
    # Scaled, since the triangles would otherwise be slivers.
    distance, time_lag = table["distance"], table["time_lag"]
    triangles = tri.Triangulation(distance / distance.max(), time_lag / time_lag.max()).triangles
    mesh = tri.Triangulation(distance, time_lag, triangles)
    for ax, (title, gamma) in zip(axes, surfaces.items(), strict=True):
        image = ax.tricontourf(mesh, gamma, levels=levels)
        ax.scatter(distance, time_lag, 3, "white", clip_on=False)
        ax.set(xlabel=labels[0], ylabel=labels[1], title=title)
        ax.locator_params(axis="x", nbins=5)
    figure.colorbar(image, ax=axes, label="Semivariance", format="{x:.3g}")
    return figure


def plot_hydrographs(
    hydrographs: Sequence[Hydrograph], quantity: str, unit: str | None, *, is_synthetic: bool
) -> Figure:
    """Each station's prediction over time, with its readings."""
    figure, axes = panels(len(hydrographs), across=2, size=(5.2, 3.1))
    for ax, (station, kriged, readings) in zip(axes, hydrographs, strict=True):
        band = kriged.index, kriged["lower"], kriged["upper"]
        ax.fill_between(*band, color=ACCENT, alpha=0.2, lw=0, label="90 % interval")
        ax.plot(kriged.index, kriged["mean"], color=ACCENT, label="Kriged")
        if readings is not None:
            ax.scatter(readings.index, readings, 10, INK, zorder=3, label="Readings")
        ax.set(title=plain(station), ylabel=with_unit(quantity, unit))
        ax.ticklabel_format(axis="y", useOffset=False)
        if isinstance(kriged.index, pd.DatetimeIndex):
            ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(ax.xaxis.get_major_locator()))
    axes[0].legend(frameon=False, fontsize=8)
    return stamped(figure, is_synthetic)


def plot_regional_risk(
    dataset: xr.Dataset, variable: str = "risk", *, title: str | None = None
) -> Figure:
    """Draw where a network's limit is exceeded, with a map for each period.

    Each map says how many time steps are behind it. A period in which nothing exceeded is grey.

    Parameters
    ----------
    dataset
        The whole result of `spacetime.regional_risk` on a grid.
    variable
        It is "risk" for the share of the steps in which any cell exceeds, or "frequency" for the
        share of all steps.
    title
        A title to replace the usual one.

    Returns
    -------
    matplotlib.figure.Figure
        The figure, which `savefig` writes to a file.

    Examples
    --------
    >>> import spatialreg_env as sre
    >>> air = sre.datasets.pm10_germany().query("time < '2005-01-15'")
    >>> cells = sre.grid(air.dissolve().convex_hull, cell=100_000)
    >>> risk = sre.spacetime.regional_risk(air, cells, limit=20, value="pm10", method="idw")
    >>> print(sre.plot.regional_risk(risk).axes[0].get_title())
    January
    11 of 14 steps
    """
    if (
        not isinstance(dataset, xr.Dataset)
        or "steps_exceeding" not in dataset
        or "x" not in dataset.dims
    ):
        raise OptionError("Pass the whole result of spacetime.regional_risk on a grid.")
    dataset = north_up(dataset)
    layer = dataset[choose("variable", variable, ("risk", "frequency"))]
    period = str(layer.dims[0])
    if len(layer) > _MOST_PANELS:
        raise OptionError(
            f"{len(layer)} periods are too many for one figure. Select some with .sel()."
        )
    size = 2.7 if len(layer) > 3 else 4.4
    figure, axes = panels(
        len(layer), across=4, size=(size, size * min(tallness(dataset), 1.2) + 0.3)
    )
    norm = colors.Normalize(0, 1 if variable == "risk" else float(layer.fillna(0).max()) or 1)
    west, south, east, north = dataset.rio.bounds()
    for ax, label in zip(axes, layer[period].to_numpy(), strict=True):
        of_period = dataset.sel({period: label})
        steps, exceeding = int(of_period["steps"]), int(of_period["steps_exceeding"])
        shades = colormaps["viridis"] if exceeding else colors.ListedColormap(["#e4e7eb"])
        ax.imshow(
            of_period[variable if exceeding else "frequency"],
            shades,
            norm,
            extent=(west, east, south, north),
            origin="upper",
            interpolation="nearest",
        )
        draw_outline(ax, dataset.attrs.get("boundary"), np.asarray)
        ax.scatter(
            dataset.attrs["station_x"],
            dataset.attrs["station_y"],
            9,
            "white",
            edgecolors=INK if exceeding else FAINT,
            lw=0.6,
        )
        if not exceeding:
            ax.text(
                0.5,
                0.5,
                "No exceedance" if steps else "No data",
                transform=ax.transAxes,
                ha="center",
                fontweight="bold",
            )
        name = calendar.month_name[label] if period == "month" else label
        ax.set_title(plain(f"{name}\n{exceeding:,} of {steps:,} steps"), fontsize=9)
        ax.set(xlim=(west, east), ylim=(south, north))
        ax.set_axis_off()
    figure.colorbar(
        cm.ScalarMappable(norm, "viridis"), ax=axes, shrink=0.6, label=variable.capitalize()
    )
    figure.suptitle(plain(layer.attrs["long_name"] if title is None else title), wrap=True)
    return stamped(figure, "synthetic" in dataset.attrs)
