"""The whole job on the bundled Meuse samples, through the public API."""

import argparse
import textwrap

import numpy as np
import pandas as pd
from matplotlib import pyplot
from matplotlib.figure import Figure

from spatialreg_env import plot
from spatialreg_env._common import WIDTH, p_text, text_table
from spatialreg_env._parallel import recorded
from spatialreg_env.assessment.assess import assess
from spatialreg_env.assessment.report.files import PAGE, fill, is_demonstration, planned
from spatialreg_env.data import datasets
from spatialreg_env.data.output import refuse_to_replace, staged_folder
from spatialreg_env.geostat.kriging import krige_residuals
from spatialreg_env.lattice.autocorrelation import moran
from spatialreg_env.lattice.weights import spatial_weights
from spatialreg_env.regression.models import gam, gamm, glm, glmm, lm
from spatialreg_env.validation.comparison import compare

LIMIT = 500.0


_PREFACE = (
    "A demonstration on 155 topsoil samples from the Meuse flood plain (Rikken and van Rijn 1993). "
    f"The limit of {LIMIT:g} mg/kg is an illustration, not a legal standard."
)


def run(arguments: argparse.Namespace) -> None:
    """Print the analysis, and write its report, figures and GeoTIFFs."""
    folder, replaces = arguments.out, arguments.force or is_demonstration(arguments.out)
    refuse_to_replace([] if replaces else planned(folder, []), "--force", folder=folder)
    with staged_folder(folder) as scratch, recorded():
        figures = _models()
        _heading("The assessment")
        print("Trying models…", flush=True)
        result = assess(
            datasets.meuse(),
            "zinc",
            limit=LIMIT,
            covariates=["dist", "ffreq"],
            grid=datasets.meuse_grid(),
            folds=5,
        )
        print(
            f"The best of {len(result.comparison)}: {result.comparison.index[0]}",
            result,
            sep="\n\n",
        )
        _heading("Sample size")
        print(result.sample_size)
        fill(scratch, result, arguments.lang, _PREFACE)
        figures["zinc_mean"] = plot.map(result.map, "mean", log=True)
        figures["zinc_p_exceed"] = plot.map(result.map, "p_exceed")
        for name, figure in figures.items():
            figure.savefig(scratch / f"{name}.png", dpi=150)
            pyplot.close(figure)
    print(f"\nWritten to {folder}. Open {folder / PAGE} in a browser.")


def _models() -> dict[str, Figure]:
    """Five models by hand, and the figures of the last."""
    soil = datasets.meuse()
    weights = spatial_weights(soil, "delaunay", style="W")
    _say(_PREFACE)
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
    return {
        "effects": fit.plot("effects"),
        "residuals": fit.plot("residuals"),
        "variogram": kriged.plot(),
    }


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
