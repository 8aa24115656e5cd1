"""Maps for a paper."""

from collections.abc import Callable, Mapping

import numpy as np
import xarray as xr
from matplotlib import colors, pyplot
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from spatialreg_env._language import say
from spatialreg_env.data.saved_maps import layer_name, north_up
from spatialreg_env.errors import OptionError
from spatialreg_env.plot.colours import bar_label, colour_bar, scale_of, values_of
from spatialreg_env.plot.map_axes import figure_of, legend_below, tallness
from spatialreg_env.plot.map_layers import draw_layer
from spatialreg_env.plot.style import (
    ALERT,
    panels,
    plain,
    stamped,
)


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
    """Draw one layer of a map, with the samples and the limit's contour.

    A map with depths is drawn as a panel for each layer of the ground, on one colour scale and each
    with its own samples. Select one of them with `.sel(depth=…)` or `.isel(depth=…)`.

    Parameters
    ----------
    dataset
        The result of `predict_map` or `extremes.return_level_map`, or one step of
        `spacetime.interpolate` on a grid.
    variable
        The layer to draw: "mean", "se", "sd", "p_exceed", "lower" or "upper", or any other that the
        map has.
    ax
        The matplotlib axes to draw in, to make panels of your own. Give those the same `vmin` and
        `vmax`.
    title
        A title to replace the usual one.
    unit
        The unit of measurement, if the samples did not carry it in `attrs["units"]`.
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
    >>> import spatialreg_env as sre
    >>> soil = sre.datasets.meuse()
    >>> fit = sre.krige("log(zinc) ~ 1", soil, model="spherical")
    >>> cells = sre.grid(sre.datasets.meuse_area(), cell=200)
    >>> figure = sre.plot.map(sre.predict_map(fit, cells, limit=500), "p_exceed")
    >>> figure.axes[0].get_title()
    'Probability that zinc exceeds 500 mg/kg'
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
    image, handles = draw_layer(ax, dataset, variable, norm, cmap, unit, samples)
    colour_bar(ax, image, values, bar_label(dataset, variable, unit), log)
    heading = _heading(dataset, variable, unit) if title is None else title
    ax.set_title(plain(heading), fontsize=11, wrap=True)
    if handles:
        legend_below(ax, handles)
    return stamped(figure_of(ax), "synthetic" in dataset.attrs)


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
    """Draw one layer of several maps side by side, on one colour scale.

    Parameters
    ----------
    datasets
        A dictionary of results of `predict_map`. Its keys are the panels' titles.
    variable
        The layer to draw: "mean", "se", "sd", "p_exceed", "lower" or "upper", or any other that the
        map has.
    title
        A title above all the panels.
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
    >>> import spatialreg_env as sre
    >>> soil = sre.datasets.meuse()
    >>> fit = sre.krige("log(zinc) ~ 1", soil, model="spherical")
    >>> cells = sre.grid(sre.datasets.meuse_area(), cell=200)
    >>> fits = {"Kriging": fit, "IDW": sre.idw("zinc ~ 1", soil)}
    >>> figure = sre.plot.maps({name: sre.predict_map(fit, cells) for name, fit in fits.items()})
    >>> [ax.get_title() for ax in figure.axes[:2]]
    ['Kriging', 'IDW']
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
        image, handles = draw_layer(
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
