"""Errors against the number of samples."""

import numpy as np
from matplotlib import ticker
from matplotlib.figure import Figure

from spatialreg_env.plot.style import ACCENT, ALERT, INK, panels, plain, stamped, with_unit
from spatialreg_env.sampling.sample_size import SampleSize


def plot_sample_size(plan: SampleSize) -> Figure:
    """For each contaminant, the precision of the mean beside the error of the map."""
    names = list(plan._targets.index)
    figure, axes = panels(2 * len(names), across=2, size=(4.6, 3.2))
    for name, mean, mapped in zip(names, axes[::2], axes[1::2], strict=True):
        needed, targets = plan.needed.loc[name].dropna(), plan._targets.loc[name]
        curve = plan.curve.loc[name].loc[8 : max(1100, 2 * needed.to_numpy().max(initial=0))]
        for ax, goal, factor, colour, label in (
            (mean, "mean_random", 100, INK, "At random"),
            (mean, "mean_spread", 100, ACCENT, "Evenly spread"),
            (mapped, "kriging_error", 1, ACCENT, "On a grid"),
        ):
            if goal in needed:
                label += f": {needed[goal]:,.0f} samples"
                ax.plot(needed[goal], factor * targets[goal], "o", color=colour)
            ax.plot(curve.index, factor * curve[goal], color=colour, label=label)
            if goal != "mean_random" and not np.isnan(targets[goal]):
                ax.axhline(factor * targets[goal], color=ALERT, lw=0.9, ls="--", label="Target")
        mean.set(
            title=plain(f"Mean of {name}"),
            ylabel=f"{100 * plan.confidence:g} % interval (± % of the mean)",
        )
        mapped.set(
            title=plain(f"Map of {name}"), ylabel=with_unit("Mean kriging error", plan._units[name])
        )
        for ax in (mean, mapped):
            ax.set(xscale="log", xlabel="Samples", ylim=(0, None))
            ax.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 3)))
            ax.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:,.0f}"))
            ax.xaxis.set_minor_formatter(ticker.NullFormatter())
            ax.legend(frameon=False, fontsize=9)
    return stamped(figure, plan._is_synthetic)
