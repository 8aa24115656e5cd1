"""Four views of a regression's residuals."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy import special

from spatialreg_env._common import Array
from spatialreg_env.data.rows import is_synthetic
from spatialreg_env.plot.maps import label_axes
from spatialreg_env.plot.style import ACCENT, FAINT, INK, dots, panels, plain, stamped
from spatialreg_env.regression.likelihood_model import LikelihoodModel

_RESIDUAL = "Quantile residual"


def plot_residuals(fit: LikelihoodModel) -> Figure:
    """Quantile residuals are standard normal for any family, so all fits are read alike."""
    figure, (normal, trend, agreement, last) = panels(4, size=(4.4, 3.7))
    z, response = fit.residual_values("quantile"), fit.spec.formula.response
    _normal_quantiles(normal, np.sort(z))
    fitted, hidden = fit.reference_mean, fit.sample.response.censored
    _against_fitted(trend, fitted, z, hidden)
    label = plain(f"Fitted {response}" + ", from the other samples" * bool(fit.spec.formula.field))
    trend.set(xlabel=label, ylabel=_RESIDUAL, title="Pattern and spread")
    dots(agreement, fitted, fit.sample.response.y, fit.non_detects)
    agreement.axline((fit.fitted_mean.mean(),) * 2, slope=1, color=ACCENT)
    agreement.set(xlabel=label, ylabel="Observed", title="Observed against fitted")
    if fit.sites is None:
        last.hist(z, bins="auto", density=True, color=FAINT)
        grid = np.linspace(-4, 4, 200)
        last.plot(grid, np.exp(-(grid**2) / 2) / np.sqrt(2 * np.pi), color=ACCENT)
        last.set(xlabel=_RESIDUAL, ylabel="Density", title="Distribution")
    else:
        x, y = fit.sites.xy.T
        size = np.clip(4000 / len(z), 2, 22)
        points = last.scatter(
            x, y, size, z, cmap="RdBu_r", vmin=-3, vmax=3, edgecolors=INK, lw=size / 80
        )
        figure.colorbar(points, ax=last, label=_RESIDUAL, extend="both")
        label_axes(last, fit.sites.crs)
        last.locator_params(axis="x", nbins=2)
        last.set(title="In space")
    figure.suptitle(plain(f"{fit.title}, {fit.family}: {fit.formula}"), wrap=True)
    return stamped(figure, is_synthetic(fit.data))


def _normal_quantiles(ax: Any, z: Array) -> None:
    n = len(z)
    expected = special.ndtri((np.arange(n) + 0.5) / n)
    ranks = np.unique(np.ceil(n * special.ndtr(np.linspace(expected[0], expected[-1], 150))))
    low, high = (special.ndtri(special.betaincinv(ranks, n + 1 - ranks, p)) for p in (0.025, 0.975))
    ax.fill_between(expected[ranks.astype(int) - 1], low, high, color=ACCENT, alpha=0.15, lw=0)
    ax.axline((0, 0), slope=1, color=ACCENT)
    dots(ax, expected, z)
    ax.set(xlabel="Normal quantile", ylabel=_RESIDUAL, title="Shape, with a 95 % band")


def _against_fitted(ax: Any, fitted: Array, z: Array, hidden: Array | None) -> None:
    from statsmodels.nonparametric.smoothers_lowess import lowess

    dots(ax, fitted, z, hidden, "Non-detect, randomised")
    ax.axhline(0, color=FAINT, lw=0.8)
    if len(np.unique(fitted)) > 10:
        with np.errstate(all="ignore"):
            ax.plot(*lowess(z, fitted, it=0, delta=0.01 * np.ptp(fitted)).T, color=ACCENT)
