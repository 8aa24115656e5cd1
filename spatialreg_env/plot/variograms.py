"""A sample variogram and its model."""

import numpy as np
from matplotlib.figure import Figure

from spatialreg_env.covariance.model import VariogramModel
from spatialreg_env.geostat.sample_variogram import SampleVariogram
from spatialreg_env.plot.style import ACCENT, INK, panels, plain, with_unit


def plot_variogram(sample: SampleVariogram, model: VariogramModel | None) -> Figure:
    """Bins as dots whose area shows their number of pairs."""
    figure, (ax,) = panels(1, size=(6.0, 4.0))
    table = sample.table
    sizes = 12 + 90 * table["pairs"] / table["pairs"].max()
    label = f"Bins of {table['pairs'].min():,} to {table['pairs'].max():,} pairs"
    ax.scatter(table["distance"], table["gamma"], sizes, INK, alpha=0.75, lw=0, label=label)
    if model is not None:
        distance = np.linspace(1e-9, 1, 300) * sample.cutoff
        label = f"Pure nugget, {model.nugget:.3g}"
        if model.psill:
            label = (
                f"{model.name.capitalize()}: nugget {model.nugget:.3g}, partial sill "
                f"{model.psill:.3g}, range {model.range:.3g}"
            )
        ax.plot(distance, model(distance), color=ACCENT, label=label)
    ax.set(xlabel=with_unit("Distance", sample.distance_unit), ylabel="Semivariance")
    ax.set(xlim=(0, sample.cutoff), ylim=(0, None), title=plain(f"Variogram of {sample.label}"))
    ax.legend(frameon=False, loc="lower right", fontsize=9)
    return figure
