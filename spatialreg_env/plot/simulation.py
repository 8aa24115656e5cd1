"""How a study's estimates scatter about the truth."""

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.figure import Figure
from scipy import stats

from spatialreg_env.errors import OptionError
from spatialreg_env.plot.style import FAINT, panels, plain
from spatialreg_env.simulation.summary import require_estimates


def plot_densities(
    estimates: pd.DataFrame,
    *,
    model: str | None = None,
    distribution: str | None = None,
    error: str | None = None,
) -> Figure:
    """Densities of the estimates from `simulation.run_replicates`: a panel per coefficient and
    style, and a curve per level of autocorrelation.

    Name the `model`, `distribution` and `error` to draw, where the table has several.
    """
    table, chosen = (
        require_estimates(estimates),
        {"model": model, "distribution": distribution, "error": error},
    )
    if table["design"].nunique() > 1:
        raise OptionError("The table holds both designs. Draw the rows of one.")
    for name, value in chosen.items():
        present = list(table[name].unique())
        if value not in present and (value is not None or len(present) > 1):
            raise OptionError(f"Pass {name}= with one of: {', '.join(present)}.")
        chosen[name] = value or present[0]
        table = table[table[name] == chosen[name]]
    styles, levels = table["style"].unique(), np.sort(table["rho"].unique())
    coefficients = table["coefficient"].unique()
    figure, axes = panels(
        len(styles) * len(coefficients),
        across=len(styles),
        size=(2.7 if len(styles) > 2 else 4, 2.8),
        exact=True,
    )
    colours = dict(zip(levels, colormaps["viridis"](np.linspace(0, 0.9, len(levels))), strict=True))
    handles = {}
    for ax, (coefficient, style) in zip(
        axes, [(c, s) for c in coefficients for s in styles], strict=True
    ):
        own = table[(table["coefficient"] == coefficient) & (table["style"] == style)]
        truth, values = own["truth"].iloc[0], own.dropna(subset="estimate")
        # A style beyond its stationary range has far tails, which would flatten everything else.
        reach = (
            1.3 * (values["estimate"] - truth).abs().groupby(values["rho"]).quantile(0.97).median()
        )
        for rho, some in values.groupby("rho")["estimate"]:
            spread = np.subtract(*some.quantile([0.75, 0.25])) / 1.35
            if spread > 0:
                x = truth + np.linspace(-1.4, 1.4, 200) * reach
                density = stats.norm.pdf(
                    x[:, None], some.to_numpy(), 1.06 * spread * len(some) ** -0.2
                ).mean(axis=1)
                (handles[rho],) = ax.plot(x, density, color=colours[rho], label=f"ρ = {rho:g}")
        ax.axvline(truth, color=FAINT, lw=0.8, zorder=0)
        unstable = own.loc[~own["stationary"], "rho"].abs()
        beyond = f"\nnot stationary from ρ = {unstable.min():g}" if len(unstable) else ""
        ax.set(xlabel=plain(f"Estimate of {coefficient} (true: {truth:g})"), ylim=(0, None))
        ax.set_title(f"Style {style}{beyond}", fontsize=10)
    for ax in axes[:: len(styles)]:
        ax.set_ylabel("Density")
    figure.legend(
        handles=list(handles.values()), loc="outside lower center", ncols=5, frameon=False
    )
    model, distribution, error = map(str, chosen.values())
    title = f"{model.upper()} on synthetic data: {distribution}, {error.upper()} error"
    figure.suptitle(title.replace("_", " ") + ". Each panel has its own scales.", wrap=True)
    return figure
