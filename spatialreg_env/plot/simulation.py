"""How a study's estimates scatter about the truth."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from scipy import stats

from spatialreg_env._common import Array
from spatialreg_env.errors import OptionError
from spatialreg_env.plot.style import FAINT, panels, plain

# These columns have one value in a figure, and the others vary within it.
_FIXED = ("design", "model", "distribution", "error")
_VARYING = ("style", "rho", "stationary", "coefficient", "truth", "estimate")


def plot_densities(
    estimates: pd.DataFrame,
    *,
    model: str | None = None,
    distribution: str | None = None,
    error: str | None = None,
) -> Figure:
    """Draw how the estimates of a simulation study scatter about their true values.

    There is a panel for each coefficient and style of weights, and a curve for each level of
    autocorrelation.

    Parameters
    ----------
    estimates
        The result of `simulation.run_replicates`.
    model
        The model to draw, such as "glm", if the table has several.
    distribution
        The distribution to draw, such as "gamma", if the table has several.
    error
        The kind of error to draw, "sar" or "sma", if the table has several.

    Returns
    -------
    matplotlib.figure.Figure
        The figure, which `savefig` writes to a file.

    Examples
    --------
    >>> import spatialreg_env as sre
    >>> two = sre.simulation.treatments()[:2]
    >>> table = sre.simulation.run_replicates(two, replicates=20, models=["glm"], progress=False)
    >>> len(sre.plot.densities(table).axes)  # a panel for each of the two coefficients
    2
    """
    table = _select(estimates, {"model": model, "distribution": distribution, "error": error})
    styles, coefficients = table["style"].unique(), table["coefficient"].unique()
    figure, axes = panels(
        len(styles) * len(coefficients),
        across=len(styles),
        size=(2.7 if len(styles) > 2 else 4, 2.8),
        exact=True,
    )
    levels = np.sort(table["rho"].unique())
    colours = dict(zip(levels, colormaps["viridis"](np.linspace(0, 0.9, len(levels))), strict=True))
    cells = [(coefficient, style) for coefficient in coefficients for style in styles]
    curves: dict[float, Line2D] = {}
    for ax, (coefficient, style) in zip(axes, cells, strict=True):
        rows = table[(table["coefficient"] == coefficient) & (table["style"] == style)]
        curves |= _draw_panel(ax, rows, colours)
    for ax in axes[:: len(styles)]:
        ax.set_ylabel("Density")
    figure.legend(handles=list(curves.values()), loc="outside lower center", ncols=5, frameon=False)
    model, distribution, error = map(str, table[["model", "distribution", "error"]].iloc[0])
    title = f"{model.upper()} on synthetic data: {distribution}, {error.upper()} error"
    figure.suptitle(title.replace("_", " ") + ". Each panel has its own scales.", wrap=True)
    return figure


def _select(table: pd.DataFrame, choices: Mapping[str, str | None]) -> pd.DataFrame:
    """The rows with the chosen values. A choice may be None if its column has only one value."""
    if not isinstance(table, pd.DataFrame) or table.empty or {*_FIXED, *_VARYING} - set(table):
        raise OptionError(
            "Densities are drawn from the table of single estimates that "
            "simulation.run_replicates() returns."
        )
    if table["design"].nunique() > 1:
        raise OptionError("The table holds both designs. Draw the rows of one.")
    for name, value in choices.items():
        present = list(table[name].unique())
        if value in present:
            table = table[table[name] == value]
        elif value is not None or len(present) > 1:
            raise OptionError(f"Pass {name}= with one of: {', '.join(present)}.")
    return table


def _draw_panel(
    ax: Axes, rows: pd.DataFrame, colours: Mapping[float, Array]
) -> dict[float, Line2D]:
    """Draw one coefficient under one style, and return the curve of each ρ."""
    coefficient, style, truth = rows[["coefficient", "style", "truth"]].iloc[0]
    fitted = rows.dropna(subset="estimate")
    # A style beyond its stationary range has far tails, which would flatten everything else.
    errors_by_rho = (fitted["estimate"] - truth).abs().groupby(fitted["rho"])
    x = truth + np.linspace(-1.82, 1.82, 200) * errors_by_rho.quantile(0.97).median()
    curves = {}
    for rho, values in fitted.groupby("rho")["estimate"]:
        # The bandwidth is the normal reference rule, with a robust spread (Silverman 1986).
        sd = (values.quantile(0.75) - values.quantile(0.25)) / 1.35
        if sd > 0:
            bandwidth = 1.06 * sd * len(values) ** -0.2
            density = stats.norm.pdf(x[:, None], values.to_numpy(), bandwidth).mean(axis=1)
            (curves[rho],) = ax.plot(x, density, color=colours[rho], label=f"ρ = {rho:g}")
    ax.axvline(truth, color=FAINT, lw=0.8, zorder=0)
    unstable = rows.loc[~rows["stationary"], "rho"].abs()
    caveat = f"\nnot stationary from ρ = {unstable.min():g}" if len(unstable) else ""
    ax.set(xlabel=plain(f"Estimate of {coefficient} (true: {truth:g})"), ylim=(0, None))
    ax.set_title(f"Style {style}{caveat}", fontsize=10)
    return curves
