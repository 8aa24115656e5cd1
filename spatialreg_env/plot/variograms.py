"""Sample variograms and their models."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from spatialreg_env._common import Array
from spatialreg_env._language import say
from spatialreg_env.covariance.model import Coregionalization, VariogramModel
from spatialreg_env.geostat.binning import Binning
from spatialreg_env.geostat.cross_variogram import CrossVariogram
from spatialreg_env.geostat.sample_variogram import SampleVariogram
from spatialreg_env.geostat.variogram_fit import Bins
from spatialreg_env.plot.style import ACCENT, INK, OKABE_ITO, panels, plain, stamped, with_unit


def draw_bins(
    ax: Any,
    bins: Bins,
    binning: Binning,
    unit: str | None,
    curve: Callable[[Array, Any], Array] | None,
) -> None:
    """Bins as dots whose area shows their number of pairs; a colour and a sign per direction."""
    distance, sizes = (
        np.linspace(1e-9, 1, 300) * binning.cutoff,
        12 + 90 * bins.pairs / bins.pairs.max(initial=1),
    )
    for i, direction in enumerate(binning.directions or [None]):
        own = np.full(len(sizes), True) if direction is None else bins.direction == direction
        colour = INK if direction is None else OKABE_ITO[i % 6]
        label = (
            f"{direction:g}°"
            if direction is not None
            else f"Bins of up to {bins.pairs.max(initial=0):,} pairs"
        )
        ax.scatter(
            bins.distance[own],
            bins.gamma[own],
            sizes[own],
            colour,
            marker="os^Dv*"[i % 6],
            alpha=0.75,
            lw=0,
            label=label,
        )
        if curve is not None:
            # A bin gathers a sector of directions, and so does its curve.
            sector = (direction or 0) + binning.tolerance * np.linspace(-6 / 7, 6 / 7, 7)
            gamma = np.mean([curve(distance, angle) for angle in sector], axis=0)
            ax.plot(distance, gamma, color=ACCENT if direction is None else colour)
    ax.locator_params(axis="x", nbins=6 if binning.cutoff < 1e5 else 4)
    ax.ticklabel_format(axis="x", style="plain")
    ax.set(
        xlabel=with_unit(say("Distance"), unit),
        ylabel=say("Semivariance"),
        xlim=(0, binning.cutoff),
    )
    ax.set_ylim(
        min(0, ax.get_ylim()[0]) if (bins.gamma < 0).any() else 0, 1.05 * max(0, ax.get_ylim()[1])
    )


def plot_variogram(sample: SampleVariogram, model: VariogramModel | None) -> Figure:
    """One variable."""
    figure, (ax,) = panels(1, size=(6.4, 4.2))
    draw_bins(ax, sample._bins, sample._binning, sample.distance_unit, model)
    figure.suptitle(plain(f"Variogram of {sample.label}"))
    if model is not None:
        ax.set_title(
            str(model).split("\n")[0].replace(" variogram", "").replace("_", " ").capitalize(),
            fontsize=9,
            wrap=True,
        )
    ax.legend(
        frameon=False,
        loc="lower right",
        fontsize=9,
        ncols=max(1, min(len(sample._binning.directions), 4)),
    )
    return stamped(figure, sample._is_synthetic)


def plot_cross_variogram(sample: CrossVariogram, model: Coregionalization | None) -> Figure:
    """A panel for each variable and each pair."""
    figure, axes = panels(len(sample._bins))
    for ax, ((i, j), bins) in zip(axes, sample._bins.items(), strict=True):
        pseudo, curve = (i, j) in sample._pseudo, None
        if model is not None and len(bins.pairs):
            psill, level = model.psill[i, j], model.nugget[i, j]
            if pseudo:
                level = np.average(
                    bins.gamma - psill * model._unit(bins.distance), weights=bins.pairs
                )

            def curve(h: Array, direction: Any, a: float = level, b: float = psill) -> Array:
                return a + b * model._unit(h, direction)

        draw_bins(ax, bins, sample._binning, sample.distance_unit, curve)
        title = sample.labels[i] if i == j else f"{sample.labels[i]} × {sample.labels[j]}"
        ax.set_title(plain(title + " (pseudo)" * pseudo), fontsize=10, wrap=True)
    if sample._binning.directions:
        axes[0].legend(frameon=False, fontsize=8)
    return stamped(figure, sample._is_synthetic)
