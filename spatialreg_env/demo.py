"""The whole job on the bundled Meuse samples, through the public API."""

import textwrap
import warnings
from pathlib import Path

import numpy as np
from matplotlib import pyplot

from spatialreg_env import plot
from spatialreg_env._common import WIDTH, p_text, text_table
from spatialreg_env.data import datasets
from spatialreg_env.data.output import staged_folder
from spatialreg_env.errors import SpatialRegWarning
from spatialreg_env.geostat.kriging import krige_residuals
from spatialreg_env.lattice.autocorrelation import moran
from spatialreg_env.lattice.weights import Weights, spatial_weights
from spatialreg_env.mapping.maps import predict_map
from spatialreg_env.regression.models import gam, gamm, glm, glmm, lm
from spatialreg_env.regression.result import RegressionFit
from spatialreg_env.sampling.effective_size import effective_sample_size

LIMIT = 500.0


def run_demo(folder: Path) -> None:
    """Print the analysis, and write its figures and GeoTIFFs into `folder`."""
    with staged_folder(folder) as scratch, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SpatialRegWarning)
        _analyse(scratch)
        names = sorted(file.name for file in scratch.iterdir())
    for warning in caught:
        print()
        _say(f"Note: {warning.message}")
    _heading(f"Written to {folder}")
    print("\n".join(names))


def _analyse(folder: Path) -> None:
    soil = datasets.meuse()
    weights = spatial_weights(soil, "delaunay", style="W")
    _say(
        f"Zinc in {len(soil)} topsoil samples from the Meuse flood plain (Rikken and van Rijn "
        f"1993). The limit of {LIMIT:g} mg/kg is an illustration, not a legal standard."
    )
    fits = {
        "LM": lm("zinc ~ dist", soil),
        "GLM": glm("zinc ~ dist", soil, family="gamma"),
        "GLMM": glmm("zinc ~ dist + (1 | ffreq)", soil, family="gamma"),
        "GAM": gam("zinc ~ s(dist)", soil, family="gamma"),
        "GAMM": gamm("zinc ~ s(dist) + (1 | ffreq)", soil, family="gamma"),
    }
    _heading("Five models")
    print(_comparison(fits, weights))
    _say("RMSE is in mg/kg, on the samples themselves. Moran's I is that of the residuals.")
    fit = fits["GAMM"]
    _heading("The additive mixed model")
    print(fit.summary(), fit.check(), moran(fit, weights), sep="\n\n")

    _heading("Kriging its residuals")
    kriged = krige_residuals(fit)
    print(kriged, end="\n\n")
    _say(
        "The checks above concern the regression alone, whose residuals still hold the spatial "
        "pattern. After kriging, the errors at left-out samples have a Moran's I of "
        f"{moran(kriged, weights).statistic:.2f}."
    )
    risk = predict_map(kriged, datasets.meuse_grid(), limit=LIMIT)
    chance = risk["p_exceed"].to_numpy()
    chance = chance[~np.isnan(chance)]
    print()
    _say(
        f"Zinc is expected to exceed {LIMIT:g} mg/kg in {chance.mean():.0%} of the area. The "
        f"chance is above 90% in {(chance > 0.9).mean():.0%} of it, and below 10% in "
        f"{(chance < 0.1).mean():.0%}."
    )

    _heading("Sample size")
    rho = moran(np.log(soil["zinc"]), weights).statistic
    _say(
        f"Moran's I of log zinc is {rho:.2f}, so the effective sample size is "
        f"{effective_sample_size(len(soil), rho):.0f}: that many independent samples would give "
        f"the area's mean as well as these {len(soil)} do. They would not give as good a map."
    )

    figures = {
        "zinc_mean": plot.map(risk, "mean", log=True),
        "zinc_p_exceed": plot.map(risk, "p_exceed"),
        "effects": fit.plot("effects"),
        "residuals": fit.plot("residuals"),
        "variogram": kriged.plot(),
    }
    for name, figure in figures.items():
        figure.savefig(folder / f"{name}.png", dpi=150)
        pyplot.close(figure)
    for layer in ("mean", "p_exceed"):
        risk[layer].rio.to_raster(folder / f"zinc_{layer}.tif")


def _comparison(fits: dict[str, RegressionFit], weights: Weights) -> str:
    rows = []
    for name, fit in fits.items():
        test, rmse = moran(fit, weights), np.sqrt((fit.resid**2).mean())
        figures = f"{fit.edf:.1f}", f"{fit.aic:.1f}", f"{rmse:.0f}", f"{test.statistic:.3f}"
        rows.append([f"{name:5}{fit.formula}", fit.family, *figures, p_text(test.pvalue)])
    return text_table(["Model", "family", "edf", "AIC", "RMSE", "Moran's I", "p-value"], rows)


def _heading(title: str) -> None:
    print(f"\n{title}\n{'=' * len(title)}")


def _say(text: str) -> None:
    print(textwrap.fill(text, WIDTH))
