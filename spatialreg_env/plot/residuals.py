"""Four views of a regression's residuals."""

from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import special

from spatialreg_env._common import Array
from spatialreg_env.plot.map_axes import label_axes
from spatialreg_env.plot.style import ACCENT, FAINT, INK, dots, panels, plain, stamped
from spatialreg_env.space.sites import Sites

_RESIDUAL = "Quantile residual"


@dataclass(frozen=True, kw_only=True)
class SampleResiduals:
    """A value for each sample.

    `non_detects` marks the samples that are observed at a detection limit, and `randomised`
    those of them whose residual was drawn below it.
    """

    quantile_residuals: Array
    fitted: Array
    observed: Array
    non_detects: Array
    randomised: Array | None
    sites: Sites | None


def plot_sample_residuals(
    samples: SampleResiduals, *, title: str, fitted_label: str, is_synthetic: bool
) -> Figure:
    """Quantile residuals are standard normal for any family, so all fits are read alike."""
    figure, (normal, trend, agreement, last) = panels(4, size=(4.4, 3.7))
    z, fitted = samples.quantile_residuals, samples.fitted
    _normal_quantiles(normal, np.sort(z))
    _against_fitted(trend, fitted, z, samples.randomised)
    trend.set(xlabel=plain(fitted_label), ylabel=_RESIDUAL, title="Pattern and spread")
    dots(agreement, fitted, samples.observed, samples.non_detects)
    agreement.axline((fitted.mean(), fitted.mean()), slope=1, color=ACCENT)
    agreement.set(xlabel=plain(fitted_label), ylabel="Observed", title="Observed against fitted")
    if samples.sites is None:
        _histogram(last, z)
    else:
        signed_dots(last, samples.sites, z, limit=3, label=_RESIDUAL, is_clipped=True)
        last.set(title="In space")
    figure.suptitle(plain(title), wrap=True)
    return stamped(figure, is_synthetic)


def signed_dots(
    ax: Axes, sites: Sites, values: Array, *, limit: float, label: str, is_clipped: bool = False
) -> None:
    """Map values about zero at their sites, from blue at −`limit` to red at `limit`."""
    x, y = sites.xy.T
    size = np.clip(4000 / len(values), 2, 22)
    points = ax.scatter(
        x, y, size, values, cmap="RdBu_r", vmin=-limit, vmax=limit, edgecolors=INK, lw=size / 80
    )
    ax.figure.colorbar(points, ax=ax, label=label, extend="both" if is_clipped else "neither")
    label_axes(ax, sites.crs)
    ax.locator_params(axis="x", nbins=2)


def _normal_quantiles(ax: Axes, z: Array) -> None:
    """The band is pointwise: the order statistics of a uniform sample have Beta distributions."""
    n = len(z)
    expected = special.ndtri((np.arange(n) + 0.5) / n)
    ranks = np.unique(np.ceil(n * special.ndtr(np.linspace(expected[0], expected[-1], 150))))
    low, high = (special.ndtri(special.betaincinv(ranks, n + 1 - ranks, p)) for p in (0.025, 0.975))
    ax.fill_between(expected[ranks.astype(int) - 1], low, high, color=ACCENT, alpha=0.15, lw=0)
    ax.axline((0, 0), slope=1, color=ACCENT)
    dots(ax, expected, z)
    ax.set(xlabel="Normal quantile", ylabel=_RESIDUAL, title="Shape, with a 95 % band")


def _against_fitted(ax: Axes, fitted: Array, z: Array, randomised: Array | None) -> None:
    from statsmodels.nonparametric.smoothers_lowess import lowess

    dots(ax, fitted, z, randomised, "Non-detect, randomised")
    ax.axhline(0, color=FAINT, lw=0.8)
    if len(np.unique(fitted)) > 10:
        with np.errstate(all="ignore"):
            ax.plot(*lowess(z, fitted, it=0, delta=0.01 * np.ptp(fitted)).T, color=ACCENT)


def _histogram(ax: Axes, z: Array) -> None:
    ax.hist(z, bins="auto", density=True, color=FAINT)
    grid = np.linspace(-4, 4, 200)
    ax.plot(grid, np.exp(-(grid**2) / 2) / np.sqrt(2 * np.pi), color=ACCENT)
    ax.set(xlabel=_RESIDUAL, ylabel="Density", title="Distribution")
