"""What cross-validation found."""

from typing import Any

import numpy as np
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
from spatialreg_env.validation.cross_validation import CrossValidation


def plot_cross_validation(result: CrossValidation) -> Figure:
    """Observed against predicted; the reliability of quantiles; and that of exceedance."""
    drawers = [draw_observed, draw_quantiles] + [draw_exceedance] * (not np.isnan(result.brier))
    figure, axes = panels(len(drawers), size=(4.2, 4.1))
    for draw, ax in zip(drawers, axes, strict=True):
        draw(ax, result)
    return stamped(figure, result._quantity.is_synthetic)


def draw_observed(ax: Any, result: CrossValidation) -> None:
    """On log scales if the values span orders of magnitude."""
    table, quantity = result.table.dropna(subset=["lower"]), result._quantity
    dots(ax, table["mean"], table["observed"], table.get("censored"))
    ends = table[["mean", "observed"]].min(axis=None), table[["mean", "observed"]].max(axis=None)
    if ends[0] > 0 and ends[1] > 50 * ends[0]:
        log_axes(ax, "xy")
    ax.plot(ends, ends, color=ACCENT)
    ax.set(
        xlabel=with_unit(say("Predicted {name}", name=quantity.name), quantity.unit),
        ylabel=with_unit(say("Observed"), quantity.unit),
        title="Left-out samples",
    )


def draw_quantiles(ax: Any, result: CrossValidation) -> None:
    """How often samples fall below each predicted quantile."""
    pit, levels = np.sort(result.table["pit"].dropna()), np.linspace(0.01, 0.99, 99)
    low, high = (stats.binom.ppf(p, len(pit), levels) / len(pit) for p in (0.025, 0.975))
    ax.fill_between(
        levels, low, high, color=FAINT, alpha=0.3, lw=0, label=say("95 % range by chance")
    )
    ax.plot(levels, np.searchsorted(pit, levels) / len(pit), color=ACCENT)
    _reliability(ax, say("Predicted quantile"), say("Share of samples below it"))
    ax.set_title(say("Reliability of quantiles"))


def draw_exceedance(ax: Any, result: CrossValidation) -> None:
    """How often the limit is exceeded, by the probability that was stated."""
    table = result.table.dropna(subset=["lower"])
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
    ax.set_title(plain(f"Reliability of exceeding {result.limit:g}"))


def _reliability(ax: Any, xlabel: str, ylabel: str) -> None:
    ax.plot([0, 1], [0, 1], color=FAINT, lw=0.8, zorder=0)
    ax.set(xlim=(-0.03, 1.03), ylim=(-0.03, 1.08), xlabel=xlabel, ylabel=ylabel)
    ax.legend(frameon=False, fontsize=9, loc="lower right")
