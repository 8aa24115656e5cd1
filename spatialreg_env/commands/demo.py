"""The whole job on the bundled Meuse samples, through the public API."""

import textwrap
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib import pyplot

from spatialreg_env import plot
from spatialreg_env._common import WIDTH, notes_section, p_text, text_table
from spatialreg_env.data import datasets
from spatialreg_env.data.output import staged_folder
from spatialreg_env.errors import SpatialRegWarning
from spatialreg_env.geostat.kriging import krige_residuals
from spatialreg_env.lattice.autocorrelation import moran
from spatialreg_env.lattice.weights import spatial_weights
from spatialreg_env.mapping.exceedance_area import exceedance_area
from spatialreg_env.mapping.maps import predict_map
from spatialreg_env.regression.models import gam, gamm, glm, glmm, lm
from spatialreg_env.sampling.sample_size import recommend_sample_size
from spatialreg_env.validation.comparison import compare

LIMIT = 500.0


def run_demo(folder: Path) -> None:
    """Print the analysis, and write its figures and GeoTIFFs into `folder`."""
    with staged_folder(folder) as scratch, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SpatialRegWarning)
        _analyse(scratch)
        names = sorted(file.name for file in scratch.iterdir())
    print("", notes_section(dict.fromkeys(str(warning.message) for warning in caught)), sep="\n")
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
    fit = fits["GAMM"]
    kriged = krige_residuals(fit)
    _heading("Five models, and the last with its residuals kriged")
    for name, model in fits.items():
        print(f"{name:5} {model.family:9} {model.formula}")
    print(
        "", _comparison(compare({**fits, "GAMM, kriged": kriged}, w=weights, limit=LIMIT)), sep="\n"
    )
    _say(
        "RMSE and CRPS are in mg/kg, and Moran's I is that of the residuals. The last three "
        "columns come from ten-fold cross-validation: lower is better, and 90 % intervals should "
        "cover 90 %."
    )
    _heading("The additive mixed model")
    print(fit.summary(), fit.check(), moran(fit, weights), sep="\n\n")

    _heading("Kriging its residuals")
    print(kriged, end="\n\n")
    _say(
        "The checks above concern the regression alone, whose residuals still hold the spatial "
        "pattern. Once the variogram accounts for that, their Moran's I is "
        f"{moran(kriged, weights).statistic:.2f}."
    )
    cells = datasets.meuse_grid()
    risk = predict_map(kriged, cells, limit=LIMIT)
    chance = risk["p_exceed"].to_numpy()
    chance = chance[~np.isnan(chance)]
    print()
    _say(
        f"Zinc is expected to exceed {LIMIT:g} mg/kg in {chance.mean():.0%} of the area. The "
        f"chance is above 90% in {(chance > 0.9).mean():.0%} of it, and below 10% in "
        f"{(chance < 0.1).mean():.0%}."
    )

    print(exceedance_area(kriged, cells, limit=LIMIT))

    _heading("Sample size")
    print(recommend_sample_size(soil, "zinc", precision=0.1, boundary=datasets.meuse_area()))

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


def _comparison(table: pd.DataFrame) -> str:
    rows = [
        [
            str(name),
            "" if np.isnan(row["aic"]) else f"{row['aic']:.1f}",
            f"{np.sqrt(row['mse']):.0f}",
            f"{row['moran']:.3f}",
            p_text(row["moran_p"]),
            f"{np.sqrt(row['cv_mse']):.0f}",
            f"{row['cv_crps']:.0f}",
            f"{row['cv_coverage']:.0%}",
        ]
        for name, row in table.iterrows()
    ]
    return text_table(
        ["Model", "AIC", "RMSE", "Moran's I", "p-value", "CV RMSE", "CRPS", "coverage"], rows
    )


def _heading(title: str) -> None:
    print(f"\n{title}\n{'=' * len(title)}")


def _say(text: str) -> None:
    print(textwrap.fill(text, WIDTH))
