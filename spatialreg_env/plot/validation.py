"""What cross-validation found. Each figure takes the table of left-out samples."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import stats

from spatialreg_env._language import say
from spatialreg_env.plot.style import (
    ACCENT,
    FAINT,
    dots,
    log_axes,
    panels,
    plain,
    stamped,
    with_unit,
)


def plot_cross_validation(
    table: pd.DataFrame, name: str, unit: str | None, *, limit: float | None, is_synthetic: bool
) -> Figure:
    """Observed against predicted; the reliability of quantiles; and that of exceeding a limit."""
    figure, axes = panels(2 if limit is None else 3, size=(4.2, 4.1))
    draw_observed(axes[0], table, name, unit)
    draw_quantiles(axes[1], table)
    if limit is not None:
        draw_exceedance(axes[2], table, limit)
    return stamped(figure, is_synthetic)


def draw_observed(ax: Axes, table: pd.DataFrame, name: str, unit: str | None) -> None:
    """Observed against predicted, on log scales if the values span orders of magnitude."""
    table = table.dropna(subset=["lower"])
    dots(ax, table["mean"], table["observed"], table.get("censored"))
    values = table[["mean", "observed"]]
    low, high = values.min(axis=None), values.max(axis=None)
    if low > 0 and high > 50 * low:
        log_axes(ax, "xy")
    ax.plot([low, high], [low, high], color=ACCENT)
    ax.set(
        xlabel=with_unit(say("Predicted {name}", name=name), unit),
        ylabel=with_unit(say("Observed"), unit),
        title="Left-out samples",
    )


def draw_quantiles(ax: Axes, table: pd.DataFrame) -> None:
    """How often samples fall below each predicted quantile."""
    pit = np.sort(table["pit"].dropna())
    levels = np.linspace(0.01, 0.99, 99)
    low, high = (stats.binom.ppf(p, len(pit), levels) / len(pit) for p in (0.025, 0.975))
    ax.fill_between(
        levels, low, high, color=FAINT, alpha=0.3, lw=0, label=say("95 % range by chance")
    )
    ax.plot(levels, np.searchsorted(pit, levels) / len(pit), color=ACCENT)
    _reliability(ax, say("Predicted quantile"), say("Share of samples below it"))
    ax.set_title(say("Reliability of quantiles"))


def draw_exceedance(ax: Axes, table: pd.DataFrame, limit: float) -> None:
    """How often the limit is exceeded, by the probability that was stated."""
    table = table.dropna(subset=["lower"])
    edges = np.linspace(0, 1, 6 if len(table) < 500 else 11)[1:-1]
    bins = table.groupby(np.digitize(table["p_exceed"], edges))
    stated, seen, sizes = bins["p_exceed"].mean(), bins["exceeds"].mean(), bins.size()
    low, high = (stats.binom.ppf(p, sizes, stated) / sizes for p in (0.025, 0.975))
    ax.vlines(stated, low, high, color=FAINT, alpha=0.4, lw=7, label=say("95 % range by chance"))
    ax.plot(stated, seen, "o", color=ACCENT)
    for x, top, size in zip(stated, np.maximum(high, seen), sizes, strict=True):
        ax.annotate(
            f"{size}", (x, top), (0, 5), textcoords="offset points", ha="center", fontsize=8
        )
    _reliability(
        ax, say("Predicted probability (samples above each bar)"), say("Share that exceeded")
    )
    ax.set_title(plain(f"Reliability of exceeding {limit:g}"))


def _reliability(ax: Axes, xlabel: str, ylabel: str) -> None:
    ax.plot([0, 1], [0, 1], color=FAINT, lw=0.8, zorder=0)
    ax.set(xlim=(-0.03, 1.03), ylim=(-0.03, 1.08), xlabel=xlabel, ylabel=ylabel)
    ax.legend(frameon=False, fontsize=9, loc="lower right")
