"""What `spatialreg-env demo` does: the whole job on the bundled Meuse samples."""

import argparse
import textwrap

import numpy as np
import pandas as pd
from matplotlib import pyplot
from matplotlib.figure import Figure

from spatialreg_env import plot
from spatialreg_env._common import WIDTH, p_text, text_table, unwrap
from spatialreg_env._parallel import recorded
from spatialreg_env.assessment.assess import assess
from spatialreg_env.assessment.report.files import (
    PAGE,
    is_demonstration,
    planned_files,
    write_files,
)
from spatialreg_env.assessment.result import Assessment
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
    folder = arguments.out
    may_replace = arguments.force or is_demonstration(folder)
    in_the_way = [] if may_replace else planned_files(folder, contaminants=[])
    refuse_to_replace(in_the_way, "--force", folder=folder)
    # What the steps warn of is in the notes that they print.
    with staged_folder(folder) as scratch, recorded():
        _paragraph(_PREFACE)
        figures = _show_models()
        result = _show_assessment()
        write_files(unwrap(result), scratch, arguments.lang, _PREFACE)
        figures["zinc_mean"] = plot.map(result.map, "mean", log=True)
        figures["zinc_p_exceed"] = plot.map(result.map, "p_exceed")
        for name, figure in figures.items():
            figure.savefig(scratch / f"{name}.png", dpi=150)
            pyplot.close(figure)
    print(f"\nWritten to {folder}. Open {folder / PAGE} in a browser.")


def _show_assessment() -> Assessment:
    """Print what `assess` makes of the samples."""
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
    print(f"Mapped, of {len(result.comparison)} models: {result.comparison.index[0]}", end="\n\n")
    print(result)
    _heading("Sample size")
    print(result.sample_size)
    return result


def _show_models() -> dict[str, Figure]:
    """Print five models that are fitted one by one. Returns the figures of the last."""
    soil = datasets.meuse()
    weights = spatial_weights(soil, "delaunay", style="W")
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
    scores = compare({**fits, "GAMM, kriged": kriged}, w=weights, limit=LIMIT)
    print(f"\n{_comparison(scores)}")
    _paragraph(
        "RMSE and CRPS are in mg/kg, and Moran's I is that of the residuals. The last three "
        "columns come from ten-fold cross-validation: lower is better, and 90 % intervals should "
        "cover 90 %."
    )
    _heading("The additive mixed model")
    print(fit.summary(), fit.check(), moran(fit, weights), sep="\n\n")

    _heading("Kriging its residuals")
    print(kriged, end="\n\n")
    _paragraph(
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


def _paragraph(text: str) -> None:
    print(textwrap.fill(text, WIDTH))
