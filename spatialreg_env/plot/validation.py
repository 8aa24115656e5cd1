"""What cross-validation found."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import stats

from spatialreg_env.plot.style import ACCENT, FAINT, dots, panels, plain, stamped, with_unit
from spatialreg_env.validation.cross_validation import CrossValidation


def plot_cross_validation(result: CrossValidation) -> Figure:
    """Observed against predicted; the reliability of quantiles; and that of exceedance."""
    table, quantity = result.table.dropna(subset=["lower"]), result._quantity
    has_limit = not np.isnan(result.brier)
    figure, axes = panels(2 + has_limit, size=(4.2, 4.1))
    dots(axes[0], table["mean"], table["observed"], table.get("censored"))
    axes[0].axline((table["mean"].mean(),) * 2, slope=1, color=ACCENT)
    axes[0].set(
        xlabel=with_unit(f"Predicted {quantity.name}", quantity.unit),
        ylabel=with_unit("Observed", quantity.unit),
        title="Left-out samples",
    )
    levels, n = np.linspace(0.01, 0.99, 99), len(table)
    low, high = (stats.binom.ppf(p, n, levels) / n for p in (0.025, 0.975))
    axes[1].fill_between(
        levels, low, high, color=FAINT, alpha=0.3, lw=0, label="95 % range by chance"
    )
    axes[1].plot(levels, np.searchsorted(np.sort(table["pit"]), levels) / n, color=ACCENT)
    axes[1].set(
        xlabel="Predicted quantile",
        ylabel="Share of samples below it",
        title="Reliability of quantiles",
    )
    if has_limit:
        _exceedance(axes[2], table)
        axes[2].set_title(plain(f"Reliability of exceeding {result.limit:g}"))
    for ax in axes[1:]:
        ax.plot([0, 1], [0, 1], color=FAINT, lw=0.8, zorder=0)
        ax.set(xlim=(-0.03, 1.03), ylim=(-0.03, 1.08))
        ax.legend(frameon=False, fontsize=9, loc="lower right")
    return stamped(figure, quantity.is_synthetic)


def _exceedance(ax: Any, table: pd.DataFrame) -> None:
    edges = np.linspace(0, 1, 6 if len(table) < 500 else 11)[1:-1]
    bins = table.groupby(np.digitize(table["p_exceed"], edges))
    stated, seen, sizes = bins["p_exceed"].mean(), bins["exceeds"].mean(), bins.size()
    low, high = (stats.binom.ppf(p, sizes, stated) / sizes for p in (0.025, 0.975))
    ax.vlines(stated, low, high, color=FAINT, alpha=0.4, lw=7, label="95 % range by chance")
    ax.plot(stated, seen, "o", color=ACCENT)
    for x, top, size in zip(stated, np.maximum(high, seen), sizes, strict=True):
        ax.annotate(
            f"{size:,}", (x, top), (0, 5), textcoords="offset points", ha="center", fontsize=8
        )
    ax.set(xlabel="Predicted probability (samples above each bar)", ylabel="Share that exceeded")
