"""Errors against the number of samples, and where the next ones go."""

from typing import Any

import numpy as np
from matplotlib import patheffects, ticker
from matplotlib.figure import Figure

from spatialreg_env._language import figure as number_text
from spatialreg_env._language import say
from spatialreg_env.plot.maps import draw_outline, label_axes, legend_below
from spatialreg_env.plot.style import ACCENT, ALERT, FAINT, INK, panels, plain, stamped, with_unit
from spatialreg_env.sampling.sample_size import SampleSize


def plot_sample_size(plan: SampleSize) -> Figure:
    """For each contaminant, the precision of the mean beside the error of the map."""
    names = list(plan._targets.index)
    figure, axes = panels(2 * len(names), across=2, size=(4.6, 3.2))
    for name, mean, mapped in zip(names, axes[::2], axes[1::2], strict=True):
        draw_precision(mean, plan, name)
        _curves(mapped, plan, name, 1, {"kriging_error": (ACCENT, "On a grid")})
        mapped.set(
            title=plain(f"Map of {name}"), ylabel=with_unit("Mean kriging error", plan._units[name])
        )
    return stamped(figure, plan._is_synthetic)


def draw_precision(ax: Any, plan: SampleSize, name: str) -> None:
    """The half-width of the mean's interval."""
    goals = {"mean_random": (INK, say("At random")), "mean_spread": (ACCENT, say("Evenly spread"))}
    _curves(ax, plan, name, 100, goals)
    ax.set_title(plain(f"Mean of {name}"))
    ax.set_ylabel(say("{level} % interval (± % of the mean)", level=f"{100 * plan.confidence:g}"))


def _curves(
    ax: Any, plan: SampleSize, name: str, factor: float, goals: dict[str, tuple[str, str]]
) -> None:
    needed, targets = plan.needed.loc[name].dropna(), plan._targets.loc[name]
    curve = plan.curve.loc[name].loc[8 : max(1100, 2 * needed.to_numpy().max(initial=0))]
    for goal, (colour, label) in goals.items():
        if goal in needed:
            label = say("{label}: {n} samples", label=label, n=number_text(needed[goal], 9))
            ax.plot(needed[goal], factor * targets[goal], "o", color=colour)
        ax.plot(curve.index, factor * curve[goal], color=colour, label=label)
    if not np.isnan(targets[goal]):
        ax.axhline(factor * targets[goal], color=ALERT, lw=0.9, ls="--", label=say("Target"))
    ax.set(xscale="log", xlabel=say("Samples"), ylim=(0, None))
    ax.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 3)))
    ax.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:.0f}"))
    ax.xaxis.set_minor_formatter(ticker.NullFormatter())
    ax.legend(frameon=False, fontsize=9)


def draw_sites(ax: Any, sites: Any, samples: Any, outline: Any) -> None:
    """Numbered new sites among the samples, within an outline."""
    crs, (west, south, east, north) = outline.crs, outline.total_bounds
    new, old = (
        own.geometry if crs is None else own.geometry.to_crs(crs) for own in (sites, samples)
    )
    draw_outline(ax, outline.iloc[0].wkt, np.asarray)
    handles = [
        ax.scatter(old.x, old.y, np.clip(2000 / len(old), 1, 9), FAINT, lw=0, label=say("Sample")),
        ax.scatter(
            new.x, new.y, 22, ALERT, edgecolors=INK, lw=0.5, zorder=3, label=say("Next site")
        ),
    ]
    halo = [patheffects.withStroke(linewidth=2, foreground="white")]
    for label, x, y in zip(sites["id"][:50], new.x, new.y, strict=False):
        ax.annotate(
            label, (x, y), (3, 2), textcoords="offset points", fontsize=8, path_effects=halo
        )
    margin = 0.04 * max(east - west, north - south)
    ax.set(xlim=(west - margin, east + margin), ylim=(south - margin, north + margin))
    label_axes(ax, crs)
    legend_below(ax, handles)
